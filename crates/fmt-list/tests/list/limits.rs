//! Refused edits, and the edge of the data region.

use std::ops::Bound;

use fmt_list::{Error, ErrorKind, List, MAX_DATA_BYTES, Result};
use fmt_space::{Offset, Space, SpaceRef, SparseSpace};

use crate::elements;

fn kind<T>(result: Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

#[test]
fn positions_outside_the_list_are_refused_by_name() {
    let mut list = List::create(Vec::new()).unwrap();
    list.push(b"a").unwrap();
    list.push(b"b").unwrap();
    let mut space = list.into_space();
    let before = space.clone();
    let mut list = List::open(&mut space).unwrap();
    for refused in [
        kind(list.insert(3, b"x")),
        kind(list.set(2, b"x")),
        kind(list.remove(usize::MAX)),
        kind(list.remove_range(1..3)),
        kind(list.remove_range(..=usize::MAX)),
        kind(list.remove_range((Bound::Excluded(1), Bound::Excluded(1)))),
        kind(list.view().range(3..)),
        kind(list.view().find(b"a", ..3)),
        kind(list.view().space_len_after_set(2, 0)),
    ] {
        assert_eq!(refused, Some(ErrorKind::InvalidInput));
    }
    assert_eq!(list.remove(2).unwrap_err().to_string(), "no position 2 in a list of 2 elements");
    assert_eq!(list.get(2).unwrap(), None);
    assert_eq!(list.view().space_len_after_insert(usize::MAX).unwrap(), u64::MAX);
    assert_eq!(kind(List::create(&mut space)), Some(ErrorKind::InvalidInput));
    assert_eq!(space, before);
}

/// A list of one empty element, behind a dead block that leaves `room` bytes of the data region.
fn nearly_full(room: u64) -> List<SparseSpace> {
    let mut list = List::create_with_capacity(SparseSpace::new(), 4).unwrap();
    list.push(b"").unwrap();
    let (mut space, data) = (list.into_space(), Offset::new(24));
    let start = (MAX_DATA_BYTES - room - 9) as u32;
    space.resize(data.get() + MAX_DATA_BYTES - room).unwrap();
    space.move_bytes(data, data + start.into(), 9).unwrap();
    space.write(data, &[1]).unwrap();
    space.write(data + 5, &(start - 9).to_le_bytes()).unwrap();
    space.write(Offset::new(8), &start.to_le_bytes()).unwrap();
    List::open(space).unwrap()
}

#[test]
fn the_data_region_holds_exactly_4_gib() {
    let mut list = nearly_full(30);
    let error = list.push(&[7; 22]).unwrap_err();
    assert!(error.kind() == ErrorKind::TooLarge && error.message().contains("4 GiB"), "{error}");
    assert_eq!(kind(list.set(0, &[7; 31])), Some(ErrorKind::TooLarge));

    list.insert(0, &[7; 21]).unwrap();
    assert_eq!(list.view().space_len().unwrap(), 24 + MAX_DATA_BYTES);
    assert_eq!(kind(list.push(b"")), Some(ErrorKind::TooLarge));
    assert_eq!(kind(list.set(1, b"x")), Some(ErrorKind::TooLarge));
    list.set(0, &[8; 20]).unwrap();
    list.set(1, b"x").unwrap();
    list.view().check().unwrap();

    list.compact().unwrap();
    list.push(b"y").unwrap();
    list.view().check().unwrap();
    assert_eq!(elements(list.view()), [&[8; 20][..], b"x", b"y"]);
    assert_eq!(list.into_space().view().len(), 24 + 29 + 10 + 10);
}

#[test]
#[cfg(target_pointer_width = "64")]
fn an_element_over_the_limit_is_refused_without_being_read() {
    // Never touched, so it takes no memory.
    let huge = vec![0; (1 << 32) + 1];
    let mut list = List::create(Vec::new()).unwrap();
    list.push(&[0]).unwrap();
    assert_eq!(kind(list.push_if_absent(&huge)), Some(ErrorKind::TooLarge));
    assert_eq!(kind(list.set(0, &huge)), Some(ErrorKind::TooLarge));
    assert_eq!(elements(list.view()), [[0]]);
}

/// A space that refuses to grow past a bound.
struct Window(Vec<u8>, u64);

impl Space for Window {
    type Ref<'a> = &'a [u8];

    fn view(&self) -> &[u8] {
        &self.0
    }

    fn write(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.0.write(offset, bytes)
    }

    fn move_bytes(&mut self, from: Offset, to: Offset, len: u64) -> Result<()> {
        self.0.move_bytes(from, to, len)
    }

    fn resize(&mut self, len: u64) -> Result<()> {
        if len > self.1 {
            return Err(Error::io("grow", std::io::ErrorKind::StorageFull.into()));
        }
        Space::resize(&mut self.0, len)
    }

    fn discard(&mut self, offset: Offset, len: u64) -> Result<()> {
        self.0.discard(offset, len)
    }
}

#[test]
fn in_a_bounded_window_an_edit_fits_as_foreseen_or_changes_nothing() {
    let mut rng = fastrand::Rng::with_seed(1);
    for bound in 100..400 {
        let mut space =
            List::create_with_capacity(Window(Vec::new(), bound), 1).unwrap().into_space();
        for _ in 0..40 {
            let (before, value) = (space.0.clone(), vec![rng.u8(..); rng.usize(..30)]);
            let mut list = List::open(&mut space).unwrap();
            let position = rng.usize(..=list.len());
            let (foreseen, result) = if position < list.len() && rng.bool() {
                (list.view().space_len_after_set(position, value.len()), list.set(position, &value))
            } else {
                (list.view().space_len_after_insert(value.len()), list.insert(position, &value))
            };
            list.view().check().unwrap();
            assert_eq!(result.is_ok(), foreseen.unwrap() <= bound);
            assert!(result.is_ok() || space.0 == before);
        }
    }
}
