//! Damaged bytes give errors, and `check` finds each kind.

use fmt_hashmap::{ErrorKind, HashMap, HashMapRef, Result};

use crate::support::{
    ARRAY, BACK_PIECE, BUCKETS, CAPACITY, COMPACT_AT, DEAD_BYTES, END, FIRST_RECORD, FRONT_BUCKETS,
    LEN, OLD_ARRAY, OLD_CAPACITY, RELINKED, key, keys_in, maps_in_every_phase, new_map, set_word,
    word,
};

const BUCKET: usize = BUCKETS + 3 * 16;
const SIZE: usize = 1;
const PREVIOUS: usize = 9;
const NEXT: usize = 17;
const HASH: usize = 25;
const VALUE_LEN: usize = 37;
const KEY: usize = 41;

/// Where record `index` of the sample is.
const fn record(index: usize) -> usize {
    FIRST_RECORD + index * 50
}

const fn link(index: usize) -> u64 {
    record(index) as u64 + 9
}

/// One chain of four records, then a dead one.
fn sample() -> Vec<u8> {
    let mut map = new_map(Vec::new());
    assert!(keys_in(3, 16).take(5).all(|key| map.insert(&key, b"abc").unwrap()));
    map.remove(&keys_in(3, 16).nth(4).unwrap()).unwrap();
    map.into_space()
}

fn check(bytes: &[u8]) -> Result<()> {
    HashMapRef::open(bytes)?.check()
}

fn assert_found(name: &str, bytes: &[u8], expected: &str) {
    let error = check(bytes).expect_err(name);
    assert_eq!(error.kind(), ErrorKind::Corrupt, "{name}");
    assert!(error.message().contains(expected), "{name}: {error}");
}

#[test]
fn check_names_each_kind_of_wrong_field() {
    check(&sample()).unwrap();
    for (name, at, value, expected) in [
        ("odd capacity", CAPACITY, 17, "power of two"),
        ("huge capacity", CAPACITY, 1 << 40, "array within the map"),
        ("low count", LEN, 3, "3 records"),
        ("huge count", LEN, u64::MAX, "entries"),
        ("array out of line", ARRAY, 136, "aligned"),
        ("end past the space", END, 1 << 20, "within the space"),
        ("end within a block", END, 640, "dead block"),
        ("seed", 40, 8, "hash of its key"),
        ("state offset", 48, 57, "state block"),
        ("state size", 57, 80, "state block"),
        ("dead count", DEAD_BYTES, 49, "dead blocks"),
        ("progress of no resize", RELINKED, 1, "old array"),
        ("compaction within a block", COMPACT_AT, 401, "start of a block"),
        ("compaction past the end", COMPACT_AT, 9999, "within the map"),
        ("padding", 127, 1, "zeros"),
        ("array size", BUCKETS - 8, 266, "bucket array"),
        ("record too small", record(0) + SIZE, 49, "fits its block"),
        ("huge record", record(0) + SIZE, u64::MAX, "fits its block"),
        ("record over its neighbour", record(0) + SIZE, 100, "found 3"),
        ("dead block of no size", record(4) + SIZE, 0, "dead block"),
        ("huge lengths", record(1) + 33, u64::MAX, "fits its block"),
        ("link to itself", record(1) + NEXT, link(1), "links back"),
        ("cycle", record(3) + NEXT, link(0), "links back"),
        ("link back", record(2) + PREVIOUS, link(0), "links back"),
        ("link to a dead record", record(3) + NEXT, link(4), "live record"),
        ("link out of the space", record(3) + NEXT, 1 << 50, "the space ends"),
        ("chain cut short", record(1) + NEXT, 0, "ends, tags and length"),
    ] {
        let mut bytes = sample();
        set_word(&mut bytes, at, value);
        assert_found(name, &bytes, expected);
    }
}

#[test]
fn check_finds_every_flipped_bit_outside_values_and_dead_bytes() {
    let whole = sample();
    let in_value = |at| at >= FIRST_RECORD && (at - FIRST_RECORD) % 50 >= KEY + 6;
    for at in (0..record(4) + 9).filter(|&at| !in_value(at)) {
        for bit in 0..8 {
            let mut bytes = whole.clone();
            bytes[at] ^= 1 << bit;
            // A shorter value in the same block is what an overwrite leaves.
            let shortened = (0..4).any(|index| at == record(index) + VALUE_LEN) && bytes[at] < 3;
            assert_eq!(check(&bytes).is_ok(), shortened, "bit {bit} of byte {at}");
        }
    }
}

#[test]
fn check_finds_damage_that_is_consistent_in_each_place() {
    let mut twice = sample();
    twice.copy_within(record(1) + HASH..record(2), record(2) + HASH);
    assert_found("a key twice", &twice, "no other record has");

    let mut misplaced = sample();
    misplaced.copy_within(BUCKET..BUCKET + 16, BUCKETS);
    misplaced[BUCKET..BUCKET + 16].fill(0);
    assert_found("a chain in another bucket", &misplaced, "leads to the record's bucket");

    let mut revived = sample();
    revived[record(4)] = 0;
    assert_found("a record in no chain", &revived, "in its bucket's chain");

    let mut covered = new_map(Vec::new());
    assert!((0..13).all(|id| covered.insert(&key(id), b"").unwrap()));
    let mut covered = covered.into_space();
    let (filler, array_size) = (FIRST_RECORD + 10 * 42 + 2 * 43, 9 + 32 * 16);
    for at in [filler + SIZE, DEAD_BYTES] {
        let size = word(&covered[..], at);
        set_word(&mut covered, at, size + array_size);
    }
    assert_found("a dead block over the array", &covered, "each array");
    assert!(HashMap::open(covered).unwrap().compact().is_err(), "it would overwrite the array");
}

