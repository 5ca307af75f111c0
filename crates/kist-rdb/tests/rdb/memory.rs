//! Memory follows the bytes that are really there, and not the size of a collection.

use std::io::{self, Read};

use allocation_counter::measure;
use kist_rdb::stream::{Id, Part, Totals};
use kist_rdb::{
    DatabaseId, Element, ErrorKind, Item, Kind, MAX_STRING_BYTES, Reader, UnixMillis, Writer,
};

use crate::any::skim_records;
use crate::build::{dump, join, listpack, record, wide_length};
use crate::model::skim;

/// The buffer, and a little more.
const SMALL: u64 = 70_000;
const LIMIT: u64 = MAX_STRING_BYTES as u64;

#[test]
fn a_claimed_size_reserves_nothing() {
    let mut claims = vec![
        (join![[0], wide_length(LIMIT)], ErrorKind::Truncated),
        (join![[0], wide_length(LIMIT + 1)], ErrorKind::TooLarge),
        (join![[16], wide_length(u64::MAX)], ErrorKind::TooLarge),
        (join![[0, 0xC3], wide_length(LIMIT), wide_length(LIMIT)], ErrorKind::Truncated),
        (join![[0, 0xC3, 2], wide_length(LIMIT), [0, 0]], ErrorKind::Corrupt),
        (join![[0, 0xC3, 2], wide_length(LIMIT + 1), [0, 0]], ErrorKind::TooLarge),
        (join![[0, 0xC3], wide_length(LIMIT + 1), [1]], ErrorKind::TooLarge),
    ];
    for counted in [1, 2, 3, 4, 5, 14, 15, 18, 22, 27, 28] {
        claims.push((join![[counted], wide_length(u64::MAX)], ErrorKind::Truncated));
    }
    for (claim, kind) in claims {
        let file = join!["REDIS0012", record("k", &claim)];
        let memory = measure(|| assert_eq!(skim(&*file).unwrap_err().kind(), kind));
        assert!(memory.bytes_max < SMALL, "{claim:?} took {}", memory.bytes_max);
        let memory = measure(|| assert_eq!(skim_records(&file).unwrap_err().kind(), kind));
        assert!(memory.bytes_max < SMALL, "{claim:?} took {}", memory.bytes_max);
    }
}

#[test]
fn a_long_string_takes_its_own_size() {
    let len = 3_000_000;
    let start = join!["REDIS0004", [0, 0], wide_length(len)];
    let source = start.chain(io::repeat(b'x').take(len)).chain(&[0xFF][..]);
    let memory = measure(|| assert_eq!(skim(source).unwrap(), 1));
    // The counter sees growth as a new block beside the old one.
    assert!(memory.bytes_max < 2 * len + SMALL, "{}", memory.bytes_max);
}

#[test]
fn an_unsupported_value_is_passed_over_without_being_held() {
    let len = 20_000_000;
    let start = join!["REDIS0004", [7, 0, 0, 5], wide_length(len)];
    let source = start.chain(io::repeat(b'x').take(len)).chain(&[0, 0xFF][..]);
    assert!(measure(|| assert_eq!(skim(source).unwrap(), 1)).bytes_max < SMALL);
}

#[test]
fn huge_collections_stream_both_ways() {
    let count = 500_000;
    let mut hash = Vec::with_capacity(12 << 20);
    let memory = measure(|| {
        let mut writer = Writer::new(&mut hash);
        let mut fields = writer.entry(DatabaseId(0), b"k", None, Kind::Hash, count).unwrap();
        for index in 0..count {
            fields.push(Element::Field { name: &index.to_le_bytes(), value: b"value" }).unwrap();
        }
        writer.finish().unwrap();
    });
    assert!(memory.bytes_max < 3 * SMALL, "{}", memory.bytes_max);

    let nodes = join![[2], listpack(&["element"; 100])].repeat(count as usize / 100);
    let list = dump("REDIS0010", &record("k", &join![[18], wide_length(count / 100), nodes]));
    for file in [hash, list] {
        let memory = measure(|| {
            let mut reader = Reader::new(&*file).unwrap();
            let Some(Item::Entry(mut entry)) = reader.next_item().unwrap() else { panic!() };
            let elements = std::iter::from_fn(|| entry.value.next_element().unwrap().map(drop));
            assert_eq!(elements.count() as u64, count);
            assert!(reader.next_item().unwrap().is_none());
        });
        assert!(memory.bytes_max < SMALL, "{}", memory.bytes_max);
    }
}

#[test]
fn a_huge_stream_with_every_entry_pending_streams_both_ways() {
    let ids = || (1..=100_000).map(|millis| Id { millis, sequence: 0 });
    let (last_id, time) = (ids().next_back().unwrap(), UnixMillis(5));
    let mut file = Vec::with_capacity(8 << 20);
    let memory = measure(|| {
        let mut writer = Writer::new(&mut file);
        let written = writer.stream(DatabaseId(0), b"k", None, |stream| {
            let field = Part::Field { name: b"name", value: b"value" };
            ids()
                .flat_map(|id| [Part::Entry(id), field])
                .chain([Part::Totals(Totals { last_id, ..Totals::default() })])
                .chain([Part::Group { name: b"g", last_delivered: last_id, entries_read: None }])
                .chain(ids().map(|id| Part::Pending { id, delivered_at: time, deliveries: 1 }))
                .chain([Part::Consumer { name: b"c", seen_at: time, active_at: None }])
                .chain(ids().map(Part::Held))
                .try_for_each(|part| stream.push(part))
        });
        written.and_then(|()| writer.finish()).unwrap();
    });
    assert!(file.len() > 5 << 20 && memory.bytes_max < 4 * SMALL, "{}", memory.bytes_max);
    let memory = measure(|| assert_eq!(skim_records(&file).unwrap(), 1));
    assert!(memory.bytes_max < SMALL, "{}", memory.bytes_max);
}
