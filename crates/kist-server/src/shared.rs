//! What all connections of one server share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use kistdb::Database;
use parking_lot::Mutex;

use crate::backup::Backups;
use crate::client::{Client, ClientId};
use crate::memory::Memory;
use crate::pubsub::Hub;
use crate::watch::Watches;
use crate::writer::{ExternalWrites, Queue};
use crate::{Config, Stopper};

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) database: Database,
    /// The settings in effect: they have the port that was bound, and the connection limit that the
    /// limit on open files allows.
    pub(crate) config: Config,
    pub(crate) threads: usize,
    pub(crate) started: Instant,
    pub(crate) run_id: String,
    pub(crate) clients: Mutex<BTreeMap<ClientId, Arc<Client>>>,
    pub(crate) memory: Memory,
    pub(crate) queue: Arc<Queue>,
    pub(crate) watches: Arc<Watches>,
    pub(crate) external: Arc<ExternalWrites>,
    pub(crate) hub: Hub,
    pub(crate) backups: Backups,
    pub(crate) counters: Counters,
    pub(crate) stopper: Stopper,
}

impl Shared {
    pub(crate) fn new(database: Database, config: Config, threads: usize) -> Self {
        let queue = Arc::new(Queue::new(config.placement.unwrap_or_default()));
        let watches = Arc::<Watches>::default();
        Self {
            external: Arc::new(ExternalWrites::new(&database, watches.clone(), queue.clone())),
            backups: Backups::new(config.backup_to.clone()),
            memory: Memory::new(config.limits.total_bytes),
            database,
            config,
            threads,
            started: Instant::now(),
            run_id: (0..40).map(|_| fastrand::digit(16)).collect(),
            clients: Mutex::default(),
            queue,
            watches,
            hub: Hub::default(),
            counters: Counters::default(),
            stopper: Stopper::new(),
        }
    }

    /// The clients that are connected now, oldest first.
    pub(crate) fn clients(&self) -> Vec<Arc<Client>> {
        self.clients.lock().values().cloned().collect()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Counter {
    Connections,
    RejectedConnections,
    Commands,
    InputBytes,
    OutputBytes,
    OverrunClients,
    EvictedClients,
}

/// The figures that `CONFIG RESETSTAT` sets to zero.
#[derive(Debug, Default)]
pub(crate) struct Counters([AtomicU64; 7]);

impl Counters {
    #[inline]
    pub(crate) fn add(&self, counter: Counter, amount: usize) {
        self.0[counter as usize].fetch_add(amount as u64, Ordering::Relaxed);
    }

    pub(crate) fn get(&self, counter: Counter) -> u64 {
        self.0[counter as usize].load(Ordering::Relaxed)
    }

    pub(crate) fn reset(&self) {
        self.0.iter().for_each(|counter| counter.store(0, Ordering::Relaxed));
    }
}
