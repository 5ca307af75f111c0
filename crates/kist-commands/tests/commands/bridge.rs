//! Values on their way to and from dumps.

use std::error::Error;

use kist_commands::{AnyExport, Export, KEYSPACES, import, import_any};
use kist_rdb::stream::{Id, Part, Totals};
use kist_rdb::{
    DatabaseId, Element, Item, Kind, PayloadReader, PayloadWriter, Reader, Record, Target,
    UnixMillis, Writer,
};
use kistdb::{KeyspaceId, Stream};

use crate::generate::{Generator, Topic};
use crate::support::{Kist, Peer, START_MILLIS, slices};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn export(kist: &Kist) -> Outcome<Vec<u8>> {
    let (snapshot, mut dump) = (kist.db.snapshot(), Writer::new(Vec::new()));
    for keyspace in (0..KEYSPACES).map(KeyspaceId::new) {
        for name in snapshot.keyspace(keyspace).names()? {
            let (name, database) = (name?, DatabaseId(keyspace.get().into()));
            let value = Export::open(&snapshot, keyspace, &name)?.unwrap();
            let mut out =
                dump.entry(database, &name, value.deadline(), value.kind(), value.count())?;
            value.for_each(|element| Outcome::Ok(out.push(element)?))?;
        }
    }
    Ok(dump.finish()?)
}

fn load(kist: &Kist, dump: &[u8]) -> Outcome {
    let mut reader = Reader::new(dump)?;
    kist.db.try_write(|tx| {
        while let Some(Item::Entry(entry)) = reader.next_item()? {
            let keyspace = KeyspaceId::new(entry.database.0.try_into()?);
            import(tx, keyspace, entry.key, entry.value, entry.deadline)?;
        }
        Ok(())
    })
}

fn export_any(kist: &Kist) -> Outcome<Vec<u8>> {
    let (snapshot, mut dump) =
        (kist.db.snapshot(), Writer::with_target(Vec::new(), Target::Redis7_4));
    for keyspace in (0..KEYSPACES).map(KeyspaceId::new) {
        for name in snapshot.keyspace(keyspace).names()? {
            let (name, database) = (name?, DatabaseId(keyspace.get().into()));
            let value = AnyExport::open(&snapshot, keyspace, &name)?.unwrap();
            value.write::<Box<dyn Error>>(&mut dump, database)?;
        }
    }
    Ok(dump.finish()?)
}

fn load_any(kist: &Kist, dump: &[u8]) -> Outcome {
    let mut reader = Reader::new(dump)?;
    kist.db.try_write(|tx| {
        while let Some(Record::Key { database, key, deadline, value }) = reader.next_record()? {
            import_any(tx, KeyspaceId::new(database.0.try_into()?), key, value, deadline)?;
        }
        Ok(())
    })
}

fn filled(mut generator: Generator) -> Kist {
    let mut kist = Kist::new();
    for _ in 0..2000 {
        let words = generator.command();
        if !words[0].to_ascii_lowercase().starts_with(b"flush") {
            kist.send(&slices(&words));
        }
    }
    kist
}

#[test]
fn streams_and_deadlines_of_fields_come_back_whole_from_a_dump() -> Outcome {
    let (mut streams, mut expiring) = (0, 0);
    for seed in 0..6 {
        let (mut original, mut copy) = (filled(Generator::on(Topic::All, seed, true)), Kist::new());
        let state = original.state();
        for (kind, _, times, _) in state.values() {
            streams += usize::from(kind.bytes() == b"stream" && !times.is_empty());
            expiring += usize::from(kind.bytes() == b"hash" && times.iter().any(|&it| it > 0));
        }
        load_any(&copy, &export_any(&original)?)?;
        assert!(copy.state() == state, "seed {seed}");
        copy.check();
    }
    assert!(streams > 0 && expiring > 0, "{streams} streams in use, {expiring} hashes with TTLs");
    Ok(())
}

#[test]
fn a_keyspace_comes_back_whole_from_a_dump() -> Outcome {
    let (mut original, mut copy) = (filled(Generator::new(3, true)), Kist::new());
    let state = original.state();
    assert!(state.len() > 15 && state.values().any(|&(.., deadline)| deadline > 0));
    let dump = export(&original)?;
    // The second load replaces what the first one stored.
    for _ in 0..2 {
        load(&copy, &dump)?;
        assert!(copy.state() == state);
    }
    copy.check();
    Ok(())
}

