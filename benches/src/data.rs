//! The entries: random 24-byte keys, each with 150 random bytes that follow from it.

use std::ops::Range;
use std::sync::LazyLock;

use anyhow::{Result, ensure};

pub(crate) type Key = [u8; 24];

pub(crate) const VALUE_BYTES: usize = 150;
/// Values are cut from this many random bytes, few enough to stay in the processor's cache.
const POOL_BYTES: usize = 1 << 16;

static POOL: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut pool = vec![0; POOL_BYTES + VALUE_BYTES];
    fastrand::Rng::with_seed(0).fill(&mut pool);
    pool
});

/// The key with this number, the same in every run.
pub(crate) fn key(number: u64) -> Key {
    let mut key = Key::default();
    fastrand::Rng::with_seed(number.wrapping_mul(0x9E37_79B9_7F4A_7C15)).fill(&mut key);
    key
}

pub(crate) fn keys(numbers: Range<u64>) -> Vec<Key> {
    numbers.map(key).collect()
}

/// `count` keys picked at random among the first `entries`.
pub(crate) fn picks(count: u64, entries: u64) -> Vec<Key> {
    let mut random = fastrand::Rng::with_seed(count);
    (0..count).map(|_| key(random.u64(..entries))).collect()
}

#[inline]
pub(crate) fn value(key: &[u8]) -> &'static [u8] {
    &POOL[usize::from(u16::from_le_bytes([key[22], key[23]]))..][..VALUE_BYTES]
}

/// Compares every byte of what was read.
#[inline]
pub(crate) fn verify(key: &[u8], found: Option<&[u8]>) -> Result<()> {
    ensure!(found == Some(value(key)), "a wrong or missing value");
    Ok(())
}
