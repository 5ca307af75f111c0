//! The thread that frees expired names and cleared keyspaces, a short transaction at a time.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::engine::Engine;
use crate::store::{Pages, View};
use crate::{Durability, Result};

/// It looks at this interval, since an injected clock cannot be slept on.
const IDLE_PAUSE: Duration = Duration::from_millis(250);
/// Damage or a full disk is for the user's own calls to report, and is seldom mended soon.
const FAILED_PAUSE: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(crate) struct Sweeper {
    /// Nothing is sent. The thread ends when this is dropped.
    alive: Sender<()>,
    thread: JoinHandle<()>,
}

impl Sweeper {
    /// `None` if no thread can be started.
    pub(crate) fn start(engine: Arc<Engine>) -> Option<Self> {
        let (alive, stopped) = mpsc::channel();
        let builder = thread::Builder::new().name("kist-sweep".into());
        let thread = builder.spawn(move || run(&engine, &stopped)).ok()?;
        Some(Self { alive, thread })
    }

    pub(crate) fn stop(self) {
        drop(self.alive);
        let _ = self.thread.join();
    }
}

fn run(engine: &Engine, stopped: &Receiver<()>) {
    let mut pause = IDLE_PAUSE;
    while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let start = Instant::now();
        pause = match engine.sweep_step() {
            // Resting as long as it worked leaves other writers half of the time.
            Ok(true) => start.elapsed().min(IDLE_PAUSE),
            Ok(false) => IDLE_PAUSE,
            Err(_) => FAILED_PAUSE,
        };
    }
}

impl Engine {
    /// Frees a bounded share of what there is to free, and says whether there was anything.
    pub(crate) fn sweep_step(&self) -> Result<bool> {
        let (pages, now) = (self.pager.snapshot(), self.options.clock.now());
        if !(View { pages: Pages::Snapshot(&pages), now }).has_work_to_sweep()? {
            return Ok(false);
        }
        drop(pages);
        let mut editor = self.edit()?;
        // A sweep that is lost is simply done again.
        editor.pages.set_durability(Durability::EverySecond);
        editor.sweep_step().map_err(|error| error.located(self.pager.path(), None))?;
        self.submit(editor, None)?.wait().map(|()| true)
    }
}
