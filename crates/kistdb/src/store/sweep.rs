//! Freeing what is no longer reachable: expired names, and the collections of cleared keyspaces.

use fmt_hashmap::ScanCursor;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::SpaceId;

use super::catalog::Garbage;
use super::hashed::scan_with;
use super::record::Record;
use super::{Editor, Stride, View};
use crate::isolation::Marks;
use crate::name::Name;
use crate::{Error, KeyspaceId, Result};

const GARBAGE_BYTES: u64 = size_of::<Garbage>() as u64;

impl View<'_> {
    pub(crate) fn garbage_space(self) -> Result<Option<SpaceId>> {
        Ok(self.header()?.and_then(|header| header.garbage.get()))
    }

    /// The stack of cleared keyspaces, from the bottom.
    pub(crate) fn garbage(self) -> Result<impl DoubleEndedIterator<Item = Result<Garbage>>> {
        let stack = self.garbage_space()?.map(|id| self.space(id)).transpose()?;
        Ok(stack.into_iter().flat_map(|stack| {
            let entries = 0..stack.len().div_ceil(GARBAGE_BYTES);
            entries.map(move |index| Ok(stack.read_as(Offset::new(index * GARBAGE_BYTES))?))
        }))
    }

    /// The spaces of the collections in about `count` names of `garbage`, and the next cursor.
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

    /// Whether a step of sweeping would free anything now.
    pub(crate) fn has_work_to_sweep(self) -> Result<bool> {
        Ok(self.garbage()?.next().is_some() || self.first_due()?.is_some())
    }

    /// Whether there is anything to sweep, now or when a deadline comes.
    pub(crate) fn needs_sweeper(self) -> Result<bool> {
        for (keyspace, _) in self.keyspaces()? {
            if self.deadlines(keyspace)?.is_some() {
                return Ok(true);
            }
        }
        self.has_work_to_sweep()
    }

    fn first_due(self) -> Result<Option<KeyspaceId>> {
        for (keyspace, _) in self.keyspaces()? {
            if self.count_due(keyspace, self.now)? > 0 {
                return Ok(Some(keyspace));
            }
        }
        Ok(None)
    }
}

impl Garbage {
    pub(crate) fn names(self) -> Result<SpaceId> {
        self.names.get().ok_or_else(|| Error::corrupt("the names of a cleared keyspace"))
    }
}

impl Editor {
    /// Hands over the names of a cleared keyspace. A small one is freed at once.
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

    /// Frees a bounded share of what there is to free.
    pub(crate) fn sweep_step(&mut self) -> Result<()> {
        if self.stride == Stride::Usual {
            return self.sweep_batch().map(drop);
        }
        self.repeat_within_stride(Self::sweep_batch).map(drop)
    }

    /// Sweeps up to so many `batches` in a transaction that does other work too. Damage undoes them
    /// alone, and is left for those who read there to report.
    pub(crate) fn sweep_apart(&mut self, batches: u64) {
        let (savepoint, own) = (self.pages.savepoint(), std::mem::take(&mut self.journal));
        let swept = (0..batches).map(|_| self.sweep_batch()).find(|more| !matches!(more, Ok(true)));
        let changes = std::mem::replace(&mut self.journal, own);
        if let Some(Err(_)) = swept {
            self.pages.rollback_to(savepoint);
            self.recent.forget();
        } else {
            self.pages.release(savepoint);
            self.journal.absorb(changes);
        }
    }

    /// Frees a batch of cleared names and one of expired names, and says whether there were any.
    fn sweep_batch(&mut self) -> Result<bool> {
        let had_garbage = self.free_garbage()?;
        let view = self.view();
        let Some(keyspace) = view.first_due()? else { return Ok(had_garbage) };
        let due = view.count_due(keyspace, self.now)?.min(self.stride.batch_names() as u64);
        let mut names = Vec::new();
        for entry in view.deadlines(keyspace)?.iter().flat_map(|tree| tree.range_by_rank(..due)) {
            let key = entry?.key()?;
            let (deadline, name) = key.split_first_chunk().unwrap_or((&[0; 8], &[]));
            let name = Name::new(keyspace, name);
            let stored = view.stored(&name)?;
            let record = stored.as_deref().map(Record::parse).transpose()?;
            // A name must not be lost to a deadline that is not its own.
            if record
                .and_then(|record| record.deadline)
                .is_none_or(|d| d.0.to_be_bytes() != *deadline)
            {
                return Err(Error::corrupt(format_args!("{name} to have its listed deadline")));
            }
            names.push(name);
        }
        names.iter().try_for_each(|name| self.delete(name, Marks::EXPIRED)).map(|()| true)
    }

    /// Frees some of the keyspace that was cleared last, and says whether there is one.
    fn free_garbage(&mut self) -> Result<bool> {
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
