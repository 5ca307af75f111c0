//! Finds the text columns that an import would take for another type, so that CSV can mark them.
//!
//! A text column of postal codes such as `5003` would import back as integers, and empty strings
//! would import back as nulls. To prevent that, an export quotes the column's name and all its
//! cells, and leaves some other name unquoted: `city,"zip"`. An import keeps such a column as text.
//! A column whose cells could be taken for several rows is marked too, because a quoted name shows
//! that quotes enclose cells.

use kistdb::table::{Cell, Column};

use crate::advice::Advice;
use crate::event::Reporter;
use crate::format::Format;
use crate::infer::{CellOptions, Evidence};
use crate::read::{Field, Form, could_be_rows, is_plain_name};
use crate::text::quote;
use crate::warning::{Warning, WarningKind};

/// Runs the import's own inference over the text cells of a table.
#[derive(Debug)]
pub(crate) struct Lookalikes {
    form: Form,
    delimiter: u8,
    columns: Vec<Suspect>,
}

#[derive(Debug)]
struct Suspect {
    evidence: Evidence,
    has_empty: bool,
    has_lines: bool,
}

impl Lookalikes {
    pub(crate) fn new(columns: usize, format: Format) -> Self {
        let suspect = |_| Suspect {
            evidence: Evidence::new(None, &CellOptions::default()),
            has_empty: false,
            has_lines: false,
        };
        Self {
            form: if format == Format::JsonLines { Form::String } else { Form::Bare },
            delimiter: if format == Format::Tsv { b'\t' } else { b',' },
            columns: (0..columns).map(suspect).collect(),
        }
    }

    pub(crate) fn observe(&mut self, cells: &[Cell<'_>]) {
        for (column, cell) in self.columns.iter_mut().zip(cells) {
            if let Cell::Text(text) = cell {
                column.has_empty |= text.is_empty() && self.form == Form::Bare;
                column.evidence.observe(Field { text, form: self.form }, 0);
            }
            if let Cell::Text(text) | Cell::Json(text) = cell {
                column.has_lines |= could_be_rows(text, self.delimiter, cells.len());
            }
        }
    }

    /// Returns for each column whether to mark it as text. It warns of those that need a mark and
    /// cannot have one.
    pub(crate) fn marks(&self, columns: &[&Column], reporter: &mut Reporter) -> Vec<bool> {
        let names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
        let needs_mark = |column: &Suspect| {
            column.has_empty || column.has_lines || column.evidence.suggests_a_type()
        };
        let wanted: Vec<_> = self.columns.iter().map(needs_mark).collect();
        let plain = || (0..names.len()).filter(|&column| is_plain_name(names[column]));
        // Quotes are a mark only if some other name has none, so one column must stay unmarked.
        let bare = plain().find(|&column| !wanted[column]).or_else(|| plain().next());
        let mut marks = vec![false; names.len()];
        for column in (0..names.len()).filter(|&column| wanted[column]) {
            let name = names[column];
            marks[column] = self.form == Form::Bare && is_plain_name(name) && bare != Some(column);
            if !marks[column] && self.columns[column].evidence.suggests_a_type() {
                let message =
                    format!("column {} is text that looks like another type", quote(name));
                let advice = Advice::ImportAsText { column: name.to_owned() };
                let warning = Warning::new(WarningKind::TextLooksTyped, message);
                reporter.warn(warning.with_column(name).advise(advice));
            }
            if !marks[column] && self.columns[column].has_empty {
                let message = format!(
                    "the empty texts of column {} will import as nulls; \
                     JSON Lines keeps them apart",
                    quote(name)
                );
                let warning = Warning::new(WarningKind::EmptyTextBecomesNull, message);
                reporter.warn(warning.with_column(name));
            }
        }
        marks
    }
}
