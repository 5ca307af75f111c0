//! Chooses among the candidates that fit a column, or fails with the question that the user must
//! answer.

use std::fmt;

use kistdb::table::ColumnType;

use super::candidate::{Candidate, Example, Reading};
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
        let is_in_doubt = has_rival && column.given.is_none() && !self.points_group_digits();
        let (first, second) = match column.holding().collect::<Vec<_>>()[..] {
            [] => return Ok(None),
            // 10.100.200.250 is an IP address, unless other columns show that points separate
            // thousands.
            [only] if is_in_doubt && is_only_points(only) => return Ok(None),
            [only] => return Ok(Some(only)),
            [first, second, ..] => (first, second),
        };
        let Some(cell) = &first.first_ambiguous else { return Ok(Some(first)) };
        if let Some(chosen) = self.settle(first, second) {
            let is_guess = chosen.reading == POINT && !self.favour(POINT, COMMA);
            if is_guess && self.delimiter == Some(b';') {
                reporter.warn(decimal_point_assumed(name, cell));
            }
            return Ok(Some(chosen));
        }
        let column = name.to_owned();
        let (why, advice) = if first.reading == DAY_FIRST {
            ("day and month could be either way round", Advice::SetDateOrder { column })
        } else {
            let why = "the comma could separate thousands or be a decimal comma";
            (why, Advice::SetDecimalMark { column })
        };
        let message = format!("{} is ambiguous: {why}", cell.quoted);
        Err(Error::new(ErrorKind::Ambiguous, message).in_cell(cell.line, name).advise(advice))
    }

    /// Picks one of two conventions that fit a column equally well, if the file shows which.
    pub(super) fn settle<'a>(
        &self,
        first: &'a Candidate,
        second: &'a Candidate,
    ) -> Option<&'a Candidate> {
        match first.reading {
            _ if first.first_ambiguous.is_none() => Some(first),
            DAY_FIRST if self.favour(MONTH_FIRST, DAY_FIRST) && !first.is_dotted => Some(second),
            DAY_FIRST if self.favour(DAY_FIRST, MONTH_FIRST) || first.is_dotted => Some(first),
            DAY_FIRST => None,
            _ if self.favour(POINT, COMMA) => Some(first),
            _ if !first.has_comma => Some(if self.points_group_digits() { second } else { first }),
            _ => self.favour(COMMA, POINT).then_some(second),
        }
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
pub(super) fn is_only_points(candidate: &Candidate) -> bool {
    candidate.reading == COMMA && candidate.first_ambiguous.is_some() && !candidate.has_comma
}

/// Returns the parser for a column whose type was given but which no candidate fits. The candidate
/// that matched most cells is used, so that the second pass fails at the cell that is really wrong.
pub(super) fn closest_parser(column: &Evidence, column_type: ColumnType) -> Parser {
    let closest = closest(column).map_or(Parser::new(column_type), Candidate::parser);
    Parser { column_type, ..closest }
}

pub(super) fn closest(column: &Evidence) -> Option<&Candidate> {
    column.candidates.iter().rev().max_by_key(|candidate| candidate.merit())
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
    /// Digits are dropped: decimals that a float cannot hold, or those of a time that are finer
    /// than its type.
    Rounded,
    /// A month without a day is its first day.
    FirstOfMonth,
}

impl fmt::Display for Assumption {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::ThousandsComma => "read as 1,234.5",
            Self::DecimalComma => "read as 1.234,5",
            Self::DayFirst => "read day first",
            Self::MonthFirst => "read month first",
            Self::Utc => "read as UTC",
            Self::Rounded => "last digits dropped",
            Self::FirstOfMonth => "months read as their first day",
        })
    }
}

/// Lists the conventions on which the values of a column depend, for the report.
pub(super) fn assumptions(candidate: &Candidate, column_type: ColumnType) -> Vec<Assumption> {
    let convention = candidate.first_ambiguous.as_ref().and(match candidate.reading {
        COMMA => Some(Assumption::DecimalComma),
        POINT if candidate.has_comma => Some(Assumption::ThousandsComma),
        DAY_FIRST => Some(Assumption::DayFirst),
        MONTH_FIRST => Some(Assumption::MonthFirst),
        _ => None,
    });
    let Candidate { numbers, times, .. } = candidate;
    let others = [
        times.assumes_utc().then_some(Assumption::Utc),
        (numbers.is_rounded || times.is_rounded_in(column_type)).then_some(Assumption::Rounded),
        times.has_months.then_some(Assumption::FirstOfMonth),
    ];
    convention.into_iter().chain(others.into_iter().flatten()).collect()
}
