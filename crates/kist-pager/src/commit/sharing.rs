//! Lets live readers in beside the writer, and keeps programs of version 0.1 out meanwhile.
//!
//! A writer that has the file to itself holds the `flock` alone and sets no mark, so that the file
//! stays readable by version 0.1 even after a crash. A thread watches for the first live reader,
//! and then sets the mark and shares the `flock`. `disk::locks::admission` has the rules.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fmt_space::Result;
use parking_lot::Mutex;

use crate::checkpoint::anchor::Anchor;
use crate::disk::locks::byte;
use crate::disk::locks::layout::WITHOUT_FLOCK;
use crate::stored::store::Store;

/// How often the thread looks for a reader, and so how long the first one waits.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct Sharing {
    store: Arc<Store>,
    anchor: Arc<Mutex<Anchor>>,
    /// The writer shares the `flock` and has not yet set the mark, so it must not write.
    is_exposed: bool,
    /// Nothing is ever sent. Dropping the sender tells the thread to stop.
    watcher: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Sharing {
    pub(crate) fn new(store: &Arc<Store>, anchor: &Arc<Mutex<Anchor>>, threads: bool) -> Self {
        let is_exposed = !store.file.disk().is_exclusive();
        let may_be_joined = threads && !is_exposed && !store.file.is_in_memory;
        let watcher = may_be_joined.then(|| watch(store.clone(), anchor.clone()));
        Self {
            store: store.clone(),
            anchor: anchor.clone(),
            is_exposed,
            watcher: watcher.flatten(),
        }
    }

    /// Makes sure that no old program has the file open, or can open it.
    pub(crate) fn shut_out_old_programs(&mut self) -> Result<()> {
        if self.is_exposed {
            share(&self.store, &self.anchor)?;
            self.is_exposed = false;
        }
        Ok(())
    }

    /// Lets old programs open the file again. Nothing may be written afterwards.
    pub(crate) fn end(&mut self) {
        if let Some((alive, thread)) = self.watcher.take() {
            drop(alive);
            let _ = thread.join();
        }
        let mut anchor = self.anchor.lock();
        if anchor.superblock().is_marked {
            // A mark that stays is harmless to the data, and the next writer removes it.
            let _ = anchor.set_mark(false);
        }
    }
}

fn share(store: &Store, anchor: &Mutex<Anchor>) -> Result<()> {
    anchor.lock().set_mark(true)?;
    store.file.disk().share_flock()
}

/// Starts the thread, if the system can. Without it, live readers go on without their `flock`.
fn watch(store: Arc<Store>, anchor: Arc<Mutex<Anchor>>) -> Option<(Sender<()>, JoinHandle<()>)> {
    let (alive, stopped) = mpsc::channel();
    let thread = thread::Builder::new().name("kist-share".into()).spawn(move || {
        while stopped.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            let is_asked = matches!(store.file.find_lock(byte(WITHOUT_FLOCK)), Ok(Some(_)));
            if is_asked && share(&store, &anchor).is_ok() {
                return;
            }
        }
    });
    Some((alive, thread.ok()?))
}
