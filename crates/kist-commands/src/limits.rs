//! The limits that keep one command from taking all memory. The README states them.

use crate::stop::{Outcome, refused};

/// What one command may gather in memory, for its reply or to sort.
const MAX_GATHERED_BYTES: u64 = 1 << 30;

/// What an element costs beside its bytes.
const ELEMENT_BYTES: u64 = 32;

/// How many picks a negative count of `SRANDMEMBER`, `HRANDFIELD` or `ZRANDMEMBER` may ask for.
pub(crate) const MAX_REPEATED_PICKS: u64 = 1_000_000;

/// The size of the table of `LCS`. It is what Redis allows by default.
pub(crate) const MAX_LCS_CELLS: u64 = 1 << 27;

/// Counts what a command gathers.
#[derive(Debug, Default)]
pub(crate) struct Budget {
    spent_bytes: u64,
}

impl Budget {
    /// Accounts for one element of `bytes`.
    #[inline]
    pub(crate) fn spend(&mut self, bytes: usize) -> Outcome<()> {
        self.spent_bytes += bytes as u64 + ELEMENT_BYTES;
        Self::check(self.spent_bytes)
    }

    /// Accounts for `bytes`, and takes them.
    #[inline]
    pub(crate) fn keep(&mut self, bytes: impl Into<Vec<u8>>) -> Outcome<Vec<u8>> {
        let bytes = bytes.into();
        self.spend(bytes.len()).map(|()| bytes)
    }

    /// Refuses at once a number of elements that could not fit even if all were empty.
    pub(crate) fn expect(elements: u64) -> Outcome<()> {
        Self::check(elements.saturating_mul(ELEMENT_BYTES))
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
