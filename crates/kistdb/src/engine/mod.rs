//! The untyped core of an open database: the write lock, commits, snapshots and background work.
//!
//! The [`Engine`] joins the pager, the store, conflict detection and notifications. It works on
//! bytes and edits, and knows nothing of codecs or of the public handles.

pub(crate) mod commit;
pub(crate) mod merge;
pub(crate) mod optimistic;
pub(crate) mod promise;
pub(crate) mod rebuild;
mod reclaim;
pub(crate) mod settings;
pub(crate) mod snapshots;
pub(crate) mod sweeper;
pub(crate) mod turns;
pub(crate) mod worker;

use std::sync::Arc;
use std::time::Duration;

use fmt_space::Opener;
use kist_pager::Pager;
use parking_lot::Mutex;

use self::commit::Publisher;
use self::reclaim::Backlog;
use self::settings::Settings;
use self::snapshots::{OpenSnapshot, OpenSnapshots};
use self::turns::Turns;
use crate::model::error::{Error, Result};
use crate::model::time::Timekeeper;
use crate::store::editor::Editor;
use crate::store::stride::Stride;

/// The state that all handles of one open database share with its background thread.
#[derive(Debug)]
pub(crate) struct Engine {
    pub(crate) pager: Pager,
    pub(crate) publisher: Arc<Publisher>,
    pub(crate) snapshots: Arc<OpenSnapshots>,
    pub(crate) settings: Settings,
    pub(crate) time: Timekeeper,
    /// The process that opened the database, remembered so that a forked child can be detected.
    pub(crate) opener: Opener,
    backlog: Backlog,
    /// A compaction holds this lock, so that only one runs at a time.
    pub(crate) compaction: Mutex<()>,
    pub(crate) turns: Turns,
}

impl Engine {
    pub(crate) fn new(pager: Pager, settings: Settings) -> Self {
        let (publisher, snapshots, opener, compaction, turns) = Default::default();
        let (time, backlog) = (Timekeeper::new(settings.clock.clone()), Backlog::new(&settings));
        Self { pager, publisher, snapshots, settings, time, opener, backlog, compaction, turns }
    }

    /// Returns an error in a child process made by `fork`. Call this before taking any lock,
    /// because a thread that does not exist in the child may hold that lock.
    pub(crate) fn ensure_own(&self) -> Result<()> {
        self.opener.ensure().map_err(|error| Error::from(error).in_file(self.pager.path()))
    }

    #[inline]
    pub(crate) fn snapshot(&self) -> OpenSnapshot {
        self.register(self.pager.snapshot())
    }

    #[inline]
    pub(crate) fn register(&self, pages: kist_pager::Snapshot) -> OpenSnapshot {
        self.snapshots.register(pages, self.time.now())
    }

    /// Takes the write lock, and returns an editor on the newest state. The clock is read after the
    /// wait for the lock, so the transaction's time is not stale.
    pub(crate) fn edit(&self) -> Result<Editor> {
        self.turns.give_way();
        Ok(self.editor_on(self.pager.begin()?))
    }

    /// Like [`edit`](Self::edit), but returns `None` if another writer keeps the lock for `timeout`.
    pub(crate) fn edit_within(&self, timeout: Duration) -> Result<Option<Editor>> {
        Ok(self.pager.begin_within(timeout)?.map(|pages| self.editor_on(pages)))
    }

    fn editor_on(&self, pages: kist_pager::Transaction) -> Editor {
        let mut editor = Editor::new(pages, self.time.now(), self.settings.seeds);
        if self.pager.is_full() {
            editor.stride = Stride::Short;
        }
        editor
    }
}
