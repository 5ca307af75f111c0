//! Each encoding of a value, whole and flawed.

use kist_rdb::{ErrorKind, Kind};

use crate::build::{dump, join, listpack, payload, raw_listpack, record, string, ziplist};
use crate::model::{Value, read, skim};
use crate::samples::{self, LISTPACK_SET};

#[test]
fn every_encoding_reads_from_a_dump_and_a_payload() {
    for (bytes, value) in samples::readable().into_iter().chain(samples::readable_recent()) {
        assert_eq!(Value::from_payload(&payload(&bytes, 12)).unwrap(), value);
        let file = dump("REDIS0012", &join![record("a", &bytes), record("b", &bytes)]);
        assert_eq!(read(&*file).unwrap().keys, [value.clone().named("a"), value.named("b")]);
    }
}

#[test]
fn a_listpack_size_that_fills_its_bytes_reads_in_both_widths() {
    let sizes: [(usize, &[u8]); 7] = [
        (127, &[127]),
        (128, &[1, 128]),
        (16_383, &[127, 255]),
        (16_383, &[0, 255, 255]),
        (16_384, &[1, 128, 128]),
        (2_097_151, &[127, 255, 255]),
        (2_097_151, &[0, 255, 255, 255]),
    ];
    for (size, closing) in sizes {
        let text = "x".repeat(size - 5);
        let entries = join![[0xF0], (text.len() as u32).to_le_bytes(), text, closing, [0, 1]];
        let value = Value::from_payload(&payload(&join![[20], raw_listpack(2, &entries)], 11));
        assert!(value.unwrap() == Value::of(Kind::Set, &[&text, "0"]), "{closing:?}");
    }
}

#[test]
fn the_densest_lzf_is_within_the_bound_on_expansion() {
    let (stored, len) = (join![[0, b'z'], [0xE0, 0xFF, 0].repeat(5000)], 1 + 264 * 5000_u32);
    let lengths = join![[0x80], (stored.len() as u32).to_be_bytes(), [0x80], len.to_be_bytes()];
    let value = Value::from_payload(&payload(&join![[0, 0xC3], lengths, stored], 9));
    assert!(value.unwrap() == Value::string(&"z".repeat(len as usize)));
}

#[test]
fn empty_collections_are_passed_over_with_their_deadlines() {
    let empties = [
        join![[1, 0]],
        join![[4, 0]],
        join![[9], string([0, 0xFF])],
        join![[10], ziplist(&[])],
        join![[11], string([2, 0, 0, 0, 0, 0, 0, 0])],
        join![[14, 2], ziplist(&[]), ziplist(&[])],
        join![[17], listpack(&[])],
        join![[18, 0]],
    ];
    for empty in empties {
        let records = join![[0xFC], [1; 8], record("empty", &empty), record("k", b"\0\x01v")];
        let contents = read(&*dump("REDIS0010", &records)).unwrap();
        assert_eq!(contents.keys, [Value::string("v").named("k")]);
        let error = Value::from_payload(&payload(&empty, 10)).unwrap_err();
        assert_eq!(error.to_string(), "at offset 0: damaged: the collection is empty");
    }
}

#[test]
fn a_flaw_is_named_with_its_key_and_offset_even_if_the_value_is_not_wanted() {
    let set = |count, entries: &[u8]| join![[LISTPACK_SET], raw_listpack(count, entries)];
    // The offset counts from the byte after the key.
    let flaws = [
        (join![[0, 0x82]], 0, "no length starts with 0x82"),
        (join![[1, 0xC0]], 0, "no length starts with 0xc0"),
        (join![[1, 2, 0, 0xC4]], 2, "no length starts with 0xc4"),
        (join![[0, 0xC3, 2, 3, 2, 1]], 0, "LZF data ends within a token"),
        (join![[0, 0xC3, 4, 20, 0, 1, 0xE0, 1]], 0, "LZF data ends within a token"),
        (join![[0, 0xC3, 4, 4, 0, 1, 0x20, 1]], 0, "LZF data refers before its start"),
        (join![[0, 0xC3, 4, 3, 0, 1, 0x20, 0]], 0, "more than its stated length"),
        (join![[0, 0xC3, 3, 1, 1, 1, 1]], 0, "more than its stated length"),
        (join![[0, 0xC3, 4, 5, 0, 1, 0x20, 0]], 0, "less than its stated length"),
        (join![[3, 1, 0, 253]], 2, "a score is NaN"),
        (join![[3, 1, 0], string("1x")], 2, "the score \"1x\" is no number"),
        (join![[5, 1, 0], f64::NAN.to_le_bytes()], 2, "a score is NaN"),
        (join![[17], listpack(&["m", "nan"])], 0, "a score is NaN"),
        (join![[12], ziplist(&["m", ""])], 0, "the score \"\" is no number"),
        (join![[13], ziplist(&["a", "b", "c"])], 0, "3 packed entries should come in groups of 2"),
        (join![[23], listpack(&["a", "b"])], 0, "2 packed entries should come in groups of 3"),
        (join![[10], string("short")], 0, "ziplist ends at offset 5"),
        (join![[11], string([2, 0, 0, 0, 2, 0, 0, 0, 1, 0, 1, 0])], 0, "should be above 1"),
        (join![[9], string([1, 0, 0, 0])], 0, "a zipmap lacks its count or its end mark"),
        (join![[9], string([2, 0, 0, 0, 0xFF])], 0, "a zipmap of 1 fields says that it has 2"),
        (join![[9], string([1, 0, 0, 1, 0xFF])], 0, "the field at byte 1 of a zipmap"),
        (join![[16], string([7, 0, 0, 0, 0, 0, 0])], 0, "lacks its header or its end mark"),
        (join![[16], string([8, 0, 0, 0, 0, 0, 0xFF])], 0, "of 7 bytes says that it has 8"),
        (set(2, &[5, 1]), 0, "a listpack of 1 entries says that it has 2"),
        (set(2, &[5, 1, 5, 2]), 0, "the entry at byte 8 of a listpack"),
        (set(1, &[0x82, 1, 2]), 0, "the entry at byte 6 of a listpack"),
        (set(1, &[0xF5, 1]), 0, "the entry at byte 6 of a listpack"),
        (join![[18, 2, 1, 1, b'a', 3]], 4, "a list's node has the mark 3"),
        (join![[7, 0, 6]], 1, "has the tag 6"),
    ];
    for (bytes, offset, cause) in flaws {
        let file = dump("REDIS0012", &record("k", &bytes));
        for error in [read(&*file).unwrap_err(), skim(&*file).unwrap_err()] {
            let (text, offset) = (error.to_string(), offset + 12);
            assert!(text.starts_with(&format!("at offset {offset}, in key \"k\": ")), "{text}");
            assert!(text.contains(cause), "{text} should say {cause}");
            assert_eq!((error.kind(), error.offset()), (ErrorKind::Corrupt, Some(offset)));
        }
    }
}
