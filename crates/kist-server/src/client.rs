//! One connection, as the rest of the server sees it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Instant;

use kist_commands::Protocol;
use kistdb::KeyspaceId;
use parking_lot::Mutex;

use crate::memory::Account;
use crate::stream::Stream;
use crate::wire::Output;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ClientId(pub(crate) i64);

#[derive(Debug)]
pub(crate) struct Client {
    pub(crate) id: ClientId,
    pub(crate) stream: Stream,
    pub(crate) ends: Ends,
    pub(crate) connected: Instant,
    pub(crate) labels: Mutex<Labels>,
    pub(crate) activity: Mutex<Activity>,
    pub(crate) account: Account,
    inbox: Mutex<Inbox>,
}

/// The two ends of a connection, as `CLIENT LIST` writes them.
#[derive(Debug)]
pub(crate) struct Ends {
    pub(crate) peer: String,
    pub(crate) local: String,
}

/// What a client has said of itself.
#[derive(Debug, Default)]
pub(crate) struct Labels {
    pub(crate) name: String,
    pub(crate) library: String,
    pub(crate) library_version: String,
}

/// What a connection was doing when it last paused.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Activity {
    /// The name of the last command, and about when it ran.
    pub(crate) last: Option<(&'static str, Instant)>,
    pub(crate) keyspace: KeyspaceId,
    pub(crate) protocol: Protocol,
    pub(crate) channels: usize,
    pub(crate) patterns: usize,
    pub(crate) queued: Option<usize>,
    pub(crate) queued_bytes: usize,
    pub(crate) input_bytes: usize,
    pub(crate) input_room: usize,
    pub(crate) output_bytes: usize,
}

impl Activity {
    pub(crate) fn is_subscriber(&self) -> bool {
        self.channels + self.patterns > 0
    }
}

/// Why others end a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dismissal {
    Killed,
    UnreadMessages,
    /// All clients together hold too much.
    Memory,
    Shutdown,
}

/// How a client stands to a blocking command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Blockage {
    #[default]
    Free,
    Waiting,
    /// `CLIENT UNBLOCK` ends the wait as its timeout would.
    TimeOut,
    /// `CLIENT UNBLOCK` ends the wait with an error.
    Fail,
}

#[derive(Debug, Default)]
struct Inbox {
    messages: VecDeque<Arc<[u8]>>,
    message_bytes: usize,
    dismissal: Option<Dismissal>,
    blockage: Blockage,
    waker: Option<Waker>,
}

impl Inbox {
    fn wake(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}

impl Client {
    pub(crate) fn new(id: ClientId, stream: Stream, ends: Ends) -> Self {
        let (labels, activity, account, inbox) = Default::default();
        Self { id, stream, ends, connected: Instant::now(), labels, activity, account, inbox }
    }

    /// Asks the socket itself, since the connection's task may not have heard yet.
    pub(crate) fn has_gone(&self) -> bool {
        self.stream.has_ended() || self.dismissal().is_some()
    }

    pub(crate) fn dismiss(&self, why: Dismissal) {
        let mut inbox = self.inbox.lock();
        inbox.dismissal.get_or_insert(why);
        inbox.wake();
    }

    pub(crate) fn dismissal(&self) -> Option<Dismissal> {
        self.inbox.lock().dismissal
    }

    /// Has the task woken by the next message, dismissal or unblocking.
    pub(crate) fn listen(&self, cx: &Context<'_>) -> Option<Dismissal> {
        let mut inbox = self.inbox.lock();
        if !inbox.waker.as_ref().is_some_and(|waker| waker.will_wake(cx.waker())) {
            inbox.waker = Some(cx.waker().clone());
        }
        inbox.dismissal
    }

    pub(crate) fn post(&self, message: &Arc<[u8]>, limit_bytes: usize) {
        let mut inbox = self.inbox.lock();
        if inbox.message_bytes + message.len() > limit_bytes {
            inbox.dismissal.get_or_insert(Dismissal::UnreadMessages);
        }
        if inbox.dismissal.is_none() {
            inbox.message_bytes += message.len();
            inbox.messages.push_back(message.clone());
        }
        inbox.wake();
    }

    /// Moves messages to `output` while that is shorter than `until_bytes`.
    pub(crate) fn collect(&self, output: &mut Output, until_bytes: usize) {
        let mut inbox = self.inbox.lock();
        while output.len() < until_bytes
            && let Some(message) = inbox.messages.pop_front()
        {
            inbox.message_bytes -= message.len();
            output.message(&message);
        }
    }

    /// How many messages wait, and their bytes.
    pub(crate) fn backlog(&self) -> (usize, usize) {
        let inbox = self.inbox.lock();
        (inbox.messages.len(), inbox.message_bytes)
    }

    pub(crate) fn blockage(&self) -> Blockage {
        self.inbox.lock().blockage
    }

    /// Gives the state before.
    pub(crate) fn set_blockage(&self, blockage: Blockage) -> Blockage {
        std::mem::replace(&mut self.inbox.lock().blockage, blockage)
    }

    /// Ends a wait, and says whether there was one.
    pub(crate) fn unblock(&self, how: Blockage) -> bool {
        let mut inbox = self.inbox.lock();
        let waits = inbox.blockage == Blockage::Waiting;
        if waits {
            inbox.blockage = how;
            inbox.wake();
        }
        waits
    }
}
