//! The memory that all clients hold together, and its limit.
//!
//! Each client has an [`Account`]. Its connection reports what it holds whenever it turns to its
//! socket, and a command asks for a [`Loan`] as it gathers a result. Two things keep the sum down:
//!
//! - From half the limit on, memory is *scarce*. A client with unread replies must read them before
//!   its next command runs, and empty buffers are given back. No client fails for that.
//! - A client that takes the sum over the limit gets the largest client dropped, if that holds at
//!   least twice as much. Otherwise it is refused the loan, or is dropped itself.
//!
//! A dropped client's memory is free only once its task has run. The factor of two keeps a crowd of
//! equal clients from dropping each other faster than that.

mod system;

use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use kist_commands::Allowance;

use crate::client::{Client, Dismissal};
use crate::shared::Shared;

/// This much of each connection is not counted, so that small commands work whatever others hold.
const UNCOUNTED_BYTES: usize = 32 << 10;

/// The default limit is one of this many parts of the memory that the process may use. The rest is
/// for the database, for copies of a request on its way there, and for the allocator.
const DEFAULT_SHARE: usize = 4;

/// The default limit where the system does not say how much memory there is.
const FALLBACK_BYTES: usize = 4 << 30;

#[derive(Debug)]
pub(crate) struct Memory {
    pub(crate) limit_bytes: usize,
    /// The sum of all accounts.
    used_bytes: AtomicUsize,
}

/// One client's part of the sum.
#[derive(Debug, Default)]
pub(crate) struct Account {
    /// Its connection sets this, or the writer while the connection waits for it.
    held_bytes: AtomicUsize,
    lent_bytes: AtomicUsize,
}

impl Account {
    fn bytes(&self) -> usize {
        self.held_bytes.load(Relaxed) + self.lent_bytes.load(Relaxed)
    }
}

impl Memory {
    pub(crate) fn new(limit_bytes: Option<usize>) -> Self {
        let default = || system::usable_bytes().map_or(FALLBACK_BYTES, |all| all / DEFAULT_SHARE);
        Self { limit_bytes: limit_bytes.unwrap_or_else(default), used_bytes: AtomicUsize::new(0) }
    }

    #[inline]
    pub(crate) fn used_bytes(&self) -> usize {
        self.used_bytes.load(Relaxed)
    }

    #[inline]
    pub(crate) fn is_scarce(&self) -> bool {
        self.used_bytes() > self.limit_bytes / 2
    }
}

/// A client, with the server whose memory it uses.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Holder<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) client: &'a Client,
}

impl<'a> Holder<'a> {
    /// Records that the client now holds `bytes`. Returns false, and dismisses the client, if there
    /// is no room for that.
    #[inline]
    pub(crate) fn hold(self, bytes: usize) -> bool {
        self.set_held(bytes.saturating_sub(UNCOUNTED_BYTES))
    }

    /// Adds the replies that the writer keeps for the client, until its next [`hold`](Self::hold).
    pub(crate) fn hold_replies(self, bytes: usize) {
        let held = self.client.account.held_bytes.load(Relaxed);
        self.set_held(held + bytes.saturating_sub(UNCOUNTED_BYTES));
    }

    /// A loan of nothing yet.
    #[inline]
    pub(crate) fn loan(self) -> Loan<'a> {
        Loan { holder: self, bytes: AtomicUsize::new(0) }
    }

    #[inline]
    fn set_held(self, bytes: usize) -> bool {
        let (held, used) = (&self.client.account.held_bytes, &self.shared.memory.used_bytes);
        let before = held.load(Relaxed);
        if bytes < before {
            held.store(bytes, Relaxed);
            used.fetch_sub(before - bytes, Relaxed);
        } else if bytes > before {
            held.store(bytes, Relaxed);
            used.fetch_add(bytes - before, Relaxed);
            if !self.make_room() {
                self.client.dismiss(Dismissal::Memory);
                return false;
            }
        }
        true
    }

    /// Whether what the client has just added fits, if need be by dropping a much larger client.
    fn make_room(self) -> bool {
        let (memory, own_bytes) = (&self.shared.memory, self.client.account.bytes());
        if memory.used_bytes() <= memory.limit_bytes {
            return true;
        } else if own_bytes > memory.limit_bytes {
            return false;
        }
        // The lock also keeps two clients from each dropping one for the same shortage.
        let clients = self.shared.clients.lock();
        let accounts = clients.values().map(|client| (client.account.bytes(), client));
        let staying: Vec<_> =
            accounts.filter(|(bytes, client)| *bytes > 0 && client.dismissal().is_none()).collect();
        if staying.iter().map(|(bytes, _)| bytes).sum::<usize>() <= memory.limit_bytes {
            return true;
        }
        let largest = staying.into_iter().max_by_key(|(bytes, _)| *bytes);
        let Some((_, largest)) = largest.filter(|(bytes, _)| bytes / 2 >= own_bytes) else {
            return false;
        };
        largest.dismiss(Dismissal::Memory);
        true
    }
}

/// The memory that one command, or one `EXEC`, has gathered. Dropping it gives that back.
#[derive(Debug)]
pub(crate) struct Loan<'a> {
    holder: Holder<'a>,
    bytes: AtomicUsize,
}

/// A panic cannot leave a loan half changed: it has only counters.
impl RefUnwindSafe for Loan<'_> {}

impl Loan<'_> {
    /// Grows the loan to cover `bytes` in all, and says whether there was room.
    #[inline]
    pub(crate) fn cover(&self, bytes: usize) -> bool {
        let missing = bytes.saturating_sub(UNCOUNTED_BYTES + self.bytes.load(Relaxed));
        missing == 0 || self.grant(missing)
    }

    fn counters(&self) -> [&AtomicUsize; 3] {
        let Holder { shared, client } = self.holder;
        [&self.bytes, &client.account.lent_bytes, &shared.memory.used_bytes]
    }

    fn repay(&self, bytes: usize) {
        for counter in self.counters() {
            counter.fetch_sub(bytes, Relaxed);
        }
    }
}

impl Allowance for Loan<'_> {
    fn grant(&self, bytes: usize) -> bool {
        // The memory of a dropped client is promised to another already.
        if self.holder.client.dismissal() == Some(Dismissal::Memory) {
            return false;
        }
        for counter in self.counters() {
            counter.fetch_add(bytes, Relaxed);
        }
        let fits = self.holder.make_room();
        if !fits {
            self.repay(bytes);
        }
        fits
    }
}

impl Drop for Loan<'_> {
    #[inline]
    fn drop(&mut self) {
        if let bytes @ 1.. = *self.bytes.get_mut() {
            self.repay(bytes);
        }
    }
}
