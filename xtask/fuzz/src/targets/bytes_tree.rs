//! The tree of ordered bytes of `fmt-btree-index`.

use std::borrow::Cow;

use fmt_btree_index::{BytesTree, Entry, Result};

use super::map::{self, Map, Model, Pair};
use crate::Verdict;
use crate::judge::Judge;
use crate::memory::Memory;
use crate::script::Script;

type Subject = BytesTree<Memory>;

/// A key that is told from the others only after `shared` bytes.
fn key(shared: usize, number: usize) -> Vec<u8> {
    [&vec![0; shared][..], &(number as u16 * 50).to_be_bytes()].concat()
}

pub(super) fn samples() -> Vec<Vec<u8>> {
    let sample = |count, pair| map::sample(BytesTree::create(Memory::default()), count, pair);
    vec![
        sample(0, |_| Pair::default()),
        sample(20, |number| (key(number % 3, number), vec![1; number % 4])),
        sample(300, |number| (key(0, number), vec![0; 40])),
        // Long separators make three levels of few keys.
        sample(70, |number| (key(740, number), Vec::new())),
        // Keys and values that overflow, into one page and into several.
        sample(7, |number| (key(number % 2 * 900, number), vec![0; number % 3 * 3000])),
    ]
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    map::run::<Subject>(script, bytes)
}

fn pair<'a>(entry: Result<Entry<'a, &'a Memory>>) -> Result<Pair> {
    let entry = entry?;
    Ok((entry.key()?.into_owned(), entry.value()?.into_owned()))
}

impl Map for Subject {
    const IS_ORDERED: bool = true;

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
        self.view().iter().map(pair)
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.view().get(key)?.map(Cow::into_owned))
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
        let [low, high] = map::pick_bounds::<Self>(script, model);
        let [start, end] = [&low, &high].map(|key| model.range::<Vec<u8>, _>(..key).count() as u64);
        let (keys, within) = (&low[..]..&high[..], low.clone()..high.clone());
        let view = self.view();
        match script.byte() % 8 {
            0 => {
                let found = view.range(keys).map(|range| map::gather(judge, range.rev().map(pair)));
                judge.agrees(found, &map::pairs(model.range(within).rev()));
            }
            1 => {
                let found = map::gather(judge, view.range_by_rank(start..end).map(pair));
                judge.agrees(Ok(found), &map::pairs(model.range(within)));
            }
            2 => {
                judge.agrees(view.ranks(keys), &(start..end));
                judge.agrees(view.rank(&low), &model.contains_key(&low).then_some(start));
            }
            3 => {
                let found = [view.first(), view.nth(start), view.last()];
                let found =
                    map::gather(judge, found.into_iter().filter_map(Result::transpose).map(pair));
                let expected =
                    [model.first_key_value(), model.range(low..).next(), model.last_key_value()];
                judge.agrees(Ok(found), &map::pairs(expected.into_iter().flatten()));
            }
            6 => {
                let entries: Vec<_> = (0..script.byte())
                    .take(2 + map::RUN_BYTES / (low.len() + 10))
                    .map(|last| ([&low[..], &[last]].concat(), vec![last; 9]))
                    .collect();
                let before = model.len();
                model.extend(entries.iter().cloned());
                judge.agrees(self.insert_many(&entries), &((model.len() - before) as u64));
            }
            7 => {
                let keys: Vec<_> =
                    model.extract_if(within, |_, _| true).map(|(key, _)| key).collect();
                judge.agrees(self.remove_many(&keys), &(end - start));
            }
            choice => {
                let removed = match choice {
                    4 => self.remove_range(keys),
                    _ => self.remove_range_by_rank(start..end),
                };
                judge.agrees(removed, &(end - start));
                model.retain(|key, _| !within.contains(key));
            }
        }
    }
}
