//! Collects what the first pass learns about one column, in constant memory.

use kistdb::table::ColumnType;

use super::CellOptions;
use super::candidate::{Candidate, Example, Reading, Rigour, Specimen};
use crate::cells::{DateOrder, DecimalMark, is_missing};
use crate::read::{Field, Form};

#[derive(Debug)]
pub(crate) struct Evidence {
    /// The type that the user or an existing table has given.
    pub(super) given: Option<ColumnType>,
    pub(super) rigour: Rigour,
    pub(super) candidates: Vec<Candidate>,
    /// The conventions that have no candidate yet, because every cell so far reads the same by the
    /// usual one. So a column of integers or ISO dates is parsed once, and not twice.
    rivals: Vec<Reading>,
    /// The first cell, such as `NA`, that is a null if the others are numbers or dates.
    pub(super) first_missing: Option<Example>,
    /// The number of cells that are not blank.
    pub(super) values: u64,
    /// Some cell that is not empty has no quotes.
    pub(super) has_bare: bool,
}

impl Evidence {
    pub(crate) fn new(given: Option<ColumnType>, options: &CellOptions) -> Self {
        let number = Reading::Number(options.decimal.unwrap_or(DecimalMark::Point));
        let moment = Reading::Moment(options.date_order.unwrap_or(DateOrder::Dmy));
        let rivals = [
            options.decimal.is_none().then_some(Reading::Number(DecimalMark::Comma)),
            options.date_order.is_none().then_some(Reading::Moment(DateOrder::Mdy)),
        ];
        let rivals = rivals.into_iter().flatten().collect();
        let readings = match given {
            None => vec![number, moment, Reading::Bool, Reading::Bytes],
            Some(
                ColumnType::Text
                | ColumnType::Bytes
                | ColumnType::Bool
                | ColumnType::Uuid
                | ColumnType::Json,
            ) => Vec::new(),
            Some(ColumnType::Date | ColumnType::Timestamp | ColumnType::TimestampNs) => {
                vec![moment]
            }
            Some(_) => vec![number],
        };
        let rigour = match (given, options.date_order) {
            (Some(_), _) if options.null_invalid => Rigour::Lenient,
            (Some(_), _) => Rigour::TypeGiven,
            (None, Some(_)) => Rigour::OrderGiven,
            (None, None) => Rigour::Lossless,
        };
        let candidates =
            readings.into_iter().map(|reading| Candidate::new(reading, rigour)).collect();
        Self { given, rigour, candidates, rivals, first_missing: None, values: 0, has_bare: false }
    }

    pub(crate) fn observe(&mut self, field: Field<'_>, line: u64) {
        self.has_bare |= field.form == Form::Bare && !field.text.is_empty();
        let text = field.text.trim();
        if text.is_empty() {
            return;
        }
        self.values += 1;
        let (cell, is_missing) = (Specimen { text, form: field.form, line }, is_missing(text));
        if is_missing {
            self.first_missing.get_or_insert_with(|| cell.into());
        } else if self.rivals.iter().any(|rival| rival.may_matter_for(cell)) {
            self.admit_rivals(cell);
        }
        for candidate in &mut self.candidates {
            if !is_missing || matches!(candidate.reading, Reading::Bool | Reading::Bytes) {
                candidate.offer(cell, self.values);
            }
        }
    }

    /// Gives each rival that may read `cell` differently a copy of the usual convention's candidate.
    #[cold]
    fn admit_rivals(&mut self, cell: Specimen<'_>) {
        for rival in self.rivals.extract_if(.., |rival| rival.may_matter_for(cell)) {
            if let Some(at) = self.candidates.iter().position(|it| it.reading.is_of_kind(rival)) {
                let mut copy = self.candidates[at].clone();
                copy.reading = rival;
                self.candidates.insert(at + 1, copy);
            }
        }
    }

    /// Whether the cells so far could all be something other than text.
    pub(crate) fn suggests_a_type(&self) -> bool {
        self.holding().next().is_some()
    }

    pub(super) fn holding(&self) -> impl Iterator<Item = &Candidate> {
        let most = self.candidates.iter().map(|candidate| candidate.matches).max();
        let is_best = move |candidate: &Candidate| Some(candidate.matches.max(1)) == most;
        let is_lenient = self.rigour == Rigour::Lenient;
        self.candidates.iter().filter(move |it| if is_lenient { is_best(it) } else { it.holds() })
    }
}
