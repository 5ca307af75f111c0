//! Patches: what they save, and that they survive checkpoints, crashes, damage and a full disk.

use fastrand::Rng;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::{Event, Fault, SimulatedDisk};
use kist_pager::{Access, ErrorKind, Features, Options, Pager, Result, SpaceId};

use crate::forgery::{forge, word};
use crate::{KIB, MIB, assert_sound, has_patch_queue, noise, put, read_all};

const PAGE: usize = 4096;
/// The field of the superblock.
const QUEUE_LEN: usize = 384;
const PATCH_BYTES: usize = 100;

/// A space of noise that was stored and closed, beside what it should hold.
struct Patched {
    disk: SimulatedDisk,
    pager: Pager,
    options: Options,
    expected: Vec<u8>,
    rng: Rng,
}

impl Patched {
    fn new(bytes: u64, budget: u64) -> Self {
        let (disk, expected) = (SimulatedDisk::new(Vec::new()).unwrap(), noise(bytes, 1));
        let options = Options::new().memory_budget(budget);
        put(&disk.open(&options).unwrap(), 0, &expected).unwrap();
        let pager = disk.open(&options).unwrap();
        Self { disk, pager, options, expected, rng: Rng::with_seed(bytes) }
    }

    /// Commits twenty patches at random places.
    fn commit(&mut self) -> Result<()> {
        let mut tx = self.pager.begin()?;
        let slots = self.expected.len() / PATCH_BYTES;
        let patch = |_| {
            (self.rng.usize(..slots) * PATCH_BYTES, noise(PATCH_BYTES as u64, self.rng.u64(..)))
        };
        let patches: Vec<_> = (0..20).map(patch).collect();
        for (at, bytes) in &patches {
            tx.space_mut(SpaceId::FIRST)?.patch(Offset::new(*at as u64), bytes)?;
        }
        tx.commit()?;
        for (at, bytes) in patches {
            self.expected[at..][..PATCH_BYTES].copy_from_slice(&bytes);
        }
        Ok(())
    }

    fn commit_many(&mut self, commits: usize) {
        (0..commits).for_each(|_| self.commit().unwrap());
    }

    /// What killing the process would leave, once it has a patch queue.
    fn image_with_queue(&mut self) -> Vec<u8> {
        self.commit_many(200);
        Some(self.disk.image().unwrap()).filter(|image| has_patch_queue(image)).unwrap()
    }

    #[track_caller]
    fn assert_holds(&self, pager: &Pager) {
        assert!(read_all(&pager.snapshot()).unwrap() == self.expected);
        assert_sound(pager);
    }

    /// Checks what killing the process would leave.
    #[track_caller]
    fn assert_recovers(&self) {
        let killed = SimulatedDisk::new(self.disk.image().unwrap()).unwrap();
        let pager = killed.open(&self.options.clone().access(Access::Read)).unwrap();
        assert!(read_all(&pager.snapshot()).unwrap() == self.expected);
    }

    /// Commits a new length, after `writes` times the same `bytes` at `at`.
    fn write_and_resize(&mut self, writes: usize, at: usize, bytes: &[u8], len: usize) {
        let mut tx = self.pager.begin().unwrap();
        let mut space = tx.space_mut(SpaceId::FIRST).unwrap();
        for _ in 0..writes {
            space.write(Offset::new(at as u64), bytes).unwrap();
            self.expected[at..][..bytes.len()].copy_from_slice(bytes);
        }
        space.resize(len as u64).unwrap();
        self.expected.resize(len, 0);
        tx.commit().unwrap();
    }

    fn resize(&mut self, len: usize) {
        self.write_and_resize(0, 0, &[], len);
    }

    /// Where in `image` the stored copy of a page lies that is patched, and the page's index.
    fn patched_page(&self, image: &[u8]) -> (usize, usize) {
        let first = noise(self.expected.len() as u64, 1);
        let pages = first.chunks(PAGE).zip(self.expected.chunks(PAGE)).enumerate().rev();
        let mut changed = pages.filter(|(_, (old, new))| old != new);
        let place = |old| image.chunks(PAGE).position(|page| page == old);
        changed.find_map(|(index, (old, _))| Some((place(old)? * PAGE, index))).unwrap()
    }
}

