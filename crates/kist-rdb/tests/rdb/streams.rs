//! Streams, against hand-built bytes and against the writer.

use kist_rdb::stream::{Id, Part, Totals};
use kist_rdb::{
    AnyValue, DatabaseId, Error, ErrorKind, Reader, Reason, Record, Target, UnixMillis, Writer,
};

use crate::any::{Any, random_records, random_stream, read_records, skim_records, write_records};
use crate::build::{dump, join, listpack, payload, record, string};
use crate::model::read;

/// Entries 5-3, 6-0 (which is deleted) and 7-1. The last does not have the shared name.
const NODE: &str = "2 1 1 f 0  2 0 0 one 4  3 1 -3 gone 4  0 2 -2 2 a 1 a 2 8";
/// The default settings for idempotent producers, no producers, and two statistics.
const NO_PRODUCERS: [u8; 7] = [0x40, 100, 0x40, 100, 0, 7, 7];

pub(crate) const fn id(millis: u64, sequence: u64) -> Id {
    Id { millis, sequence }
}

fn raw(Id { millis, sequence }: Id) -> Vec<u8> {
    join![millis.to_be_bytes(), sequence.to_be_bytes()]
}

fn node(items: &str) -> Vec<u8> {
    join![string(raw(id(5, 3))), listpack(&items.split_whitespace().collect::<Vec<_>>())]
}

/// A stream of the type `byte` with one group, as far as that type can hold it.
pub(crate) fn sample(byte: u8) -> Vec<u8> {
    let since = |first: u8, bytes: &[u8]| if byte >= first { bytes.to_vec() } else { Vec::new() };
    let totals = join![[2, 9, 0], since(19, &[5, 3, 6, 0, 4])];
    let pending = |id| join![raw(id), 50_u64.to_le_bytes(), [2]];
    let (held, released) = (id(6, 0), id(7, 1));
    let pending = join![[1 + u8::from(byte == 27)], pending(held), since(27, &pending(released))];
    let consumer =
        join![string("ada"), 60_u64.to_le_bytes(), since(21, &[0xFF; 8]), [1], raw(held)];
    let group = join![string("g"), [9, 0], since(19, &[3]), pending, [1], consumer];
    let end = join![since(27, &join![[1], raw(released)]), since(26, &NO_PRODUCERS)];
    join![[byte, 1], node(NODE), totals, [1], group, end]
}

/// What [`sample`] means.
fn parts(byte: u8) -> Vec<Part<'static>> {
    let (entries_added, max_deleted_id, entries_read) =
        if byte >= 19 { (4, id(6, 0), Some(3)) } else { (2, id(0, 0), Some(2)) };
    let pending = |id| Part::Pending { id, delivered_at: UnixMillis(50), deliveries: 2 };
    let seen_at = UnixMillis(60);
    let mut parts = vec![
        Part::Entry(id(5, 3)),
        Part::Field { name: b"f", value: b"one" },
        Part::Entry(id(7, 1)),
        Part::Field { name: b"a", value: b"1" },
        Part::Field { name: b"a", value: b"2" },
        Part::Totals(Totals { last_id: id(9, 0), entries_added, max_deleted_id }),
        Part::Group { name: b"g", last_delivered: id(9, 0), entries_read },
        pending(id(6, 0)),
        Part::Consumer { name: b"ada", seen_at, active_at: (byte < 21).then_some(seen_at) },
        Part::Held(id(6, 0)),
    ];
    if byte == 27 {
        parts.insert(8, pending(id(7, 1)));
        parts.push(Part::Released(id(7, 1)));
    }
    parts
}

#[test]
fn every_revision_is_read() {
    for byte in [15, 19, 21, 26, 27] {
        let stream = Any::from_payload(&payload(&sample(byte), 14)).unwrap();
        assert_eq!(stream, Any::stream(&parts(byte)), "{byte}");
    }
}

#[test]
fn a_record_of_producers_is_reported_after_its_stream() {
    let producer = join![[1], string("p"), [1], string("message"), [7, 1]];
    for end in [join![NO_PRODUCERS[..4], producer, [1, 0]], join![[50], NO_PRODUCERS[2..]]] {
        let value = join![sample(26).strip_suffix(&NO_PRODUCERS).unwrap(), end];
        let file = dump("REDIS0013", &join![record("s", &value), record("t", &sample(26))]);
        let (stream, left_out) =
            (Any::stream(&parts(26)), Any::LeftOut(Reason::IdempotentProducers));
        let expected = [("s".into(), stream.clone()), ("s".into(), left_out), ("t".into(), stream)];
        assert_eq!(read_records(&file).unwrap(), expected);
        assert_eq!(skim_records(&file).unwrap(), 3);

        let error = Any::from_payload(&payload(&value, 13)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains("idempotent producers"), "{error}");
    }
}

#[test]
fn parts_can_be_left_unread() {
    let file = dump("REDIS0014", &join![record("s", &sample(27)), record("k", b"\0\0")]);
    for wanted in 0..=parts(27).len() + 1 {
        let mut reader = Reader::new(&*file).unwrap();
        let first = reader.next_record().unwrap();
        let Some(Record::Key { value: AnyValue::Stream(mut stream), .. }) = first else { panic!() };
        for index in 0..wanted {
            assert_eq!(stream.next_part().unwrap(), parts(27).get(index).copied());
        }
        assert!(matches!(reader.next_record().unwrap(), Some(Record::Key { key: b"k", .. })));
    }
}

