//! Crashes, failed calls and full disks, one kind to a test.

use std::io;

use kistdb::simulate::{Event, Fault, SimulatedDisk};
use kistdb::{Database, ErrorKind, KeyspaceId, Options, Value};

use crate::{ITEMS, PAGE, add, count, counts_after_cut, disk, find, open};

const MARK: Value<u64> = Value::new("mark");

fn kill(disk: &SimulatedDisk, database: Database) {
    disk.set_fault(Some(Fault::Killed));
    drop(database);
    disk.set_fault(None);
}

/// Reads through the mapping cannot be counted from here, so all the stored values are damaged: an
/// opening that read any of them would fail.
#[test]
fn the_bytes_read_on_reopening_do_not_grow_with_the_file() {
    let [small, large] = [100, 20_000].map(|items| {
        let first = disk(Vec::new());
        add(&open(&first).unwrap(), items).unwrap();
        let database = open(&first).unwrap();
        database.write(|tx| tx.open(MARK)?.set(&7)).unwrap();

        let mut image = first.image().unwrap();
        let values = image.chunks_mut(PAGE).filter(|page| find(page, &[b'0'; 400]).is_some());
        assert!(values.map(|page| page.fill(0)).count() as u64 > items / 10);
        let crashed = disk(image);
        let database = open(&crashed).unwrap();
        assert_eq!(database.snapshot().open(MARK).unwrap().get().unwrap(), Some(7));
        crashed.bytes_read()
    });
    assert_eq!(small, large);
}

#[test]
fn a_crash_at_any_write_of_creation_growth_or_recovery_leaves_a_file_that_opens() {
    let disk = disk(Vec::new());
    let database = open(&disk).unwrap();
    let mut acknowledged = vec![(0, 0)];
    for (more, total) in [(1, 1), (100, 101), (400, 501), (1, 502)] {
        add(&database, more).unwrap();
        acknowledged.push((disk.events(), total));
    }
    assert!(database.stats().log_growths > 1 && database.stats().checkpoints > 0);
    kill(&disk, database);
    drop(open(&disk).unwrap());
    for events in 0..=disk.events() {
        let done = acknowledged.partition_point(|&(at, _)| at <= events);
        for found in counts_after_cut(&disk, events) {
            let mut allowed = acknowledged[done - 1..].iter().take(2);
            assert!(allowed.any(|&(_, total)| total == found), "{found} after {events} events");
        }
    }
}

#[test]
fn after_a_failed_sync_writes_are_refused_and_a_reopening_keeps_all_that_was_acknowledged() {
    for earlier in 1..10 {
        // With this much memory, a commit is one write and one sync.
        let disk = disk(Vec::new());
        let database = Options::new().open_simulated(&disk).unwrap();
        (0..earlier).for_each(|_| add(&database, 2).unwrap());
        disk.set_fault(Some(Fault::FailCall(disk.calls() + 1)));
        assert_eq!(add(&database, 2).unwrap_err().kind(), ErrorKind::Io);
        assert!(matches!(disk.history().last(), Some(Event::FailedSync { .. })));
        assert_eq!(add(&database, 1).unwrap_err().kind(), ErrorKind::Stopped);
        assert_eq!(database.sync().unwrap_err().kind(), ErrorKind::Stopped);
        assert_eq!(count(&database), 2 * earlier);
        drop(database);

        // The cache shows the failed commit, which the disk may never have got.
        let database = open(&disk).unwrap();
        add(&database, 1).unwrap();
        assert!(counts_after_cut(&disk, disk.events()).all(|found| found == 2 * earlier + 3));
    }
}

#[test]
fn after_any_one_failed_call_a_drop_and_a_reopening_find_all_whole() {
    for call in 0.. {
        let disk = disk(Vec::new());
        disk.set_fault(Some(Fault::FailCall(call)));
        let mut allowed = [0, 0];
        let _ = open(&disk).and_then(|database| {
            [1, 100, 400, 1].into_iter().try_for_each(|more| {
                allowed[1] += more;
                add(&database, more).map(|()| allowed[0] += more)
            })
        });
        if disk.calls() <= call {
            assert!(call > 40 && allowed == [502; 2]);
            break;
        }
        assert!(allowed.contains(&count(&open(&disk).unwrap())), "call {call}");
    }
}

#[test]
fn a_full_disk_is_an_error_with_the_data_intact() {
    for pages in (2..200).step_by(13) {
        let disk = disk(Vec::new());
        disk.set_fault(Some(Fault::Full(pages * PAGE as u64)));
        let (database, mut stored) = (open(&disk).unwrap(), 0);
        let error = loop {
            match add(&database, 10) {
                Ok(()) => stored += 10,
                Err(error) => break error,
            }
        };
        assert_eq!(error.io_kind(), Some(io::ErrorKind::StorageFull), "{error}");
        assert_eq!(count(&database), stored);
        drop(database);

        let database = open(&disk).unwrap();
        assert_eq!(count(&database), stored);
        disk.set_fault(None);
        add(&database, 10).unwrap();
        assert_eq!(count(&database), stored + 10);
    }
}

/// The check fails on a page that is marked as used and that nothing reaches, and on a space that no
/// name owns.
#[test]
fn after_churn_rollbacks_and_crashes_every_page_is_in_use_or_free() {
    let mut image = Vec::new();
    for round in 0..20 {
        let disk = disk(image);
        let database = open(&disk).unwrap();
        let (kept, opened) = (count(&database), disk.events());
        let report = database.check().unwrap();
        assert_eq!((report.used_pages + report.free_pages) * 4096, database.stats().file_bytes);

        let tx = database.begin().unwrap();
        tx.open(ITEMS).unwrap().insert(&0, &vec![1; 2 << 20]).unwrap();
        tx.rollback().unwrap();
        assert!(database.stats().spills > 0);
        if kept > 300 {
            database.write(|tx| tx.keyspace(KeyspaceId::DEFAULT).clear()).unwrap();
        }
        (0..4).for_each(|_| add(&database, 70).unwrap());
        database.sweep().unwrap();
        let events = fastrand::Rng::with_seed(round).usize(opened..=disk.events());
        image = disk.power_cuts().image_after(events, round);
    }
    let database = open(&disk(image)).unwrap();
    database.write(|tx| tx.keyspace(KeyspaceId::DEFAULT).clear()).unwrap();
    database.compact().unwrap();
    assert_eq!(count(&database), 0);
    assert!(database.stats().file_bytes <= 12 * PAGE as u64, "{:?}", database.stats());
}
