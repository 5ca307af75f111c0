//! The made-up values with which a probe gets past a tuple's earlier elements and a map's key.

use std::cell::{Cell, RefCell};

/// Strings that the common types which are stored as text accept: numbers, times, dates and URLs.
pub(super) const TEXTS: [&str; 6] =
    ["1", "2001-01-01T01:01:01Z", "2001-01-01T01:01:01", "2001-01-01", "01:01:01", "a://a.a/"];

/// Byte strings of the lengths of the common ids and hashes.
pub(super) const BYTES: [&[u8]; 4] = [&[1; 16], &[1; 32], &[1; 20], &[1; 12]];

/// Which sample or variant a probe takes at each point where it has a choice. When the type rejects
/// one, the probe runs again with the next combination, as an odometer counts.
#[derive(Default)]
pub(super) struct Choices {
    made: RefCell<Vec<Choice>>,
    /// How many of them the present run has used.
    used: Cell<usize>,
}

struct Choice {
    taken: usize,
    count: usize,
}

impl Choices {
    /// Picks one of `count` alternatives, or 0 if there are none.
    pub(super) fn pick(&self, count: usize) -> usize {
        let (mut made, at) = (self.made.borrow_mut(), self.used.replace(self.used.get() + 1));
        if at == made.len() {
            made.push(Choice { taken: 0, count });
        }
        made[at].taken.min(count.saturating_sub(1))
    }

    /// Prepares the next run. Returns `false` if every combination has been tried.
    pub(super) fn advance(&mut self) -> bool {
        let made = self.made.get_mut();
        made.truncate(self.used.take());
        while let Some(Choice { taken, count }) = made.pop() {
            if taken + 1 < count {
                made.push(Choice { taken: taken + 1, count });
                return true;
            }
        }
        false
    }
}
