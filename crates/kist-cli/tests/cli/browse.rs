//! `ls` and `show`, which read any collection without its Rust types.

use std::collections::BTreeMap;
use std::io::Read;

use kistdb::{Json, KeyspaceId, List, Map, Postcard, SortedMap, SortedSet, Value};
use serde_json::{Value as JsonValue, json};

use crate::support::{Folder, Running};

const FROZEN: [&[u8]; 2] = [
    include_bytes!("../../../kistdb/tests/facade/frozen/1-closed.bin"),
    include_bytes!("../../../kistdb/tests/facade/frozen/1-crashed.bin"),
];

#[derive(serde::Serialize, serde::Deserialize)]
struct User {
    name: String,
}

/// The database of the README's example.
fn readme() -> Folder {
    let folder = Folder::new();
    let db = folder.open("db");
    db.write(|tx| {
        tx.open(Map::<u64, Postcard<User>>::new("users"))?
            .insert(&1, &User { name: "ada".into() })?;
        tx.open(List::<str>::new("jobs"))?.push_back("welcome ada")?;
        tx.open(SortedSet::<str>::new("scores"))?.insert("ada", 9.5)
    })
    .and(db.close())
    .unwrap();
    folder
}

fn listed(folder: &Folder, flags: &str) -> Vec<JsonValue> {
    serde_json::from_str(&folder.run(&format!("ls db --json {flags}")).ok()).unwrap()
}

#[test]
fn the_example_of_the_readme_is_listed_and_shown_in_each_format() {
    let folder = readme();
    for (line, expected) in [
        ("show db users --format jsonl", "{\"key\":1,\"value\":{\"name\":\"ada\"}}\n"),
        ("show db jobs --format jsonl", "{\"value\":\"welcome ada\"}\n"),
        ("show db scores --format jsonl", "{\"member\":\"ada\",\"score\":9.5}\n"),
        ("show db users", "key,value\n1,\"{\"\"name\"\":\"\"ada\"\"}\"\n"),
        ("show db jobs --format csv", "value\nwelcome ada\n"),
        ("show db scores --format table", "member  score\n------  -----\nada       9.5\n"),
        ("show db scores --limit 0", "member,score\n"),
        (
            "ls db",
            "name    kind        key    value           length  size  deadline\n\
             ------  ----------  -----  --------------  ------  ----  --------\n\
             jobs    list               bytes                1  31 B\n\
             scores  sorted set  bytes                       1  36 B\n\
             users   map         u64    postcard<User>       1  62 B\n",
        ),
        ("ls db nothing* --json", "[]\n"),
    ] {
        assert_eq!(folder.run(line).ok(), expected, "{line}");
    }
    let users = json!({
        "name": "users", "keyspace": 0, "kind": "map", "key_type": "u64",
        "value_type": "postcard<User>", "length": 1, "bytes": 62, "deadline": null,
    });
    assert_eq!(listed(&folder, "u?[a-f]*"), [users]);
    folder.run("show db user").ends(1, &["no collection \"user\"", "kist ls"]);
    folder.run("show db users --format rdb").ends(2, &[]);
}

#[test]
fn keyspaces_are_listed_together_and_shown_one_at_a_time() {
    let folder = readme();
    let (db, keyspace) = (folder.open("db"), KeyspaceId::new(300));
    db.write(|tx| {
        let value = json!({"b": [1, null], "a": "x\ny"});
        let entries = SortedMap::<(String, i8), Json<JsonValue>>::new("users");
        tx.open(entries.in_keyspace(keyspace))?.insert(&("k", -1), &value)
    })
    .and(db.close())
    .unwrap();
    let keyspaces = |flags| -> Vec<_> {
        listed(&folder, flags).iter().map(|entry| entry["keyspace"].clone()).collect()
    };
    assert_eq!(keyspaces("users"), [0, 300]);
    assert_eq!(keyspaces("-n 300"), [300]);
    assert!(folder.run("ls db").ok().contains("\n     300  users   sorted map  (bytes, i8)  json"));
    assert_eq!(
        folder.run("show db users --keyspace 300 --format jsonl").ok(),
        "{\"key\":[\"k\",-1],\"value\":{\"a\":\"x\\ny\",\"b\":[1,null]}}\n"
    );
    folder.run("show db jobs -n 300").ends(1, &["\"jobs\" in keyspace 300"]);
}

#[test]
fn a_closed_pipe_ends_both_commands_quietly() {
    let folder = Folder::new();
    let (db, long) = (folder.open("db"), "x".repeat(2000));
    db.write(|tx| {
        (0..300).try_for_each(|number| {
            tx.open(Value::<u8>::new(&format!("{number}{long}")))?.set(&1)?;
            tx.open(List::<str>::new("list"))?.push_back(&long).map(drop)
        })
    })
    .and(db.close())
    .unwrap();
    for line in ["ls db", "ls db --json", "show db list", "show db list --format jsonl"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let child = folder.command(line).stdout(writer).spawn().unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]), "{line}");
    }
    let mut shown = String::new();
    let mut limited = Running::start(&mut folder.command("show db list --limit 2"));
    limited.output.read_to_string(&mut shown).unwrap();
    assert_eq!(shown, format!("value\n{long}\n{long}\n"));
}

/// The text that the frozen files have at `number`.
fn text(number: u32) -> String {
    let parts = if number % 50 == 7 { 0..900 } else { 0..6 + number % 5 };
    parts.map(|part| format!("{number:03}{part:02}")).collect::<Vec<_>>().join(" ")
}

