//! Cleared keyspaces whose collections have not been freed yet.
//!
//! Clearing a keyspace takes O(1), because it only moves the keyspace's hash map of names onto a
//! stack of *garbage*. Sweeping then scans that map, a batch at a time, and frees the spaces that
//! its records name. The scan's cursor is stored on the stack, so the work survives a restart.

use fmt_hashmap::ScanCursor;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::SpaceId;

use super::catalog::Garbage;
use super::editor::Editor;
use super::hashed::scan_with;
use super::record::Record;
use super::view::View;
use crate::model::error::{Error, Result};

const GARBAGE_BYTES: u64 = size_of::<Garbage>() as u64;

impl View<'_> {
    pub(crate) fn garbage_space(self) -> Result<Option<SpaceId>> {
        Ok(self.header()?.and_then(|header| header.garbage.get()))
    }

    /// The stack of cleared keyspaces, from the bottom (the oldest) up.
    pub(crate) fn garbage(self) -> Result<impl DoubleEndedIterator<Item = Result<Garbage>>> {
        let stack = self.garbage_space()?.map(|id| self.space(id)).transpose()?;
        Ok(stack.into_iter().flat_map(|stack| {
            let entries = 0..stack.len().div_ceil(GARBAGE_BYTES);
            entries.map(move |index| Ok(stack.read_as(Offset::new(index * GARBAGE_BYTES))?))
        }))
    }

    /// Scans about `count` names of `garbage` from its cursor. Returns the spaces of their
    /// collections, and the next cursor.
    pub(crate) fn garbage_spaces(
        self,
        garbage: Garbage,
        count: usize,
    ) -> Result<(Vec<SpaceId>, ScanCursor)> {
        let (names, mut ids) = (self.hashed(garbage.names()?)?, Vec::new());
        let next = scan_with(&names, garbage.cursor.get().into(), count, |entry| {
            Record::parse(&entry.value()?).map(|record| ids.extend(record.body.all_spaces()))
        })?;
        Ok((ids, next))
    }
}

impl Garbage {
    pub(crate) fn names(self) -> Result<SpaceId> {
        self.names.get().ok_or_else(|| Error::corrupt("the names of a cleared keyspace"))
    }
}

impl Editor {
    /// Pushes a cleared keyspace's hash map of names onto the garbage stack, and frees the first
    /// batch. A small keyspace is thus freed at once.
    pub(super) fn discard_names(&mut self, names: SpaceId) -> Result<()> {
        let id = if let Some(id) = self.view().garbage_space()? {
            id
        } else {
            let id = self.pages.create_space()?;
            self.set_header(id.into()).map(|()| id)?
        };
        let mut stack = self.pages.space_mut(id)?;
        let top = stack.view().len();
        stack.resize(top + GARBAGE_BYTES)?;
        stack.write_as(Offset::new(top), &Garbage { names: names.into(), cursor: 0.into() })?;
        self.free_garbage().map(drop)
    }

    /// Frees one batch of the most recently cleared keyspace. Returns `false` if there is no
    /// garbage.
    pub(super) fn free_garbage(&mut self) -> Result<bool> {
        let view = self.view();
        let top = view.garbage()?.next_back().transpose()?;
        let Some((stack, garbage)) = view.garbage_space()?.zip(top) else { return Ok(false) };
        let (ids, next) = view.garbage_spaces(garbage, self.stride.batch_names())?;
        let done = next == ScanCursor::START;
        for id in ids.into_iter().chain(done.then_some(garbage.names()?)) {
            self.pages.drop_space(id)?;
        }
        let mut stack = self.pages.space_mut(stack)?;
        let top = stack.view().len().saturating_sub(GARBAGE_BYTES);
        if done {
            stack.resize(top)?;
        } else {
            stack.write_as(
                Offset::new(top),
                &Garbage { cursor: u64::from(next).into(), ..garbage },
            )?;
        }
        Ok(true)
    }
}
