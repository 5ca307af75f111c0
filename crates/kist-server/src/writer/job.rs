//! A run of one connection's commands, on its way to the writer and back.

use std::collections::VecDeque;
use std::sync::Arc;

use kist_commands::{Reply, Request, Session};
use kistdb::Database;
use tokio::sync::oneshot;

use super::Wait;
use crate::client::Client;
use crate::script::{Failure, Script, reply_size, writes};
use crate::watch::Watched;

/// A job takes no further step once it has this weight.
const MAX_WEIGHT: usize = 1024;

/// This many bytes of arguments weigh as much as a step.
const STEP_BYTES: usize = 1024;

/// The writer hands a job back unfinished once its replies have this size.
const MAX_REPLY_BYTES: usize = 4 << 20;

#[derive(Debug, Default)]
pub(crate) struct Job {
    /// The commands that steps point to.
    pub(crate) script: Script,
    pub(crate) steps: VecDeque<Step>,
    /// Before the first step on the way to the writer, and after the last that ran on the way back.
    pub(crate) session: Session,
    /// One for each step that has run.
    pub(crate) replies: Vec<Reply>,
    /// Set if the step after those is a command that blocks.
    pub(crate) wait: Option<Wait>,
    /// The weight of its blocks.
    block_weight: usize,
}

#[derive(Debug)]
pub(crate) enum Step {
    /// A command on the data.
    Command(usize),
    /// A command that the connection runs, once the steps before it are durable.
    Later(usize),
    /// A reply that only keeps its place in the order.
    Answer(Reply),
    Exec(Box<Block>),
}

/// The commands between `MULTI` and `EXEC`.
#[derive(Debug)]
pub(crate) struct Block {
    pub(crate) script: Script,
    pub(crate) watched: Option<Watched>,
}

impl Job {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.weight() >= MAX_WEIGHT
    }

    #[inline]
    pub(crate) fn push(&mut self, step: fn(usize) -> Step, request: Request<'_>) {
        self.steps.push_back(step(self.script.push(request)));
    }

    pub(crate) fn push_block(&mut self, block: Block) {
        self.block_weight += block.script.len() + block.script.size() / STEP_BYTES;
        self.steps.push_back(Step::Exec(Box::new(block)));
    }

    /// Makes a job whose steps are all done ready for new ones.
    pub(crate) fn recycle(&mut self) {
        self.script.clear();
        self.block_weight = 0;
    }

    fn weight(&self) -> usize {
        self.steps.len() + self.block_weight + self.script.size() / STEP_BYTES
    }
}

/// A job in the writer's hands.
#[derive(Debug)]
pub(super) struct Order {
    pub(super) job: Job,
    pub(super) client: Arc<Client>,
    pub(super) weight: usize,
    first_session: Session,
    done: oneshot::Sender<Job>,
}

impl Order {
    pub(super) fn new(job: Job, client: Arc<Client>) -> (Self, oneshot::Receiver<Job>) {
        let (done, receiver) = oneshot::channel();
        let (weight, first_session) = (job.weight(), job.session.clone());
        (Self { job, client, weight, first_session, done }, receiver)
    }

    /// Runs the job from its start, forgetting any earlier attempt. `run` is given each step that
    /// is about the data, and gives its reply, or the wait of a command that blocks.
    #[inline]
    pub(super) fn run<E>(
        &mut self,
        mut run: impl FnMut(Task<'_>, &mut Session, &Arc<Client>) -> Result<Outcome, E>,
    ) -> Result<(), E> {
        let Job { script, steps, session, replies, wait, .. } = &mut self.job;
        (*session, *wait) = (self.first_session.clone(), None);
        replies.clear();
        let mut bytes = 0;
        for step in steps {
            let outcome = match step {
                Step::Command(index) => {
                    script.with(*index, |request| run(Task::One(request), session, &self.client))?
                }
                Step::Exec(block) => run(Task::Block(block), session, &self.client)?,
                Step::Later(_) | Step::Answer(_) => Outcome::Reply(Reply::Null),
            };
            match outcome {
                Outcome::Reply(reply) => {
                    bytes += reply_size(&reply);
                    replies.push(reply);
                }
                Outcome::Wait(begun) => *wait = Some(begun),
            }
            if wait.is_some() || bytes > MAX_REPLY_BYTES {
                break;
            }
        }
        Ok(())
    }

    /// Answers every write with `error`. The other commands run again on what did commit.
    #[cold]
    pub(super) fn fail(&mut self, database: &Database, error: &Reply) {
        let Ok(()) = self.run::<std::convert::Infallible>(|task, session, _| {
            Ok(Outcome::Reply(match task {
                Task::One(request) if !writes(request) => {
                    Failure::catch(|| Ok(request.run(session, database)?))
                        .unwrap_or_else(|failure| failure.report())
                }
                _ => error.clone(),
            }))
        });
    }

    pub(super) fn deliver(self) {
        let _ = self.done.send(self.job);
    }
}

#[derive(Clone, Copy)]
pub(super) enum Task<'a> {
    One(Request<'a>),
    Block(&'a Block),
}

pub(super) enum Outcome {
    Reply(Reply),
    Wait(Wait),
}
