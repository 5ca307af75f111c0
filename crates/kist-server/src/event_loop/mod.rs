//! An event loop with one I/O thread, which may block without holding up the connections for long.
//!
//! On a machine without spare cores it is cheapest to run a batch of writes on the thread that read
//! them. Nobody can tell beforehand whether a batch will be brief: the disk may stall, or another
//! thread may hold the write lock. Tokio can replace a blocked worker only by waking a thread before
//! every such call, which is the cost to be avoided. So this loop polls the tasks itself, and uses
//! Tokio only to wait for sockets and timers.
//!
//! The I/O thread is whichever thread holds the [`Seat`]. It vacates the seat before work that may
//! block, and claims it again afterwards. For example, a sync takes 200 µs: the seat is still vacant
//! after it, and no other thread has run. The next sync takes a second: after [`MAX_VACANCY`] the
//! watchdog calls a second thread, which claims the seat and serves the connections. The first thread
//! finishes polling its task, and retires.

mod seat;
mod task;

use std::cell::Cell;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::runtime::{Handle, Runtime};
use tokio::task::{block_in_place, yield_now};

pub(crate) use self::seat::MAX_VACANCY;
use self::seat::Seat;
use self::task::Tasks;

/// A task reads or writes its socket at most this often before the others get their turn.
const TURN_CALLS: u8 = 128;

thread_local! {
    /// The loop whose seat this thread holds.
    static SEATED: Cell<Option<Arc<EventLoop>>> = const { Cell::new(None) };
    /// What is left of [`TURN_CALLS`]. It is `None` on Tokio's workers, which have their own budget.
    static CALLS_LEFT: Cell<Option<u8>> = const { Cell::new(None) };
}

pub(crate) struct EventLoop {
    /// This is `None` once the loop has ended.
    runtime: Mutex<Option<Runtime>>,
    handle: Handle,
    tasks: Arc<Tasks>,
    seat: Seat,
}

impl EventLoop {
    /// `runtime` must be a current-thread runtime. Its blocking pool supplies the I/O threads.
    pub(crate) fn new(runtime: Runtime) -> Arc<Self> {
        let (handle, (tasks, seat)) = (runtime.handle().clone(), Default::default());
        Arc::new(Self { runtime: Mutex::new(Some(runtime)), handle, tasks, seat })
    }

    pub(crate) fn spawn(&self, future: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(Box::pin(future));
    }

    /// Runs until all tasks have finished, and returns the runtime. The calling thread is the
    /// watchdog meanwhile.
    pub(crate) fn run(self: Arc<Self>) -> Runtime {
        self.seat.vacate();
        self.call_thread();
        while self.seat.wait_until_overdue() {
            self.call_thread();
        }
        self.runtime.lock().take().expect("a loop runs only once")
    }

    /// Has another thread become the I/O thread, if the seat is still vacant when it arrives.
    fn call_thread(self: &Arc<Self>) {
        let event_loop = self.clone();
        self.handle.spawn_blocking(move || {
            if event_loop.seat.claim() {
                SEATED.set(Some(event_loop.clone()));
                event_loop.serve();
                SEATED.set(None);
                CALLS_LEFT.set(None);
            }
        });
    }

    /// Polls the tasks in rounds, until this thread has lost the seat or all tasks have finished.
    fn serve(&self) {
        while let count @ 1.. = self.next_round() {
            for runnable in (0..count).map_while(|_| self.tasks.pop()) {
                CALLS_LEFT.set(Some(TURN_CALLS));
                runnable.run();
                let Some(event_loop) = SEATED.take() else { return };
                SEATED.set(Some(event_loop));
            }
        }
        self.seat.close();
    }

    /// Polls the sockets and timers, and returns the number of tasks that are then ready. It waits
    /// until there is one, or returns 0 if all have finished.
    fn next_round(&self) -> usize {
        let runtime = self.runtime.lock();
        let runtime = runtime.as_ref().expect("only the I/O thread ends the loop");
        runtime.block_on(async {
            if self.tasks.ready_count() > 0 {
                // Tokio polls the sockets, without waiting, before it resumes a future that yields.
                yield_now().await;
            }
            poll_fn(|cx| self.tasks.poll_ready(cx)).await
        })
    }

    /// Runs `work` while the seat is vacant. After a panic it stays so, until the watchdog notices.
    fn reclaim_after<T>(self: Arc<Self>, work: impl FnOnce() -> T) -> T {
        let value = work();
        if self.seat.claim() {
            SEATED.set(Some(self));
        }
        value
    }
}

/// Runs `work`, which is expected to be slow, after passing this thread's other connections to
/// another thread. It works on Tokio's workers too.
pub(crate) fn run_slow<T>(work: impl FnOnce() -> T) -> T {
    let Some(event_loop) = SEATED.take() else { return block_in_place(work) };
    event_loop.seat.vacate();
    event_loop.call_thread();
    event_loop.reclaim_after(work)
}

/// Runs `work`, which is expected to be brief. The other connections wait for it, but for no longer
/// than [`MAX_VACANCY`].
pub(crate) fn run_brief<T>(work: impl FnOnce() -> T) -> T {
    let Some(event_loop) = SEATED.take() else { return block_in_place(work) };
    event_loop.seat.vacate();
    event_loop.reclaim_after(work)
}

/// Counts one call on a socket. Once the task has had its share, this makes it yield.
#[inline]
pub(crate) fn poll_turn(cx: &Context<'_>) -> Poll<()> {
    match CALLS_LEFT.get() {
        Some(0) => {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Some(calls) => CALLS_LEFT.set(Some(calls - 1)),
        None => {}
    }
    Poll::Ready(())
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    use std::sync::mpsc;

    use tokio::runtime::Builder;
    use tokio::sync::oneshot;

    use super::*;

    fn event_loop() -> Arc<EventLoop> {
        EventLoop::new(Builder::new_current_thread().enable_all().build().unwrap())
    }

    /// Runs `event_loop` with a last task, and fails if that panics.
    fn finish(event_loop: Arc<EventLoop>, last: impl Future<Output = ()> + Send + 'static) {
        let (done, is_done) = mpsc::channel();
        event_loop.spawn(async move {
            last.await;
            done.send(()).unwrap();
        });
        drop(event_loop.run());
        is_done.try_recv().unwrap();
    }

    #[test]
    fn other_tasks_run_while_one_blocks() {
        for is_slow in [false, true] {
            let (event_loop, (release, released)) = (event_loop(), mpsc::channel());
            let (started, has_started) = oneshot::channel();
            event_loop.spawn(async move { release.send(has_started.await.unwrap()).unwrap() });
            finish(event_loop, async move {
                started.send(is_slow).unwrap();
                let block = move || released.recv().unwrap();
                assert_eq!(if is_slow { run_slow(block) } else { run_brief(block) }, is_slow);
                yield_now().await;
            });
        }
    }

    #[test]
    fn a_panic_while_the_seat_is_vacant_ends_only_its_task() {
        let event_loop = event_loop();
        event_loop.spawn(async { run_brief(|| panic!("the test asked for this panic")) });
        finish(event_loop, yield_now());
    }

    #[test]
    fn a_task_whose_socket_is_always_ready_lets_others_and_timers_run() {
        static STOPS: AtomicBool = AtomicBool::new(false);
        let event_loop = event_loop();
        event_loop.spawn(async {
            while !STOPS.load(SeqCst) {
                poll_fn(|cx| poll_turn(cx)).await;
            }
        });
        finish(event_loop, async {
            tokio::time::sleep(MAX_VACANCY).await;
            STOPS.store(true, SeqCst);
        });
    }
}
