//! What opening accepts, refuses and leaves untouched.

use std::fs;
use std::path::Path;

use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Access, ErrorKind, Options, Pager};

use crate::forgery::seal_superblock;
use crate::{MIB, noise, put, read_all};

#[track_caller]
fn assert_refused(path: &Path, kind: ErrorKind, cause: &str) {
    let before = fs::read(path).ok();
    let error = Pager::open(path).unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    let text = error.to_string();
    assert!(text.contains(path.to_str().unwrap()) && text.contains(cause), "{text}");
    assert_eq!(fs::read(path).ok(), before);
}

/// Sets one byte in both copies of the superblock, with their checksums repaired.
fn edit_superblock(path: &Path, offset: usize, value: u8) {
    let mut file = fs::read(path).unwrap();
    file[offset] = value;
    seal_superblock(&mut file);
    fs::write(path, file).unwrap();
}

#[test]
fn what_is_not_our_file_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    for content in [b"x".to_vec(), noise(20_000, 1), vec![0; 4097]] {
        fs::write(&path, content).unwrap();
        assert_refused(&path, ErrorKind::WrongFormat, "not a kistdb database");
    }
    assert_refused(folder.path(), ErrorKind::Io, "is a directory");
    assert_refused(&folder.path().join("missing/db"), ErrorKind::Io, "folder does not exist");

    let missing = folder.path().join("missing");
    for access in [Access::Read, Access::Write] {
        let error = Options::new().access(access).open(&missing).unwrap_err();
        assert_eq!(error.io_kind(), Some(std::io::ErrorKind::NotFound));
    }
    assert!(!missing.exists());
}

#[test]
fn a_newer_format_or_an_unknown_feature_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    for (offset, cause) in [(8, "format version 2"), (24, "features 0x2"), (32, "can only read")] {
        let path = folder.path().join(offset.to_string());
        put(&Pager::open(&path).unwrap(), 0, b"data").unwrap();
        edit_superblock(&path, offset, 2);
        assert_refused(&path, ErrorKind::NewerFormat, cause);
        assert_eq!(Options::new().access(Access::Read).open(&path).is_ok(), offset == 32);
    }
}

#[test]
fn an_empty_file_or_a_page_of_zeros_becomes_a_database() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    for len in [0, 100, 4096] {
        fs::write(&path, vec![0; len]).unwrap();
        put(&Pager::open(&path).unwrap(), 0, b"data").unwrap();
        assert_eq!(read_all(&Pager::open(&path).unwrap().snapshot()).unwrap(), b"data");
    }
}

#[test]
fn the_lock_ends_with_the_last_handle() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    for round in 0..1000_u32 {
        let pager = Pager::open(&path).unwrap();
        if round % 100 == 0 {
            put(&pager, 0, &round.to_le_bytes()).unwrap();
        }
    }
    let snapshot = Pager::open(&path).unwrap().snapshot();
    assert_refused(&path, ErrorKind::Locked, "locked for writing");
    drop(snapshot);

    let readers = [(); 2].map(|()| Options::new().access(Access::Read).open(&path).unwrap());
    assert_refused(&path, ErrorKind::Locked, "locked for reading");
    assert_eq!(read_all(&readers[1].snapshot()).unwrap(), 900_u32.to_le_bytes());
    assert_eq!(readers[0].begin().unwrap_err().kind(), ErrorKind::ReadOnly);
}

#[test]
fn reading_a_crashed_file_sees_its_log_and_writes_nothing() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new()).unwrap();
    put(&pager, 0, b"only in the log").unwrap();
    let crashed = SimulatedDisk::new(disk.image().unwrap()).unwrap();
    let reader = crashed.open(&Options::new().access(Access::Read)).unwrap();
    assert_eq!(read_all(&reader.snapshot()).unwrap(), b"only in the log");
    reader.close().unwrap();
    assert_eq!(crashed.events(), 0);
}

#[test]
fn a_writer_that_only_reads_a_closed_file_writes_nothing() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    put(&disk.open(&Options::new()).unwrap(), 0, b"data").unwrap();
    let events = disk.events();
    assert_eq!(read_all(&disk.open(&Options::new()).unwrap().snapshot()).unwrap(), b"data");
    assert_eq!(disk.events(), events);
}

#[test]
fn the_bytes_read_on_reopening_do_not_grow_with_the_file() {
    let bytes_read = |size: u64| {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        put(&disk.open(&Options::new()).unwrap(), 0, &noise(size, 1)).unwrap();
        let pager = disk.open(&Options::new()).unwrap();
        put(&pager, size / 2, b"in the log").unwrap();
        let crashed = SimulatedDisk::new(disk.image().unwrap()).unwrap();
        let reopened = crashed.open(&Options::new()).unwrap();
        crashed.bytes_read() + reopened.stats().verified_pages * 4096
    };
    // The larger file's table has one more level.
    assert_eq!(bytes_read(40 * MIB), bytes_read(MIB) + 4096);
}
