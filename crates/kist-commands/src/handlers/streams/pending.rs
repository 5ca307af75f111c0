//! Listing and acknowledging the entries that are pending in a group.

use std::ops::RangeInclusive;
use std::time::Duration;
use std::{iter, mem};

use kistdb::stream::Pending;
use kistdb::{Result, Source, StreamId};

use super::{Group, find_group, ids, open_group};
use crate::Reply;
use crate::call::{Call, WriteCall};
use crate::limits::Budget;
use crate::parse::{self, Options};
use crate::stop::{Outcome, SYNTAX};

/// Pending entries are read in parts that double up to this size. So a short walk reads little, and
/// the budget is checked as a long one goes on.
const MAX_PART_ENTRIES: usize = 256;

/// The pending entries at `ids`, of one consumer or of all.
pub(crate) fn walk<S: Source>(
    group: &Group<S>,
    consumer: Option<&[u8]>,
    ids: RangeInclusive<StreamId>,
) -> impl Iterator<Item = Result<Pending>> {
    let (mut rest, mut part, mut size) = (Some(ids), Vec::new().into_iter(), 4);
    iter::from_fn(move || {
        if part.len() == 0 {
            let (ids, count) = (rest.take()?, size);
            let last = *ids.end();
            let read = match consumer {
                Some(consumer) => group.pending_of(consumer, ids, count),
                None => group.pending(ids, count),
            };
            let read = match read {
                Ok(read) => read,
                Err(error) => return Some(Err(error)),
            };
            rest = read.get(count - 1).and_then(|pending| pending.id.next()).map(|id| id..=last);
            (part, size) = (read.into_iter(), MAX_PART_ENTRIES.min(2 * count));
        }
        part.next().map(Ok)
    })
}

/// A pending entry as replies have it: its id, its consumer if that is given, a time in
/// milliseconds, and its deliveries.
pub(super) fn row(
    budget: &Budget<'_>,
    pending: &Pending,
    consumer: Option<Vec<u8>>,
    millis: i64,
) -> Outcome {
    budget.spend_slots(3)?;
    let mut row = vec![ids::kept(budget, pending.id)?];
    row.extend(consumer.map(|name| budget.keep(name).map(Reply::Bulk)).transpose()?);
    row.extend([Reply::Integer(millis), Reply::count(pending.deliveries)]);
    Ok(Reply::Array(row))
}

/// A least idle time. A negative one is none.
pub(super) fn min_idle(millis: i64) -> Duration {
    Duration::from_millis(millis.try_into().unwrap_or(0))
}

pub(crate) fn xack(call: &WriteCall<'_>) -> Outcome {
    let Some(group) = find_group(&call.stream(call.key())?, call.words[2])? else {
        return Ok(Reply::Integer(0));
    };
    Ok(Reply::count(group.acknowledge_many(&ids::all_exact(&call.words[3..])?)?))
}

pub(crate) fn xpending<S: Source>(call: &Call<'_, S>) -> Outcome {
    match call.words.len() {
        3 => summary(call.budget, &open_group(call)?.1),
        6..=9 => listing(call),
        _ => Err(SYNTAX),
    }
}

fn summary<S: Source>(budget: &Budget<'_>, group: &Group<S>) -> Outcome {
    let Some((first, last)) = group.pending(.., 1)?.pop().zip(group.last_pending()?) else {
        let nothing = vec![Reply::Integer(0), Reply::Null, Reply::Null, Reply::NullArray];
        return Ok(Reply::Array(nothing));
    };
    let busy = group.consumers()?.into_iter().filter(|consumer| consumer.pending > 0);
    let consumers = busy.map(|consumer| {
        budget.spend_slots(1)?;
        let (name, count) =
            (budget.keep(consumer.name)?, budget.keep(consumer.pending.to_string())?);
        Ok(Reply::Array(vec![Reply::Bulk(name), Reply::Bulk(count)]))
    });
    Ok(Reply::Array(vec![
        Reply::count(group.count_pending()?),
        ids::reply(first.id),
        ids::reply(last.id),
        Reply::Array(consumers.collect::<Outcome<_>>()?),
    ]))
}

fn listing<S: Source>(call: &Call<'_, S>) -> Outcome {
    let mut options = Options(&call.words[3..]);
    let min_idle = min_idle(options.value("idle").map_or(Ok(0), parse::integer)?);
    // Redis ignores whatever follows the consumer.
    let [start, end, count, rest @ ..] = options.0 else { return Err(SYNTAX) };
    let (count, ids) = (parse::count_or_zero(count)?, ids::range(start, end)?);
    let (_, group) = open_group(call)?;
    let idle = walk(&group, rest.first().copied(), ids)
        .filter(|pending| pending.as_ref().map_or(true, |pending| pending.idle >= min_idle));
    let rows = idle.take(count).map(|pending| {
        let mut pending = pending?;
        let consumer = mem::take(&mut pending.consumer);
        row(call.budget, &pending, Some(consumer), pending.idle.as_millis() as i64)
    });
    rows.collect::<Outcome<_>>().map(Reply::Array)
}
