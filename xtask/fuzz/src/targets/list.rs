//! `fmt-list`, against a vector.

use std::borrow::Cow;

use fmt_list::{List, Result};

use crate::Verdict;
use crate::judge::Judge;
use crate::memory::Memory;
use crate::script::Script;

pub(super) fn samples() -> Vec<Vec<u8>> {
    let sample = |(capacity, count, step): (u32, usize, usize)| -> Result<_> {
        let mut list = List::create_with_capacity(Vec::new(), capacity)?;
        (0..count).try_for_each(|number| list.push(&vec![number as u8; number % 7 * step]))?;
        (0..count / 4).try_for_each(|number| list.remove(number * 2))?;
        Ok(list.into_space())
    };
    let shapes = [(0, 0, 0), (4, 0, 0), (2, 2, 1), (8, 8, 3), (16, 40, 1), (16, 9, 200)];
    shapes.map(|shape| sample(shape).unwrap()).into()
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let Ok(mut list) = List::open(Memory::new(script, bytes)) else { return Verdict::Refused };
    let judge = Judge::new(list.view().check().is_ok());
    let mut model = judge.gather(list.view().iter().map(owned), Vec::len);
    while let Some(operation) = script.operation(12) {
        // Positions count in the list itself, of which a model of damaged bytes has only a part.
        model.resize(list.len(), Vec::new());
        step(operation, &mut list, &mut model, script, judge);
    }
    if let Some(list) = judge.succeeds(List::open(list.into_space())) {
        judge.succeeds(list.view().check());
        let mut backwards = judge.gather(list.view().iter().rev().map(owned), Vec::len);
        backwards.reverse();
        judge.agrees(Ok(backwards), &model);
    }
    judge.verdict()
}

fn owned(element: Result<Cow<'_, [u8]>>) -> Result<Vec<u8>> {
    element.map(Cow::into_owned)
}

fn step(
    operation: u8,
    list: &mut List<Memory>,
    model: &mut Vec<Vec<u8>>,
    script: &mut Script<'_>,
    judge: Judge,
) {
    let range = script.range_within(model.len());
    let at = range.start;
    let stored = model.get(range.end).filter(|_| script.flag()).cloned();
    let value = stored.unwrap_or_else(|| script.bytes());
    let first = model.iter().position(|other| *other == value);
    match operation {
        0 if at < model.len() => {
            judge.succeeds(list.view().space_len_after_set(at, value.len()));
            judge.succeeds(list.set(at, &value));
            model[at] = value;
        }
        0..=2 => {
            let foretold = judge.succeeds(list.view().space_len_after_insert(value.len()));
            judge.succeeds(list.insert(at, &value));
            judge.agrees(list.view().space_len().map(Some), &foretold);
            model.insert(at, value);
        }
        3 => {
            judge.agrees(list.push_if_absent(&value), &first.is_none());
            model.extend(first.is_none().then_some(value));
        }
        4 => judge.agrees(list.pop(), &model.pop()),
        5 => {
            judge.succeeds(list.remove_range(range.clone()));
            model.drain(range);
        }
        6 => {
            judge.agrees(list.remove_value(&value), &first);
            first.map(|at| model.remove(at));
        }
        7 => {
            judge.succeeds(list.compact());
            judge.agrees(list.view().stats().map(|stats| stats.dead_bytes), &0);
        }
        8 => drop(judge.succeeds(list.shrink_to(at as u32))),
        9 => {
            judge.succeeds(list.truncate(range.end));
            model.truncate(range.end);
        }
        10 => {
            let pushed = list.push_front_within(&value, script.up_to(4096) as u64);
            if judge.succeeds(pushed) == Some(true) {
                model.insert(0, value);
            }
        }
        _ => {
            let latest = range.clone().rfind(|&at| model[at] == value);
            judge.agrees(list.view().rfind(&value, range), &latest);
            judge.agrees(list.view().element_len(at), &model.get(at).map(Vec::len));
            judge.succeeds(list.view().stats());
        }
    }
}
