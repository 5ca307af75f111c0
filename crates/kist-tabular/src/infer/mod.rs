//! The first pass over a file: which type each column has, and how its cells are spelled.
//!
//! A column gets a type only if every cell is a value of it and no spelling says more than its
//! value does. All else stays text, so the last row counts as much as the first.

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
    /// Its place in the file's rows.
    pub(crate) position: usize,
    pub(crate) name: String,
    pub(crate) parser: Parser,
    /// How many decimals its floats have at least.
    pub(crate) decimals: Option<u8>,
    pub(crate) assumptions: Vec<Assumption>,
    /// `""` is an empty text, and not a null.
    keeps_empty: bool,
}

impl FileColumn {
    /// `None` if the field is no value of the column's type.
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

/// Reads all of `file`. `given` says which columns have a type already.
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
