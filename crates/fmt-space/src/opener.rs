//! Telling the process that opened a file from its forked children.
//!
//! A child inherits the open file, its lock and its mappings, but none of the threads, and it learns
//! nothing of what the parent does next. Whatever it wrote, cut or unlocked would harm the parent.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::{Error, ErrorKind, Result};

/// How many forks lie between the first process that asked and this one. It is cheaper to read than
/// the process id, and no descendant has an ancestor's number, where ids are reused.
static FORKS: AtomicU64 = AtomicU64::new(0);
static IS_COUNTING: AtomicBool = AtomicBool::new(false);

extern "C" fn count_fork() {
    FORKS.fetch_add(1, Ordering::Relaxed);
}

/// The process that opened something. The default is the calling process.
#[derive(Clone, Copy, Debug)]
pub struct Opener(u64);

impl Default for Opener {
    fn default() -> Self {
        // Not a `Once`, which a fork could leave locked. Counting a fork twice does no harm.
        if !IS_COUNTING.load(Ordering::Acquire) {
            // SAFETY: the handler only adds to an atomic, which is allowed in the child of a fork.
            let status = unsafe { libc::pthread_atfork(None, None, Some(count_fork)) };
            // It fails only for lack of memory.
            assert_eq!(status, 0, "cannot register a handler for forks");
            IS_COUNTING.store(true, Ordering::Release);
        }
        Self(FORKS.load(Ordering::Relaxed))
    }
}

impl Opener {
    /// Whether the caller runs in that process, and not in a forked child of it.
    #[inline]
    pub fn is_this_process(self) -> bool {
        self.0 == FORKS.load(Ordering::Relaxed)
    }

    /// Fails in a forked child, with [`Locked`](ErrorKind::Locked).
    #[inline]
    pub fn ensure(self) -> Result<()> {
        if self.is_this_process() { Ok(()) } else { Err(inherited()) }
    }
}

#[cold]
fn inherited() -> Error {
    let message = "this handle was inherited through a fork, and only the process that opened it \
                   may use it";
    Error::new(ErrorKind::Locked, message)
}
