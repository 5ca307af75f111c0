//! A stream as sorted maps, and its operations beside what they mean.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use kistdb::stream::{Consumer, Counters, Delivery, Pending, Position};
use kistdb::{ErrorKind, Result, Stream, StreamHandle, StreamId};

use super::{Args, Verbs, verbs};
use crate::support::{all, at, millis};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Log {
    entries: BTreeMap<StreamId, String>,
    counters: Counters,
    groups: BTreeMap<Vec<u8>, Group>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Group {
    position: Position,
    /// When each was seen, and when it was active.
    consumers: BTreeMap<Vec<u8>, (u64, Option<u64>)>,
    pending: BTreeMap<StreamId, Lease>,
}

/// The consumer, the time of the last delivery, and the number of deliveries.
type Lease = (Vec<u8>, u64, u64);
type Modelled<T> = std::result::Result<T, ErrorKind>;

pub(crate) const STREAM: Verbs = verbs! { Stream Stream<str>, |it, a|
    40: it.append(&a.text)? => {
        let last = it.as_ref().map_or(StreamId::MIN, |log| log.counters.last_id);
        let id = last.next().unwrap().max(StreamId::new(a.now, 0));
        append(it, id, a).map(|()| id)?
    };
    4: it.append_many(&vec![&*a.text; a.batch().len()])? => {
        let append_one = |_| {
            let last = it.as_ref().map_or(StreamId::MIN, |log| log.counters.last_id);
            let id = last.next().unwrap().max(StreamId::new(a.now, 0));
            append(it, id, a).map(|()| id)
        };
        a.batch().into_iter().map(append_one).collect::<Modelled<Vec<_>>>()?
    };
    2: it.remove_many(&a.batch())? => it.as_mut().map_or(0, |log| {
        let highest = &mut log.counters.max_removed_id;
        let removed = a.batch().into_iter().filter(|id| log.entries.remove(id).is_some());
        removed.inspect(|id| *highest = *id.max(highest)).count()
    });
    4: it.group(a.group())?.acknowledge_many(&a.batch())? => {
        let pending = &mut open(it, a)?.1.pending;
        a.batch().iter().filter_map(|id| pending.remove(id)).count()
    };
    4: it.append_at(a.id(), &a.text)? => append(it, a.id(), a)?;
    1: it.create()? => (it.is_none(), it.get_or_insert_default()).0;
    2: it.exists()? => it.is_some();
    3: it.len()? => entries(it).count();
    3: it.counters()? => it.as_ref().map(|log| log.counters).unwrap_or_default();
    4: it.get(a.id())? => entries(it).find(|(id, _)| **id == a.id()).map(|(_, value)| value);
    2: it.first()? => entries(it).next();
    2: it.last()? => entries(it).last();
    2: it.count(a.ids())? => entries(it).filter(|(id, _)| a.ids().contains(id)).count();
    3: all(it.range(a.ids()).map(Iterator::rev)) => {
        entries(it).rev().filter(|(id, _)| a.ids().contains(id)).collect::<Vec<_>>()
    };
    8: it.remove(a.id())? => it.as_mut().is_some_and(|log| {
        let highest = &mut log.counters.max_removed_id;
        log.entries.remove(&a.id()).inspect(|_| *highest = a.id().max(*highest)).is_some()
    });
    2: it.trim_to_len(a.at)? => {
        let excess = entries(it).count().saturating_sub(a.at as usize);
        (0..excess).for_each(|_| _ = it.as_mut().unwrap().entries.pop_first());
        excess
    };
    1: it.trim_before(a.id())? => {
        it.as_mut().map_or(0, |log| log.entries.extract_if(..a.id(), |_, _| true).count())
    };
    1: it.set_counters(a.counters())? => {
        let is_above = entries(it).any(|(id, _)| *id > a.id());
        (!is_above && entries(it).count() as u64 <= a.at).then_some(()).ok_or(ErrorKind::InvalidInput)?;
        it.get_or_insert_default().counters = a.counters();
    };
    10: it.create_group(a.group(), StreamId::MIN)? => {
        let groups = &mut it.get_or_insert_default().groups;
        (!groups.contains_key(a.group()), groups.entry(a.group().into()).or_default()).0
    };
    1: it.remove_group(a.group())? => it.as_mut().is_some_and(|log| log.groups.remove(a.group()).is_some());
    1: it.group_names()? => it.iter().flat_map(|log| log.groups.keys()).collect::<Vec<_>>();
    20: delivered(it.group(a.group())?.claim(a.consumer(), a.claimed())?) => {
        let (entries, group) = open(it, a)?;
        let next = entries.iter().filter(|(id, _)| **id > group.position.last_delivered);
        let ids: Vec<_> = next.take(a.claimed()).map(|(id, _)| (*id, 1)).collect();
        group.position.last_delivered = ids.last().map_or(group.position.last_delivered, |last| last.0);
        group.deliver(entries, &ids, a)
    };
    8: delivered(it.group(a.group())?.reclaim(a.consumer(), Duration::from_millis(a.at % 3), a.count as usize)?) => {
        let ((entries, group), mut ids) = (open(it, a)?, Vec::new());
        let mut idle: Vec<_> = group.pending.iter().map(|(id, lease)| (lease.1, *id, lease.2)).collect();
        idle.sort_unstable();
        for (_, id, deliveries) in idle.into_iter().filter(|(since, ..)| since + a.at % 3 <= a.now) {
            match entries.contains_key(&id) {
                _ if ids.len() == a.count as usize => break,
                true => ids.push((id, deliveries + 1)),
                false => _ = group.pending.remove(&id),
            }
        }
        group.deliver(entries, &ids, a)
    };
    20: it.group(a.group())?.acknowledge(a.id())? => open(it, a)?.1.pending.remove(&a.id()).is_some();
    4: it.group(a.group())?.set_pending(a.id(), a.consumer(), at(a.now + a.count), a.at)? => {
        let group = open(it, a)?.1;
        group.consumers.entry(a.consumer().into()).or_insert((a.now, None));
        group.pending.insert(a.id(), (a.consumer().into(), a.now + a.count, a.at));
    };
    3: it.group(a.group())?.renew(a.id(), a.consumer(), at(a.now + a.count))? => {
        let own = open(it, a)?.1.pending.get_mut(&a.id()).filter(|lease| lease.0 == a.consumer());
        own.map(|lease| lease.1 = a.now + a.count).is_some()
    };
    1: it.group(a.group())?.set_position(a.position())? => open(it, a)?.1.position = a.position();
    1: it.group(a.group())?.set_consumer(a.consumer(), at(a.at), None)? => {
        open(it, a)?.1.consumers.insert(a.consumer().into(), (a.at, None));
    };
    2: it.group(a.group())?.remove_consumer(a.consumer())?.map(|gone| gone.pending) => {
        let group = open(it, a)?.1;
        let pending = group.pending.extract_if(.., |_, lease| lease.0 == a.consumer()).count();
        group.consumers.remove(a.consumer()).map(|_| pending)
    };
    2: it.group(a.group())?.position()? => open(it, a)?.1.position;
    2: it.group(a.group())?.count_pending()? => open(it, a)?.1.pending.len();
    2: it.group(a.group())?.count_undelivered()? => {
        let (entries, group) = open(it, a)?;
        entries.keys().filter(|id| **id > group.position.last_delivered).count()
    };
    3: leases(it.group(a.group())?.pending(a.id().., a.count as usize)?) => {
        open(it, a)?.1.pending.range(a.id()..).take(a.count as usize).collect::<Vec<_>>()
    };
    3: leases(it.group(a.group())?.pending_of(a.consumer(), .., a.count as usize)?) => {
        let own = open(it, a)?.1.pending.iter().filter(|(_, lease)| lease.0 == a.consumer());
        own.take(a.count as usize).collect::<Vec<_>>()
    };
    1: leases(it.group(a.group())?.last_pending()?) => Vec::from_iter(open(it, a)?.1.pending.last_key_value());
    2: it.group(a.group())?.consumers()?.into_iter().map(|one| (one.pending, times(one))).collect::<Vec<_>>() => {
        let group = open(it, a)?.1;
        let count = |name| group.pending.values().filter(|lease| &lease.0 == name).count();
        group.consumers.iter().map(|one| (count(one.0), one)).collect::<Vec<_>>()
    };
};

impl Args {
    /// An id that an append of about this time may have got.
    fn id(&self) -> StreamId {
        StreamId::new(self.now.saturating_sub(self.count.saturating_sub(1)), self.at)
    }

    fn ids(&self) -> Range<StreamId> {
        self.id()..StreamId::new(self.now, self.count.pow(2))
    }

    /// Ids in no order, with a repeat. They are neighbours, or far apart.
    fn batch(&self) -> Vec<StreamId> {
        let (first, stride) = (self.id(), if self.flag { 1 } else { 11 });
        let sequences =
            (0..self.claimed() as u64).rev().chain([0]).map(|step| self.at % 20 + step * stride);
        sequences
            .take(self.count as usize * 99)
            .map(|sequence| StreamId { sequence, ..first })
            .collect()
    }

    fn claimed(&self) -> usize {
        (self.count * (1 + self.at / 6)) as usize
    }

    fn counters(&self) -> Counters {
        let max_removed_id = StreamId::new(self.count, 0);
        Counters { last_id: self.id(), entries_added: self.at, max_removed_id }
    }

    fn position(&self) -> Position {
        Position { last_delivered: self.id(), entries_read: None }
    }

    /// One name starts with the other, which keys must not confuse.
    fn group(&self) -> &'static [u8] {
        if self.flag && self.count < 2 { b"g\0" } else { b"g" }
    }

    fn consumer(&self) -> &[u8] {
        [&b""[..], b"c", b"cc"][self.key.len() % 2 + usize::from(self.key < self.other_key)]
    }
}

