//! Async code, and waits that end at a given time.
//!
//! Where the order of events matters, a test polls its futures by hand.

use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_core::Stream as _;
use kistdb::{Database, Durability, ErrorKind, List, Notice, Result, Stream, StreamId};
use kistdb::{Transaction, Value};
use tokio::time::timeout;

use crate::support::{PATIENCE, START, TestDb, all, at, eventually, fails};

const JOBS: List<u32> = List::new("jobs");
const COUNT: Value<u32> = Value::new("count");

/// A task that only counts how often it is woken.
#[derive(Default)]
struct Task(AtomicU32);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}

impl Task {
    fn wakes(&self) -> u32 {
        self.0.load(Ordering::SeqCst)
    }

    /// Polls `future` until it is ready, or waits without having woken itself.
    fn run<F: Future>(self: &Arc<Self>, mut future: Pin<&mut F>) -> Poll<F::Output> {
        loop {
            let (waker, before) = (Waker::from(self.clone()), self.wakes());
            match future.as_mut().poll(&mut Context::from_waker(&waker)) {
                Poll::Pending if self.wakes() > before => {}
                outcome => return outcome,
            }
        }
    }

    fn finish<F: Future>(self: &Arc<Self>, mut future: Pin<&mut F>) -> F::Output {
        loop {
            let before = self.wakes();
            match self.run(future.as_mut()) {
                Poll::Ready(output) => return output,
                Poll::Pending => eventually(|| self.wakes() > before),
            }
        }
    }
}

fn synced() -> TestDb {
    TestDb::with(|options| options.durability(Durability::Synced))
}

fn push(db: &TestDb, job: u32) {
    db.run(|tx| tx.open(JOBS)?.push_back(&job));
}

fn pop(tx: &Transaction) -> Result<Option<u32>> {
    tx.open(JOBS)?.pop_front()
}

fn jobs(db: &Database) -> Vec<u32> {
    all(db.snapshot().open(JOBS).unwrap().iter())
}

#[test]
fn a_receive_that_is_dropped_takes_no_notice_and_leaves_no_waker() {
    let (db, task) = (TestDb::new(), Arc::new(Task::default()));
    let changes = db.subscribe(JOBS.topic());
    assert!(task.run(pin!(changes.recv_async())).is_pending());
    assert_eq!(Arc::strong_count(&task), 1);

    let mut woken = Box::pin(changes.recv_async());
    assert!(task.run(woken.as_mut()).is_pending());
    push(&db, 1);
    assert_eq!(task.wakes(), 1);
    drop(woken);
    assert!(matches!(task.run(pin!(changes.recv_async())), Poll::Ready(Some(Notice::Changed(_)))));
}

#[test]
fn a_stream_of_notices_ends_after_the_last_when_the_database_is_dropped() {
    let (folder, task) = (tempfile::tempdir().unwrap(), Arc::new(Task::default()));
    let db = Database::open(folder.path().join("db")).unwrap();
    let mut notices = db.subscribe(JOBS.topic()).into_stream();
    let mut next =
        || task.run(pin!(std::future::poll_fn(|cx| Pin::new(&mut notices).poll_next(cx))));
    db.write(|tx| tx.open(JOBS)?.push_back(&1)).unwrap();
    assert!(matches!([next(), next()], [Poll::Ready(Some(_)), Poll::Pending]));
    drop(db);
    assert_eq!((task.wakes(), next()), (1, Poll::Ready(None)));
}

