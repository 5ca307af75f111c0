//! Names that hold what Redis has no type for: key commands see them, and no others.

use kist_commands::Export;
use kistdb::table::{Column, ColumnType, Schema};
use kistdb::{KeyspaceId, List, Map, Set, SortedMap, SortedSet, Table, Value};

use crate::support::{Kist, Peer};

const NAMES: [&str; 7] = ["value", "map", "set", "list", "sorted-set", "sorted-map", "table"];

fn with_foreign_names() -> Kist {
    let kist = Kist::new();
    let filled = kist.db.write(|tx| {
        tx.open(Value::<u64>::new("value"))?.set(&1)?;
        tx.open(Map::<str, u64>::new("map"))?.insert("a", &1)?;
        tx.open(Set::<u64>::new("set"))?.insert(&1)?;
        tx.open(List::<u64>::new("list"))?.push_back(&1)?;
        tx.open(SortedSet::<u64>::new("sorted-set"))?.insert(&1, 1.0)?;
        tx.open(SortedMap::<str, str>::new("sorted-map"))?.insert("a", "b")?;
        let schema = Schema::new([Column::new("name", ColumnType::Text)]);
        tx.create_table(Table::new("table"), &schema)?.insert(&("ada",))
    });
    filled.unwrap();
    kist
}

#[test]
fn they_are_the_wrong_type_for_data_commands() {
    let mut kist = with_foreign_names();
    let lines = "GET {},APPEND {} x,INCR {},SETBIT {} 0 1,BITOP NOT out {},HGET {} a,HSET {} a 1,\
                 LLEN {},LPUSH {} a,BLPOP {} 0,SADD {} a,SUNION {},ZADD {} 1 a,ZUNION 1 {},\
                 SORT {},DUMP {},HSCAN {} 0";
    for name in NAMES {
        for line in lines.split(',').map(|line| line.replace("{}", name)) {
            let reply = kist.ask(&line);
            assert!(reply.error().is_some_and(|e| e.starts_with("WRONGTYPE")), "{line}: {reply:?}");
        }
        assert!(kist.ask(&format!("MGET {name}")).items()[0].is_null());
        let snapshot = kist.db.snapshot();
        assert!(Export::open(&snapshot, KeyspaceId::DEFAULT, name.as_bytes()).unwrap().is_none());
    }
}

#[test]
fn key_commands_handle_them() {
    let mut kist = with_foreign_names();
    assert_eq!(kist.ask("KEYS *").items().len(), NAMES.len());
    for name in NAMES {
        for (line, expected) in [
            ("TYPE {}", "kist-{}"),
            ("SCAN 0 COUNT 1000 TYPE kist-{}", r#"["0", ["{}"]]"#),
            ("SETNX {} x", "0"),
            ("EXPIRE {} 5", "1"),
            ("COPY {} copy", "1"),
            ("RENAME {} renamed", "OK"),
            ("MOVE renamed 1", "1"),
            ("TTL copy", "5"),
            ("TYPE copy", "kist-{}"),
            ("SET copy text", "OK"),
            ("DEL copy", "1"),
            ("SELECT 1", "OK"),
            ("DEL renamed", "1"),
            ("SELECT 0", "OK"),
        ] {
            let reply = kist.ask(&line.replace("{}", name));
            assert_eq!(format!("{reply:?}"), expected.replace("{}", name), "{line}");
        }
    }
    kist.check();
}

#[test]
fn flushall_leaves_the_keyspaces_that_commands_cannot_reach() {
    let mut kist = Kist::new();
    let value = |keyspace| Value::<str>::new("k").in_keyspace(KeyspaceId::new(keyspace));
    kist.db.write(|tx| tx.open(value(15))?.set("v").and(tx.open(value(16))?.set("v"))).unwrap();
    kist.ask("FLUSHALL");
    assert_eq!(kist.db.snapshot().keyspaces().unwrap(), [KeyspaceId::new(16)]);
}