#[test]
fn scattered_patches_write_a_few_times_their_size_in_bounded_room() {
    let mut file = Patched::new(4 * MIB, 4 * MIB);
    let (start, commits) = (file.disk.events(), 3000);
    for _ in 0..commits {
        file.commit().unwrap();
        let stats = file.pager.stats();
        assert!(stats.file_bytes < 12 * MIB && stats.memory_bytes < 4 * MIB, "{stats:?}");
    }
    let length = |event: &Event| match event {
        Event::Write { bytes, .. } => bytes.len(),
        _ => 0,
    };
    let written: usize = file.disk.history()[start..].iter().map(length).sum();
    // A page for each patch would be 41 times.
    assert!(written < 7 * commits * 20 * PATCH_BYTES, "{written}");
    file.assert_holds(&file.pager);
}

#[test]
fn the_queue_survives_crash_after_crash_and_its_flag_goes_with_it() {
    let mut file = Patched::new(2 * MIB, 512 * KIB);
    for _ in 0..4 {
        file.disk = SimulatedDisk::new(file.image_with_queue()).unwrap();
        file.assert_holds(&file.disk.open(&file.options.clone().access(Access::Read)).unwrap());
        file.pager = file.disk.open(&file.options).unwrap();
        file.assert_holds(&file.pager);
        assert_eq!(file.pager.snapshot().features(), Features::NONE);
    }
    let Patched { disk, pager, expected, .. } = file;
    pager.close().unwrap();
    assert!(!has_patch_queue(&disk.image().unwrap()));
    assert!(read_all(&disk.open(&Options::new()).unwrap().snapshot()).unwrap() == expected);
}

#[test]
fn a_checkpoint_on_request_and_tidying_fold_everything() {
    let upkeep: [fn(&Pager); 3] = [
        |pager| pager.checkpoint().unwrap(),
        |pager| pager.shrink().unwrap(),
        |pager| assert!((0..100).any(|_| !pager.tidy().unwrap())),
    ];
    for fold in upkeep {
        let mut file = Patched::new(2 * MIB, 512 * KIB);
        file.image_with_queue();
        fold(&file.pager);
        assert!(!has_patch_queue(&file.disk.image().unwrap()));
        file.assert_holds(&file.pager);
    }
}

#[test]
fn tidying_ends_when_it_does_not_gain_on_the_writers() {
    let mut file = Patched::new(2 * MIB, 512 * KIB);
    file.image_with_queue();
    let ends = (0..20).any(|_| {
        file.commit_many(3);
        !file.pager.tidy().unwrap()
    });
    assert!(ends && has_patch_queue(&file.disk.image().unwrap()));
    assert!((0..100).any(|_| !file.pager.tidy().unwrap()));
    assert!(!has_patch_queue(&file.disk.image().unwrap()));
    file.assert_holds(&file.pager);
}

#[test]
fn a_queue_that_is_never_empty_starts_its_offsets_again() {
    // With this budget the queue must be emptied once it ends past 256 MiB.
    let mut file = Patched::new(256 * KIB, 64 * KIB);
    file.image_with_queue();
    let mut image = file.disk.image().unwrap();
    forge(&mut image, QUEUE_LEN, 257 * MIB);
    file.disk = SimulatedDisk::new(image).unwrap();
    file.pager = file.disk.open(&file.options).unwrap();
    assert_eq!(word(&file.disk.image().unwrap(), QUEUE_LEN), 0);
    file.assert_holds(&file.pager);
}

#[test]
fn old_snapshots_keep_their_patches_within_a_bound() {
    let mut file = Patched::new(MIB, 256 * KIB);
    let mut held = Vec::new();
    for _ in 0..60 {
        file.commit_many(10);
        held.push((file.pager.snapshot(), file.expected.clone()));
        let stats = file.pager.stats();
        assert!(stats.memory_bytes < 4 * 256 * KIB, "{stats:?}");
    }
    assert!(held.iter().all(|(snapshot, expected)| read_all(snapshot).unwrap() == *expected));
}

