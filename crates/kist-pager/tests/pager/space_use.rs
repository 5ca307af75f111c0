//! How the file's size follows what it holds.

use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::SpaceId;

use crate::{KIB, MIB, assert_sound, noise, open, put, read_all};

#[test]
fn an_old_snapshot_holds_its_own_pages_and_no_later_ones() {
    let (_folder, pager) = open(16 * MIB);
    let data = noise(MIB, 1);
    put(&pager, 0, &data).unwrap();
    pager.checkpoint().unwrap();
    let old = pager.snapshot();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..100_000 {
        put(&pager, rng.u64(..MIB - 1000), &[rng.u8(..); 1000]).unwrap();
    }
    // Of 100 MB written: the log at its limit of 12 MiB, and a few versions of 1 MiB.
    let stats = pager.stats();
    assert!(stats.checkpoints > 7 && stats.file_bytes < 20 * MIB, "{stats:?}");
    assert!(read_all(&old).unwrap() == data);
    assert_sound(&pager);
}

#[test]
fn a_transaction_of_many_times_the_budget_commits_while_a_read_is_borrowed() {
    let (_folder, pager) = open(MIB);
    put(&pager, 0, b"borrowed").unwrap();
    pager.checkpoint().unwrap();
    let old = pager.snapshot();
    let borrowed = old.space(SpaceId::FIRST).unwrap().chunk(Offset::ZERO).unwrap();

    // Past the first segment of the mapping, and the first page of the free map.
    let data = noise(140 * MIB, 2);
    put(&pager, 0, &data).unwrap();
    assert!(pager.stats().spills >= 140 && pager.stats().file_bytes < 143 * MIB);
    assert!(read_all(&pager.snapshot()).unwrap() == data);
    assert_eq!(borrowed, b"borrowed");
    assert_sound(&pager);
}

/// A hash map that is being compacted discards its gap again at each step.
#[test]
fn discarding_a_growing_range_again_and_again_sets_little_room_aside() {
    let (_folder, pager) = open(16 * MIB);
    put(&pager, 0, &noise(4 * MIB, 1)).unwrap();
    pager.checkpoint().unwrap();
    let before = pager.stats().file_bytes;
    let mut tx = pager.begin().unwrap();
    for step in 0..4096 {
        let len = step / 16 * 4 * KIB;
        tx.space_mut(SpaceId::FIRST).unwrap().discard(Offset::ZERO, len).unwrap();
        assert!(tx.has_room());
    }
    tx.commit().unwrap();
    assert!(pager.stats().file_bytes < before + MIB, "{before}, then {:?}", pager.stats());
    assert_sound(&pager);
}

#[test]
fn a_rollback_frees_what_was_spilled() {
    let (_folder, pager) = open(256 * KIB);
    for seed in 0..10 {
        let mut tx = pager.begin().unwrap();
        let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
        space.resize(2 * MIB).unwrap();
        space.write(Offset::ZERO, &noise(2 * MIB, seed)).unwrap();
    }
    assert!((MIB..3 * MIB).contains(&pager.stats().file_bytes));
    pager.shrink().unwrap();
    assert_eq!(pager.stats().file_bytes, 8 * KIB);
}

#[test]
fn shrinking_moves_the_pages_at_the_end_and_cuts_the_file() {
    let (_folder, pager) = open(MIB);
    let mut data = noise(20 * MIB, 3);
    put(&pager, 0, &data).unwrap();
    let mut tx = pager.begin().unwrap();
    tx.space_mut(SpaceId::FIRST).unwrap().discard(Offset::ZERO, 18 * MIB).unwrap();
    tx.commit().unwrap();
    data[..18 * MIB as usize].fill(0);

    pager.shrink().unwrap();
    assert!(pager.stats().file_bytes <= 2 * MIB + 64 * KIB, "{:?}", pager.stats());
    assert_eq!(pager.path().metadata().unwrap().len(), pager.stats().file_bytes);
    assert!(read_all(&pager.snapshot()).unwrap() == data);
    let account = pager.check().unwrap();
    assert_eq!((account.data_pages, account.log_pages, account.damage.len()), (512, 0, 0));
}

#[test]
fn closing_gives_the_log_back() {
    let (_folder, pager) = open(256 * MIB);
    for round in 0..2000 {
        put(&pager, 0, &noise(1000, round)).unwrap();
    }
    assert!(pager.stats().log_bytes > MIB);
    let path = pager.path().to_owned();
    pager.close().unwrap();
    assert!(path.metadata().unwrap().len() <= 32 * KIB);
}

#[test]
fn tidying_stores_the_commits_and_gives_back_the_log_and_a_mostly_empty_file() {
    let (_folder, pager) = open(256 * MIB);
    let mut data = noise(30 * MIB, 4);
    for (index, piece) in (0..).zip(data.chunks(MIB as usize)) {
        put(&pager, index * MIB, piece).unwrap();
    }
    while pager.tidy().unwrap() {}
    let stats = pager.stats();
    assert!(stats.live_bytes > 30 * MIB && stats.log_bytes + stats.memory_bytes == 0, "{stats:?}");

    let mut tx = pager.begin().unwrap();
    tx.space_mut(SpaceId::FIRST).unwrap().discard(Offset::ZERO, 29 * MIB).unwrap();
    tx.commit().unwrap();
    data[..29 * MIB as usize].fill(0);
    while pager.tidy().unwrap() {}
    // The data, and a reserve as large.
    let stats = pager.stats();
    assert!(stats.live_bytes < MIB + 64 * KIB && stats.file_bytes < 3 * MIB, "{stats:?}");
    assert!(read_all(&pager.snapshot()).unwrap() == data);
    assert_sound(&pager);

    assert!(!pager.tidy().unwrap());
    assert_eq!(pager.stats().syncs, stats.syncs);
}
