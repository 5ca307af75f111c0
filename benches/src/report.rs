//! The results, as tables and as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::suite::{Base, Engine, Row, Suite, Target, Unit};

const START: &str = "<!-- results -->\n";
const END: &str = "<!-- end of results -->";

#[derive(Default)]
pub(crate) struct Results(pub(crate) Vec<Measured>);

pub(crate) struct Measured {
    pub(crate) table: &'static str,
    pub(crate) row: Row,
    /// Each in ascending order.
    samples: BTreeMap<Engine, Vec<f64>>,
}

impl Measured {
    pub(crate) fn medians(&self) -> impl Iterator<Item = (Engine, f64)> {
        let median = |all: &[f64]| all[all.len() / 2].midpoint(all[(all.len() - 1) / 2]);
        self.samples.iter().map(move |(&engine, samples)| (engine, median(samples)))
    }

    fn median(&self, engine: Engine) -> Option<f64> {
        self.medians().find(|&(other, _)| other == engine).map(|(_, median)| median)
    }

    fn best_peer(&self) -> Option<f64> {
        let peers =
            self.medians().filter(|(engine, _)| !matches!(engine, Engine::Kistdb | Engine::Floor));
        peers.map(|(_, median)| median).reduce(if self.row.unit == Unit::Rate {
            f64::max
        } else {
            f64::min
        })
    }

    /// The median, and half of the range as a share of it.
    fn cell(&self, engine: Engine) -> Option<String> {
        let (samples, median) = (self.samples.get(&engine)?, self.median(engine)?);
        let spread = (samples[samples.len() - 1] - samples[0]) / median * 50.0;
        Some(format!("{} ±{spread:.0}%", self.row.unit.show(median)))
    }
}

impl Unit {
    fn label(self) -> &'static str {
        match self {
            Self::Rate => "1000/s",
            Self::Bytes => "MB",
            Self::Seconds => "ms",
            Self::Times => "× data",
        }
    }

    pub(crate) fn show(self, value: f64) -> String {
        let scaled = match self {
            Self::Rate => value / 1e3,
            Self::Bytes => value / 1e6,
            Self::Seconds => value * 1e3,
            Self::Times => value,
        };
        format!("{scaled:.*}", usize::from(scaled < 100.0) + usize::from(scaled < 10.0))
    }
}

impl Results {
    pub(crate) fn add(&mut self, suite: &Suite, engine: Engine, values: &[f64]) {
        assert!(
            values.len() == suite.rows.len()
                || (engine != Engine::Kistdb && values.len() < suite.rows.len())
        );
        for (row, &value) in suite.rows.iter().zip(values) {
            let at =
                self.0.iter().position(|known| known.row.name == row.name).unwrap_or(self.0.len());
            if at == self.0.len() {
                self.0.push(Measured {
                    table: suite.table,
                    row: row.clone(),
                    samples: BTreeMap::new(),
                });
            }
            let samples = self.0[at].samples.entry(engine).or_default();
            samples.push(value);
            samples.sort_by(f64::total_cmp);
        }
    }

    /// Rates are per second, sizes in bytes and times in seconds.
    pub(crate) fn json(&self) -> String {
        let entries = self.0.iter().flat_map(|measured| {
            measured.medians().map(|(engine, value)| {
                serde_json::json!({ "workload": measured.row.name, "engine": engine.to_string(), "value": value })
            })
        });
        format!("{:#}\n", entries.collect::<serde_json::Value>())
    }

    /// In Markdown.
    pub(crate) fn tables(&self) -> String {
        let tables = self.0.chunk_by(|one, next| one.table == next.table).map(|rows| {
            let engines: BTreeSet<_> =
                rows.iter().flat_map(|row| row.samples.keys().copied()).collect();
            let heads: Vec<_> = engines.iter().map(Engine::to_string).collect();
            let mut lines = vec![
                format!("### {}\n", rows[0].table),
                format!("| Workload | Unit | {} | kistdb, and its target |", heads.join(" | ")),
                format!("|---|---|{}---|", "--:|".repeat(heads.len())),
            ];
            for measured in rows {
                let cells: Vec<_> = engines
                    .iter()
                    .map(|&engine| measured.cell(engine).unwrap_or_default())
                    .collect();
                let Row { name, unit, .. } = &measured.row;
                lines.push(format!(
                    "| `{name}` | {} | {} | {} |",
                    unit.label(),
                    cells.join(" | "),
                    self.ratios(measured)
                ));
            }
            lines.join("\n") + "\n"
        });
        tables.collect::<Vec<_>>().join("\n")
    }

    fn ratios(&self, measured: &Measured) -> String {
        let ratio = |base| {
            let (value, name) = match base {
                Base::BestPeer => (measured.best_peer(), "the best peer".to_owned()),
                Base::Peer(engine) => (measured.median(engine), engine.to_string()),
                Base::Own(name) => {
                    let other = self.0.iter().find(|other| other.row.name == name)?;
                    (other.median(Engine::Kistdb), format!("`{name}`"))
                }
                Base::Fixed(value, name) => (Some(value), name.to_owned()),
            };
            let ratio = measured.median(Engine::Kistdb)? / value?;
            Some((ratio, format!("{ratio:.2} × {name}")))
        };
        let judged = |&Target { factor, base }: &Target| {
            let (ratio, text) = ratio(base)?;
            let (sign, is_met) = if measured.row.unit == Unit::Rate {
                ('≥', ratio >= factor)
            } else {
                ('≤', ratio <= factor)
            };
            Some(format!("{text} ({sign} {factor}{})", if is_met { "" } else { ", **missed**" }))
        };
        let mut parts: Vec<_> = measured.row.targets.iter().filter_map(judged).collect();
        if measured.row.targets.is_empty() {
            parts.extend(ratio(Base::BestPeer).map(|(_, text)| text));
        }
        parts.join("; ")
    }
}

/// Replaces what stands between the markers of a page.
pub(crate) fn fill_page(path: &Path, tables: &str) -> Result<()> {
    let page = fs::read_to_string(path)?;
    let (before, rest) = page.split_once(START).with_context(|| format!("no {START:?} in it"))?;
    let (_, after) = rest.split_once(END).with_context(|| format!("no {END:?} in it"))?;
    Ok(fs::write(path, [before, START, tables, END, after].concat())?)
}
