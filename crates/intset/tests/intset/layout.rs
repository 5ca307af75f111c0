//! Exact bytes, and bytes that are not an intset.

use intset::{Error, IntSet, IntSetRef};

#[test]
fn a_wider_value_widens_all_and_lands_first_or_last() {
    assert_eq!(IntSet::new().as_bytes(), b"\x02\0\0\0\0\0\0\0");
    let mut set = IntSet::from([1, -2]);
    assert_eq!(set.as_bytes(), b"\x02\0\0\0\x02\0\0\0\xfe\xff\x01\0");
    set.insert(32_768);
    assert_eq!(set.as_bytes(), b"\x04\0\0\0\x03\0\0\0\xfe\xff\xff\xff\x01\0\0\0\0\x80\0\0");
    set.insert(i64::MIN);
    let elements = [i64::MIN, -2, 1, 32_768].map(i64::to_le_bytes).concat();
    assert_eq!(set.as_bytes(), [b"\x08\0\0\0\x04\0\0\0", &elements[..]].concat());
    set.clear();
    assert_eq!(set.into_bytes(), b"\x08\0\0\0\0\0\0\0");
}

#[test]
fn a_damaged_header_is_named_and_placed() {
    let cases: [(&[u8], _, _); 5] = [
        (b"\x02\0\0\0\0\0\0", Error::TooShort { len: 7 }, 7),
        (b"\x03\0\0\0\0\0\0\0", Error::UnknownWidth { stored: 3 }, 0),
        (b"\x02\x01\0\0\0\0\0\0", Error::UnknownWidth { stored: 258 }, 0),
        (b"\x02\0\0\0\x01\0\0\0abc", Error::WrongCount { stored: 1, needed: 10, actual: 11 }, 4),
        // The product of this count and width is 0 in 32 bits.
        (
            b"\x08\0\0\0\0\0\0\x20",
            Error::WrongCount { stored: 1 << 29, needed: (1 << 32) + 8, actual: 8 },
            4,
        ),
    ];
    for (bytes, error, offset) in cases {
        assert_eq!(IntSetRef::new(bytes), Err(error));
        assert!(error.to_string().contains(&format!("at offset {offset}")), "{error}");
    }
}

#[test]
fn disorder_is_found_at_every_position_and_width() {
    for base in [-50, 1 << 20, 1 << 40] {
        let set: IntSet = (base..base + 100).collect();
        let width = set.width().bytes();
        for rank in 1..100 {
            let (offset, previous) = (8 + rank * width, base + rank as i64 - 1);
            for value in [previous, previous - 1] {
                let mut bytes = set.as_bytes().to_vec();
                bytes[offset..][..width].copy_from_slice(&value.to_le_bytes()[..width]);
                let error = Error::OutOfOrder { offset, value, previous };
                assert_eq!(IntSet::from_bytes(bytes), Err(error));
            }
        }
    }
}
