//! The state of a conversation with one client, and where each of its commands goes.

use std::sync::Arc;
use std::time::Instant;

use kist_commands::{Flag, Protocol, Reply, Request, Session, Support};
use kistdb::Snapshot;
use rustix::net::Shutdown;

use super::cost;
use super::transaction::Multi;
use crate::client::{Activity, Client};
use crate::failure::Failure;
use crate::handlers::{self, Subscriptions};
use crate::memory::Holder;
use crate::script::{must_wait, writes};
use crate::shared::{Counter, Shared};
use crate::watch::Watched;
use crate::wire::{Bounds, Input, Output};
use crate::writer::{Job, Step};

/// The unread replies that a client is allowed before `AUTH`, and while memory is scarce.
const LEAN_OUTPUT_BYTES: usize = 16 << 10;

pub(crate) struct Dialog {
    pub(crate) shared: Arc<Shared>,
    pub(crate) client: Arc<Client>,
    pub(crate) output: Output,
    pub(crate) session: Session,
    pub(crate) authenticated: bool,
    pub(crate) replies: Replies,
    pub(crate) subscriptions: Subscriptions,
    pub(crate) watched: Option<Watched>,
    pub(crate) multi: Option<Multi>,
    /// The connection ends after the present command.
    pub(crate) closing: bool,
    /// The reply of an `EXEC` is being written, and no message may come between its items.
    pub(super) in_exec: bool,
    pub(super) job: Job,
    /// Of the reads since the last pause.
    snapshot: Option<Snapshot>,
    last_command: &'static str,
    uncounted_commands: usize,
}

/// What `CLIENT REPLY` has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Replies {
    On,
    Off,
    SkipNext,
    Skipping,
}

/// What became of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    /// It is answered, or it is in the job.
    Next,
    /// It is in the job, which must run before the next request is looked at.
    RunJob,
    /// It must be offered again once the job has run.
    AfterJob,
}

impl Dialog {
    pub(super) fn new(shared: Arc<Shared>, client: Arc<Client>) -> Self {
        Self {
            authenticated: shared.config.password.is_none(),
            shared,
            client,
            output: Output::default(),
            session: Session::new(),
            replies: Replies::On,
            subscriptions: Subscriptions::default(),
            watched: None,
            multi: None,
            closing: false,
            in_exec: false,
            job: Job::default(),
            snapshot: None,
            last_command: "NULL",
            uncounted_commands: 0,
        }
    }

    #[inline]
    pub(super) fn bounds(&self) -> Bounds {
        if self.authenticated {
            Bounds::of(&self.shared.config.limits)
        } else {
            Bounds::BEFORE_AUTH
        }
    }

    /// Whether the client must read before more of its commands run.
    #[inline]
    pub(super) fn is_backed_up(&self) -> bool {
        let unread = self.output.len();
        unread > self.shared.config.limits.output_bytes
            || (unread > LEAN_OUTPUT_BYTES
                && (!self.authenticated || self.shared.memory.is_scarce()))
    }

