//! Damaged and cut files give errors, never wrong bytes.

use fmt_space::{Offset, Space};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Access, Durability, ErrorKind, Options, Result, SpaceId, SpaceMut};

use crate::{KIB, noise, put, read_all, tiny};

fn closed_file(data: &[u8]) -> Vec<u8> {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new()).unwrap();
    put(&pager, 0, &noise(data.len() as u64, 99)).unwrap();
    pager.checkpoint().unwrap();
    put(&pager, 0, data).unwrap();
    pager.close().unwrap();
    disk.image().unwrap()
}

fn read_image(image: Vec<u8>) -> Result<Vec<u8>> {
    read_all(&SimulatedDisk::new(image)?.open(&Options::new().access(Access::Read))?.snapshot())
}

#[test]
fn a_flipped_byte_or_a_zeroed_page_never_gives_wrong_bytes() {
    let data = noise(40 * KIB, 1);
    let file = closed_file(&data);
    let mut noticed = 0;
    for page in 0..file.len() / 4096 {
        let flips = (0..4096).step_by(if page < 2 { 5 } else { 331 }).map(|byte| {
            let mut image = file.clone();
            image[page * 4096 + byte] ^= 0x10;
            image
        });
        let mut zeroed = file.clone();
        zeroed[page * 4096..][..4096].fill(0);
        for image in flips.chain([zeroed]) {
            match read_image(image) {
                Ok(found) => assert!(found == data),
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Corrupt);
                    let place = format!("(simulated disk): damaged at offset {}", page * 4096);
                    assert!(error.to_string().starts_with(&place), "{error}");
                    noticed += 1;
                }
            }
        }
    }
    // Ten pages of data, their table and the directory, each damaged in 14 ways.
    assert_eq!(noticed, 12 * 14);
}

#[test]
fn the_check_names_the_damaged_space_which_can_still_be_dropped() {
    let data = noise(40 * KIB, 1);
    let mut file = closed_file(&data);
    let page = file.chunks(4096).position(|page| page == &data[4096..8192]).unwrap();
    file[page * 4096] ^= 1;
    let pager = SimulatedDisk::new(file).unwrap().open(&Options::new()).unwrap();
    let damage = pager.check().unwrap().damage;
    assert_eq!(damage.iter().map(|found| found.space).collect::<Vec<_>>(), [Some(SpaceId::FIRST)]);

    assert_eq!(put(&pager, 5000, b"x").unwrap_err().kind(), ErrorKind::Corrupt);
    let mut tx = pager.begin().unwrap();
    tx.drop_space(SpaceId::FIRST).unwrap();
    tx.commit().unwrap();
    pager.checkpoint().unwrap();
    crate::assert_sound(&pager);
}

/// A file as a killed process leaves it, with three commits in the log.
fn logged_file(durability: Durability) -> (Vec<u8>, Vec<u8>) {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new().durability(durability)).unwrap();
    let data = noise(300, 2);
    for (offset, piece) in (0..).step_by(100).zip(data.chunks(100)) {
        put(&pager, offset, piece).unwrap();
    }
    (disk.image().unwrap(), data)
}

fn damage_record(mut image: Vec<u8>, piece: &[u8], back: usize) -> Vec<u8> {
    let at = image.windows(piece.len()).position(|found| found == piece).unwrap();
    image[at - back] ^= 1;
    image
}

#[test]
fn damage_to_a_record_that_was_synced_is_reported() {
    let (image, data) = logged_file(Durability::Synced);
    for back in 0..=48 {
        let error = read_image(damage_record(image.clone(), &data[100..200], back)).unwrap_err();
        assert!(
            error.to_string().contains("the log record of commit 2, which was synced"),
            "{error}"
        );
    }
}

#[test]
fn damage_that_no_later_record_rules_out_reads_as_a_torn_tail() {
    let (image, data) = logged_file(Durability::Synced);
    assert_eq!(read_image(damage_record(image, &data[200..], 0)).unwrap(), data[..200]);
    let (image, data) = logged_file(Durability::EverySecond);
    assert_eq!(read_image(damage_record(image, &data[100..200], 0)).unwrap(), data[..100]);
}

#[test]
fn a_file_cut_after_any_page_opens_to_an_error_or_to_all_its_commits() {
    let data = noise(40 * KIB, 1);
    for (file, data) in [(closed_file(&data), data), logged_file(Durability::Synced)] {
        for pages in 1..=file.len() / 4096 {
            match read_image(file[..pages * 4096].to_vec()) {
                Ok(found) => assert!(found == data),
                Err(error) => assert!(error.to_string().contains("cut short"), "{error}"),
            }
        }
    }
}

