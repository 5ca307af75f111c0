//! The sums that strings and the fields of hashes share.

use crate::number::Extended;
use crate::stop::{Outcome, refused};

pub(super) fn add_integers(number: i64, amount: i64) -> Outcome<i64> {
    number.checked_add(amount).ok_or(refused("ERR increment or decrement would overflow"))
}

/// The sum, as it is stored and answered.
pub(super) fn add_decimals(number: Extended, amount: Extended) -> Outcome<String> {
    let sum = number.checked_add(amount).map(|sum| sum.to_string());
    sum.ok_or(refused("ERR increment would produce NaN or Infinity"))
}
