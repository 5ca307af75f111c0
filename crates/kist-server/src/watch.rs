//! The keys that clients `WATCH`.
//!
//! A connection enters a key here, waits until every write that the writer had begun is visible,
//! and only then answers. So a write is either seen by the reads that follow, or marks the watch.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use kistdb::{Change, KeyspaceId, Result, Snapshot, Transaction};
use parking_lot::Mutex;

/// What the tables spend on a watch, beside two copies of its key.
const WATCH_BYTES: usize = 256;

#[derive(Debug)]
pub(crate) struct Watch {
    keyspace: KeyspaceId,
    changed: AtomicBool,
    seen: OnceLock<Seen>,
}

/// The key as it was when `WATCH` was answered.
#[derive(Clone, Copy, Debug)]
enum Seen {
    Absent,
    Present { deadline: Option<SystemTime> },
}

impl Watch {
    /// Takes back the mark of a write that was rolled back.
    pub(crate) fn unmark(&self) {
        self.changed.store(false, Ordering::Relaxed);
    }
}

/// The watches of all clients, by key, whatever the keyspace.
#[derive(Debug, Default)]
pub(crate) struct Watches {
    table: Mutex<HashMap<Vec<u8>, Vec<Arc<Watch>>>>,
    /// Spares writes the lock while nothing is watched.
    count: AtomicUsize,
}

impl Watches {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.count.load(Ordering::SeqCst) == 0
    }

    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        self.table.lock().contains_key(key)
    }

    /// Marks the watches that `changes` concern, and adds those that were unmarked to `marked`.
    pub(crate) fn mark(&self, tx: &Transaction, changes: &[Change], marked: &mut Vec<Arc<Watch>>) {
        let table = self.table.lock();
        let mut mark = |keyspace: KeyspaceId, key: &[u8], watches: &[Arc<Watch>]| {
            // To flush a key that is absent, or to remove one that had expired, changes nothing.
            let is_absent = matches!(tx.keyspace(keyspace).contains(key), Ok(false));
            for watch in watches.iter().filter(|watch| watch.keyspace == keyspace) {
                let stays_absent = is_absent && matches!(watch.seen.get(), Some(Seen::Absent));
                if !stays_absent && !watch.changed.swap(true, Ordering::Relaxed) {
                    marked.push(watch.clone());
                }
            }
        };
        for Change { keyspace, name, .. } in changes {
            match name {
                Some(key) => table.get(key).into_iter().for_each(|all| mark(*keyspace, key, all)),
                None => table.iter().for_each(|(key, all)| mark(*keyspace, key, all)),
            }
        }
    }
}

/// The watches of one client. Dropping it ends them.
#[derive(Debug)]
pub(crate) struct Watched {
    all: Arc<Watches>,
    own: HashMap<(KeyspaceId, Vec<u8>), Arc<Watch>>,
    bytes: usize,
}

impl Watched {
    pub(crate) fn new(all: Arc<Watches>) -> Self {
        Self { all, own: HashMap::new(), bytes: 0 }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.bytes
    }

    /// The memory in use, were `keys` added.
    pub(crate) fn size_with(&self, keys: &[&[u8]]) -> usize {
        self.bytes + keys.iter().map(|key| cost(key)).sum::<usize>()
    }

    pub(crate) fn add(&mut self, keyspace: KeyspaceId, key: &[u8]) {
        self.own.entry((keyspace, key.to_vec())).or_insert_with(|| {
            let watch = Arc::new(Watch { keyspace, changed: false.into(), seen: OnceLock::new() });
            self.all.table.lock().entry(key.to_vec()).or_default().push(watch.clone());
            self.all.count.fetch_add(1, Ordering::SeqCst);
            self.bytes += cost(key);
            watch
        });
    }

    /// Notes how a key stands, so that its expiry counts as a change.
    pub(crate) fn look(&self, snapshot: &Snapshot, keyspace: KeyspaceId, key: &[u8]) -> Result<()> {
        let names = snapshot.keyspace(keyspace);
        let seen = if names.contains(key)? {
            Seen::Present { deadline: names.deadline(key)? }
        } else {
            Seen::Absent
        };
        if let Some(watch) = self.own.get(&(keyspace, key.to_vec())) {
            watch.seen.get_or_init(|| seen);
        }
        Ok(())
    }

    /// Whether every key is, at `now`, as it was.
    pub(crate) fn holds(&self, now: SystemTime) -> bool {
        self.own.values().all(|watch| match watch.seen.get() {
            Some(&Seen::Present { deadline: Some(deadline) }) if deadline <= now => false,
            seen => seen.is_some() && !watch.changed.load(Ordering::Relaxed),
        })
    }
}

fn cost(key: &[u8]) -> usize {
    WATCH_BYTES + 2 * key.len()
}

impl Drop for Watched {
    fn drop(&mut self) {
        for ((_, key), own) in &self.own {
            let mut table = self.all.table.lock();
            let Some(watches) = table.get_mut(key) else { continue };
            watches.retain(|watch| !Arc::ptr_eq(watch, own));
            if watches.is_empty() {
                table.remove(key);
            }
        }
        self.all.count.fetch_sub(self.own.len(), Ordering::SeqCst);
    }
}
