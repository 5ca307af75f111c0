//! Live readers: what they see, and what they keep.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::{Fault, SimulatedDisk};
use kist_pager::{Access, Durability, ErrorKind, Features, Options, Pager, Snapshot, SpaceId};

use crate::workload::{History, Model};
use crate::{KIB, MIB, assert_sound, has_patch_queue, live, noise, open, put, read_all, tiny};

fn empty_disk() -> SimulatedDisk {
    SimulatedDisk::new(Vec::new()).unwrap()
}

fn kill(disk: &SimulatedDisk, writer: Pager) {
    disk.set_fault(Some(Fault::Killed));
    drop(writer);
    disk.set_fault(None);
}

/// The readers look at different rates, so that they meet one new checkpoint or many at a time.
#[test]
fn snapshots_match_the_model_through_checkpoints_shrinking_and_restarts() {
    let mut queues = 0;
    for seed in 0..6 {
        let (disk, mut rng) = (empty_disk(), Rng::with_seed(seed));
        let options = if seed % 2 == 0 { tiny() } else { Options::new().memory_budget(MIB) };
        let readers =
            [1, 4, 25].map(|rate| (rate, disk.open(&live().memory_budget(256 * KIB)).unwrap()));
        let (mut writer, mut history) =
            (disk.open(&options).unwrap(), History::starting_at(Model::default()));
        let mut held: Vec<(Snapshot, Model)> = Vec::new();
        for step in 0..250 {
            history.step(&writer, &mut rng).unwrap();
            if rng.u8(..30) == 0 {
                if rng.bool() {
                    kill(&disk, writer);
                } else {
                    writer.close().unwrap();
                }
                assert!(history.current().matches(&readers[0].1.snapshot()), "{seed} {step}");
                writer = disk.open(&options).unwrap();
            }
            for (_, reader) in readers.iter().filter(|(rate, _)| rng.u8(..*rate) == 0) {
                let snapshot = reader.snapshot();
                assert_eq!(snapshot.commit_number(), writer.snapshot().commit_number());
                assert!(history.current().matches(&snapshot), "{seed} {step}");
                held.extend((step % 9 == 0).then(|| (snapshot, history.current().clone())));
            }
            if held.len() > 4 {
                let (snapshot, model) = held.swap_remove(rng.usize(..held.len()));
                assert!(model.matches(&snapshot), "{seed} {step}");
                assert_sound(&readers[1].1);
                queues += u32::from(has_patch_queue(&disk.image().unwrap()));
            }
        }
    }
    assert!(queues > 0);
}

/// Each checkpoint folds a part of the patches and queues the rest, and the queue's front is dropped.
#[test]
fn readers_follow_the_patch_queue_from_checkpoint_to_checkpoint() {
    let (disk, mut rng, mut expected) = (empty_disk(), Rng::with_seed(1), noise(2 * MIB, 1));
    let writer = disk.open(&Options::new().memory_budget(MIB)).unwrap();
    put(&writer, 0, &expected).unwrap();
    writer.checkpoint().unwrap();
    let readers = [7, 101, 997].map(|interval| (interval, disk.open(&live()).unwrap()));
    for commit in 0..2000 {
        let mut tx = writer.begin().unwrap();
        for _ in 0..10 {
            let (at, bytes) = (rng.usize(..expected.len() - 40), noise(40, rng.u64(..)));
            tx.space_mut(SpaceId::FIRST).unwrap().patch(Offset::new(at as u64), &bytes).unwrap();
            expected[at..at + 40].copy_from_slice(&bytes);
        }
        tx.commit().unwrap();
        for (interval, reader) in readers.iter().filter(|(interval, _)| commit % interval == 0) {
            assert!(read_all(&reader.snapshot()).unwrap() == expected, "{commit} {interval}");
        }
    }
    assert!(writer.stats().checkpoints > 15 && has_patch_queue(&disk.image().unwrap()));
}

#[test]
fn a_commit_that_waits_for_its_sync_is_not_seen_and_nor_are_those_behind_it() {
    let disk = empty_disk();
    let (writer, reader) = (disk.open(&Options::new()).unwrap(), disk.open(&live()).unwrap());
    let submit = |byte: u8, durability| {
        let mut tx = writer.begin().unwrap();
        tx.space_mut(SpaceId::FIRST).unwrap().write(Offset::ZERO, &[byte]).unwrap();
        tx.set_durability(durability);
        tx.submit(|_| ()).unwrap()
    };
    let seen = || read_all(&reader.snapshot()).unwrap()[0];
    put(&writer, 0, &[0]).unwrap();
    for first in [1, 4] {
        let quick = submit(first, Durability::EverySecond);
        assert_eq!(seen(), first);
        let slow =
            [submit(first + 1, Durability::Synced), submit(first + 2, Durability::EverySecond)];
        assert_eq!(seen(), first);
        drop((quick, slow));
        assert_eq!(seen(), first + 2);
    }
}

