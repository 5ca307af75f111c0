//! Damaged files give errors, and never a wrong value, an older state, a panic or a hang.

use std::fs;

use kist_simulate::{Noticed, Specimen};
use kistdb::{Access, BackupOptions, Database, ErrorKind, Options, Value};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{ITEMS, PAGE, add, count, disk, find, open, value};

#[test]
fn a_flipped_byte_in_either_superblock_is_reported_and_changes_no_read() {
    let specimen = Specimen::new().unwrap();
    for offset in 0..2 * PAGE {
        assert_eq!(specimen.flip(offset).unwrap(), Noticed::Check, "byte {offset}");
    }
}

#[test]
fn any_live_page_zeroed_or_flipped_is_reported_and_gives_no_wrong_value() {
    let specimen = Specimen::new().unwrap();
    let sound = specimen.open(specimen.image().into(), Access::Read).unwrap().check().unwrap();
    assert_eq!(specimen.judge(specimen.image().into()).unwrap(), Noticed::Nobody);
    let mut noticed = [0; 3];
    for start in (0..specimen.image().len()).step_by(PAGE) {
        let mut zeroed = specimen.image().to_vec();
        zeroed[start..start + PAGE].fill(0);
        let verdict = specimen.judge(zeroed).unwrap();
        for offset in (start..start + PAGE).step_by(315) {
            assert_eq!(specimen.flip(offset).unwrap(), verdict, "byte {offset}");
        }
        noticed[verdict as usize] += 1;
    }
    let [nobody, check, read] = noticed;
    assert_eq!((nobody, check + read), (sound.free_pages, sound.used_pages));
    assert!(read > check, "{noticed:?}");
}

#[test]
fn a_file_cut_after_any_page_opens_to_an_error_or_to_all_of_its_commits() {
    let folder = tempfile::tempdir().unwrap();
    let (path, cut) = (folder.path().join("whole"), folder.path().join("cut"));
    let database = Database::open(&path).unwrap();
    add(&database, 100).unwrap();
    database.checkpoint().unwrap();
    add(&database, 20).unwrap();
    let crashed = fs::read(&path).unwrap();
    database.close().unwrap();
    for file in [crashed, fs::read(&path).unwrap()] {
        for end in (PAGE..=file.len()).step_by(PAGE) {
            fs::write(&cut, &file[..end]).unwrap();
            match Database::open(&cut) {
                Ok(database) => assert_eq!(count(&database), 120),
                Err(error) => assert!(error.kind() == ErrorKind::Corrupt && end < file.len()),
            }
        }
    }
}

/// Puts `bytes` at `at`, and makes the checksums right from there up to the superblock.
fn forge(image: &mut [u8], at: usize, bytes: [u8; 8]) {
    let page = at / PAGE * PAGE..at / PAGE * PAGE + PAGE;
    let pointer = [(at / PAGE) as u64, xxh3_64(&image[page.clone()])].map(u64::to_le_bytes);
    image[at..at + 8].copy_from_slice(&bytes);
    if at < PAGE {
        let checksum = xxh3_64_with_seed(&image[24..PAGE], xxh3_64(&image[..16]));
        image[16..24].copy_from_slice(&checksum.to_le_bytes());
        return image.copy_within(..PAGE, PAGE);
    }
    let parent = find(image, pointer.as_flattened()).unwrap();
    forge(image, parent + 8, xxh3_64(&image[page]).to_le_bytes());
}

#[test]
fn reads_and_checks_end_on_cyclic_links() {
    // From a record's link pair to its value: the pair, a hash, two lengths and the key.
    const LINKS_TO_VALUE: usize = 16 + 8 + 8 + 8;
    let first = disk(Vec::new());
    add(&open(&first).unwrap(), 700).unwrap();
    let mut image = first.image().unwrap();
    // The map starts with its header, and the first record lies on the same page.
    let links = find(&image, &value(0)).unwrap() - LINKS_TO_VALUE;
    let own_link = ((links % PAGE) as u64).to_le_bytes();
    // Every record now leads to that one, and so does that one itself.
    let values: Vec<_> =
        (0..image.len()).filter(|&at| image[at..].starts_with(b"value ")).collect();
    for at in values.into_iter().filter(|at| at % PAGE >= LINKS_TO_VALUE) {
        forge(&mut image, at - LINKS_TO_VALUE + 8, own_link);
    }

    let database = open(&disk(image)).unwrap();
    let (items, mut errors) = (database.snapshot().open(ITEMS).unwrap(), Vec::new());
    for key in 0..2000 {
        match items.get(&key) {
            Ok(found) => assert!(found.is_none_or(|found| *found == value(key))),
            Err(error) => errors.push(error),
        }
    }
    assert!(!errors.is_empty() && errors.iter().all(|error| error.kind() == ErrorKind::Corrupt));
    assert!(items.iter().unwrap().count() <= 700);
    assert_eq!(database.check().unwrap().damage[0].name.as_deref(), Some(&b"items"[..]));
}

#[test]
fn a_crashed_file_whose_log_edits_a_damaged_page_can_be_checked_and_salvaged() {
    const HARMED: Value<[u8]> = Value::new("harmed");
    let first = disk(Vec::new());
    let database = open(&first).unwrap();
    database.write(|tx| tx.open(HARMED)?.set(&[0xAB; 3 * PAGE])).unwrap();
    database.close().unwrap();
    let database = open(&first).unwrap();
    database.write(|tx| tx.open(HARMED)?.set_range(5000, b"logged")).unwrap();
    add(&database, 20).unwrap();
    let mut image = first.image().unwrap();
    image.chunks_mut(PAGE).filter(|page| *page == [0xAB; PAGE]).for_each(|page| page[0] ^= 1);

    let folder = tempfile::tempdir().unwrap();
    let (path, copy) = (folder.path().join("damaged"), folder.path().join("copy"));
    fs::write(&path, image).unwrap();
    assert_eq!(Database::open(&path).unwrap_err().kind(), ErrorKind::Corrupt);
    let database = Options::new().access(Access::Read).open(&path).unwrap();
    let salvage = database.backup_with(&copy, &BackupOptions::new().salvage(true)).unwrap();
    for damage in [database.check().unwrap().damage, salvage.damage] {
        let names: Vec<_> = damage.into_iter().map(|damage| damage.name).collect();
        assert_eq!(names, [Some(b"harmed".to_vec())]);
    }
    assert_eq!(count(&Database::open(&copy).unwrap()), 20);
}
