//! Reading and editing a stream, for the target that opens a whole database.

use std::time::Duration;

use kistdb::{Result, StreamHandle, StreamId, Transaction};

type Open<'a> = StreamHandle<[u8], &'a Transaction>;

/// Walks the entries and the groups, and looks up all that it finds.
pub(super) fn read(stream: &StreamHandle<[u8]>) -> Result<()> {
    stream.counters()?;
    stream.iter()?.rev().try_for_each(|entry| stream.get(entry?.0).map(drop))?;
    for name in stream.group_names()? {
        let group = stream.group(name)?;
        group.count_undelivered()?;
        group.pending(.., usize::MAX)?;
        group.last_pending()?;
        for consumer in group.consumers()? {
            group.pending_of(consumer.name, .., usize::MAX)?;
        }
    }
    Ok(())
}

pub(super) fn add(stream: &Open<'_>, value: &[u8], number: u8) -> Result<()> {
    stream.append(value)?;
    if number % 4 == 1 {
        let group = [b'g', number / 16];
        stream.create_group(group, StreamId::MIN)?;
        stream.group(group)?.claim([number / 4 % 2], 2)?;
    }
    Ok(())
}

pub(super) fn take(stream: &Open<'_>, number: u8) -> Result<()> {
    let name = stream.group_names()?.pop().unwrap_or_default();
    match number % 6 {
        0 => stream.trim_to_len((number / 6).into()).map(drop),
        1 => stream.last()?.map(|(id, _)| stream.remove(id)).transpose().map(drop),
        2 => stream.remove_group(name).map(drop),
        3 => stream.group(name)?.remove_consumer([number / 6 % 2]).map(drop),
        4 => stream.group(name)?.reclaim("late", Duration::from_secs(number.into()), 3).map(drop),
        _ => {
            let group = stream.group(name)?;
            group.pending(.., 2)?.iter().try_for_each(|entry| group.acknowledge(entry.id).map(drop))
        }
    }
}
