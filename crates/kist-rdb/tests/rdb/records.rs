//! What surrounds the values: headers, opcodes, unsupported parts, and the end.

use std::io::{self, Read};

use kist_rdb::{DatabaseId, ErrorKind, Item, Reader, Reason, is_dump};

use crate::build::{dump, join, record, string, unchecked_dump, wide_length};
use crate::model::{Key, Value, read};
use crate::samples;

const PLAIN: &[u8] = b"\x00\x01k\x01v";

fn plain() -> Key {
    Value::string("v").named("k")
}

#[test]
fn every_version_reads_and_has_a_checksum_from_the_fifth() {
    let redis = (1..=15).chain([9999]).map(|number| (format!("REDIS{number:04}"), number));
    for (header, number) in redis.chain([80, 81].map(|n| (format!("VALKEY{n:03}"), n))) {
        let file = if number < 5 { join![header, PLAIN, [0xFF]] } else { dump(&header, PLAIN) };
        assert!(is_dump(&file));
        assert_eq!(read(&*file).unwrap().keys, [plain()], "{header}");
    }
}

#[test]
fn other_files_are_refused_by_their_first_bytes() {
    for start in ["id,name\n1,Ada\n", "x", "redis0009", "REDIS+009", "REDIS00x", "VALKEY08x"] {
        assert!(!is_dump(start.as_bytes()));
        assert_eq!(read(start.as_bytes()).unwrap_err().kind(), ErrorKind::NotADump, "{start}");
    }
    for header in ["REDIS0000", "VALKEY079"] {
        assert_eq!(read(&*dump(header, PLAIN)).unwrap_err().kind(), ErrorKind::Version);
    }
}

#[test]
fn a_deadline_belongs_to_one_key_and_a_database_to_all_that_follow() {
    let millis = |millis: i64| join![[0xFC], millis.to_le_bytes()];
    let steps = [
        (join![[0xFD], 1_700_000_000_i32.to_le_bytes()], 0, Some(1_700_000_000_000)),
        (join![[0xFE, 0x41, 0], [0xFB, 9, 0x40, 9], [0xF4, 0x7F, 0xFF, 1, 0]], 256, None),
        (join![millis(1_700_000_000_123), [0xF8, 0x40, 0xFF]], 256, Some(1_700_000_000_123)),
        (join![millis(i64::MAX), [0xF9, 0xFF]], 256, Some(i64::MAX as u64)),
        (join![[0xFA], string("bits"), [0xC0, 64]], 256, None),
        (join![[0xFE, 2], millis(-1)], 2, None),
        (millis(-2), 2, Some(0)),
        (join![[0xFD], [0xFF; 4]], 2, Some(0)),
        (join![millis(5), record("module", &join![[7], samples::module()])], 2, None),
    ];
    let records: Vec<_> = steps.iter().flat_map(|(before, ..)| join![before, PLAIN]).collect();
    let expected = steps.map(|(_, database, deadline)| Key { database, deadline, ..plain() });
    assert_eq!(read(&*dump("REDIS0012", &records)).unwrap().keys, expected);

    let error = read(&*dump("REDIS0012", &join![[0xFE], wide_length(1 << 32)])).unwrap_err();
    assert_eq!(error.to_string(), "at offset 10: damaged: no server has a database 4294967296");
}

#[test]
fn an_unsupported_value_is_named_and_reading_goes_on() {
    let redis = samples::unsupported().into_iter().map(|sample| ("REDIS0012", sample));
    let trailing = join![[22, 2], b"\x01a\x01b", [0xFF; 8], b"\x01c\x01d", [1; 8]];
    for (header, (bytes, reason)) in
        redis.chain([("VALKEY080", (trailing, Reason::FieldDeadlines))])
    {
        let file = dump(header, &join![[0xFE, 3], record("odd", &bytes), PLAIN]);
        let mut reader = Reader::new(&*file).unwrap();
        let Some(Item::Unsupported(part)) = reader.next_item().unwrap() else { panic!("{reason}") };
        assert_eq!((part.key, part.reason), (Some((DatabaseId(3), &b"odd"[..])), reason));
        assert_eq!(read(&*file).unwrap().keys, [Key { database: 3, ..plain() }]);
    }
}

