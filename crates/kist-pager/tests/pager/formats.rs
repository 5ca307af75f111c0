//! A file of each format version opens whole.

use fmt_space::{Offset, SpaceRef};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Options, SpaceId};

use crate::assert_sound;

/// As a crash left it: a checkpoint with tables of heights 0 and 4, then a log with every kind of
/// edit. Its bytes never change.
const VERSION_1: &[u8] = include_bytes!("formats/version-1.bin");

#[test]
fn a_file_of_version_1_opens_whole() {
    let pager = SimulatedDisk::new(VERSION_1.to_vec()).unwrap().open(&Options::new()).unwrap();
    let snapshot = pager.snapshot();
    assert_eq!(snapshot.commit_number().get(), 3);
    assert_eq!(snapshot.spaces().unwrap(), [0, 1, 2].map(SpaceId::new));
    let ends: [(u64, &[u8]); 3] =
        [(12, b"check\0\0check"), ((1 << 44) + 3, b"far"), (6, b"logged")];
    for (id, (len, end)) in (0..).zip(ends) {
        let space = snapshot.space(SpaceId::new(id)).unwrap();
        assert_eq!(space.len(), len);
        assert_eq!(space.read(Offset::new(len - end.len() as u64), end.len()).unwrap(), end);
    }
    assert_sound(&pager);
}
