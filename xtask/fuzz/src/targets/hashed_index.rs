//! The index of hashed strings.

use std::borrow::Cow;

use super::index::{ModelKey, Subject, sample};
use super::map::{self, Map, Model, Pair};
use crate::Verdict;
use crate::judge::Judge;
use crate::script::Script;

pub(super) fn samples() -> Vec<Vec<u8>> {
    fn pair(number: usize, padding: usize) -> Pair {
        ([number.to_string().into_bytes(), vec![0; padding]].concat(), vec![number as u8])
    }
    vec![
        sample::<str>(0, |number| pair(number, 0)),
        sample::<str>(12, |number| pair(number, number % 3 * 20)),
        sample::<[u8]>(400, |number| pair(number, 0)),
        sample::<[u8]>(8, |number| pair(number, [100, 900, 5000][number % 3])),
    ]
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    map::run::<Subject<str>>(script, bytes).max(map::run::<Subject<[u8]>>(script, bytes))
}

/// A walk finds a string without its hash, so only a lookup shows that the two go together.
fn look_up_all(index: &impl Map, model: &Model, judge: Judge) {
    for (key, value) in model {
        judge.agrees(index.get(key), &Some(value.clone()));
    }
}

impl ModelKey for [u8] {
    const IS_ORDERED: bool = false;

    fn decode(bytes: &[u8]) -> Cow<'_, Self> {
        bytes.into()
    }

    fn encode(&self) -> Vec<u8> {
        self.into()
    }

    fn own_step(index: &Subject<Self>, _: &mut Script<'_>, model: &Model, judge: Judge) {
        look_up_all(index, model, judge);
    }
}

impl ModelKey for str {
    const IS_ORDERED: bool = false;

    fn decode(bytes: &[u8]) -> Cow<'_, Self> {
        let ascii = |_| bytes.iter().map(|byte| char::from(byte % 128)).collect();
        str::from_utf8(bytes).map_or_else(ascii, Cow::from)
    }

    fn encode(&self) -> Vec<u8> {
        self.into()
    }

    fn own_step(index: &Subject<Self>, _: &mut Script<'_>, model: &Model, judge: Judge) {
        look_up_all(index, model, judge);
    }
}
