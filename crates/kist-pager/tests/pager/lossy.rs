//! A crashed file whose log edits a damaged page still opens for reading.

use fastrand::Rng;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Access, ErrorKind, Options, SpaceId, SpaceMut};

use crate::{noise, put, read_all};

const PAGE: u64 = 4096;
const PAGES: u64 = 12;

/// A file that a killed process left with `edits` in its log, and what its first space holds.
fn crashed(edits: impl FnOnce(&mut SpaceMut<'_>)) -> (Vec<u8>, Vec<u8>) {
    let disk = SimulatedDisk::new(Vec::new()).unwrap();
    let pager = disk.open(&Options::new()).unwrap();
    put(&pager, 0, &noise(PAGES * PAGE, 1)).unwrap();
    pager.close().unwrap();
    let pager = disk.open(&Options::new()).unwrap();
    let mut tx = pager.begin().unwrap();
    edits(&mut tx.space_mut(SpaceId::FIRST).unwrap());
    tx.commit().unwrap();
    (disk.image().unwrap(), read_all(&pager.snapshot()).unwrap())
}

/// The pages of the first space that read as corrupt. All others must be right.
fn lost_pages(image: Vec<u8>, expected: &[u8]) -> Vec<u64> {
    let disk = SimulatedDisk::new(image).unwrap();
    let pager = disk.open(&Options::new().access(Access::Read)).unwrap();
    let (snapshot, mut lost) = (pager.snapshot(), Vec::new());
    for (page, expected_page) in (0..).zip(expected.chunks(PAGE as usize)) {
        let found = snapshot.space(SpaceId::FIRST).and_then(|space| {
            assert_eq!(space.len(), expected.len() as u64);
            space.read(Offset::new(page * PAGE), expected_page.len())
        });
        match found {
            Ok(found) => assert!(found == expected_page, "page {page}"),
            Err(error) if error.kind() == ErrorKind::Corrupt => lost.push(page),
            Err(error) => panic!("{error}"),
        }
    }
    assert!(lost.is_empty() || !pager.check().unwrap().damage.is_empty());
    lost
}

#[test]
fn only_the_damaged_page_and_what_moves_out_of_it_are_lost() {
    fn at(page: u64, byte: u64) -> Offset {
        Offset::new(page * PAGE + byte)
    }
    type Case = (fn(&mut SpaceMut<'_>) -> kist_pager::Result<()>, &'static [u64]);
    let cases: [Case; 6] = [
        (|space| space.write(at(2, 9), &[7; 9000]), &[]),
        (|space| space.write(at(2, 9), &[7; 5000]), &[3]),
        (|space| space.move_bytes(at(2, 0), at(7, 0), 3 * PAGE), &[3, 8]),
        (|space| space.discard(at(3, 9), 3 * PAGE), &[3]),
        (|space| space.resize(3 * PAGE + 9).and_then(|()| space.resize(9 * PAGE)), &[3]),
        (|space| space.write(at(3, 9), b"x").and_then(|()| space.write(at(3, 0), &[7; 4096])), &[]),
    ];
    let damaged = &noise(PAGES * PAGE, 1)[3 * PAGE as usize..][..PAGE as usize];
    for (case, (edit, lost)) in cases.into_iter().enumerate() {
        let (mut image, expected) = crashed(|space| edit(space).unwrap());
        let page = image.chunks(PAGE as usize).position(|page| page == damaged).unwrap();
        image[page * PAGE as usize] ^= 1;
        assert_eq!(lost_pages(image.clone(), &expected), lost, "case {case}");

        // Only the first replaces the page without reading it.
        let disk = SimulatedDisk::new(image).unwrap();
        let refusal = disk.open(&Options::new()).err().map(|error| (error.kind(), disk.events()));
        assert_eq!(refusal, (case > 0).then_some((ErrorKind::Corrupt, 0)), "case {case}");
    }
}

#[test]
fn with_any_page_damaged_under_any_edits_each_page_is_right_or_corrupt() {
    let mut partly_lost = 0;
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let (image, expected) = crashed(|space| {
            for _ in 0..6 {
                let end = space.view().len();
                let len = rng.u64(..=end.min(3 * PAGE));
                let [from, to] = [(); 2].map(|()| Offset::new(rng.u64(..=end - len)));
                match rng.u8(..4) {
                    0 => space.write(to, &noise(len, seed)),
                    1 => space.move_bytes(from, to, len),
                    2 => space.discard(to, len),
                    _ => space.resize(rng.u64(6 * PAGE..14 * PAGE)),
                }
                .unwrap();
            }
        });
        for page in 2..image.len() / PAGE as usize {
            let mut image = image.clone();
            // Damage to the one record would read as a torn tail.
            if !is_in_log(&image, page) {
                image[page * PAGE as usize + 100] ^= 1;
                partly_lost += usize::from((2..6).contains(&lost_pages(image, &expected).len()));
            }
        }
    }
    assert!(partly_lost > 50, "{partly_lost}");
}

pub(crate) fn is_in_log(image: &[u8], page: usize) -> bool {
    let word = |at: usize| u64::from_le_bytes(*image[at..].first_chunk().unwrap()) as usize;
    (512..4096).step_by(16).any(|at| (word(at)..word(at) + word(at + 8)).contains(&page))
}
