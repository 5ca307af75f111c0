//! Collects what the first pass learns about one column, in constant memory.

use kistdb::table::ColumnType;

use super::CellOptions;
use super::candidate::{Candidate, Reading, Rigour, Specimen};
use crate::cells::{DateOrder, DecimalMark};
use crate::read::{Field, Form};

#[derive(Debug)]
pub(crate) struct Evidence {
    /// The type that the user or an existing table has given.
    pub(super) given: Option<ColumnType>,
    pub(super) candidates: Vec<Candidate>,
    /// The number of cells that are not blank.
    pub(super) values: u64,
    /// Some cell that is not empty has no quotes.
    pub(super) has_bare: bool,
}

impl Evidence {
    pub(crate) fn new(given: Option<ColumnType>, options: &CellOptions) -> Self {
        let decimals =
            options.decimal.map_or(vec![DecimalMark::Point, DecimalMark::Comma], |one| vec![one]);
        let orders =
            options.date_order.map_or(vec![DateOrder::Dmy, DateOrder::Mdy], |one| vec![one]);
        let numbers = decimals.into_iter().map(Reading::Number);
        let moments = orders.into_iter().map(Reading::Moment);
        let readings: Vec<_> = match given {
            None => numbers.chain(moments).chain([Reading::Bool, Reading::Bytes]).collect(),
            Some(ColumnType::Text | ColumnType::Bytes | ColumnType::Bool) => Vec::new(),
            Some(ColumnType::Date | ColumnType::Timestamp) => moments.collect(),
            Some(_) => numbers.collect(),
        };
        let rigour = match (given, options.date_order) {
            (Some(_), _) => Rigour::TypeGiven,
            (None, Some(_)) => Rigour::OrderGiven,
            (None, None) => Rigour::Lossless,
        };
        let candidates =
            readings.into_iter().map(|reading| Candidate::new(reading, rigour)).collect();
        Self { given, candidates, values: 0, has_bare: false }
    }

    pub(crate) fn observe(&mut self, field: Field<'_>, line: u64) {
        self.has_bare |= field.form == Form::Bare && !field.text.is_empty();
        let text = field.text.trim();
        if text.is_empty() {
            return;
        }
        self.values += 1;
        for candidate in &mut self.candidates {
            candidate.test(Specimen { text, form: field.form, line });
        }
    }

    /// Whether the cells so far could all be something other than text.
    pub(crate) fn suggests_a_type(&self) -> bool {
        self.holding().next().is_some()
    }

    pub(super) fn holding(&self) -> impl Iterator<Item = &Candidate> {
        self.candidates.iter().filter(|candidate| candidate.holds())
    }
}
