//! One connection, as the rest of the server sees it.

use std::collections::VecDeque;
use std::io;
use std::net::Shutdown;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Instant;

use kist_commands::Protocol;
use kistdb::KeyspaceId;
use parking_lot::Mutex;
use rustix::buffer::spare_capacity;
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, recv, send};
use socket2::Socket;
use tokio::io::Ready;
use tokio::io::unix::AsyncFd;

use crate::wire::Output;

/// A client that has gone must not raise SIGPIPE. Apple's systems see to that on the socket.
#[cfg(not(target_vendor = "apple"))]
pub(crate) const SEND_FLAGS: SendFlags = SendFlags::NOSIGNAL;
#[cfg(target_vendor = "apple")]
pub(crate) const SEND_FLAGS: SendFlags = SendFlags::empty();

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ClientId(pub(crate) i64);

#[derive(Debug)]
pub(crate) struct Client {
    pub(crate) id: ClientId,
    pub(crate) socket: AsyncFd<Socket>,
    pub(crate) ends: Ends,
    pub(crate) connected: Instant,
    pub(crate) labels: Mutex<Labels>,
    pub(crate) activity: Mutex<Activity>,
    inbox: Mutex<Inbox>,
}

/// The two ends of a connection, as `CLIENT LIST` writes them.
#[derive(Debug)]
pub(crate) struct Ends {
    pub(crate) peer: String,
    pub(crate) local: String,
    pub(crate) is_unix: bool,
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
    pub(crate) input_bytes: usize,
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
    pub(crate) fn new(id: ClientId, socket: AsyncFd<Socket>, ends: Ends) -> Self {
        let (labels, activity, inbox) = Default::default();
        Self { id, socket, ends, connected: Instant::now(), labels, activity, inbox }
    }

    /// Appends what has arrived to the spare capacity of `buffer`. No bytes mean the end.
    pub(crate) fn poll_receive(
        &self,
        cx: &mut Context<'_>,
        buffer: &mut Vec<u8>,
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.socket.poll_read_ready(cx))?;
            let room = buffer.capacity() - buffer.len();
            match recv(&self.socket, spare_capacity(buffer), RecvFlags::empty()) {
                Ok((bytes, _)) => {
                    // A short read emptied the socket, which saves the call that would say so.
                    if bytes < room {
                        guard.clear_ready_matching(Ready::READABLE);
                    }
                    return Poll::Ready(Ok(bytes));
                }
                Err(Errno::AGAIN) => guard.clear_ready(),
                Err(Errno::INTR) => {}
                Err(errno) => return Poll::Ready(Err(errno.into())),
            }
        }
    }

    pub(crate) fn poll_send(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.socket.poll_write_ready(cx))?;
            match send(&self.socket, bytes, SEND_FLAGS) {
                Err(Errno::AGAIN) => guard.clear_ready(),
                Err(Errno::INTR) => {}
                outcome => return Poll::Ready(Ok(outcome?)),
            }
        }
    }

    /// Asks the socket itself, since the connection's task may not have heard yet.
    pub(crate) fn has_gone(&self) -> bool {
        let peeked = recv(&self.socket, &mut [0], RecvFlags::PEEK);
        !matches!(peeked, Ok((1, _)) | Err(Errno::AGAIN | Errno::INTR))
            || self.inbox.lock().dismissal.is_some()
    }

    pub(crate) fn shut(&self, how: Shutdown) {
        // It fails only if the other end has gone first.
        let _ = self.socket.get_ref().shutdown(how);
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

    pub(crate) fn message_bytes(&self) -> usize {
        self.inbox.lock().message_bytes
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
