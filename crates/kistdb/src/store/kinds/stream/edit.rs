//! Changing a stream.
//!
//! An edit here keeps the counters and the indexes of pending entries in step, and refuses nothing.
//! Its caller has read that the id grows, or that the group and the consumer exist. In an
//! optimistic transaction, validation makes sure that those reads still hold at the commit.

use std::borrow::Cow;

use super::layout::{ALL_IDS, Head, Key, Keys, Owned, Section, id_of};
use super::read::StreamRef;
use crate::model::error::{Result, check_size};
use crate::model::lent::Plain;
use crate::model::name::Target;
use crate::model::range::{End, Span};
use crate::model::stream::{Activity, Lease, Position, StreamId};
use crate::store::edit::Summary;
use crate::store::editor::Editor;
use crate::store::kinds::KindEdit;
use crate::store::kinds::sorted_map::edit as sorted;
use crate::store::record::Body;
use crate::tracking::write_set::Marks;

/// A change to a stream. Where there are names, the first is the group's.
#[derive(Clone, Debug)]
pub(crate) enum StreamEdit<B> {
    /// Sets the counters, which creates the stream.
    SetHead(Head),
    /// Adds an entry, and creates the stream if it is absent.
    Append(StreamId, B),
    Remove(StreamId),
    /// Removes the entry with this id, and all before it.
    TrimThrough(StreamId),
    /// Creates a group, and the stream if it is absent.
    CreateGroup(B, Position),
    SetPosition(B, Position),
    RemoveGroup(B),
    SetConsumer(B, B, Activity),
    /// Removes a consumer with its pending entries.
    RemoveConsumer(B, B),
    /// Makes an entry pending for a consumer.
    SetPending(B, B, StreamId, Lease),
    Acknowledge(B, StreamId),
    /// Sets one stored key of a copy, and nothing else.
    SetKey(B, B),
    /// Removes one stored key of a copy, and nothing else.
    RemoveKey(B),
}

impl<B> StreamEdit<B> {
    #[inline]
    pub(crate) fn map<'a, C>(&'a self, mut convert: impl FnMut(&'a B) -> C) -> StreamEdit<C> {
        use StreamEdit as To;
        match self {
            Self::SetHead(head) => To::SetHead(*head),
            Self::Append(id, value) => To::Append(*id, convert(value)),
            Self::Remove(id) => To::Remove(*id),
            Self::TrimThrough(id) => To::TrimThrough(*id),
            Self::CreateGroup(group, position) => To::CreateGroup(convert(group), *position),
            Self::SetPosition(group, position) => To::SetPosition(convert(group), *position),
            Self::RemoveGroup(group) => To::RemoveGroup(convert(group)),
            Self::SetConsumer(group, name, times) => {
                To::SetConsumer(convert(group), convert(name), *times)
            }
            Self::RemoveConsumer(group, name) => To::RemoveConsumer(convert(group), convert(name)),
            Self::SetPending(group, name, id, lease) => {
                To::SetPending(convert(group), convert(name), *id, *lease)
            }
            Self::Acknowledge(group, id) => To::Acknowledge(convert(group), *id),
            Self::SetKey(key, value) => To::SetKey(convert(key), convert(value)),
            Self::RemoveKey(key) => To::RemoveKey(convert(key)),
        }
    }
}

impl KindEdit for StreamEdit<&[u8]> {
    #[inline]
    fn summary(&self) -> Summary {
        match self {
            Self::Remove(_)
            | Self::TrimThrough(_)
            | Self::RemoveGroup(_)
            | Self::RemoveConsumer(..)
            | Self::Acknowledge(..)
            | Self::RemoveKey(_) => Summary::REMOVAL,
            _ => Summary::WRITE,
        }
    }

    #[inline]
    fn check_sizes(&self) -> Result<()> {
        match self {
            Self::Append(_, value) => check_size("a value", value.len() as u64),
            _ => Ok(()),
        }
    }

    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
        editor.write_set.note(&target.name, Marks::OPAQUE);
        let mut stream = StreamMut { editor, target };
        match *self {
            Self::Remove(id) => return stream.remove(id),
            Self::TrimThrough(id) => return stream.trim_through(id),
            Self::SetHead(head) => stream.set(Key::Head, &head.encode()),
            Self::Append(id, value) => stream.set(Key::Entry(id), value),
            Self::CreateGroup(group, position) => {
                stream.editor.write_set.note_place(&target.name, group);
                stream.set(Key::Group(group), &position.encode())
            }
            Self::SetPosition(group, position) => stream.set(Key::Group(group), &position.encode()),
            Self::RemoveGroup(group) => stream.remove_group(group),
            Self::SetConsumer(group, name, times) => {
                stream.set(Key::Consumer(group, name), &times.encode())
            }
            Self::RemoveConsumer(group, name) => stream.remove_consumer(group, name),
            Self::SetPending(group, consumer, id, lease) => {
                stream.set_pending(group, id, Owned { consumer, lease })
            }
            Self::Acknowledge(group, id) => stream.acknowledge(group, id),
            Self::SetKey(key, value) => {
                let slot = stream.editor.load_to_edit(target)?;
                sorted::insert(stream.editor, &slot, key, value).map(drop)
            }
            Self::RemoveKey(key) => stream.remove_key(key).map(drop),
        }?;
        Ok(0)
    }
}

