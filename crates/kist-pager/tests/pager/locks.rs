//! Who may open a file beside whom. A bare `flock` stands for a program of version 0.1.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{process, thread};

use kist_pager::{Access, ErrorKind, Options, Pager, Result};
use tempfile::TempDir;

use crate::{live, put, read_all};

fn closed_file() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    put(&Pager::open(&path).unwrap(), 0, b"data").unwrap();
    (folder, path)
}

/// Whether each copy of the superblock has the flag for which version 0.1 refuses the file.
fn marks(path: &Path) -> [bool; 2] {
    let image = fs::read(path).unwrap();
    [30, 4096 + 30].map(|at| image[at] & 2 == 2)
}

/// A lock that ends when this is dropped, even if a child process has inherited the file.
struct OldProgram(File);

impl OldProgram {
    fn open(path: &Path, access: Access) -> Option<Self> {
        let file = File::open(path).unwrap();
        let locked = if access.writes() { file.try_lock() } else { file.try_lock_shared() };
        locked.ok().map(|()| Self(file)).filter(|_| marks(path) == [false; 2])
    }
}

impl Drop for OldProgram {
    fn drop(&mut self) {
        self.0.unlock().unwrap();
    }
}

#[track_caller]
fn assert_refused(opened: Result<Pager>, purpose: &str) {
    let error = opened.unwrap_err();
    let holder = format!("another process or handle (process {})", process::id());
    assert_eq!(
        (error.kind(), error.message()),
        (ErrorKind::Locked, &*format!("locked for {purpose} by {holder}"))
    );
}

#[test]
fn a_live_reader_gets_in_beside_anyone_and_keeps_nobody_out() {
    let (_folder, path) = closed_file();
    let open = |access| Options::new().access(access).open(&path);
    for (first, purpose) in [(Access::Write, "writing"), (Access::Read, "reading")] {
        for reader_is_first in [true, false] {
            let early = reader_is_first.then(|| open(Access::ReadLive).unwrap());
            let _first = open(first).unwrap();
            let reader = early.unwrap_or_else(|| open(Access::ReadLive).unwrap());
            assert_eq!(read_all(&reader.snapshot()).unwrap(), b"data");
            assert_refused(open(Access::Write), purpose);
            match first {
                Access::Read => drop(open(Access::Read).unwrap()),
                _ => assert_refused(open(Access::Read), purpose),
            }
        }
    }
}

#[test]
fn a_writer_marks_the_file_only_while_it_shares_it() {
    let (_folder, path) = closed_file();
    let is_shut_out = |access| OldProgram::open(&path, access).is_none();
    let writer = Pager::open(&path).unwrap();
    put(&writer, 0, b"alone").unwrap();
    assert!(marks(&path) == [false; 2] && is_shut_out(Access::Read));

    let reader = live().open(&path).unwrap();
    // The mark can be late on a machine that is very busy.
    while marks(&path) != [true; 2] {
        thread::sleep(Duration::from_millis(10));
    }
    writer.checkpoint().unwrap();
    assert!(marks(&path) == [true; 2] && is_shut_out(Access::Read));
    writer.close().unwrap();
    reader.tidy().unwrap();
    assert!(!is_shut_out(Access::Read) && is_shut_out(Access::Write));

    let (image, writer) = (fs::read(&path).unwrap(), Pager::open(&path).unwrap());
    assert_eq!(marks(&path), [true; 2]);
    drop((writer, reader));
    assert!(fs::read(&path).unwrap() == image && !is_shut_out(Access::Write));
}

#[test]
fn an_old_program_keeps_out_those_whom_it_would_harm_or_be_harmed_by() {
    let (_folder, path) = closed_file();
    let (image, old) = (fs::read(&path).unwrap(), OldProgram::open(&path, Access::Write).unwrap());
    for access in [Access::Write, Access::Read, Access::ReadLive] {
        assert_refused(Options::new().access(access).open(&path), "writing");
    }
    drop(old);

    let old = OldProgram::open(&path, Access::Read).unwrap();
    assert_refused(Pager::open(&path), "reading");
    let _reader = live().open(&path).unwrap();
    assert_eq!(Pager::open(&path).unwrap_err().kind(), ErrorKind::Locked);
    assert!(fs::read(&path).unwrap() == image);
    drop(old);
    Pager::open(&path).unwrap();
}

#[test]
fn writers_that_wait_for_an_old_one_do_not_let_a_live_reader_in() {
    let (_folder, path) = closed_file();
    let old = OldProgram::open(&path, Access::Write).unwrap();
    thread::scope(|threads| {
        for _ in 0..8 {
            threads.spawn(|| {
                Options::new().lock_timeout(Duration::MAX).open(&path).map(drop).unwrap();
            });
        }
        let kinds = [(); 2].map(|()| live().open(&path).map(drop).map_err(|error| error.kind()));
        drop(old);
        assert_eq!(kinds, [Err(ErrorKind::Locked); 2]);
    });
}

#[test]
fn opening_can_wait_for_the_writer_to_close() {
    let (_folder, path) = closed_file();
    let first = Pager::open(&path).unwrap();
    let waiting = |timeout| Options::new().lock_timeout(timeout).open(&path);
    assert_refused(waiting(Duration::from_millis(30)), "writing");
    thread::scope(|threads| {
        let second = threads.spawn(|| waiting(Duration::MAX));
        put(&first, 0, b"last").unwrap();
        first.close().unwrap();
        assert_eq!(read_all(&second.join().unwrap().unwrap().snapshot()).unwrap(), b"last");
    });
}