/// The writer edits the nodes of an earlier version in place, once its snapshots have gone.
#[test]
fn commits_beside_brief_snapshots_lose_no_edit_and_change_no_snapshot() {
    let mut file = Patched::new(256 * KIB, 4 * MIB);
    let mut held = Vec::new();
    for round in 0..1500 {
        match file.rng.u8(..8) {
            0 => drop(file.pager.begin().unwrap()),
            1 => file.pager.begin().unwrap().commit().unwrap(),
            2 => {
                let len = file.rng.usize(50 * PAGE..70 * PAGE);
                file.resize(len);
            }
            _ => file.commit().unwrap(),
        }
        held.push((round + file.rng.u32(..5), file.pager.snapshot(), file.expected.clone()));
        for (_, snapshot, expected) in held.extract_if(.., |(until, ..)| *until == round) {
            assert!(read_all(&snapshot).unwrap() == expected, "round {round}");
        }
    }
    file.assert_recovers();
}

#[test]
fn whole_pages_are_put_together_only_for_those_who_ask() {
    let mut file = Patched::new(MIB, 64 * MIB);
    file.commit_many(100);
    let (snapshot, before) = (file.pager.snapshot(), file.pager.stats().memory_bytes);
    let space = snapshot.space(SpaceId::FIRST).unwrap();
    assert!(before < MIB / 2 && read_all(&snapshot).unwrap() == file.expected);
    assert!(space.compare(Offset::ZERO, MIB as usize, &file.expected).unwrap().is_eq());
    assert_eq!(file.pager.stats().memory_bytes, before);
    for (at, expected) in (0..).step_by(PAGE).zip(file.expected.chunks(PAGE)) {
        assert!(space.page(Offset::new(at)).unwrap() == expected);
        assert!(space.chunk(Offset::new(at + 9)).unwrap() == &expected[9..]);
    }
    assert!(file.pager.stats().memory_bytes > before + MIB / 2);
}

#[test]
fn a_full_disk_stores_what_was_patched_and_lets_it_be_removed() {
    let mut file = Patched::new(2 * MIB, 512 * KIB);
    file.image_with_queue();
    file.disk.set_fault(Some(Fault::Full(0)));
    for _ in 0..300 {
        if let Err(error) = file.commit() {
            assert_eq!(error.io_kind(), Some(std::io::ErrorKind::StorageFull), "{error}");
        }
    }
    file.assert_holds(&file.pager);

    let crashed = SimulatedDisk::new(file.disk.image().unwrap()).unwrap();
    crashed.set_fault(Some(Fault::Full(0)));
    let pager = crashed.open(&file.options).unwrap();
    file.assert_holds(&pager);
    let mut tx = pager.begin().unwrap();
    tx.use_reserve();
    tx.drop_space(SpaceId::FIRST).unwrap();
    tx.commit().unwrap();
    pager.close().unwrap();
    assert_eq!(crashed.image().unwrap().len(), 2 * PAGE);
}

#[test]
fn a_damaged_page_under_patches_is_reported_and_stops_nothing_else() {
    let mut file = Patched::new(8 * MIB, 512 * KIB);
    file.commit_many(20);
    file.pager.sync().unwrap();
    let mut image = file.disk.image().unwrap();
    let (at, index) = file.patched_page(&image);
    image[at] ^= 1;
    let disk = SimulatedDisk::new(image).unwrap();
    // Neither closing nor opening may fold the page, which would give it a sound checksum.
    for _ in 0..3 {
        let pager = disk.open(&file.options).unwrap();
        let snapshot = pager.snapshot();
        for (other, expected) in file.expected.chunks(PAGE).enumerate() {
            let space = snapshot.space(SpaceId::FIRST).unwrap();
            match space.read(Offset::new((other * PAGE) as u64), PAGE) {
                Ok(found) => assert!(found == expected && other != index),
                Err(error) => assert_eq!((error.kind(), other), (ErrorKind::Corrupt, index)),
            }
        }
        assert_eq!(pager.check().unwrap().damage.len(), 1);
        put(&pager, 0, &file.expected[..9]).unwrap();
    }
    let pager = disk.open(&file.options).unwrap();
    put(&pager, (index * PAGE) as u64, &file.expected[index * PAGE..][..PAGE]).unwrap();
    pager.checkpoint().unwrap();
    file.assert_holds(&pager);
}

