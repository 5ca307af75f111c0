//! Subscriptions, and the bounded queue (mailbox) in which each one receives commits.
//!
//! A mailbox holds shared write sets, which become `Change`s only when the subscriber takes them
//! out. A full mailbox drops its oldest commits and counts them, so a writer never waits for room.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use fmt_space::Opener;
use kist_pager::CommitNumber;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::change::{Change, Topic};
use crate::tracking::write_set::WriteSet;

/// The limits of a mailbox, in commits and in memory. Beyond either, its oldest commits are
/// dropped.
const MAILBOX_COMMITS: usize = 4096;
const MAILBOX_BYTES: usize = 16 << 20;

/// What a [`Subscription`] receives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// What one commit changed within the topic. A snapshot that is taken now includes the commit.
    Changed(Vec<Change>),
    /// This many commits were dropped at this point, because the subscriber fell 4,096 commits or
    /// 16 MiB behind. Read the data again to catch up.
    Missed(u64),
}

/// A stream of the commits that change a [`Topic`], in commit order, from
/// [`Database::subscribe`](crate::Database::subscribe). As an iterator, it blocks until the next
/// notice arrives. Async code uses [`recv_async`](Self::recv_async).
///
/// An expired name or entry is reported when it is swept (freed), which can be later than its deadline.
#[derive(Debug)]
pub struct Subscription(Arc<Mailbox>);

#[derive(Debug)]
struct Mailbox {
    topic: Topic,
    queue: Mutex<Queue>,
    filled: Condvar,
    opener: Opener,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    /// Commits up to this one are not delivered, because they have been delivered already or the
    /// subscriber made them itself.
    known: CommitNumber,
    missed: u64,
    commits: VecDeque<Arc<WriteSet>>,
    bytes: usize,
    closed: bool,
    /// Whether a clone of the database has been closed, which ends the waits of tasks.
    is_closing: bool,
    /// The tasks that await a commit.
    listeners: Vec<(ListenerId, Waker)>,
}

/// Tells apart the tasks that await one mailbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ListenerId(u64);

impl ListenerId {
    pub(super) fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// Tasks that are woken when this is dropped. Waking runs the executor's code, so it is put off until
/// the locks of delivery are released.
#[derive(Default)]
pub(crate) struct Wakeups(Vec<Waker>);

impl Drop for Wakeups {
    fn drop(&mut self) {
        self.0.drain(..).for_each(Waker::wake);
    }
}

impl Subscription {
    /// Returns the next notice if one is ready, without waiting.
    pub fn try_recv(&self) -> Option<Notice> {
        self.recv_timeout(Duration::ZERO)
    }

    /// Waits for the next notice. Returns `None` once the database is closed and every notice has
    /// been received.
    pub fn recv(&self) -> Option<Notice> {
        self.recv_until(None)
    }

    /// Waits up to `timeout` for the next notice.
    pub fn recv_timeout(&self, timeout: Duration) -> Option<Notice> {
        self.recv_until(Instant::now().checked_add(timeout))
    }

    /// Waits up to `timeout` for a notice, and returns whether one is ready. The notice stays in
    /// the queue.
    pub fn is_ready_within(&self, timeout: Duration) -> bool {
        let queue = self.0.wait_until(Instant::now().checked_add(timeout));
        queue.is_some_and(|queue| !queue.commits.is_empty())
    }

    pub(crate) fn recv_until(&self, deadline: Option<Instant>) -> Option<Notice> {
        self.take_from(self.0.wait_until(deadline)?)
    }

    /// The async form of waiting: returns the queue locked once it has a commit or is being closed,
    /// and `None` in a forked child process.
    pub(super) fn poll_queue(
        &self,
        listener: ListenerId,
        context: &Context<'_>,
    ) -> Poll<Option<MutexGuard<'_, Queue>>> {
        if !self.0.opener.is_this_process() {
            return Poll::Ready(None);
        }
        let mut queue = self.0.queue.lock();
        if !queue.commits.is_empty() || queue.closed || queue.is_closing {
            return Poll::Ready(Some(queue));
        }
        match queue.listeners.iter_mut().find(|(id, _)| *id == listener) {
            Some((_, waker)) => waker.clone_from(context.waker()),
            None => queue.listeners.push((listener, context.waker().clone())),
        }
        Poll::Pending
    }

    pub(super) fn forget(&self, listener: ListenerId) {
        if self.0.opener.is_this_process() {
            self.0.queue.lock().listeners.retain(|(id, _)| *id != listener);
        }
    }

    pub(crate) fn is_closing(&self) -> bool {
        self.0.queue.lock().is_closing
    }

    /// Takes the next notice out of `queue`, if it has one.
    pub(super) fn take_from(&self, mut queue: MutexGuard<'_, Queue>) -> Option<Notice> {
        if queue.missed > 0 {
            return Some(Notice::Missed(std::mem::take(&mut queue.missed)));
        }
        let commit = queue.pop()?;
        drop(queue);
        Some(Notice::Changed(Change::list(&commit, Some(&self.0.topic))))
    }

    /// Delivers a commit before it is published. Commits must be given in order.
    pub(crate) fn deliver_early(
        &self,
        commit: CommitNumber,
        changes: &Arc<WriteSet>,
        woken: &mut Wakeups,
    ) {
        self.0.deliver(commit, changes, woken);
    }

