//! A thread that does what async code must not do itself: block, or keep time.
//!
//! The facade depends on no async runtime, so it cannot ask one for a timer or a blocking pool. A
//! [`Worker`] stands in for both. Its thread starts on first use, so a program without async code has
//! none.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Waker;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use fmt_space::Opener;
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::model::error::Result;

type Job = Box<dyn FnOnce() + Send>;
/// When an alarm is due, and a number that tells it from others of the same instant.
type AlarmKey = (Instant, u64);

/// A thread that runs jobs in order, and wakes tasks at given times in between.
pub(crate) struct Worker {
    name: &'static str,
    shared: Arc<Shared>,
    opener: Opener,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    is_in_job: bool,
    alarms: BTreeMap<AlarmKey, Waker>,
    alarms_set: u64,
    /// The thread, while it is meant to go on. It ends once it finds itself taken out of here and has
    /// no job left.
    thread: Option<JoinHandle<()>>,
}

/// A request to wake a task. Dropping it withdraws the request.
pub(crate) struct Alarm<'w>(&'w Worker, AlarmKey);

impl Worker {
    pub(crate) fn new(name: &'static str) -> Self {
        Self { name, shared: Arc::default(), opener: Opener::default() }
    }

    /// Queues `job`. If no thread can be had, the job runs here instead.
    pub(crate) fn run(&self, job: impl FnOnce() + Send + 'static) {
        let Ok(mut state) = self.started() else { return job() };
        state.jobs.push_back(Box::new(job));
        self.shared.changed.notify_one();
    }

    /// Wakes `waker` at `time`, or when the job that is running then has ended.
    pub(crate) fn wake_at(&self, time: Instant, waker: &Waker) -> Result<Alarm<'_>> {
        let mut state = self.started()?;
        state.alarms_set += 1;
        let key = (time, state.alarms_set);
        if state.alarms.first_key_value().is_none_or(|(first, _)| key < *first) {
            self.shared.changed.notify_one();
        }
        state.alarms.insert(key, waker.clone());
        Ok(Alarm(self, key))
    }

    pub(crate) fn is_idle(&self) -> bool {
        let state = self.shared.state.lock();
        state.jobs.is_empty() && !state.is_in_job
    }

    /// Ends the thread, and waits for the queued jobs unless this is one of them. A later job starts
    /// another thread.
    pub(crate) fn finish(&self) {
        if let Some(thread) = self.dismiss()
            && thread.thread().id() != thread::current().id()
        {
            let _ = thread.join();
        }
    }

    fn dismiss(&self) -> Option<JoinHandle<()>> {
        // In a forked child, the thread does not exist and may hold the lock.
        self.opener.ensure().ok()?;
        let thread = self.shared.state.lock().thread.take();
        self.shared.changed.notify_all();
        thread
    }

    fn started(&self) -> Result<MutexGuard<'_, State>> {
        self.opener.ensure()?;
        let mut state = self.shared.state.lock();
        if state.thread.is_none() {
            let shared = self.shared.clone();
            let thread =
                thread::Builder::new().name(self.name.into()).spawn(move || shared.serve());
            state.thread =
                Some(thread.map_err(|cause| fmt_space::Error::io("start a thread", cause))?);
        }
        Ok(state)
    }
}

impl Shared {
    fn serve(&self) {
        let mut state = self.state.lock();
        loop {
            let alarm = state.alarms.first_key_value().map(|(&(time, _), _)| time);
            if alarm.is_some_and(|time| time <= Instant::now())
                && let Some((_, waker)) = state.alarms.pop_first()
            {
                MutexGuard::unlocked(&mut state, || survive(|| waker.wake()));
            } else if let Some(job) = state.jobs.pop_front() {
                state.is_in_job = true;
                MutexGuard::unlocked(&mut state, || survive(job));
                state.is_in_job = false;
            } else if state
                .thread
                .as_ref()
                .is_none_or(|own| own.thread().id() != thread::current().id())
            {
                return;
            } else if let Some(time) = alarm {
                self.changed.wait_until(&mut state, time);
            } else {
                self.changed.wait(&mut state);
            }
        }
    }
}

/// Wakers and destructors are the application's code. A panic there must not strand every other task.
fn survive(work: impl FnOnce()) {
    let _ = catch_unwind(AssertUnwindSafe(work));
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.dismiss();
    }
}

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        if self.0.opener.is_this_process() {
            // A waker may own its task, so it is dropped outside the lock.
            let waker = self.0.shared.state.lock().alarms.remove(&self.1);
            drop(waker);
        }
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
