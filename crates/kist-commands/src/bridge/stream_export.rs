//! From a stream to the parts that a dump has of it.

use std::fmt;

use kist_rdb::UnixMillis;
use kist_rdb::stream::{Id, Part, Totals, is_portable};
use kistdb::stream::{Counters, Pending, Position};
use kistdb::{Description, KeyspaceId, Source, Stream, StreamHandle, StreamId};

use super::{Entry, Loss, is_redis_stream, to_unix};
use crate::handlers::streams::pending::walk;

/// A stream of fields and values that is about to be written to a dump, or sent to Redis.
pub struct StreamExport<'a, S> {
    pub(super) name: &'a [u8],
    pub(super) deadline: Option<UnixMillis>,
    stream: StreamHandle<Entry, S>,
}

impl<'a, S: Source> StreamExport<'a, S> {
    /// `None` unless `description` is that of a stream of fields and values.
    pub(super) fn open(
        source: &S,
        keyspace: KeyspaceId,
        name: &'a [u8],
        description: &Description,
    ) -> kistdb::Result<Option<Self>> {
        if !is_redis_stream(description) {
            return Ok(None);
        }
        let stream = source.open(Stream::from_bytes(name).in_keyspace(keyspace))?;
        Ok(Some(Self { name, deadline: description.deadline.map(to_unix), stream }))
    }

    /// Gives `visit` the parts of the entries, which come first in a dump.
    pub fn for_each_entry_part<E: From<kistdb::Error>>(
        &self,
        mut visit: impl FnMut(Part<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.stream.iter()?.try_for_each(|entry| {
            let (id, fields) = entry?;
            visit(Part::Entry(from_id(id)))?;
            fields.iter().try_for_each(|(name, value)| visit(Part::Field { name, value }))
        })
    }

    /// The counters, which follow the entries.
    pub fn totals(&self) -> kistdb::Result<Totals> {
        let Counters { last_id, entries_added, max_removed_id } = self.stream.counters()?;
        Ok(Totals {
            last_id: from_id(last_id),
            entries_added,
            max_deleted_id: from_id(max_removed_id),
        })
    }

    /// Gives `visit` the parts of the groups, which come last. It keeps the names of the groups in
    /// memory, and the consumers of one group.
    pub fn for_each_group_part<E: From<kistdb::Error>>(
        &self,
        mut visit: impl FnMut(Part<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        for name in self.stream.group_names()? {
            let group = self.stream.group(&name)?;
            let Position { last_delivered, entries_read } = group.position()?;
            let last_delivered = from_id(last_delivered);
            visit(Part::Group { name: &name, last_delivered, entries_read })?;
            for pending in walk(&group, None, StreamId::MIN..=StreamId::MAX) {
                let Pending { id, delivered_at, deliveries, .. } = pending?;
                let (id, delivered_at) = (from_id(id), to_unix(delivered_at));
                visit(Part::Pending { id, delivered_at, deliveries })?;
            }
            for consumer in group.consumers()? {
                let (name, seen_at) = (&consumer.name, to_unix(consumer.seen_at));
                visit(Part::Consumer {
                    name,
                    seen_at,
                    active_at: consumer.active_at.map(to_unix),
                })?;
                for pending in walk(&group, Some(name), StreamId::MIN..=StreamId::MAX) {
                    visit(Part::Held(from_id(pending?.id)))?;
                }
            }
        }
        Ok(())
    }

    /// Whether every name and value [is portable](is_portable). It reads all the entries.
    pub fn is_portable(&self) -> kistdb::Result<bool> {
        for entry in self.stream.iter()? {
            if !entry?.1.iter().all(|(name, value)| is_portable(name) && is_portable(value)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn for_each_part<E: From<kistdb::Error>>(
        &self,
        mut visit: impl FnMut(Part<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.for_each_entry_part(&mut visit)?;
        visit(Part::Totals(self.totals()?))?;
        self.for_each_group_part(visit)
    }

    /// What the stream has that some target lacks. Whatever a server would derive rightly from the
    /// rest does not count.
    pub(super) fn at_risk(&self) -> kistdb::Result<Vec<Loss>> {
        let (counters, groups) = (self.stream.counters()?, self.stream.group_names()?);
        let mut at_risk = Vec::new();
        if counters.entries_added != self.stream.len()?
            || counters.max_removed_id != StreamId::MIN
            || !groups.is_empty()
        {
            at_risk.push(Loss::StreamCounters);
        }
        for name in groups {
            let consumers = self.stream.group(name)?.consumers()?;
            if consumers.iter().any(|consumer| consumer.active_at != Some(consumer.seen_at)) {
                at_risk.push(Loss::ActiveTimes);
                break;
            }
        }
        Ok(at_risk)
    }
}

impl<S> fmt::Debug for StreamExport<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StreamExport").field(&self.stream).finish()
    }
}

fn from_id(StreamId { millis, sequence }: StreamId) -> Id {
    Id { millis, sequence }
}