#[test]
fn check_finds_wrong_progress_in_every_phase() {
    for (phase, whole, _) in maps_in_every_phase() {
        for at in [OLD_ARRAY, OLD_CAPACITY, RELINKED, COMPACT_AT, BACK_PIECE, FRONT_BUCKETS] {
            for value in [word(&whole[..], at) + 16, 1 << 43, u64::MAX] {
                let mut bytes = whole.clone();
                set_word(&mut bytes, at, value);
                assert!(check(&bytes).is_err(), "{phase}: {value} at {at}");
            }
        }
    }
}

#[test]
fn a_cycle_ends_a_search_with_an_error() {
    let mut bytes = sample();
    set_word(&mut bytes, record(2) + NEXT, link(1));
    let (mut map, absent) = (HashMap::open(bytes).unwrap(), keys_in(3, 16).nth(5).unwrap());
    assert!(map.get(&absent).is_err() && map.insert(&absent, b"").is_err());
    let answers = map.view().get_many([keys_in(3, 16).next().unwrap(), absent]);
    assert!(answers.map(|answer| answer.is_ok()).eq([true, false]));
    assert!(map.reserve(100).is_err());
}

#[test]
fn a_hidden_record_does_not_look_like_the_end_of_an_iteration() {
    let mut bytes = sample();
    bytes[record(3)] = 1;
    let map = HashMapRef::open(&bytes[..]).unwrap();
    assert!(map.iter().map(|entry| entry.is_ok()).eq([true, true, true, false]));
}

/// Damages a field of the header, of a block's head, or any byte.
fn damage(bytes: &mut [u8], blocks: &[usize], rng: &mut fastrand::Rng) {
    let block = |rng: &mut fastrand::Rng| blocks[rng.usize(..blocks.len())];
    let at = match rng.u8(..4) {
        0 => rng.choice([8, 16, 24, 32, 65, 73, 81, 89, 97, 105, 113]).unwrap(),
        1 => rng.usize(..bytes.len()),
        _ => block(rng) + rng.choice([0, SIZE, PREVIOUS, NEXT, HASH, 33]).unwrap(),
    };
    let at = at.min(bytes.len() - 8);
    let old = word(&*bytes, at);
    let value = match rng.u8(..8) {
        0 => old ^ 1 << rng.u8(..64),
        1 => old ^ 1 << rng.u8(..12),
        2 => rng.choice([0, 1, 9, u64::MAX, u64::MAX - 8, 1 << 47]).unwrap(),
        3 => 1 << rng.u8(..12),
        4 => block(rng) as u64,
        5 => block(rng).abs_diff(at - 1) as u64,
        _ => block(rng) as u64 + 9,
    };
    set_word(bytes, at, value);
}

fn random_call(map: &mut HashMap<&mut Vec<u8>>, rng: &mut fastrand::Rng) -> Result<()> {
    let (id, view) = (rng.u32(..450), map.view());
    match rng.u8(..100) {
        0..35 => map.insert(&key(id), &vec![2; rng.usize(..200)]).map(drop),
        35..70 => map.remove(&key(id)).map(drop),
        70..76 => map.get(&key(id)).map(drop),
        76..80 => view.get_many((id..id + 20).map(key)).try_for_each(|value| value.map(drop)),
        80..86 => view.scan(rng.u64(..).into())?.try_for_each(|entry| entry?.value().map(drop)),
        86..90 => view.random_entry(|| rng.u64(..)).map(drop),
        90..92 => view.iter().try_for_each(|entry| entry?.key().map(drop)),
        92..94 => view.check(),
        94..96 => map.compact(),
        96 => map.retain(|_, _| rng.u8(..8) > 0).map(drop),
        97 => map.reserve(id.into()),
        _ => map.finish_resize(),
    }
}

#[test]
fn random_damage_never_panics_hangs_or_inflates_the_space() {
    let samples = maps_in_every_phase().into_iter().map(|(_, bytes, _)| bytes).chain([sample()]);
    let (mut rng, mut errors) = (fastrand::Rng::with_seed(1), 0);
    for whole in samples {
        let next = |&at: &usize| Some(at + word(&whole[..], at + SIZE) as usize);
        let inside = |at: &usize| (*at as u64) < word(&whole[..], END);
        let blocks: Vec<_> =
            std::iter::successors(Some(56), |at| next(at).filter(inside)).collect();
        for _ in 0..1500 {
            let mut bytes = whole.clone();
            for _ in 0..rng.u8(1..5) {
                damage(&mut bytes, &blocks, &mut rng);
            }
            let Ok(mut map) = HashMap::open(&mut bytes) else { continue };
            for _ in 0..40 {
                if let Err(error) = random_call(&mut map, &mut rng) {
                    assert_eq!(error.kind(), ErrorKind::Corrupt, "{error}");
                    errors += 1;
                }
            }
            assert!(bytes.len() < 4 * whole.len() + 100_000);
        }
    }
    assert!(errors > 10_000, "{errors}");
}
