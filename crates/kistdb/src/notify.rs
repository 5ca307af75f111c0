//! Telling subscribers what each commit changed.
//!
//! A commit leaves its changes in each interested subscriber's bounded mailbox, and the subscriber
//! takes them out on its own thread. So no code of a subscriber runs under a lock or delays a writer.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use fmt_space::Opener;
use parking_lot::{Condvar, Mutex};

use crate::KeyspaceId;
use crate::isolation::{Journal, Marks};
use crate::name::Name;

/// A mailbox holds this many commits, of this much memory, before the oldest are missed.
const MAILBOX_COMMITS: usize = 4096;
const MAILBOX_BYTES: usize = 16 << 20;

/// The names that a [`Subscription`] is about.
#[derive(Clone, Debug)]
pub struct Topic {
    start: Name,
    is_prefix: bool,
}

impl Topic {
    /// One name.
    pub fn name(name: impl AsRef<[u8]>) -> Self {
        Self { start: Name::new(KeyspaceId::DEFAULT, name.as_ref()), is_prefix: false }
    }

    /// Every name that starts with `prefix`, which may be empty.
    pub fn prefix(prefix: impl AsRef<[u8]>) -> Self {
        Self { is_prefix: true, ..Self::name(prefix) }
    }

    /// The same names in another keyspace than the default one.
    #[must_use]
    pub fn in_keyspace(mut self, keyspace: KeyspaceId) -> Self {
        self.start.keyspace = keyspace;
        self
    }

    fn covers(&self, name: &Name) -> bool {
        if !self.is_prefix {
            return *name == self.start;
        }
        name.keyspace == self.start.keyspace && name.bytes.starts_with(&self.start.bytes)
    }

    fn is_touched_by(&self, changes: &Journal) -> bool {
        changes.keyspaces.contains(&self.start.keyspace)
            || changes.names.contains_key(&self.start)
            || (self.is_prefix && changes.names.keys().any(|name| self.covers(name)))
    }
}

/// One collection that was changed, or a whole keyspace.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Change {
    /// The keyspace.
    pub keyspace: KeyspaceId,
    /// The collection. `None` if any may have changed: the keyspace was cleared or swapped, or the
    /// commit changed too many names to list.
    pub name: Option<Vec<u8>>,
    /// The keys or members that were written or removed, as their codec encodes them, in order.
    /// `None` if any may have changed, and for values and lists. Empty if only the deadline changed.
    pub keys: Option<Vec<Vec<u8>>>,
}

impl Change {
    /// What `journal` says of `topic`, or of all names, in order.
    pub(crate) fn list(journal: &Journal, topic: Option<&Topic>) -> Vec<Self> {
        let keyless = Marks::CONTENTS | Marks::PUSH_FRONT | Marks::PUSH_BACK;
        let keyspaces = (journal.keyspaces.iter())
            .filter(|&&keyspace| topic.is_none_or(|topic| topic.start.keyspace == keyspace))
            .map(|&keyspace| Self { keyspace, name: None, keys: None });
        let names = (journal.names.iter())
            .filter(|(name, _)| !journal.keyspaces.contains(&name.keyspace))
            .filter(|(name, _)| topic.is_none_or(|topic| topic.covers(name)))
            .map(|(name, changes)| {
                let mut keys: Vec<_> = changes.keys.iter().map(<[u8]>::to_vec).collect();
                keys.sort_unstable();
                keys.dedup();
                let keys =
                    (!changes.marks.intersects(Marks::WHOLE | Marks::EXPIRED)).then_some(keys);
                let keys =
                    keys.filter(|keys| !keys.is_empty() || !changes.marks.intersects(keyless));
                Self { keyspace: name.keyspace, name: Some(name.bytes.to_vec()), keys }
            });
        let mut all: Vec<_> = keyspaces.chain(names).collect();
        all.sort_unstable();
        all
    }
}

/// What a [`Subscription`] receives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// What one commit changed within the topic. A new snapshot sees it.
    Changed(Vec<Change>),
    /// This many commits were dropped here, because the subscriber fell 4,096 commits or 16 MiB
    /// behind. Read the data again to catch up.
    Missed(u64),
}

