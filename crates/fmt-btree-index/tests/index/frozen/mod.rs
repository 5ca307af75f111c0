//! A flat file of each layout of version 1 opens whole, and takes edits. They are never written again.

use std::borrow::Borrow;
use std::num::NonZeroU64;

use fmt_btree_index::{BytesTree, BytesTreeRef, Index, IndexRef, Key};

fn direct8() -> Vec<i8> {
    vec![i8::MIN, -1, 0, 5, i8::MAX]
}

/// More than a block of pointers, and a group that is full.
fn direct16() -> Vec<u16> {
    (250..520).chain([4660, u16::MAX]).collect()
}

/// The trees have two levels.
fn narrow() -> Vec<f32> {
    (-200..200_i16).map(|number| f32::from(number) / 8.0).collect()
}

fn wide() -> Vec<i64> {
    (-150..150).map(|number| number * 0x1_0203_0405).collect()
}

/// In order, and a few long enough to overflow.
fn strings() -> Vec<String> {
    let string = |number| format!("{number:03}é").repeat(if number % 140 == 9 { 1200 } else { 2 });
    (0..300).map(string).collect()
}

fn pointers() -> impl Iterator<Item = NonZeroU64> {
    (1..).filter_map(|number| NonZeroU64::new(number * 0x1_0000_0003))
}

fn compare<K: Key + ?Sized>(bytes: &[u8], keys: &[impl Borrow<K>]) {
    let index = IndexRef::<K, _>::open(bytes).unwrap();
    index.check().unwrap();
    assert_eq!((index.len(), index.iter().count()), (keys.len() as u64, keys.len()));
    for (key, pointer) in keys.iter().zip(pointers()) {
        assert_eq!(index.get(key.borrow()).unwrap(), Some(pointer));
    }

    let mut index = Index::<K, _>::open(bytes.to_vec()).unwrap();
    for (key, pointer) in keys.iter().zip(pointers()).skip(1) {
        assert_eq!(index.remove(key.borrow()).unwrap(), Some(pointer));
    }
    index.check().unwrap();
    assert_eq!(index.len(), 1);
}

#[test]
fn indexes_of_version_1_open_whole_and_take_edits() {
    compare::<i8>(include_bytes!("1-direct8.bin"), &direct8());
    compare::<u16>(include_bytes!("1-direct16.bin"), &direct16());
    compare::<f32>(include_bytes!("1-narrow.bin"), &narrow());
    compare::<i64>(include_bytes!("1-wide.bin"), &wide());
    compare::<str>(include_bytes!("1-hashed.bin"), &strings());
}

#[test]
fn an_ordered_tree_of_version_1_opens_whole_and_takes_edits() {
    let (bytes, strings) = (&include_bytes!("1-ordered.bin")[..], strings());
    let tree = BytesTreeRef::open(bytes).unwrap();
    tree.check().unwrap();
    assert_eq!(tree.len(), 300);
    for (rank, (key, value)) in (0..).zip(strings.iter().zip(strings.iter().rev())) {
        assert_eq!(tree.get(key.as_bytes()).unwrap().as_deref(), Some(value.as_bytes()));
        assert_eq!(tree.nth(rank).unwrap().unwrap().key().unwrap(), key.as_bytes());
    }

    let mut tree = BytesTree::open(bytes.to_vec()).unwrap();
    assert_eq!(tree.remove_range_by_rank(5..250).unwrap(), 245);
    assert!(tree.insert(b"new", &[1; 9000]).unwrap());
    tree.check().unwrap();
}
