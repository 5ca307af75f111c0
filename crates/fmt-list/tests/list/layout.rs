//! The bytes, pinned to the layout.

use fmt_list::{List, ListRef};
use fmt_space::SparseSpace;

use crate::elements;

// The low halves of XXH3-64: 2d06800538d394c2, e6c632b61e964e1f and 78af5f94892f3950.
const EMPTY: &[u8] = b"\0\xc2\x94\xd3\x38\0\0\0\0";
const A: &[u8] = b"\0\x1f\x4e\x96\x1e\x01\0\0\0a";
const ABC: &[u8] = b"\0\x50\x39\x2f\x89\x03\0\0\0abc";

fn bytes(words: &[u32], blocks: &[&[u8]]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).chain(blocks.concat()).collect()
}

fn dead(block: &[u8]) -> Vec<u8> {
    [&[1], &block[1..]].concat()
}

fn edited(space: &mut Vec<u8>, edit: impl FnOnce(&mut List<&mut Vec<u8>>)) -> Vec<u8> {
    edit(&mut List::open(&mut *space).unwrap());
    space.clone()
}

#[test]
fn each_edit_leaves_the_bytes_of_the_layout() {
    let space = &mut List::create_with_capacity(Vec::new(), 2).unwrap().into_space();
    assert_eq!(*space, bytes(&[2, 0, 0, 0], &[]));
    assert_eq!(edited(space, |list| list.push(b"a").unwrap()), bytes(&[2, 1, 0, 0], &[A]));
    assert_eq!(edited(space, |list| list.push(b"").unwrap()), bytes(&[2, 2, 0, 10], &[A, EMPTY]));
    assert_eq!(
        edited(space, |list| list.insert(1, b"abc").unwrap()),
        bytes(&[4, 3, 0, 10, 22, 0], &[A, ABC, EMPTY])
    );
    assert_eq!(
        edited(space, |list| list.remove(1).unwrap()),
        bytes(&[4, 2, 0, 22, 22, 0], &[A, &dead(ABC), EMPTY])
    );
    assert_eq!(
        edited(space, |list| list.set(0, b"abc").unwrap()),
        bytes(&[4, 2, 0, 24, 22, 0], &[ABC, &dead(ABC), EMPTY])
    );
    assert_eq!(
        edited(&mut space.clone(), |list| list.remove(1).unwrap()),
        bytes(&[4, 1, 0, 24, 22, 0], &[ABC]),
        "the data ends with the last live block"
    );
    assert_eq!(
        edited(space, |list| list.compact().unwrap()),
        bytes(&[4, 2, 0, 12, 22, 0], &[ABC, EMPTY])
    );
}

#[test]
fn reads_bytes_that_were_laid_out_by_hand() {
    let space = bytes(&[3, 2, 12, 31, 99], &[&dead(ABC), A, &dead(EMPTY), ABC, &[0; 20]]);
    let list = ListRef::open(&space[..]).unwrap();
    list.check().unwrap();
    assert_eq!(elements(list), [&b"a"[..], b"abc"]);
    let stats = list.stats().unwrap();
    assert_eq!((stats.index_bytes, stats.live_bytes, stats.dead_bytes), (20, 22, 21));
}

#[test]
fn a_new_file_that_was_left_as_zeros_is_an_empty_list() {
    let mut list = List::open_or_create(vec![0; 4096]).unwrap();
    list.push(b"a").unwrap();
    assert_eq!(list.into_space(), bytes(&[1, 1, 0], &[A]));
}

#[test]
fn an_equal_hash_is_not_an_equal_element() {
    let forged = [&A[..9], b"b"].concat();
    let space = bytes(&[2, 2, 0, 10], &[&forged, A]);
    assert_eq!(ListRef::open(&space[..]).unwrap().find(b"a", ..).unwrap(), Some(1));
}

#[test]
fn a_large_dead_block_gives_up_its_pages() {
    let mut list = List::create(SparseSpace::new()).unwrap();
    list.push(&vec![1; 1 << 20]).unwrap();
    list.push(b"a").unwrap();
    list.remove(0).unwrap();
    list.view().check().unwrap();
    assert_eq!(list.into_space().stored_pages(), 2);
}
