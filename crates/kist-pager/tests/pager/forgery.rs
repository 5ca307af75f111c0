//! Files whose bytes are wrong and whose checksums are right: no panic, and no endless loop.

use fastrand::Rng;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{ErrorKind, Options, Pager, Result, SpaceId};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{KIB, MIB, noise, put, tiny};

// Fields of the superblock.
const GENERATION: usize = 40;
const NEXT_SPACE: usize = 56;
const LEAST_PAGES: usize = 64;
const CHECKPOINT_END: usize = 72;
const LOG_SALT: usize = 88;
const LOG_BASE: usize = 96;
const LOG_START: usize = 104;
const LOG_CHAIN: usize = 112;
const LOG_EXTENTS: usize = 512;

/// Where the sample has data: under tables of every height.
const PLACES: [u64; 4] = [0, 100 * KIB, 20 * MIB, 1 << 44];

pub(crate) fn word(image: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*image[at..].first_chunk().unwrap())
}

fn set_word(image: &mut [u8], at: usize, value: u64) {
    image[at..at + 8].copy_from_slice(&value.to_le_bytes());
}

/// Repairs the first copy of the superblock, and makes the second the same.
pub(crate) fn seal_superblock(image: &mut [u8]) {
    set_word(image, 16, xxh3_64_with_seed(&image[24..4096], xxh3_64(&image[..16])));
    image.copy_within(..4096, 4096);
}

/// Sets a word, and repairs the checksum of each page from there up to the superblock.
pub(crate) fn forge(image: &mut [u8], at: usize, value: u64) {
    let page = at / 4096 * 4096..at / 4096 * 4096 + 4096;
    let old = xxh3_64(&image[page.clone()]);
    set_word(image, at, value);
    if at < 4096 {
        return seal_superblock(image);
    }
    let new = xxh3_64(&image[page]);
    let parent = (8..image.len())
        .step_by(16)
        .find(|&place| word(image, place) == old && word(image, place - 8) == at as u64 / 4096);
    if let Some(parent) = parent {
        forge(image, parent, new);
    }
}

/// Where the log's first record begins.
fn record_start(image: &[u8]) -> usize {
    word(image, LOG_EXTENTS) as usize * 4096
}

/// Replaces the edits of the log's first record.
fn forge_record(image: &mut [u8], edits: &[u8]) {
    let at = record_start(image);
    image[at + 48..][..edits.len()].copy_from_slice(edits);
    set_word(image, at + 24, edits.len() as u64);
    set_word(image, at + 32, xxh3_64_with_seed(edits, word(image, LOG_CHAIN)));
    set_word(image, at + 40, xxh3_64_with_seed(&image[at..at + 40], word(image, LOG_SALT)));
}

/// Edits of every kind to every space of the sample.
fn edit(pager: &Pager, bytes: &[u8]) -> Result<()> {
    let mut tx = pager.begin()?;
    for (id, place) in (0..).map(SpaceId::new).zip(PLACES) {
        let mut space = tx.space_mut(id)?;
        space.resize(place + 10_000)?;
        space.write(Offset::new(place), bytes)?;
        space.move_bytes(Offset::new(place), Offset::new(2000), 5000)?;
        space.discard(Offset::new(place + 10), 10)?;
    }
    tx.create_space()?;
    tx.commit()
}

/// A closed file, and the same after a crash with one record in its log.
fn samples() -> [Vec<u8>; 2] {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&tiny()).unwrap();
    let mut tx = pager.begin().unwrap();
    (1..PLACES.len()).try_for_each(|_| tx.create_space().map(drop)).unwrap();
    tx.commit().unwrap();
    edit(&pager, &noise(50, 1)).unwrap();
    pager.close().unwrap();
    let closed = disk.image().unwrap();
    let pager = disk.open(&tiny().memory_budget(4 * MIB)).unwrap();
    edit(&pager, b"new").unwrap();
    [closed, disk.image().unwrap()]
}

/// Calls everything, whatever fails, and says whether all of it worked on a sound file.
fn exercise(image: Vec<u8>, rng: &mut Rng) -> bool {
    let Ok(pager) = SimulatedDisk::new(image).unwrap().open(&tiny()) else { return false };
    let read = || -> Result<()> {
        let snapshot = pager.snapshot();
        for id in snapshot.spaces()? {
            let space = snapshot.space(id)?;
            for place in PLACES.into_iter().filter(|&place| place < space.len()) {
                space.read(Offset::new(place), 1)?;
            }
        }
        Ok(())
    };
    let mut resize = || -> Result<()> {
        let mut tx = pager.begin()?;
        for id in (0..4).map(SpaceId::new) {
            tx.space_mut(id)?.resize(rng.choice(PLACES).unwrap())?;
        }
        tx.commit()
    };
    let outcomes = [
        read().is_ok(),
        pager.check().is_ok_and(|account| account.damage.is_empty()),
        edit(&pager, b"more").is_ok(),
        pager.checkpoint().is_ok(),
        resize().is_ok(),
        put(&pager, 0, &noise(20_000, 2)).is_ok(),
        pager.shrink().is_ok(),
        read().is_ok(),
        pager.check().is_ok_and(|account| account.damage.is_empty()),
        pager.stats().live_bytes <= pager.stats().file_bytes,
        pager.close().is_ok(),
    ];
    !outcomes.contains(&false)
}

