//! The changes to a stream.
//!
//! An edit keeps the counters and the listings of pending entries in step, and refuses nothing. Its
//! caller has read that the ids grow, or that the group and the consumer exist. In an optimistic
//! transaction, validation makes sure that those reads still hold at the commit.

use smallvec::SmallVec;

use super::layout::{Head, Key};
use super::write::StreamMut;
use crate::model::error::{Result, check_size};
use crate::model::name::Target;
use crate::model::stream::{Activity, Lease, Position, StreamId};
use crate::store::edit::Summary;
use crate::store::editor::Editor;
use crate::store::kinds::KindEdit;

/// One item as a rule, and a batch at times.
pub(crate) type Few<T> = SmallVec<[T; 1]>;

/// A change to a stream. Where there are names, the first is the group's. Ids ascend, without repeats.
#[derive(Clone, Debug)]
pub(crate) enum StreamEdit<B> {
    /// Sets the counters, which creates the stream.
    SetHead(Head),
    /// Adds entries, and creates the stream if it is absent.
    Append(Few<(StreamId, B)>),
    Remove(Few<StreamId>),
    /// Removes the entry with this id, and all before it.
    TrimThrough(StreamId),
    /// Creates a group, and the stream if it is absent.
    CreateGroup(B, Position),
    SetPosition(B, Position),
    RemoveGroup(B),
    SetConsumer(B, B, Activity),
    /// Removes a consumer with its pending entries.
    RemoveConsumer(B, B),
    /// Makes entries pending for a consumer.
    SetPending(B, B, Few<(StreamId, Lease)>),
    Acknowledge(B, Few<StreamId>),
    /// Sets one stored key of a copy, with its listings if it is a pending entry.
    SetKey(B, B),
    /// Removes the same.
    RemoveKey(B),
}

impl<B> StreamEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> StreamEdit<C> {
        use StreamEdit as To;
        match self {
            Self::SetHead(head) => To::SetHead(*head),
            Self::Append(entries) => {
                To::Append(entries.iter().map(|(id, value)| (*id, convert(value))).collect())
            }
            Self::Remove(ids) => To::Remove(Few::from_slice(ids)),
            Self::TrimThrough(id) => To::TrimThrough(*id),
            Self::CreateGroup(group, position) => To::CreateGroup(convert(group), *position),
            Self::SetPosition(group, position) => To::SetPosition(convert(group), *position),
            Self::RemoveGroup(group) => To::RemoveGroup(convert(group)),
            Self::SetConsumer(group, name, times) => {
                To::SetConsumer(convert(group), convert(name), *times)
            }
            Self::RemoveConsumer(group, name) => To::RemoveConsumer(convert(group), convert(name)),
            Self::SetPending(group, name, leases) => {
                To::SetPending(convert(group), convert(name), Few::from_slice(leases))
            }
            Self::Acknowledge(group, ids) => To::Acknowledge(convert(group), Few::from_slice(ids)),
            Self::SetKey(key, value) => To::SetKey(convert(key), convert(value)),
            Self::RemoveKey(key) => To::RemoveKey(convert(key)),
        }
    }
}

impl KindEdit for StreamEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match self {
            Self::Append(entries) => Summary { items: entries.len(), ..Summary::WRITE },
            Self::SetPending(.., leases) => Summary { items: leases.len(), ..Summary::WRITE },
            Self::Remove(ids) | Self::Acknowledge(_, ids) => {
                Summary { items: ids.len(), ..Summary::REMOVAL }
            }
            Self::TrimThrough(_)
            | Self::RemoveGroup(_)
            | Self::RemoveConsumer(..)
            | Self::RemoveKey(_) => Summary::REMOVAL,
            _ => Summary::WRITE,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        let Self::Append(entries) = self else { return Ok(()) };
        entries.iter().try_for_each(|(_, value)| check_size("a value", value.len() as u64))
    }

    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        let mut stream = StreamMut { editor, target };
        match *self {
            Self::Remove(ref ids) => return stream.remove(ids),
            Self::TrimThrough(id) => return stream.trim_through(id),
            Self::Acknowledge(group, ref ids) => return stream.acknowledge(group, ids),
            Self::SetHead(head) => stream.set(Key::Head, &head.encode()),
            Self::Append(ref entries) => stream.append(entries),
            Self::CreateGroup(group, position) => stream.create_group(group, position),
            Self::SetPosition(group, position) => stream.set(Key::Group(group), &position.encode()),
            Self::RemoveGroup(group) => stream.remove_group(group),
            Self::SetConsumer(group, name, times) => {
                stream.set(Key::Consumer(group, name), &times.encode())
            }
            Self::RemoveConsumer(group, name) => stream.remove_consumer(group, name),
            Self::SetPending(group, consumer, ref leases) => {
                stream.set_pending(group, consumer, leases)
            }
            Self::SetKey(key, value) => stream.copy_key(key, Some(value)),
            Self::RemoveKey(key) => stream.copy_key(key, None),
        }?;
        Ok(0)
    }
}
