//! The tasks of the event loop, and the queue of those that are ready to be polled.

use std::collections::VecDeque;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;

type BoxedFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

#[derive(Default)]
pub(super) struct Tasks(Mutex<State>);

#[derive(Default)]
struct State {
    ready: VecDeque<Runnable>,
    /// The tasks that have not finished, whether they are ready or not.
    unfinished: usize,
    /// The waker of the I/O thread, while that waits for a task to become ready.
    sleeper: Option<Waker>,
}

/// A task that is ready. It owns its future, so no two threads can poll that at once.
pub(super) struct Runnable {
    task: Arc<Task>,
    future: BoxedFuture,
}

struct Task {
    tasks: Arc<Tasks>,
    slot: Mutex<Slot>,
}

enum Slot {
    /// The future waits here to be woken.
    Waiting(BoxedFuture),
    /// The future is in the queue, is being polled, or has finished.
    Away,
    /// The future was woken while it was away, so it must be polled once more.
    Woken,
}

impl Tasks {
    pub(super) fn spawn(self: &Arc<Self>, future: BoxedFuture) {
        let task = Arc::new(Task { tasks: self.clone(), slot: Mutex::new(Slot::Away) });
        self.0.lock().unfinished += 1;
        self.change(|state| state.ready.push_back(Runnable { task, future }));
    }

    pub(super) fn ready_count(&self) -> usize {
        self.0.lock().ready.len()
    }

    pub(super) fn pop(&self) -> Option<Runnable> {
        self.0.lock().ready.pop_front()
    }

    /// Returns the number of ready tasks once there is one, or 0 once all tasks have finished.
    pub(super) fn poll_ready(&self, cx: &Context<'_>) -> Poll<usize> {
        let mut state = self.0.lock();
        if state.ready.is_empty() && state.unfinished > 0 {
            state.sleeper = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(state.ready.len())
    }

    /// Changes the state, and wakes the I/O thread if it is waiting.
    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.0.lock();
        change(&mut state);
        let sleeper = state.sleeper.take();
        drop(state);
        if let Some(sleeper) = sleeper {
            sleeper.wake();
        }
    }
}

impl Runnable {
    /// Polls the task once. A panic ends only this task.
    pub(super) fn run(self) {
        let Self { task, mut future } = self;
        let waker = Waker::from(task.clone());
        // A future that has finished or panicked is dropped in here, because that may panic too.
        let poll = move || {
            let is_pending = future.as_mut().poll(&mut Context::from_waker(&waker)).is_pending();
            is_pending.then_some(future)
        };
        let Ok(Some(future)) = catch_unwind(AssertUnwindSafe(poll)) else {
            return task.tasks.change(|state| state.unfinished -= 1);
        };
        let before = mem::replace(&mut *task.slot.lock(), Slot::Waiting(future));
        if matches!(before, Slot::Woken) {
            task.wake();
        }
    }
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut slot = self.slot.lock();
        let Slot::Waiting(future) = mem::replace(&mut *slot, Slot::Away) else {
            *slot = Slot::Woken;
            return;
        };
        drop(slot);
        self.tasks.change(|state| state.ready.push_back(Runnable { task: self.clone(), future }));
    }
}
