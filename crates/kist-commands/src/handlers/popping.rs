//! What the pops of lists and of sorted sets share: several keys, and waiting.

use std::time::Duration;

use kistdb::Kind;

use crate::call::{Waiting, WriteCall};
use crate::number::Extended;
use crate::parse::{self, Options, Words};
use crate::stop::{Outcome, SYNTAX, Stop, if_right_type, refused};
use crate::{Blocked, Reply};

/// The head or the tail of a list; the lowest or the highest scores of a sorted set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Front,
    Back,
}

impl End {
    /// The positions of the `count` elements at this end of `len`.
    pub(super) fn positions(self, count: u64, len: u64) -> std::ops::Range<u64> {
        match self {
            Self::Front => 0..count.min(len),
            Self::Back => len.saturating_sub(count)..len,
        }
    }
}

/// The arguments of `LMPOP` and `ZMPOP`.
pub(super) struct MultiPop<'a> {
    pub(super) keys: Words<'a>,
    pub(super) end: End,
    pub(super) count: u64,
}

impl<'a> MultiPop<'a> {
    /// `words` start with the number of keys.
    pub(super) fn parse(words: Words<'a>, ends: &[(&str, End)]) -> Outcome<Self> {
        let keys = usize::try_from(parse::key_count(words[0])?).ok();
        let Some((keys, [end, rest @ ..])) = keys.and_then(|n| words[1..].split_at_checked(n))
        else {
            return Err(SYNTAX);
        };
        let end = parse::choice(end, ends).ok_or(SYNTAX)?;
        let mut options = Options(rest);
        let count = options
            .value("count")
            .map_or(Ok(1), |word| parse::at_least(word, 1, "ERR count should be greater than 0"))?;
        options.finish().map(|()| Self { keys, end, count })
    }
}

/// What `take` makes of the first of `keys` in which it finds something.
pub(super) fn from_first<H>(
    call: &WriteCall<'_>,
    keys: Words<'_>,
    open: impl Fn(&[u8]) -> kistdb::Result<H>,
    mut take: impl FnMut(&[u8], H) -> Outcome<Option<Reply>>,
) -> Outcome<Option<Reply>> {
    for key in keys {
        let collection = match call.waiting {
            Waiting::Already => if_right_type(open(key))?,
            Waiting::Never | Waiting::MayStart => Some(open(key)?),
        };
        if let Some(collection) = collection
            && let Some(reply) = take(key, collection)?
        {
            return Ok(Some(reply));
        }
    }
    Ok(None)
}

/// How long a command may wait, and for what kind of collection.
#[derive(Clone, Copy)]
pub(super) struct Wait {
    kind: Kind,
    timeout: Option<Duration>,
}

impl Wait {
    pub(super) fn parse(seconds: &[u8], kind: Kind) -> Outcome<Self> {
        let seconds = Extended::parse(seconds);
        let seconds = seconds.ok_or(refused("ERR timeout is not a float or out of range"))?;
        // Redis also calls a timeout negative if it overflows.
        let millis = seconds.to_millis().and_then(|millis| u64::try_from(millis).ok());
        let millis = millis.ok_or(refused("ERR timeout is negative"))?;
        Ok(Self { kind, timeout: (millis > 0).then(|| Duration::from_millis(millis)) })
    }

    /// Blocks on `keys`, or answers `at_once` where waiting is not allowed.
    pub(super) fn on(self, call: &WriteCall<'_>, keys: Words<'_>, at_once: Reply) -> Outcome {
        if call.waiting == Waiting::Never {
            return Ok(at_once);
        }
        let (Self { kind, timeout }, keys) = (self, keys.iter().map(|key| key.to_vec()).collect());
        let (timeout_reply, group, resume_words) = (Reply::NullArray, None, None);
        let blocked = Blocked { keys, kind, timeout, timeout_reply, group, resume_words };
        Err(Stop::Blocked(Box::new(blocked)))
    }
}

/// Runs a command of the form `BLPOP key [key ...] timeout`.
pub(super) fn pop_or_wait(
    call: &WriteCall<'_>,
    kind: Kind,
    pop: impl FnOnce(Words<'_>) -> Outcome<Option<Reply>>,
) -> Outcome {
    let last = call.words.len() - 1;
    let (keys, wait) = (&call.words[1..last], Wait::parse(call.words[last], kind)?);
    pop(keys)?.map_or_else(|| wait.on(call, keys, Reply::NullArray), Ok)
}

/// Runs a command of the form `BLMPOP timeout numkeys key [key ...] end [COUNT count]`.
pub(super) fn multi_pop_or_wait(
    call: &WriteCall<'_>,
    kind: Kind,
    ends: &[(&str, End)],
    pop: fn(&WriteCall<'_>, &MultiPop<'_>) -> Outcome<Option<Reply>>,
) -> Outcome {
    let arguments = MultiPop::parse(&call.words[2..], ends)?;
    let wait = Wait::parse(call.words[1], kind)?;
    pop(call, &arguments)?.map_or_else(|| wait.on(call, arguments.keys, Reply::NullArray), Ok)
}