/// Whichever call fails, and whether the writer then stays or dies, what the reader sees is durable.
#[test]
fn no_power_cut_loses_a_commit_that_a_reader_has_seen() {
    for (bytes, dies) in [(100, false), (100, true), (300 * KIB, false), (300 * KIB, true)] {
        let mut seen_unacknowledged = 0;
        for call in 0.. {
            let disk = empty_disk();
            let (writer, reader) = (disk.open(&tiny()).unwrap(), disk.open(&live()).unwrap());
            put(&writer, 0, b"first").unwrap();
            // A failed sync would lose writes for good, where a kill only leaves them unsynced.
            let fault = if dies { Fault::KilledAtCall } else { Fault::FailFromCall };
            disk.set_fault(Some(fault(disk.calls() + call)));
            if put(&writer, 0, &noise(bytes, 1)).is_ok() {
                break;
            }
            let _stays = (!dies).then_some(writer);
            let seen = read_all(&reader.snapshot()).unwrap();
            seen_unacknowledged += u32::from(seen != b"first");
            for seed in 0..4 {
                let left = disk.power_cuts().image_after(disk.events(), seed);
                let left =
                    SimulatedDisk::new(left).unwrap().open(&Options::new().access(Access::Read));
                let left = read_all(&left.unwrap().snapshot()).unwrap();
                assert!(left == seen || seen == b"first", "{bytes} {dies} {call}");
            }
        }
        assert!(!dies || seen_unacknowledged > 0);
    }
}

#[test]
fn a_reader_that_could_not_sync_a_dead_writers_commits_waits_for_the_next_writer() {
    let disk = empty_disk();
    let (writer, reader) = (disk.open(&Options::new()).unwrap(), disk.open(&live()).unwrap());
    put(&writer, 0, b"left").unwrap();
    kill(&disk, writer);
    for fault in [Some(Fault::FailReaderSync), None] {
        disk.set_fault(fault);
        assert_eq!(read_all(&reader.snapshot()).unwrap_err().kind(), ErrorKind::Io);
    }
    disk.open(&Options::new()).unwrap().close().unwrap();
    assert_eq!(read_all(&reader.snapshot()).unwrap(), b"left");
}

#[test]
fn a_reader_keeps_only_its_own_version_however_often_the_writer_restarts() {
    let (disk, data) = (empty_disk(), noise(MIB, 0));
    put(&disk.open(&tiny()).unwrap(), 0, &data).unwrap();
    let reader = disk.open(&live()).unwrap();
    let snapshot = reader.snapshot();
    for round in 1..12 {
        let writer = disk.open(&tiny()).unwrap();
        put(&writer, 0, &noise(MIB, round)).unwrap();
        let [reader] = writer.live_readers().unwrap()[..] else { panic!() };
        assert_eq!((reader.process_id, reader.commits_behind), (std::process::id(), Some(round)));
        writer.shrink().unwrap();
        assert!(writer.stats().file_bytes < 7 * MIB / 2);
        if round % 2 == 0 {
            kill(&disk, writer);
        }
    }
    assert!(read_all(&snapshot).unwrap() == data);

    drop(snapshot);
    // The reader was used since it was last tidied, so it moves on to the latest checkpoint.
    reader.tidy().unwrap();
    let writer = disk.open(&tiny()).unwrap();
    assert_eq!(writer.live_readers().unwrap()[0].commits_behind, Some(0));
    drop(reader);
    writer.shrink().unwrap();
    assert!(writer.stats().file_bytes < 5 * MIB / 4 && writer.live_readers().unwrap().is_empty());
}

#[test]
fn an_idle_reader_lets_go_of_a_checkpoint_that_was_replaced() {
    let disk = empty_disk();
    let (writer, reader) = (disk.open(&tiny()).unwrap(), disk.open(&live()).unwrap());
    reader.tidy().unwrap();
    put(&writer, 0, b"new").unwrap();
    writer.checkpoint().unwrap();
    for _ in 0..300 {
        reader.tidy().unwrap();
        if writer.live_readers().unwrap()[0].commits_behind.is_none() {
            return assert_eq!(read_all(&reader.snapshot()).unwrap(), b"new");
        }
        thread::sleep(Duration::from_millis(100));
    }
    panic!("the reader keeps its checkpoint");
}