impl Log {
    pub(super) fn read(stream: &StreamHandle<str>) -> Result<Self> {
        let entries = all(stream.iter()).into_iter().map(|(id, value)| (id, value.into()));
        let mut log =
            Self { entries: entries.collect(), counters: stream.counters()?, ..Self::default() };
        assert_eq!(log.entries.len() as u64, stream.len()?);
        for name in stream.group_names()? {
            let group = stream.group(&name)?;
            let consumers = group.consumers()?.into_iter().map(times).collect();
            let pending = leases(group.pending(.., usize::MAX)?).into_iter().collect();
            log.groups.insert(name, Group { position: group.position()?, consumers, pending });
        }
        Ok(log)
    }
}

impl Group {
    /// Delivers each id for the given time in all.
    fn deliver(
        &mut self,
        entries: &BTreeMap<StreamId, String>,
        ids: &[(StreamId, u64)],
        args: &Args,
    ) -> Vec<(StreamId, String, u64)> {
        for &(id, deliveries) in ids {
            self.consumers.insert(args.consumer().into(), (args.now, Some(args.now)));
            self.pending.insert(id, (args.consumer().into(), args.now, deliveries));
        }
        ids.iter().map(|&(id, deliveries)| (id, entries[&id].clone(), deliveries)).collect()
    }
}