#[test]
fn forged_words_and_cyclic_links_end_in_a_value_or_an_error() {
    let (samples, mut rng) = (samples(), Rng::with_seed(1));
    assert!(samples.iter().all(|sample| exercise(sample.clone(), &mut rng)));
    let mut noticed = 0;
    for sample in &samples {
        let pages = sample.len() as u64 / 4096;
        let used: Vec<_> =
            (8192..sample.len()).step_by(8).filter(|&at| word(sample, at) != 0).collect();
        for _ in 0..1000 {
            let mut image = sample.clone();
            for _ in 0..rng.usize(1..4) {
                let at = match rng.u8(..3) {
                    0 => rng.usize(5..68) * 8,
                    _ => used[rng.usize(..used.len())] ^ (rng.usize(..2) * rng.usize(..16) * 8),
                };
                let power = 1 << rng.u32(..64);
                let (own_page, any_page) = (at as u64 / 4096, rng.u64(..pages + 2));
                let values = [0, own_page, any_page, power, power - 1, word(&image, at) ^ power];
                forge(&mut image, at, rng.choice(values).unwrap());
            }
            noticed += usize::from(!exercise(image, &mut rng));
        }
    }
    assert!(noticed > 500, "{noticed}");
}

#[test]
fn a_forged_log_record_applies_or_is_refused() {
    let ([_, sample], mut rng) = (samples(), Rng::with_seed(2));
    let at = record_start(&sample);
    let edits = &sample[at + 48..][..word(&sample, at + 24) as usize];
    let applied = (0..500).filter(|_| {
        let (mut image, mut edits) = (sample.clone(), edits.to_vec());
        let place = rng.usize(..edits.len());
        let byte = [rng.u8(..), rng.u8(..8), 0xff][rng.usize(..3)];
        edits.splice(place..=place, vec![byte; [0, 1, 1, 2, 10][rng.usize(..5)]]);
        forge_record(&mut image, &edits);
        exercise(image, &mut rng)
    });
    let applied = applied.count();
    assert!((20..480).contains(&applied), "{applied}");
}

#[track_caller]
fn assert_corrupt(image: Vec<u8>) {
    let error = SimulatedDisk::new(image).unwrap().open(&tiny()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt, "{error}");
}

#[test]
fn a_superblock_that_contradicts_itself_is_refused() {
    let [closed, _] = samples();
    for fields in [
        // A place in a log that the file does not have.
        &[(LOG_CHAIN, 1)][..],
        &[(LOG_BASE, 1 << 20), (LOG_START, 1 << 20)],
        // Pages in a file that was never written to.
        &[(GENERATION, 0), (LEAST_PAGES, 1 << 50), (CHECKPOINT_END, 1 << 50)],
    ] {
        let mut image = closed.clone();
        for &(at, value) in fields {
            forge(&mut image, at, value);
        }
        assert_corrupt(image);
    }
}

#[test]
fn a_short_record_of_more_moves_than_a_writer_logs_is_refused() {
    let [_, mut image] = samples();
    // In space 2, 1,025 times: move 1 MiB from offset 0 to offset 1.
    forge_record(&mut image, &[&[1, 2][..], &[3, 0, 1, 0x80, 0x80, 0x40].repeat(1025)].concat());
    assert_corrupt(image);
}

#[test]
fn the_check_reports_a_space_whose_id_was_never_handed_out() {
    let [mut image, _] = samples();
    forge(&mut image, NEXT_SPACE, 2);
    let pager = SimulatedDisk::new(image).unwrap().open(&tiny()).unwrap();
    let spaces: Vec<_> = pager.check().unwrap().damage.iter().map(|found| found.space).collect();
    assert_eq!(spaces, [2, 3].map(|id| Some(SpaceId::new(id))));
}

#[test]
fn the_check_reports_bytes_past_the_end_of_a_space() {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    put(&disk.open(&tiny()).unwrap(), 0, b"ten bytes.").unwrap();
    let mut image = disk.image().unwrap();
    let page = image.chunks(4096).position(|page| page.starts_with(b"ten bytes.")).unwrap();
    forge(&mut image, page * 4096 + 10, 1);
    let pager = SimulatedDisk::new(image).unwrap().open(&tiny()).unwrap();
    let [damage] = &pager.check().unwrap().damage[..] else { panic!("not one finding") };
    assert_eq!(damage.space, Some(SpaceId::FIRST));
    assert!(damage.error.to_string().contains("zeros past the end"), "{}", damage.error);
}

/// A debug build asserts that a checkpoint takes no more pages than were set aside for it.
#[test]
fn a_directory_longer_than_its_spaces_need_gets_room_for_all_its_levels() {
    const DIRECTORY_LEN: usize = 128;
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    put(&disk.open(&Options::new()).unwrap(), 0, b"one").unwrap();
    let mut image = disk.image().unwrap();
    forge(&mut image, DIRECTORY_LEN, 38 << 48);
    let pager = SimulatedDisk::new(image).unwrap().open(&Options::new()).unwrap();
    put(&pager, 0, b"two").unwrap();
    pager.checkpoint().unwrap();
    assert_eq!(crate::read_all(&pager.snapshot()).unwrap(), b"two");
}
