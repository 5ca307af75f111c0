//! An index whose number of entries stays level does not keep growing.

use std::collections::VecDeque;

use fastrand::Rng;
use fmt_btree_index::Index;

use crate::bytes_model::Shape;
use crate::subject::{Subject, hashed, ordered};
use crate::support::{PAGE, index_of, pointer};

/// Replaces `live` entries `turns` times over with new keys: the oldest first, then at random.
fn stays_level(subject: impl Subject, live: u32, turns: u32) {
    for is_queue in [true, false] {
        let (mut space, mut rng) = (subject.build(0..live, 0..0), Rng::with_seed(1));
        let (filled, mut ids) = (space.len(), (0..live).collect::<VecDeque<_>>());
        for new in live..live * (1 + turns) {
            let old = ids.swap_remove_front(if is_queue { 0 } else { rng.usize(..ids.len()) });
            assert!(subject.remove(&mut space, old.unwrap()).unwrap());
            assert!(!subject.insert(&mut space, new).unwrap());
            ids.push_back(new);
        }
        assert_eq!(subject.check(&space).unwrap(), live.into());
        // Nodes that were filled in order may come to be half full.
        assert!(space.len() <= 2 * filled + PAGE, "{filled} bytes grew to {}", space.len());
    }
}

#[test]
fn every_layout_stays_level_while_its_keys_are_replaced() {
    stays_level(ordered::<u8>(), 20, 11);
    stays_level(ordered::<i16>(), 1500, 20);
    stays_level(ordered::<u32>(), 4000, 15);
    stays_level(ordered::<f64>(), 4000, 15);
    stays_level(hashed::<str>(), 2000, 15);
    stays_level(hashed::<[u8]>(), 2000, 15);
    stays_level(Shape::Numbers, 1000, 15);
    stays_level(Shape::Deep, 500, 15);
}

/// One entry stays throughout, as a tree that empties simply starts again.
fn refills_in_place(subject: impl Subject, count: u32) {
    let (mut space, mut sizes) = (subject.build([count], 0..0), Vec::new());
    for _ in 0..5 {
        assert!((0..count).all(|id| !subject.insert(&mut space, id).unwrap()));
        assert!((0..count).all(|id| subject.remove(&mut space, id).unwrap()));
        sizes.push(space.len());
    }
    assert_eq!(subject.check(&space).unwrap(), 1);
    assert_eq!(sizes, [sizes[0]; 5]);
}

#[test]
fn filling_and_draining_takes_no_more_room_than_the_first_time() {
    refills_in_place(ordered::<u16>(), 2000);
    refills_in_place(ordered::<i32>(), 5000);
    refills_in_place(ordered::<u64>(), 5000);
    refills_in_place(hashed::<[u8]>(), 3000);
    refills_in_place(Shape::Overflowing, 1200);
}

#[test]
fn room_that_strings_of_one_length_leave_serves_another() {
    const BYTES: usize = 400_000;
    let mut index: Index<str, _> = index_of(["stays"]);
    for len in (60..2000).step_by(97).chain([3000, 20_000, 100_000]) {
        let keys = (0..BYTES / len).map(|id| format!("{id:08}{}", "x".repeat(len - 8)));
        assert!(keys.clone().all(|key| index.insert(&key, pointer(1)).unwrap().is_none()));
        assert!(keys.clone().all(|key| index.remove(&key).unwrap().is_some()));
    }
    index.check().unwrap();
    let len = index.into_space().len();
    assert!(len < 2 * BYTES, "{len} bytes");
}
