//! The limits that keep one command from taking all memory. The README states them.

use std::cell::Cell;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use crate::Reply;
use crate::stop::{Outcome, refused};

/// What one command may gather in memory, for its reply or to sort.
const MAX_GATHERED_BYTES: u64 = 1 << 30;

/// An element's place in an array.
const SLOT_BYTES: u64 = size_of::<Reply>() as u64;

/// The most that an allocator adds to a small allocation, for its header and by rounding up.
const ALLOCATION_BYTES: u64 = 32;

/// An [`Allowance`] is asked for this much ahead of need, and not at all for the first as much.
const GRANT_BYTES: u64 = 64 << 10;

/// How many picks a negative count of `SRANDMEMBER`, `HRANDFIELD` or `ZRANDMEMBER` may ask for.
pub(crate) const MAX_REPEATED_PICKS: u64 = 1_000_000;

/// The size of the table of `LCS`. It is what Redis allows by default.
pub(crate) const MAX_LCS_CELLS: u64 = 1 << 27;

/// Memory that several commands share, such as those of a server's clients. See
/// [`Request::within`](crate::Request::within).
pub trait Allowance: Debug + Sync + RefUnwindSafe {
    /// Whether the command may gather `bytes` more. If not, it gets an `OOM` error reply.
    ///
    /// Nothing is handed back. When the command returns, it has freed all but its reply.
    fn grant(&self, bytes: usize) -> bool;
}

/// Counts all that one command gathers.
#[derive(Debug)]
pub(crate) struct Budget<'a> {
    spent_bytes: Cell<u64>,
    /// How much may be spent before the limits are looked at again.
    granted_bytes: Cell<u64>,
    allowance: Option<&'a dyn Allowance>,
}

impl<'a> Budget<'a> {
    pub(crate) fn new(allowance: Option<&'a dyn Allowance>) -> Self {
        Self { spent_bytes: Cell::new(0), granted_bytes: Cell::new(GRANT_BYTES), allowance }
    }

    /// The memory of one element of `bytes` in an array.
    #[inline]
    pub(crate) fn cost(bytes: usize) -> u64 {
        SLOT_BYTES + if bytes == 0 { 0 } else { bytes as u64 + ALLOCATION_BYTES }
    }

    /// Accounts for one element of `bytes`.
    #[inline]
    pub(crate) fn spend(&self, bytes: usize) -> Outcome<()> {
        self.spend_exactly(Self::cost(bytes))
    }

    /// Accounts for `slots` places in arrays, for elements whose bytes are accounted for already.
    pub(crate) fn spend_slots(&self, slots: usize) -> Outcome<()> {
        self.spend_exactly(slots as u64 * SLOT_BYTES)
    }

    #[inline]
    pub(crate) fn spend_exactly(&self, bytes: u64) -> Outcome<()> {
        self.spent_bytes.set(self.spent_bytes.get().saturating_add(bytes));
        if self.spent_bytes <= self.granted_bytes { Ok(()) } else { self.ask_for_more() }
    }

    #[cold]
    fn ask_for_more(&self) -> Outcome<()> {
        Self::check(self.spent_bytes.get())?;
        let wanted = MAX_GATHERED_BYTES.min(self.spent_bytes.get() + GRANT_BYTES);
        let more = (wanted - self.granted_bytes.get()) as usize;
        if self.allowance.is_some_and(|allowance| !allowance.grant(more)) {
            return Err(refused("OOM there is no memory for the result: ask for it in parts"));
        }
        self.granted_bytes.set(wanted);
        Ok(())
    }

    /// Accounts for `bytes`, and takes them.
    #[inline]
    pub(crate) fn keep(&self, bytes: impl Into<Vec<u8>>) -> Outcome<Vec<u8>> {
        let bytes = bytes.into();
        self.spend(bytes.len()).map(|()| bytes)
    }

    /// Refuses at once a number of elements that could not fit even if all were empty.
    pub(crate) fn expect(elements: u64) -> Outcome<()> {
        Self::check(elements.saturating_mul(SLOT_BYTES))
    }

    #[inline]
    fn check(bytes: u64) -> Outcome<()> {
        if bytes > MAX_GATHERED_BYTES {
            return Err(refused("ERR the result is over the limit of 1 GiB: ask for it in parts"));
        }
        Ok(())
    }
}

/// Refuses a string that would grow to `len` bytes, if that is too many.
pub(crate) fn check_string(len: u64) -> Outcome<()> {
    if len > kistdb::MAX_BYTES as u64 {
        return Err(refused("ERR string exceeds maximum allowed size (proto-max-bulk-len)"));
    }
    Ok(())
}
