//! Decides who may open the file beside whom.
//!
//! Among programs that know byte-range locks, the lock on [`OWNER`] decides: a writer holds it
//! alone, plain readers share it, and live readers do not need it.
//!
//! Version 0.1 knows only `flock`: exclusive to write, and shared to read. Everybody still takes
//! that, so a live reader's shared `flock` keeps old writers out. A writer beside it can then only
//! share the `flock`, which would let old readers in. So it first sets the *mark*, a read flag in the
//! superblock, for which they refuse the file. That happens in one of two ways:
//!
//! - A writer that finds live readers sets the mark as it opens the file.
//! - A live reader that finds a writer asks for the `flock` by locking [`WITHOUT_FLOCK`], and waits
//!   for it. If the writer does not answer, as when it is stopped in a debugger, the reader goes on
//!   without, and takes the `flock` when it can.

use std::fs::{File, TryLockError};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{io, process, thread};

use fmt_space::{Access, Error, ErrorKind, Result};

use crate::disk::locks::layout::{ADMITTED, OWNER, PINS, READERS, Slot, WITHOUT_FLOCK};
use crate::disk::locks::listing::{Listing, own_id_of};
use crate::disk::locks::ranges::{self, Mode};
use crate::disk::locks::{Locks, byte};

/// A process takes and drops its two kinds of lock one after the other. So what looks like an old
/// program is looked at this many times, with a pause between, before it counts as one.
const LOOKS: u32 = 8;
const PAUSE: Duration = Duration::from_millis(1);
/// How long a live reader waits for the writer to share the `flock`.
const ANSWER_PATIENCE: Duration = Duration::from_secs(1);

/// The right of one opening to use the file.
#[derive(Debug)]
pub(crate) struct Admission {
    /// Without byte-range locks there is only the `flock`, and a live reader keeps writers out.
    pub(crate) has_ranges: bool,
    /// This is a live reader that has asked for the `flock`, and not yet got it.
    lacks_flock: AtomicBool,
    is_exclusive: AtomicBool,
}

/// What a live reader has found on trying to take its `flock`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Guard {
    /// It had the `flock` already, or a new writer still has it alone.
    Unbroken,
    /// It has the `flock` only now, and an old writer may have come and gone before.
    Renewed,
}

impl Admission {
    /// Locks the file without waiting for anybody to close it. If there are live readers, a writer
    /// may only read until it has set the mark and called [`share`](Self::share).
    pub(crate) fn request(file: &File, access: Access) -> Result<Self> {
        let has_ranges = ranges::are_supported(file);
        let (lacks_flock, is_exclusive) = (false.into(), access.writes().into());
        let admission = Self { has_ranges, lacks_flock, is_exclusive };
        admission.lock(file, access).inspect_err(|_| admission.end(file))?;
        Ok(admission)
    }

    fn lock(&self, file: &File, access: Access) -> Result<()> {
        let mode = if access.writes() { Mode::Exclusive } else { Mode::Shared };
        if !self.has_ranges {
            return if try_flock(file, mode)? { Ok(()) } else { Err(refused_by_flock(file)) };
        }
        if access != Access::ReadLive {
            claim(file, mode)?;
            insist(file, || {
                let is_as_asked = try_flock(file, mode)?;
                self.is_exclusive.store(is_as_asked && access.writes(), Ordering::Relaxed);
                Ok(is_as_asked || (has_live_readers(file)? && try_flock(file, Mode::Shared)?))
            })?;
            return if access.writes() {
                file.hold(byte(ADMITTED)).map_err(failed)
            } else {
                Ok(())
            };
        }
        file.hold(byte(Slot::of_this_process().start())).map_err(failed)?;
        if try_flock(file, Mode::Shared)? {
            return Ok(());
        }
        file.hold(byte(WITHOUT_FLOCK)).map_err(failed)?;
        self.lacks_flock.store(true, Ordering::Relaxed);
        let start = Instant::now();
        while self.guard(file)? == Guard::Unbroken && start.elapsed() < ANSWER_PATIENCE {
            thread::sleep(PAUSE);
        }
        Ok(())
    }

