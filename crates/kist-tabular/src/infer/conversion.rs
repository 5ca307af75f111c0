//! The warning for a column that stays text although it looks like numbers or dates, and the options
//! that would convert it.

use kistdb::table::ColumnType;

use super::candidate::{Candidate, Example, Miss, Reading};
use super::evidence::Evidence;
use super::verdict::{Conventions, closest, is_only_points};
use crate::advice::Advice;
use crate::cells::{DateOrder, DecimalMark};
use crate::text::{escape, quote};
use crate::warning::{Warning, WarningKind};

/// A conversion lists at most this many texts as nulls, each of at most [`MAX_STRAY_BYTES`].
const MAX_STRAYS: usize = 8;
const MAX_STRAY_BYTES: usize = 40;

/// The options which, added to those of an import, give a type to a column that stayed text. Each
/// field is named after a method of [`ImportOptions`](crate::ImportOptions).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conversion {
    /// The type to give the column, unless the other options are enough.
    pub column_type: Option<ColumnType>,
    /// The cells that are not of the type, if they are few.
    pub nulls: Vec<String>,
    /// Whether there are too many such cells to list.
    pub null_invalid: bool,
    /// The order of its dates. It is a guess if the file does not show it.
    pub date_order: Option<DateOrder>,
    /// Its decimal mark, which is a guess, as the file does not show it.
    pub decimal_mark: Option<DecimalMark>,
}

/// The different cells that are not values of a candidate's kind.
#[derive(Debug, Default, Clone)]
pub(super) struct Strays {
    texts: Vec<String>,
    is_incomplete: bool,
}

impl Strays {
    pub(super) fn add(&mut self, text: &str) {
        if self.is_incomplete || self.texts.iter().any(|known| known == text) {
            return;
        }
        // A text that is shown with escapes could not be copied into an option.
        if self.texts.len() == MAX_STRAYS || text.len() > MAX_STRAY_BYTES || escape(text) != text {
            return self.give_up();
        }
        self.texts.push(text.to_owned());
    }

    pub(super) fn give_up(&mut self) {
        self.is_incomplete = true;
    }
}

/// The warning for a column that no candidate was chosen for, if it looks like another type.
pub(super) fn explain(name: &str, column: &Evidence, conventions: &Conventions) -> Option<Warning> {
    let candidate = closest(column).filter(|candidate| candidate.is_plausible())?;
    // A candidate that fits was passed over only if it reads `1.234.567` as a number.
    let addresses =
        || Some((candidate.first_ambiguous.as_ref()?, Miss::Loses("could be an address")));
    let (cell, miss) = candidate.miss().or_else(addresses)?;
    let conversion = conversion(column, candidate, conventions);
    let column_type = conversion.column_type.unwrap_or(candidate.widest_type());
    let (cause, advice) = match miss {
        Miss::Other => (format!("is not {column_type}"), Advice::DeclareNull),
        Miss::Loses(loss) => {
            (loss.to_owned(), Advice::ForceType { column: name.to_owned(), column_type })
        }
        Miss::LacksCentury => ("has a year of two digits".to_owned(), Advice::AllowShortYears),
    };
    Some(stays_text(name, cell, &cause).advise(advice).with_conversion(conversion))
}

pub(super) fn stays_text(name: &str, cell: &Example, cause: &str) -> Warning {
    let Example { line, quoted } = cell;
    let message =
        format!("column {} stays text: line {line} has {quoted}, which {cause}", quote(name));
    Warning::new(WarningKind::ColumnStaysText, message).with_line(*line).with_column(name)
}

fn conversion(column: &Evidence, closest: &Candidate, conventions: &Conventions) -> Conversion {
    let is_rival = |other: &&Candidate| {
        other.reading.is_of_kind(closest.reading) && other.matches == closest.matches
    };
    let settled = match column.candidates.iter().filter(is_rival).collect::<Vec<_>>()[..] {
        [first, second] => conventions.settle(first, second),
        _ => Some(closest),
    };
    let chosen = settled.unwrap_or(closest);
    let Strays { texts, is_incomplete } = &chosen.strays;
    // Without a type, numbers that have only points would again be taken for addresses.
    let needs_type = chosen.has_loss() || *is_incomplete || is_only_points(chosen);
    let mut conversion = Conversion {
        column_type: needs_type.then(|| chosen.widest_type()),
        nulls: if *is_incomplete { Vec::new() } else { texts.clone() },
        null_invalid: *is_incomplete,
        ..Conversion::default()
    };
    match chosen.reading {
        Reading::Number(mark) if settled.is_none() => conversion.decimal_mark = Some(mark),
        Reading::Moment(order) if settled.is_none() || chosen.lacks_century => {
            conversion.date_order = Some(order);
        }
        _ => {}
    }
    conversion
}
