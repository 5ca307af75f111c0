//! A candidate is one guess at what a column holds. It is tested against each of the column's
//! cells.

use std::mem::discriminant;

use kistdb::table::ColumnType;

use super::conversion::Strays;
use super::spelling::{MAY_BE_VERSION, NumberSpelling, TimeSpelling};
use super::total::Sum;
use super::versions::Versions;
use crate::cells::{
    DateOrder, DecimalMark, Kept, Moment, Number, Parser, hex_digits, is_infinity, split_digits,
    strip_symbols, truth,
};
use crate::read::Form;
use crate::text::quote;

/// Once a candidate's mismatches outnumber both this and its matches, it is tested against only one
/// cell in [`STRIDE`]. It can no longer be chosen, but may still turn out to be worth a warning.
const TOLERATED_MISMATCHES: u64 = 500;
const STRIDE: u64 = 251;

/// A kind of value, with the convention by which it is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Bool,
    Bytes,
    Number(DecimalMark),
    Moment(DateOrder),
}

impl Reading {
    /// Whether the two differ at most in their convention.
    pub(super) fn is_of_kind(self, other: Self) -> bool {
        discriminant(&self) == discriminant(&other)
    }

    /// Whether another convention could read `cell` differently.
    pub(super) fn may_matter_for(self, cell: Specimen<'_>) -> bool {
        match self {
            Self::Number(_) => {
                let unsigned = cell.text.strip_prefix('-').unwrap_or(cell.text);
                cell.form == Form::Json || !split_digits(unsigned).1.is_empty()
            }
            // A date that starts with its year has only one order.
            Self::Moment(_) => split_digits(cell.text).0.len() != 4,
            Self::Bool | Self::Bytes => false,
        }
    }
}

/// A cell that is not empty, without the spaces around it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Specimen<'a> {
    pub(super) text: &'a str,
    pub(super) form: Form,
    pub(super) line: u64,
}

/// A cell to show in a message.
#[derive(Debug, Clone)]
pub(super) struct Example {
    pub(super) line: u64,
    pub(super) quoted: String,
}

impl From<Specimen<'_>> for Example {
    fn from(cell: Specimen<'_>) -> Self {
        Self { line: cell.line, quoted: quote(cell.text) }
    }
}

/// Why a cell does not fit a guess.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Miss {
    /// The cell is not a value of this kind at all.
    Other,
    /// The cell is such a value, but storing it as one would lose something. The text completes the
    /// sentence "line 7 has 4.10, which ...".
    Loses(&'static str),
    /// The cell is a date with a year of two digits, and no date order was given.
    LacksCentury,
}

/// How strictly cells are tested, which depends on what the user has specified.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rigour {
    /// Nothing was specified, so a cell fits only if its value keeps all that its text says.
    Lossless,
    /// The user has given the order of dates, so a year of two digits can be told from a day.
    OrderGiven,
    /// The user has given the type, so only the decimal mark or the date order is in question.
    TypeGiven,
    /// The same, and a cell that is not of the type is a null.
    Lenient,
}

impl Rigour {
    pub(super) fn has_type(self) -> bool {
        matches!(self, Self::TypeGiven | Self::Lenient)
    }
}

#[derive(Debug, Clone)]
#[expect(clippy::struct_excessive_bools, reason = "any cell may set each flag by itself")]
pub(super) struct Candidate {
    pub(super) reading: Reading,
    rigour: Rigour,
    /// The number of cells that are values of this kind, even if storing them would lose something.
    pub(super) matches: u64,
    /// The number of cells that are not values of this kind at all.
    mismatches: u64,
    /// Only a sample of the cells is being tested.
    is_failing: bool,
    /// That has been so at some time.
    has_gaps: bool,
    first_miss: Option<(Example, Miss)>,
    pub(super) strays: Strays,
    /// Storing some cell as a value would lose something.
    has_loss: bool,
    /// Some date has a year of two digits.
    pub(super) lacks_century: bool,
    /// The first cell whose value depends on the decimal mark or the date order.
    pub(super) first_ambiguous: Option<Example>,
    /// Some number has a comma.
    pub(super) has_comma: bool,
    /// Dates are written with points, as in `31.01.2024`. That style always has the day first.
    pub(super) is_dotted: bool,
    pub(super) numbers: NumberSpelling,
    versions: Versions,
    pub(super) sum: Sum,
    pub(super) times: TimeSpelling,
}

impl Candidate {
    pub(super) fn new(reading: Reading, rigour: Rigour) -> Self {
        Self {
            reading,
            rigour,
            matches: 0,
            mismatches: 0,
            is_failing: false,
            has_gaps: false,
            first_miss: None,
            strays: Strays::default(),
            has_loss: false,
            lacks_century: false,
            first_ambiguous: None,
            has_comma: false,
            is_dotted: false,
            numbers: NumberSpelling::default(),
            versions: Versions::default(),
            sum: Sum::default(),
            times: TimeSpelling::default(),
        }
    }

    /// Whether every cell fits. Words such as `inf` alone do not make a column of numbers.
    pub(super) fn holds(&self) -> bool {
        self.miss().is_none() && self.matches > 0
    }

    /// The first cell that does not fit, and why.
    pub(super) fn miss(&self) -> Option<(&Example, Miss)> {
        const CLASH: &str = "equals an earlier cell as a number, but not as a version";
        let first = self.first_miss.as_ref().map(|(cell, miss)| (cell, *miss));
        first.or(self.versions.clash.as_ref().map(|cell| (cell, Miss::Loses(CLASH))))
    }

