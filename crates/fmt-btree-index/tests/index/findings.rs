//! Particular damage, cycles above all, and what each reader says of it.

use std::fmt::Debug;

use fmt_btree_index::{BytesTree, BytesTreeRef, ErrorKind, Index, IndexRef, Key, Result};

use crate::keys::{colliding, colliding_long};
use crate::support::{
    FREE, HEIGHT, LEN, NEXT, PAGE, PAGES, SPARE, TRUNK, index_of, number, pointer, set_number,
};

/// A field's offset and width, what is put there, and a part of the error.
type Case = (usize, usize, usize, &'static str);

fn with(whole: &[u8], at: usize, width: usize, value: usize) -> Vec<u8> {
    let mut bytes = whole.to_vec();
    set_number(&mut bytes, at, width, value as u64);
    bytes
}

#[track_caller]
fn assert_damage(outcome: Result<impl Debug>, expected: &str) {
    let error = outcome.expect_err(expected);
    assert_eq!(error.kind(), ErrorKind::Corrupt, "{error}");
    assert!(error.message().contains(expected), "no {expected:?} in: {error}");
}

fn check<K: Key + ?Sized>(bytes: &[u8]) -> Result<()> {
    IndexRef::<K, _>::open(bytes)?.check()
}

fn assert_all_found(whole: &[u8], check: fn(&[u8]) -> Result<()>, cases: &[Case]) {
    check(whole).unwrap();
    for &(at, width, value, expected) in cases {
        assert_damage(check(&with(whole, at, width, value)), expected);
    }
}

#[test]
fn check_names_damage_to_the_8_bit_layout() {
    let cases = [
        (0, 8, 5, "counts every entry"),
        (8, 8, 0, "counts every entry"),
        (16, 8, 5, "zeros"),
        (2056, 2, 257, "at most 256"),
    ];
    assert_all_found(&index_of::<bool>([true]).into_space(), check::<bool>, &cases);
}

#[test]
fn check_names_damage_to_the_16_bit_layout() {
    let second = 8496 + 2056;
    let cases = [
        (1, 1, 0x7f, "the group's bits"),
        (33, 1, 45, "the group's bits"),
        (66 + 32, 1, 1, "the group's bits"),
        (8456, 8, 3, "fit the space"),
        (8456, 8, usize::MAX, "fit the space"),
        (8464, 2, 299, "counts of the keys"),
        (8466, 2, 999, "fit the space"),
        (8496, 8, 8496, "block that follows"),
        (second, 8, 8496, "block that follows"),
        (second + 8, 8, 0, "a pointer for each key"),
        (second + 8 + 44 * 8, 8, 1, "and no other"),
    ];
    assert_all_found(&index_of::<u16>(0..300).into_space(), check::<u16>, &cases);
}

/// Leaves of 255, 128 and 128 keys at pages 1, 2 and 4, under a root at page 3.
fn three_leaves() -> Vec<u8> {
    index_of::<u64>(0..511).into_space()
}

#[test]
fn check_names_damage_to_a_tree() {
    let [first, second, root, third] = [1, 2, 3, 4].map(|page| page * PAGE);
    let cases = [
        (LEN, 8, 510, "counts every entry"),
        (HEIGHT, 4, 1, "ascending"),
        (HEIGHT, 4, 33, "fit the space"),
        (PAGES, 4, 99, "fit the space"),
        (FREE, 4, 1, "count of free pages"),
        (TRUNK, 4, 2, "only one link"),
        (36, 8, 1, "no seed"),
        (100, 1, 1, "zeros"),
        (root, 8, root, "only one link"),
        (root + 16, 8, first, "only one link"),
        (root + 16, 8, second + 8, "one of the index's pages"),
        (root + 8, 8, 254, "ascending"),
        (root + 8, 8, 256, "ascending"),
        (root + NEXT, 8, root, "no link after"),
        (first + 24, 8, 0, "ascending"),
        (first + 16, 8, 0, "used slots come first"),
        (second, 8, 0, "not empty"),
        (second + 127 * 16, 8, 0, "half full"),
        (second + 200 * 16 + 8, 8, 1, "zeros"),
        (second + NEXT, 8, first, "the next node"),
        (second + SPARE, 8, third, "links back"),
        (third + NEXT, 8, first, "no link after"),
    ];
    assert_all_found(&three_leaves(), check::<u64>, &cases);

    let floats = index_of::<f32>([1.0]).into_space();
    for key in [f32::NAN, -0.0] {
        let bytes = with(&floats, PAGE + 8, 4, key.to_bits() as usize);
        assert_damage(check::<f32>(&bytes), "neither NaN nor -0");
        assert_damage(IndexRef::<f32, _>::open(&bytes[..]).unwrap().first(), "ascending");
    }
}

#[test]
fn a_walk_reports_a_ring_of_leaves_or_a_missing_link_and_then_ends() {
    let [first, second, third] = [1, 2, 4].map(|page| page * PAGE);
    let ring = with(&with(&three_leaves(), third + NEXT, 8, first), first + SPARE, 8, third);
    let cut = with(&with(&three_leaves(), second + NEXT, 8, 0), second + SPARE, 8, 0);
    let hole = with(&three_leaves(), second + 16 * 5, 8, 0);
    for (bytes, expected) in [(ring, "ascending"), (cut, "next leaf"), (hole, "come first")] {
        let index = IndexRef::<u64, _>::open(&bytes[..]).unwrap();
        let mut up = index.range(256..).unwrap();
        assert_damage(up.by_ref().collect::<Result<Vec<_>>>(), expected);
        assert!(up.next().is_none() && up.next_back().is_none());
        let mut down = index.range(..300).unwrap().rev();
        assert_eq!(down.next().unwrap().unwrap().0, 299);
        // Below the lowest key there is nothing to look for, so the ring is never entered.
        assert_eq!(down.any(|entry| entry.is_err()), expected != "ascending");
    }
}

#[test]
fn a_descent_through_a_cycle_ends() {
    let looped = with(&with(&three_leaves(), 3 * PAGE, 8, 3 * PAGE), HEIGHT, 4, 32);
    let mut index = Index::<u64, _>::open(looped).unwrap();
    assert_damage(index.get(&400), "one of the index's pages");
    assert_damage(index.insert(&600, pointer(1)), "one of the index's pages");
    assert_damage(index.view().iter().collect::<Result<Vec<_>>>(), "expected");
    assert_damage(index.check(), "only one link");
}

#[test]
fn a_whole_walk_meets_as_many_entries_as_are_counted() {
    for len in [510, 512] {
        let bytes = with(&three_leaves(), LEN, 8, len);
        let index = IndexRef::<u64, _>::open(&bytes[..]).unwrap();
        assert_damage(index.iter().collect::<Result<Vec<_>>>(), "as many entries");
    }
}

/// One chain of three records of 56 bytes, in a slab at page 1.
fn one_chain() -> (Vec<u8>, [usize; 3]) {
    let index = index_of::<str>((0..3).map(|member| colliding(0, member)));
    (index.into_space(), [0, 1, 2].map(|slot| PAGE + 32 + slot * 56))
}

#[test]
fn check_names_damage_to_a_hashed_index() {
    let (whole, [a, b, c]) = one_chain();
    let open_slabs = 44 + 4 * 4;
    let cases = [
        (LEN, 8, 2, "counts every entry"),
        (36, 8, 1, "its chain's hash"),
        (open_slabs, 4, 0, "listed once"),
        (open_slabs + 4, 4, 1, "listed once"),
        (PAGE, 1, 0, "a slab of the record's size"),
        (PAGE + 2, 1, 0b011, "in use"),
        (PAGE + 2, 1, 0b1111, "a link to each record"),
        (PAGE + 24, 4, 1, "links back"),
        (PAGE + 28, 4, 1, "listed once"),
        (a, 8, c, "counts every entry"),
        (b, 8, b, "a later record"),
        (c, 8, a, "a later record"),
        (c, 8, 99 * PAGE, "one of the index's pages"),
        (b + 8, 8, 0, "a record"),
        (b + 16, 2, 5000, "within its page"),
        (b + 18, 1, 0xff, "UTF-8"),
        (b + 18, 1, b'C'.into(), "its chain's hash"),
        (b + 18 + 15, 1, b'0'.into(), "no other record has"),
        (c + 55, 1, 1, "zeros"),
        (c + 56, 1, 1, "zeros"),
    ];
    assert_all_found(&whole, check::<str>, &cases);
}

#[test]
fn every_call_reports_a_ring_of_records() {
    let (whole, [first, _, last]) = one_chain();
    let mut index = Index::<str, _>::open(with(&whole, last, 8, first)).unwrap();
    let absent = colliding(0, 9);
    assert_damage(index.get(&absent), "a later record");
    assert_damage(index.insert(&absent, pointer(1)), "a later record");
    assert_damage(index.remove(&absent), "a later record");
    assert_damage(index.view().iter().collect::<Result<Vec<_>>>(), "a later record");
}

#[test]
fn a_ring_of_overflow_pages_is_reported_whatever_length_it_claims() {
    let key = colliding_long(1);
    let ring = with(&index_of::<[u8]>([&key[..]]).into_space(), 3 * PAGE, 4, 2);
    assert_eq!(number(&ring, PAGE + 32 + 18, 4), 2 * 4092);
    let index = IndexRef::<[u8], _>::open(&ring[..]).unwrap();
    assert_damage(index.get(&key), "as long as its string");

    let endless = with(&ring, PAGE + 32 + 18, 4, 1 << 30);
    let index = IndexRef::<[u8], _>::open(&endless[..]).unwrap();
    assert_damage(index.iter().next().unwrap(), "no longer than its space");
    assert_damage(index.check(), "expected");
}

#[test]
fn check_names_damage_to_an_ordered_tree() {
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    for key in [b"a", b"b", b"c"] {
        tree.insert(key, &[key[0]; 1500]).unwrap();
    }
    let (whole, [left, root]) = (tree.into_space(), [PAGE, 3 * PAGE]);
    let first_cell = left + number(&whole, left + 36, 2);
    let cases = [
        (LEN, 8, 4, "counts every entry"),
        (HEIGHT, 4, 3, "a node of level 2"),
        (100, 1, 1, "zeros"),
        (root + 2, 2, 1, "two children"),
        (root + 32 + 6, 4, 3, "only one link"),
        (root + 32 + 10, 6, 1, "entries in the child"),
        (left, 1, 0, "a node of level 0"),
        (left + 2, 2, 999, "a node of level 0"),
        (left + 4, 2, 8, "after the slots"),
        (left + 6, 2, 1, "add up to the heap"),
        (left + 32, 4, 0, "the head of the key"),
        (left + 36, 2, 4095, "within their node"),
        (first_cell + 3, 2, 1499, "add up to the heap"),
    ];
    assert_all_found(&whole, |bytes| BytesTreeRef::open(bytes)?.check(), &cases);

    let looped = with(&whole, root + 32 + 6, 4, 3);
    assert_damage(BytesTreeRef::open(&looped[..]).unwrap().get(b"a"), "a node of level 0");
}

#[test]
fn a_split_does_not_reserve_pages_for_a_damaged_length() {
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    tree.insert(&[b'a'; 800], &[0; 1700]).unwrap();
    tree.insert(b"b", &[0; 1700]).unwrap();
    let whole = tree.into_space();
    let chain_len = PAGE + number(&whole, PAGE + 36, 2) + 2;
    assert_eq!(number(&whole, chain_len, 4), 800 - 256);

    let mut tree = BytesTree::open(with(&whole, chain_len, 4, 800 << 20)).unwrap();
    assert_damage(tree.insert(b"c", &[0; 1700]), "no longer than its space");
    assert_eq!(tree.into_space().len(), whole.len());
}

#[test]
fn a_leaf_that_only_claims_to_be_full_is_not_split() {
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    for key in [b"a", b"b", b"c"] {
        tree.insert(key, &[0; 1500]).unwrap();
    }
    // The cells of the first leaf now seem to start right after its two slots.
    let full = with(&tree.into_space(), PAGE + 4, 2, 32 + 2 * 6);
    for run in [[(b"a1", b""), (b"a2", b"")], [(b"b1", b""), (b"b2", b"")]] {
        let mut tree = BytesTree::open(full.clone()).unwrap();
        assert_damage(tree.insert_many(&run), "really full");
    }
}

#[test]
fn a_ring_of_free_pages_is_reported() {
    let mut index = index_of::<u64>(0..511);
    (0..300).for_each(|key| assert!(index.remove(&key).unwrap().is_some()));
    let whole = index.into_space();
    let trunk = number(&whole, TRUNK, 4);
    let cases = [
        (trunk * PAGE + 4, 4, trunk, "only one link"),
        (trunk * PAGE + 8, 4, trunk, "only one link"),
        (trunk * PAGE + 2, 2, 1023, "a trunk"),
        (TRUNK, 4, 0, "count of free pages"),
    ];
    assert_all_found(&whole, check::<u64>, &cases);
}
