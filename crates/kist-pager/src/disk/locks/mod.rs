//! The locks by which processes share a file.
//!
//! Besides keeping processes out, locks carry messages: the writer says which commits are visible,
//! and readers say which pages they need. That takes no second file and no write permission, and
//! the system withdraws the messages of a process that dies. They are byte-range locks far past
//! the end of the file, and what a lock says is in its position and its length.
//!
//! [`ranges`] has the system calls, [`layout`] the positions, and [`admission`] the rules for who
//! may open the file beside whom. `docs/format/locks.md` specifies them.

pub(crate) mod admission;
pub(crate) mod layout;
mod listing;
mod ranges;
#[cfg(feature = "simulate")]
pub(crate) mod simulated;

use std::io;
use std::ops::Range;

/// The byte-range locks of one open file. Its own locks never conflict, and those that touch merge.
pub(crate) trait Locks {
    /// Takes a shared lock. No process locks these ranges exclusively, so it never has to wait.
    fn hold(&self, range: Range<u64>) -> io::Result<()>;
    fn release(&self, range: Range<u64>) -> io::Result<()>;
    /// The whole of any one lock of another open file that overlaps `range`.
    fn find(&self, range: Range<u64>) -> io::Result<Option<Range<u64>>>;

    /// The position of each one-byte lock that others hold in `range`, in ascending order. A lock
    /// that is held throughout the call is found, whatever happens to the others.
    fn find_bytes(&self, range: Range<u64>) -> io::Result<Vec<u64>> {
        let (mut found, mut unsearched) = (Vec::new(), vec![range]);
        while let Some(range) = unsearched.pop() {
            if !range.is_empty()
                && let Some(lock) = self.find(range.clone())?
            {
                found.extend((lock.end - lock.start == 1).then_some(lock.start));
                unsearched.extend([range.start..lock.start, lock.end..range.end]);
            }
        }
        found.sort_unstable();
        Ok(found)
    }
}

/// The range of the one byte at `position`.
pub(crate) fn byte(position: u64) -> Range<u64> {
    position..position + 1
}
