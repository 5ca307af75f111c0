//! The bytes, pinned to the layout.

use fmt_hashmap::{HashMap, HashMapRef};

use crate::support::{
    ARRAY, BACK_PIECE, BUCKETS, CAPACITY, END, FIRST_RECORD, FRONT_BUCKETS, Model, OLD_ARRAY,
    OLD_CAPACITY, RELINKED, SEED, assert_holds, hash, key, keys_in, maps_in_every_phase, new_map,
    word,
};

const LONG: u64 = 1 << 63;

fn words(values: &[u64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn record(flag: u8, size: u64, links: [u64; 2], key: &[u8], value: &[u8]) -> Vec<u8> {
    let lengths = key.len() as u64 | (value.len() as u64) << 32;
    [&[flag], &words(&[size, links[0], links[1], hash(key), lengths])[..], key, value].concat()
}

fn end(link: u64, key: &[u8]) -> u64 {
    hash(key) >> 49 << 48 | link
}

/// A map of 16 buckets, of which only the fourth is used.
fn map_bytes(len: u64, dead: u64, bucket: [u64; 2], records: &[Vec<u8>]) -> Vec<u8> {
    let records = records.concat();
    let header = words(&[16, len, 135, 400 + records.len() as u64, SEED, 56]);
    let state = [&[0], &words(&[79, dead])[..], &[0; 62]].concat();
    let array = [&[0], &words(&[265])[..], &[0; 48], &words(&bucket), &[0; 192]].concat();
    [b"FMTHMAP\x01".to_vec(), header, state, array, records].concat()
}

#[test]
fn each_edit_leaves_the_bytes_of_the_layout() {
    let keys: Vec<_> = keys_in(3, 16).take(3).collect();
    let [a, b, c] = [&keys[0][..], &keys[1], &keys[2]];
    let mut space = new_map(Vec::new()).into_space();
    assert_eq!(space, map_bytes(0, 0, [0, 0], &[]));
    let mut write = |key, value: Option<&[u8]>| {
        let mut map = HashMap::open(&mut space).unwrap();
        match value {
            Some(value) => map.insert(key, value).unwrap(),
            None => map.remove(key).unwrap(),
        };
        space.clone()
    };

    let records = [record(0, 50, [0, 0], a, b"one")];
    assert_eq!(write(a, Some(b"one")), map_bytes(1, 0, [0, end(409, a)], &records));

    let first = record(0, 50, [0, 459], a, b"one");
    let records = [first.clone(), record(0, 50, [409, 0], b, b"two")];
    assert_eq!(write(b, Some(b"two")), map_bytes(2, 0, [end(459, b), end(409, a)], &records));

    let (second, third) = (record(0, 50, [409, 509], b, b"two"), record(0, 47, [459, 0], c, b""));
    let bucket = [LONG | end(509, c), end(409, a)];
    let records = [first.clone(), second, third.clone()];
    assert_eq!(write(c, Some(b"")), map_bytes(3, 0, bucket, &records));

    let shortened = |flag| [record(flag, 50, [409, 509], b, b"2"), b"wo".to_vec()].concat();
    assert_eq!(write(b, Some(b"2")), map_bytes(3, 0, bucket, &[first, shortened(0), third]));

    let mut records = [
        record(0, 50, [0, 556], a, b"one"),
        shortened(1),
        record(0, 47, [556, 0], c, b""),
        record(0, 51, [409, 509], b, b"deux"),
    ];
    assert_eq!(write(b, Some(b"deux")), map_bytes(3, 50, bucket, &records));

    records[0][0] = 1;
    records[3] = record(0, 51, [0, 509], b, b"deux");
    assert_eq!(write(a, None), map_bytes(2, 100, [end(509, c), end(556, b)], &records));

    HashMap::open(&mut space).unwrap().compact().unwrap();
    let records = [record(0, 47, [456, 0], c, b""), record(0, 51, [0, 409], b, b"deux")];
    assert_eq!(space, map_bytes(2, 0, [end(409, c), end(456, b)], &records));
}

#[test]
fn the_hash_is_xxh3_64() {
    let mut map = HashMap::create_with_seed(Vec::new(), 0).unwrap();
    map.insert(b"abc", b"").unwrap();
    assert_eq!(word(&map.into_space()[..], FIRST_RECORD + 25), 0x78af_5f94_892f_3950);
}

#[test]
fn each_map_has_its_own_seed() {
    let seed = || word(&HashMap::create(Vec::new()).unwrap().into_space()[..], 40);
    assert_ne!(seed(), seed());
}

#[test]
fn passing_a_load_of_three_quarters_adds_an_aligned_array_and_moves_no_record() {
    let mut space = new_map(Vec::new()).into_space();
    for id in 10..23 {
        assert_eq!(word(&space[..], CAPACITY), 16);
        HashMap::open(&mut space).unwrap().insert(&key(id), b"").unwrap();
    }
    let filler = FIRST_RECORD + 12 * 43;
    assert_eq!([word(&space[..], CAPACITY), word(&space[..], ARRAY)], [32, filler as u64 + 19]);
    assert_eq!((space[filler], word(&space[..], filler + 1)), (1, 19));
    assert_eq!(space[BUCKETS - 9], 1, "the old array is flagged");
    assert_eq!(&space[FIRST_RECORD + 41..][..2], b"10");
}

/// A lookup written from the tables in `docs/format/hashmap.md` alone.
fn read_by_the_tables<'a>(bytes: &'a [u8], key: &[u8]) -> Option<&'a [u8]> {
    let field = |at| word(bytes, at) as usize;
    let in_oldest = |array: usize, index: usize| match field(BACK_PIECE) {
        back if back != 0 && index >= field(FRONT_BUCKETS) => {
            back + 9 + (index - field(FRONT_BUCKETS)) * 16
        }
        _ => array + 9 + index * 16,
    };
    let index = |capacity| hash(key) as usize & (field(capacity) - 1);
    let bucket = match field(OLD_ARRAY) {
        0 => in_oldest(field(ARRAY), index(CAPACITY)),
        old if index(OLD_CAPACITY) >= field(RELINKED) => in_oldest(old, index(OLD_CAPACITY)),
        _ => field(ARRAY) + 9 + index(CAPACITY) * 16,
    };
    let mut link = field(bucket + 8) % (1 << 48);
    while link != 0 {
        let (key_len, value_len) = (field(link + 24) % (1 << 32), field(link + 24) >> 32);
        let (stored, rest) = bytes[link + 32..].split_at(key_len);
        if stored == key {
            return Some(&rest[..value_len]);
        }
        link = field(link + 8);
    }
    None
}