#[test]
fn a_flipped_byte_never_undoes_a_commit_whose_second_superblock_a_crash_lost() {
    let before = closed_file(b"old");
    let disk = SimulatedDisk::new(before.clone()).unwrap();
    let pager = disk.open(&tiny()).unwrap();
    let data = noise(40 * KIB, 1);
    put(&pager, 0, &data).unwrap();
    assert_eq!(pager.stats().log_bytes, 0);
    let mut crashed = disk.image().unwrap();
    crashed[4096..8192].copy_from_slice(&before[4096..8192]);

    let disk = SimulatedDisk::new(crashed).unwrap();
    let pager = disk.open(&tiny()).unwrap();
    assert!(read_all(&pager.snapshot()).unwrap() == data);
    pager.close().unwrap();
    let mut closed = disk.image().unwrap();
    closed[100] ^= 1;
    assert!(read_image(closed).unwrap() == data);
}

#[test]
fn opening_for_writing_repairs_a_damaged_superblock() {
    let file = closed_file(b"data");
    for byte in [100, 4096 + 100] {
        let mut damaged = file.clone();
        damaged[byte] ^= 1;
        let disk = SimulatedDisk::new(damaged).unwrap();
        disk.open(&Options::new()).unwrap().close().unwrap();
        assert!(disk.image().unwrap() == file);
    }
}

#[test]
fn the_check_reports_any_flipped_byte_in_a_copy_of_the_superblock() {
    let file = closed_file(b"data");
    for byte in (0..8192).filter(|byte| byte % 4096 < 560 || byte % 61 == 0) {
        let mut damaged = file.clone();
        damaged[byte] ^= 1;
        let pager =
            SimulatedDisk::new(damaged).unwrap().open(&tiny().access(Access::Read)).unwrap();
        let [damage] = &pager.check().unwrap().damage[..] else { panic!("byte {byte}") };
        let expected = format!("offset {}: expected a sound copy", byte / 4096 * 4096);
        assert!(damage.error.to_string().contains(&expected), "{}", damage.error);
    }
}

/// A closed file whose first space has one table page, which is damaged, beside a sound space.
fn file_with_a_damaged_table(data: &[u8]) -> (SimulatedDisk, SpaceId) {
    let disk = SimulatedDisk::new(closed_file(data)).unwrap();
    let pager = disk.open(&Options::new()).unwrap();
    let mut tx = pager.begin().unwrap();
    let sound = tx.create_space().unwrap();
    tx.commit().unwrap();
    pager.close().unwrap();
    let mut file = disk.image().unwrap();
    let checksum = xxhash_rust::xxh3::xxh3_64(&data[..4096]).to_le_bytes();
    let table = file.chunks(4096).rposition(|page| page[8..16] == checksum).unwrap();
    file[table * 4096] ^= 1;
    (SimulatedDisk::new(file).unwrap(), sound)
}

/// An edit that committed, and that no checkpoint could store, would end all writing for good.
#[test]
fn an_edit_under_a_damaged_table_is_refused_unless_it_replaces_all_of_it() {
    const PAGE: u64 = 4096;
    type Edit = fn(&mut SpaceMut<'_>) -> Result<()>;
    let refused: [Edit; 6] = [
        |space| space.write(Offset::new(PAGE), &[1; 4096]),
        |space| space.discard(Offset::new(PAGE), PAGE),
        |space| space.discard(Offset::ZERO, PAGE),
        |space| space.resize(2 * PAGE),
        |space| space.resize(99 * PAGE).and_then(|()| space.discard(Offset::new(50 * PAGE), PAGE)),
        |space| space.resize(99 * PAGE).and_then(|()| space.resize(10 * PAGE)),
    ];
    let replacing: [Edit; 3] = [
        |space| space.resize(0).and_then(|()| space.resize(PAGE)),
        |space| space.resize(0).and_then(|()| space.resize(10 * PAGE)),
        |space| space.discard(Offset::ZERO, 10 * PAGE),
    ];
    for (case, edit) in refused.iter().chain(&replacing).enumerate() {
        let (disk, sound) = file_with_a_damaged_table(&noise(10 * PAGE, 1));
        let pager = disk.open(&Options::new()).unwrap();
        let outcome = pager.begin().and_then(|mut tx| {
            edit(&mut tx.space_mut(SpaceId::FIRST)?)?;
            tx.commit()
        });
        let expected = if case < refused.len() { Err(ErrorKind::Corrupt) } else { Ok(()) };
        assert_eq!(outcome.clone().map_err(|error| error.kind()), expected, "case {case}");
        if outcome.is_ok() {
            put(&pager, 0, b"new").unwrap();
        }

        let mut tx = pager.begin().unwrap();
        tx.space_mut(sound).unwrap().resize(1).unwrap();
        tx.commit().unwrap();
        pager.checkpoint().unwrap();
        match read_all(&pager.snapshot()) {
            Ok(found) => assert!(found.starts_with(b"new") && found[3..].iter().all(|&b| b == 0)),
            Err(error) => assert_eq!(Err(error.kind()), expected, "case {case}"),
        }
    }
}
