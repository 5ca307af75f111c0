//! What operations ask of the space, counted in calls and bytes.

use fmt_hashmap::{HashMap, HashMapRef, Stats};
use fmt_space::{PAGE_BYTES, Space, SpaceRef, SparseSpace};

use crate::meter::{Counts, Meter};
use crate::support::{key, keys_in, new_map};

fn counted<T>(meter: &mut Meter, call: impl FnOnce(&mut HashMap<&mut Meter>) -> T) -> Counts {
    meter.take();
    call(&mut HashMap::open(&mut *meter).unwrap());
    let counts = meter.take();
    // Opening is one chunk.
    Counts { chunks: counts.chunks - 1, ..counts }
}

fn stats(space: &impl Space) -> Stats {
    HashMapRef::open(space.view()).unwrap().stats()
}

#[test]
fn a_get_reads_the_bucket_and_one_record_and_a_miss_only_the_bucket() {
    let keys: Vec<_> = keys_in(3, 16).take(3).collect();
    let meter = &mut new_map(Meter::default()).into_space();
    for key in &keys[..2] {
        counted(meter, |map| map.insert(key, b"value").unwrap());
    }
    let mut chunks = |key| counted(meter, |map| map.get(key).unwrap().is_some()).chunks;
    assert_eq!([chunks(&keys[0]), chunks(&keys[1]), chunks(&keys[2])], [2, 2, 1]);
}

#[test]
fn small_edits_make_the_fewest_writes() {
    let keys: Vec<_> = keys_in(3, 16).take(3).collect();
    let meter = &mut new_map(Meter::default()).into_space();
    let mut insert =
        |key, value: &[u8]| counted(meter, |map| map.insert(key, value).unwrap()).edits;
    assert_eq!(insert(&keys[0], b"value"), 3, "record, bucket, header");
    assert_eq!(insert(&keys[1], b"value"), 4, "and the link from the old tail");
    assert_eq!(insert(&keys[1], b"value"), 0);
    assert_eq!(insert(&keys[1], b"other"), 1);
    assert_eq!(insert(&keys[1], b"tiny"), 1);
    assert_eq!(insert(&keys[1], b"again"), 1);
    let mut remove = |key| counted(meter, |map| map.remove(key).unwrap()).edits;
    assert_eq!(remove(&keys[2]), 0);
    assert_eq!(remove(&keys[1]), 4, "link, bucket, flag, header");
    assert_eq!(remove(&keys[0]), 3);
}

#[test]
fn doubling_writes_only_the_links_that_change() {
    let meter = &mut new_map(Meter::default()).into_space();
    for id in 0..12_288 {
        counted(meter, |map| map.insert(&key(id), b"").unwrap());
    }
    let edits = counted(meter, |map| map.reserve(1).unwrap()).edits;
    assert_eq!(stats(meter).buckets, 32_768);
    assert!(edits < 12_288 / 3, "{edits}");
}

#[test]
fn an_insert_relinks_only_a_few_records_of_a_growing_map() {
    let meter = &mut new_map(Meter::default()).into_space();
    let insert = |id| counted(meter, |map| map.insert(&key(id), b"").unwrap()).edits;
    let most = (0..30_000).map(insert).max().unwrap();
    assert!(most < 30, "{most}");
}

#[test]
fn a_key_is_read_without_its_large_value() {
    let meter = &mut new_map(Meter::default()).into_space();
    counted(meter, |map| map.insert(b"key", &vec![1; 1 << 20]).unwrap());
    let counts = counted(meter, |map| {
        let entry = map.view().iter().next().unwrap().unwrap();
        assert_eq!((&*entry.key().unwrap(), entry.value_len()), (&b"key"[..], 1 << 20));
        assert_eq!(map.view().get_entry(b"key").unwrap().unwrap().value_len(), 1 << 20);
        assert!(map.contains_key(b"key").unwrap());
    });
    assert!(counts.chunks <= 6, "{counts:?}");
}

#[test]
fn no_write_does_work_that_grows_with_the_map() {
    const ENTRIES: u32 = 50_000;
    let meter = &mut new_map(Meter::default()).into_space();
    let bounded = |counts: Counts| {
        let Counts { chunks, edits, copied, freed } = counts;
        assert!(chunks < 400 && edits < 300 && copied < 10_000 && freed < 100_000, "{counts:?}");
    };
    for value in [&[1; 8][..], &[2; 40]] {
        for id in 0..ENTRIES {
            bounded(counted(meter, |map| map.insert(&key(id), value).unwrap()));
            let stats = stats(meter);
            assert!(stats.entries * 4 <= stats.buckets * 3, "{stats:?}");
        }
    }
    for id in 0..ENTRIES {
        bounded(counted(meter, |map| map.remove(&key(id)).unwrap()));
    }
    HashMapRef::open(meter.view()).unwrap().check().unwrap();
    assert_eq!(stats(meter).buckets, 16);
    assert!(meter.view().len() <= PAGE_BYTES as u64, "{:?}", stats(meter));
}

