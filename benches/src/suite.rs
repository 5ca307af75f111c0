//! What is measured, on whom, and what it must reach.

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;

use crate::harness::Harness;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub(crate) enum Engine {
    Kistdb,
    Lmdb,
    Redb,
    Fjall,
    Rocksdb,
    Canopydb,
    Sqlite,
    Redis,
    /// A bare overwrite and `fdatasync`.
    Floor,
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

type Run = Box<dyn Fn(&Harness, Engine) -> Result<Vec<f64>>>;

/// Workloads that one run measures together.
pub(crate) struct Suite {
    /// The title of the table that they are in.
    pub(crate) table: &'static str,
    pub(crate) engines: &'static [Engine],
    pub(crate) rows: Vec<Row>,
    /// Gives a value for each row. A peer leaves out the last rows if they are only for kistdb.
    pub(crate) run: Run,
}

impl Suite {
    pub(crate) fn new<V: Into<Vec<f64>>>(
        table: &'static str,
        engines: &'static [Engine],
        rows: impl Into<Vec<Row>>,
        run: impl Fn(&Harness, Engine) -> Result<V> + 'static,
    ) -> Self {
        let run = Box::new(move |harness: &Harness, engine| run(harness, engine).map(Into::into));
        Self { table, engines, rows: rows.into(), run }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) name: String,
    pub(crate) unit: Unit,
    pub(crate) targets: Vec<Target>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    /// Operations a second. Only here is more better.
    Rate,
    Bytes,
    Seconds,
    /// Bytes for each byte of the keys and values.
    Times,
}

/// kistdb's value is to be at least, or for a cost at most, `factor` times the base.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub(crate) factor: f64,
    pub(crate) base: Base,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Base {
    BestPeer,
    Peer(Engine),
    /// kistdb's own value in another row.
    Own(&'static str),
    /// A fixed amount, and what it is called.
    Fixed(f64, &'static str),
}

impl Base {
    /// The base of a row whose unit is [`Unit::Times`].
    pub(crate) const DATA: Self = Self::Fixed(1.0, "the data");
}

impl Row {
    pub(crate) fn new(name: impl Into<String>, unit: Unit) -> Self {
        Self { name: name.into(), unit, targets: Vec::new() }
    }

    pub(crate) fn rate(name: impl Into<String>) -> Self {
        Self::new(name, Unit::Rate)
    }

    pub(crate) fn must(mut self, factor: f64, base: Base) -> Self {
        self.targets.push(Target { factor, base });
        self
    }
}
