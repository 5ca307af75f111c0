//! Applying changes, each of which is described as a value: an [`Edit`] or a [`NameEdit`].
//!
//! An edit states a logical effect, such as "set this key to these bytes". It names no space and
//! leaves no choice open. An optimistic transaction can therefore keep its edits, and apply them again
//! to a newer state when it commits.

use super::editor::{Editor, Slot};
use super::kinds::{Edit, KindEdit};
use super::stride::Stride;
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Name, Target};
use crate::model::time::Moment;
use crate::tracking::write_set::Marks;

/// An edit counts as one more name for each this many bytes that it adds.
const BYTES_PER_NAME: usize = 1024;

/// What the floors above need to know of an edit, without knowing its kind.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    /// Whether it can add data. A full disk still accepts a transaction in which no edit can.
    pub(crate) can_add: bool,
    /// The end at which it appends, as [`Marks::PUSH_FRONT`] or [`Marks::PUSH_BACK`], if it does.
    pub(crate) pushes: Marks,
    /// The deadline that it gives to the name.
    pub(crate) deadline: Option<Moment>,
    /// Whether its success depends on the other entries, as that of a row with a unique value does.
    pub(crate) checks_uniqueness: bool,
}

impl Summary {
    pub(super) const REMOVAL: Self =
        Self { can_add: false, pushes: Marks::empty(), deadline: None, checks_uniqueness: false };
    pub(super) const WRITE: Self = Self { can_add: true, ..Self::REMOVAL };
}

impl Edit<&[u8]> {
    /// An estimate of what it adds, counted in small names. Writers sweep in proportion to this.
    #[inline]
    fn added_names(&self) -> u64 {
        if !self.summary().can_add {
            return 0;
        }
        let mut bytes = 0;
        self.map(|part| bytes += part.len());
        1 + (bytes / BYTES_PER_NAME) as u64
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
        edit.apply(self, target)
    }

    /// Loads the collection that an edit is about to change.
    #[inline]
    pub(super) fn load_to_edit<'t>(&mut self, target: &'t Target) -> Result<Slot<'t>> {
        let slot = self.load(target)?;
        if self.stride != Stride::Usual {
            self.note_litter(&slot);
        }
        Ok(slot)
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
