//! `XINFO`: describing a stream, its groups and their consumers.

use std::mem;

use kistdb::stream::{Consumer, Position};
use kistdb::{Source, StreamId};

use super::progress::Outline;
use super::{Group, Stream, entry, entry_array, ids, pending, subcommand_group, subcommand_syntax};
use crate::Reply;
use crate::call::{Call, to_millis};
use crate::limits::Budget;
use crate::parse::{self, is};
use crate::stop::{NO_SUCH_KEY, Outcome};

/// How many entries, and how many pending entries of each list, `FULL` shows without a `COUNT`.
const DEFAULT_COUNT: usize = 10;

type Field = (&'static str, Reply);

fn existing_stream<S: Source>(call: &Call<'_, S>) -> Outcome<Stream<S>> {
    let stream = call.stream(call.words[2])?;
    if stream.exists()? { Ok(stream) } else { Err(NO_SUCH_KEY) }
}

/// The map that describes a group or a consumer. What its arrays hold is accounted for already.
fn record(budget: &Budget<'_>, name: Vec<u8>, fields: impl IntoIterator<Item = Field>) -> Outcome {
    let mut all = vec![("name", Reply::Bulk(budget.keep(name)?))];
    for (label, value) in fields {
        budget.spend(label.len())?;
        budget.spend_slots(1)?;
        all.push((label, value));
    }
    Ok(Reply::fields(all))
}

fn progress(outline: &Outline, position: Position) -> [Field; 3] {
    [
        ("last-delivered-id", ids::reply(position.last_delivered)),
        ("entries-read", position.entries_read.map_or(Reply::Null, Reply::count)),
        ("lag", outline.lag(position).map_or(Reply::Null, Reply::Integer)),
    ]
}

pub(crate) fn consumers<S: Source>(call: &Call<'_, S>) -> Outcome {
    let group = subcommand_group(call, &existing_stream(call)?)?;
    let records =
        group.consumers()?.into_iter().map(|Consumer { name, seen_at, pending, .. }| {
            let idle = (call.now_millis() - to_millis(seen_at)).max(0);
            record(
                call.budget,
                name,
                [("pending", Reply::count(pending)), ("idle", Reply::Integer(idle))],
            )
        });
    records.collect::<Outcome<_>>().map(Reply::Array)
}

pub(crate) fn groups<S: Source>(call: &Call<'_, S>) -> Outcome {
    let stream = existing_stream(call)?;
    let outline = Outline::of(&stream)?;
    let records = stream.group_names()?.into_iter().map(|name| {
        let group = stream.group(&name)?;
        let counts = [
            ("consumers", Reply::count(group.consumers()?.len() as u64)),
            ("pending", Reply::count(group.count_pending()?)),
        ];
        record(call.budget, name, counts.into_iter().chain(progress(&outline, group.position()?)))
    });
    records.collect::<Outcome<_>>().map(Reply::Array)
}

pub(crate) fn stream<S: Source>(call: &Call<'_, S>) -> Outcome {
    let (stream, budget) = (existing_stream(call)?, call.budget);
    let full_count = match call.words[3..] {
        [] => None,
        [full] if is(full, "full") => Some(DEFAULT_COUNT),
        [full, count, number] if is(full, "full") && is(count, "count") => {
            let number = u64::try_from(parse::integer(number)?).map(parse::zero_as_all);
            Some(number.map_or(DEFAULT_COUNT, |number| number as usize))
        }
        _ => return Err(subcommand_syntax(call)),
    };
    let outline = Outline::of(&stream)?;
    let mut fields = vec![
        ("length", Reply::count(outline.len)),
        // There is no radix tree here, but clients expect these two.
        ("radix-tree-keys", Reply::Integer(0)),
        ("radix-tree-nodes", Reply::Integer(0)),
        ("last-generated-id", ids::reply(outline.counters.last_id)),
        ("max-deleted-entry-id", ids::reply(outline.counters.max_removed_id)),
        ("entries-added", Reply::count(outline.counters.entries_added)),
        ("recorded-first-entry-id", ids::reply(outline.first_id)),
    ];
    let names = stream.group_names()?;
    if let Some(count) = full_count {
        let groups = names.into_iter().map(|name| {
            let fields = full_group(budget, &outline, &stream.group(&name)?, count)?;
            record(budget, name, fields)
        });
        fields.push(("entries", entry_array(budget, stream.iter()?, count)?));
        fields.push(("groups", Reply::Array(groups.collect::<Outcome<_>>()?)));
    } else {
        fields.push(("groups", Reply::count(names.len() as u64)));
        for (label, end) in [("first-entry", stream.first()?), ("last-entry", stream.last()?)] {
            let end = end.map(|(id, pairs)| entry(budget, id, Some(pairs))).transpose()?;
            fields.push((label, end.unwrap_or(Reply::Null)));
        }
    }
    Ok(Reply::fields(fields))
}

fn full_group<S: Source>(
    budget: &Budget<'_>,
    outline: &Outline,
    group: &Group<S>,
    count: usize,
) -> Outcome<Vec<Field>> {
    let rows = |consumer: Option<&[u8]>| {
        let all = pending::walk(group, consumer, StreamId::MIN..=StreamId::MAX);
        let rows = all.take(count).map(|pending| {
            let mut pending = pending?;
            let owner = consumer.is_none().then(|| mem::take(&mut pending.consumer));
            pending::row(budget, &pending, owner, to_millis(pending.delivered_at))
        });
        rows.collect::<Outcome<_>>().map(Reply::Array)
    };
    let consumers = group.consumers()?.into_iter().map(|consumer| {
        let fields = [
            ("seen-time", Reply::Integer(to_millis(consumer.seen_at))),
            ("pel-count", Reply::count(consumer.pending)),
            ("pending", rows(Some(&consumer.name))?),
        ];
        record(budget, consumer.name, fields)
    });
    let mut fields = Vec::from(progress(outline, group.position()?));
    fields.extend([
        ("pel-count", Reply::count(group.count_pending()?)),
        ("pending", rows(None)?),
        ("consumers", Reply::Array(consumers.collect::<Outcome<_>>()?)),
    ]);
    Ok(fields)
}
