//! Values on their way to and from dumps.

use std::error::Error;

use kist_commands::{Export, KEYSPACES, import};
use kist_rdb::{DatabaseId, Element, Item, Kind, PayloadWriter, Reader, Writer};
use kistdb::KeyspaceId;

use crate::generate::Generator;
use crate::support::{Kist, Peer, slices};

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

#[test]
fn a_keyspace_comes_back_whole_from_a_dump() -> Outcome {
    let (mut original, mut copy) = (Kist::new(), Kist::new());
    let mut generator = Generator::new(3, true);
    for _ in 0..2000 {
        let words = generator.command();
        if !words[0].to_ascii_lowercase().starts_with(b"flush") {
            original.send(&slices(&words));
        }
    }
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
