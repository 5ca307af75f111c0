//! Damaged and cut files give errors, never wrong bytes.

use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Access, Durability, ErrorKind, Options, Result, SpaceId};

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
