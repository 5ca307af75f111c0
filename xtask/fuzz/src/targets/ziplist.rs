//! `ziplist`, against a vector.

use ziplist::{Entry, Ziplist, ZiplistRef};

use crate::Verdict;
use crate::script::Script;

pub(super) fn samples() -> Vec<Vec<u8>> {
    let integers = [0, 12, 13, -129, 40_000, -(1 << 24), 1 << 40].map(|n: i64| n.to_string());
    // A run of entries just under 254 bytes is where an edit cascades.
    let strings = [0, 1, 63, 64, 300, 248, 249, 250, 250, 2].map(|len| "s".repeat(len));
    let lists: [&[String]; 4] = [&[], &integers, &strings, &strings[..2]];
    lists.map(|values| values.iter().map(String::as_str).collect::<Ziplist>().into_bytes()).into()
}

pub(super) fn run(script: &mut Script<'_>, bytes: &[u8]) -> Verdict {
    let Ok(view) = ZiplistRef::new(bytes) else { return Verdict::Refused };
    let (mut list, mut model) =
        (Ziplist::from(view), view.iter().map(Entry::to_vec).collect::<Vec<_>>());
    assert_same(view, &model);
    while let Some(operation) = script.operation(8) {
        let range = script.range_within(model.len());
        let at = range.start;
        match operation {
            0 | 1 => {
                let value = script.bytes();
                list.insert(at, &value[..]).unwrap();
                model.insert(at, value);
            }
            2 => {
                let values = vec![script.bytes(); script.up_to(3)];
                list.splice(range.clone(), values.iter().map(Vec::as_slice)).unwrap();
                model.splice(range, values);
            }
            3 if script.flag() => assert_eq!(list.pop_back(), model.pop()),
            3 => assert_eq!(list.pop_front(), (!model.is_empty()).then(|| model.remove(0))),
            4 => {
                list.truncate(range.end);
                model.truncate(range.end);
            }
            5 => {
                list.retain(|entry| entry.to_bytes().len() % 3 != at % 3).unwrap();
                model.retain(|value| value.len() % 3 != at % 3);
            }
            6 => {
                assert_eq!(list.get(at).map(Entry::to_vec).as_ref(), model.get(at));
                assert!(list.range(range.clone()).map(Entry::to_vec).eq(model[range].to_vec()));
            }
            _ => {
                let value = model.get(at).cloned().unwrap_or_else(|| script.bytes());
                let stride = 1 + script.up_to(2);
                let expected = (0..model.len()).step_by(stride).find(|&at| model[at] == value);
                assert_eq!(list.find(&value[..], stride).map(|found| found.index()), expected);
            }
        }
    }
    assert_same(ZiplistRef::new(list.as_bytes()).expect("edits keep a list sound"), &model);
    Verdict::Sound
}

fn assert_same(view: ZiplistRef<'_>, model: &[Vec<u8>]) {
    let values = model.iter().map(|value| Entry::from(&value[..]));
    assert_eq!(view.len(), model.len());
    assert!(view.iter().eq(values.clone()) && view.iter().rev().eq(values.rev()));
}
