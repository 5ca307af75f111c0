//! What bounds memory, and the work of recovery.

use fmt_hashmap::{HashMap, HashMapRef};
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Options, Pager, SpaceId};

use crate::{KIB, MIB, assert_sound, noise, open, put, read_all};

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

/// The most that `work` holds of the heap at once, plus the most memory of changed pages at any
/// time that it calls its argument.
fn peak_bytes(pager: &Pager, work: impl FnOnce(&mut dyn FnMut())) -> u64 {
    let mut frames = 0;
    let mut look = || frames = pager.stats().memory_bytes.max(frames);
    allocation_counter::measure(|| work(&mut look)).bytes_max + frames
}

#[test]
fn unsynced_commits_to_a_few_keys_leave_file_and_memory_bounded() {
    let (_folder, pager) = open(4 * MIB);
    let peak = peak_bytes(&pager, |look| {
        for round in 0..100_000_u32 {
            let mut tx = pager.begin().unwrap();
            let mut map = HashMap::open_or_create(tx.space_mut(SpaceId::FIRST).unwrap()).unwrap();
            map.insert(&[round as u8 % 8], &round.to_le_bytes().repeat(100)).unwrap();
            look();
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
        let writing = peak_bytes(&pager, |look| {
            let mut tx = pager.begin().unwrap();
            let mut map = HashMap::create(tx.space_mut(SpaceId::FIRST).unwrap()).unwrap();
            for key in 0..entries {
                assert!(map.insert(&key.to_le_bytes(), &value).unwrap());
                look();
            }
            tx.commit().unwrap();
        });
        let scanning = peak_bytes(&pager, |_| {
            let snapshot = pager.snapshot();
            let map = HashMapRef::open(snapshot.space(SpaceId::FIRST).unwrap()).unwrap();
            let right =
                map.iter().filter(|entry| entry.as_ref().unwrap().value().unwrap() == value);
            assert_eq!(right.count() as u64, entries);
        });
        assert!(writing < 2 * BUDGET && scanning < BUDGET, "{writing} {scanning}");
    }
}

#[test]
fn old_snapshots_keep_their_pages_in_the_file_and_give_them_back() {
    const BUDGET: u64 = 4 * MIB;
    let (_folder, pager) = open(BUDGET);
    let mut held = Vec::new();
    let peak = peak_bytes(&pager, |look| {
        for seed in 0..40 {
            for part in 0..4 {
                put(&pager, part * 256 * KIB, &noise(256 * KIB, seed)).unwrap();
                look();
            }
            held.push(pager.snapshot());
        }
    });
    let spilled = pager.stats().spilled_snapshot_bytes;
    assert!(peak < 2 * BUDGET && spilled > 10 * MIB, "{peak} {spilled}");

    pager.shrink().unwrap();
    for (seed, snapshot) in (0..).zip(held) {
        let mut fork = snapshot.fork(MIB);
        fork.space_mut(SpaceId::FIRST).unwrap().write(Offset::ZERO, b"only here").unwrap();
        assert!(read_all(&snapshot).unwrap() == noise(256 * KIB, seed).repeat(4));
    }
    while pager.tidy().unwrap() {}
    let stats = pager.stats();
    assert_eq!((stats.memory_bytes, stats.spilled_snapshot_bytes), (0, 0));
    assert!(stats.file_bytes < 5 * MIB, "{stats:?}");
    assert_sound(&pager);
}

#[test]
#[cfg(target_os = "linux")]
fn a_few_cold_reads_read_little_of_the_file() {
    let read_bytes = || -> Option<u64> {
        let counts = std::fs::read_to_string("/proc/thread-self/io").ok()?;
        counts.lines().find_map(|line| line.strip_prefix("read_bytes: "))?.parse().ok()
    };
    let (_folder, pager) = open(256 * MIB);
    let (data, path) = (noise(32 * MIB, 1), pager.path().to_owned());
    put(&pager, 0, &data).unwrap();
    drop(pager);
    let file = std::fs::File::open(&path).unwrap();
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed).unwrap();

    let snapshot = Pager::open(path).unwrap().snapshot();
    let (space, before) = (snapshot.space(SpaceId::FIRST).unwrap(), read_bytes());
    for at in (0..data.len()).step_by(data.len() / 100) {
        assert_eq!(space.chunk(Offset::new(at as u64)).unwrap()[0], data[at]);
    }
    // Not every kernel counts, and a file system in memory reads nothing.
    let read = read_bytes().zip(before).map_or(0, |(after, before)| after - before);
    assert!(read < MIB, "{read}");
}
