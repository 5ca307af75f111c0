//! Learning of external writes: the commits of a program that holds a clone of the database, and
//! those of the database's own sweeper.
//!
//! The server keeps one subscription to every key. Its own commits are hidden from it, so all that
//! arrives is external. Each notice is passed on to the watches and to the blocked clients, by
//! whichever of these comes first:
//!
//! - A thread that does nothing else, so that a push serves a blocked client without any request.
//! - A batch, once it has the write lock. The subscription then holds every earlier commit, synced or
//!   not, and no later one can come. So an `EXEC` never overtakes a write that should abort it.
//! - A `WATCH`, before it registers its keys, so that no older write is held against them.

use std::sync::Arc;
use std::time::Duration;
use std::{io, iter, thread};

use kistdb::{Database, Result, Subscription, Topic, Transaction};
use parking_lot::Mutex;

use super::Queue;
use crate::watch::Watches;

/// The thread checks at this interval whether the server has stopped. A notice wakes it at once.
const STOP_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A subscription holds 4,096 commits, and may report missed ones before each. Whatever comes after
/// this many notices has arrived since delivery began, and a busy program must not prolong that.
const MAX_QUEUED_NOTICES: usize = 2 * 4096;

#[derive(Debug)]
pub(crate) struct ExternalWrites {
    subscription: Subscription,
    /// This is held from taking a notice until it has been passed on. Whoever holds it and finds
    /// the subscription empty therefore knows that every notice has had its effect.
    delivering: Mutex<()>,
    watches: Arc<Watches>,
    queue: Arc<Queue>,
}

impl ExternalWrites {
    pub(crate) fn new(database: &Database, watches: Arc<Watches>, queue: Arc<Queue>) -> Self {
        let subscription = database.subscribe(Topic::all());
        Self { subscription, delivering: Mutex::default(), watches, queue }
    }

    /// Starts the thread that delivers notices as they arrive.
    ///
    /// A wait on a subscription cannot be interrupted, so shutdown does not join this thread. It
    /// holds no handle to the database, and ends when the database is closed, or else at its first
    /// check after the queue is closed.
    pub(super) fn listen(self: Arc<Self>) -> io::Result<()> {
        let listen = move || {
            while !self.queue.is_closed() {
                if self.subscription.is_ready_within(STOP_CHECK_INTERVAL) {
                    self.deliver();
                }
            }
        };
        thread::Builder::new().name("kist-notice".into()).spawn(listen).map(drop)
    }

    /// Begins a transaction of the server's own. The notice of every external commit that it builds
    /// on has arrived by then.
    pub(super) fn begin(&self, database: &Database) -> Result<Transaction> {
        database.begin_caught_up(&self.subscription)
    }

    /// Passes on every notice that arrived before the call.
    pub(crate) fn deliver(&self) {
        let _delivering = self.delivering.lock();
        for notice in iter::from_fn(|| self.subscription.try_recv()).take(MAX_QUEUED_NOTICES) {
            self.watches.mark_external(&notice);
            self.queue.wake_for(notice);
        }
    }
}

#[cfg(test)]
mod tests {
    use kistdb::{Durability, KeyspaceId, Options, Value};

    use crate::Config;
    use crate::shared::Shared;
    use crate::watch::Watched;

    #[test]
    fn missed_notices_abort_only_the_watches_that_are_older() {
        let folder = tempfile::tempdir().unwrap();
        let options = Options::new().durability(Durability::EverySecond);
        let shared = Shared::new(options.open(folder.path().join("db")).unwrap(), Config::new(), 1);
        let watch = || {
            shared.external.deliver();
            let mut watched = Watched::new(shared.watches.clone());
            watched.add(KeyspaceId::DEFAULT, b"k");
            watched.look(&shared.database.snapshot(), KeyspaceId::DEFAULT, b"k").unwrap();
            watched
        };
        let older = watch();
        // No thread is listening, so the subscription overflows.
        for count in 0..5000 {
            shared.database.write(|tx| tx.open(Value::<u32>::new("other"))?.set(&count)).unwrap();
        }
        let (younger, now) = (watch(), shared.database.snapshot());
        assert_eq!([older.holds(&now), younger.holds(&now)], [false, true]);
    }
}
