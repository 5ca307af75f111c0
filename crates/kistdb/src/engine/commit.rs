//! Committing a transaction, and telling the rest of the database about it.
//!
//! A commit passes two points. It is *applied* when the pager accepts it, under the write lock: the
//! next writer builds on it, and its write set goes into the ledger, the history that optimistic
//! transactions are validated against. It is *published* once it has the durability that its writer
//! asked for: new snapshots see it, and subscribers are notified.
//!
//! For example, threads A and B each insert a key. A applies commit 7, releases the write lock, and
//! waits for an fsync. B applies commit 8 on top of it, and waits too. One fsync covers both (group
//! commit). Whichever thread wakes first publishes every commit up to its own, so subscribers
//! always hear of 7 before 8.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use kist_pager::CommitNumber;

use super::Engine;
use super::promise::{Promised, promise};
use super::worker::Worker;
use crate::isolation::ledger::{Ledger, Ticket};
use crate::model::error::Result;
use crate::notify::subscription::{Subscribers, Subscription, Wakeups};
use crate::store::editor::Editor;

/// The ledger and the subscribers, which must both learn of each commit when it is published.
#[derive(Debug)]
pub(crate) struct Publisher {
    pub(crate) ledger: Arc<Ledger>,
    pub(crate) subscribers: Subscribers,
    /// Waits for the commits that async code awaits, and keeps that code's alarms.
    pub(crate) worker: Worker,
}

impl Default for Publisher {
    fn default() -> Self {
        let (ledger, subscribers) = Default::default();
        Self { ledger, subscribers, worker: Worker::new("kist-await") }
    }
}

impl Publisher {
    /// Announces that new snapshots see every commit up to `last`.
    pub(crate) fn publish(&self, last: CommitNumber) {
        let mut woken = Wakeups::default();
        self.ledger.published(last, |commit, changes| {
            self.subscribers.deliver(commit, changes, &mut woken);
        });
    }

    /// Gives `subscription` the commits that are applied but not yet published. The caller must
    /// hold the write lock, so that no further commit can be applied meanwhile.
    pub(crate) fn catch_up(&self, subscription: &Subscription) {
        let mut woken = Wakeups::default();
        self.ledger.for_each_unpublished(|commit, changes| {
            subscription.deliver_early(commit, changes, &mut woken);
        });
    }
}

/// The kind of transaction that makes a commit, which the ledger and the subscribers need to know.
pub(crate) enum Author {
    /// A transaction that has held the write lock since it began.
    Exclusive,
    /// An exclusive transaction of a subscriber that has already received every earlier commit. The
    /// subscription is not notified of this commit.
    Subscriber(Subscription),
    /// An optimistic transaction, with the ticket that it took from the ledger when it began.
    Optimistic(Ticket),
}

impl Engine {
    /// Applies the changes in `editor` as a commit and releases the write lock, without waiting for
    /// the fsync.
    pub(crate) fn submit(&self, mut editor: Editor, mut author: Author) -> Result<PendingCommit> {
        editor.write_back()?;
        let Editor { mut pages, write_set, added_names, litter, .. } = editor;
        self.backlog.add(litter);
        // A transaction that only removes data may use the pages reserved for a full disk.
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

    /// Discards the changes in `editor`. Returns once every commit that the transaction built on is
    /// published, so that new snapshots see everything that it read.
    pub(crate) fn roll_back(&self, editor: Editor) -> Result<()> {
        self.abandon(editor).wait()
    }

    /// Like [`roll_back`](Self::roll_back), but leaves the waiting to the caller.
    pub(crate) fn abandon(&self, editor: Editor) -> PendingCommit {
        let (commit, publisher) = (editor.pages.base_commit(), self.publisher.clone());
        PendingCommit(editor.pages.abandon().map(|sync| Unpublished { sync, commit, publisher }))
    }
}

/// A commit that later writers already build on, but that may not yet be synced to disk or visible
/// to snapshots. [`Transaction::submit`](crate::Transaction::submit) returns it, and it can be sent
/// to another thread.
///
/// Dropping it blocks as [`wait`](Self::wait) does, but discards any error. Async code awaits it
/// instead, as in `tx.submit()?.await?`.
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
    /// The result of submitting a transaction that has nothing to wait for.
    pub(crate) const DONE: Self = Self(None);

    /// Blocks until the commit has the durability that was asked for, and new snapshots see it.
    ///
    /// # Errors
    /// Fails if the fsync fails, with the consequences that
    /// [`Transaction::commit`](crate::Transaction::commit) describes.
    pub fn wait(mut self) -> Result<()> {
        self.wait_once()
    }

    /// Passes the result of [`wait`](Self::wait) to `then` without blocking: at once if it is known,
    /// and otherwise on the publisher's worker. One fsync there covers every commit so far.
    pub(crate) fn then(self, then: impl FnOnce(Result<()>) + Send + 'static) {
        match &self.0 {
            Some(Unpublished { sync, publisher, .. }) if !sync.is_ready() => {
                publisher.clone().worker.run(move || then(self.wait()));
            }
            _ => then(self.wait()),
        }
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

impl IntoFuture for PendingCommit {
    type Output = Result<()>;
    type IntoFuture = CommitFuture;

    fn into_future(self) -> CommitFuture {
        let (promise, promised) = promise();
        self.then(|outcome| promise.keep(outcome));
        CommitFuture(promised)
    }
}

/// A [`PendingCommit`] as a future, for any runtime. A thread of the database waits for the fsync, so
/// the executor does not block, and the commits of many tasks share one fsync.
///
/// The commit goes on whether or not this is polled. Dropping it does not block.
#[derive(Debug)]
#[must_use = "only awaiting it tells whether the commit is durable"]
pub struct CommitFuture(Promised<Result<()>>);

impl Future for CommitFuture {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.0).poll(context)
    }
}
