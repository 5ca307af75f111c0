//! What bounds memory, and the work of recovery.

use fmt_space::{Offset, Space};
use kist_pager::simulate::SimulatedDisk;
use kist_pager::{Options, Pager, SpaceId};

use crate::{KIB, noise, put, read_all};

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
