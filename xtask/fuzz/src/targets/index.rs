//! A typed index of `fmt-btree-index`, seen as a map of bytes.

use std::borrow::{Borrow, Cow};
use std::num::NonZeroU64;

use fmt_btree_index::{Index, Key, Result};

use super::map::{self, Map, Model, Pair};
use crate::judge::Judge;
use crate::memory::Memory;
use crate::script::Script;

pub(super) type Subject<K> = Index<K, Memory>;

/// A type of key and its form in the model, which keeps the order that the keys have.
pub(super) trait ModelKey: Key + ToOwned {
    const IS_ORDERED: bool;

    /// The key that is nearest to any `bytes`.
    fn decode(bytes: &[u8]) -> Cow<'_, Self>;
    fn encode(&self) -> Vec<u8>;
    fn own_step(index: &Subject<Self>, script: &mut Script<'_>, model: &Model, judge: Judge);
}

pub(super) fn sample<K: ModelKey + ?Sized>(count: usize, pair: fn(usize) -> Pair) -> Vec<u8> {
    map::sample(Subject::<K>::create_with_seed(Memory::default(), 1), count, pair)
}

pub(super) fn pair<K: ModelKey + ?Sized>((key, pointer): (K::Found<'_>, NonZeroU64)) -> Pair {
    (K::encode(key.borrow()), value_of(pointer))
}

fn value_of(pointer: NonZeroU64) -> Vec<u8> {
    pointer.get().to_be_bytes().into()
}

fn pointer_of(value: &[u8]) -> NonZeroU64 {
    NonZeroU64::new(number_of(value)).unwrap_or(NonZeroU64::MIN)
}

/// The last eight of `bytes`, with the highest first.
pub(super) fn number_of(bytes: &[u8]) -> u64 {
    let last = &bytes[bytes.len().saturating_sub(8)..];
    last.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl<K: ModelKey + ?Sized> Map for Subject<K> {
    const IS_ORDERED: bool = K::IS_ORDERED;

    fn open(space: Memory) -> Result<Self> {
        Self::open(space)
    }

    fn into_space(self) -> Memory {
        self.into_space()
    }

    fn check(&self) -> Result<()> {
        self.check()
    }

    fn len(&self) -> u64 {
        self.len()
    }

    fn entries(&self) -> impl Iterator<Item = Result<Pair>> {
        self.view().iter().map(|entry| entry.map(pair::<K>))
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.get(&K::decode(key))?.map(value_of))
    }

    fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool> {
        Ok(self.insert(&K::decode(key), pointer_of(value))?.is_none())
    }

    fn remove(&mut self, key: &[u8]) -> Result<bool> {
        Ok(self.remove(&K::decode(key))?.is_some())
    }

    fn clear(&mut self) -> Result<()> {
        self.clear()
    }

    fn fit_key(key: Vec<u8>) -> Vec<u8> {
        K::decode(&key).encode()
    }

    fn fit_value(value: Vec<u8>) -> Vec<u8> {
        value_of(pointer_of(&value))
    }

    fn own_step(&mut self, script: &mut Script<'_>, model: &mut Model, judge: Judge) {
        K::own_step(self, script, model, judge);
    }
}
