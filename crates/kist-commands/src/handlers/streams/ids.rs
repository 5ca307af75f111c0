//! The ids of entries, in arguments and in replies.

use std::ops::RangeInclusive;

use kistdb::StreamId;

use crate::Reply;
use crate::limits::Budget;
use crate::number::parse_integer;
use crate::stop::{Outcome, Stop, refused};

const INVALID: Stop = refused("ERR Invalid stream ID specified as stream command argument");

/// Redis refuses a longer id, even one that is padded with zeros.
const MAX_ID_BYTES: usize = 127;

pub(super) fn reply(id: StreamId) -> Reply {
    Reply::bulk(id.to_string())
}

/// Like [`reply`], for one of many.
pub(super) fn kept(budget: &Budget<'_>, id: StreamId) -> Outcome {
    budget.keep(id.to_string()).map(Reply::Bulk)
}

/// One half of an id. Redis refuses a plain negative number, and leaves all else to C's `strtoull`,
/// which allows spaces, a sign and zeros before the digits.
fn number(word: &[u8]) -> Option<u64> {
    if let Some(number) = parse_integer(word) {
        return number.try_into().ok();
    }
    let digits = |digits| str::from_utf8(digits).ok()?.parse::<u64>().ok();
    match word.trim_ascii_start() {
        signed @ [b'-', b'0'..=b'9', ..] => digits(&signed[1..]).map(u64::wrapping_neg),
        unsigned => digits(unsigned),
    }
}

/// The milliseconds of an id, and the text after its dash.
fn split(word: &[u8]) -> Outcome<(u64, Option<&[u8]>)> {
    let mut halves = word.splitn(2, |&byte| byte == b'-');
    let millis = halves.next().filter(|_| word.len() <= MAX_ID_BYTES).and_then(number);
    Ok((millis.ok_or(INVALID)?, halves.next()))
}

/// An id, which has the sequence number `default` if it gives none.
fn completed(word: &[u8], default: u64) -> Outcome<StreamId> {
    let (millis, sequence) = split(word)?;
    Ok(StreamId::new(millis, sequence.map_or(Some(default), number).ok_or(INVALID)?))
}

/// An id like `5-1`, or `5` for `5-0`.
pub(super) fn exact(word: &[u8]) -> Outcome<StreamId> {
    completed(word, 0)
}

pub(super) fn all_exact(words: &[&[u8]]) -> Outcome<Vec<StreamId>> {
    words.iter().map(|word| exact(word)).collect()
}

/// Like [`completed`], but `-` and `+` are the lowest and the highest id.
pub(super) fn or_extreme(word: &[u8], default: u64) -> Outcome<StreamId> {
    match word {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        _ => completed(word, default),
    }
}

/// The first id of a range. A `(` excludes the id that follows it.
pub(super) fn start(word: &[u8]) -> Outcome<StreamId> {
    let Some(excluded) = word.strip_prefix(b"(") else { return or_extreme(word, 0) };
    exact(excluded)?.next().ok_or(refused("ERR invalid start ID for the interval"))
}

fn end(word: &[u8]) -> Outcome<StreamId> {
    let Some(excluded) = word.strip_prefix(b"(") else { return or_extreme(word, u64::MAX) };
    completed(excluded, u64::MAX)?.previous().ok_or(refused("ERR invalid end ID for the interval"))
}

pub(super) fn range(first: &[u8], last: &[u8]) -> Outcome<RangeInclusive<StreamId>> {
    Ok(start(first)?..=end(last)?)
}

/// All ids above `id`.
pub(super) fn after(id: StreamId) -> RangeInclusive<StreamId> {
    id.next().map_or(StreamId::MAX..=StreamId::MIN, |next| next..=StreamId::MAX)
}

/// The id that `XADD` is asked to give its entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NewId {
    /// `*`
    Automatic,
    /// `5-*`
    InMillisecond(u64),
    Exact(StreamId),
}

impl NewId {
    pub(super) fn parse(word: &[u8]) -> Outcome<Self> {
        if word == b"*" {
            return Ok(Self::Automatic);
        }
        match split(word)? {
            (millis, Some(b"*")) => Ok(Self::InMillisecond(millis)),
            _ => exact(word).map(Self::Exact),
        }
    }

    /// The id for a stream whose last id is `last`.
    pub(super) fn following(self, last: StreamId, now_millis: u64) -> Outcome<StreamId> {
        let next = last.next().ok_or(refused(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        ))?;
        match self {
            Self::Automatic => Ok(next.max(StreamId::new(now_millis, 0))),
            Self::InMillisecond(millis) if millis >= next.millis => {
                Ok(next.max(StreamId::new(millis, 0)))
            }
            Self::Exact(id) if id >= next => Ok(id),
            _ => Err(refused(
                "ERR The ID specified in XADD is equal or smaller than the target stream top item",
            )),
        }
    }
}
