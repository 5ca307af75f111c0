//! `intset`, against a `BTreeSet`.

use std::collections::BTreeSet;

use intset::{IntSet, IntSetRef};

use crate::Verdict;
use crate::script::Script;

pub(super) fn samples() -> Vec<Vec<u8>> {
    let sets: [&[i64]; 5] = [
        &[],
        &[-32768, -1, 0, 5, 32767],
        &[-70_000, 1, 2, 3, 1 << 30],
        &[i64::MIN, -1, 1 << 40, i64::MAX],
        &(-40..40).map(|number| number * 7).collect::<Vec<_>>(),
    ];
    sets.map(|values| values.iter().copied().collect::<IntSet>().into_bytes()).into()
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let Ok(view) = IntSetRef::new(bytes) else { return Verdict::Refused };
    let (mut set, mut model) = (IntSet::from(view), view.iter().collect::<BTreeSet<_>>());
    assert_eq!(set.as_bytes(), bytes);
    assert_same(view, &model);
    while let Some(operation) = script.operation(8) {
        let stored = set.nth(script.up_to(set.len())).filter(|_| script.flag());
        let value = stored.unwrap_or_else(|| script.integer());
        match operation {
            0 | 1 => assert_eq!(set.insert(value), model.insert(value)),
            2 => assert_eq!(set.remove(value), model.remove(&value)),
            3 => assert_eq!(set.pop_first(), model.pop_first()),
            4 => assert_eq!(set.pop_last(), model.pop_last()),
            5 => {
                set.retain(|other| other % 3 != value % 3);
                model.retain(|other| other % 3 != value % 3);
            }
            6 => {
                let below = model.range(..value).count();
                let expected = if model.contains(&value) { Ok(below) } else { Err(below) };
                assert_eq!(set.rank(value), expected);
                assert!(set.range(value..).eq(model.range(value..).copied()));
            }
            _ => {
                let first: BTreeSet<_> = view.iter().collect();
                assert!(set.union(view).eq(model.union(&first).copied()));
                assert!(set.intersection(view).eq(model.intersection(&first).copied()));
                assert!(set.difference(view).eq(model.difference(&first).copied()));
                assert_eq!(set.is_subset(view), model.is_subset(&first));
            }
        }
    }
    assert_same(IntSetRef::new(set.as_bytes()).expect("edits keep a set sound"), &model);
    Verdict::Sound
}

fn assert_same(view: IntSetRef<'_>, model: &BTreeSet<i64>) {
    assert_eq!(view.len(), model.len());
    assert!(view.iter().eq(model.iter().copied()));
    assert!(view.iter().rev().eq(model.iter().rev().copied()));
}