/// The commits that change a [`Topic`], in commit order, from
/// [`Database::subscribe`](crate::Database::subscribe). As an iterator it waits for each.
///
/// A name that reaches its deadline is reported when it is swept.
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
struct Queue {
    missed: u64,
    commits: VecDeque<Arc<Journal>>,
    bytes: usize,
    closed: bool,
}

impl Subscription {
    /// The next notice, if there is one now.
    pub fn try_recv(&self) -> Option<Notice> {
        self.recv_timeout(Duration::ZERO)
    }

    /// Waits for the next notice. `None` once the database is closed and all are received.
    pub fn recv(&self) -> Option<Notice> {
        self.recv_until(None)
    }

    /// Waits up to `timeout` for the next notice.
    pub fn recv_timeout(&self, timeout: Duration) -> Option<Notice> {
        self.recv_until(Instant::now().checked_add(timeout))
    }

    pub(crate) fn recv_until(&self, deadline: Option<Instant>) -> Option<Notice> {
        let Mailbox { topic, queue, filled, opener } = &*self.0;
        opener.ensure().ok()?;
        let mut queue = queue.lock();
        let is_empty = |queue: &mut Queue| queue.commits.is_empty() && !queue.closed;
        match deadline {
            Some(deadline) => drop(filled.wait_while_until(&mut queue, is_empty, deadline)),
            None => filled.wait_while(&mut queue, is_empty),
        }
        if queue.missed > 0 {
            return Some(Notice::Missed(std::mem::take(&mut queue.missed)));
        }
        let commit = queue.pop()?;
        drop(queue);
        Some(Notice::Changed(Change::list(&commit, Some(topic))))
    }

    /// Another end of the same mailbox.
    pub(crate) fn share(&self) -> Self {
        Self(self.0.clone())
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Ends all waits for notices that have not come.
    pub(crate) fn end(&self) {
        self.0.queue.lock().closed = true;
        self.0.filled.notify_all();
    }

    /// Takes all commits that have arrived. `None` if some were missed.
    pub(crate) fn take_all(&self) -> Option<VecDeque<Arc<Journal>>> {
        let mut queue = self.0.queue.lock();
        let empty = Queue { closed: queue.closed, ..Queue::default() };
        let Queue { missed, commits, .. } = std::mem::replace(&mut *queue, empty);
        (missed == 0).then_some(commits)
    }
}

impl Iterator for Subscription {
    type Item = Notice;

    fn next(&mut self) -> Option<Notice> {
        self.recv()
    }
}

impl Queue {
    fn pop(&mut self) -> Option<Arc<Journal>> {
        self.commits.pop_front().inspect(|commit| self.bytes -= commit.memory())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Subscribers {
    mailboxes: Mutex<Vec<Weak<Mailbox>>>,
    opener: Opener,
}

impl Subscribers {
    pub(crate) fn add(&self, topic: Topic) -> Subscription {
        let (queue, filled) = Default::default();
        let mailbox = Arc::new(Mailbox { topic, queue, filled, opener: self.opener });
        if self.opener.is_this_process() {
            let mut mailboxes = self.mailboxes.lock();
            mailboxes.retain(|mailbox| mailbox.strong_count() > 0);
            mailboxes.push(Arc::downgrade(&mailbox));
        }
        Subscription(mailbox)
    }

    pub(crate) fn deliver(&self, changes: &Arc<Journal>) {
        self.mailboxes.lock().retain(|mailbox| {
            let Some(mailbox) = mailbox.upgrade() else { return false };
            if mailbox.topic.is_touched_by(changes) {
                let mut queue = mailbox.queue.lock();
                while queue.commits.len() >= MAILBOX_COMMITS || queue.bytes > MAILBOX_BYTES {
                    queue.pop();
                    queue.missed += 1;
                }
                queue.bytes += changes.memory();
                queue.commits.push_back(changes.clone());
                mailbox.filled.notify_all();
            }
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