    pub(super) fn holder(&self) -> Holder<'_> {
        Holder { shared: &self.shared, client: &self.client }
    }

    /// All that is held for this client, apart from its input.
    pub(super) fn memory_bytes(&self) -> usize {
        let may_have_messages = self.subscriptions.may_have_messages();
        let message_bytes = if may_have_messages { self.client.backlog().1 } else { 0 };
        self.output.memory_bytes()
            + message_bytes
            + self.job.memory_bytes()
            + self.multi.as_ref().map_or(0, Multi::size)
            + self.watched.as_ref().map_or(0, Watched::memory_bytes)
            + self.subscriptions.memory_bytes()
    }

    #[inline]
    pub(super) fn take(&mut self, words: &[&[u8]]) -> Flow {
        self.collect_messages(usize::MAX);
        let flow = match self.admit(words) {
            Ok(request) => self.route(request),
            Err(error) => self.reject(words, error),
        };
        self.uncounted_commands += usize::from(flow != Flow::AfterJob);
        match self.replies {
            Replies::On | Replies::Off => flow,
            // A job is answered as a whole, so the command whose reply is skipped has its own.
            Replies::Skipping if !self.job.is_empty() => Flow::RunJob,
            _ => {
                self.advance_replies();
                flow
            }
        }
    }

    fn advance_replies(&mut self) {
        match self.replies {
            Replies::SkipNext => self.replies = Replies::Skipping,
            Replies::Skipping => (self.replies, self.output.muted) = (Replies::On, false),
            Replies::On | Replies::Off => {}
        }
    }

    /// Makes the checks that come before a command runs or is queued, in Redis's order.
    #[inline]
    fn admit<'a>(&mut self, words: &'a [&'a [u8]]) -> Result<Request<'a>, Reply> {
        let request = Request::new(words)?;
        let command = request.command();
        let name = match command.support() {
            Support::Server => handlers::full_name(request)?,
            _ => command.name(),
        };
        self.last_command = name;
        if !self.authenticated && !command.has(Flag::NoAuth) {
            return Err(Reply::error("NOAUTH Authentication required."));
        }
        if self.multi.is_some() && command.has(Flag::NoMulti) {
            return Err(Reply::error("ERR Command not allowed inside a transaction"));
        }
        if self.only_listens()
            && !(name.ends_with("subscribe") || matches!(name, "ping" | "quit" | "reset"))
        {
            return Err(Reply::error(format!(
                "ERR Can't execute '{name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT \
                 / RESET are allowed in this context"
            )));
        }
        Ok(request)
    }

    /// In RESP2 a subscriber could not tell a reply from a message.
    #[inline]
    fn only_listens(&self) -> bool {
        self.subscriptions.len() > 0 && self.output.protocol == Protocol::Resp2
    }

    #[inline]
    fn route(&mut self, request: Request<'_>) -> Flow {
        let (command, has_job) = (request.command(), !self.job.is_empty());
        if command.support() == Support::Server {
            return self.route_own(request);
        } else if self.multi.is_some() {
            return self.enqueue(request);
        } else if writes(request) || (has_job && cost::is_always_short(request)) {
            self.job.push(Step::Command, request);
        } else if has_job {
            // In the writer, a long read would hold up everybody's writes.
            return Flow::AfterJob;
        } else if self.only_listens() && request.words().len() <= 2 {
            let message = request.words().get(1).copied().unwrap_or_default();
            self.output.reply(Reply::Array(vec![Reply::bulk("pong"), Reply::bulk(message)]));
        } else {
            let reply = self.read(request);
            if must_wait(request, &reply) {
                // The writer runs it again, so that no entry comes between the look and the wait.
                self.job.push(Step::Command, request);
            } else {
                self.output.reply(reply);
            }
        }
        Flow::Next
    }

    /// Routes a command that is the server's own.
    fn route_own(&mut self, request: Request<'_>) -> Flow {
        match request.command().name() {
            "multi" => return self.begin_multi(),
            "exec" => return self.exec(),
            "discard" => return self.discard(),
            "watch" => return self.watch(request),
            name if self.multi.is_some() && !matches!(name, "quit" | "reset") => {
                return self.enqueue(request);
            }
            _ if self.job.is_empty() => handlers::run(self, request),
            "publish" => self.job.push(Step::Later, request),
            _ => return Flow::AfterJob,
        }
        Flow::Next
    }

    #[inline]
    fn read(&mut self, request: Request<'_>) -> Reply {
        let Self { shared, client, snapshot, session, .. } = self;
        let loan = Holder { shared, client }.loan();
        let request = request.within(&loan);
        let outcome = Failure::catch(|| {
            let snapshot = snapshot.get_or_insert_with(|| shared.database.snapshot());
            let keyspace = session.keyspace();
            Ok(cost::reading(request, snapshot, keyspace, || request.read(session, snapshot))?)
        });
        outcome.unwrap_or_else(|failure| failure.report())
    }

    /// Makes the next read see all that has been committed by then.
    pub(super) fn drop_snapshot(&mut self) {
        self.snapshot = None;
    }

    /// Gives `reply` in its turn.
    pub(super) fn answer(&mut self, reply: Reply) -> Flow {
        if self.job.is_empty() {
            self.output.reply(reply);
        } else {
            self.job.steps.push_back(Step::Answer(reply));
        }
        Flow::Next
    }

    /// Writes the replies of the steps that the writer has run.
    pub(super) fn answer_job(&mut self) {
        let mut job = std::mem::take(&mut self.job);
        self.session = job.session.clone();
        let done = job.steps.drain(..job.replies.len());
        for (step, reply) in done.zip(job.replies.drain(..)) {
            match step {
                Step::Command(_) => self.output.reply(reply),
                Step::Answer(reply) => self.output.reply(reply),
                Step::Later(index) => {
                    job.script.with(index, |request| handlers::run(self, request));
                }
                Step::Exec(block) => self.answer_exec(&block.script, reply),
            }
        }
        self.job = job;
    }

    pub(super) fn finish_job(&mut self) {
        self.job.recycle();
        self.advance_replies();
    }

    /// Moves waiting messages to the output, while that is shorter than `until_bytes`.
    #[inline]
    pub(crate) fn collect_messages(&mut self, until_bytes: usize) {
        if self.subscriptions.may_have_messages() && !self.in_exec {
            self.client.collect(&mut self.output, until_bytes);
        }
    }

    /// Lets go of the snapshot before a wait, and tells the others how things stand.
    pub(super) fn pause(&mut self, input: &Input) {
        self.drop_snapshot();
        self.show_activity();
        let mut activity = self.client.activity.lock();
        (activity.input_bytes, activity.input_room) = (input.len(), input.room());
    }

    pub(crate) fn show_activity(&mut self) {
        let mut activity = self.client.activity.lock();
        let commands = std::mem::take(&mut self.uncounted_commands);
        if commands > 0 {
            self.shared.counters.add(Counter::Commands, commands);
        }
        let is_news = commands > 0 || activity.last.is_none_or(|last| last.0 != self.last_command);
        let (channels, patterns) = self.subscriptions.counts();
        *activity = Activity {
            last: if is_news { Some((self.last_command, Instant::now())) } else { activity.last },
            keyspace: self.session.keyspace(),
            protocol: self.output.protocol,
            channels,
            patterns,
            queued: self.multi.as_ref().map(Multi::len),
            queued_bytes: self.multi.as_ref().map_or(0, Multi::size),
            output_bytes: self.output.len(),
            ..*activity
        };
    }

    /// Ends all that others do for this client.
    pub(crate) fn leave(&mut self) {
        self.subscriptions.clear(&self.shared.hub, self.client.id);
        (self.multi, self.watched) = (None, None);
    }
}

impl Drop for Dialog {
    fn drop(&mut self) {
        self.leave();
        self.holder().hold(0);
        self.shared.clients.lock().remove(&self.client.id);
        // Others may hold the socket a moment longer.
        self.client.stream.shut(Shutdown::Both);
    }
}
