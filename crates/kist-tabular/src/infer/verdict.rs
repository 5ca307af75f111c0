//! Chooses among the candidates that fit a column, or fails with the question that the user must
//! answer.

use std::fmt;

use kistdb::table::ColumnType;

use super::candidate::{Candidate, Example, Miss, Reading};
use super::evidence::Evidence;
use crate::advice::Advice;
use crate::cells::{DateOrder, DecimalMark, Parser};
use crate::error::{Error, ErrorKind, Result};
use crate::event::Reporter;
use crate::text::quote;
use crate::warning::{Warning, WarningKind};

const POINT: Reading = Reading::Number(DecimalMark::Point);
const COMMA: Reading = Reading::Number(DecimalMark::Comma);
const DAY_FIRST: Reading = Reading::Moment(DateOrder::Dmy);
const MONTH_FIRST: Reading = Reading::Moment(DateOrder::Mdy);

/// The decimal mark and the date order that the file as a whole uses. A column that can be read in
/// only one way settles the ambiguous columns, unless another column shows the opposite.
#[derive(Debug)]
pub(super) struct Conventions {
    proven: Vec<Reading>,
    delimiter: Option<u8>,
}

impl Conventions {
    pub(super) fn new<'a>(
        columns: impl Iterator<Item = &'a Evidence>,
        delimiter: Option<u8>,
    ) -> Self {
        let proof = |column: &Evidence| match column.holding().collect::<Vec<_>>()[..] {
            [only] if only.first_ambiguous.is_some() && !is_only_points(only) => Some(only.reading),
            _ => None,
        };
        Self { proven: columns.filter_map(proof).collect(), delimiter }
    }

    fn favour(&self, this: Reading, that: Reading) -> bool {
        self.proven.contains(&this) && !self.proven.contains(&that)
    }

    /// Whether the point in `1.234` separates thousands. It never does in a comma-delimited file.
    fn points_group_digits(&self) -> bool {
        self.favour(COMMA, POINT) && self.delimiter != Some(b',')
    }

    /// Returns the candidate to parse a column with, or `None` if no candidate fits all its cells.
    pub(super) fn choose<'a>(
        &self,
        name: &str,
        column: &'a Evidence,
        reporter: &mut Reporter,
    ) -> Result<Option<&'a Candidate>> {
        let has_rival = column.candidates.iter().any(|candidate| candidate.reading == POINT);
        let (first, second) = match column.holding().collect::<Vec<_>>()[..] {
            [] => return Ok(None),
            // 10.100.200.250 is an IP address, unless other columns show that points separate
            // thousands.
            [only] if has_rival && is_only_points(only) && !self.points_group_digits() => {
                return Ok(None);
            }
            [only] => return Ok(Some(only)),
            [first, second, ..] => (first, second),
        };
        let Some(cell) = &first.first_ambiguous else { return Ok(Some(first)) };
        let ambiguous = |why: &str, advice| {
            let message = format!("{} is ambiguous: {why}", cell.quoted);
            Error::new(ErrorKind::Ambiguous, message).in_cell(cell.line, name).advise(advice)
        };
        Ok(Some(match first.reading {
            DAY_FIRST if self.favour(MONTH_FIRST, DAY_FIRST) && !first.is_dotted => second,
            DAY_FIRST if self.favour(DAY_FIRST, MONTH_FIRST) || first.is_dotted => first,
            DAY_FIRST => {
                let why = "day and month could be either way round";
                return Err(ambiguous(why, Advice::SetDateOrder { column: name.to_owned() }));
            }
            _ if self.favour(POINT, COMMA) => first,
            _ if !first.has_comma && self.points_group_digits() => second,
            _ if !first.has_comma => {
                if self.delimiter == Some(b';') {
                    reporter.warn(decimal_point_assumed(name, cell));
                }
                first
            }
            _ if self.favour(COMMA, POINT) => second,
            _ => {
                let why = "the comma could separate thousands or be a decimal comma";
                return Err(ambiguous(why, Advice::SetDecimalMark { column: name.to_owned() }));
            }
        }))
    }
}

