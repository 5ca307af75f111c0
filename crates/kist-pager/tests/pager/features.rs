//! Feature flags: what sets them, what keeps them, and whom they keep out.
//!
//! An "older program" is a pager that was opened without any known features.

use std::thread;

use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::{Fault, SimulatedDisk};
use kist_pager::{
    Access, Durability, ErrorKind, Features, Options, Pager, Result, SpaceId, Transaction,
    is_full_disk,
};

use crate::{KIB, MIB, assert_sound, noise, put, read_all, tiny};

const READ: Features = Features::read(3);
const WRITE: Features = Features::write(47);
const BOTH: Features = READ.union(WRITE);

/// The first space starts with these bytes once it holds data that needs a flag.
const NEW_DATA: &[u8] = b"needs a flag";
/// With [`newer`] options, a write of the first size is logged, and one of the second is spilled.
const SIZES: [u64; 2] = [100, 300 * KIB];

fn newer() -> Options {
    tiny().known_features(BOTH)
}

fn new_pager() -> (SimulatedDisk, Pager) {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&newer()).unwrap();
    put(&pager, 0, b"old data").unwrap();
    (disk, pager)
}

fn open_image(image: &[u8], options: &Options) -> Result<Pager> {
    SimulatedDisk::new(image.to_vec())?.open(options)
}

/// A transaction that has written `len` bytes of new data, and only then asked for their `flag`.
fn with_new_data(pager: &Pager, flag: Features, len: u64) -> Result<Transaction> {
    let mut tx = pager.begin()?;
    let mut space = tx.space_mut(SpaceId::FIRST)?;
    space.resize(space.view().len().max(len))?;
    space.write(Offset::ZERO, &noise(len, 1))?;
    space.write(Offset::ZERO, NEW_DATA)?;
    tx.require(flag)?;
    Ok(tx)
}

fn has_new_data(pager: &Pager) -> bool {
    read_all(&pager.snapshot()).unwrap().starts_with(NEW_DATA)
}

/// The `read_features` and `write_features` fields of each copy of the superblock.
fn stored_flags(image: &[u8]) -> [[u64; 2]; 2] {
    let word = |at: usize| u64::from_le_bytes(*image[at..].first_chunk().unwrap());
    [0, 4096].map(|copy| [word(copy + 24), word(copy + 32)])
}

/// Whether an older program gets at new data in a way that `flag` forbids. It must not call the
/// file damaged either.
fn exposes_new_data(image: &[u8], flag: Features) -> bool {
    [Access::Read, Access::Write].into_iter().any(|access| {
        let is_allowed = flag == WRITE && access == Access::Read;
        let disk = SimulatedDisk::new(image.to_vec()).unwrap();
        match disk.open(&tiny().access(access)) {
            Ok(older) => has_new_data(&older) && !is_allowed,
            Err(error) => {
                assert!(error.kind() == ErrorKind::NewerFormat && !is_allowed, "{error}");
                assert_eq!(disk.events(), 0);
                false
            }
        }
    })
}

/// Cuts the power after each event from `start` on, and says whether any cut exposes new data. Each
/// file is also tried with either copy of its superblock damaged, if the other is usable.
fn a_power_cut_exposes_new_data(disk: &SimulatedDisk, start: usize, flag: Features) -> bool {
    let mut cuts = disk.power_cuts();
    let mut points = (start..=disk.events()).flat_map(|at| (0..3).map(move |seed| (at, seed)));
    points.any(|(events, seed)| {
        let image = cuts.image_after(events, 3 * events as u64 + seed);
        let damaged = [0, 4096].map(|copy| {
            let mut image = image.clone();
            image[copy + 400] ^= 1;
            image
        });
        let usable = |image: &&Vec<u8>| open_image(image, &newer().access(Access::Read)).is_ok();
        damaged.iter().filter(usable).chain([&image]).any(|image| exposes_new_data(image, flag))
    })
}