#[test]
fn a_map_that_is_overwritten_for_ever_stays_bounded() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (keys, longest) in [(1, 100_000), (10, 300), (500, 2000)] {
        let mut space = new_map(Vec::new()).into_space();
        // What the entries take when each has its longest value.
        let full = 400 + u64::from(keys) * (41 + 3 + 43 + longest as u64);
        for _ in 0..30_000 {
            let mut map = HashMap::open(&mut space).unwrap();
            let (key, len) = (key(rng.u32(..keys)), rng.usize(..longest) >> rng.u8(..4));
            if rng.u8(..8) == 0 { map.remove(&key) } else { map.insert(&key, &vec![1; len]) }
                .unwrap();
            assert!(space.len() as u64 <= 3 * full / 2 + 8192, "{:?}", stats(&space));
        }
    }
}

#[test]
fn a_dozen_short_entries_stay_in_one_page() {
    let mut space = new_map(Vec::new()).into_space();
    for round in 0..5000 {
        let value = vec![1; round as usize / 12 % 60];
        HashMap::open(&mut space).unwrap().insert(&key(round % 12), &value).unwrap();
        assert!(space.len() <= PAGE_BYTES, "{:?}", stats(&space));
    }
}

#[test]
fn large_dead_blocks_and_old_arrays_give_up_their_pages() {
    let mut map = new_map(SparseSpace::new());
    for (key, len) in [(&b"kept"[..], 16 << 20), (b"removed", 1 << 20), (b"shortened", 1 << 20)] {
        map.insert(key, &vec![1; len]).unwrap();
    }
    map.remove(b"removed").unwrap();
    map.insert(b"shortened", b"").unwrap();
    for id in 0..20_000 {
        map.insert(&key(id), b"").unwrap();
    }
    let space = map.into_space();
    let stats = stats(&space);
    assert!(stats.dead_bytes > (2 << 20) + 500_000 && !stats.compacting, "{stats:?}");
    let live_pages = (stats.used_bytes - stats.dead_bytes) as usize / PAGE_BYTES;
    assert!(space.stored_pages() < live_pages + 15, "{} for {live_pages}", space.stored_pages());
}

#[test]
fn a_reserved_array_is_sparse_and_lasts_through_its_inserts() {
    let mut map = new_map(SparseSpace::new());
    map.reserve(100_000_000).unwrap();
    assert_eq!(map.view().stats().buckets, 1 << 27);
    assert_eq!(map.into_space().stored_pages(), 1);

    let mut map = new_map(Vec::new());
    map.reserve(768).unwrap();
    for id in 0..768 {
        map.insert(&key(id), b"").unwrap();
        assert_eq!(map.view().stats().buckets, 1024);
    }
}

#[test]
fn compacting_leaves_only_what_the_layout_needs() {
    let mut map = new_map(Vec::new());
    for len in [30, 60, 10] {
        for id in 1000..2000 {
            map.insert(&key(id), &vec![1; len]).unwrap();
        }
    }
    map.compact().unwrap();
    let needed = 135 + 9 + 2048 * 16 + 1000 * (41 + 4 + 10);
    assert!((needed..=needed + 40).contains(&map.into_space().len()));
}

#[test]
fn removals_without_upkeep_move_nothing_and_packing_catches_up_as_foretold() {
    for (count, kept) in [(3000, 3000), (3000, 2000), (5000, 100)] {
        let meter = &mut new_map(Meter::default()).into_space();
        for id in 0..count {
            counted(meter, |map| map.insert(&key(id), b"value").unwrap());
        }
        let before = stats(meter);
        for id in kept..count {
            let counts =
                counted(meter, |map| assert!(map.remove_without_upkeep(&key(id)).unwrap()));
            assert!(counts.edits <= 6, "{counts:?}");
        }
        let loose = stats(meter);
        assert_eq!((loose.used_bytes, loose.buckets), (before.used_bytes, before.buckets));

        let mut map = HashMap::open(&mut *meter).unwrap();
        while map.pack_some(4096).unwrap() {}
        map.check().unwrap();
        let packed = stats(meter);
        assert!(packed.used_bytes.abs_diff(loose.packed_bytes) < 1100, "{loose:?} {packed:?}");
    }
}

#[test]
fn packing_frees_pages_in_the_middle_of_a_growth_and_does_not_finish_it() {
    let mut map = new_map(SparseSpace::new());
    for id in 0..50_000 {
        map.insert(&key(id), b"value").unwrap();
    }
    for id in (0..50_000).step_by(4) {
        map.remove_without_upkeep(&key(id)).unwrap();
    }
    let foretold = map.view().stats().packed_bytes;
    while map.pack_some(4096).unwrap() {}
    map.check().unwrap();
    assert!(map.view().stats().resizing);
    let space = map.into_space();
    let is_used = |page: &u64| {
        let start = page * PAGE_BYTES as u64;
        let len = (space.view().len() - start).min(PAGE_BYTES as u64) as usize;
        space.view().read(fmt_space::Offset::new(start), len).unwrap().iter().any(|&byte| byte != 0)
    };
    let pages = (0..space.view().len().div_ceil(PAGE_BYTES as u64)).filter(is_used).count() as u64;
    assert!(pages.abs_diff(foretold / PAGE_BYTES as u64) <= 8, "{pages} {foretold}");
}
