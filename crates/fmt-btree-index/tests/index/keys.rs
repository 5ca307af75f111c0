//! Keys of every type, among them strings whose hashes really collide.

use std::fmt::Debug;

use fastrand::Rng;
use fmt_btree_index::Key;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The first two words of XXH3's published secret.
const SECRET: [u64; 2] = [0xbe4b_a423_396c_feb8, 0x1cad_21f7_2c81_017c];
const COLLIDE: &str = "collide!";

/// XXH3 multiplies the first two words of a key of 32 to 240 bytes, each masked by the secret and the
/// seed. With this seed, [`COLLIDE`] makes the first factor 0, and so the second word is ignored.
pub(crate) const SEED: u64 =
    u64::from_le_bytes(*COLLIDE.as_bytes().first_chunk().unwrap()).wrapping_sub(SECRET[0]);

pub(crate) fn hash(key: impl AsRef<[u8]>) -> u64 {
    xxh3_64_with_seed(key.as_ref(), SEED)
}

/// A key of 32 bytes or more. All of one family have the same hash.
pub(crate) fn colliding(family: u32, member: u32) -> String {
    format!("{COLLIDE}{member:08}{family:0width$}", width = 16 + family as usize % 4 * 50)
}

/// Keys of 10,000 bytes with one hash, which differ only in an overflow page. XXH3 adds up the words
/// of a long key's stripes, and mixes in no more of a word whose low half its mask cancels.
pub(crate) fn colliding_long(member: u32) -> Vec<u8> {
    let mut key = vec![7; 10_000];
    let masks = [SECRET[0].wrapping_add(SEED), SECRET[1].wrapping_sub(SEED)];
    for (at, mask, high) in [(8192, masks[0], member), (8192 + 64, masks[1], !member)] {
        let word = u64::from(high) << 32 | u64::from(mask as u32);
        key[at..at + 8].copy_from_slice(&word.to_le_bytes());
    }
    key
}

pub(crate) trait Sample: Key + ToOwned<Owned: PartialOrd + Clone + Debug> {
    /// How many different keys [`Self::nth`] has.
    const COUNT: u32;

    /// Numbers ascend with `id`.
    fn nth(id: u32) -> Self::Owned;
    fn extremes() -> Vec<Self::Owned>;
}

macro_rules! integers {
    ($($key:ty),+) => {$(
        impl Sample for $key {
            const COUNT: u32 = 1 << if Self::BITS < 20 { Self::BITS } else { 20 };

            fn nth(id: u32) -> Self {
                let low_bits = Self::BITS - Self::COUNT.ilog2();
                let noise = Rng::with_seed(id.into()).u64(..1 << low_bits);
                Self::MIN.wrapping_add((u64::from(id) << low_bits | noise) as Self)
            }

            fn extremes() -> Vec<Self> {
                vec![Self::MIN, Self::MIN + 1, 0, 1, !0, Self::MAX / 2, Self::MAX - 1, Self::MAX]
            }
        }
    )+};
}

integers!(u8, i8, u16, i16, u32, i32, u64, i64);

macro_rules! floats {
    ($($key:ty),+) => {$(
        impl Sample for $key {
            const COUNT: u32 = 1 << 20;

            fn nth(id: u32) -> Self {
                Self::from(id as f32 - 3000.0) / 3.0
            }

            fn extremes() -> Vec<Self> {
                let high = [0.0, Self::from_bits(1), Self::MIN_POSITIVE, Self::MAX, Self::INFINITY];
                high.into_iter().flat_map(|key| [key, -key]).collect()
            }
        }
    )+};
}

floats!(f32, f64);

impl Sample for bool {
    const COUNT: u32 = 2;

    fn nth(id: u32) -> Self {
        id == 1
    }

    fn extremes() -> Vec<Self> {
        vec![false, true]
    }
}

impl Sample for str {
    const COUNT: u32 = 1 << 20;

    fn nth(id: u32) -> String {
        let mut rng = Rng::with_seed(id.into());
        let padding = match rng.u8(..60) {
            0..20 => return colliding(id / 16, id),
            20 => rng.usize(..5000),
            21..24 => rng.usize(..1100),
            _ => rng.usize(..12),
        };
        format!("{}{id}", "é".repeat(padding))
    }

    /// Lengths on both sides of where a key overflows, and of where it takes another page.
    fn extremes() -> Vec<String> {
        [0, 1, 6, 7, 2014, 2015, 4092, 4093, 6098, 6099, 8184].map(|len| "\0".repeat(len)).into()
    }
}

impl Sample for [u8] {
    const COUNT: u32 = 1 << 20;

    fn nth(id: u32) -> Vec<u8> {
        match id % 200 {
            7 => colliding_long(id),
            0..50 => [&[255, 0][..], &id.to_be_bytes()].concat(),
            _ => str::nth(id).into_bytes(),
        }
    }

    fn extremes() -> Vec<Vec<u8>> {
        str::extremes().iter().map(|key| vec![255; key.len()]).collect()
    }
}

#[test]
fn the_colliding_keys_differ_and_collide() {
    for family in 0..4 {
        assert_ne!(colliding(family, 1), colliding(family, 2));
        assert_eq!(hash(colliding(family, 1)), hash(colliding(family, 2)));
        assert_ne!(hash(colliding(family, 1)), hash(colliding(family + 4, 1)));
    }
    assert_ne!(colliding_long(1), colliding_long(2));
    assert_eq!(hash(colliding_long(1)), hash(colliding_long(2)));
}