/// A stream that is being edited. Each step loads its record again, since a small stream lies in it.
struct StreamMut<'a> {
    editor: &'a mut Editor,
    target: &'a Target,
}

impl StreamMut<'_> {
    #[inline]
    fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(StreamRef<'_, '_>) -> Result<T>,
    ) -> Result<T> {
        self.editor.view().lend::<Plain<T>>(self.target, |stream| read(StreamRef::unnoted(stream)?))
    }

    /// Sets a key, after creating the stream if it is absent.
    #[inline]
    fn set(&mut self, key: Key<'_>, value: &[u8]) -> Result<()> {
        let mut slot = self.editor.load_to_edit(self.target)?;
        if matches!(slot.body(), Body::Absent) {
            sorted::insert(self.editor, &slot, &Key::Head.encode(), &Head::default().encode())?;
            slot = self.editor.load_to_edit(self.target)?;
        }
        sorted::insert(self.editor, &slot, &key.encode(), value).map(drop)
    }

    #[inline]
    fn remove_key(&mut self, key: &[u8]) -> Result<bool> {
        let slot = self.editor.load_to_edit(self.target)?;
        sorted::remove(self.editor, &slot, key)
    }

    fn remove_span(&mut self, span: Span<'_>) -> Result<u64> {
        let slot = self.editor.load_to_edit(self.target)?;
        sorted::remove_span(self.editor, &slot, span)
    }

    fn remove(&mut self, id: StreamId) -> Result<u64> {
        let count = self.remove_key(&Key::Entry(id).encode())?.into();
        self.count_removed(count, id, id)
    }

    fn trim_through(&mut self, id: StreamId) -> Result<u64> {
        let count = self.remove_span(Keys::of(&(StreamId::MIN..=id), Key::Entry).span())?;
        self.count_removed(count, id, StreamId::MIN)
    }

    /// Updates the counters for `count` entries that are gone, of which `highest` was the last.
    fn count_removed(
        &mut self,
        count: u64,
        highest: StreamId,
        removed_id: StreamId,
    ) -> Result<u64> {
        if count > 0 {
            let old = self.read(|stream| stream.head())?;
            let head = Head {
                last_id: old.last_id.max(highest),
                removed: old.removed.saturating_add(count),
                max_removed_id: old.max_removed_id.max(removed_id),
            };
            self.set(Key::Head, &head.encode())?;
        }
        Ok(count)
    }

    fn remove_group(&mut self, group: &[u8]) -> Result<()> {
        self.editor.write_set.note_place(&self.target.name, group);
        self.remove_key(&Key::Group(group).encode())?;
        [Section::Consumers, Section::Pending, Section::ByConsumer, Section::ByTime]
            .into_iter()
            .try_for_each(|section| self.remove_span(section.of_group(group).span()).map(drop))
    }

    fn remove_consumer(&mut self, group: &[u8], name: &[u8]) -> Result<()> {
        let keys = Keys::of(&ALL_IDS, |id| Key::ByConsumer(group, name, id));
        let ids = self.read(|stream| {
            let mut ids = Vec::new();
            stream.visit(keys.span(), End::Front, |key, _| {
                ids.push(id_of(key)?);
                Ok(true)
            })?;
            Ok(ids)
        })?;
        ids.into_iter().try_for_each(|id| self.acknowledge(group, id))?;
        self.remove_key(&Key::Consumer(group, name).encode()).map(drop)
    }

    fn set_pending(&mut self, group: &[u8], id: StreamId, owner: Owned<'_>) -> Result<()> {
        self.unlist(group, id)?;
        self.set(Key::Pending(group, id), &owner.encode())?;
        Key::listings(group, id, owner).into_iter().try_for_each(|key| self.set(key, &[]))
    }

    fn acknowledge(&mut self, group: &[u8], id: StreamId) -> Result<()> {
        self.unlist(group, id)?;
        self.remove_key(&Key::Pending(group, id).encode()).map(drop)
    }

    /// Takes an entry out of the two indexes, if it is pending.
    fn unlist(&mut self, group: &[u8], id: StreamId) -> Result<()> {
        let key = Key::Pending(group, id);
        let Some(old) = self.read(|stream| Ok(stream.value(key)?.map(Cow::into_owned)))? else {
            return Ok(());
        };
        let listings = Key::listings(group, id, Owned::parse(&old)?);
        listings.into_iter().try_for_each(|key| self.remove_key(&key.encode()).map(drop))
    }
}
