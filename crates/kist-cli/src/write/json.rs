//! JSON Lines: an object for each row, with every column.

use std::io::{self, Write};

use kistdb::table::{Cell, Column};

use super::RowWriter;
use crate::cells::Speller;
use crate::text::escape_json;

#[derive(Debug)]
pub(crate) struct JsonWriter<W> {
    out: W,
    /// For each column, all that stands before its value.
    leads: Vec<Vec<u8>>,
    for_terminal: bool,
    speller: Speller,
}

impl<W: Write> JsonWriter<W> {
    pub(crate) fn new(out: W, columns: &[&Column], for_terminal: bool) -> io::Result<Self> {
        let mut leads = Vec::new();
        for column in columns {
            let mut lead = vec![if leads.is_empty() { b'{' } else { b',' }];
            write_string(&mut lead, &column.name, for_terminal)?;
            lead.push(b':');
            leads.push(lead);
        }
        Ok(Self { out, leads, for_terminal, speller: Speller::new(columns) })
    }
}

impl<W: Write> RowWriter for JsonWriter<W> {
    fn row(&mut self, cells: &[Cell<'_>]) -> io::Result<()> {
        for (position, (lead, cell)) in self.leads.iter().zip(cells).enumerate() {
            self.out.write_all(lead)?;
            let text = self.speller.text(position, cell);
            match cell {
                Cell::Null => self.out.write_all(b"null")?,
                _ if is_string(cell) => write_string(&mut self.out, text, self.for_terminal)?,
                _ => self.out.write_all(text.as_bytes())?,
            }
        }
        self.out.write_all(b"}\n")
    }

    fn finish(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn is_string(cell: &Cell<'_>) -> bool {
    match cell {
        Cell::Float32(value) => !value.is_finite(),
        Cell::Float64(value) => !value.is_finite(),
        _ => matches!(cell, Cell::Text(_) | Cell::Bytes(_) | Cell::Date(_) | Cell::Timestamp(_)),
    }
}

fn write_string(out: &mut impl Write, text: &str, for_terminal: bool) -> io::Result<()> {
    if !for_terminal {
        return Ok(serde_json::to_writer(out, text)?);
    }
    out.write_all(escape_json(&serde_json::to_string(text)?).as_bytes())
}
