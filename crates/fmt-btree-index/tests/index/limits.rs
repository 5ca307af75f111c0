//! Huge keys, NaN, full spaces and wrong formats: each works, or is refused with nothing lost.

use std::ops::Bound;

use fmt_btree_index::{
    BytesTree, ErrorKind, Index, IndexCursor, IndexRef, Key, MAX_BYTES, OrderedKey, Result,
};

use crate::bytes_model::Shape;
use crate::meter::Meter;
use crate::subject::{Subject, hashed, ordered};
use crate::support::{PAGE, index_of, number, pointer, shuffled};

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, kind: ErrorKind, cause: &str) {
    let error = outcome.err().expect(cause);
    assert!(error.kind() == kind && error.message().contains(cause), "{error}");
}

fn refuses_nan<K: OrderedKey + From<f32>>() {
    let mut index = index_of::<K>([K::from(1.0)]);
    for nan in [f32::NAN, -f32::NAN].map(K::from) {
        let outcomes = [
            index.insert(&nan, pointer(1)).map(drop),
            index.remove(&nan).map(drop),
            index.get(&nan).map(drop),
            index.view().range(nan..).map(drop),
            index.view().cursor(..=nan).map(drop),
        ];
        for outcome in outcomes {
            assert_refused(outcome, ErrorKind::InvalidInput, "NaN");
        }
    }
    assert_eq!(index.into_space(), index_of::<K>([K::from(1.0)]).into_space());
}

#[test]
fn nan_is_refused_as_a_key_and_as_a_bound() {
    refuses_nan::<f32>();
    refuses_nan::<f64>();
}

#[test]
fn negative_zero_is_zero() {
    let tiny = f64::from_bits(1);
    let mut index = index_of::<f64>([-tiny, -0.0, tiny]);
    assert_eq!(index.insert(&0.0, pointer(9)).unwrap(), Some(pointer(2)));
    for zero in [0.0, -0.0] {
        let bits = |start, end| -> Vec<u64> {
            index.view().range((start, end)).unwrap().map(|e| e.unwrap().0.to_bits()).collect()
        };
        assert_eq!(bits(Bound::Included(zero), Bound::Included(-zero)), [0]);
        assert_eq!(bits(Bound::Excluded(zero), Bound::Unbounded), [1]);
        assert_eq!(bits(Bound::Unbounded, Bound::Excluded(zero)), [1 << 63 | 1]);
    }
    assert_eq!(index.remove(&-0.0).unwrap(), Some(pointer(9)));
}

#[test]
fn strings_from_empty_to_many_megabytes_are_keys() {
    let keys = [0, 1 << 20, (1 << 20) + 1, 9 << 20].map(|len| "k".repeat(len));
    let mut index = index_of::<str>(keys.iter().map(String::as_str));
    let mut tree = BytesTree::create(Vec::new()).unwrap();
    assert!(keys.iter().all(|key| tree.insert(key.as_bytes(), key.as_bytes()).unwrap()));
    tree.check().unwrap();
    for entry in &index.view() {
        let (key, found) = entry.unwrap();
        assert!(key == keys[found.get() as usize - 1]);
    }
    assert_eq!(index.get(&format!("{}x", keys[1])).unwrap(), None);
    for (number, key) in (1..).zip(&keys) {
        assert_eq!(index.remove(key).unwrap(), Some(pointer(number)));
        index.check().unwrap();
        assert!(tree.view().get(key.as_bytes()).unwrap().unwrap() == key.as_bytes());
        assert!(tree.remove(key.as_bytes()).unwrap());
    }
    assert_eq!([index.into_space().len(), tree.into_space().len()], [PAGE; 2]);
}

#[test]
fn a_string_over_the_limit_is_refused_by_name() {
    // The pages of a zeroed allocation take no memory until they are touched.
    let huge = vec![0; MAX_BYTES + 1];
    let (mut index, mut tree) =
        (index_of::<[u8]>([&b"a"[..]]), BytesTree::create(Vec::new()).unwrap());
    assert_refused(index.insert(&huge, pointer(1)), ErrorKind::TooLarge, "a key of 1073741825");
    assert_refused(tree.insert(&huge, b""), ErrorKind::TooLarge, "a key of 1073741825");
    assert_refused(tree.insert(b"", &huge), ErrorKind::TooLarge, "a value of 1073741825");
    assert_eq!((index.len(), tree.len()), (1, 0));
}

