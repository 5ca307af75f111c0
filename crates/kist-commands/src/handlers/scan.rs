//! Scans. A cursor is a `u64` that stands for no state, so it works in any later session.

use std::borrow::Cow;

use kistdb::{ScanCursor, Source};

use super::{gather, keys};
use crate::call::Call;
use crate::limits::MAX_SCAN_COUNT;
use crate::number::format_double;
use crate::parse::{self, Options, Words, is};
use crate::stop::{Outcome, SYNTAX, refused};
use crate::{Reply, glob_matches};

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
    count: usize,
    pattern: Option<&'a [u8]>,
    type_name: Option<&'a [u8]>,
}

impl<'a> Step<'a> {
    fn parse(words: Words<'a>, takes_type: bool) -> Outcome<Self> {
        let mut step = Self { count: 10, pattern: None, type_name: None };
        let mut options = Options(words);
        while options.remain() {
            if let Some(word) = options.value("count") {
                let count @ 1.. = parse::integer(word)? else { return Err(SYNTAX) };
                step.count = count.min(MAX_SCAN_COUNT) as usize;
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
        Self::parse(if is_absent { &[] } else { &call.words[3..] }, false)
    }

    fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob_matches(pattern, name))
    }
}

fn answer<'a>(next: ScanCursor, items: impl IntoIterator<Item = Cow<'a, [u8]>>) -> Outcome {
    let items = gather::bulks(items.into_iter().map(Ok))?;
    Ok(Reply::Array(vec![Reply::bulk(u64::from(next).to_string()), Reply::Array(items)]))
}

pub(crate) fn scan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, step) = (cursor(call.words[1])?, Step::parse(&call.words[2..], true)?);
    let names = call.names();
    let (found, next) = names.scan(from, step.count)?;
    let mut kept = Vec::new();
    for key in found.into_iter().filter(|key| step.matches(key)) {
        match step.type_name {
            Some(wanted) if !is(wanted, &keys::type_name(&names, &key)?) => {}
            _ => kept.push(key),
        }
    }
    answer(next, kept)
}

pub(crate) fn sscan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, set) = (cursor(call.words[2])?, call.set(call.key())?);
    let step = Step::within(call, set.is_empty()?)?;
    let (members, next) = set.scan(from, step.count)?;
    answer(next, members.into_iter().filter(|member| step.matches(member)))
}

pub(crate) fn hscan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, hash) = (cursor(call.words[2])?, call.hash(call.key())?);
    let step = Step::within(call, hash.is_empty()?)?;
    let (entries, next) = hash.scan(from, step.count)?;
    let kept = entries.into_iter().filter(|(field, _)| step.matches(field));
    answer(next, kept.flat_map(<[_; 2]>::from))
}

pub(crate) fn zscan<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (from, set) = (cursor(call.words[2])?, call.sorted_set(call.key())?);
    let step = Step::within(call, set.is_empty()?)?;
    let (entries, next) = set.scan(from, step.count)?;
    let kept = entries.into_iter().filter(|(member, _)| step.matches(member));
    answer(
        next,
        kept.flat_map(|(member, score)| [member, format_double(score).into_bytes().into()]),
    )
}
