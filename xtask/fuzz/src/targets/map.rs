//! What the hash map and the six layouts of index have in common, against a `BTreeMap`.

use std::collections::BTreeMap;

use fmt_space::Result;

use crate::Verdict;
use crate::judge::Judge;
use crate::memory::Memory;
use crate::script::Script;

pub(super) type Pair = (Vec<u8>, Vec<u8>);
pub(super) type Model = BTreeMap<Vec<u8>, Vec<u8>>;

/// The most that one run of inserts adds, which is enough to split any node.
pub(super) const RUN_BYTES: usize = 24 << 10;

/// A map whose keys and values are seen as bytes.
pub(super) trait Map: Sized {
    /// Whether [`entries`](Self::entries) is in order of key.
    const IS_ORDERED: bool;

    fn open(space: Memory) -> Result<Self>;
    fn into_space(self) -> Memory;
    fn check(&self) -> Result<()>;
    fn len(&self) -> u64;
    fn entries(&self) -> impl Iterator<Item = Result<Pair>>;
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;
    /// Returns whether the key is new.
    fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool>;
    fn remove(&mut self, key: &[u8]) -> Result<bool>;
    fn clear(&mut self) -> Result<()>;

    /// The nearest key that this map can hold.
    fn fit_key(key: Vec<u8>) -> Vec<u8> {
        key
    }

    /// The nearest value that this map can hold.
    fn fit_value(value: Vec<u8>) -> Vec<u8> {
        value
    }

    /// One of the operations that only this map has.
    fn own_step(&mut self, script: &mut Script<'_>, model: &mut Model, judge: Judge);
}

/// A key of the model, or else a new one.
pub(super) fn pick_key<M: Map>(script: &mut Script<'_>, model: &Model) -> Vec<u8> {
    let stored = model.keys().nth(script.up_to(model.len() + model.len() / 4));
    M::fit_key(stored.cloned().unwrap_or_else(|| script.bytes()))
}

/// Two keys, the lower first.
pub(super) fn pick_bounds<M: Map>(script: &mut Script<'_>, model: &Model) -> [Vec<u8>; 2] {
    let mut bounds = [(); 2].map(|()| pick_key::<M>(script, model));
    bounds.sort();
    bounds
}

pub(super) fn pairs<'a>(entries: impl Iterator<Item = (&'a Vec<u8>, &'a Vec<u8>)>) -> Vec<Pair> {
    entries.map(|(key, value)| (key.clone(), value.clone())).collect()
}

pub(super) fn gather(judge: Judge, entries: impl Iterator<Item = Result<Pair>>) -> Vec<Pair> {
    judge.gather(entries, |(key, value)| key.len() + value.len())
}

/// The bytes of `map` after `count` inserts, less a run in the middle, which leaves free room.
pub(super) fn sample<M: Map>(map: Result<M>, count: usize, pair: fn(usize) -> Pair) -> Vec<u8> {
    let mut map = map.unwrap();
    for (key, value) in (0..count).map(pair) {
        map.insert(&M::fit_key(key), &M::fit_value(value)).unwrap();
    }
    for (key, _) in (count / 3..count * 3 / 5).map(pair) {
        map.remove(&M::fit_key(key)).unwrap();
    }
    map.into_space().bytes
}

pub(super) fn run<M: Map>(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let Ok(mut map) = M::open(Memory::new(script, bytes)) else { return Verdict::Refused };
    let judge = Judge::new(map.check().is_ok());
    let mut model = contents(&map, judge);
    while let Some(operation) = script.operation(8) {
        match operation {
            0 | 1 => insert_run(&mut map, script, &mut model, judge),
            2 | 3 => {
                let (start, count) = (pick_key::<M>(script, &model), script.byte());
                let following = model.range(start.clone()..).map(|(key, _)| key.clone());
                let keys: Vec<_> = following.take(count.into()).chain([start]).collect();
                for key in keys {
                    judge.agrees(map.remove(&key), &model.remove(&key).is_some());
                }
            }
            4 => {
                let key = pick_key::<M>(script, &model);
                judge.agrees(map.get(&key), &model.get(&key).cloned());
            }
            5 if script.byte() < 16 => {
                judge.succeeds(map.clear());
                model.clear();
            }
            _ => map.own_step(script, &mut model, judge),
        }
    }
    if let Some(map) = judge.succeeds(M::open(map.into_space())) {
        judge.succeeds(map.check());
        judge.agrees(Ok(contents(&map, judge)), &model);
    }
    judge.verdict()
}

fn contents<M: Map>(map: &M, judge: Judge) -> Model {
    let entries = gather(judge, map.entries());
    judge.agrees(Ok(map.len()), &(entries.len() as u64));
    judge.agrees(Ok(!M::IS_ORDERED || entries.is_sorted()), &true);
    let model = Model::from_iter(entries);
    judge.agrees(Ok(map.len()), &(model.len() as u64));
    model
}

/// Inserts keys that count up from one, so that they land in the same node.
fn insert_run<M: Map>(map: &mut M, script: &mut Script<'_>, model: &mut Model, judge: Judge) {
    let (mut key, value) = (pick_key::<M>(script, model), M::fit_value(script.bytes()));
    let more = if script.flag() { usize::from(script.byte()) } else { 0 };
    for _ in 0..=more.min(RUN_BYTES / (key.len() + value.len() + 1)) {
        let is_new = model.insert(key.clone(), value.clone()).is_none();
        judge.agrees(map.insert(&key, &value), &is_new);
        for byte in key.iter_mut().rev() {
            *byte = byte.wrapping_add(1);
            if *byte != 0 {
                break;
            }
        }
        key = M::fit_key(key);
    }
}
