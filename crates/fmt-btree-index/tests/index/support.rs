//! What the tests share: seeded properties, random ranges, walks, and access to raw fields.

use std::borrow::Borrow;
use std::fmt::Debug;
use std::num::NonZeroU64;
use std::ops::Bound;

use fastrand::Rng;
use fmt_btree_index::{Index, Key};
use quickcheck::{Gen, QuickCheck, Testable};

/// Runs a property on `cases` inputs of up to `size` elements, the same ones each time.
pub(crate) fn property(cases: u64, size: usize, testable: impl Testable) {
    QuickCheck::new().rng(Gen::from_size_and_seed(size, 1)).tests(cases).quickcheck(testable);
}

pub(crate) fn bound<T>(rng: &mut Rng, value: T) -> Bound<T> {
    match rng.u8(..7) {
        0 => Bound::Unbounded,
        1..4 => Bound::Included(value),
        _ => Bound::Excluded(value),
    }
}

/// Takes from the front, the back or a mix of both, and expects the same of `actual`.
pub(crate) fn assert_same_walk<T: PartialEq + Debug>(
    rng: &mut Rng,
    mut actual: impl DoubleEndedIterator<Item = T>,
    mut expected: impl DoubleEndedIterator<Item = T>,
) {
    let backward = [0.0, 1.0, 0.5, 0.02, 0.98][rng.usize(..5)];
    loop {
        let (got, wanted) = if rng.f32() < backward {
            (actual.next_back(), expected.next_back())
        } else {
            (actual.next(), expected.next())
        };
        assert_eq!(got, wanted);
        if wanted.is_none() {
            assert_eq!((actual.next(), actual.next_back()), (None, None));
            return;
        }
    }
}

/// The little-endian number of `len` bytes at `offset`.
pub(crate) fn number(bytes: &[u8], offset: usize, len: usize) -> usize {
    bytes[offset..offset + len]
        .iter()
        .rev()
        .fold(0, |number, &byte| number << 8 | usize::from(byte))
}

pub(crate) fn set_number(bytes: &mut [u8], offset: usize, len: usize, value: u64) {
    bytes[offset..offset + len].copy_from_slice(&value.to_le_bytes()[..len]);
}

pub(crate) const PAGE: usize = 4096;

/// Offsets in a tree's header.
pub(crate) const LEN: usize = 8;
pub(crate) const ROOT: usize = 16;
pub(crate) const HEIGHT: usize = 20;
pub(crate) const PAGES: usize = 24;
pub(crate) const TRUNK: usize = 28;
pub(crate) const FREE: usize = 32;

/// Offsets in a node of fixed-width keys.
pub(crate) const SPARE: usize = 4080;
pub(crate) const NEXT: usize = 4088;

pub(crate) fn pointer(number: u64) -> NonZeroU64 {
    NonZeroU64::new(number).unwrap()
}

/// An index of `keys`, with the pointers 1, 2, 3 and so on.
pub(crate) fn index_of<K: Key + ?Sized>(
    keys: impl IntoIterator<Item: Borrow<K>>,
) -> Index<K, Vec<u8>> {
    let mut index = Index::create_with_seed(Vec::new(), crate::keys::SEED).unwrap();
    for (number, key) in (1..).zip(keys) {
        assert_eq!(index.insert(key.borrow(), pointer(number)).unwrap(), None);
    }
    index.check().unwrap();
    index
}

pub(crate) fn shuffled<T>(seed: u64, items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    Rng::with_seed(seed).shuffle(&mut items);
    items
}
