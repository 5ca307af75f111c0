//! Values that a model can remember in a few bytes.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

/// A value that starts with its seed, and goes on with random bytes drawn from that seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Blob {
    seed: u64,
    len: usize,
}

impl Blob {
    const SEED_LEN: usize = size_of::<u64>();

    pub(crate) fn new(seed: u64, len: usize) -> Self {
        assert!(len >= Self::SEED_LEN);
        Self { seed, len }
    }

    pub(crate) fn bytes(self) -> Vec<u8> {
        let mut bytes = vec![0; self.len];
        let (seed, rest) = bytes.split_at_mut(Self::SEED_LEN);
        seed.copy_from_slice(&self.seed.to_le_bytes());
        Rng::with_seed(self.seed).fill(rest);
        bytes
    }

    /// Fails unless every byte is the one that the seed gives.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let seed = bytes.first_chunk().context("a value is too short to have been written")?;
        let blob = Self::new(u64::from_le_bytes(*seed), bytes.len());
        ensure!(blob.bytes() == bytes, "a value of {} bytes was never written", bytes.len());
        Ok(blob)
    }
}

#[cfg(test)]
mod tests {
    use super::Blob;

    #[test]
    fn any_changed_byte_is_noticed() {
        let blob = Blob::new(7, 100);
        assert_eq!(Blob::parse(&blob.bytes()).unwrap(), blob);
        for offset in 0..100 {
            let mut bytes = blob.bytes();
            bytes[offset] ^= 1;
            assert!(Blob::parse(&bytes).is_err(), "at {offset}");
        }
    }
}
