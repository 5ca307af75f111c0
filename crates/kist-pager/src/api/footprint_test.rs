//! Tests that a real checkpoint never takes more pages than its commits set aside for it.

use fmt_space::{Offset, Result, Space, SpaceRef};

use crate::api::options::Options;
use crate::disk::power_cuts::Event;
use crate::disk::simulated::SimulatedDisk;
use crate::ids::{PAGE_LEN, SpaceId};
use crate::memory::draft::Draft;
use crate::memory::space_mut::SpaceMut;
use crate::memory::tally::{Backlog, Tally};

/// Makes a random edit, near the start of a space or so far out that its table needs more levels.
fn edit(draft: &mut Draft, rng: &mut fastrand::Rng) -> Result<()> {
    (0..[0, 0, 0, 1, 300][rng.usize(..5)]).try_for_each(|_| draft.create_space().map(drop))?;
    let id = SpaceId::new(rng.u64(..draft.version.next_space.get().min(4)));
    let id = if rng.u8(..8) == 0 { SpaceId::new(draft.version.next_space.get() - 1) } else { id };
    let mut place = || {
        let pages = [8, 300, 3000, 1 << 20, 1 << 34][rng.usize(..5)];
        rng.u64(..pages) * PAGE_LEN + 7
    };
    let (at, other, mut space) = (place(), place(), SpaceMut::open(draft, id)?);
    let len = space.view().len();
    match rng.u8(..8) {
        0 => space.resize(at),
        1 => space.discard(Offset::new(at.min(len)), other.min(len - at.min(len))),
        2..5 if len > 4000 => (0..rng.u8(..)).try_for_each(|_| {
            let at = rng.u64(..(len - 4000).min(other));
            space.patch(Offset::new(at), &[2; 4000][..rng.usize(1..1000)])
        }),
        _ => space.resize(len.max(at + 1)).and_then(|()| space.write(Offset::new(at), &[1])),
    }
}

/// Fills a space, or patches or discards a little of it, often next to earlier changes.
fn edit_densely(draft: &mut Draft, rng: &mut fastrand::Rng) -> Result<()> {
    const PAGES: u64 = 1100;
    let mut space = SpaceMut::open(draft, SpaceId::FIRST)?;
    if space.view().len() == 0 {
        space.resize(PAGES * PAGE_LEN)?;
        return (0..PAGES)
            .step_by(7)
            .try_for_each(|at| space.write(Offset::new(at * PAGE_LEN), &[1]));
    }
    let at = Offset::new((rng.u64(..4) * 256 + rng.u64(230..270)) * PAGE_LEN);
    if rng.u8(..4) == 0 {
        space.patch(at, &[2])
    } else {
        space.discard(at, rng.u64(..40) * PAGE_LEN)
    }
}

#[test]
fn a_count_and_the_tally_since_cover_the_checkpoint() {
    assert_covered(edit);
    assert_covered(edit_densely);
}

fn assert_covered(edit: fn(&mut Draft, &mut fastrand::Rng) -> Result<()>) {
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let pager = disk.open(&Options::new()).unwrap();
        for _ in 0..6 {
            let mut tx = pager.begin().unwrap();
            let draft = tx.draft_mut();
            (0..rng.u8(..20)).try_for_each(|_| edit(draft, &mut rng)).unwrap();
            let (counted, before) = (draft.version.footprint(None).pages, draft.tally);
            (0..rng.u8(..20)).try_for_each(|_| edit(draft, &mut rng)).unwrap();
            let added = |tally: Tally| tally.pages_to_store(Backlog::default());
            let bound = counted + added(draft.tally) - added(before);
            tx.commit().unwrap();

            let start = disk.events();
            pager.checkpoint_without_folding().unwrap();
            let taken = disk.history()[start..].iter().fold(0, |pages, event| match event {
                Event::Write { offset, bytes } if offset.page() > 1 => {
                    pages + bytes.len() as u64 / PAGE_LEN
                }
                _ => pages,
            });
            assert!(taken <= bound, "seed {seed}: {taken} pages, for {bound}");
            if rng.bool() {
                pager.checkpoint().unwrap();
            }
        }
    }
}
