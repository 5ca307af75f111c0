//! Random edits and reads, compared with a vector of strings.

use fastrand::Rng;
use quickcheck::{Gen, QuickCheck};
use ziplist::{Entry, Ziplist, ZiplistRef, parse_decimal};

use crate::values::value;

pub(crate) fn edit(rng: &mut Rng, list: &mut Ziplist, model: &mut Vec<Vec<u8>>) {
    let start = rng.usize(..=model.len());
    let end = rng.usize(start..=model.len().min(start + 3));
    let new = value(rng);
    match rng.u8(..32) {
        0..6 => {
            list.push_back(&new).unwrap();
            model.push(new);
        }
        6..10 => {
            list.push_front(&new).unwrap();
            model.insert(0, new);
        }
        10..16 => {
            list.insert(start, &new).unwrap();
            model.insert(start, new);
        }
        16 => assert_eq!(list.pop_back(), model.pop()),
        17 => assert_eq!(list.pop_front(), (!model.is_empty()).then(|| model.remove(0))),
        18..21 if start < model.len() => {
            list.replace(start, &new).unwrap();
            model[start] = new;
        }
        21..25 if start < model.len() => {
            list.remove(start).unwrap();
            model.remove(start);
        }
        25..27 => {
            list.remove_range(start..end).unwrap();
            model.drain(start..end);
        }
        27 => {
            let len = (model.len() + 1).saturating_sub(rng.usize(..5));
            list.truncate(len);
            model.truncate(len);
        }
        28 => {
            list.retain(|entry| entry != new).unwrap();
            model.retain(|value| *value != new);
        }
        _ => {
            let values: Vec<_> = (0..rng.usize(..4)).map(|_| value(rng)).collect();
            list.splice(start..end, &values).unwrap();
            model.splice(start..end, values);
        }
    }
}

fn compare(rng: &mut Rng, view: ZiplistRef<'_>, model: &[Vec<u8>]) {
    assert_eq!((view.len(), view.is_empty()), (model.len(), model.is_empty()));
    assert!(view.iter().eq(model) && view.iter().rev().eq(model.iter().rev()));
    assert_eq!(view.first().map(Entry::to_vec).as_ref(), model.first());
    assert_eq!(view.last().map(Entry::to_vec).as_ref(), model.last());

    let (start, end) = (rng.usize(..model.len() + 2), rng.usize(..model.len() + 2));
    assert_eq!(view.get(start).map(Entry::to_vec).as_ref(), model.get(start));
    let (mut ours, mut theirs) = (view.range(start..end), model.iter().take(end).skip(start));
    for _ in 0..6 {
        assert_eq!(ours.len(), theirs.len());
        let n = rng.usize(..4);
        let (got, expected) = if rng.bool() {
            (ours.nth(n), theirs.nth(n))
        } else {
            (ours.nth_back(n), theirs.nth_back(n))
        };
        assert_eq!(got.map(Entry::to_vec).as_ref(), expected);
    }

    let (needle, stride) = (value(rng), rng.usize(..4));
    let expected = (0..model.len()).find(|&at| at.is_multiple_of(stride) && model[at] == needle);
    let found = view.find(&needle, stride);
    assert_eq!(found.as_ref().map(ziplist::Found::index), expected);
    if let Some(found) = found {
        assert!(found.following().eq(&model[found.index() + 1..]));
    }
    assert_eq!(view.contains(&needle), model.contains(&needle));
}

#[test]
fn agrees_with_a_vector() {
    fn property(seed: u64) {
        let mut rng = Rng::with_seed(seed);
        let (mut list, mut model) = (Ziplist::new(), Vec::new());
        for _ in 0..150 {
            edit(&mut rng, &mut list, &mut model);
            compare(&mut rng, list.view(), &model);
            compare(&mut rng, ZiplistRef::new(list.as_bytes()).unwrap(), &model);
        }
        assert_eq!(list, model.iter().collect());
        let (mut ours, mut theirs) = (list.into_iter(), model.into_iter());
        for _ in 0..theirs.len() + 2 {
            assert_eq!(ours.len(), theirs.len());
            if rng.bool() {
                assert_eq!(ours.next(), theirs.next());
            } else {
                assert_eq!(ours.next_back(), theirs.next_back());
            }
        }
    }
    QuickCheck::new().rng(Gen::from_size_and_seed(100, 1)).tests(400).quickcheck(property as fn(_));
}

#[test]
fn values_parse_and_compare_as_their_text() {
    let mut rng = Rng::with_seed(2);
    let stored = |bytes| parse_decimal(bytes).map_or(Entry::Bytes(bytes), Entry::Int);
    let mut values: Vec<_> = (0..5_000).map(|_| value(&mut rng)).collect();
    values.extend((0..5_000).map(|_| {
        (0..rng.usize(..23)).map(|_| *rng.choice(b"-001234567899").unwrap()).collect::<Vec<_>>()
    }));
    for (left, right) in values.iter().zip(&values[1..]) {
        let number = str::from_utf8(left).ok().and_then(|text| text.parse::<i64>().ok());
        assert_eq!(parse_decimal(left), number.filter(|n| n.to_string().as_bytes() == left));
        assert_eq!(stored(left).to_vec(), *left);
        assert_eq!(stored(left).cmp(&stored(right)), left.cmp(right));
        assert_eq!(stored(left) == Entry::Bytes(right), left == right);
    }
}