    /// Whether the column gets this type only if the user gives it.
    pub(super) fn has_loss(&self) -> bool {
        self.has_loss || self.versions.clash.is_some()
    }

    /// The type that holds all the matches, even those that were not tested.
    pub(super) fn widest_type(&self) -> ColumnType {
        match self.parser().column_type {
            ColumnType::Int64 if self.has_gaps => ColumnType::Float64,
            ColumnType::Date if self.has_gaps => ColumnType::Timestamp,
            other => other,
        }
    }

    /// Whether at least half of the cells match, so that the user would expect this type.
    pub(super) fn is_plausible(&self) -> bool {
        self.matches >= self.mismatches.max(1)
    }

    /// Ranks candidates that failed: by the number of matches, and then by how late the first miss
    /// came.
    pub(super) fn merit(&self) -> (u64, u64) {
        (self.matches, self.miss().map_or(u64::MAX, |(cell, _)| cell.line))
    }

    pub(super) fn parser(&self) -> Parser {
        match self.reading {
            Reading::Bool => Parser::new(ColumnType::Bool),
            Reading::Bytes => Parser::new(ColumnType::Bytes),
            Reading::Number(decimal) => {
                Parser { decimal, ..Parser::new(self.numbers.column_type()) }
            }
            Reading::Moment(order) => Parser { order, ..Parser::new(self.times.column_type()) },
        }
    }

    /// Tests `cell`, which is the column's `number`th value, unless it is left out of the sample.
    #[inline]
    pub(super) fn offer(&mut self, cell: Specimen<'_>, number: u64) {
        if !self.is_failing {
            self.test(cell, 1);
        } else if number.is_multiple_of(STRIDE) {
            self.test(cell, STRIDE);
        }
    }

    /// Tests a cell that stands for `weight` of them.
    fn test(&mut self, cell: Specimen<'_>, weight: u64) {
        let outcome = match self.reading {
            Reading::Number(_) if is_infinity(cell.text) => {
                let Err(loss) = self.numbers.admit_infinity() else { return };
                self.judge(Err(loss))
            }
            Reading::Number(decimal) => self.test_number(cell, decimal),
            Reading::Moment(order) => self.test_moment(cell, order),
            Reading::Bool if cell.form != Form::String && truth(cell.text).is_some() => Ok(()),
            Reading::Bytes if hex_digits(cell.text).is_some() => Ok(()),
            _ => Err(Miss::Other),
        };
        if outcome == Err(Miss::Other) {
            self.mismatches += weight;
            self.strays.add(cell.text);
        } else {
            self.matches += weight;
        }
        if let Err(miss) = outcome {
            self.first_miss.get_or_insert_with(|| (cell.into(), miss));
        }
        self.is_failing =
            self.mismatches > TOLERATED_MISMATCHES.max(self.matches) && !self.rigour.has_type();
        if self.is_failing {
            self.has_gaps = true;
            self.strays.give_up();
        }
    }

    /// A loss counts only if the user has not given the type.
    fn judge(&mut self, outcome: Result<(), &'static str>) -> Result<(), Miss> {
        let outcome = if self.rigour.has_type() { Ok(()) } else { outcome };
        self.has_loss |= outcome.is_err();
        outcome.map_err(Miss::Loses)
    }

    fn test_number(&mut self, cell: Specimen<'_>, decimal: DecimalMark) -> Result<(), Miss> {
        let is_json = cell.form == Form::Json;
        if is_json && decimal == DecimalMark::Comma {
            return Err(Miss::Other);
        }
        let stripped;
        let (number, objection) = if let Some(number) = Number::parse(cell.text, decimal) {
            (number, (cell.form == Form::String).then_some("is a string"))
        } else {
            stripped = strip_symbols(cell.text).ok_or(Miss::Other)?;
            let number = Number::parse(&stripped, decimal).ok_or(Miss::Other)?;
            (number, Some("is written with signs that a number would not keep"))
        };
        let kept = number.as_float();
        if kept == Kept::Nothing {
            return Err(Miss::Other);
        }
        if number.has_marks {
            self.has_comma = self.has_comma || cell.text.contains(',');
            self.first_ambiguous.get_or_insert_with(|| cell.into());
        }
        if !is_json && !self.rigour.has_type() {
            self.versions.add(&number, cell);
            self.sum.add(number.rough_value(), cell.line);
        }
        let admitted = self.numbers.admit(&number, kept, is_json);
        self.judge(objection.map_or(admitted, Err))
    }

    fn test_moment(&mut self, cell: Specimen<'_>, order: DateOrder) -> Result<(), Miss> {
        let is_in_range = |moment: &Moment| match moment.time {
            Some(_) => moment.to_timestamp().is_some(),
            None => moment.to_date().is_some(),
        };
        let moment = Moment::parse(cell.text, order).filter(is_in_range).ok_or(Miss::Other)?;
        let is_dotted = || cell.text.bytes().take(3).any(|byte| byte == b'.');
        if moment.needs_order && self.first_ambiguous.is_none() {
            self.first_ambiguous = Some(cell.into());
            self.is_dotted = is_dotted();
        }
        let admitted = self.times.admit(moment);
        self.lacks_century |= moment.lacks_century;
        // A version such as 1.2.24 is as likely as a date.
        let is_version = moment.lacks_century && is_dotted() && cell.text.len() < 8;
        self.judge(if is_version { Err(MAY_BE_VERSION) } else { admitted })?;
        let is_refused = moment.lacks_century && self.rigour == Rigour::Lossless;
        if is_refused { Err(Miss::LacksCentury) } else { Ok(()) }
    }
}
