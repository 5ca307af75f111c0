//! Random damage to every layout gives errors: never a panic, a hang or a huge allocation.

use fastrand::Rng;
use fmt_btree_index::{ErrorKind, Result};

use crate::bytes_model::Shape;
use crate::subject::{Subject, hashed, ordered};
use crate::support::{PAGE, ROOT, TRUNK, number, set_number, shuffled};

/// Damages one place, mostly where something is stored and often where a page has its links.
fn damage(rng: &mut Rng, bytes: &mut [u8], hot_pages: &[usize]) {
    let pages = bytes.len().div_ceil(PAGE);
    let page = rng.choice(hot_pages).filter(|_| rng.u8(..4) > 0).copied();
    let start = page.unwrap_or_else(|| rng.usize(..pages)) * PAGE;
    let end = bytes.len().min(start + PAGE);
    let mut at = match rng.u8(..6) {
        0 | 1 => start + rng.usize(..64),
        2 => end - rng.usize(1..=16),
        _ => rng.usize(start..end),
    };
    if rng.bool() {
        at = (at..end).find(|&at| bytes[at] != 0).unwrap_or(at);
    }
    let (word, other) = (at.min(bytes.len() - 8) / 4 * 4, rng.usize(..pages));
    match rng.u8(..12) {
        0 => bytes[start..end].fill(0),
        1 => rng.fill(&mut bytes[at.min(end)..end]),
        2 if end - start == PAGE && other + 1 < pages => {
            bytes.copy_within(other * PAGE..(other + 1) * PAGE, start);
        }
        3 => set_number(bytes, word, 8, [0, u64::MAX][rng.usize(..2)]),
        // A link to this page or another, as an offset or as a page number.
        4 | 5 => set_number(bytes, word, 8, [start, other * PAGE][rng.usize(..2)] as u64),
        6 => set_number(bytes, word, 4, [start / PAGE, other][rng.usize(..2)] as u64),
        _ => bytes[at.min(end - 1)] ^= 1 << rng.u8(..8),
    }
}

/// Reads and edits `bytes` in every way. If they pass the check, all of that must work.
fn exercise(subject: impl Subject, mut bytes: Vec<u8>, ids: u32, rng: &mut Rng) -> bool {
    let checked = subject.check(&bytes);
    let expect = |outcome: Result<()>| {
        let Err(error) = outcome else { return };
        assert!(checked.is_err(), "the check missed this: {error}");
        let kinds = [ErrorKind::Corrupt, ErrorKind::WrongFormat, ErrorKind::NewerFormat];
        assert!(kinds.contains(&error.kind()), "{error}");
    };
    expect(checked.clone().map(drop));
    match (subject.walk(&bytes), &checked) {
        (Ok(walked), &Ok(len)) => assert_eq!(walked, (len, len)),
        (walked, _) => expect(walked.map(drop)),
    }
    expect(subject.use_ranges(&mut bytes, rng.u32(..ids)));
    let steps = (ids / 4).clamp(2, 400);
    for adds in [rng.bool(), rng.bool(), rng.bool()] {
        let (start, stride) = (rng.u32(..ids), [1, 1, 37][rng.usize(..3)]);
        for id in (0..steps).map(|step| (start + step * stride) % ids) {
            expect(subject.has(&bytes, id).map(drop));
            let edit =
                if adds { subject.insert(&mut bytes, id) } else { subject.remove(&mut bytes, id) };
            expect(edit.map(drop));
        }
    }
    expect(subject.check(&bytes).map(drop));
    checked.is_err()
}

/// The sample has two thirds of the ids, less a run whose pages are free.
fn survives(subject: impl Subject, ids: u32, cases: u64) {
    let gone = ids / 3..ids / 2;
    let present = shuffled(1, (0..ids).filter(|id| id % 3 != 1 || gone.contains(id)));
    let whole = subject.build(present, gone);
    let mut found = 0;
    for seed in 0..cases {
        let (mut rng, mut bytes) = (Rng::with_seed(seed), whole.clone());
        let hot_pages = if whole.len() > 100 * PAGE { upper_pages(&whole) } else { Vec::new() };
        (0..rng.u8(1..4)).for_each(|_| damage(&mut rng, &mut bytes, &hot_pages));
        let allocated = allocation_counter::measure(|| {
            found += u64::from(exercise(subject, bytes, ids, &mut rng));
        });
        let most = 8 * whole.len() as u64 + (256 << 10);
        assert!(allocated.bytes_max < most, "seed {seed} took {} bytes", allocated.bytes_max);
    }
    assert!(found > cases / 3, "only {found} of {cases} cases had damage to the structure");

    let cuts = (0..64).chain((0..whole.len()).step_by(whole.len() / 97)).chain([whole.len() - 1]);
    let used = subject.check(&whole).unwrap();
    for len in cuts {
        // A tree may have reserved pages that it did not come to use.
        if !exercise(subject, whole[..len].to_vec(), ids, &mut Rng::with_seed(0)) {
            assert!(whole[len..].iter().all(|&byte| byte == 0), "cut at {len}");
            assert_eq!(subject.walk(&whole[..len]).unwrap(), (used, used));
        }
    }
}

/// The header, the root and the pages that it names, which a large tree has few of.
fn upper_pages(bytes: &[u8]) -> Vec<usize> {
    let root = number(bytes, ROOT, 4);
    let children = (0..2).map(|index| number(bytes, root * PAGE + index * 16, 8) / PAGE);
    let pages = [0, root, number(bytes, TRUNK, 4)].into_iter().chain(children);
    pages.filter(|page| *page < bytes.len() / PAGE).collect()
}

#[test]
fn the_8_bit_layout_survives() {
    survives(ordered::<i8>(), 256, 400);
}

#[test]
fn the_16_bit_layout_survives() {
    survives(ordered::<u16>(), 900, 400);
}

#[test]
fn the_32_bit_tree_survives() {
    survives(ordered::<f32>(), 2400, 500);
}

#[test]
fn the_64_bit_tree_survives() {
    survives(ordered::<i64>(), 1800, 500);
}

#[test]
fn a_tree_of_three_levels_survives() {
    survives(ordered::<u64>(), 110_000, 40);
}

#[test]
fn the_hashed_layout_survives() {
    survives(hashed::<str>(), 900, 400);
    survives(hashed::<[u8]>(), 240, 400);
}

#[test]
fn the_ordered_tree_survives() {
    survives(Shape::Numbers, 300, 600);
    survives(Shape::Deep, 100, 600);
    survives(Shape::Overflowing, 420, 100);
    survives(Shape::Mixed, 200, 600);
}
