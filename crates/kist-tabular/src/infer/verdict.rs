//! From the evidence to a parser for each column, or to the question that the user must answer.

use std::fmt;

use kistdb::table::ColumnType;

use super::candidate::{Candidate, Miss, Reading, Sighting};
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

/// What the whole file shows of its writer's conventions. One column that can be read only one
/// way settles the others, unless another shows the opposite.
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
            [only] if only.telling.is_some() && !is_only_points(only) => Some(only.reading),
            _ => None,
        };
        Self { proven: columns.filter_map(proof).collect(), delimiter }
    }

    fn favour(&self, this: Reading, that: Reading) -> bool {
        self.proven.contains(&this) && !self.proven.contains(&that)
    }

    /// Whether `1.234` is over a thousand. Where commas part the cells, it never is.
    fn points_group_digits(&self) -> bool {
        self.favour(COMMA, POINT) && self.delimiter != Some(b',')
    }

    /// The guess that stands for a column, if any does.
    pub(super) fn choose<'a>(
        &self,
        name: &str,
        column: &'a Evidence,
        reporter: &mut Reporter,
    ) -> Result<Option<&'a Candidate>> {
        let has_rival = column.candidates.iter().any(|candidate| candidate.reading == POINT);
        let (first, second) = match column.holding().collect::<Vec<_>>()[..] {
            [] => return Ok(None),
            // 10.100.200.250 is an address unless the file shows otherwise.
            [only] if has_rival && is_only_points(only) && !self.points_group_digits() => {
                return Ok(None);
            }
            [only] => return Ok(Some(only)),
            [first, second, ..] => (first, second),
        };
        let Some(cell) = &first.telling else { return Ok(Some(first)) };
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

fn decimal_point_assumed(name: &str, cell: &Sighting) -> Warning {
    let Sighting { line, quoted } = cell;
    let message =
        format!("line {line}, column {}: {quoted} is read with a decimal point", quote(name));
    let warning = Warning::new(WarningKind::DecimalPointAssumed, message);
    warning.with_line(*line).with_column(name).advise(Advice::UseDecimalComma)
}

/// Numbers such as `1.234.567`, with no decimal comma to show that they are numbers.
fn is_only_points(candidate: &Candidate) -> bool {
    candidate.reading == COMMA && candidate.telling.is_some() && !candidate.has_comma
}

/// The parser for a column with a given type that no guess fits. It is the one that gets furthest,
/// so that the error is about the cell that is wrong.
pub(super) fn closest_parser(column: &Evidence, column_type: ColumnType) -> Parser {
    let closest = closest(column).map_or(Parser::new(column_type), Candidate::parser);
    Parser { column_type, ..closest }
}

fn closest(column: &Evidence) -> Option<&Candidate> {
    let missed = column.candidates.iter().rev().filter(|candidate| candidate.first_miss.is_some());
    missed.max_by_key(|candidate| candidate.merit())
}

/// Says why a column that looks like numbers or dates is text, and what would change that.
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
    let Sighting { line, quoted } = cell;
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
    let convention = candidate.telling.as_ref().and(match candidate.reading {
        COMMA => Some(Assumption::DecimalComma),
        POINT if candidate.has_comma => Some(Assumption::ThousandsComma),
        DAY_FIRST => Some(Assumption::DayFirst),
        MONTH_FIRST => Some(Assumption::MonthFirst),
        _ => None,
    });
    convention.into_iter().chain(candidate.times.assumes_utc().then_some(Assumption::Utc)).collect()
}
