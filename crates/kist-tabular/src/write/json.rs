//! Writes JSON Lines. Each row is an object that has every column.

use std::io::{self, Write};

use kistdb::table::{Cell, Column};

use crate::cells::{Speller, is_json, without_layout};
use crate::error::{Error, ErrorKind, Result};
use crate::text::{escape_json, quote};

#[derive(Debug)]
pub(super) struct JsonWriter {
    /// For each column, the bytes before its value: a brace or a comma, the key and a colon.
    leads: Vec<Vec<u8>>,
    names: Vec<String>,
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
        let names = columns.iter().map(|column| column.name.clone()).collect();
        Ok(Self { leads, names, escape_controls, speller: Speller::new(columns) })
    }

    pub(super) fn row(&mut self, out: &mut impl Write, cells: &[Cell<'_>]) -> Result<()> {
        self.check(cells)?;
        for (position, (lead, cell)) in self.leads.iter().zip(cells).enumerate() {
            out.write_all(lead)?;
            let text = self.speller.text(position, cell);
            match cell {
                Cell::Null => out.write_all(b"null")?,
                Cell::Json(_) if self.escape_controls => {
                    out.write_all(escape_json(&without_layout(text)).as_bytes())?;
                }
                Cell::Json(_) => out.write_all(without_layout(text).as_bytes())?,
                _ if is_string(cell) => write_string(out, text, self.escape_controls)?,
                _ => out.write_all(text.as_bytes())?,
            }
        }
        Ok(out.write_all(b"}\n")?)
    }

    /// Fails on a JSON cell that is damaged, before any of its row is written.
    fn check(&self, cells: &[Cell<'_>]) -> Result<()> {
        for (name, cell) in self.names.iter().zip(cells) {
            if let Cell::Json(text) = cell
                && !is_json(text)
            {
                let message = format!(
                    "column {} holds {}, which is not valid JSON",
                    quote(name),
                    quote(text)
                );
                return Err(Error::new(ErrorKind::InvalidCell, message));
            }
        }
        Ok(())
    }
}

fn is_string(cell: &Cell<'_>) -> bool {
    match cell {
        Cell::Float32(value) => !value.is_finite(),
        Cell::Float64(value) => !value.is_finite(),
        Cell::Bool(_)
        | Cell::Int8(_)
        | Cell::Int16(_)
        | Cell::Int32(_)
        | Cell::Int64(_)
        | Cell::UInt64(_) => false,
        // The text of any other type is valid as a string.
        _ => true,
    }
}

fn write_string(out: &mut impl Write, text: &str, escape_controls: bool) -> io::Result<()> {
    if !escape_controls {
        return Ok(serde_json::to_writer(out, text)?);
    }
    out.write_all(escape_json(&serde_json::to_string(text)?).as_bytes())
}