#[test]
fn sets_of_flags_combine_and_the_two_kinds_are_apart() {
    assert!(BOTH.contains(READ) && BOTH.contains(WRITE) && READ.contains(Features::default()));
    assert!(!READ.contains(BOTH) && !READ.contains(Features::write(3)));
    assert!(!Features::NONE.contains(WRITE));
}

#[test]
#[should_panic(expected = "reserved for the pager")]
fn the_high_bits_are_not_for_users() {
    let _ = Features::write(48);
}

#[test]
fn a_program_opens_a_file_as_far_as_it_knows_its_flags() {
    let (disk, pager) = new_pager();
    with_new_data(&pager, BOTH, 100).unwrap().commit().unwrap();
    let image = disk.image().unwrap();
    assert_eq!(stored_flags(&image), [[1 << 3, 1 << 47]; 2]);
    for (known, opens) in [
        (Features::NONE, [false, false]),
        (WRITE.union(Features::read(4)), [false, false]),
        (READ, [true, false]),
        (BOTH, [true, true]),
    ] {
        for (access, opens) in [Access::Read, Access::Write].into_iter().zip(opens) {
            match open_image(&image, &tiny().known_features(known).access(access)) {
                Ok(pager) => assert!(opens && pager.snapshot().features() == BOTH),
                Err(error) => assert!(!opens && error.kind() == ErrorKind::NewerFormat),
            }
        }
    }
}

#[test]
fn an_undeclared_flag_is_an_error_that_the_transaction_survives() {
    let (_disk, pager) = new_pager();
    let mut tx = with_new_data(&pager, WRITE, 100).unwrap();
    let error = tx.require(READ.union(Features::read(4))).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert!(error.to_string().contains("read 0x10, write 0x0"), "{error}");
    tx.commit().unwrap();
    assert!(has_new_data(&pager) && pager.snapshot().features() == WRITE);
}

#[test]
fn what_is_rolled_back_leaves_no_flag() {
    for len in SIZES {
        let (disk, pager) = new_pager();
        with_new_data(&pager, READ, len).unwrap().rollback().unwrap();
        drop(with_new_data(&pager, READ, len).unwrap());
        let mut fork = pager.snapshot().fork(MIB);
        fork.require(READ).unwrap();
        assert_eq!(fork.snapshot().unwrap().features(), READ);

        let mut tx = with_new_data(&pager, Features::NONE, len).unwrap();
        let kept = tx.savepoint();
        tx.require(WRITE).unwrap();
        tx.release(kept);
        let undone = tx.savepoint();
        tx.require(BOTH).unwrap();
        tx.rollback_to(undone);
        assert_eq!(stored_flags(&disk.image().unwrap()), [[0, 0]; 2]);
        tx.commit().unwrap();
        assert_eq!(stored_flags(&disk.image().unwrap()), [[0, 1 << 47]; 2]);
    }
}

#[test]
fn a_flag_alone_is_a_commit_and_setting_it_again_costs_no_io() {
    let (disk, pager) = new_pager();
    let before = pager.snapshot();
    let require = || {
        let (mut tx, calls) = (pager.begin().unwrap(), disk.calls());
        tx.require(READ).unwrap();
        tx.commit().unwrap();
        disk.calls() - calls
    };
    // The flag takes three syncs and two writes, and the record one of each.
    assert_eq!([require(), require()], [7, 0]);
    assert_eq!((before.features(), pager.snapshot().features()), (Features::NONE, READ));
    let recovered = open_image(&disk.image().unwrap(), &newer()).unwrap().snapshot();
    assert_eq!(recovered.commit_number().get(), before.commit_number().get() + 1);

    let calls = disk.calls();
    with_new_data(&pager, READ, 100).unwrap().commit().unwrap();
    assert_eq!(disk.calls() - calls, 2);
}

