//! The ways out of a full disk.

use std::io::ErrorKind::StorageFull;

use fmt_space::{Offset, Space};
use kist_pager::simulate::{Fault, SimulatedDisk};
use kist_pager::{Options, Pager, Result, SpaceId};

use crate::{KIB, MIB, assert_sound, noise, put, read_all, tiny};

/// Appends small commits until one is refused, and returns what is stored.
fn fill(pager: &Pager, mut data: Vec<u8>) -> Vec<u8> {
    loop {
        let piece = noise(5000, data.len() as u64);
        match put(pager, data.len() as u64, &piece) {
            Ok(()) => data.extend(piece),
            Err(error) => {
                assert_eq!(error.io_kind(), Some(StorageFull), "{error}");
                return data;
            }
        }
    }
}

/// Zeroes a range that starts and ends within pages, which have to be written anew.
fn discard(pager: &Pager, data: &mut [u8], start: usize, len: usize) -> Result<()> {
    let mut tx = pager.begin()?;
    tx.use_reserve();
    tx.space_mut(SpaceId::FIRST)?.discard(Offset::new(start as u64), len as u64)?;
    tx.commit().map(|()| data[start..][..len].fill(0))
}

#[test]
fn removals_and_closing_work_on_a_full_disk_and_then_writing_resumes() {
    for (options, limit) in [(Options::new(), 12 * MIB), (tiny(), 5 * MIB), (tiny(), 300 * KIB)] {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        disk.set_fault(Some(Fault::Full(limit)));
        let pager = disk.open(&options).unwrap();
        let data = fill(&pager, Vec::new());
        let stored = data.len() as u64;
        assert!(stored > (limit / 4).max(limit.saturating_sub(2 * MIB + 200 * KIB)), "{stored}");
        assert!(pager.stats().is_full && pager.stats().failed_checkpoints == 0);

        let (syncs, events) = (disk.syncs(), disk.events());
        assert!(fill(&pager, data.clone()) == data);
        assert_eq!((disk.syncs(), disk.events()), (syncs, events), "a refusal writes nothing");

        let killed = SimulatedDisk::new(disk.image().unwrap()).unwrap();
        pager.close().unwrap();
        for disk in [killed, disk] {
            // Something else has taken whatever room was left.
            disk.set_fault(Some(Fault::Full(0)));
            let (pager, mut data) = (disk.open(&options).unwrap(), data.clone());
            for start in (1..data.len() - 20_000).step_by(30_000) {
                discard(&pager, &mut data, start, 20_000).unwrap();
            }
            let data = fill(&pager, data);
            assert!(data.len() as u64 >= stored + stored / 4, "{} {stored}", data.len());
            assert!(read_all(&pager.snapshot()).unwrap() == data);
            pager.shrink().unwrap();
            assert_sound(&pager);
            pager.close().unwrap();
        }
    }
}

#[test]
fn a_transaction_learns_that_it_has_no_room_while_the_reserve_is_still_whole() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    disk.set_fault(Some(Fault::Full(12 * MIB)));
    let pager = disk.open(&Options::new()).unwrap();
    let mut tx = pager.begin().unwrap();
    let id = tx.create_space().unwrap();
    let mut len = 0;
    let mut append = |tx: &mut kist_pager::Transaction, bytes: u64| {
        let mut space = tx.space_mut(id).unwrap();
        space.resize(len + bytes).unwrap();
        space.write(Offset::new(len), &noise(bytes, len)).unwrap();
        len += bytes;
    };
    while tx.has_room() {
        assert!(tx.changed_bytes() < 10 * MIB);
        append(&mut tx, 16 * KIB);
    }
    assert!(tx.changed_bytes() > 7 * MIB, "the file grew for {}", tx.changed_bytes());
    append(&mut tx, MIB);
    tx.use_reserve();
    tx.commit().unwrap();
    assert_sound(&pager);
}

#[test]
fn whenever_the_disk_fills_every_commit_so_far_can_be_stored() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new().memory_budget(32 * MIB)).unwrap();
    for step in 0..200 {
        put(&pager, step * 100 * KIB, &noise(100 * KIB, step)).unwrap();
        if step % 23 == 0 {
            let killed = SimulatedDisk::new(disk.image().unwrap()).unwrap();
            killed.set_fault(Some(Fault::Full(0)));
            let reopened = killed.open(&Options::new()).unwrap();
            assert_eq!((reopened.stats().log_bytes, reopened.stats().checkpoints), (0, 1));
        }
    }
}