#[test]
fn the_tables_are_enough_to_read_a_map_in_every_phase() {
    for (phase, bytes, model) in maps_in_every_phase() {
        assert_holds(HashMapRef::open(&bytes[..]).unwrap(), &model);
        for id in 0..500 {
            let expected = model.get(&key(id)).map(Vec::as_slice);
            assert_eq!(read_by_the_tables(&bytes, &key(id)), expected, "{phase}");
        }
        let mut at = 56;
        while at < word(&bytes[..], END) {
            at += word(&bytes[..], at as usize + 1);
        }
        assert_eq!(at, word(&bytes[..], END), "{phase}: the blocks can be walked in order");
    }
}

#[test]
fn keys_with_the_same_bucket_and_tag_are_told_apart_in_every_order_of_removal() {
    let mut tags = std::collections::HashMap::<u64, Vec<_>>::new();
    let alike = keys_in(3, 16).find_map(|key| {
        let alike = tags.entry(hash(&key) >> 49).or_default();
        alike.push(key);
        (alike.len() == 5).then(|| alike.clone())
    });
    let (alike, mut rng) = (alike.unwrap(), fastrand::Rng::with_seed(1));
    for _ in 0..1000 {
        let (mut map, mut keys) = (new_map(Vec::new()), alike.clone());
        let mut model: Model = keys.iter().map(|key| (key.clone(), key.clone())).collect();
        assert!(keys.iter().all(|key| map.insert(key, key).unwrap()));
        rng.shuffle(&mut keys);
        for key in keys {
            assert!(map.remove(&key).unwrap() && map.get(&key).unwrap().is_none());
            model.remove(&key);
            assert_holds(map.view(), &model);
        }
    }
}

#[test]
fn the_last_record_grows_where_it_lies() {
    let (mut stepwise, mut at_once) = (new_map(Vec::new()), new_map(Vec::new()));
    for key in [b"a", b"b"] {
        for len in 1..=40 {
            stepwise.insert(key, &vec![7; len]).unwrap();
        }
        at_once.insert(key, &[7; 40]).unwrap();
    }
    assert_eq!(stepwise.into_space(), at_once.into_space());
}
