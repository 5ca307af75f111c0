//! One guess at what a column holds, tested against each of its cells.

use kistdb::table::ColumnType;

use super::spelling::{NumberSpelling, TimeSpelling};
use crate::cells::{
    DateOrder, DecimalMark, Moment, Number, Parser, hex_digits, is_infinity, truth, undress,
};
use crate::read::Form;
use crate::text::quote;

/// A guess with more misses than this, and than fits, is not worth a remark or any more tests.
const PATIENCE: u64 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Bool,
    Bytes,
    Number(DecimalMark),
    Moment(DateOrder),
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
pub(super) struct Sighting {
    pub(super) line: u64,
    pub(super) quoted: String,
}

impl From<Specimen<'_>> for Sighting {
    fn from(cell: Specimen<'_>) -> Self {
        Self { line: cell.line, quoted: quote(cell.text) }
    }
}

/// Why a cell does not fit a guess.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Miss {
    /// It is no such value at all.
    Other,
    /// It is one, but storing it as one would lose something. The text completes "which ...".
    Loses(&'static str),
    LacksCentury,
}

/// What a guess may overlook.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rigour {
    /// Nothing that a cell's spelling says may be lost.
    Lossless,
    /// The user has given the order of dates, so a year of two digits can be told from a day.
    OrderGiven,
    /// The user has given the type, so only the convention is in question.
    TypeGiven,
}

#[derive(Debug)]
pub(super) struct Candidate {
    pub(super) reading: Reading,
    rigour: Rigour,
    /// Cells that are such a value, whether or not they could be stored as one.
    resemblances: u64,
    strangers: u64,
    pub(super) first_miss: Option<(Sighting, Miss)>,
    /// The first cell that the other decimal mark or date order would read otherwise.
    pub(super) telling: Option<Sighting>,
    /// Some number has a comma.
    pub(super) has_comma: bool,
    /// Dates are written with points, as only those who put the day first write them.
    pub(super) is_dotted: bool,
    numbers: NumberSpelling,
    pub(super) times: TimeSpelling,
}

impl Candidate {
    pub(super) fn new(reading: Reading, rigour: Rigour) -> Self {
        Self {
            reading,
            rigour,
            resemblances: 0,
            strangers: 0,
            first_miss: None,
            telling: None,
            has_comma: false,
            is_dotted: false,
            numbers: NumberSpelling::default(),
            times: TimeSpelling::default(),
        }
    }

    /// Whether every cell fits. Words such as `inf` alone do not make a column of numbers.
    pub(super) fn holds(&self) -> bool {
        self.first_miss.is_none() && self.resemblances > 0
    }

    /// Whether the user would expect the guess to hold, from the look of most cells.
    pub(super) fn is_plausible(&self) -> bool {
        self.resemblances >= self.strangers.max(1)
    }

    /// The higher, the more of the column the guess explains.
    pub(super) fn merit(&self) -> (u64, u64) {
        (self.resemblances, self.first_miss.as_ref().map_or(u64::MAX, |(cell, _)| cell.line))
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

    pub(super) fn decimals(&self) -> Option<u8> {
        self.numbers.decimals()
    }

    pub(super) fn test(&mut self, cell: Specimen<'_>) {
        if self.strangers > PATIENCE.max(self.resemblances) {
            return;
        }
        let outcome = match self.reading {
            Reading::Number(_) if is_infinity(cell.text) => {
                let Err(loss) = self.numbers.admit_infinity() else { return };
                Err(Miss::Loses(loss))
            }
            Reading::Number(decimal) => self.test_number(cell, decimal),
            Reading::Moment(order) => self.test_moment(cell, order),
            Reading::Bool if cell.form != Form::String && truth(cell.text).is_some() => Ok(()),
            Reading::Bytes if hex_digits(cell.text).is_some() => Ok(()),
            _ => Err(Miss::Other),
        };
        if outcome == Err(Miss::Other) {
            self.strangers += 1;
        } else {
            self.resemblances += 1;
        }
        if let Err(miss) = outcome {
            self.first_miss.get_or_insert_with(|| (cell.into(), miss));
        }
    }

    fn test_number(&mut self, cell: Specimen<'_>, decimal: DecimalMark) -> Result<(), Miss> {
        let is_json = cell.form == Form::Json;
        if is_json && decimal == DecimalMark::Comma {
            return Err(Miss::Other);
        }
        let undressed;
        let (number, objection) = if let Some(number) = Number::parse(cell.text, decimal) {
            (number, (cell.form == Form::String).then_some("is a string"))
        } else {
            undressed = undress(cell.text).ok_or(Miss::Other)?;
            let number = Number::parse(&undressed, decimal).ok_or(Miss::Other)?;
            (number, Some("is written with signs that a number would not keep"))
        };
        if number.has_marks {
            self.has_comma = self.has_comma || cell.text.contains(',');
            self.telling.get_or_insert_with(|| cell.into());
        }
        let verdict = objection.map_or(Ok(()), Err).and(self.numbers.admit(&number, is_json));
        if self.rigour == Rigour::TypeGiven { Ok(()) } else { verdict.map_err(Miss::Loses) }
    }

    fn test_moment(&mut self, cell: Specimen<'_>, order: DateOrder) -> Result<(), Miss> {
        let moment = Moment::parse(cell.text, order).ok_or(Miss::Other)?;
        let is_dotted = || cell.text.bytes().take(3).any(|byte| byte == b'.');
        if moment.needs_order && self.telling.is_none() {
            self.telling = Some(cell.into());
            self.is_dotted = is_dotted();
        }
        match self.rigour {
            Rigour::TypeGiven => return Ok(()),
            // A version such as 1.2.24 is as likely as a date.
            _ if moment.lacks_century && is_dotted() && cell.text.len() < 8 => {
                return Err(Miss::Other);
            }
            Rigour::Lossless if moment.lacks_century => return Err(Miss::LacksCentury),
            _ => {}
        }
        self.times.admit(moment).map_err(Miss::Loses)
    }
}
