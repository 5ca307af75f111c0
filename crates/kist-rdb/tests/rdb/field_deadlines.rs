//! Hashes whose fields have deadlines, against hand-built bytes and against the writer.

use kist_rdb::{DatabaseId, Element, ErrorKind, Kind, Reason, Target, UnixMillis, Writer};

use crate::any::{Any, random_hash, random_records, read_records, write_records};
use crate::build::{join, listpack, payload, wide_length};
use crate::model::read;

const EARLY: u64 = 1 << 41;

/// One hash in each of Redis's encodings. Types 22 and 23 are from the release candidates of 7.4.
pub(crate) fn redis_samples() -> [Vec<u8>; 4] {
    let fields = |first: u64, second: u64| {
        join![[3], wide_length(first), b"\x01a\x011\0\x01b\x012", wide_length(second), b"\x01c\0"]
    };
    let (early, late) = (EARLY.to_string(), (EARLY + 5).to_string());
    let packed = listpack(&["a", "1", &early, "c", "", &late, "b", "2", "0"]);
    [
        join![[22], fields(EARLY, EARLY + 5)],
        join![[23], packed],
        join![[24], EARLY.to_le_bytes(), fields(1, 6)],
        join![[25], EARLY.to_le_bytes(), packed],
    ]
}

#[test]
fn every_encoding_gives_the_same_deadlines() {
    let hash = Any::hash(&[("a", "1", Some(EARLY)), ("b", "2", None), ("c", "", Some(EARLY + 5))]);
    for bytes in redis_samples() {
        assert_eq!(Any::from_payload(&payload(&bytes, 12)).unwrap(), hash, "{}", bytes[0]);
    }
    let [early, late] = [EARLY, EARLY + 5].map(u64::to_le_bytes);
    let valkey = join![[22, 3], b"\x01a\x011", early, b"\x01b\x012", [0xFF; 8], b"\x01c\0", late];
    assert_eq!(Any::from_payload(&payload(&valkey, 80)).unwrap(), hash);
}

#[test]
fn a_deadline_that_is_no_time_is_damage() {
    let cases = [
        (join![[24], [0xFF; 8], [1, 2], b"\x01a\x01b"], "a field's deadline is out of range"),
        (join![[22, 1], wide_length(1 << 63), b"\x01a\x01b"], "a field's deadline is out of range"),
        (join![[23], listpack(&["a", "b", "soon"])], "a field has \"soon\" for a deadline"),
        (join![[23], listpack(&["a", "b", "-1"])], "a field has \"-1\" for a deadline"),
    ];
    for (bytes, cause) in cases {
        let error = Any::from_payload(&payload(&bytes, 12)).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Corrupt && error.to_string().ends_with(cause),
            "{error}"
        );
    }
}

#[test]
fn what_is_written_reads_back_for_those_who_ask() {
    let records = random_records(1, 60, random_hash);
    for (target, header) in [(Target::Redis7_4, b"REDIS0012"), (Target::Valkey9_0, b"VALKEY080")] {
        let file = write_records(&records, target);
        assert!(file.starts_with(header) && read_records(&file).unwrap() == records);
        let left_out = read(&*file).unwrap().left_out;
        assert_eq!(left_out.iter().filter(|part| part.0 == Reason::FieldDeadlines).count(), 60);
        for (_, hash) in &records {
            assert!(Any::from_payload(&hash.to_payload(target).unwrap()).unwrap() == *hash);
        }
    }
}

#[test]
fn a_deadline_of_zero_stays_a_deadline() {
    let payload = Any::hash(&[("a", "b", Some(0))]).to_payload(Target::Redis7_4).unwrap();
    assert_eq!(Any::from_payload(&payload).unwrap(), Any::hash(&[("a", "b", Some(1))]));
}

#[test]
fn a_deadline_that_the_target_cannot_hold_is_refused() {
    let cases = [
        (Target::Redis7_2, 1, "Redis 7.2 has no deadlines for the fields of a hash"),
        (Target::Redis7_4, 1 << 46, "the deadline 70368744177664 is too late for Redis 7.4"),
        (Target::Valkey9_0, 1 << 63, "the deadline 9223372036854775808 is too late for Valkey 9.0"),
    ];
    for (target, deadline, message) in cases {
        let error = Any::hash(&[("a", "b", Some(deadline))]).to_payload(target).unwrap_err();
        assert_eq!((error.kind(), &*error.to_string()), (ErrorKind::InvalidInput, message));
    }

    let mut writer = Writer::with_target(Vec::new(), Target::Redis7_4);
    let mut plain = writer.entry(DatabaseId(0), b"k", None, Kind::Hash, 1).unwrap();
    let field = Element::Field { name: b"a", value: b"b" };
    plain.push_with_deadline(field, Some(UnixMillis(1))).unwrap_err();
    let message = "in key \"k\": the elements of a plain hash have no deadlines";
    assert_eq!(writer.finish().unwrap_err().to_string(), message);
}