#[test]
fn damage_to_any_page_never_gives_stale_bytes() {
    let mut file = Patched::new(256 * KIB, 128 * KIB);
    let (image, mut refused) = (file.image_with_queue(), 0);
    let pages = 2..image.len() / PAGE;
    for page in pages.filter(|&page| !crate::lossy::is_in_log(&image, page)) {
        let mut image = image.clone();
        image[page * PAGE + 7] ^= 1;
        let opened = SimulatedDisk::new(image).unwrap().open(&Options::new().access(Access::Read));
        refused += usize::from(opened.is_err());
        match opened.and_then(|pager| read_all(&pager.snapshot())) {
            Ok(found) => assert!(found == file.expected, "page {page}"),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Corrupt, "{error}"),
        }
    }
    assert!(refused > 0, "no page of the queue was hit");
}

#[test]
fn a_last_page_that_changes_during_a_checkpoint_gets_no_patch_past_the_end() {
    let mut file = Patched::new(512 * KIB - 1000, 256 * KIB);
    for _ in 0..800 {
        let checkpoints = file.pager.stats().checkpoints;
        file.commit().unwrap();
        if file.rng.u8(..5) == 0 {
            file.resize(file.expected.len() - 7);
        }
        if file.pager.stats().checkpoints > checkpoints {
            file.assert_recovers();
        }
    }
}

/// A commit that is too large for the log waits for the running checkpoint, which may turn the last
/// page into patches.
#[test]
fn cutting_zeros_off_a_last_page_leaves_no_patch_past_the_end() {
    let mut file = Patched::new(512 * KIB, 256 * KIB);
    let (len, last) = (file.expected.len(), file.expected.len() - PAGE);
    for _ in 0..60 {
        file.resize(len);
        for _ in 0..file.rng.u8(6..10) {
            file.commit().unwrap();
            let mut bytes = noise(105, file.rng.u64(..));
            bytes.resize(PAGE, 0);
            file.write_and_resize(1, last, &bytes, len);
        }
        file.write_and_resize(10, 0, &[1; PAGE], last + 105);
        file.assert_recovers();
    }
}

/// Folding a page that has a stored copy frees that copy, but folding a hole frees nothing.
#[test]
fn folding_holes_on_a_full_disk_leaves_the_reserve_whole() {
    let mut file = Patched::new(4 * MIB, 4 * MIB);
    file.resize(12 * MIB as usize);
    file.commit_many(100);
    file.disk.set_fault(Some(Fault::Full(0)));
    file.pager.checkpoint().unwrap();
    let stats = file.pager.stats();
    assert!(has_patch_queue(&file.disk.image().unwrap()));
    assert!(stats.file_bytes - stats.live_bytes - stats.log_bytes >= 2 * MIB, "{stats:?}");
    file.assert_holds(&file.pager);
}

/// Such a commit waits for the running checkpoint, and stores the commits since in a second one.
#[test]
fn a_commit_that_has_to_make_room_keeps_edits_which_undo_those_before() {
    let mut file = Patched::new(256 * KIB, 128 * KIB);
    for round in 0..2500 {
        let (mut tx, mut expected) = (file.pager.begin().unwrap(), file.expected.clone());
        let (mut space, rng) = (tx.space_mut(SpaceId::FIRST).unwrap(), &mut file.rng);
        for _ in 0..12 {
            let (page, len) =
                if rng.bool() { (rng.usize(1..4), 32) } else { (rng.usize(4..9), 400) };
            let (at, bytes) = (page * PAGE + rng.usize(..3) * 512, vec![rng.u8(..2); len]);
            expected[at..][..len].copy_from_slice(&bytes);
            match rng.u8(..12) {
                0 if page < 4 => {
                    expected[page * PAGE..][..PAGE].fill(0);
                    space.discard(Offset::new((page * PAGE) as u64), PAGE as u64)
                }
                _ if page < 4 => space.write(Offset::new(at as u64), &bytes),
                _ => space.patch(Offset::new(at as u64), &bytes),
            }
            .unwrap();
        }
        // A record that finds no room makes the next commit end the log.
        let fault = (rng.u8(..8) == 0).then(|| Fault::FullFromCall(file.disk.calls()));
        file.disk.set_fault(fault);
        match tx.commit() {
            Ok(()) => file.expected = expected,
            Err(error) => assert!(fault.is_some(), "{error}"),
        }
        file.disk.set_fault(None);
        assert!(read_all(&file.pager.snapshot()).unwrap() == file.expected, "round {round}");
    }
    file.assert_holds(&file.pager);
}
