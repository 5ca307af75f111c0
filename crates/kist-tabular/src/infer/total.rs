//! Notices a last row that sums up the others, which would count twice in any query.

use super::evidence::Evidence;
use crate::cells::look_like_numbers;
use crate::read::Record;
use crate::text::quote;
use crate::warning::{Warning, WarningKind};

/// The first or the last word of the label of a total, in lower case.
const LABELS: [&str; 12] = [
    "total", "totals", "subtotal", "sum", "overall", "totaal", "totale", "totalt", "summe",
    "gesamt", "合計", "合计",
];

/// The running sum of a column of numbers.
#[derive(Debug, Default, Clone)]
pub(super) struct Sum {
    /// The sum of all but the last number, and how many of those are not zero.
    before: (f64, u64),
    /// The last number, and its line.
    last: (f64, u64),
}

impl Sum {
    pub(super) fn add(&mut self, value: f64, line: u64) {
        let (earlier, _) = std::mem::replace(&mut self.last, (value, line));
        self.before = (self.before.0 + earlier, self.before.1 + u64::from(earlier != 0.0));
    }

    /// Whether `line` has the sum of all the numbers above it, and those are at least `terms`.
    fn ends_at(&self, line: u64, terms: u64) -> bool {
        let ((sum, count), (last, at)) = (self.before, self.last);
        at == line && count >= terms && last != 0.0 && (sum - last).abs() <= last.abs() * 1e-9
    }
}

pub(super) fn warning(last: &Record, columns: &[Evidence]) -> Option<Warning> {
    let mut filled = last.fields().filter(|field| !field.is_blank()).map(|field| field.text);
    let first = filled.next()?;
    let is_labelled = is_label(first) && filled.any(|text| look_like_numbers([text]));
    // A few numbers add up by chance, as the ids 1, 2 and 3 do.
    let terms = if last.field(0).is_blank() { 2 } else { 4 };
    let mut sums = columns.iter().flat_map(|column| &column.candidates).map(|it| &it.sum);
    (is_labelled || sums.any(|sum| sum.ends_at(last.line, terms))).then(|| {
        let message = format!(
            "the last row (line {}, {}) looks like a total, and is imported like any other row",
            last.line,
            quote(first),
        );
        Warning::new(WarningKind::LastRowLooksLikeTotal, message).with_line(last.line)
    })
}

fn is_label(text: &str) -> bool {
    let mut words = text.split(|it: char| !it.is_alphanumeric()).filter(|word| !word.is_empty());
    let ends = [words.next(), words.next_back()];
    ends.into_iter().flatten().any(|word| LABELS.contains(&&*word.to_lowercase()))
}
