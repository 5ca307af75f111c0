//! The map against `HashMap`, and against its rules for resizing and scanning.
#![cfg(test)]

mod model;
mod resize;
mod scan;

use std::hash::{BuildHasher, Hasher};

use quickcheck::{Gen, QuickCheck};
use rehash_dict::Dict;

type TestDict = Dict<u64, u64, Hashing>;

/// Hashers that put keys where a test wants them, the same way on every run.
#[derive(Clone, Copy, Debug, Default)]
enum Hashing {
    #[default]
    Mixed,
    Identity,
    /// Mixed, and then cut down to these bits.
    Masked(u64),
}

struct State(Hashing, u64);

impl BuildHasher for Hashing {
    type Hasher = State;

    fn build_hasher(&self) -> State {
        State(*self, 0)
    }
}

impl Hasher for State {
    fn write(&mut self, bytes: &[u8]) {
        self.1 = u64::from_ne_bytes(bytes.try_into().unwrap());
    }

    fn finish(&self) -> u64 {
        let mixed = fastrand::Rng::with_seed(self.1).u64(..);
        match self.0 {
            Hashing::Mixed => mixed,
            Hashing::Identity => self.1,
            Hashing::Masked(bits) => mixed & bits,
        }
    }
}

fn any_hashing(rng: &mut fastrand::Rng) -> Hashing {
    let colliding = [Hashing::Masked(0), Hashing::Masked(0b1001_0011), Hashing::Masked(!0x3F)];
    let ordinary = [Hashing::Mixed, Hashing::Mixed, Hashing::Identity];
    rng.choice([ordinary, colliding].concat()).unwrap()
}

/// A map of `keys`, each its own value, with no resize under way.
fn settled(hashing: Hashing, keys: impl IntoIterator<Item = u64>) -> TestDict {
    let mut dict = Dict::with_hasher(hashing);
    dict.extend(keys.into_iter().map(|key| (key, key)));
    dict.rehash(usize::MAX);
    dict
}

fn check(cases: u64, property: fn(u64)) {
    QuickCheck::new().rng(Gen::from_size_and_seed(100, 1)).tests(cases).quickcheck(property);
}