#[test]
fn a_page_that_was_reused_is_verified_again() {
    let (folder, writer) = open(MIB);
    let (path, reader) = (folder.path().join("db"), live().open(writer.path()).unwrap());
    for seed in 0..8 {
        put(&writer, 0, &noise(64 * KIB, seed)).unwrap();
        writer.checkpoint().unwrap();
        assert!(read_all(&reader.snapshot()).unwrap() == noise(64 * KIB, seed));
    }
    let data = noise(64 * KIB, 8);
    put(&writer, 0, &data).unwrap();
    writer.checkpoint().unwrap();
    let image = std::fs::read(&path).unwrap();
    let page = image.chunks(4096).position(|page| *page == data[4096..8192]).unwrap();
    let file = std::fs::File::options().write(true).open(&path).unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, b"rot", page as u64 * 4096).unwrap();
    assert_eq!(read_all(&reader.snapshot()).unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn a_feature_that_the_reader_does_not_know_fails_later_snapshots_only() {
    let (disk, feature) = (empty_disk(), Features::read(3));
    let writer = disk.open(&Options::new().known_features(feature)).unwrap();
    put(&writer, 0, b"old").unwrap();
    let reader = disk.open(&live()).unwrap();
    let before = reader.snapshot();
    let mut tx = writer.begin().unwrap();
    tx.require(feature).unwrap();
    tx.commit().unwrap();

    let after = reader.snapshot();
    let waited = reader.snapshot_after(before.commit_number(), Duration::MAX).map(drop);
    for outcome in [read_all(&after).map(drop), after.spaces().map(drop), waited] {
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::NewerFormat);
    }
    assert_eq!(read_all(&before).unwrap(), b"old");
    assert_eq!(reader.begin().unwrap_err().kind(), ErrorKind::ReadOnly);
}

/// Commit `n` fills the space with `n`. The file's checkpoints come so fast that looks are overtaken.
#[test]
fn each_snapshot_is_a_whole_commit_and_no_older_than_the_last_acknowledged_one() {
    let (_folder, writer) = open(128 * KIB);
    let (acknowledged, done) = (AtomicU64::new(0), AtomicBool::new(false));
    let fill = |commit: u64| commit.to_le_bytes().repeat(100 + commit as usize % 7 * 700);
    thread::scope(|threads| {
        for _ in 0..2 {
            let (reader, acknowledged, done) =
                (live().open(writer.path()).unwrap(), &acknowledged, &done);
            threads.spawn(move || {
                while !done.load(Ordering::SeqCst) {
                    let (least, snapshot) =
                        (acknowledged.load(Ordering::SeqCst), reader.snapshot());
                    let (commit, found) =
                        (snapshot.commit_number().get(), read_all(&snapshot).unwrap());
                    assert!(commit >= least && (commit == 0 || found == fill(commit)));
                }
            });
        }
        let written = (1..=600).try_for_each(|commit| {
            let mut tx = writer.begin()?;
            let mut space = tx.space_mut(SpaceId::FIRST)?;
            space.resize(fill(commit).len() as u64)?;
            space.write(Offset::ZERO, &fill(commit))?;
            tx.set_durability(if commit % 5 < 2 {
                Durability::Synced
            } else {
                Durability::EverySecond
            });
            tx.commit()?;
            acknowledged.store(commit, Ordering::SeqCst);
            if commit % 50 == 0 { writer.shrink() } else { Ok(()) }
        });
        done.store(true, Ordering::SeqCst);
        written.unwrap();
    });
}

#[test]
fn a_reader_can_wait_for_the_next_commit() {
    let (_folder, writer) = open(MIB);
    let reader = live().open(writer.path()).unwrap();
    let seen = reader.snapshot().commit_number();
    assert!(reader.snapshot_after(seen, Duration::from_millis(20)).unwrap().is_none());
    thread::scope(|threads| {
        let waiter = threads.spawn(|| reader.snapshot_after(seen, Duration::MAX));
        put(&writer, 0, b"news").unwrap();
        let snapshot = waiter.join().unwrap().unwrap().unwrap();
        assert_eq!(snapshot.space(SpaceId::FIRST).unwrap().len(), 4);
    });
}

#[test]
fn a_forked_child_leaves_a_readers_pins_alone() {
    let (_folder, writer) = open(MIB);
    put(&writer, 0, &noise(MIB, 0)).unwrap();
    writer.checkpoint().unwrap();
    let reader = live().open(writer.path()).unwrap();
    let ((snapshot, _reader), child) =
        test_fork::fork((reader.snapshot(), reader), |(_, reader)| {
            assert_eq!(read_all(&reader.snapshot()).unwrap_err().kind(), ErrorKind::Locked);
        });
    child.run();
    for seed in 1..4 {
        put(&writer, 0, &noise(MIB, seed)).unwrap();
        writer.shrink().unwrap();
    }
    assert!(read_all(&snapshot).unwrap() == noise(MIB, 0));
}