    /// Skips the commits up to `last` that have not been delivered yet. A subscriber uses this to
    /// avoid being told of its own commit.
    pub(crate) fn skip_through(&self, last: CommitNumber) {
        self.0.queue.lock().known = last;
    }

    /// Another handle to the same mailbox.
    pub(crate) fn share(&self) -> Self {
        Self(self.0.clone())
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Closes the mailbox and wakes its waiters. The notices that are queued can still be received.
    pub(crate) fn end(&self) {
        let mut woken = Wakeups::default();
        let mut queue = self.0.queue.lock();
        queue.closed = true;
        queue.wake(&mut woken);
        self.0.filled.notify_all();
    }

    /// Takes all queued commits. Returns `None` if any were dropped because the mailbox was full.
    pub(crate) fn take_all(&self) -> Option<VecDeque<Arc<WriteSet>>> {
        let mut queue = self.0.queue.lock();
        queue.bytes = 0;
        let commits = std::mem::take(&mut queue.commits);
        (std::mem::take(&mut queue.missed) == 0).then_some(commits)
    }
}

impl Iterator for Subscription {
    type Item = Notice;

    fn next(&mut self) -> Option<Notice> {
        self.recv()
    }
}

impl Mailbox {
    /// Waits until the queue has a commit or is closed, or until `deadline`, and returns the queue
    /// locked. Returns `None` in a forked child process.
    fn wait_until(&self, deadline: Option<Instant>) -> Option<MutexGuard<'_, Queue>> {
        self.opener.ensure().ok()?;
        let mut queue = self.queue.lock();
        let is_empty = |queue: &mut Queue| queue.commits.is_empty() && !queue.closed;
        match deadline {
            Some(deadline) => drop(self.filled.wait_while_until(&mut queue, is_empty, deadline)),
            None => self.filled.wait_while(&mut queue, is_empty),
        }
        Some(queue)
    }

    fn deliver(&self, commit: CommitNumber, changes: &Arc<WriteSet>, woken: &mut Wakeups) {
        if !self.topic.is_touched_by(changes) {
            return;
        }
        let mut queue = self.queue.lock();
        if commit <= queue.known {
            return;
        }
        queue.known = commit;
        while queue.commits.len() >= MAILBOX_COMMITS || queue.bytes > MAILBOX_BYTES {
            queue.pop();
            queue.missed += 1;
        }
        queue.bytes += changes.memory();
        queue.commits.push_back(changes.clone());
        queue.wake(woken);
        self.filled.notify_all();
    }
}

impl Queue {
    #[inline]
    fn wake(&mut self, woken: &mut Wakeups) {
        woken.0.extend(self.listeners.drain(..).map(|(_, waker)| waker));
    }

    fn pop(&mut self) -> Option<Arc<WriteSet>> {
        self.commits.pop_front().inspect(|commit| self.bytes -= commit.memory())
    }
}

/// The mailboxes of one database. Dropping this closes them all.
#[derive(Debug, Default)]
pub(crate) struct Subscribers {
    mailboxes: Mutex<Vec<Weak<Mailbox>>>,
    /// What new mailboxes start with as `Queue::is_closing`. It is read under the lock of `mailboxes`.
    is_closing: AtomicBool,
    opener: Opener,
}

impl Subscribers {
    pub(crate) fn add(&self, topic: Topic) -> Subscription {
        let (queue, filled) = Default::default();
        let mailbox = Arc::new(Mailbox { topic, queue, filled, opener: self.opener });
        if self.opener.is_this_process() {
            let mut mailboxes = self.mailboxes.lock();
            mailbox.queue.lock().is_closing = self.is_closing.load(Ordering::Relaxed);
            mailboxes.retain(|mailbox| mailbox.strong_count() > 0);
            mailboxes.push(Arc::downgrade(&mailbox));
        }
        Subscription(mailbox)
    }

    /// Ends the waits of all tasks, now and from now on. Returns whether any was waiting.
    pub(crate) fn end_async_waits(&self) -> bool {
        let mut woken = Wakeups::default();
        self.is_closing.store(true, Ordering::Relaxed);
        for mailbox in self.mailboxes.lock().iter().filter_map(Weak::upgrade) {
            let mut queue = mailbox.queue.lock();
            queue.is_closing = true;
            queue.wake(&mut woken);
        }
        !woken.0.is_empty()
    }

    /// Whether `subscription` belongs to this database.
    pub(crate) fn has(&self, subscription: &Subscription) -> bool {
        let address = Arc::as_ptr(&subscription.0);
        self.mailboxes.lock().iter().any(|mailbox| mailbox.as_ptr() == address)
    }

    /// Delivers a commit to every subscriber whose topic it touches, and removes the mailboxes of
    /// dropped subscriptions.
    pub(crate) fn deliver(
        &self,
        commit: CommitNumber,
        changes: &Arc<WriteSet>,
        woken: &mut Wakeups,
    ) {
        self.mailboxes.lock().retain(|mailbox| {
            let Some(mailbox) = mailbox.upgrade() else { return false };
            mailbox.deliver(commit, changes, woken);
            true
        });
    }
}

impl Drop for Subscribers {
    fn drop(&mut self) {
        if self.opener.is_this_process() {
            let open = self.mailboxes.get_mut().iter().filter_map(Weak::upgrade);
            open.for_each(|mailbox| Subscription(mailbox).end());
        }
    }
}