fn values<T: Into<JsonValue>>(values: impl IntoIterator<Item = T>) -> Vec<String> {
    values.into_iter().map(|value| format!(r#"{{"value":{}}}"#, value.into())).collect()
}

fn pairs<K: Into<JsonValue>, V: Into<JsonValue>>(
    [first, second]: [&str; 2],
    pairs: impl IntoIterator<Item = (K, V)>,
) -> Vec<String> {
    let line = |(key, value): (K, V)| {
        format!(r#"{{"{first}":{},"{second}":{}}}"#, key.into(), value.into())
    };
    pairs.into_iter().map(line).collect()
}

/// The lines of JSON of each collection of the frozen files, except for one table.
fn frozen_contents() -> BTreeMap<&'static str, Vec<String>> {
    const ENTRY: [&str; 2] = ["key", "value"];
    const SCORED: [&str; 2] = ["member", "score"];
    let single = [
        ("str", r#""grüß""#),
        ("bytes", r#""\\x00ff""#),
        ("unit", "null"),
        ("bool", "true"),
        ("u8", "200"),
        ("u16", "258"),
        ("u32", "66051"),
        ("u64", "18446744073709551614"),
        ("u128", "3802951800684688204490109616128"),
        ("i8", "-2"),
        ("i16", "-258"),
        ("i32", "66051"),
        ("i64", "-9223372036854775807"),
        ("i128", "-3802951800684688204490109616128"),
        ("f32", "1.5"),
        ("f64", "-0.1"),
        ("tuple", r#"["a\u0000b",-7,"\u0000\u0001",true]"#),
        // Format 1 stored no shape.
        ("postcard", r#""\\xd704010477657374""#),
        ("json", r#"{"x":2,"label":null}"#),
        ("lease", r#""until 2100""#),
    ];
    let words = ["", "7", "-100", "30000", "-8000000", "2000000000", "9000000000", "007"];
    let words = || words.into_iter().map(String::from).chain([70, 300].map(|len| "w".repeat(len)));
    let scores = [json!("-inf"), json!(-1.0), json!(-1.0), json!(0.25), json!(1e300)];
    let scores = pairs(SCORED, ["low", "a", "b", "c", "d"].into_iter().zip(scores));
    let keys = [json!(["a", -1]), json!(["a", 1]), json!(["a\0", 0])];
    let notes = [r#"{"note":"short","seen":null}"#, r#"{"note":"whole","seen":true}"#];
    let many = [
        ("small map", pairs(ENTRY, words().zip(words().rev()))),
        ("\\xff00", pairs(ENTRY, [(1, 0.5), (9, -2.0)])),
        ("small set", values(words())),
        ("digits", values(["-2", "5"])),
        ("i32 set", values([-70_000, 1])),
        ("u64 set", values([1 << 40, u64::MAX])),
        ("small list", values(words())),
        ("small sorted set", scores.iter().map(|line| line.replace("e+", "e")).collect()),
        ("large value", values([text(7)])),
        ("large map", pairs(ENTRY, (0..97).map(|number| (number, text(number))))),
        ("large set", values((0..80).map(text))),
        ("large i64 set", values((-200..200_i64).map(|number| number << 40))),
        ("large list", values((0..200).map(text))),
        ("sorted map", pairs(ENTRY, (0..120).map(|number| (text(number), text(number + 1))))),
        ("pairs", pairs(ENTRY, keys.map(|key| (key, ())))),
        (
            "large sorted set",
            pairs(SCORED, (0..150).map(|at| (text(at), f64::from(at / 2) / 4.0 - 9.0))),
        ),
        ("notes", notes.map(String::from).into()),
        ("empty", Vec::new()),
    ];
    let single = single.map(|(name, value)| (name, vec![format!(r#"{{"value":{value}}}"#)]));
    single.into_iter().chain(many).collect()
}

#[test]
fn every_collection_of_the_frozen_databases_is_shown() {
    for file in FROZEN {
        let (folder, mut expected) = (Folder::new(), frozen_contents());
        folder.write("db", file);
        let entries = listed(&folder, "");
        assert_eq!(entries.len(), 39);
        for entry in entries {
            let name = entry["name"].as_str().unwrap();
            let shown = folder.run(&format!("show db `{name}` --format jsonl")).ok();
            let mut lines: Vec<_> = shown.lines().collect();
            let deadline = (name == "lease").then_some("2100-01-01T00:00:00Z");
            assert_eq!(entry["deadline"].as_str(), deadline);
            if name == "every type" {
                let row = concat!(
                    r#"{"bool":true,"int8":0,"int16":300,"int32":0,"int64":8589934592,"#,
                    r#""float32":0.5,"float64":0.1,"date":"1971-02-05","#,
                    r#""timestamp":"1970-04-10T07:42:24.657408Z","text":"1é","bytes":"\\x0000"}"#,
                );
                assert_eq!((lines.len(), lines[71]), (140, row));
                continue;
            }
            let mut expected = expected.remove(name).unwrap();
            if entry["kind"] == "map" || entry["kind"] == "set" {
                lines.sort_unstable();
                expected.sort_unstable();
            }
            assert_eq!(lines, expected, "{name}");
        }
        assert!(expected.is_empty() && folder.read("db") == file);
    }
}
