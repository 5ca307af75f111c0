//! What the tests share: seeded properties, random ranges, and walks from both ends.

use std::fmt::Debug;
use std::ops::Bound;

use fastrand::Rng;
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