fn decimal_point_assumed(name: &str, cell: &Example) -> Warning {
    let Example { line, quoted } = cell;
    let message =
        format!("line {line}, column {}: {quoted} is read with a decimal point", quote(name));
    let warning = Warning::new(WarningKind::DecimalPointAssumed, message);
    warning.with_line(*line).with_column(name).advise(Advice::UseDecimalComma)
}

/// Whether the candidate reads cells such as `1.234.567` as numbers, although no cell has a decimal
/// comma to confirm that they are.
fn is_only_points(candidate: &Candidate) -> bool {
    candidate.reading == COMMA && candidate.first_ambiguous.is_some() && !candidate.has_comma
}

/// Returns the parser for a column whose type was given but which no candidate fits. The candidate
/// that matched most cells is used, so that the second pass fails at the cell that is really wrong.
pub(super) fn closest_parser(column: &Evidence, column_type: ColumnType) -> Parser {
    let closest = closest(column).map_or(Parser::new(column_type), Candidate::parser);
    Parser { column_type, ..closest }
}

fn closest(column: &Evidence) -> Option<&Candidate> {
    let missed = column.candidates.iter().rev().filter(|candidate| candidate.first_miss.is_some());
    missed.max_by_key(|candidate| candidate.merit())
}

/// Warns if a column that looks like numbers or dates stays text, with the first cell in the way
/// and the option that would convert it.
pub(super) fn explain_text(name: &str, column: &Evidence, reporter: &mut Reporter) {
    let Some(candidate) = closest(column).filter(|candidate| candidate.is_plausible()) else {
        return;
    };
    let Some((cell, miss)) = &candidate.first_miss else { return };
    let column_type = candidate.parser().column_type;
    let (cause, advice) = match miss {
        Miss::Other => (format!("is not {column_type}"), Advice::DeclareNull),
        Miss::Loses(loss) => {
            ((*loss).to_owned(), Advice::ForceType { column: name.to_owned(), column_type })
        }
        Miss::LacksCentury => ("has a year of two digits".to_owned(), Advice::AllowShortYears),
    };
    let Example { line, quoted } = cell;
    let message =
        format!("column {} stays text: line {line} has {quoted}, which {cause}", quote(name));
    let warning = Warning::new(WarningKind::ColumnStaysText, message);
    reporter.warn(warning.with_line(*line).with_column(name).advise(advice));
}

/// A convention by which a column was read, where another would have given other values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Assumption {
    /// Commas in numbers separate thousands.
    ThousandsComma,
    /// Commas in numbers are decimal marks, and points separate thousands.
    DecimalComma,
    /// Dates have the day before the month.
    DayFirst,
    /// Dates have the month before the day.
    MonthFirst,
    /// Times that have no zone are in UTC.
    Utc,
}

impl fmt::Display for Assumption {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::ThousandsComma => "read as 1,234.5",
            Self::DecimalComma => "read as 1.234,5",
            Self::DayFirst => "read day first",
            Self::MonthFirst => "read month first",
            Self::Utc => "read as UTC",
        })
    }
}

/// Lists the conventions on which the values of a column depend, for the report.
pub(super) fn assumptions(candidate: &Candidate) -> Vec<Assumption> {
    let convention = candidate.first_ambiguous.as_ref().and(match candidate.reading {
        COMMA => Some(Assumption::DecimalComma),
        POINT if candidate.has_comma => Some(Assumption::ThousandsComma),
        DAY_FIRST => Some(Assumption::DayFirst),
        MONTH_FIRST => Some(Assumption::MonthFirst),
        _ => None,
    });
    convention.into_iter().chain(candidate.times.assumes_utc().then_some(Assumption::Utc)).collect()
}
