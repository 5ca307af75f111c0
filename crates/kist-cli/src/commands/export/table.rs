//! A whole table to a file that imports back to the same rows.

use anyhow::Result;
use kistdb::table::{Cell, ColumnType, TableHandle};
use kistdb::{Snapshot, Table};

use super::Export;
use crate::format::Format;
use crate::text::count;
use crate::write::{CsvStyle, CsvWriter, JsonWriter, Lookalikes, RowWriter};
use crate::{names, progress};

pub(super) fn export(
    flags: &Export,
    snapshot: &Snapshot,
    name: &str,
    format: Format,
) -> Result<()> {
    let table = snapshot.open(Table::new(name))?;
    let schema = table.schema()?;
    let names = names::of(&schema);
    let columns: Vec<_> = schema.columns().iter().collect();
    let for_terminal = flags.output.is_terminal();
    let each_row = |task, visit: &mut dyn FnMut(&[Cell<'_>]) -> Result<()>| {
        each_row(&table, task, for_terminal, visit)
    };
    flags.output.write(&flags.database, |out| {
        let mut lookalikes = Lookalikes::new(names.len(), format == Format::Jsonl);
        let has_text = schema.columns().iter().any(|column| column.column_type == ColumnType::Text);
        if has_text && !for_terminal && !flags.spreadsheet {
            each_row("Inspecting", &mut |cells| {
                lookalikes.observe(cells);
                Ok(())
            })?;
        }
        let marks = lookalikes.marks(&names);
        let mut writer: Box<dyn RowWriter> = if format == Format::Jsonl {
            Box::new(JsonWriter::new(out, &columns, for_terminal)?)
        } else {
            let delimiter = if format == Format::Tsv { b'\t' } else { b',' };
            let style = CsvStyle { delimiter, for_spreadsheet: flags.spreadsheet, for_terminal };
            Box::new(CsvWriter::new(out, style, &columns, marks)?)
        };
        each_row("Writing", &mut |cells| Ok(writer.row(cells)?))?;
        Ok(writer.finish()?)
    })?;
    flags.output.report(&format!("Exported {}", count(table.len()?, "row")))
}

/// A bar would tear through rows that go to the same terminal, so `quietly` leaves it out.
fn each_row(
    table: &TableHandle,
    task: &'static str,
    quietly: bool,
    visit: &mut dyn FnMut(&[Cell<'_>]) -> Result<()>,
) -> Result<()> {
    let total = table.len()?;
    let bar = (!quietly).then(|| progress::items(task, total));
    for (done, row) in table.iter()?.enumerate() {
        visit(row?.cells())?;
        if let Some(bar) = bar.as_ref().filter(|_| done % 1024 == 0) {
            bar.set_position(done as u64);
        }
    }
    Ok(())
}
