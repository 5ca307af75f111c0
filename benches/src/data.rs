//! The entries: random 24-byte keys, each with random bytes as its value.
//!
//! An entry starts with 150 bytes that follow from its key. An overwrite gives it others.

use std::borrow::Borrow;
use std::ops::{Range, RangeInclusive};
use std::sync::LazyLock;

use anyhow::{Result, ensure};

pub(crate) type Key = [u8; 24];

pub(crate) const VALUE_BYTES: u8 = 150;
/// Values are cut from this many random bytes, few enough to stay in the processor's cache.
const POOL_BYTES: usize = 1 << 16;

static POOL: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut pool = vec![0; POOL_BYTES + usize::from(u8::MAX)];
    fastrand::Rng::with_seed(0).fill(&mut pool);
    pool
});

/// Where in the pool a value lies.
#[derive(Clone, Copy)]
pub(crate) struct Cut {
    start: u16,
    len: u8,
}

impl Cut {
    #[inline]
    fn first_of(key: &[u8]) -> Self {
        Self { start: u16::from_le_bytes([key[22], key[23]]), len: VALUE_BYTES }
    }

    pub(crate) fn random(random: &mut fastrand::Rng, lengths: RangeInclusive<u8>) -> Self {
        Self { start: random.u16(..), len: random.u8(lengths) }
    }

    #[inline]
    fn bytes(self) -> &'static [u8] {
        &POOL[usize::from(self.start)..][..usize::from(self.len)]
    }
}

/// A key, and the value to write or to expect.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) key: Key,
    pub(crate) cut: Cut,
}

impl Entry {
    #[inline]
    pub(crate) fn value(&self) -> &'static [u8] {
        self.cut.bytes()
    }

    pub(crate) fn bytes(&self) -> u64 {
        (self.key.len() + self.value().len()) as u64
    }

    /// Compares every byte of what was read.
    #[inline]
    pub(crate) fn verify(&self, found: Option<&[u8]>) -> Result<()> {
        ensure!(found == Some(self.value()), "a wrong or missing value");
        Ok(())
    }
}

impl Borrow<[u8]> for Entry {
    #[inline]
    fn borrow(&self) -> &[u8] {
        &self.key
    }
}

/// The entry with this number, the same in every run.
pub(crate) fn entry(number: u64) -> Entry {
    let mut key = Key::default();
    fastrand::Rng::with_seed(number.wrapping_mul(0x9E37_79B9_7F4A_7C15)).fill(&mut key);
    Entry { key, cut: Cut::first_of(&key) }
}

pub(crate) fn entries(numbers: Range<u64>) -> Vec<Entry> {
    numbers.map(entry).collect()
}

/// `count` entries picked at random among the first `entries`.
pub(crate) fn picks(count: u64, entries: u64) -> Vec<Entry> {
    let mut random = fastrand::Rng::with_seed(count);
    (0..count).map(|_| entry(random.u64(..entries))).collect()
}

/// Compares every byte of an entry that a scan found, and that was never overwritten.
#[inline]
pub(crate) fn verify(key: &[u8], found: Option<&[u8]>) -> Result<()> {
    ensure!(found == Some(Cut::first_of(key).bytes()), "a wrong or missing value");
    Ok(())
}