#[test]
fn declaring_flags_changes_no_byte_of_the_file() {
    let [plain, declared] = [tiny(), newer()].map(|options| {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let pager = disk.open(&options).unwrap();
        for len in SIZES {
            with_new_data(&pager, Features::NONE, len).unwrap().commit().unwrap();
        }
        pager.close().unwrap();
        disk.history()
    });
    assert!(plain == declared);
}

#[test]
fn flags_survive_recovery_checkpoints_shrinking_and_reopening() {
    let (disk, pager) = new_pager();
    with_new_data(&pager, READ, MIB).unwrap().commit().unwrap();
    with_new_data(&pager, WRITE, 100).unwrap().commit().unwrap();
    let disk = SimulatedDisk::new(disk.image().unwrap()).unwrap();
    let steps: [fn(&Pager) -> Result<()>; 5] = [
        |_| Ok(()),
        |pager| put(pager, 50, b"later").and_then(|()| pager.checkpoint()),
        |pager| {
            let mut tx = pager.begin()?;
            tx.drop_space(SpaceId::FIRST)?;
            tx.commit()
        },
        |pager| put(pager, 0, b"small").and_then(|()| pager.shrink()),
        |pager| put(pager, 0, b"quiet").and_then(|()| pager.tidy().map(drop)),
    ];
    for step in steps {
        let pager = disk.open(&newer()).unwrap();
        step(&pager).unwrap();
        assert_eq!(pager.snapshot().features(), BOTH);
        assert_sound(&pager);
        pager.close().unwrap();
        assert_eq!(stored_flags(&disk.image().unwrap()), [[1 << 3, 1 << 47]; 2]);
    }
}

#[test]
fn no_power_cut_shows_new_data_to_an_older_program() {
    for flag in [READ, WRITE] {
        for len in SIZES {
            for durability in [Durability::Synced, Durability::EverySecond] {
                let (disk, pager) = new_pager();
                let start = disk.events();
                let mut tx = with_new_data(&pager, flag, len).unwrap();
                tx.set_durability(durability);
                tx.commit().unwrap();
                assert_eq!(pager.stats().spills > 0, len == SIZES[1]);
                put(&pager, 50, b"later").unwrap();
                pager.close().unwrap();
                assert!(!a_power_cut_exposes_new_data(&disk, start, flag), "{flag:?}, {len}");
                assert!(has_new_data(&disk.open(&newer()).unwrap()));
            }
        }
    }
}

#[test]
fn the_power_cuts_notice_a_flag_that_was_not_synced_in_the_second_copy() {
    let exposed = (0..20).filter(|&commits| {
        let (disk, pager) = new_pager();
        // The seeds of the cuts follow from the number of events.
        (0..commits).for_each(|_| put(&pager, 0, b"old data").unwrap());
        let start = disk.events();
        disk.set_fault(Some(Fault::SkipSync(disk.syncs() + 2)));
        with_new_data(&pager, READ, 100).unwrap().commit().unwrap();
        a_power_cut_exposes_new_data(&disk, start, READ)
    });
    assert_eq!(exposed.take(2).count(), 2);
}

#[test]
fn a_flag_is_safe_beside_pending_commits_and_a_running_checkpoint() {
    for len in SIZES {
        let (disk, pager) = new_pager();
        let start = disk.events();
        // With the two pages that are dirty already, these reach the 12 that start a checkpoint.
        let mut pending = Vec::new();
        for _ in 0..10 {
            let mut tx = pager.begin().unwrap();
            let id = tx.create_space().unwrap();
            tx.space_mut(id).unwrap().resize(1).unwrap();
            pending.push(tx.submit(|_| ()).unwrap());
        }
        // A simulated checkpoint writes its pages as the next transaction begins, and its
        // superblock as one of the three after that does. So the flag is set between the two.
        let events = disk.events();
        let tx = with_new_data(&pager, READ, len).unwrap();
        assert!(disk.events() > events && pager.stats().checkpoints == 0);
        pending.push(tx.submit(|_| ()).unwrap());
        for commit in pending {
            commit.wait().unwrap();
        }
        (0..3).for_each(|_| put(&pager, 50, b"later").unwrap());
        assert!(pager.stats().checkpoints > 0);
        assert_eq!(pager.snapshot().features(), READ);
        assert!(!a_power_cut_exposes_new_data(&disk, start, READ), "{len} bytes");
    }
}

