//! Exact bytes: encodings, cascades, the count field and the limits.

use std::hash::{BuildHasher, RandomState};

use ziplist::{Error, Ziplist, ZiplistRef};

use crate::values::{assemble, filling, roomy_list};

#[test]
fn header_bytes() {
    assert_eq!(Ziplist::new().as_bytes(), b"\x0b\0\0\0\x0a\0\0\0\0\0\xff");
    let mut list = Ziplist::from_iter(["2", "5"]);
    assert_eq!(list.as_bytes(), b"\x0f\0\0\0\x0c\0\0\0\x02\0\x00\xf3\x02\xf6\xff");
    list.clear();
    assert_eq!(list.into_bytes(), Ziplist::new().into_bytes());
}

#[test]
fn each_value_takes_its_smallest_encoding() {
    let integers: [(i64, &[u8]); 13] = [
        (0, b"\xf1"),
        (12, b"\xfd"),
        (13, b"\xfe\x0d"),
        (-128, b"\xfe\x80"),
        (128, b"\xc0\x80\0"),
        (-32_768, b"\xc0\0\x80"),
        (32_768, b"\xf0\0\x80\0"),
        (-8_388_608, b"\xf0\0\0\x80"),
        (8_388_608, b"\xd0\0\0\x80\0"),
        (-2_147_483_648, b"\xd0\0\0\0\x80"),
        (2_147_483_647, b"\xd0\xff\xff\xff\x7f"),
        (2_147_483_648, b"\xe0\0\0\0\x80\0\0\0\0"),
        (i64::MIN, b"\xe0\0\0\0\0\0\0\0\x80"),
    ];
    for (value, encoded) in integers {
        let expected = assemble(&[&[b"\0", encoded].concat()]);
        assert_eq!(Ziplist::from_iter([value]).as_bytes(), expected);
        assert_eq!(Ziplist::from_iter([&value.to_string()]).as_bytes(), expected);
    }
    let strings: [(usize, &[u8]); 4] =
        [(63, b"\x3f"), (64, b"\x40\x40"), (16_383, b"\x7f\xff"), (16_384, b"\x80\0\0\x40\0")];
    for (len, head) in strings {
        let text = vec![b'x'; len];
        let expected = assemble(&[&[b"\0", head, &text].concat()]);
        assert_eq!(Ziplist::from_iter([&text]).as_bytes(), expected);
    }
}

#[test]
fn inserts_and_removals_cascade_through_250_to_253_bytes() {
    for entry_len in 249..=253 {
        let (large, small) = (filling(254), filling(entry_len));
        let run = [&small; 20];
        let fresh: Ziplist = [&large].into_iter().chain(run).collect();
        let grown_fields = if entry_len == 249 { 1 } else { 20 };
        assert_eq!(fresh.as_bytes().len(), 11 + 254 + 20 * entry_len + 4 * grown_fields);

        let mut list = Ziplist::from_iter(run);
        list.push_front(&large).unwrap();
        assert_eq!(list.as_bytes(), fresh.as_bytes());

        let mut list: Ziplist = [&large, &vec![b'a']].into_iter().chain(run).collect();
        list.remove(1).unwrap();
        assert_eq!(list.as_bytes(), fresh.as_bytes());

        // No field shrinks back.
        list.pop_front();
        assert_eq!(list.as_bytes().len(), fresh.as_bytes().len() - 254);
        assert_eq!(list.as_bytes()[10..15], [0xFE, 0, 0, 0, 0]);
    }
}

#[test]
fn wider_encodings_are_read_found_and_edited() {
    let (bytes, values) = roomy_list();
    let mut list = Ziplist::from(ZiplistRef::new(&bytes).unwrap());
    let minimal = Ziplist::from_iter(values);
    assert_eq!(list, minimal);
    let hasher = RandomState::new();
    assert_eq!(hasher.hash_one(&list), hasher.hash_one(&minimal));
    for (index, value) in values.into_iter().enumerate() {
        assert_eq!(list.find(value, 1).unwrap().index(), index);
    }
    assert_eq!(list.find(42, 2).unwrap().index(), 4);
    list.remove(1).unwrap();
    let list = Ziplist::from_bytes(list.into_bytes()).unwrap();
    assert_eq!(format!("{list:?}"), r#"[5, "a", "b", "42", -1]"#);
}

#[test]
fn the_count_saturates_and_comes_back() {
    let mut list: Ziplist = (0..70_000).collect();
    for (len, stored) in [(70_000, u16::MAX), (65_535, u16::MAX), (65_534, 65_534)] {
        list.remove_range(..list.len() - len).unwrap();
        assert_eq!(list.as_bytes()[8..10], stored.to_le_bytes());
        let view = ZiplistRef::new(list.as_bytes()).unwrap();
        assert_eq!(view.len(), len);
        assert_eq!(view.get(len - 1).unwrap(), "69999");
    }

    // Redis leaves the count saturated after removals.
    let mut bytes = Ziplist::from_iter([1, 2]).into_bytes();
    bytes[8..10].fill(0xFF);
    assert_eq!(ZiplistRef::new(&bytes).unwrap().len(), 2);
}

#[test]
fn positions_outside_the_list_are_refused() {
    let mut list = Ziplist::from_iter([1, 2]);
    let outside = |start, end| Err(Error::OutOfRange { start, end, len: 2 });
    assert_eq!(list.insert(3, 0), outside(3, 3));
    assert_eq!(list.replace(2, 0), outside(2, 3));
    assert_eq!(list.remove(usize::MAX), outside(usize::MAX, usize::MAX));
    assert_eq!(list.remove_range(3..), outside(3, 2));
    assert_eq!(list, Ziplist::from_iter([1, 2]));
}

#[test]
#[cfg(target_pointer_width = "64")]
fn four_gibibytes_are_refused_and_change_nothing() {
    // Zeroed memory that is never touched costs nothing.
    let huge = vec![0_u8; 1 << 32];
    let mut list = Ziplist::from_iter(["a"]);
    let before = list.as_bytes().to_vec();
    let one_too_many = &huge[..u32::MAX as usize - before.len() - 6];
    assert_eq!(list.push_back(one_too_many), Err(Error::TooLarge { bytes: u32::MAX.into() }));
    assert!(matches!(list.splice(.., [b"b", &huge[..]]), Err(Error::TooLarge { .. })));
    assert_eq!(list.as_bytes(), before);
}
