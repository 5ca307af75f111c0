//! kistdb beside other embedded databases, on the same work: `cargo xtask bench --help`.

#![allow(clippy::print_stdout, clippy::print_stderr)]

mod chart;
mod data;
mod device;
mod harness;
mod report;
mod stores;
mod suite;
mod suites;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::harness::Harness;
use crate::report::Results;
use crate::suite::{Engine, Suite};

/// Runs each workload on each engine in turn, several times, and prints medians, spread and ratios.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Arguments {
    /// The workloads to run, with those that are measured along with them [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<String>,
    /// The engines to run [default: all]
    #[arg(long, value_delimiter = ',')]
    engines: Vec<Engine>,
    /// How many times to measure each
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,
    /// How many entries the data has
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(10_000..))]
    entries: u32,
    /// How long a workload of many commits runs, in seconds. Those of sustained load run twice as long
    #[arg(long, default_value_t = 5)]
    seconds: u64,
    /// Where the files go. It should be on the disk to be measured
    #[arg(long, default_value = "target")]
    folder: PathBuf,
    /// Writes the medians as a list of {"workload", "engine", "value"}
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Writes the tables into this page between its markers, and a chart beside it
    #[arg(long, value_name = "FILE")]
    page: Option<PathBuf>,
    /// Does the part of a workload that needs a process of its own
    #[arg(long, hide = true)]
    child: Option<suites::Child>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(child) = arguments.child {
        let engine = arguments.engines.first().copied().unwrap_or(Engine::Kistdb);
        return child.run(engine, &arguments.folder, arguments.entries.into());
    }
    let all = suites::all();
    let names: Vec<_> =
        all.iter().flat_map(|suite| &suite.rows).map(|row| row.name.as_str()).collect();
    for name in &arguments.only {
        ensure!(
            names.contains(&name.as_str()),
            "no workload {name:?}; they are {}",
            names.join(", ")
        );
    }
    let is_picked = |suite: &&Suite| {
        arguments.only.is_empty() || suite.rows.iter().any(|row| arguments.only.contains(&row.name))
    };
    let seconds = Duration::from_secs(arguments.seconds);
    let harness = Harness::new(&arguments.folder, arguments.entries.into(), seconds)?;

    let has_rocksdb = stores::rocksdb::find().inspect_err(|cause| eprintln!("{cause:#}")).is_ok();
    let runs = |engine| {
        (arguments.engines.is_empty() || arguments.engines.contains(&engine))
            && (engine != Engine::Rocksdb || has_rocksdb)
    };

    let mut results = Results::default();
    for suite in all.iter().filter(is_picked) {
        for repeat in 1..=arguments.repeats {
            for &engine in suite.engines {
                if runs(engine) {
                    let name = &suite.rows[0].name;
                    let values = (suite.run)(&harness, engine)
                        .with_context(|| format!("{name} on {engine}"))?;
                    eprintln!("{name} {repeat}/{} {engine}: {values:.4?}", arguments.repeats);
                    results.add(suite, engine, &values);
                }
            }
        }
    }

    let tables = results.tables();
    println!("{tables}");
    if let Some(path) = &arguments.json {
        fs::write(path, results.json()).with_context(|| path.display().to_string())?;
    }
    if let Some(path) = &arguments.page {
        fs::write(path.with_extension("svg"), chart::draw(&results))?;
        report::fill_page(path, &tables).with_context(|| path.display().to_string())?;
    }
    Ok(())
}
