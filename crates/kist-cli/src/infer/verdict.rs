//! From the evidence to a parser for each column, or to the question that the user must answer.

use anyhow::{Result, bail};
use kistdb::table::ColumnType;

use super::candidate::{Candidate, Miss, Reading};
use super::evidence::Evidence;
use crate::cells::{DateOrder, Decimal, Parser};
use crate::names::shell_word;
use crate::terminal;
use crate::text::quote;

const POINT: Reading = Reading::Number(Decimal::Point);
const COMMA: Reading = Reading::Number(Decimal::Comma);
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
        let place = format!("line {}, column {}: {}", cell.line, quote(name), cell.quoted);
        let as_text = shell_word(&format!("{name}=text"));
        Ok(Some(match first.reading {
            DAY_FIRST if self.favour(MONTH_FIRST, DAY_FIRST) && !first.is_dotted => second,
            DAY_FIRST if self.favour(DAY_FIRST, MONTH_FIRST) || first.is_dotted => first,
            DAY_FIRST => bail!(
                "{place} is ambiguous: day and month could be either way round; \
                 pass --date-order dmy or --date-order mdy, or --type {as_text}"
            ),
            _ if self.favour(POINT, COMMA) => first,
            _ if !first.has_comma && self.points_group_digits() => second,
            _ if !first.has_comma => {
                if self.delimiter == Some(b';') {
                    terminal::warn(format_args!(
                        "{place} is read with a decimal point; \
                         if that separates thousands, pass --decimal comma"
                    ));
                }
                first
            }
            _ if self.favour(COMMA, POINT) => second,
            _ => bail!(
                "{place} is ambiguous: the comma could separate thousands or be a decimal comma; \
                 pass --decimal point or --decimal comma, or --type {as_text}"
            ),
        }))
    }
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
pub(super) fn explain_text(name: &str, column: &Evidence) {
    let Some(candidate) = closest(column).filter(|candidate| candidate.is_plausible()) else {
        return;
    };
    let Some((cell, miss)) = &candidate.first_miss else { return };
    let column_type = candidate.parser().column_type;
    let force = format!("--type {}", shell_word(&format!("{name}={column_type}")));
    let cause = match miss {
        Miss::Other => format!("is not {column_type}; --null names a text that means no value"),
        Miss::Loses(loss) => format!("{loss}; {force} converts the column anyway"),
        Miss::LacksCentury => "has a year of two digits; --date-order makes it a date".to_owned(),
    };
    terminal::warn(format_args!(
        "column {} stays text: line {} has {}, which {cause}",
        quote(name),
        cell.line,
        cell.quoted
    ));
}

/// What was assumed in reading a column, for the report.
pub(super) fn assumptions(candidate: &Candidate) -> Vec<&'static str> {
    let convention = candidate.telling.as_ref().and(match candidate.reading {
        COMMA => Some("read as 1.234,5"),
        POINT if candidate.has_comma => Some("read as 1,234.5"),
        DAY_FIRST => Some("read day first"),
        MONTH_FIRST => Some("read month first"),
        _ => None,
    });
    convention.into_iter().chain(candidate.times.assumes_utc().then_some("read as UTC")).collect()
}
