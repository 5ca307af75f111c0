//! A flat file of version 1 opens whole, and takes edits. It is never written again.

use fmt_list::{List, ListRef};

use crate::elements;

/// With unused index entries, and a dead block between the live ones.
const VERSION_1: &[u8] = include_bytes!("1.bin");

fn contents() -> Vec<Vec<u8>> {
    vec![b"first".into(), Vec::new(), (0..=255).collect(), b"first".into(), b"last".into()]
}

#[test]
fn a_file_of_version_1_opens_whole_and_takes_edits() {
    let (list, mut expected) = (ListRef::open(VERSION_1).unwrap(), contents());
    list.check().unwrap();
    assert_eq!(elements(list), expected);
    assert_eq!(list.stats().unwrap().dead_bytes, 13);
    let found = expected.iter().map(|element| list.find(element, ..).unwrap().unwrap());
    assert!(found.eq([0, 1, 2, 0, 4]));

    let mut list = List::open(VERSION_1.to_vec()).unwrap();
    list.insert(1, b"new").unwrap();
    list.compact().unwrap();
    expected.insert(1, b"new".into());
    list.check().unwrap();
    assert_eq!(elements(list.view()), expected);
}