#[test]
fn a_payload_with_a_repeated_member_changes_nothing() -> Outcome {
    let mut kist = Kist::new();
    kist.ask("SET k old EX 5");
    let before = kist.state();
    for (kind, element) in [
        (Kind::Set, Element::Bytes(b"a")),
        (Kind::SortedSet, Element::Scored { member: b"a", score: 1.0 }),
        (Kind::Hash, Element::Field { name: b"a", value: b"1" }),
    ] {
        let mut payload = PayloadWriter::new(kind, 2)?;
        payload.value().push(element)?;
        payload.value().push(element)?;
        let reply = kist.send(&[b"RESTORE", b"k", b"0", &payload.finish()?, b"REPLACE"]);
        assert_eq!(reply.error(), Some("ERR Bad data format"));
        assert_eq!(kist.state(), before);
    }
    Ok(())
}

const ID: Id = Id { millis: 1, sequence: 1 };
const ENTRY: [Part<'_>; 3] = [
    Part::Entry(ID),
    Part::Field { name: b"f", value: b"v" },
    Part::Totals(Totals {
        last_id: ID,
        entries_added: 1,
        max_deleted_id: Id { millis: 0, sequence: 0 },
    }),
];
const GROUP: Part<'_> = Part::Group { name: b"g", last_delivered: ID, entries_read: Some(1) };
const PENDING: Part<'_> = Part::Pending { id: ID, delivered_at: UnixMillis(5), deliveries: 3 };
const HELD: Part<'_> = Part::Held(ID);

fn consumer(name: &[u8]) -> Part<'_> {
    Part::Consumer { name, seen_at: UnixMillis(9), active_at: Some(UnixMillis(7)) }
}

