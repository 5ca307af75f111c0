//! The envelope of `DUMP` and `RESTORE`, and which step refuses what.

use kist_rdb::{Element, ErrorKind, Kind, PayloadReader, PayloadWriter};

use crate::build::{join, payload};
use crate::model::{Value, random_keys};
use crate::samples;

const PLAIN: &[u8] = b"\x00\x01v";

#[test]
fn what_is_written_reads_back() {
    for key in random_keys(1, 300) {
        assert!(Value::from_payload(&key.value.to_payload()).unwrap() == key.value);
    }
    assert_eq!(Value::string("v").to_payload(), payload(PLAIN, 9));
}

#[test]
fn the_first_step_refuses_a_wrong_checksum_or_version() {
    let good = payload(PLAIN, 9);
    let refusal = |bytes: &[u8]| PayloadReader::new(bytes).unwrap_err().kind();
    for at in 0..good.len() {
        assert_eq!(refusal(&good[..at]), ErrorKind::Checksum);
        assert_eq!(refusal(&join![good[..at], [!good[at]], good[at + 1..]]), ErrorKind::Checksum);
    }
    assert_eq!(refusal(&join![PLAIN, [9, 0], [0; 8]]), ErrorKind::Checksum);
    for version in [0, 1000, u16::MAX] {
        assert_eq!(refusal(&payload(PLAIN, version)), ErrorKind::Version);
    }
    for version in [1, 12, 13, 80, 81, 999] {
        assert_eq!(Value::from_payload(&payload(PLAIN, version)).unwrap(), Value::string("v"));
    }
}

#[test]
fn the_second_step_refuses_a_bad_value_before_giving_any_of_it() {
    let valkey_hash = join![[22, 1], b"\x01a\x01b", [0xFF; 8]];
    let mut cases = vec![
        (join![[]], 9, ErrorKind::Truncated),
        (join![[1, 3], b"\x01a\x01b"], 9, ErrorKind::Truncated),
        (join![[1, 1], b"\x01a\x01b"], 9, ErrorKind::Corrupt),
        (join![[0xFF]], 9, ErrorKind::UnknownType),
        (join![[0xF3, 1], "abcd", [0], PLAIN], 13, ErrorKind::Unsupported),
        (valkey_hash.clone(), 80, ErrorKind::Unsupported),
        (valkey_hash, 12, ErrorKind::Truncated),
    ];
    let unsupported = samples::unsupported().into_iter();
    cases.extend(unsupported.map(|(bytes, _)| (bytes, 12, ErrorKind::Unsupported)));
    for (bytes, version, kind) in cases {
        let payload = payload(&bytes, version);
        let mut reader = PayloadReader::new(&payload).unwrap();
        for _ in 0..2 {
            assert_eq!(reader.value().unwrap_err().kind(), kind, "{bytes:?}");
        }
    }
}

#[test]
fn a_value_starts_over_when_asked_for_again() {
    let payload = Value::of(Kind::List, &["a", "b"]).to_payload();
    let mut reader = PayloadReader::new(&payload).unwrap();
    for _ in 0..2 {
        assert_eq!(reader.value().unwrap().next_element().unwrap(), Some(Element::Bytes(b"a")));
    }
}

#[test]
fn a_wrong_count_makes_no_payload() {
    assert_eq!(PayloadWriter::new(Kind::Set, 0).unwrap_err().kind(), ErrorKind::InvalidInput);
    for given in [1, 3] {
        let mut writer = PayloadWriter::new(Kind::List, 2).unwrap();
        for index in 0..given {
            assert_eq!(writer.value().push(Element::Bytes(b"x")).is_ok(), index < 2);
        }
        let text = writer.finish().unwrap_err().to_string();
        assert_eq!(text, format!("a list with a count of 2 was given {given}"));
    }
}
