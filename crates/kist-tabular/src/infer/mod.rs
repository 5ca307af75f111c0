//! Type inference: the first pass over a file finds the type of each column, and how its cells are
//! spelled.
//!
//! A column gets a type only if every cell is a value of that type and storing the value loses
//! nothing that the text said. Any other column is text. The whole file is read, and not a sample,
//! so the last row counts as much as the first.
//!
//! Each column starts with a candidate for each way to read it (`candidate`): numbers with either
//! decimal mark, dates in either order, booleans and bytes. Every cell is tested against them
//! (`evidence`), and at the end one of the candidates that fit all cells is chosen (`verdict`).
//!
//! For example, the cell `01/02/2024` leaves two candidates, day first and month first. A later
//! `31/01/2024` rules out month first. Without such a cell, another column that can only be day
//! first settles it. Without that too, the import fails and asks for the order.

mod candidate;
mod evidence;
mod spelling;
mod verdict;

use kistdb::table::{Cell, ColumnType};

use self::candidate::Candidate;
pub(crate) use self::evidence::Evidence;
pub use self::verdict::Assumption;
use self::verdict::Conventions;
use crate::cells::{DateOrder, DecimalMark, Parser};
use crate::error::Result;
use crate::event::{Reporter, Stage};
use crate::read::{Field, Form, Heading, TableFile};

/// The user's settings for how cells are spelled. Whatever is unset is inferred.
#[derive(Debug, Clone, Default)]
pub(crate) struct CellOptions {
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal: Option<DecimalMark>,
    /// The texts that mean a null, besides an empty cell.
    pub(crate) nulls: Vec<String>,
}

impl CellOptions {
    fn means_null(&self, field: Field<'_>) -> bool {
        self.nulls.iter().any(|null| null == field.text.trim())
    }
}

/// How to read one column of a file.
#[derive(Debug)]
pub(crate) struct FileColumn {
    /// Its position in the file's rows.
    pub(crate) position: usize,
    pub(crate) name: String,
    pub(crate) parser: Parser,
    /// The fewest decimals that any of its floats is written with.
    pub(crate) decimals: Option<u8>,
    pub(crate) assumptions: Vec<Assumption>,
    /// The column is marked as text, so `""` is an empty string and not a null.
    keeps_empty: bool,
}

impl FileColumn {
    /// Parses a field. Returns `None` if it is not a value of the column's type.
    pub(crate) fn cell<'a>(&self, field: Field<'a>, options: &CellOptions) -> Option<Cell<'a>> {
        let is_null = match (self.parser.column_type, field.form) {
            (ColumnType::Text | ColumnType::Bytes, Form::String) => false,
            (ColumnType::Text, Form::Quoted) if self.keeps_empty => false,
            (ColumnType::Text, _) => field.text.is_empty(),
            _ => field.is_blank(),
        };
        if is_null || options.means_null(field) {
            Some(Cell::Null)
        } else {
            self.parser.parse(field.text)
        }
    }
}

/// Reads all of `file`, and decides how to parse each column. `given` returns a column's type if
/// the user or an existing table has fixed it. Columns with no name and no values are left out.
pub(crate) fn survey(
    file: &mut TableFile,
    options: &CellOptions,
    reporter: &mut Reporter,
    given: impl Fn(&[Heading], usize) -> Option<ColumnType>,
) -> Result<Vec<FileColumn>> {
    let mut evidence: Vec<Evidence> = Vec::new();
    let widen = |evidence: &mut Vec<Evidence>, headings: &[Heading]| {
        let new = evidence.len()..headings.len();
        evidence.extend(new.map(|position| Evidence::new(given(headings, position), options)));
    };
    widen(&mut evidence, file.headings());
    file.each_row(reporter, Stage::Inspecting, |record, headings| {
        widen(&mut evidence, headings);
        for (column, field) in evidence.iter_mut().zip(record.fields()) {
            if !options.means_null(field) {
                column.observe(field, record.line);
            }
        }
        Ok(())
    })?;

    let is_marked = |heading: &Heading, column: &Evidence| heading.is_marked && !column.has_bare;
    let columns = || file.headings().iter().zip(&evidence);
    let unmarked = columns().filter(|(heading, column)| !is_marked(heading, column));
    let conventions = Conventions::new(unmarked.map(|(_, column)| column), file.delimiter());
    let mut decided = Vec::new();
    for (position, (heading, column)) in columns().enumerate() {
        if heading.is_unnamed && column.values == 0 && column.given.is_none() {
            continue;
        }
        let (name, keeps_empty) = (heading.name.clone(), is_marked(heading, column));
        let is_text = keeps_empty && column.given.is_none();
        let chosen = if is_text { None } else { conventions.choose(&name, column, reporter)? };
        let parser = match (chosen, column.given) {
            (Some(chosen), Some(column_type)) => Parser { column_type, ..chosen.parser() },
            (Some(chosen), None) => chosen.parser(),
            (None, Some(column_type)) => verdict::closest_parser(column, column_type),
            (None, None) => {
                if !is_text {
                    verdict::explain_text(&name, column, reporter);
                }
                Parser::new(ColumnType::Text)
            }
        };
        let assumptions = chosen.map(verdict::assumptions).unwrap_or_default();
        let is_float = matches!(parser.column_type, ColumnType::Float32 | ColumnType::Float64);
        let decimals = chosen.filter(|_| is_float).and_then(Candidate::decimals);
        decided.push(FileColumn { position, name, parser, decimals, assumptions, keeps_empty });
    }
    Ok(decided)
}
