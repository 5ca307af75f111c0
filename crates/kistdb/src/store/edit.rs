//! Every change that can be made, as data.
//!
//! An edit names logical effects with their resolved values: no space, no random choice. So an
//! optimistic transaction can keep its edits, and apply them again to a newer state.

use std::ops::{Bound, Range};

use super::sorted_set::Score;
use super::table::RowId;
use super::walk::End;
use super::{Editor, Stride, list, map, set, sorted_map, sorted_set, table, value};
use crate::error::check_size;
use crate::name::{Name, Target};
use crate::time::Moment;
use crate::{KeyspaceId, Result};

/// A change to one collection. `B` is borrowed or owned bytes.
#[derive(Clone, Debug)]
pub(crate) enum Edit<B> {
    ValueSet(B),
    ValueWrite(u64, B),
    /// Takes the place of whatever the name holds, and of its deadline.
    ValueReplace(B, Option<Moment>),
    MapInsert(B, B),
    MapRemove(B),
    SetInsert(B),
    SetRemove(B),
    ListPush(End, B),
    ListPop(End),
    ListInsert(u64, B),
    ListSet(u64, B),
    ListRemove(Range<u64>),
    SortedMapInsert(B, B),
    SortedMapRemove(B),
    SortedMapRemoveSpan(Bound<B>, Bound<B>),
    SortedSetInsert(B, Score),
    SortedSetRemove(B),
    SortedSetRemovePlaces(Bound<B>, Bound<B>),
    /// With an encoded schema.
    TableDefine(B),
    TableInsert(B),
    /// With a key and a row.
    TableReplace(B, B),
    TableRemove(B),
    /// Puts a row in a copy, under the id that it has in the original.
    TableRestore(RowId, B),
    /// Sets the id of the next row.
    TableSkipTo(RowId),
}

impl<B> Edit<B> {
    pub(crate) fn map<'a, C>(&'a self, mut f: impl FnMut(&'a B) -> C) -> Edit<C> {
        match self {
            Self::ValueSet(value) => Edit::ValueSet(f(value)),
            Self::ValueWrite(offset, bytes) => Edit::ValueWrite(*offset, f(bytes)),
            Self::ValueReplace(value, deadline) => Edit::ValueReplace(f(value), *deadline),
            Self::MapInsert(key, value) => Edit::MapInsert(f(key), f(value)),
            Self::MapRemove(key) => Edit::MapRemove(f(key)),
            Self::SetInsert(member) => Edit::SetInsert(f(member)),
            Self::SetRemove(member) => Edit::SetRemove(f(member)),
            Self::ListPush(end, element) => Edit::ListPush(*end, f(element)),
            Self::ListPop(end) => Edit::ListPop(*end),
            Self::ListInsert(position, element) => Edit::ListInsert(*position, f(element)),
            Self::ListSet(position, element) => Edit::ListSet(*position, f(element)),
            Self::ListRemove(positions) => Edit::ListRemove(positions.clone()),
            Self::SortedMapInsert(key, value) => Edit::SortedMapInsert(f(key), f(value)),
            Self::SortedMapRemove(key) => Edit::SortedMapRemove(f(key)),
            Self::SortedMapRemoveSpan(start, end) => {
                Edit::SortedMapRemoveSpan(start.as_ref().map(&mut f), end.as_ref().map(f))
            }
            Self::SortedSetInsert(member, score) => Edit::SortedSetInsert(f(member), *score),
            Self::SortedSetRemove(member) => Edit::SortedSetRemove(f(member)),
            Self::SortedSetRemovePlaces(start, end) => {
                Edit::SortedSetRemovePlaces(start.as_ref().map(&mut f), end.as_ref().map(f))
            }
            Self::TableDefine(schema) => Edit::TableDefine(f(schema)),
            Self::TableInsert(row) => Edit::TableInsert(f(row)),
            Self::TableReplace(key, row) => Edit::TableReplace(f(key), f(row)),
            Self::TableRemove(key) => Edit::TableRemove(f(key)),
            Self::TableRestore(id, row) => Edit::TableRestore(*id, f(row)),
            Self::TableSkipTo(id) => Edit::TableSkipTo(*id),
        }
    }
}

/// An edit counts as one more name for each this many bytes that it adds.
const BYTES_PER_NAME: usize = 1024;

impl Edit<&[u8]> {
    /// What it may add, as so many small names.
    #[inline]
    fn added_names(&self) -> u64 {
        match self {
            Self::MapRemove(_)
            | Self::SetRemove(_)
            | Self::ListPop(_)
            | Self::ListRemove(_)
            | Self::SortedMapRemove(_)
            | Self::SortedMapRemoveSpan(..)
            | Self::SortedSetRemove(_)
            | Self::SortedSetRemovePlaces(..)
            | Self::TableRemove(_) => 0,
            _ => {
                let mut bytes = 0;
                self.map(|part| bytes += part.len());
                1 + (bytes / BYTES_PER_NAME) as u64
            }
        }
    }

