//! A stream with one consumer group: its random edits, and how it is read back.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use kistdb::{Result, Snapshot, Stream, StreamId, Transaction};

use crate::model::{Bytes, Name, open};

const GROUP: &str = "group";
const CONSUMERS: [&str; 2] = ["one", "other"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Queue {
    entries: BTreeMap<StreamId, Bytes>,
    last_id: StreamId,
    entries_added: u64,
    last_delivered: StreamId,
    /// The consumer of each pending entry, and its deliveries.
    pending: BTreeMap<StreamId, (Bytes, u64)>,
}

impl Queue {
    /// Appends `value`, and now and then claims the next entries.
    pub(crate) fn add(
        &mut self,
        tx: &Transaction,
        name: Name,
        value: Bytes,
        rng: &mut Rng,
    ) -> Result<()> {
        let stream = open!(tx, Stream<[u8]>, name);
        stream.create_group(GROUP, StreamId::MIN)?;
        self.last_id = stream.append(&value)?;
        self.entries.insert(self.last_id, value);
        self.entries_added += 1;
        if rng.u8(..8) == 0 {
            let (consumer, count) = (CONSUMERS[rng.usize(..2)], rng.usize(1..4));
            stream.group(GROUP)?.claim(consumer, count)?;
            let after = self.last_delivered.next().unwrap_or(StreamId::MAX);
            for (&id, _) in self.entries.range(after..).take(count) {
                self.pending.insert(id, (consumer.into(), 1));
                self.last_delivered = id;
            }
        }
        Ok(())
    }

    /// Trims the stream, takes over all that is pending, or finishes some of that.
    pub(crate) fn take(&mut self, tx: &Transaction, name: Name, rng: &mut Rng) -> Result<()> {
        let stream = open!(tx, Stream<[u8]>, name);
        let group = stream.group(GROUP)?;
        match rng.u8(..3) {
            0 => {
                let len = self.entries.len().saturating_sub(rng.usize(1..12));
                stream.trim_to_len(len as u64)?;
                while self.entries.len() > len {
                    self.entries.pop_first();
                }
            }
            1 => {
                group.reclaim(CONSUMERS[0], Duration::ZERO, usize::MAX)?;
                self.pending.retain(|id, _| self.entries.contains_key(id));
                self.pending
                    .values_mut()
                    .for_each(|lease| *lease = (CONSUMERS[0].into(), lease.1 + 1));
            }
            _ => {
                for (id, _) in self.pending.extract_if(.., |_, _| rng.bool()) {
                    group.acknowledge(id)?;
                    stream.remove(id)?;
                    self.entries.remove(&id);
                }
            }
        }
        Ok(())
    }

    /// Pending entries are read through the index of their consumers.
    pub(crate) fn read(snapshot: &Snapshot, name: Name) -> Result<Self> {
        let stream = open!(snapshot, Stream<[u8]>, name);
        let (group, counters, mut pending) =
            (stream.group(GROUP)?, stream.counters()?, BTreeMap::new());
        for consumer in group.consumers()? {
            let own = group.pending_of(&consumer.name, .., usize::MAX)?.into_iter();
            pending.extend(own.map(|entry| (entry.id, (entry.consumer, entry.deliveries))));
        }
        let entries = stream.iter()?.map(|entry| entry.map(|(id, value)| (id, value.into())));
        Ok(Self {
            entries: entries.collect::<Result<_>>()?,
            last_id: counters.last_id,
            entries_added: counters.entries_added,
            last_delivered: group.position()?.last_delivered,
            pending,
        })
    }
}
