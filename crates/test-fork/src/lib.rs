//! Runs part of a test in a forked child.
#![allow(unsafe_code)]

use std::io::{PipeWriter, Read, Write, pipe};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A child that hangs is ended after this long.
const PATIENCE_SECONDS: u32 = 60;

/// A forked child that has not yet done its part.
#[derive(Debug)]
#[must_use = "the child waits for `run`"]
pub struct Child {
    id: libc::pid_t,
    start: PipeWriter,
}

/// Forks. The parent gets `inherited` back, and the child will pass its copy to `part`.
///
/// # Panics
/// If the system refuses.
pub fn fork<T>(inherited: T, part: impl FnOnce(T)) -> (T, Child) {
    let (mut started, start) = pipe().expect("a pipe");
    // SAFETY: the child has one thread, which allocates, as the C libraries that we test on allow,
    // and never returns into the test. A lock that another thread held can only make it hang.
    let id = unsafe { libc::fork() };
    assert!(id >= 0, "cannot fork");
    if id > 0 {
        return (inherited, Child { id, start });
    }
    drop(start);
    // SAFETY: it only sets a timer.
    unsafe { libc::alarm(PATIENCE_SECONDS) };
    let is_wanted = started.read_exact(&mut [0]).is_ok();
    let passed = is_wanted && catch_unwind(AssertUnwindSafe(|| part(inherited))).is_ok();
    // SAFETY: it ends the child without running anything of the parent's.
    unsafe { libc::_exit(i32::from(!passed)) }
}

impl Child {
    /// Lets the child do its part, and waits for it.
    ///
    /// # Panics
    /// If the child panics, hangs or is ended by a signal.
    pub fn run(mut self) {
        self.start.write_all(&[0]).expect("the child is waiting");
        let mut status = 0;
        // SAFETY: `status` is a place for the one number that it writes.
        assert_eq!(unsafe { libc::waitpid(self.id, &raw mut status, 0) }, self.id);
        assert_eq!(status, 0, "the child failed");
    }
}
