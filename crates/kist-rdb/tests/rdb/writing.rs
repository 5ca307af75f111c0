//! The writer's bytes, and what it refuses.

use std::io;

use kist_rdb::{
    DatabaseId, Element, ErrorKind, Kind, MAX_STRING_BYTES, Result, UnixMillis, Writer,
};

use crate::build::{dump, join, string};
use crate::model::{Key, Value, random_keys, read, write};

const X: Element<'_> = Element::Bytes(b"x");

#[test]
fn the_bytes_are_those_of_version_9() {
    let (short, long) = ("s".repeat(64), "l".repeat(16_384));
    let keys = [
        Value::of(Kind::List, &["-128", "128", "32768", "2147483648", "01"]).named("7"),
        Key { deadline: Some(0x0102), ..Value::scored(&[("m", -0.0)]).named("z") },
        Key { database: 300, ..Value::hash(&[(&short, &long)]).named("h") },
        Value::of(Kind::Set, &[""]).named(""),
        Value::string("v").named("s"),
    ];
    let records = join![
        [0xFE, 0, 1, 0xC0, 7, 5, 0xC0, 0x80, 0xC1, 0x80, 0, 0xC2, 0, 0x80, 0, 0],
        join![string("2147483648"), string("01")],
        [0xFC, 2, 1, 0, 0, 0, 0, 0, 0, 5, 1, b'z', 1, 1, b'm', 0, 0, 0, 0, 0, 0, 0, 0x80],
        join![[0xFE, 0x41, 44, 4, 1, b'h', 1, 0x40, 64], short, [0x80, 0, 0, 0x40, 0], long],
        [0xFE, 0, 2, 0, 1, 0],
        [0, 1, b's', 1, b'v'],
    ];
    assert!(write(&keys) == dump("REDIS0009", &records));
    assert_eq!(read(&*write(&keys)).unwrap().keys, keys);
    assert_eq!(write(&[]), dump("REDIS0009", &[]));
}

#[test]
fn a_count_above_32_bits_takes_the_wide_length() {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes);
    let mut list = writer.entry(DatabaseId(0), b"", None, Kind::List, 1 << 32).unwrap();
    list.push(Element::Bytes(&vec![0; 1 << 20])).unwrap();
    assert_eq!(bytes[11..22], [1, 0, 0x81, 0, 0, 0, 1, 0, 0, 0, 0]);
}

#[test]
fn what_is_written_reads_back() {
    for seed in 0..20 {
        let keys = random_keys(seed, 60);
        assert!(read(&*write(&keys)).unwrap().keys == keys, "seed {seed}");
    }
}

#[test]
fn a_mistake_names_its_key_and_no_dump_results() {
    let nan = Element::Scored { member: b"m", score: f64::NAN };
    // Never touched, so it takes no real memory.
    let huge = vec![0; MAX_STRING_BYTES + 1];
    let mistakes: [(Kind, u64, u64, &[Element<'_>], &str); 9] = [
        (Kind::List, 2, 0, &[X], "a list with a count of 2 was given 1"),
        (Kind::Set, 1, 0, &[X, X], "a set with a count of 1 was given 2"),
        (Kind::String, 1, 0, &[], "a string with a count of 1 was given 0"),
        (Kind::String, 2, 0, &[], "Redis has no string of 2 elements"),
        (Kind::Hash, 0, 0, &[], "Redis has no hash of 0 elements"),
        (Kind::Hash, 1, 0, &[X], "a hash was given an element of another kind"),
        (Kind::SortedSet, 1, 0, &[nan], "a score cannot be NaN"),
        (Kind::Set, 1, 1 << 63, &[X], "the deadline 9223372036854775808 is too late for Redis"),
        (
            Kind::String,
            1,
            0,
            &[Element::Bytes(&huge)],
            "a string of 536870913 bytes is over the limit of 512 MiB",
        ),
    ];
    for (kind, count, deadline, elements, cause) in mistakes {
        for goes_on in [false, true] {
            let expected = format!("in key \"k\": {cause}");
            let mut writer = Writer::new(Vec::new());
            let first = writer
                .entry(DatabaseId(0), b"k", Some(UnixMillis(deadline)), kind, count)
                .and_then(|mut value| elements.iter().try_for_each(|&element| value.push(element)));
            match first {
                Ok(()) => assert!((elements.len() as u64) < count, "{cause}"),
                Err(error) => assert_eq!(error.to_string(), expected),
            }
            if goes_on {
                let error = writer.entry(DatabaseId(0), b"next", None, Kind::Set, 1).unwrap_err();
                assert_eq!(error.to_string(), expected);
            }
            assert_eq!(writer.finish().unwrap_err().to_string(), expected);
        }
    }
}

#[test]
fn a_full_sink_fails_the_dump_wherever_it_fills() {
    fn write_to(sink: impl io::Write) -> Result<()> {
        let mut writer = Writer::new(sink);
        let mut list = writer.entry(DatabaseId(0), b"k", None, Kind::List, 100)?;
        let refused = (0..100).filter(|_| list.push(Element::Bytes(&[7; 2000])).is_err()).count();
        let outcome = writer.finish().map(drop);
        assert!(refused == 0 || outcome.is_err());
        outcome
    }
    let mut whole = Vec::new();
    write_to(&mut whole).unwrap();
    for room in [0, 9, 70_000, 150_000, whole.len() - 1] {
        let error = write_to(&mut vec![0; room][..]).unwrap_err();
        assert_eq!(error.io_kind(), Some(io::ErrorKind::WriteZero));
        // Here the failure shows only when the sink is flushed.
        let error = write_to(io::BufWriter::with_capacity(1 << 20, &mut vec![0; room][..]));
        assert_eq!(error.unwrap_err().kind(), ErrorKind::Io);
    }
}
