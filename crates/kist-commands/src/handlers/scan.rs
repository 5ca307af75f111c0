//! Scans. A cursor is a `u64` that stands for no state, so it works in any later session.

use std::borrow::Cow;

use kistdb::{Result, ScanCursor, Source};

use super::keys;
use crate::call::Call;
use crate::limits::Budget;
use crate::number::format_double;
use crate::parse::{self, Options, Words, is};
use crate::stop::{Outcome, SYNTAX, refused};
use crate::{Reply, glob_matches};

/// A large `COUNT` is read in parts of this many, so that the budget is checked as they come.
const PART_ENTRIES: u64 = 32;

/// A cursor as C's `strtoul` reads one: it may be empty or signed.
fn cursor(word: &[u8]) -> Outcome<ScanCursor> {
    let number = |digits| str::from_utf8(digits).ok()?.parse::<u64>().ok();
    let number = match word {
        [] => Some(0),
        [b'-', b'0'..=b'9', ..] => number(&word[1..]).map(u64::wrapping_neg),
        _ => number(word),
    };
    number.map(ScanCursor::from).ok_or(refused("ERR invalid cursor"))
}

struct Step<'a> {
    budget: &'a Budget<'a>,
    count: u64,
    pattern: Option<&'a [u8]>,
    type_name: Option<&'a [u8]>,
}

impl<'a> Step<'a> {
    fn parse(budget: &'a Budget<'a>, words: Words<'a>, takes_type: bool) -> Outcome<Self> {
        let mut step = Self { budget, count: 10, pattern: None, type_name: None };
        let mut options = Options(words);
        while options.remain() {
            if let Some(word) = options.value("count") {
                let count @ 1.. = parse::integer(word)? else { return Err(SYNTAX) };
                step.count = count as u64;
            } else if let Some(pattern) = options.value("match") {
                step.pattern = Some(pattern);
            } else {
                step.type_name = Some(options.value("type").filter(|_| takes_type).ok_or(SYNTAX)?);
            }
        }
        Ok(step)
    }

    /// The options of a scan of one collection. Those for an absent one are not looked at.
    fn within<S>(call: &Call<'a, S>, is_absent: bool) -> Outcome<Self> {
        Self::parse(call.budget, if is_absent { &[] } else { &call.words[3..] }, false)
    }

    /// Reads about `count` entries, and answers with those whose names match and pass `keep`.
    /// `show` gives the words of an entry, its name first.
    fn run<'w, T, const WORDS: usize>(
        &self,
        mut cursor: ScanCursor,
        read: impl Fn(ScanCursor, usize) -> Result<(Vec<T>, ScanCursor)>,
        show: impl Fn(T) -> [Cow<'w, [u8]>; WORDS],
        keep: impl Fn(&[u8]) -> Outcome<bool>,
    ) -> Outcome {
        let (mut items, mut remaining) = (Vec::new(), self.count);
        while remaining > 0 {
            let part = remaining.min(PART_ENTRIES);
            let (entries, next) = read(cursor, part as usize)?;
            for words in entries.into_iter().map(&show) {
                let name = &words[0];
                if self.pattern.is_none_or(|pattern| glob_matches(pattern, name)) && keep(name)? {
                    for word in words {
                        items.push(Reply::Bulk(self.budget.keep(word)?));
                    }
                }
            }
            cursor = next;
            remaining = if next == ScanCursor::START { 0 } else { remaining - part };
        }
        Ok(Reply::Array(vec![Reply::bulk(u64::from(cursor).to_string()), Reply::Array(items)]))
    }
}

pub(crate) fn scan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, step) = (cursor(call.words[1])?, Step::parse(call.budget, &call.words[2..], true)?);
    let names = call.names();
    let has_type = |key: &[u8]| match step.type_name {
        Some(wanted) => Ok(is(wanted, &keys::type_name(&names, key)?)),
        None => Ok(true),
    };
    step.run(from, |at, count| names.scan(at, count), |key| [key], has_type)
}

pub(crate) fn sscan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, set) = (cursor(call.words[2])?, call.set(call.key())?);
    let step = Step::within(call, set.is_empty()?)?;
    step.run(from, |at, count| set.scan(at, count), |member| [member], |_| Ok(true))
}

pub(crate) fn hscan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, hash) = (cursor(call.words[2])?, call.hash(call.key())?);
    let step = Step::within(call, hash.is_empty()?)?;
    step.run(from, |at, count| hash.scan(at, count), <[_; 2]>::from, |_| Ok(true))
}

pub(crate) fn zscan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, set) = (cursor(call.words[2])?, call.sorted_set(call.key())?);
    let step = Step::within(call, set.is_empty()?)?;
    let show = |(member, score)| [member, format_double(score).into_bytes().into()];
    step.run(from, |at, count| set.scan(at, count), show, |_| Ok(true))
}