#[test]
fn a_wait_that_is_dropped_even_after_its_wakeup_takes_nothing() {
    let (db, task) = (synced(), Arc::new(Task::default()));
    let mut wait = Box::pin(db.write_when_async(JOBS.topic(), pop));
    assert!(task.run(wait.as_mut()).is_pending());
    let before = task.wakes();
    push(&db, 7);
    assert!(task.wakes() > before);
    drop(wait);
    db.sync().unwrap();
    assert_eq!(jobs(&db), [7]);

    let Poll::Ready(taken) = task.run(pin!(db.write_when_async(JOBS.topic(), pop))) else {
        panic!()
    };
    let (job, commit) = taken.unwrap();
    task.finish(pin!(commit)).unwrap();
    assert_eq!((job, jobs(&db)), (7, vec![]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn waits_that_time_out_all_the_time_lose_no_job() {
    let db = synced();
    let (done, results) = mpsc::channel();
    let workers = [0, 1, 2, 3].map(|seed| {
        let (db, done, mut random) = (db.clone(), done.clone(), fastrand::Rng::with_seed(seed));
        tokio::spawn(async move {
            loop {
                let patience = Duration::from_micros(random.u64(..1500));
                match timeout(patience, db.write_when_async(JOBS.topic(), pop)).await {
                    Ok(Ok((job, _))) => done.send(job).unwrap(),
                    Ok(Err(error)) => return error.kind(),
                    Err(_) => {}
                }
            }
        })
    });
    for job in 0..500 {
        db.write_async(move |tx| tx.open(JOBS)?.push_back(&job)).await.unwrap();
    }
    let mut taken: Vec<_> = (0..500).map(|_| results.recv_timeout(PATIENCE).unwrap()).collect();
    taken.sort_unstable();
    assert_eq!(taken, (0..500).collect::<Vec<_>>());
    db.clone().close().unwrap();
    for worker in workers {
        assert_eq!(worker.await.unwrap(), ErrorKind::Stopped);
    }
}

#[test]
fn nothing_blocks_its_task_while_another_thread_has_the_write_lock() {
    let (db, task) = (TestDb::new(), Arc::new(Task::default()));
    push(&db, 7);
    let ((locked, is_locked), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    std::thread::scope(|threads| {
        let db = &db;
        threads.spawn(move || db.run(|_| Ok((locked.send(()), released.recv()))));
        is_locked.recv().unwrap();
        let mut write = pin!(db.write_async(|tx| tx.open(COUNT)?.add(1)));
        let mut wait = pin!(db.write_when_async(JOBS.topic(), pop));
        assert!(task.run(write.as_mut()).is_pending() && task.run(wait.as_mut()).is_pending());
        drop(release);
        assert_eq!((task.finish(write).unwrap(), task.finish(wait).unwrap().0), (1, 7));
    });
}

#[test]
fn awaited_commits_share_a_sync_and_finish_even_if_dropped() {
    let (mut db, task) = (synced(), Arc::new(Task::default()));
    push(&db, 0);
    let (syncs, changes) = (db.stats().syncs, db.subscribe(JOBS.topic()));
    let submit = |job| {
        let tx = db.begin().unwrap();
        tx.open(JOBS).unwrap().push_back(&job).unwrap();
        tx.submit().unwrap()
    };
    let pending: Vec<_> = (1..9).map(submit).collect();
    let futures: Vec<_> = pending.into_iter().map(IntoFuture::into_future).collect();
    for commit in futures {
        task.finish(pin!(commit)).unwrap();
    }
    assert_eq!((jobs(&db).len(), db.stats().syncs), (9, syncs + 1));

    drop(submit(9).into_future());
    assert_eq!((0..9).filter_map(|_| changes.recv_timeout(PATIENCE)).count(), 9);
    drop(submit(10).into_future());
    db.reopen();
    assert_eq!(jobs(&db), (0..=10).collect::<Vec<_>>());
}

#[tokio::test]
async fn many_tasks_on_one_thread_share_their_syncs() {
    let db = synced();
    let add = |db: Database| async move { db.write_async(|tx| tx.open(COUNT)?.add(1)).await };
    // The lock is held until every task has queued its write.
    let (syncs, lock) = (db.stats().syncs, db.begin().unwrap());
    let tasks: Vec<_> = (0..1000).map(|_| tokio::spawn(add(db.clone()))).collect();
    tokio::spawn(async {}).await.unwrap();
    drop(lock);
    let mut sums = Vec::new();
    for task in tasks {
        sums.push(task.await.unwrap().unwrap());
    }
    assert_eq!(sums, (1..=1000).collect::<Vec<_>>());
    assert!(db.stats().syncs - syncs < 1000, "{:?}", db.stats());
}

#[tokio::test]
async fn an_error_a_panic_or_a_dropped_future_rolls_back() {
    let (db, task) = (synced(), Arc::new(Task::default()));
    let failing = db.write_async(|tx| tx.open(COUNT)?.add(1).and(tx.open(JOBS)?.remove(0)));
    fails(failing.await, ErrorKind::InvalidInput, &["0"]);
    let failing = db.write_when_async(JOBS.topic(), |tx| {
        tx.open(COUNT)?.add(1).and(tx.open(JOBS)?.remove(0)).map(Some)
    });
    fails(failing.await, ErrorKind::InvalidInput, &["0"]);

    let clone = db.clone();
    let panicking = |tx: &Transaction| tx.open(COUNT)?.add(1).inspect(|sum| assert_eq!(*sum, 0));
    let panicked = tokio::spawn(async move { clone.write_async(panicking).await });
    assert!(panicked.await.unwrap_err().is_panic());

    let ((started, has_started), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
    let mut running = Box::pin(
        db.write_async(move |tx| Ok((tx.open(COUNT)?.add(1), started.send(()), resumed.recv()))),
    );
    let mut queued = Box::pin(db.write_async(|tx| tx.open(COUNT)?.add(1)));
    assert!(task.run(running.as_mut()).is_pending() && task.run(queued.as_mut()).is_pending());
    has_started.recv().unwrap();
    drop((running, queued, resume));
    assert_eq!(db.write_async(|tx| tx.open(COUNT)?.get()).await.unwrap(), None);
}

#[tokio::test]
async fn the_file_can_be_reopened_as_soon_as_a_write_has_returned() {
    let folder = tempfile::tempdir().unwrap();
    for round in 1..=50 {
        let db = Database::open(folder.path().join("db")).unwrap();
        assert_eq!(db.write_async(|tx| tx.open(COUNT)?.add(1)).await.unwrap(), round);
    }
}

#[test]
fn a_wait_runs_again_at_the_time_that_it_asked_for_and_not_before() {
    let (db, task, runs) = (TestDb::new(), Arc::new(Task::default()), AtomicU32::new(0));
    let when_due = |tx: &Transaction| {
        runs.fetch_add(1, Ordering::SeqCst);
        for millis in [9, 2, 5] {
            tx.wake_at(at(START + millis));
        }
        Ok((tx.now() >= at(START + 2)).then(|| tx.now()))
    };
    std::thread::scope(|threads| {
        let blocking = threads.spawn(|| db.write_when(JOBS.topic(), PATIENCE, when_due));
        let awaiting =
            threads.spawn(|| task.finish(pin!(db.write_when_async(JOBS.topic(), when_due))));
        eventually(|| runs.load(Ordering::SeqCst) == 2);
        db.set_clock(START + 1);
        let wakes = task.wakes();
        eventually(|| task.wakes() > wakes + 1);
        db.set_clock(START + 2);
        assert_eq!(blocking.join().unwrap().unwrap(), Some(at(START + 2)));
        assert_eq!(awaiting.join().unwrap().unwrap().0, at(START + 2));
    });
    assert_eq!(runs.into_inner(), 4);
}

#[test]
fn a_worker_wakes_when_a_lease_runs_out() {
    const MAIL: Stream<str> = Stream::new("mail");
    let (db, task) = (TestDb::new(), Arc::new(Task::default()));
    db.run(|tx| {
        let mail = tx.open(MAIL)?;
        mail.create_group("g", StreamId::MIN).and(mail.append("hello"))?;
        mail.group("g")?.claim("dead", 1)
    });
    let lease = Duration::from_millis(30);
    let mut wait = pin!(db.write_when_async(MAIL.topic(), |tx| {
        Ok(tx.open(MAIL)?.group("g")?.reclaim("alive", lease, 1)?.pop())
    }));
    assert!(task.run(wait.as_mut()).is_pending());
    db.set_clock(START + 30);
    assert_eq!(task.finish(wait).unwrap().0.deliveries, 2);
}

#[test]
fn closing_ends_the_waits_of_tasks_and_threads_together() {
    let folder = tempfile::tempdir().unwrap();
    let (db, waiting) = (Database::open(folder.path().join("db")).unwrap(), &AtomicU32::new(0));
    let later = |tx: &Transaction| {
        tx.wake_at(tx.now() + PATIENCE);
        waiting.fetch_add(1, Ordering::SeqCst);
        Ok(None::<()>)
    };
    let finish = |future: Pin<&mut dyn Future<Output = Result<()>>>| {
        Arc::new(Task::default()).finish(pin!(future))
    };
    std::thread::scope(|threads| {
        let ([one, two, three], changes) =
            ([(); 3].map(|()| db.clone()), db.subscribe(JOBS.topic()));
        let waits = [
            threads.spawn(move || one.write_when(JOBS.topic(), Duration::MAX, later).map(drop)),
            threads.spawn(move || {
                finish(pin!(async { two.write_when_async(JOBS.topic(), later).await.map(drop) }))
            }),
            threads.spawn(move || {
                finish(pin!(async {
                    assert_eq!(changes.recv_async().await, None);
                    three.write_when_async(JOBS.topic(), later).await.map(drop)
                }))
            }),
        ];
        eventually(|| waiting.load(Ordering::SeqCst) == 2);
        db.close().unwrap();
        for wait in waits {
            fails(wait.join().unwrap(), ErrorKind::Stopped, &["closed"]);
        }
    });
    Database::open(folder.path().join("db")).unwrap();
}

#[test]
fn a_wait_gets_its_turn_among_threads_that_never_leave_the_lock_free() {
    let (db, done) = (TestDb::new(), AtomicBool::new(false));
    push(&db, 7);
    std::thread::scope(|threads| {
        let hold = |tx: &Transaction| {
            std::thread::sleep(Duration::from_millis(20));
            tx.open(COUNT)?.add(1)
        };
        let (db, done) = (&db, &done);
        for _ in 0..3 {
            threads.spawn(move || while !done.load(Ordering::SeqCst) && db.run(hold) < 500 {});
        }
        eventually(|| db.stats().commits > 3);
        let look = |tx: &Transaction| Ok(pop(tx)?.zip(tx.open(COUNT)?.get()?));
        let taken = Arc::new(Task::default()).finish(pin!(db.write_when_async(JOBS.topic(), look)));
        done.store(true, Ordering::SeqCst);
        assert!(
            matches!(taken.unwrap().0, (7, ..500)),
            "its turn came only when they had finished"
        );
    });
}

#[test]
fn a_cancelled_write_keeps_neither_its_closure_nor_the_file() {
    let (mut db, task, payload) = (TestDb::new(), Arc::new(Task::default()), Arc::new(()));
    let ((started, has_started), held) = (mpsc::channel(), payload.clone());
    let mut running = Box::pin(db.write_async(move |_| {
        started.send(()).unwrap();
        std::thread::sleep(Duration::from_millis(20));
        Ok(())
    }));
    let mut queued = Box::pin(db.write_async(|_| Ok(held)));
    let _ = task.run(running.as_mut());
    has_started.recv().unwrap();
    let _ = task.run(queued.as_mut());
    drop((queued, running));
    db.reopen();
    assert_eq!(Arc::strong_count(&payload), 1);
}
