//! Running the writes of all connections.
//!
//! A connection hands over a [`Job`]. All jobs that wait form a batch: one transaction and one sync.
//! No reply leaves before its batch is as durable as was asked, and visible to snapshots.
//!
//! Two threads take turns at two roles. The one that has executed a batch goes on to sync it, which
//! costs no wake-up. If much work gathers meanwhile, the other executes that, and leaves its commit
//! to be synced next.

mod batch;
mod blocked;
mod job;
mod queue;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use kist_commands::Reply;
use kistdb::{ErrorKind, PendingCommit};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use self::batch::{Batch, Care};
pub(crate) use self::blocked::Wait;
use self::blocked::Waiters;
use self::job::Order;
pub(crate) use self::job::{Block, Job, Step};
pub(crate) use self::queue::Queue;
use self::queue::Role;
use crate::script::Failure;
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
    commit: Result<PendingCommit, Failure>,
    orders: Vec<Order>,
    /// The blocked clients that it has an answer for.
    served: Vec<(oneshot::Sender<Reply>, Reply)>,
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

/// Savepoints cost a copy of each page that is touched, so a batch first runs without them. If
/// anything fails, it is rolled back and run again with one for each step.
fn execute(
    shared: &Shared,
    waiters: &mut Waiters,
    mut orders: Vec<Order>,
    out: &mut Vec<Executed>,
) {
    let mut attempt = |care| Batch::run(shared, waiters, &mut orders, care);
    let ran = attempt(Care::Hopeful).or_else(|_| attempt(Care::Isolating));
    let submitted = ran.and_then(|(tx, effects)| match Failure::catch(|| Ok(tx.submit()?)) {
        Ok(commit) => Ok((commit, effects.keep())),
        Err(failure) => {
            effects.undo(waiters);
            Err(failure)
        }
    });
    match submitted {
        Ok((commit, served)) => out.push(Executed { commit: Ok(commit), orders, served }),
        // Either the commit is not there, or the database has stopped and refuses the next. So no
        // job can run twice, and one that is too large for the disk fails alone.
        Err(Failure::Storage(error)) if orders.len() > 1 && error.kind() != ErrorKind::Stopped => {
            for order in orders {
                execute(shared, waiters, vec![order], out);
            }
        }
        Err(failure) => out.push(Executed { commit: Err(failure), orders, served: Vec::new() }),
    }
}

/// Waits for the commit, and lets the replies go.
fn settle(shared: &Shared, runtime: &Handle, batch: Executed) {
    let Executed { commit, mut orders, mut served } = batch;
    if let Err(failure) = commit.and_then(|commit| Failure::catch(|| Ok(commit.wait()?))) {
        let error = failure.report();
        for order in &mut orders {
            order.fail(&shared.database, &error);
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