    /// Takes a live reader's `flock` if it has none yet. It fails if an old writer has that.
    pub(crate) fn guard(&self, file: &File) -> Result<Guard> {
        if !self.lacks_flock.load(Ordering::Relaxed) {
            return Ok(Guard::Unbroken);
        }
        let holder = |position| ranges::holder(file, byte(position)).map_err(failed);
        let is_safe = || Ok(try_flock(file, Mode::Shared)? || holder(ADMITTED)?.is_some());
        let start = Instant::now();
        while let Err(refusal) = insist(file, is_safe) {
            // A writer with only `OWNER` is between two of its locks, or an old writer keeps it out.
            let may_be_new = matches!(holder(OWNER)?, Some((_, Mode::Exclusive))) || is_safe()?;
            if !may_be_new || start.elapsed() > ANSWER_PATIENCE {
                return Err(refusal);
            }
        }
        if !try_flock(file, Mode::Shared)? {
            return Ok(Guard::Unbroken);
        }
        self.lacks_flock.store(false, Ordering::Relaxed);
        file.release(byte(WITHOUT_FLOCK)).map(|()| Guard::Renewed).map_err(failed)
    }

    /// Whether a writer has the `flock` alone.
    pub(crate) fn is_exclusive(&self) -> bool {
        self.is_exclusive.load(Ordering::Relaxed)
    }

    /// Shares the `flock` of a writer that has set the mark. It fails if an old reader came in
    /// before the mark.
    pub(crate) fn share(&self, file: &File) -> Result<()> {
        if self.is_exclusive.swap(false, Ordering::Relaxed) {
            // Linux converts the lock in one step, and nobody can be in its way.
            return file.lock_shared().map_err(failed);
        }
        insist(file, || Ok(!Listing::of(file).has_stranger(process::id(), own_id_of)))
    }

    /// Drops all locks. Closing the file is not enough, because a child process shares them between
    /// its `fork` and its `exec`.
    pub(crate) fn end(&self, file: &File) {
        // `ADMITTED` must not outlast the `flock`. The other locks must, or its holder would look
        // like an old program.
        if self.has_ranges {
            let _ = file.release(byte(ADMITTED));
        }
        let _ = file.unlock();
        if self.has_ranges {
            let _ = file.release(WITHOUT_FLOCK..PINS.end);
        }
    }
}

/// Locks [`OWNER`], or names a process that holds it.
fn claim(file: &File, mode: Mode) -> Result<()> {
    let range = OWNER..OWNER + 1 + u64::from(process::id());
    while !ranges::try_lock(file, range.clone(), mode).map_err(failed)? {
        // The holder may have left since.
        if let Some((held, by)) = ranges::holder(file, range.clone()).map_err(failed)?
            && (by == Mode::Exclusive || mode == Mode::Exclusive)
        {
            let process = (held.start == OWNER).then(|| u32::try_from(held.end - OWNER - 1).ok());
            return Err(refusal(by, process.flatten()));
        }
    }
    Ok(())
}

fn has_live_readers(file: &File) -> Result<bool> {
    Ok(file.find(READERS).map_err(failed)?.is_some())
}

/// Makes up to [`LOOKS`] attempts, and then blames the holder of an `flock`.
fn insist(file: &File, attempt: impl Fn() -> Result<bool>) -> Result<()> {
    for _ in 0..LOOKS {
        if attempt()? {
            return Ok(());
        }
        thread::sleep(PAUSE);
    }
    Err(refused_by_flock(file))
}

fn try_flock(file: &File, mode: Mode) -> Result<bool> {
    match if mode == Mode::Shared { file.try_lock_shared() } else { file.try_lock() } {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(cause)) => Err(failed(cause)),
    }
}

fn refused_by_flock(file: &File) -> Error {
    let Listing { mut flocks, live_readers } = Listing::of(file);
    if !try_flock(file, Mode::Shared).unwrap_or(false) {
        return refusal(Mode::Exclusive, flocks.first().copied());
    }
    // Live readers are in nobody's way. This process may be listed for the opening that is refused.
    flocks.retain(|process| !live_readers.contains(process));
    flocks.sort_by_key(|&process| process == process::id());
    refusal(Mode::Shared, flocks.first().copied())
}

fn refusal(held: Mode, process: Option<u32>) -> Error {
    let purpose = if held == Mode::Shared { "reading" } else { "writing" };
    let holder = process.map(|id| format!(" (process {id})")).unwrap_or_default();
    let message = format_args!("locked for {purpose} by another process or handle{holder}");
    Error::new(ErrorKind::Locked, message)
}

fn failed(cause: io::Error) -> Error {
    Error::io("lock the file", cause)
}
