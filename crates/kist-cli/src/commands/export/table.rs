//! Exports one table to a file that imports back to the same rows.

use anyhow::Result;
use kist_tabular::{ExportOptions, Format};
use kistdb::{Snapshot, Table};

use super::Export;
use crate::text::count;
use crate::{advice, progress};

pub(super) fn export(
    flags: &Export,
    snapshot: &Snapshot,
    name: &str,
    format: Format,
) -> Result<()> {
    let table = snapshot.open(Table::new(name))?;
    let options = ExportOptions::new(format).escape_formulas(flags.spreadsheet);
    // A progress bar would garble rows that go to the same terminal. No warning is lost
    // without the callback, since escaped output gets none.
    let options = if flags.output.is_terminal() {
        options.escape_controls(true)
    } else {
        options.on_event(progress::show_events(progress::items))
    };
    let report = flags
        .output
        .write(&flags.database, |out| options.export(&table, out).map_err(advice::explain))?;
    flags.output.report(&format!("Exported {}", count(report.rows, "row")))
}
