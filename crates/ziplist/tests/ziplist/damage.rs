//! Bytes that are not a ziplist.

use fastrand::Rng;
use ziplist::{Entry, Error, Ziplist, ZiplistRef};

use crate::model::edit;
use crate::values::{assemble, roomy_list};

#[test]
fn each_kind_of_damage_is_named_and_placed() {
    let good = Ziplist::from_iter([2, 5]).into_bytes();
    let cases = [
        (0, 16, Error::WrongLength { stored: 16, actual: 15 }, 0),
        (4, 10, Error::WrongTail { stored: 10, actual: 12 }, 4),
        (8, 3, Error::WrongCount { stored: 3, actual: 2 }, 8),
        (10, 1, Error::WrongPreviousLength { offset: 10, stored: 1, actual: 0 }, 10),
        (12, 3, Error::WrongPreviousLength { offset: 12, stored: 3, actual: 2 }, 12),
        (12, 0xFF, Error::EarlyEnd { offset: 12 }, 12),
        (12, 0xFE, Error::Overrun { offset: 12 }, 12),
        (13, 0xC1, Error::UnknownEncoding { offset: 12, encoding: 0xC1 }, 12),
        (13, 0xFF, Error::UnknownEncoding { offset: 12, encoding: 0xFF }, 12),
        (13, 1, Error::Overrun { offset: 12 }, 12),
        (14, 0, Error::MissingEnd { offset: 14 }, 14),
    ];
    for (at, byte, error, reported) in cases {
        let mut bytes = good.clone();
        bytes[at] = byte;
        assert_eq!(ZiplistRef::new(&bytes), Err(error));
        assert!(error.to_string().contains(&format!("at offset {reported}")), "{error}");
    }
    for len in 0..11 {
        assert_eq!(ZiplistRef::new(&good[..len]), Err(Error::TooShort { len }));
    }
    let endless = assemble(&[b"\0\x80\xff\xff\xff\xff"]);
    assert_eq!(ZiplistRef::new(&endless), Err(Error::Overrun { offset: 10 }));
}

#[test]
fn whatever_passes_validation_can_be_read_and_edited() {
    let mut rng = Rng::with_seed(3);
    let (good, _) = roomy_list();
    let (mut accepted, mut refused) = (0, 0);
    for at in 0..good.len() {
        for byte in 0..=u8::MAX {
            let mut bytes = good.clone();
            bytes[at] = byte;
            let Ok(mut list) = Ziplist::from_bytes(bytes) else {
                refused += 1;
                continue;
            };
            accepted += 1;
            let mut model: Vec<_> = list.iter().map(Entry::to_vec).collect();
            edit(&mut rng, &mut list, &mut model);
            assert!(ZiplistRef::new(list.as_bytes()).unwrap().iter().rev().eq(model.iter().rev()));
        }
    }
    assert!(accepted > 1_000 && refused > 1_000, "{accepted} accepted, {refused} refused");
}
