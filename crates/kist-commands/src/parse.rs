//! Arguments that many commands share, with Redis's error texts.

use std::ops::{Range, RangeInclusive};

use kistdb::KeyspaceId;

use crate::KEYSPACES;
use crate::number::{parse_double, parse_integer};
use crate::stop::{Outcome, SYNTAX, Stop, err, refused};

pub(crate) type Words<'a> = &'a [&'a [u8]];

/// Whether `word` is `keyword`, in any case.
#[inline]
pub(crate) fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

/// What `choices` pair with the keyword `word`.
pub(crate) fn choice<T: Copy>(word: &[u8], choices: &[(&str, T)]) -> Option<T> {
    choices.iter().find(|(keyword, _)| is(word, keyword)).map(|&(_, meaning)| meaning)
}

#[inline]
pub(crate) fn integer(word: &[u8]) -> Outcome<i64> {
    parse_integer(word).ok_or(refused("ERR value is not an integer or out of range"))
}

pub(crate) fn integer_in(word: &[u8], range: RangeInclusive<i64>) -> Outcome<i64> {
    let (number, min, max) = (integer(word)?, range.start(), range.end());
    if range.contains(&number) {
        return Ok(number);
    }
    Err(err!("value is out of range, value must between {min} and {max}"))
}

/// An integer from `min` up. Any other word gets the error `complaint`.
pub(crate) fn at_least(word: &[u8], min: u64, complaint: &'static str) -> Outcome<u64> {
    let number = parse_integer(word).and_then(|number| u64::try_from(number).ok());
    number.filter(|&number| number >= min).ok_or(refused(complaint))
}

/// How many elements to pop.
pub(crate) fn pop_count(word: &[u8]) -> Outcome<u64> {
    at_least(word, 0, "ERR value is out of range, must be positive")
}

/// How many keys follow.
pub(crate) fn key_count(word: &[u8]) -> Outcome<u64> {
    at_least(word, 1, "ERR numkeys should be greater than 0")
}

/// A count for which any negative number means 0.
pub(crate) fn count_or_zero(word: &[u8]) -> Outcome<usize> {
    Ok(integer(word)?.max(0).try_into().unwrap_or(usize::MAX))
}

/// A limit for which 0 means none.
pub(crate) fn zero_as_all(limit: u64) -> u64 {
    if limit == 0 { u64::MAX } else { limit }
}

pub(crate) const NOT_A_FLOAT: Stop = refused("ERR value is not a valid float");

pub(crate) fn double(word: &[u8]) -> Outcome<f64> {
    parse_double(word).ok_or(NOT_A_FLOAT)
}

pub(crate) fn keyspace(word: &[u8]) -> Outcome<KeyspaceId> {
    keyspace_numbered(integer_in(word, i32::MIN.into()..=i32::MAX.into())?)
}

pub(crate) fn keyspace_numbered(number: i64) -> Outcome<KeyspaceId> {
    let number = u16::try_from(number).ok().filter(|&number| number < KEYSPACES);
    number.map(KeyspaceId::new).ok_or(refused("ERR DB index is out of range"))
}

/// The position that `index` means among `len` elements, counting from the end if it is negative.
pub(crate) fn position(index: i64, len: u64) -> Option<u64> {
    let position = if index < 0 { len.checked_add_signed(index)? } else { index as u64 };
    (position < len).then_some(position)
}

/// The positions from index `start` to index `stop`, both included, that exist among `len`.
pub(crate) fn positions(start: i64, stop: i64, len: u64) -> Range<u64> {
    let start = if start < 0 { len.saturating_add_signed(start) } else { start as u64 };
    let end = if stop < 0 { len.saturating_add_signed(stop + 1) } else { stop as u64 + 1 };
    start.min(len)..end.max(start).min(len)
}

/// The options that follow a command's fixed arguments.
#[derive(Debug)]
pub(crate) struct Options<'a>(pub(crate) Words<'a>);

impl<'a> Options<'a> {
    pub(crate) fn remain(&self) -> bool {
        !self.0.is_empty()
    }

    /// Takes the next word.
    pub(crate) fn take(&mut self) -> Option<&'a [u8]> {
        self.0.split_off_first().copied()
    }

    /// Takes the next word if it is `keyword`.
    pub(crate) fn flag(&mut self, keyword: &str) -> bool {
        self.values(keyword, 0).is_some()
    }

    /// Takes the next two words if the first is `keyword`.
    pub(crate) fn value(&mut self, keyword: &str) -> Option<&'a [u8]> {
        self.values(keyword, 1).map(|values| values[0])
    }

    /// Takes `keyword` and the `count` words after it, if all are there.
    pub(crate) fn values(&mut self, keyword: &str, count: usize) -> Option<Words<'a>> {
        let (_, after) = self.0.split_first().filter(|(word, _)| is(word, keyword))?;
        let values;
        (values, self.0) = after.split_at_checked(count)?;
        Some(values)
    }

    pub(crate) fn finish(self) -> Outcome<()> {
        if self.remain() { Err(SYNTAX) } else { Ok(()) }
    }
}
