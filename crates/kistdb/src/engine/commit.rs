//! Committing a transaction, and telling the rest of the database about it.
//!
//! A commit passes two points. It is *applied* when the pager accepts it, under the write lock: the
//! next writer builds on it, and its write set goes into the ledger. It is *published* once it is as
//! durable as was asked: new snapshots see it, and subscribers are told.
//!
//! For example, threads A and B each insert a key. A applies commit 7, releases the write lock, and
//! waits for an fsync. B applies commit 8 on top of it, and waits too. One fsync covers both. Whichever
//! thread wakes first publishes every commit up to its own, so subscribers always hear of 7 before 8.

use std::sync::Arc;

use kist_pager::CommitNumber;

use super::Engine;
use crate::isolation::ledger::{Ledger, Ticket};
use crate::model::error::Result;
use crate::notify::subscription::{Subscribers, Subscription};
use crate::store::editor::Editor;

/// Those who must learn of each commit when it is published.
#[derive(Debug, Default)]
pub(crate) struct Publisher {
    pub(crate) ledger: Arc<Ledger>,
    pub(crate) subscribers: Subscribers,
}

impl Publisher {
    /// Announces that new snapshots see every commit up to `last`.
    pub(crate) fn publish(&self, last: CommitNumber) {
        self.ledger.published(last, |commit, changes| self.subscribers.deliver(commit, changes));
    }

    /// Gives `subscription` the commits that are applied but not yet published. The caller holds
    /// the write lock, so that there can be no later ones.
    pub(crate) fn catch_up(&self, subscription: &Subscription) {
        self.ledger
            .for_each_unpublished(|commit, changes| subscription.deliver_early(commit, changes));
    }
}

/// Who makes a commit, as far as the ledger and the subscribers care.
pub(crate) enum Author {
    /// A transaction that has held the write lock all along.
    Exclusive,
    /// The same, made by a subscriber that has caught up, and is not to be told of its own commit.
    Subscriber(Subscription),
    Optimistic(Ticket),
}

impl Engine {
    /// Applies what `editor` holds as a commit, and lets the next writer in.
    pub(crate) fn submit(&self, editor: Editor, mut author: Author) -> Result<PendingCommit> {
        let Editor { mut pages, write_set, added_names, litter, .. } = editor;
        self.backlog.add(litter);
        if added_names == 0 {
            pages.use_reserve();
        }
        let mut commit = pages.base_commit();
        let sync = pages.submit(|applied| {
            commit = applied;
            let ticket = match &mut author {
                Author::Exclusive => None,
                Author::Subscriber(subscription) => {
                    subscription.skip_through(applied);
                    None
                }
                Author::Optimistic(ticket) => Some(ticket),
            };
            self.publisher.ledger.applied(ticket, applied, write_set);
        })?;
        Ok(PendingCommit(Some(Unpublished { sync, commit, publisher: self.publisher.clone() })))
    }

    /// Undoes what `editor` holds, and returns once snapshots see all that it read.
    pub(crate) fn roll_back(&self, editor: Editor) -> Result<()> {
        let read = editor.pages.base_commit();
        editor.pages.rollback()?;
        self.publisher.publish(read);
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
    publisher: Arc<Publisher>,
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
        let Some(Unpublished { sync, commit, publisher }) = self.0.take() else { return Ok(()) };
        sync.wait()?;
        publisher.publish(commit);
        Ok(())
    }
}

impl Drop for PendingCommit {
    fn drop(&mut self) {
        let _ = self.wait_once();
    }
}