#[test]
fn a_flag_that_reached_one_copy_before_a_kill_is_completed_before_it_is_relied_on() {
    for call in 0..7 {
        let (disk, pager) = new_pager();
        let start = disk.events();
        let tx = with_new_data(&pager, WRITE, 100).unwrap();
        disk.set_fault(Some(Fault::FailFromCall(disk.calls() + call)));
        tx.commit().unwrap_err();
        disk.set_fault(Some(Fault::Killed));
        drop(pager);

        disk.set_fault(None);
        let pager = disk.open(&newer()).unwrap();
        with_new_data(&pager, WRITE, 100).unwrap().commit().unwrap();
        assert!(!a_power_cut_exposes_new_data(&disk, start, WRITE), "call {call}");
    }
}

#[test]
fn a_commit_fails_while_either_copy_has_no_room_for_its_flag() {
    for (copy, len) in [0, 4096].into_iter().flat_map(|copy| SIZES.map(|len| (copy, len))) {
        let (disk, pager) = new_pager();
        let start = disk.events();
        disk.set_fault(Some(Fault::FullAt(copy)));
        for _ in 0..2 {
            let error = with_new_data(&pager, READ, len).unwrap().commit().unwrap_err();
            assert!(error.io_kind().is_some_and(is_full_disk), "{error}");
        }
        put(&pager, 0, b"old").unwrap();
        assert_eq!(read_all(&pager.snapshot()).unwrap(), b"old data");

        disk.set_fault(None);
        with_new_data(&pager, READ, len).unwrap().commit().unwrap();
        assert_sound(&pager);
        assert!(!a_power_cut_exposes_new_data(&disk, start, READ), "copy at {copy}, {len} bytes");
    }
}

#[test]
fn a_commit_that_a_full_disk_refuses_leaves_no_flag() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&newer().memory_budget(16 * MIB)).unwrap();
    put(&pager, 0, b"old data").unwrap();
    disk.set_fault(Some(Fault::Full(0)));
    let error = with_new_data(&pager, READ, MIB).unwrap().commit().unwrap_err();
    assert!(error.io_kind().is_some_and(is_full_disk), "{error}");
    let older = open_image(&disk.image().unwrap(), &tiny()).unwrap();
    assert_eq!(read_all(&older.snapshot()).unwrap(), b"old data");

    // A flag takes no room of its own.
    with_new_data(&pager, READ, 100).unwrap().commit().unwrap();
    assert!(has_new_data(&pager) && pager.snapshot().features() == READ);
}

#[test]
fn threads_set_flags_beside_checkpoints() {
    let flags = |thread: u8| (0..16).map(move |step| Features::write(thread * 16 + step));
    let all = (0..3).flat_map(flags).fold(Features::NONE, Features::union);
    let folder = tempfile::tempdir().unwrap();
    let (path, options) = (folder.path().join("db"), tiny().known_features(all));
    let pager = options.open(&path).unwrap();
    thread::scope(|scope| {
        for thread in 0..3 {
            let pager = &pager;
            scope.spawn(move || {
                for flag in flags(thread) {
                    with_new_data(pager, flag, 12 * KIB).unwrap().commit().unwrap();
                    assert!(pager.snapshot().features().contains(flag));
                }
            });
        }
    });
    assert!(pager.stats().checkpoints > 0);
    pager.close().unwrap();
    assert_eq!(options.open(&path).unwrap().snapshot().features(), all);
}