#[expect(clippy::ref_option, reason = "that is how the verbs hold it")]
fn entries(log: &Option<Log>) -> impl DoubleEndedIterator<Item = (&StreamId, &String)> {
    log.iter().flat_map(|log| &log.entries)
}

fn append(log: &mut Option<Log>, id: StreamId, args: &Args) -> Modelled<()> {
    if id <= log.as_ref().map_or(StreamId::MIN, |log| log.counters.last_id) {
        return Err(ErrorKind::InvalidInput);
    }
    let Log { entries, counters, .. } = log.get_or_insert_default();
    entries.insert(id, args.text.clone());
    (counters.last_id, counters.entries_added) = (id, counters.entries_added + 1);
    Ok(())
}

fn open<'a>(
    log: &'a mut Option<Log>,
    args: &Args,
) -> Modelled<(&'a BTreeMap<StreamId, String>, &'a mut Group)> {
    let Log { entries, groups, .. } = log.as_mut().ok_or(ErrorKind::NotFound)?;
    Ok((entries, groups.get_mut(args.group()).ok_or(ErrorKind::NotFound)?))
}

fn delivered<T>(deliveries: Vec<Delivery<T>>) -> Vec<(StreamId, T, u64)> {
    deliveries.into_iter().map(|one| (one.id, one.value, one.deliveries)).collect()
}

fn leases(pending: impl IntoIterator<Item = Pending>) -> Vec<(StreamId, Lease)> {
    let lease = |one: Pending| (one.id, (one.consumer, millis(one.delivered_at), one.deliveries));
    pending.into_iter().map(lease).collect()
}

fn times(consumer: Consumer) -> (Vec<u8>, (u64, Option<u64>)) {
    (consumer.name, (millis(consumer.seen_at), consumer.active_at.map(millis)))
}