fn stream_payload(target: Target, parts: &[Part<'_>]) -> Vec<u8> {
    PayloadWriter::stream(target, |out| parts.iter().try_for_each(|&part| out.push(part))).unwrap()
}

fn hash_payload(target: Target, fields: &[(&str, Option<u64>)]) -> Vec<u8> {
    let mut payload = PayloadWriter::expiring_hash(target, fields.len() as u64).unwrap();
    for (name, deadline) in fields {
        let field = Element::Field { name: name.as_bytes(), value: b"v" };
        payload.value().push_with_deadline(field, deadline.map(UnixMillis)).unwrap();
    }
    payload.finish().unwrap()
}

#[test]
fn a_restored_stream_is_dumped_as_it_came() {
    let mut kist = Kist::new();
    let with = |groups: &[Part<'static>]| [&ENTRY, groups].concat();
    for (target, parts) in [
        (Target::Redis5_0, vec![Part::Totals(Totals::default())]),
        (Target::Redis5_0, with(&[])),
        (Target::Redis7_0, with(&[GROUP])),
        (Target::Redis7_2, with(&[GROUP, PENDING, consumer(b"ada"), consumer(b"bob"), HELD])),
        (Target::Redis7_2, with(&[GROUP, PENDING, consumer(b""), consumer(b"bob"), HELD])),
        (Target::Redis7_2, with(&[GROUP, PENDING, consumer(b""), HELD, consumer(b"bob")])),
    ] {
        let payload = stream_payload(target, &parts);
        assert_eq!(kist.send(&[b"RESTORE", b"k", b"5000", &payload, b"REPLACE"]).error(), None);
        assert_eq!(kist.ask("DUMP k").bytes(), payload, "{parts:?}");
        assert_eq!(kist.ask("PTTL k").integer(), 5000);
    }
    kist.check();
}

#[test]
fn the_deadlines_of_fields_are_restored_and_dumped() {
    let (mut kist, soon) = (Kist::new(), Some(START_MILLIS + 10));
    for target in [Target::Redis7_4, Target::Valkey9_0] {
        let payload = hash_payload(target, &[("gone", Some(START_MILLIS)), ("soon", soon)]);
        kist.send(&[b"RESTORE", b"k", b"0", &payload, b"REPLACE"]);
        assert_eq!(kist.ask("DUMP k").bytes(), hash_payload(Target::Redis7_4, &[("soon", soon)]));
    }
    kist.advance(10);
    assert_eq!(kist.ask("EXISTS k").integer(), 0);

    // Only Valkey has a deadline this late.
    let late = hash_payload(Target::Valkey9_0, &[("late", Some((1 << 48) - 1))]);
    kist.send(&[b"RESTORE", b"k", b"0", &late]);
    assert_eq!(kist.ask("DUMP k").bytes(), late);
    let gone = hash_payload(Target::Redis7_4, &[("gone", Some(1))]);
    assert_eq!(kist.send(&[b"RESTORE", b"k", b"0", &gone, b"REPLACE"]).error(), None);
    assert_eq!(kist.ask("EXISTS k").integer(), 0);
}

#[test]
fn groups_that_contradict_themselves_are_named() -> Outcome {
    let (kist, ada, bob) = (Kist::new(), consumer(b"ada"), consumer(b"bob"));
    let cases: [(&[Part<'_>], _); 7] = [
        (&[GROUP, GROUP], "a consumer group appears twice"),
        (&[GROUP, ada, ada], "a consumer appears twice"),
        (&[GROUP, consumer(b""), consumer(b"")], "a consumer appears twice"),
        (&[GROUP, PENDING, PENDING, ada, HELD], "a pending entry appears twice"),
        (&[GROUP, PENDING, ada], "a pending entry does not have one consumer"),
        (&[GROUP, PENDING, ada, HELD, bob, HELD], "a pending entry has two consumers"),
        (&[GROUP, ada, HELD], "a consumer has an entry that is not pending"),
    ];
    for (groups, cause) in cases {
        let payload = stream_payload(Target::Redis7_2, &[&ENTRY, groups].concat());
        let (mut reader, tx) = (PayloadReader::new(&payload)?, kist.db.begin()?);
        let outcome = import_any(&tx, KeyspaceId::DEFAULT, b"k", reader.any_value()?, None);
        assert_eq!(outcome.unwrap_err().to_string(), cause);
    }
    Ok(())
}

/// A small payload in which 100 entries share a name of 2 MiB, which LZF stores in 24 KiB.
fn dense_stream() -> Vec<u8> {
    const REPEATS: usize = 8000;
    let name_len = 1 + 264 * REPEATS as u32;
    let size = name_len + 5;
    let closing = [size >> 21, size >> 14 | 0x80, size >> 7 | 0x80, size | 0x80].map(|n| n as u8);
    let entries = (0..100).flat_map(|sequence| [2, 1, 0, 1, sequence, 1, 7, 1, 4, 1]);
    let tail: Vec<u8> = closing.into_iter().chain([0, 1]).chain(entries).chain([0xFF]).collect();
    let total = 17 + name_len + tail.len() as u32;
    let counts = b"\xFF\xFF\x64\x01\0\x01\x01\x01\xF0";
    let head = [&total.to_le_bytes()[..], counts, &name_len.to_le_bytes(), b"n"].concat();

    let literals = |bytes: &[u8]| bytes.iter().flat_map(|&byte| [0, byte]).collect::<Vec<_>>();
    let stored = [literals(&head), [0xE0, 255, 0].repeat(REPEATS), literals(&tail)].concat();
    let length = |len: u32| [&[0x80][..], &len.to_be_bytes()].concat();
    let base = (1_u128 << 64).to_be_bytes();
    let node = [&[16][..], &base, &[0xC3], &length(stored.len() as u32), &length(total), &stored];
    test_redis::seal_payload([&[15, 1][..], &node.concat(), &length(100), &[2, 0, 0]].concat())
}

#[test]
fn a_value_that_cannot_be_stored_is_refused_and_changes_nothing() {
    let mut kist = Kist::new();
    kist.ask("SET k old EX 5");
    let before = kist.state();
    let stream = |parts: &[Part<'_>]| stream_payload(Target::Redis7_2, parts);
    let cases = [
        (stream(&[ENTRY[0], ENTRY[2]]), ": an entry needs at least one field"),
        (
            stream(&[ENTRY[2], GROUP, consumer(&[0; 4097])]),
            ": a consumer's name of 4097 bytes is over the limit of 4 KiB",
        ),
        (stream(&[ENTRY[2], GROUP, PENDING]), ""),
        (dense_stream(), ": the stream's entries repeat too many bytes of field names"),
        (
            hash_payload(Target::Valkey9_0, &[("a", None), ("b", Some(1 << 48))]),
            ": a field's deadline is after the year 10889",
        ),
    ];
    for (payload, cause) in cases {
        let reply = kist.send(&[b"RESTORE", b"k", b"0", &payload, b"REPLACE"]);
        assert_eq!(reply.error(), Some(&*format!("ERR Bad data format{cause}")));
        assert_eq!(kist.state(), before);
    }
}

#[test]
fn a_stream_of_rust_values_has_no_payload() -> Outcome {
    let mut kist = Kist::new();
    kist.db.write(|tx| tx.open(Stream::<str>::new("k"))?.append("text"))?;
    assert!(kist.ask("DUMP k").error().unwrap().starts_with("WRONGTYPE"));
    Ok(())
}
