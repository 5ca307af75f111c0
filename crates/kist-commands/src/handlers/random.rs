//! Random picks from sets, hashes and sorted sets.

use std::borrow::Cow;
use std::collections::HashSet;

use kistdb::{Result, SetHandle, Source};

use crate::Reply;
use crate::call::{Call, WriteCall};
use crate::limits::{Budget, MAX_REPEATED_PICKS};
use crate::parse::{self, is};
use crate::stop::{Outcome, SYNTAX, err, refused};

/// A member or a field, with its score or value if it has one.
type Pick = (Vec<u8>, Reply);

/// Picks `count` of `len` entries: distinct ones, or with repeats if `count` is negative. It takes
/// time in proportion to `count`, by using `one` for a few and `all` for many.
fn pick<I: Iterator<Item = Result<Pick>>>(
    count: i64,
    len: u64,
    all: impl FnOnce() -> Result<I>,
    mut one: impl FnMut() -> Result<Option<Pick>>,
) -> Outcome<Vec<Pick>> {
    if len == 0 {
        return Ok(Vec::new());
    }
    let repeats = count < 0;
    let wanted = if repeats { count.unsigned_abs() } else { len.min(count as u64) };
    if repeats && wanted > MAX_REPEATED_PICKS {
        return Err(err!("value is out of range, the lowest count is -{MAX_REPEATED_PICKS}"));
    }
    Budget::expect(wanted)?;
    let mut picks = Picks::default();
    if wanted.saturating_mul(3) < len {
        let mut seen = HashSet::new();
        while picks.len() < wanted
            && let Some(entry) = one()?
        {
            if repeats || seen.insert(entry.0.clone()) {
                picks.push(entry)?;
            }
        }
    } else if repeats {
        let mut entries = Picks::default();
        all()?.try_for_each(|entry| entries.push(entry?))?;
        while picks.len() < wanted
            && let Some(entry) = fastrand::choice(&entries.entries)
        {
            picks.push(entry.clone())?;
        }
    } else {
        // Selection sampling: each is taken with the chance that the remaining need gives it.
        for (entry, remaining) in all()?.zip((1..=len).rev()) {
            let entry = entry?;
            if fastrand::u64(..remaining) < wanted - picks.len() {
                picks.push(entry)?;
            }
        }
    }
    Ok(picks.entries)
}

#[derive(Default)]
struct Picks {
    entries: Vec<Pick>,
    budget: Budget,
}

impl Picks {
    fn len(&self) -> u64 {
        self.entries.len() as u64
    }

    fn push(&mut self, entry: Pick) -> Outcome<()> {
        let value_bytes = if let Reply::Bulk(value) = &entry.1 { value.len() } else { 0 };
        self.budget.spend(entry.0.len() + value_bytes)?;
        self.entries.push(entry);
        Ok(())
    }
}

fn names(picks: Vec<Pick>) -> Vec<Reply> {
    picks.into_iter().map(|(name, _)| Reply::Bulk(name)).collect()
}

fn signed_count(word: &[u8]) -> Outcome<i64> {
    parse::integer_in(word, -i64::MAX..=i64::MAX)
}

fn pick_members<S: Source>(set: &SetHandle<[u8], S>, count: i64) -> Outcome<Vec<Pick>> {
    let entry = |member: Cow<'_, [u8]>| (member.into_owned(), Reply::Null);
    let all = || Ok(set.iter()?.map(|member| member.map(entry)));
    pick(count, set.len()?, all, || Ok(set.random()?.map(entry)))
}

pub(crate) fn srandmember<S: Source>(call: &Call<'_, S>) -> Outcome {
    match call.words {
        [_, key] => Ok(Reply::bulk_or_null(call.set(key)?.random()?)),
        [_, key, count] => {
            let count = signed_count(count)?;
            Ok(Reply::Array(names(pick_members(&call.set(key)?, count)?)))
        }
        _ => Err(SYNTAX),
    }
}

pub(crate) fn spop(call: &WriteCall<'_>) -> Outcome {
    let count = match call.words {
        [_, key] => return Ok(Reply::bulk_or_null(call.set(key)?.pop()?)),
        [_, _, count] => parse::pop_count(count)?,
        _ => return Err(SYNTAX),
    };
    let set = call.set(call.key())?;
    let picks = pick_members(&set, count as i64)?;
    if count >= set.len()? {
        set.clear()?;
    } else {
        picks.iter().try_for_each(|(member, _)| set.remove(member).map(drop))?;
    }
    Ok(Reply::Set(names(picks)))
}

/// Runs `command key count [with]`.
fn pick_pairs<S>(
    call: &Call<'_, S>,
    with: &str,
    pick: impl FnOnce(i64) -> Outcome<Vec<Pick>>,
) -> Outcome {
    let count = signed_count(call.words[2])?;
    match &call.words[3..] {
        [] => Ok(Reply::Array(names(pick(count)?))),
        [word] if is(word, with) => {
            if count.abs() > i64::MAX / 2 {
                return Err(refused("ERR value is out of range"));
            }
            let pairs = pick(count)?.into_iter().map(|(name, value)| (Reply::Bulk(name), value));
            Ok(Reply::Pairs(pairs.collect()))
        }
        _ => Err(SYNTAX),
    }
}

pub(crate) fn hrandfield<S: Source>(call: &Call<'_, S>) -> Outcome {
    if let [_, key] = call.words {
        return Ok(Reply::bulk_or_null(call.hash(key)?.random()?.map(|(field, _)| field)));
    }
    pick_pairs(call, "withvalues", |count| {
        let hash = call.hash(call.key())?;
        let entry =
            |(field, value): (Cow<'_, [u8]>, Cow<'_, [u8]>)| (field.into(), Reply::bulk(value));
        let all = || Ok(hash.iter()?.map(|pair| pair.map(entry)));
        pick(count, hash.len()?, all, || Ok(hash.random()?.map(entry)))
    })
}

pub(crate) fn zrandmember<S: Source>(call: &Call<'_, S>) -> Outcome {
    if let [_, key] = call.words {
        return Ok(Reply::bulk_or_null(call.sorted_set(key)?.random()?.map(|(member, _)| member)));
    }
    pick_pairs(call, "withscores", |count| {
        let set = call.sorted_set(call.key())?;
        let entry = |(member, score): (Cow<'_, [u8]>, f64)| (member.into(), Reply::Double(score));
        let all = || Ok(set.iter()?.map(|pair| pair.map(entry)));
        pick(count, set.len()?, all, || Ok(set.random()?.map(entry)))
    })
}