#[test]
fn a_limit_on_the_size_acts_as_a_full_disk() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let options = Options::new().durability(kist_pager::Durability::EverySecond);
    let pager = options.clone().max_size(MIB).open(&path).unwrap();
    let mut data = fill(&pager, Vec::new());
    let refusal = put(&pager, 0, &noise(MIB, 1)).unwrap_err();
    assert!(refusal.to_string().contains("limited to 1048576 bytes"), "{refusal}");
    assert!((MIB - 64 * KIB..=MIB).contains(&path.metadata().unwrap().len()));
    drop(pager);

    let pager = options.max_size(100 * KIB).open(&path).unwrap();
    let len = data.len() - 2;
    discard(&pager, &mut data, 1, len).unwrap();
    put(&pager, data.len() as u64, b"more").unwrap();
    assert!(read_all(&pager.snapshot()).unwrap() == [&data[..], b"more"].concat());
}

#[test]
fn a_large_transaction_that_finds_no_room_frees_the_log_for_the_next_try() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new().memory_budget(2 * MIB)).unwrap();
    (0..200).for_each(|seed| put(&pager, 0, &noise(4000, seed)).unwrap());
    assert!(pager.stats().log_bytes > 0);
    disk.set_fault(Some(Fault::Full(0)));
    assert_eq!(put(&pager, 0, &noise(4 * MIB, 1)).unwrap_err().io_kind(), Some(StorageFull));
    drop(pager.begin().unwrap());
    assert_eq!(pager.stats().log_bytes, 0);
}

#[test]
fn an_overwrite_that_finds_no_room_loses_nothing_and_writing_resumes() {
    let piece = |step: u64| noise(if step % 5 == 4 { 40_000 } else { 3000 }, step);
    for call in 0..150 {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let (pager, mut data) = (disk.open(&tiny()).unwrap(), Vec::new());
        disk.set_fault(Some(Fault::FullFromCall(disk.calls() + call)));
        let mut refusals = 0;
        for step in 0.. {
            match put(&pager, data.len() as u64, &piece(step)) {
                Ok(()) => data.extend(piece(step)),
                Err(error) => {
                    assert_eq!(error.io_kind(), Some(StorageFull), "call {call}: {error}");
                    refusals += 1;
                }
            }
            if refusals == 3 {
                break;
            }
        }
        let assert_holds = |data: &[u8]| {
            let cuts = (0..3).map(|seed| disk.power_cuts().image_after(disk.events(), seed));
            for image in cuts.chain([disk.image().unwrap()]) {
                let left = SimulatedDisk::new(image).unwrap().open(&tiny()).unwrap();
                assert!(read_all(&left.snapshot()).unwrap() == data, "call {call}");
                assert_sound(&left);
            }
        };
        assert_holds(&data);
        disk.set_fault(None);
        put(&pager, data.len() as u64, b"resumed").unwrap();
        data.extend(b"resumed");
        assert_holds(&data);
    }
}

#[test]
fn failed_checkpoints_are_counted_and_tried_ever_less_often() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new().memory_budget(MIB)).unwrap();
    // Enough changed pages for a checkpoint to be wanted, in little of the log.
    let mut tx = pager.begin().unwrap();
    let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
    space.resize(MIB).unwrap();
    (0..100).for_each(|page| space.write(Offset::new(page * 4096), &[1]).unwrap());
    tx.commit().unwrap();
    for byte in 0..=255 {
        // Without threads, a checkpoint takes its steps as transactions begin.
        disk.set_fault(Some(Fault::FullFromCall(0)));
        let mut tx = pager.begin().unwrap();
        disk.set_fault(None);
        tx.space_mut(SpaceId::FIRST).unwrap().write(Offset::new(1), &[byte]).unwrap();
        tx.commit().unwrap();
    }
    // At once, and then after 16, 32, 64 and 128 commits.
    assert_eq!((pager.stats().failed_checkpoints, pager.stats().checkpoints), (5, 0));
    pager.checkpoint().unwrap();
    assert_eq!(read_all(&pager.snapshot()).unwrap()[..2], [1, 255]);
}

#[test]
fn shrinking_beside_a_snapshot_leaves_room_for_removals() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    disk.set_fault(Some(Fault::Full(12 * MIB)));
    let pager = disk.open(&Options::new()).unwrap();
    let mut data = fill(&pager, Vec::new());
    discard(&pager, &mut data, 1, 3 << 20).unwrap();
    pager.checkpoint().unwrap();
    let held = pager.snapshot();
    pager.shrink().unwrap();
    disk.set_fault(Some(Fault::Full(0)));
    let mut tx = pager.begin().unwrap();
    tx.use_reserve();
    let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
    (0..150).for_each(|page| space.discard(Offset::new(4 * MIB + page * 4096), 9).unwrap());
    tx.commit().unwrap();
    assert!(read_all(&held).unwrap() == data);
}
