//! Applying changes, each of which is described as a value: an [`Edit`] or a [`NameEdit`].
//!
//! An edit states a logical effect, such as "set this key to these bytes". It names no space and
//! leaves no choice open. An optimistic transaction can therefore keep its edits, and apply them
//! again to a newer state when it commits.

use super::editor::{Editor, Slot};
use super::kinds::{Edit, KindEdit};
use super::stride::Stride;
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Name, Target};
use crate::model::time::Moment;
use crate::tracking::write_set::Marks;

/// In the estimate of what an edit adds, this many bytes count as one more name.
const BYTES_PER_NAME: usize = 1024;

/// What the floors above need to know of an edit, without knowing its kind.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    /// Whether the edit can add data. A full disk still accepts a transaction in which no edit can.
    pub(crate) can_add: bool,
    /// The end at which the edit appends, as [`Marks::PUSH_FRONT`] or [`Marks::PUSH_BACK`], or no
    /// marks if it does not append.
    pub(crate) pushes: Marks,
    /// The deadline that the edit gives to the name, or to an entry.
    pub(crate) deadline: Option<Moment>,
    /// Whether the edit's success depends on other entries, as when a row must have a unique value.
    pub(crate) checks_uniqueness: bool,
    /// How many entries the edit lists, which is 1 unless it is a batch.
    pub(crate) items: usize,
}

impl Summary {
    pub(super) const REMOVAL: Self = Self {
        can_add: false,
        pushes: Marks::empty(),
        deadline: None,
        checks_uniqueness: false,
        items: 1,
    };
    pub(super) const WRITE: Self = Self { can_add: true, ..Self::REMOVAL };
}

impl Edit<&[u8]> {
    /// An estimate of how much the edit adds, in units of one small name. Writers sweep expired and
    /// cleared names in proportion to this, so that sweeping keeps up with them.
    #[inline]
    fn added_names(&self) -> u64 {
        let Summary { can_add, items, .. } = self.summary();
        if !can_add {
            return 0;
        }
        let mut bytes = 0;
        self.map(|part| bytes += part.len());
        (items + bytes / BYTES_PER_NAME) as u64
    }
}

/// A change to a name or a whole keyspace, which works on collections of any kind.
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
    /// The name that the edit acts on, which for a rename or a copy is the source.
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
        let count = edit.apply(self, target)?;
        // A removal stores no value of the opened type, and must not need room for a shape.
        if target.traced.is_some() && edit.summary().can_add {
            self.learn_shape(target)?;
        }
        Ok(count)
    }

    /// Loads the collection that an edit is about to change. On a full disk, it also notes the
    /// collection as a candidate for packing.
    #[inline]
    pub(super) fn load_to_edit<'t>(&mut self, target: &'t Target) -> Result<Slot<'t>> {
        let slot = self.load(target)?;
        if self.stride != Stride::Usual {
            self.note_litter(&slot);
        }
        Ok(slot)
    }

    /// Applies `edit`, and returns whether the name that it acts on was present. Clearing and
    /// swapping keyspaces always return `true`.
    pub(crate) fn edit_names(&mut self, edit: &NameEdit) -> Result<bool> {
        self.added_names += u64::from(match edit {
            NameEdit::Remove(_) | NameEdit::Clear(_) => false,
            NameEdit::SetDeadline(_, deadline) => deadline.is_some_and(|at| at > self.now),
            NameEdit::Rename { .. } | NameEdit::Copy { .. } | NameEdit::Swap(..) => true,
        });
        let was_present = match edit {
            NameEdit::Remove(name) => self.remove(name),
            NameEdit::Rename { from, to } => self.rename(from, to),
            NameEdit::Copy { from, to } => self.copy(from, to),
            NameEdit::SetDeadline(name, deadline) => self.set_deadline(name, *deadline),
            NameEdit::Clear(keyspace) => self.clear(*keyspace).map(|()| true),
            NameEdit::Swap(one, other) => self.swap(*one, *other).map(|()| true),
        }?;
        // A backup ends each copy with such an edit, and then counts the names.
        self.write_back().map(|()| was_present)
    }
}
