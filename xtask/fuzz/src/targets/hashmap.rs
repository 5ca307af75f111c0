//! `fmt-hashmap`, at rest and halfway through a resize or a compaction.

use std::borrow::Cow;

use fastrand::Rng;
use fmt_hashmap::{Entry, HashMap, Result, ScanCursor, Stats};

use super::map::{self, Map, Model, Pair};
use crate::Verdict;
use crate::judge::Judge;
use crate::memory::Memory;
use crate::script::Script;

type Subject = HashMap<Memory>;

pub(super) fn samples() -> Vec<Vec<u8>> {
    let create = || HashMap::create_with_seed(Memory::default(), 1);
    let pair = |number: usize| (number.to_string().into_bytes(), vec![7; number % 5]);
    let caught = |is_wanted: fn(Stats) -> bool| {
        let mut map = create().unwrap();
        let mut steps = (0..5000).map(|number| {
            // Growing values leave dead blocks behind.
            map.insert(&pair(number % 200).0, &vec![7; number / 200 * 24]).unwrap();
            map.view().stats()
        });
        assert!(steps.any(is_wanted), "the map never came to the state that the sample is of");
        map.into_space().bytes
    };
    let at_rest = [0, 3, 12, 60].map(|count| map::sample(create(), count, pair));
    let busy = [caught(|stats| stats.resizing), caught(|stats| stats.compacting)];
    at_rest.into_iter().chain(busy).collect()
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    map::run::<Subject>(script, bytes)
}

fn pair<'a>(entry: Result<Entry<'a, &'a Memory>>) -> Result<Pair> {
    entry.and_then(|entry| Ok((entry.key()?.into(), entry.value()?.into())))
}

fn scan(map: &Subject, judge: Judge) -> Result<Vec<Pair>> {
    let (mut cursor, mut found) = (ScanCursor::START, Vec::new());
    // A cursor counts through the buckets, of which each takes bytes of the space.
    loop {
        let step = map.view().scan(cursor)?;
        cursor = step.next_cursor();
        found.extend(map::gather(judge, step.map(pair)).into_iter().filter(|_| judge.is_sound()));
        if cursor == ScanCursor::START {
            found.sort();
            return Ok(found);
        }
    }
}

impl Map for Subject {
    const IS_ORDERED: bool = false;

    fn open(space: Memory) -> Result<Self> {
        Self::open(space)
    }

    fn into_space(self) -> Memory {
        self.into_space()
    }

    fn check(&self) -> Result<()> {
        self.view().check()
    }

    fn len(&self) -> u64 {
        self.len()
    }

    fn entries(&self) -> impl Iterator<Item = Result<Pair>> {
        self.view().iter().map(pair)
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.get(key)?.map(Cow::into_owned))
    }

    fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool> {
        self.insert(key, value)
    }

    fn remove(&mut self, key: &[u8]) -> Result<bool> {
        self.remove(key)
    }

    fn clear(&mut self) -> Result<()> {
        self.clear()
    }

    fn own_step(&mut self, script: &mut Script<'_>, model: &mut Model, judge: Judge) {
        let number = script.byte();
        match script.byte() % 9 {
            0 => drop(judge.succeeds(self.compact())),
            1 => drop(judge.succeeds(self.finish_resize())),
            2 => drop(judge.succeeds(self.reserve(number.into()))),
            3 => {
                let keep = |key: &[u8]| key.last() < Some(&number);
                let removed = model.extract_if(.., |key, _| !keep(key)).count();
                judge.agrees(self.retain(|key, _| keep(key)), &(removed as u64));
            }
            4 => judge.agrees(scan(self, judge), &map::pairs(model.iter())),
            5 => {
                let mut rng = Rng::with_seed(number.into());
                let picked = self.view().random_entry(|| rng.u64(..)).transpose().map(pair);
                let is_stored = |(key, value): Pair| model.get(&key) == Some(&value);
                let is_stored = picked.map(|picked| picked.map(is_stored)).transpose();
                judge.agrees(is_stored, &(!model.is_empty()).then_some(true));
            }
            7 => drop(judge.succeeds(self.pack_some(u64::from(number) * 64))),
            8 => {
                let key = model.keys().nth(number.into()).cloned().unwrap_or_default();
                judge.agrees(self.remove_without_upkeep(&key), &model.remove(&key).is_some());
            }
            _ => {
                let absent = [script.bytes()];
                let keys = model.keys().take(number.into()).chain(&absent);
                for (key, value) in keys.clone().zip(self.view().get_many(keys)) {
                    judge.agrees(value, &model.get(key).map(Cow::from));
                }
            }
        }
    }
}
