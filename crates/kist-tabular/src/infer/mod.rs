//! Type inference: the first pass over a file finds the type of each column, and how its cells are
//! spelled.
//!
//! A column gets a type only if every cell is a value of that type, or stands for a missing one, and
//! none is a code whose spelling matters. Any other column is text, with a warning if it looks like
//! another type (`conversion`). The whole file is read, and not a sample, so the last row counts as
//! much as the first.
//!
//! Each column gets a candidate for each way to read it (`candidate`): numbers with either
//! decimal mark, dates in either order, booleans and bytes. Every cell is tested against them
//! (`evidence`), and at the end one of the candidates that fit all cells is chosen (`verdict`).
//!
//! For example, the cell `01/02/2024` leaves two candidates, day first and month first. A later
//! `31/01/2024` rules out month first. Without such a cell, another column that can only be day
//! first settles it. Without that too, the import fails and asks for the order.

mod candidate;
mod column;
mod conversion;
mod evidence;
mod spelling;
mod total;
mod verdict;
mod versions;

use kistdb::table::ColumnType;

pub(crate) use self::column::{FileColumn, is_undecided};
pub use self::conversion::Conversion;
pub(crate) use self::evidence::Evidence;
pub use self::verdict::Assumption;
use self::verdict::Conventions;
use crate::cells::{DateOrder, DecimalMark, Parser};
use crate::error::Result;
use crate::event::{Reporter, Stage};
use crate::read::{Field, Heading, TableFile};

/// The user's settings for how cells are spelled. Whatever is unset is inferred.
#[derive(Debug, Clone, Default)]
pub(crate) struct CellOptions {
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal: Option<DecimalMark>,
    /// The texts that mean a null, besides an empty cell.
    pub(crate) nulls: Vec<String>,
    pub(crate) null_invalid: bool,
}

impl CellOptions {
    fn means_null(&self, field: Field<'_>) -> bool {
        self.nulls.iter().any(|null| null == field.text.trim())
    }
}

/// Reads all of `file`, and decides how to parse each column. `given` returns a column's type if
/// the user or an existing table has fixed it, and `is_key` says whether it cannot hold a null.
/// Columns with no name and no values are left out.
pub(crate) fn survey(
    file: &mut TableFile,
    options: &CellOptions,
    reporter: &mut Reporter,
    given: impl Fn(&[Heading], usize) -> Option<ColumnType>,
    is_key: impl Fn(&[Heading], usize) -> bool,
) -> Result<Vec<FileColumn>> {
    let mut evidence = gather(file, options, reporter, &given);
    if file.reconsider(reporter) {
        evidence = gather(file, options, reporter, &given);
    }
    let evidence = evidence?;
    let total = file.last_row().and_then(|last| total::warning(last, &evidence));
    file.warnings().into_iter().chain(total).for_each(|warning| reporter.warn(warning));

    let is_marked = |heading: &Heading, column: &Evidence| heading.is_marked && !column.has_bare;
    let columns = || file.headings().iter().zip(&evidence);
    let unmarked = columns().filter(|(heading, column)| !is_marked(heading, column));
    let conventions = Conventions::new(unmarked.map(|(_, column)| column), file.delimiter());
    let mut decided = Vec::new();
    for (position, (heading, column)) in columns().enumerate() {
        let is_empty = column.values == 0 && column.given.is_none();
        if heading.is_unnamed && is_empty {
            continue;
        }
        let (name, keeps_empty) = (heading.name.clone(), is_marked(heading, column));
        let mut is_text = keeps_empty && column.given.is_none();
        if let Some(cell) = column.first_missing.as_ref().filter(|_| column.given.is_none())
            && !is_text
            && column.suggests_a_type()
            && is_key(file.headings(), position)
        {
            reporter.warn(conversion::stays_text(&name, cell, "cannot be a null in the key"));
            is_text = true;
        }
        let chosen = if is_text { None } else { conventions.choose(&name, column, reporter)? };
        let parser = match (chosen, column.given) {
            (Some(chosen), Some(column_type)) => Parser { column_type, ..chosen.parser() },
            (Some(chosen), None) => chosen.parser(),
            (None, Some(column_type)) => verdict::closest_parser(column, column_type),
            (None, None) => {
                if !is_text && let Some(warning) = conversion::explain(&name, column, &conventions)
                {
                    reporter.warn(warning);
                }
                Parser::new(ColumnType::Text)
            }
        };
        let is_float = matches!(parser.column_type, ColumnType::Float32 | ColumnType::Float64);
        decided.push(FileColumn {
            position,
            name,
            parser,
            decimals: chosen.filter(|_| is_float).and_then(|chosen| chosen.numbers.decimals()),
            assumptions: chosen
                .map(|it| verdict::assumptions(it, parser.column_type))
                .unwrap_or_default(),
            keeps_empty,
            is_undecided: is_empty && !keeps_empty,
            missing: Vec::new(),
            invalid: 0,
        });
    }
    Ok(decided)
}

fn gather(
    file: &mut TableFile,
    options: &CellOptions,
    reporter: &Reporter,
    given: impl Fn(&[Heading], usize) -> Option<ColumnType>,
) -> Result<Vec<Evidence>> {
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
    Ok(evidence)
}