    /// Refuses to store anything that is over the limit.
    #[inline]
    pub(crate) fn check_sizes(&self) -> Result<()> {
        let check = |what, bytes: &[u8]| check_size(what, bytes.len() as u64);
        match *self {
            Self::ValueSet(value) | Self::ValueReplace(value, _) => check("a value", value),
            Self::ValueWrite(offset, bytes) => {
                check_size("a value", offset.saturating_add(bytes.len() as u64))
            }
            Self::MapInsert(key, value) | Self::SortedMapInsert(key, value) => {
                check("a key", key).and_then(|()| check("a value", value))
            }
            Self::SetInsert(member) | Self::SortedSetInsert(member, _) => check("a member", member),
            Self::ListPush(_, element)
            | Self::ListInsert(_, element)
            | Self::ListSet(_, element) => check("an element", element),
            Self::TableInsert(row) | Self::TableReplace(_, row) => check("a row", row),
            _ => Ok(()),
        }
    }
}

/// A change to names, whatever they hold.
#[derive(Clone, Debug)]
pub(crate) enum NameEdit {
    Remove(Name),
    Rename { from: Name, to: Name },
    Copy { from: Name, to: Name },
    SetDeadline(Name, Option<Moment>),
    Clear(KeyspaceId),
    Swap(KeyspaceId, KeyspaceId),
}

impl NameEdit {
    /// The name that it starts from.
    pub(crate) fn name(&self) -> Option<&Name> {
        match self {
            Self::Remove(name) | Self::SetDeadline(name, _) => Some(name),
            Self::Rename { from, .. } | Self::Copy { from, .. } => Some(from),
            Self::Clear(_) | Self::Swap(..) => None,
        }
    }
}

impl Editor {
    /// Applies `edit`, and returns how many entries it added or removed, or rows it replaced.
    #[inline]
    pub(crate) fn edit(&mut self, target: &Target, edit: &Edit<&[u8]>) -> Result<u64> {
        self.added_names += edit.added_names();
        if let Edit::ValueReplace(value, deadline) = *edit {
            return value::replace(self, target, value, deadline).map(|()| 0);
        }
        let slot = &self.load(target)?;
        if self.stride != Stride::Usual {
            self.note_litter(slot);
        }
        let none = |()| 0;
        match *edit {
            Edit::ValueSet(value) | Edit::ValueReplace(value, _) => {
                value::set(self, slot, value).map(none)
            }
            Edit::ValueWrite(offset, bytes) => value::write(self, slot, offset, bytes).map(none),
            Edit::MapInsert(key, value) => map::insert(self, slot, key, value).map(u64::from),
            Edit::MapRemove(key) => map::remove(self, slot, key).map(u64::from),
            Edit::SetInsert(member) => set::insert(self, slot, member).map(u64::from),
            Edit::SetRemove(member) => set::remove(self, slot, member).map(u64::from),
            Edit::ListPush(end, element) => list::push(self, slot, end, element).map(|()| 1),
            Edit::ListPop(end) => list::pop(self, slot, end),
            Edit::ListInsert(at, element) => list::insert(self, slot, at, element).map(|()| 1),
            Edit::ListSet(at, element) => list::set(self, slot, at, element).map(none),
            Edit::ListRemove(ref positions) => list::remove(self, slot, positions.clone()),
            Edit::SortedMapInsert(key, value) => {
                sorted_map::insert(self, slot, key, value).map(u64::from)
            }
            Edit::SortedMapRemove(key) => sorted_map::remove(self, slot, key).map(u64::from),
            Edit::SortedMapRemoveSpan(start, end) => {
                sorted_map::remove_span(self, slot, (start, end))
            }
            Edit::SortedSetInsert(member, score) => {
                sorted_set::insert(self, slot, member, score).map(u64::from)
            }
            Edit::SortedSetRemove(member) => sorted_set::remove(self, slot, member).map(u64::from),
            Edit::SortedSetRemovePlaces(start, end) => {
                sorted_set::remove_places(self, slot, (start, end))
            }
            Edit::TableDefine(schema) => table::define(self, slot, schema).map(none),
            Edit::TableInsert(row) => table::insert(self, slot, None, row).map(|()| 1),
            Edit::TableRestore(id, row) => table::insert(self, slot, Some(id), row).map(|()| 1),
            Edit::TableSkipTo(id) => table::skip_to(self, slot, id).map(none),
            Edit::TableReplace(key, row) => {
                table::replace(self, slot, key, Some(row)).map(u64::from)
            }
            Edit::TableRemove(key) => table::replace(self, slot, key, None).map(u64::from),
        }
    }

    /// Applies `edit`, and says whether the name that it starts from is present.
    pub(crate) fn edit_names(&mut self, edit: &NameEdit) -> Result<bool> {
        self.added_names += u64::from(match edit {
            NameEdit::Remove(_) | NameEdit::Clear(_) => false,
            NameEdit::SetDeadline(_, deadline) => deadline.is_some_and(|at| at > self.now),
            NameEdit::Rename { .. } | NameEdit::Copy { .. } | NameEdit::Swap(..) => true,
        });
        match edit {
            NameEdit::Remove(name) => self.remove(name),
            NameEdit::Rename { from, to } => self.rename(from, to),
            NameEdit::Copy { from, to } => self.copy(from, to),
            NameEdit::SetDeadline(name, deadline) => self.set_deadline(name, *deadline),
            NameEdit::Clear(keyspace) => self.clear(*keyspace).map(|()| true),
            NameEdit::Swap(one, other) => self.swap(*one, *other).map(|()| true),
        }
    }
}
