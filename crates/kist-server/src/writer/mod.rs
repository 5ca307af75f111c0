//! Running the writes of all connections.
//!
//! A connection hands over a [`Job`]. All jobs that wait form a batch: one transaction and one sync.
//! No reply leaves before its batch is as durable as was asked, and visible to snapshots.
//!
//! Two threads take turns at two roles. The one that has executed a batch goes on to sync it, which
//! costs no wake-up. If much work gathers meanwhile, the other executes that, and leaves its commit
//! to be synced next.
//!
//! A full disk refuses a transaction that adds data, and takes one that only removes some. So a batch
//! that is refused runs again in parts: first each job alone, and then each command or `MULTI` block
//! of a job that is still refused. The parts share one sync.

mod batch;
mod blocked;
mod job;
mod queue;

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::{io, slice};

use kistdb::{ErrorKind, PendingCommit};
use tokio::runtime::Handle;

use self::batch::{Batch, Care, Served};
pub(crate) use self::blocked::Wait;
use self::blocked::Waiters;
pub(crate) use self::job::{Block, Job, Step};
use self::job::{Order, Scope};
pub(crate) use self::queue::Queue;
use self::queue::Role;
use crate::failure::Failure;
use crate::memory::Holder;
use crate::shared::Shared;

/// The two threads. Dropping it lets them finish what is queued, and waits for them.
pub(crate) struct Writer {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Writer {
    pub(crate) fn start(shared: &Arc<Shared>, runtime: &Handle) -> io::Result<Self> {
        let mut writer = Self { shared: shared.clone(), threads: Vec::new() };
        for _ in 0..2 {
            let (shared, runtime) = (shared.clone(), runtime.clone());
            let builder = thread::Builder::new().name("kist-write".into());
            writer.threads.push(builder.spawn(move || work(&shared, &runtime))?);
        }
        Ok(writer)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.shared.queue.close();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

/// A batch that has been executed, and whose replies are held back.
#[derive(Debug)]
struct Executed {
    commits: Result<Vec<PendingCommit>, Failure>,
    orders: Vec<Order>,
    /// The blocked clients that it has an answer for.
    served: Served,
}

fn work(shared: &Shared, runtime: &Handle) {
    let mut role = shared.queue.first_role();
    while let Some(taken) = role {
        role = match taken {
            Role::Execute(orders, mut waiters) => {
                let mut executed = Vec::new();
                execute(shared, &mut waiters, orders, &mut executed);
                shared.queue.executed(waiters, executed)
            }
            Role::Sync(batches) => {
                for batch in batches {
                    settle(shared, runtime, batch);
                }
                shared.queue.synced()
            }
        };
    }
}

fn execute(
    shared: &Shared,
    waiters: &mut Waiters,
    mut orders: Vec<Order>,
    out: &mut Vec<Executed>,
) {
    let (commits, served) = match submit(shared, waiters, &mut orders, Scope::Whole) {
        Ok((commit, served)) => (Ok(vec![commit]), served),
        // Either the commit is not there, or the database has stopped and refuses the next. So no
        // job can run twice, and one that is too large for the disk fails alone.
        Err(Failure::Storage(error)) if orders.len() > 1 && error.kind() != ErrorKind::Stopped => {
            for order in orders {
                execute(shared, waiters, vec![order], out);
            }
            return;
        }
        Err(failure) if failure.is_disk_full() && orders[0].has_several_tasks() => {
            let mut served = Served::new();
            (submit_each_task(shared, waiters, &mut orders[0], &mut served), served)
        }
        Err(failure) => (Err(failure), Served::new()),
    };
    for order in &orders {
        Holder { shared, client: &order.client }.hold_replies(order.reply_bytes);
    }
    out.push(Executed { commits, orders, served });
}

/// Runs `scope` of each order in one transaction, and submits that.
///
/// Savepoints cost a copy of each page that is touched, so a batch first runs without them. If
/// anything fails, it is rolled back and run again with one for each step.
fn submit(
    shared: &Shared,
    waiters: &mut Waiters,
    orders: &mut [Order],
    scope: Scope,
) -> Result<(PendingCommit, Served), Failure> {
    let mut attempt = |care| Batch::run(shared, waiters, orders, scope, care);
    let (tx, effects) = match attempt(Care::Hopeful) {
        Err(failure) if !failure.is_disk_full() => attempt(Care::Isolating),
        outcome => outcome,
    }?;
    match Failure::catch(|| Ok(tx.submit()?)) {
        Ok(commit) => Ok((commit, effects.keep())),
        Err(failure) => {
            effects.undo(waiters);
            Err(failure)
        }
    }
}

/// Gives each task its own transaction, so that only those that the disk has no room for fail.
#[cold]
fn submit_each_task(
    shared: &Shared,
    waiters: &mut Waiters,
    order: &mut Order,
    served: &mut Served,
) -> Result<Vec<PendingCommit>, Failure> {
    let mut commits = Vec::new();
    order.rewind();
    while order.can_go_on() {
        match submit(shared, waiters, slice::from_mut(order), Scope::OneTask) {
            Ok((commit, more)) => {
                commits.push(commit);
                served.extend(more);
            }
            Err(failure) if failure.is_disk_full() => order.refuse_task(&failure.report()),
            Err(failure) if commits.is_empty() => return Err(failure),
            // What was submitted is answered for itself. The connection hands in the rest again.
            Err(_) => {
                order.rewind();
                break;
            }
        }
        order.keep();
    }
    Ok(commits)
}

/// Waits for the commits, and lets the replies go.
fn settle(shared: &Shared, runtime: &Handle, batch: Executed) {
    let Executed { commits, mut orders, mut served } = batch;
    let wait = |commit: PendingCommit| Failure::catch(|| Ok(commit.wait()?));
    if let Err(failure) = commits.and_then(|commits| commits.into_iter().try_for_each(wait)) {
        let error = failure.report();
        for order in &mut orders {
            order.fail(shared, &error);
        }
        for (_, reply) in &mut served {
            *reply = error.clone();
        }
    }
    let receivers = orders.len() + served.len();
    let deliver = move || {
        for (sender, reply) in served {
            let _ = sender.send(reply);
        }
        orders.into_iter().for_each(Order::deliver);
    };
    if receivers > 1 {
        // One wake-up from outside the runtime, in place of one for each connection.
        runtime.spawn(async move { deliver() });
    } else {
        deliver();
    }
}
