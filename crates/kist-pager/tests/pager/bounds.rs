//! What bounds memory, and the work of recovery.

use fmt_hashmap::{HashMap, HashMapRef};
use fmt_space::{Offset, Space};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Options, Pager, SpaceId};

use crate::{KIB, MIB, noise, open, put, read_all};

const MOVE_BYTES: u64 = 256 * KIB;

/// Commits `moves` moves that each take a few bytes of the log and dirty the same few pages.
fn shift(pager: &Pager, model: &mut [u8], moves: usize) {
    let mut tx = pager.begin().unwrap();
    let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
    for _ in 0..moves {
        space.move_bytes(Offset::new(1), Offset::ZERO, MOVE_BYTES).unwrap();
    }
    tx.commit().unwrap();
    model.copy_within(moves.., 0);
    let last = model[MOVE_BYTES as usize];
    model[MOVE_BYTES as usize - moves..].fill(last);
}

#[test]
fn recovery_never_has_more_than_a_gibibyte_of_moves_to_repeat() {
    for (commits, moves) in [(41, 100), (1, 4100)] {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let pager = disk.open(&Options::new()).unwrap();
        let mut model = noise(MOVE_BYTES + 1, 1);
        put(&pager, 0, &model).unwrap();
        (0..commits).for_each(|_| shift(&pager, &mut model, moves));
        assert_eq!(pager.stats().checkpoints, 1);
        let crashed = SimulatedDisk::new(disk.image().unwrap()).unwrap();
        assert!(read_all(&crashed.open(&Options::new()).unwrap().snapshot()).unwrap() == model);
    }
}

/// The most that `work` holds of the heap at once. Changed pages are all made on its thread.
fn peak_bytes(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).bytes_max
}

#[test]
fn unsynced_commits_to_a_few_keys_leave_file_and_memory_bounded() {
    let (_folder, pager) = open(4 * MIB);
    let peak = peak_bytes(|| {
        for round in 0..100_000_u32 {
            let mut tx = pager.begin().unwrap();
            let mut map = HashMap::open_or_create(tx.space_mut(SpaceId::FIRST).unwrap()).unwrap();
            map.insert(&[round as u8 % 8], &round.to_le_bytes().repeat(100)).unwrap();
            tx.commit().unwrap();
        }
    });
    // Of 40 MB written, the log holds 3 MiB at most.
    assert!(peak < MIB && pager.stats().file_bytes < 4 * MIB, "{peak} {:?}", pager.stats());
}

#[test]
fn a_transaction_and_a_scan_of_ten_times_the_budget_stay_near_it() {
    const BUDGET: u64 = 2 * MIB;
    for value in [noise(150, 1), noise(MIB, 1)] {
        let (_folder, pager) = open(BUDGET);
        let entries = 10 * BUDGET / value.len() as u64;
        let writing = peak_bytes(|| {
            let mut tx = pager.begin().unwrap();
            let mut map = HashMap::create(tx.space_mut(SpaceId::FIRST).unwrap()).unwrap();
            (0..entries).for_each(|key| assert!(map.insert(&key.to_le_bytes(), &value).unwrap()));
            tx.commit().unwrap();
        });
        let scanning = peak_bytes(|| {
            let snapshot = pager.snapshot();
            let map = HashMapRef::open(snapshot.space(SpaceId::FIRST).unwrap()).unwrap();
            let right =
                map.iter().filter(|entry| entry.as_ref().unwrap().value().unwrap() == value);
            assert_eq!(right.count() as u64, entries);
        });
        assert!(writing < 2 * BUDGET && scanning < BUDGET, "{writing} {scanning}");
    }
}
