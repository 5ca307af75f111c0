//! Commands that are kept for later, packed into one buffer.

use std::time::Duration;

use kist_commands::{Flag, Reply, Request, Session, Support};

use crate::failure::Failure;
use crate::insight::Origin;
use crate::memory::Holder;
use crate::running::Site;
use crate::wire::{KEPT_BYTES, Words};

/// A transaction whose scripts have run this long is given up if its client is dismissed. Otherwise a
/// long list of scripts could keep the server from stopping.
const DISMISSAL_GRACE: Duration = Duration::from_secs(1);

/// Who runs the `PUBLISH` commands of a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Publisher {
    /// They keep their order among the messages of scripts and keyspace notifications.
    Site,
    /// They keep their order among the transaction's other server commands, such as `SUBSCRIBE`.
    Connection,
}

#[derive(Debug, Default)]
pub(crate) struct CommandList {
    bytes: Vec<u8>,
    /// Where each word ends in `bytes`.
    word_ends: Vec<usize>,
    /// Where each command ends in `word_ends`.
    command_ends: Vec<usize>,
    /// Which words are where nearly every command has its first key. They are only prefetched, so a
    /// wrong guess does no harm.
    first_keys: Vec<usize>,
}

impl CommandList {
    /// Adds a command, and gives its index.
    #[inline]
    pub(crate) fn push(&mut self, request: Request<'_>) -> usize {
        let words = request.words();
        let at = if request.command().support() == Support::Script { 3 } else { 1 };
        if at < words.len() {
            self.first_keys.push(self.word_ends.len() + at);
        }
        self.push_words(words.iter().copied())
    }

    /// Like [`push`](Self::push), for `words` that are known to make a request.
    #[inline]
    pub(crate) fn push_words<'a>(&mut self, words: impl Iterator<Item = &'a [u8]>) -> usize {
        for word in words {
            self.bytes.extend_from_slice(word);
            self.word_ends.push(self.bytes.len());
        }
        self.command_ends.push(self.word_ends.len());
        self.len() - 1
    }

    pub(crate) fn len(&self) -> usize {
        self.command_ends.len()
    }

    /// The memory in use.
    pub(crate) fn size(&self) -> usize {
        self.bytes.len()
            + size_of::<usize>() * (self.word_ends.len() + self.len() + self.first_keys.len())
    }

    /// Like [`size`](Self::size), with the buffer that is kept for the next commands.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.size().max(self.bytes.capacity().min(KEPT_BYTES))
    }

    /// The likely first key of each command, without immediate repeats.
    #[inline]
    pub(crate) fn first_keys(&self) -> impl Iterator<Item = &[u8]> {
        let keys = self
            .first_keys
            .iter()
            .map(|&at| &self.bytes[self.word_ends[at - 1]..self.word_ends[at]]);
        let mut last = None;
        keys.filter(move |&key| last.replace(key) != Some(key))
    }

    /// Shows `visit` the command at `index`.
    #[inline]
    pub(crate) fn with<T>(&self, index: usize, visit: impl FnOnce(Request<'_>) -> T) -> T {
        let before = |ends: &[usize], at: usize| at.checked_sub(1).map_or(0, |last| ends[last]);
        let words: Words<'_> = (before(&self.command_ends, index)..self.command_ends[index])
            .map(|at| &self.bytes[before(&self.word_ends, at)..self.word_ends[at]])
            .collect();
        visit(Request::new(&words).expect("these words were a request when they were added"))
    }

    /// Runs the commands of a transaction at `site`, and gives the reply of `EXEC`. A null stands for
    /// each of the server's own commands that is left for the connection to run.
    pub(crate) fn exec(
        &self,
        site: &mut impl Site,
        session: &mut Session,
        holder: Holder<'_>,
        publisher: Publisher,
    ) -> Result<Reply, Failure> {
        let (limit_bytes, loan) = (holder.shared.config.limits.request_bytes, holder.loan());
        let (mut replies, mut reply_bytes, mut after) = (Vec::new(), 0, session.clone());
        let (earlier_bytes, earlier_time) =
            (site.traces().outbox.memory_bytes(), site.traces().script_time);
        site.show_bracket(holder, b"MULTI", &after);
        for index in 0..self.len() {
            if site.traces().script_time > earlier_time + DISMISSAL_GRACE
                && holder.client.dismissal().is_some()
            {
                return Err(Failure::Dismissed);
            }
            let reply = self.with(index, |request| {
                if request.command().support() == Support::Server
                    && publisher == Publisher::Connection
                {
                    return Ok(Reply::Null);
                }
                site.run(holder, request, &mut after, Origin::Client)
            })?;
            reply_bytes += reply.memory_bytes();
            let bytes = reply_bytes + site.traces().outbox.memory_bytes() - earlier_bytes;
            if bytes > limit_bytes {
                return Err(Failure::RepliesTooLarge(limit_bytes));
            } else if !loan.cover(bytes) {
                return Err(Failure::NoMemory);
            }
            replies.push(reply);
        }
        site.show_bracket(holder, b"EXEC", &after);
        *session = after;
        Ok(Reply::Array(replies))
    }

    pub(crate) fn clear(&mut self) {
        if self.size() > KEPT_BYTES {
            *self = Self::default();
        }
        self.bytes.clear();
        self.word_ends.clear();
        self.command_ends.clear();
        self.first_keys.clear();
    }
}

/// Whether `request` is an `XREAD` that has found nothing, as `reply` shows, and is to wait.
#[inline]
pub(crate) fn must_wait(request: Request<'_>, reply: &Reply) -> bool {
    matches!(reply, Reply::NullArray) && request.may_block()
}

pub(crate) fn writes(request: Request<'_>) -> bool {
    request.command().has(Flag::Write)
}