/// Tries each insert on a full space first, and then removes all from a full space.
fn loses_nothing_when_full(subject: impl Subject, ids: &[u32]) {
    let (mut space, mut refusals) = (Meter::over(subject.build([], 0..0)), 0);
    for &id in ids {
        (space.is_full, space.edits) = (true, 0);
        if let Err(error) = subject.insert(&mut space, id) {
            assert_eq!((error.kind(), space.edits), (ErrorKind::Io, 0));
            (space.is_full, refusals) = (false, refusals + 1);
            assert!(!subject.insert(&mut space, id).unwrap());
        }
    }
    assert!(refusals > 3);
    assert_eq!(subject.check(&space).unwrap(), ids.len() as u64);
    space.is_full = true;
    assert!(ids.iter().all(|&id| subject.remove(&mut space, id).unwrap()));
}

#[test]
fn an_insert_into_a_full_space_writes_nothing_and_removals_still_work() {
    loses_nothing_when_full(ordered::<u16>(), &shuffled(1, 0..1500));
    loses_nothing_when_full(ordered::<u32>(), &shuffled(1, 0..5000));
    loses_nothing_when_full(ordered::<u64>(), &(0..70_000).collect::<Vec<_>>());
    loses_nothing_when_full(hashed::<[u8]>(), &shuffled(1, 0..3000));
    for shape in [Shape::Numbers, Shape::Deep, Shape::Overflowing, Shape::Mixed] {
        loses_nothing_when_full(shape, &shuffled(1, 0..900));
        loses_nothing_when_full(shape, &(0..900).collect::<Vec<_>>());
    }
}

fn open<K: Key + ?Sized>(bytes: &[u8]) -> Result<()> {
    IndexRef::<K, _>::open(bytes).map(drop)
}

fn empty<K: Key + ?Sized>() -> Vec<u8> {
    Index::<K, _>::create(Vec::new()).unwrap().into_space()
}

#[test]
fn opening_as_another_type_names_both() {
    type Kind = (&'static str, Vec<u8>, fn(&[u8]) -> Result<()>);
    let tree = BytesTree::create(Vec::new()).unwrap().into_space();
    let kinds: [Kind; 8] = [
        ("bool", empty::<bool>(), open::<bool>),
        ("u8", empty::<u8>(), open::<u8>),
        ("i16", empty::<i16>(), open::<i16>),
        ("f32", empty::<f32>(), open::<f32>),
        ("u64", empty::<u64>(), open::<u64>),
        ("hashed str", empty::<str>(), open::<str>),
        ("hashed [u8]", empty::<[u8]>(), open::<[u8]>),
        ("ordered byte", tree, |bytes| BytesTree::open(bytes.to_vec()).map(drop)),
    ];
    for (wanted, own, open) in &kinds {
        open(own).unwrap();
        for (found, bytes, _) in kinds.iter().filter(|kind| kind.0 != *wanted) {
            let cause = format!("of {found} keys was opened as one of {wanted} keys");
            assert_refused(open(bytes), ErrorKind::WrongFormat, &cause);
        }
        for junk in [&[][..], b"kbtre", &[0; 9000], &[b'x'; 9000]] {
            assert_refused(open(junk), ErrorKind::WrongFormat, "mark is missing");
        }
        let mut newer = own.clone();
        newer[own.windows(6).position(|bytes| bytes == b"kbtree").unwrap() + 6] = 2;
        assert_refused(open(&newer), ErrorKind::NewerFormat, "version 2");
    }
}

#[test]
fn nothing_is_created_over_other_bytes() {
    let mut bytes = b"somebody's data".to_vec();
    assert_refused(Index::<u8, _>::create(&mut bytes), ErrorKind::InvalidInput, "15 bytes");
    assert_refused(Index::<str, _>::open_or_create(&mut bytes), ErrorKind::WrongFormat, "mark");
    assert_eq!(bytes, b"somebody's data");
    assert!(Index::<i16, _>::open_or_create(Vec::new()).unwrap().is_empty());
}

#[test]
fn the_seed_is_random_unless_given_and_outlasts_a_clear() {
    assert_ne!(number(&empty::<str>(), 36, 8), number(&empty::<str>(), 36, 8));
    let mut index = Index::<str, _>::create_with_seed(Vec::new(), 77).unwrap();
    index.insert("a", pointer(1)).unwrap();
    index.clear().unwrap();
    assert_eq!(number(&index.into_space(), 36, 8), 77);
}

/// This is about what compiles: generic callers can keep a cursor in an owned iterator.
#[test]
fn a_cursor_of_any_key_moves_to_another_thread_with_its_bytes() {
    fn count_elsewhere<K: Key + ?Sized>(index: Index<K, Vec<u8>>) -> usize {
        let mut cursor = IndexCursor::<K>::new();
        let next = move || cursor.next(&index.view()).unwrap().map(drop);
        std::thread::spawn(|| std::iter::from_fn(next).count()).join().unwrap()
    }
    assert_eq!(count_elsewhere(index_of::<str>(["a", "b"])), 2);
    assert_eq!(count_elsewhere(index_of::<u64>(0..1000)), 1000);
}
