//! What all handles of one open database, and its sweeper, share.

use std::sync::Arc;

use fmt_space::Opener;
use kist_pager::{CommitNumber, Pager};
use parking_lot::Mutex;

use crate::isolation::{Ledger, Ticket};
use crate::reclaim::Backlog;
use crate::snapshot::{OpenSnapshots, Snapshot};
use crate::store::{Editor, Stride};
use crate::time::Timekeeper;
use crate::{Error, Options, Result};

#[derive(Debug)]
pub(crate) struct Engine {
    pub(crate) pager: Pager,
    pub(crate) ledger: Arc<Ledger>,
    pub(crate) snapshots: Arc<OpenSnapshots>,
    pub(crate) options: Options,
    pub(crate) time: Timekeeper,
    pub(crate) opener: Opener,
    pub(crate) backlog: Backlog,
    /// Held by the one compaction that runs.
    pub(crate) compaction: Mutex<()>,
}

impl Engine {
    pub(crate) fn new(pager: Pager, options: Options) -> Self {
        let (ledger, snapshots, opener, compaction) = Default::default();
        let (time, backlog) = (Timekeeper::new(options.clock.clone()), Backlog::new(&options));
        Self { pager, ledger, snapshots, options, time, opener, backlog, compaction }
    }

    /// Fails in a forked child, which must ask before it takes any lock.
    pub(crate) fn ensure_own(&self) -> Result<()> {
        self.opener.ensure().map_err(|error| Error::from(error).in_file(self.pager.path()))
    }

    #[inline]
    pub(crate) fn snapshot(&self) -> Snapshot {
        self.snapshots.register(self.pager.snapshot(), self.time.now())
    }

    /// Takes the write lock. The clock is read after the wait for it.
    pub(crate) fn edit(&self) -> Result<Editor> {
        let pages = self.pager.begin()?;
        let mut editor = Editor::new(pages, self.time.now(), self.options.seeds);
        if self.pager.is_full() {
            editor.stride = Stride::Short;
        }
        Ok(editor)
    }

    /// Commits what `editor` holds, and lets the next writer in.
    pub(crate) fn submit(
        &self,
        editor: Editor,
        ticket: Option<&mut Ticket>,
    ) -> Result<PendingCommit> {
        let Editor { mut pages, journal, added_names, litter, .. } = editor;
        self.backlog.add(litter);
        if added_names == 0 {
            pages.use_reserve();
        }
        let mut commit = pages.base_commit();
        let sync = pages.submit(|applied| {
            commit = applied;
            self.ledger.applied(ticket, applied, journal);
        })?;
        Ok(PendingCommit(Some(Unpublished { sync, commit, ledger: self.ledger.clone() })))
    }

    /// Undoes what `editor` holds, and returns once snapshots see all that it read.
    pub(crate) fn roll_back(&self, editor: Editor) -> Result<()> {
        let read = editor.pages.base_commit();
        editor.pages.rollback()?;
        self.ledger.published(read);
        Ok(())
    }
}

/// A commit that later writers build on, but that may not be synced or visible yet, from
/// [`Transaction::submit`](crate::Transaction::submit). It can be sent to another thread.
///
/// Dropping it waits too, and loses the outcome.
#[derive(Debug)]
#[must_use = "only `wait` tells whether the commit is durable"]
pub struct PendingCommit(Option<Unpublished>);

#[derive(Debug)]
struct Unpublished {
    sync: kist_pager::PendingCommit,
    commit: CommitNumber,
    ledger: Arc<Ledger>,
}

impl PendingCommit {
    pub(crate) const DONE: Self = Self(None);

    /// Returns once the commit is as durable as was asked, and snapshots see it.
    ///
    /// # Errors
    /// As [`Transaction::commit`](crate::Transaction::commit) has for a failed sync.
    pub fn wait(mut self) -> Result<()> {
        self.wait_once()
    }

    fn wait_once(&mut self) -> Result<()> {
        let Some(Unpublished { sync, commit, ledger }) = self.0.take() else { return Ok(()) };
        sync.wait()?;
        ledger.published(commit);
        Ok(())
    }
}

impl Drop for PendingCommit {
    fn drop(&mut self) {
        let _ = self.wait_once();
    }
}
