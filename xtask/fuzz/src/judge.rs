//! What a format's answers must be, which depends on whether its bytes passed their check.

use std::fmt::{Debug, Display};

use fmt_space::Result;

/// What a parser made of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// It was refused at once.
    Refused,
    /// It opened, and damage was found later.
    Damaged,
    /// It was accepted whole.
    Sound,
}

/// Holds a sound structure to its model. A damaged one may answer anything.
#[derive(Clone, Copy)]
pub(crate) struct Judge {
    is_sound: bool,
}

impl Judge {
    pub(crate) fn new(is_sound: bool) -> Self {
        Self { is_sound }
    }

    pub(crate) fn is_sound(self) -> bool {
        self.is_sound
    }

    pub(crate) fn verdict(self) -> Verdict {
        if self.is_sound { Verdict::Sound } else { Verdict::Damaged }
    }

    #[track_caller]
    pub(crate) fn succeeds<T>(self, outcome: Result<T, impl Display>) -> Option<T> {
        if let Err(error) = &outcome {
            assert!(!self.is_sound, "the check passed, but then: {error}");
        }
        outcome.ok()
    }

    #[track_caller]
    pub(crate) fn agrees<T: PartialEq + Debug>(self, outcome: Result<T>, expected: &T) {
        if let Some(found) = self.succeeds(outcome).filter(|_| self.is_sound) {
            assert_eq!(&found, expected, "the check passed, but the model disagrees");
        }
    }

    /// Runs `items` to its end, and keeps what could be read. Damaged items can share their bytes,
    /// so of those it keeps a bounded amount.
    pub(crate) fn gather<T>(
        self,
        items: impl Iterator<Item = Result<T>>,
        len: impl Fn(&T) -> usize,
    ) -> Vec<T> {
        let mut spare_bytes = 256 << 10;
        let items = items.filter_map(|item| self.succeeds(item));
        let fits = |item: &T| {
            let left = usize::checked_sub(spare_bytes, len(item));
            spare_bytes = left.unwrap_or(spare_bytes);
            self.is_sound || left.is_some()
        };
        items.filter(fits).collect()
    }
}

#[cfg(test)]
mod tests {
    use fmt_space::{Error, Offset};

    use super::Judge;

    #[test]
    #[should_panic = "the model disagrees"]
    fn a_wrong_answer_after_a_passed_check_is_a_fault() {
        Judge::new(true).agrees(Ok(1), &2);
    }

    #[test]
    #[should_panic = "the check passed, but then"]
    fn an_error_after_a_passed_check_is_a_fault() {
        Judge::new(true).agrees(Err(Error::corrupt(Offset::ZERO, "a mark")), &2);
    }
}
