//! Tells a column of version numbers from one of decimals.
//!
//! `4.1` and `4.10` are different versions and the same decimal. A column stays text if it has such
//! a pair, and has no cell that a version cannot be, such as `-2`, `4.05` or `0.1234`.

use super::candidate::{Example, Specimen};
use crate::cells::Number;

/// A column with more different values than this holds measurements. That bounds the memory.
const MAX_VERSIONS: usize = 1024;

#[derive(Debug, Default, Clone)]
pub(super) struct Versions {
    /// The major and minor number of each, in order.
    seen: Vec<(u16, u16)>,
    is_ruled_out: bool,
    /// The first cell that equals an earlier one only as a decimal.
    pub(super) clash: Option<Example>,
}

impl Versions {
    pub(super) fn add(&mut self, number: &Number<'_>, cell: Specimen<'_>) {
        if self.is_ruled_out {
            return;
        }
        let version = number.as_version().filter(|_| !cell.text.contains(','));
        let Some((major, minor)) = version else { return self.rule_out() };
        let place = self.seen.binary_search(&(major, minor));
        let Err(at) = place else { return };
        if minor == 0 {
            return;
        } else if self.seen.len() == MAX_VERSIONS {
            return self.rule_out();
        }
        let mut shortest = minor;
        while shortest % 10 == 0 {
            shortest /= 10;
        }
        let mut equals = [1, 10, 100].into_iter().filter_map(|scale| shortest.checked_mul(scale));
        if equals.any(|minor| self.seen.binary_search(&(major, minor)).is_ok()) {
            self.clash.get_or_insert_with(|| cell.into());
        }
        self.seen.insert(at, (major, minor));
    }

    fn rule_out(&mut self) {
        *self = Self { is_ruled_out: true, ..Self::default() };
    }
}