#[test]
fn unsupported_parts_display_their_key_if_they_have_one() {
    let records = join![
        join![[0xF5], string("code")],
        join![[0xF6], string("name"), string("LUA"), [0], string("code")],
        join![[0xF6], string("name"), string("LUA"), [1], string("about"), string("code")],
        join![[0xF7], samples::module()],
        join![[0xF3], string("job"), [2, 0, 9, 0x40, 0xFF, 0x7F, 0xFF]],
        join![[7], string(b"\xC3\xA9\x1B\xFF"), samples::module()],
        join![[22], string("k".repeat(101)), [0]],
        PLAIN,
    ];
    let contents = read(&*dump("VALKEY080", &records)).unwrap();
    let texts: Vec<_> = contents.left_out.into_iter().map(|(_, text)| text).collect();
    assert_eq!(texts[..3], ["a library of functions"; 3]);
    let expected = [
        "auxiliary data of the module type ReJSON-RL",
        "an unfinished import of cluster slots",
        r#"key "é\u{1b}\xff" of database 0: a value of the module type ReJSON-RL"#,
        &format!(r#"key "{}"... of database 0: a hash with per-field deadlines"#, "k".repeat(100)),
    ];
    assert_eq!(texts[3..], expected);
    assert_eq!(contents.keys, [plain()]);
}

#[test]
fn the_metadata_of_a_key_is_reported_and_the_key_is_read() {
    let metadata = join![[0xF3, 2], "abcd", [2, 9, 5], string("x"), [0], "efgh", [0]];
    let records = join![
        join![[0xFC], 7_i64.to_le_bytes(), metadata, PLAIN],
        join![metadata, record("odd", &join![[7], samples::module()])],
        join![[0xFC], 7_i64.to_le_bytes(), metadata, record("empty", &[1, 0])],
        PLAIN,
    ];
    let contents = read(&*dump("REDIS0013", &records)).unwrap();
    assert_eq!(contents.keys, [Key { deadline: Some(7), ..plain() }, plain()]);
    let texts: Vec<_> = contents.left_out.into_iter().map(|(_, text)| text).collect();
    let about =
        |key| format!("key {key:?} of database 0: metadata that a module has attached to the key");
    let module = r#"key "odd" of database 0: a value of the module type ReJSON-RL"#.into();
    assert_eq!(texts, [about("k"), about("odd"), module, about("empty")]);
}

#[test]
fn a_value_whose_end_cannot_be_found_stops_the_reading() {
    let unknown = [
        ("REDIS0012", 8, "Redis dump version 12 has none such"),
        ("REDIS0015", 29, "as far as it agrees with version 14"),
        ("REDIS0015", 242, "as far as it agrees with version 14"),
        ("VALKEY080", 27, "Valkey dump version 80 has none such"),
        ("VALKEY080", 24, "Valkey dump version 80 has none such"),
        ("VALKEY081", 23, "as far as it agrees with version 80"),
    ];
    for (header, byte, hint) in unknown {
        let error = read(&*dump(header, &join![PLAIN, [byte], PLAIN])).unwrap_err();
        assert_eq!((error.kind(), error.offset()), (ErrorKind::UnknownType, Some(14)));
        let text = error.to_string();
        assert!(text.contains(&format!("unknown type {byte}: ")) && text.contains(hint), "{text}");
    }
    let unframed = dump("REDIS0008", &record("doc", &join![[6], samples::module()]));
    let error = read(&*unframed).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
    assert!(error.to_string().contains("\"doc\": a value of the module type ReJSON-RL"), "{error}");
}

#[test]
fn a_checksum_must_match_unless_it_is_zero() {
    assert_eq!(read(&*unchecked_dump("REDIS0009", PLAIN)).unwrap().keys, [plain()]);
    let mut file = dump("REDIS0005", PLAIN);
    file[13] = b'w';
    let error = read(&*file).unwrap_err();
    assert_eq!((error.kind(), error.offset()), (ErrorKind::Checksum, Some(15)));
}

#[test]
fn only_a_replication_mark_may_follow_the_end() {
    let (file, mark) = (dump("REDIS0009", PLAIN), "0123456789abcdef0123".repeat(2));
    assert_eq!(read(&*join![file, mark]).unwrap().keys, [plain()]);
    let commands = "*3\r\n$3\r\nSET\r\n$1\r\na\r\n$13\r\nthirteen long\r\n";
    assert_eq!(commands.len(), mark.len());
    for rest in [join![commands], join![mark, "0"], join![mark[1..]], file.clone()] {
        let error = read(&*join![file, rest]).unwrap_err();
        assert_eq!((error.kind(), error.offset()), (ErrorKind::Corrupt, Some(file.len() as u64)));
    }
}

#[test]
fn elements_can_be_left_unread_and_the_end_repeats() {
    let file = dump("REDIS0012", &samples::every_record());
    let expected: Vec<_> = read(&*file).unwrap().keys.iter().map(|key| key.value.kind).collect();
    for wanted in 0..3 {
        let (mut reader, mut kinds) = (Reader::new(&*file).unwrap(), Vec::new());
        while let Some(item) = reader.next_item().unwrap() {
            if let Item::Entry(mut entry) = item {
                for _ in 0..wanted {
                    entry.value.next_element().unwrap();
                }
                kinds.push(entry.value.kind());
            }
        }
        assert_eq!(kinds, expected);
        assert!(reader.next_item().unwrap().is_none());
        assert_eq!(reader.offset(), file.len() as u64);
    }
}

/// Gives one byte at a time, is interrupted between them, and fails once at `fails_at`.
struct Trickle<'a> {
    rest: &'a [u8],
    calls: usize,
    fails_at: Option<usize>,
}

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.calls += 1;
        if self.calls.is_multiple_of(2) {
            Err(io::ErrorKind::Interrupted.into())
        } else if self.fails_at == Some(self.calls / 2) {
            Err(io::ErrorKind::TimedOut.into())
        } else {
            self.rest.read(&mut buffer[..1])
        }
    }
}

#[test]
fn short_and_interrupted_reads_change_nothing() {
    let file = dump("REDIS0012", &samples::every_record());
    let trickle = Trickle { rest: &file, calls: 0, fails_at: None };
    assert_eq!(read(trickle).unwrap(), read(&*file).unwrap());
}

#[test]
fn a_failed_read_is_an_error_from_then_on() {
    let file = dump("REDIS0009", PLAIN);
    let mut reader = Reader::new(Trickle { rest: &file, calls: 0, fails_at: Some(13) }).unwrap();
    let Some(Item::Entry(mut entry)) = reader.next_item().unwrap() else { panic!("no entry") };
    let errors = [
        entry.value.next_element().unwrap_err(),
        entry.value.next_element().unwrap_err(),
        reader.next_item().unwrap_err(),
        reader.next_item().unwrap_err(),
    ];
    for error in errors {
        assert_eq!((error.kind(), error.io_kind()), (ErrorKind::Io, Some(io::ErrorKind::TimedOut)));
        assert_eq!(error.to_string(), "at offset 13, in key \"k\": cannot read: timed out");
    }
}
