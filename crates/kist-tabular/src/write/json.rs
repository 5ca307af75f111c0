//! Writes JSON Lines. Each row is an object that has every column.

use std::io::{self, Write};

use kistdb::table::{Cell, Column};

use crate::cells::Speller;
use crate::text::escape_json;

#[derive(Debug)]
pub(super) struct JsonWriter {
    /// For each column, the bytes before its value: a brace or a comma, the key and a colon.
    leads: Vec<Vec<u8>>,
    escape_controls: bool,
    speller: Speller,
}

impl JsonWriter {
    pub(super) fn new(columns: &[&Column], escape_controls: bool) -> io::Result<Self> {
        let mut leads = Vec::new();
        for column in columns {
            let mut lead = vec![if leads.is_empty() { b'{' } else { b',' }];
            write_string(&mut lead, &column.name, escape_controls)?;
            lead.push(b':');
            leads.push(lead);
        }
        Ok(Self { leads, escape_controls, speller: Speller::new(columns) })
    }

    pub(super) fn row(&mut self, out: &mut impl Write, cells: &[Cell<'_>]) -> io::Result<()> {
        for (position, (lead, cell)) in self.leads.iter().zip(cells).enumerate() {
            out.write_all(lead)?;
            let text = self.speller.text(position, cell);
            match cell {
                Cell::Null => out.write_all(b"null")?,
                _ if is_string(cell) => write_string(out, text, self.escape_controls)?,
                _ => out.write_all(text.as_bytes())?,
            }
        }
        out.write_all(b"}\n")
    }
}

fn is_string(cell: &Cell<'_>) -> bool {
    match cell {
        Cell::Float32(value) => !value.is_finite(),
        Cell::Float64(value) => !value.is_finite(),
        _ => matches!(cell, Cell::Text(_) | Cell::Bytes(_) | Cell::Date(_) | Cell::Timestamp(_)),
    }
}

fn write_string(out: &mut impl Write, text: &str, escape_controls: bool) -> io::Result<()> {
    if !escape_controls {
        return Ok(serde_json::to_writer(out, text)?);
    }
    out.write_all(escape_json(&serde_json::to_string(text)?).as_bytes())
}