#[test]
fn a_wrong_length_gives_way_to_the_entries() {
    let stream = Any::from_payload(&payload(&join![[15, 1], node(NODE), [3, 9, 0, 0]], 9));
    assert_eq!(stream.unwrap(), Any::stream(&parts(15)[..6]));
}

#[test]
fn damage_is_named() {
    let stream = |items: &str| join![[15, 1], node(items), [1, 9, 0, 0]];
    let cases = [
        (stream(""), "a stream's node ends within an entry"),
        (stream("1 0 1 f 0  2 0 0"), "a stream's node ends within an entry"),
        (stream("1 0 1 f 9  2 0 0 v 4"), "the header of a stream's node does not end in 0"),
        (stream("1 0 -1 0"), "a stream's node has a negative count"),
        (stream("1 0 1 f 0  2 x 0 v 4"), "a stream's node has text in place of a number"),
        (stream("1 0 1 f 0  2 0 0 v 5"), "a stream's entry ends with the wrong size"),
        (stream("1 0 1 f 0  3 0 0 v 4"), "a stream's node miscounts its deleted entries"),
        (stream("1 0 1 f 0  2 0 0 v 4  2"), "a stream's node has more entries than it says"),
        (stream("2 0 1 f 0  2 0 0 v 4  2 0 0 v 4"), "a stream's id 5-3 is not above 5-3"),
        (stream("1 0 1 f 0  2 -5 -3 v 4"), "a stream's id 0-0 is not above 0-0"),
        (stream("1 0 1 f 0  2 5 0 v 4"), "a stream's last id 9-0 is below 10-3"),
        (join![[15, 1], string("short")], "a stream's node has an id of 5 bytes"),
    ];
    for (bytes, cause) in cases {
        let error = Any::from_payload(&payload(&bytes, 9)).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Corrupt && error.to_string().ends_with(cause),
            "{error}"
        );
    }
}

#[test]
fn what_is_written_reads_back_for_those_who_ask() {
    let records = random_records(2, 80, random_stream);
    for target in [Target::Redis7_2, Target::Redis7_4, Target::Valkey9_0] {
        let file = write_records(&records, target);
        assert!(read_records(&file).unwrap() == records);
        let left_out = read(&*file).unwrap().left_out;
        assert_eq!(left_out.iter().filter(|part| part.0 == Reason::Stream).count(), 80);
    }
}

#[test]
fn an_older_target_gets_what_its_revision_holds() {
    for (target, byte) in [(Target::Redis5_0, 15), (Target::Redis7_0, 19), (Target::Redis7_2, 21)] {
        let payload = Any::stream(&parts(21)).to_payload(target).unwrap();
        assert_eq!((payload[0], u16::from(payload[payload.len() - 10])), (byte, target.version()));
        assert_eq!(Any::from_payload(&payload).unwrap(), Any::stream(&parts(byte)));
    }
}

#[test]
fn parts_that_make_no_stream_are_refused() {
    let good = parts(21);
    let without = |index| [&good[..index], &good[index + 1..]].concat();
    let out_of_order = "a stream was given its parts out of order";
    let late = Part::Consumer { name: b"", seen_at: UnixMillis(1 << 63), active_at: None };
    let cases = [
        (without(0), out_of_order),
        (without(5), out_of_order),
        (without(6), out_of_order),
        (without(8), out_of_order),
        ([&good[..], &good[7..8]].concat(), out_of_order),
        (good[..5].into(), "a stream was not given its totals"),
        (vec![good[2], good[0]], "a stream's id 5-3 is not above 7-1"),
        (vec![Part::Entry(id(10, 0)), good[5]], "a stream's last id 9-0 is below 10-0"),
        ([&good[..], &[late]].concat(), "the time 9223372036854775808 is too late for Redis"),
        (parts(27), "the pending entry 7-1 needs a consumer"),
    ];
    for (parts, message) in cases {
        let error = Any::stream(&parts).to_payload(Target::Redis7_2).unwrap_err();
        assert_eq!((error.kind(), &*error.to_string()), (ErrorKind::InvalidInput, message));
    }
}

#[test]
fn a_stream_that_fails_or_changes_between_its_passes_makes_no_dump() {
    let (mut writer, mut parts) = (Writer::new(Vec::new()), parts(21));
    let outcome = writer.stream(DatabaseId(0), b"k", None, |stream| {
        parts.pop();
        parts.iter().try_for_each(|&part| stream.push(part))
    });
    let message = "in key \"k\": a stream was given other parts the second time";
    assert_eq!(outcome.unwrap_err().to_string(), message);
    assert_eq!(writer.finish().unwrap_err().to_string(), message);

    let mut writer = Writer::new(Vec::new());
    let outcome = writer.stream(DatabaseId(0), b"k", None, |_| Err(None::<Error>));
    assert!(outcome.unwrap_err().is_none());
    assert_eq!(writer.finish().unwrap_err().to_string(), "in key \"k\": a stream was abandoned");
}
