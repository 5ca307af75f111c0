//! Redis dumps, both ways.

use kist_rdb::{DatabaseId, Element, Kind, UnixMillis, Writer};
use kistdb::{Map, SortedMap};
use test_redis::Server;
use test_redis::redis::{Connection, cmd, pipe};

use crate::support::{Folder, lines};

pub(crate) const FAR: u64 = 4_102_444_800_000;

/// A dump of strings, each given as its database, its key and its deadline.
fn dump(keys: &[(u32, &str, Option<u64>)]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new());
    for &(database, key, deadline) in keys {
        let entry = writer.entry(
            DatabaseId(database),
            key.as_bytes(),
            deadline.map(UnixMillis),
            Kind::String,
            1,
        );
        entry.unwrap().push(Element::Bytes(b"dumped")).unwrap();
    }
    writer.finish().unwrap()
}

/// Commands that make every type in its small and its large form, with deadlines on some.
pub(crate) fn sample_commands() -> String {
    let mut script = lines(300, |key| format!("SET key:{key} {key}"));
    for (name, size) in [("small", 3), ("{tag}middle", 600), ("la}rge", 12_000)] {
        script += &lines(size, |at| {
            let text = format!("{at}-{}", "é".repeat(at % 60));
            format!(
                "RPUSH {name}:list {text}\nSADD {name}:set {text}\nSADD {name}:ints {at}\nHSET {name}:hash {at} {text}\n\
                 ZADD {name}:zset {at}e-7 {text}\nAPPEND {name}:string {text}"
            )
        });
        script += &lines(1, |_| {
            format!("ZADD {name}:zset inf top -inf bottom\nPEXPIREAT {name}:hash {FAR}")
        });
    }
    script
}

pub(crate) fn run_on(connection: &mut Connection, script: &str) {
    let mut commands = pipe();
    for line in script.lines() {
        let (name, arguments) = line.split_once(' ').unwrap();
        commands.cmd(name).arg(arguments.split(' ').collect::<Vec<_>>());
    }
    commands.exec(connection).unwrap();
}

pub(crate) const DEBUG: [&str; 2] = ["--enable-debug-command", "yes"];

pub(crate) fn digest(server: &Server) -> String {
    cmd("DEBUG").arg("DIGEST").query(&mut server.connection().unwrap()).unwrap()
}

#[test]
fn keyspaces_and_deadlines_arrive_and_expired_keys_do_not() {
    let folder = Folder::new();
    let content = dump(&[(0, "a", None), (3, "b", Some(FAR)), (0, "old", Some(1000))]);
    assert_eq!(
        folder.pipe("import db -", content).ok(),
        "Imported 2 keys; left out 1 expired key\n"
    );
    assert_eq!(
        folder.pipe("exec db", "KEYS *\nSELECT 3\nPEXPIRETIME b\n").ok(),
        format!("a\nOK\n{FAR}\n")
    );
    assert_eq!(folder.run("export db -").out, dump(&[(0, "a", None), (3, "b", Some(FAR))]));
}

#[test]
fn a_key_that_exists_is_overwritten_only_by_replace() {
    let folder = Folder::new();
    folder.run("exec db SET b mine").ok();
    let content = dump(&[(0, "a", None), (0, "b", None)]);
    folder.import(&content, "").ends(1, &["\"b\" exists", "--replace"]);
    assert_eq!(folder.run("exec db MGET a b").ok(), "\nmine\n");
    folder.import(&content, "--key a").ends(2, &["Redis dump"]);
    folder.import(&content, "--replace").ok();
    assert_eq!(folder.run("exec db MGET a b").ok(), "dumped\ndumped\n");
}

#[test]
fn a_cut_or_damaged_dump_changes_nothing() {
    let (fresh, filled) = (Folder::new(), Folder::new());
    filled.run("exec db SET a mine").ok();
    let whole = dump(&[(0, "a", None), (1, "b", Some(FAR))]);
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 0x10;
        for content in [&whole[..at], &flipped] {
            for folder in [&fresh, &filled] {
                folder.write("t.rdb", content);
                folder.run("import db t.rdb --replace").ends(1, &["t.rdb"]);
            }
        }
    }
    assert_eq!(fresh.names(), ["t.rdb"]);
    assert_eq!(filled.pipe("exec db", "GET a\nSELECT 1\nDBSIZE\n").ok(), "mine\nOK\n0\n");
}

#[test]
fn an_export_says_what_it_left_out() {
    let folder = Folder::with_table("a\n1\n", "");
    let filled = folder.open("db").write(|transaction| {
        transaction.open(SortedMap::<str, str>::new("sorted"))?.insert("k", "v")?;
        transaction.open(Map::<u64, str>::new("typed"))?.insert(&1, "v")?;
        transaction.open(Map::<str, str>::new("plain"))?.insert("k", "v")
    });
    filled.unwrap();
    let parts = ["\"t\" (a table)", "\"sorted\" (a sorted map)", "\"typed\" (a map of Rust types)"];
    assert_eq!(
        folder.run("export db out.rdb").ends(0, &parts).text(),
        "Exported 1 key to out.rdb\n"
    );
}

#[test]
#[ignore = "needs redis-server"]
fn dumps_keep_the_digest_both_ways() {
    let script = format!("{}SELECT 15\nSET other keyspace\n", sample_commands());
    let source = Server::start(&DEBUG).unwrap();
    run_on(&mut source.connection().unwrap(), &script);
    cmd("SAVE").exec(&mut source.connection().unwrap()).unwrap();

    let folder = Folder::new();
    folder.run(&format!("import imported `{}`", source.folder().join("dump.rdb").display())).ok();
    folder.pipe("exec typed", &script).ok();
    for name in ["imported", "typed"] {
        folder.run(&format!("export {name} dump.rdb --force")).ok();
        let loaded =
            Server::start(&[DEBUG[0], DEBUG[1], "--dir", folder.path("").to_str().unwrap()])
                .unwrap();
        assert_eq!(digest(&loaded), digest(&source), "{name}");
    }
}

#[test]
#[ignore = "needs redis-server"]
fn functions_fail_the_import_unless_they_are_skipped() {
    let source = Server::start(&[]).unwrap();
    run_on(&mut source.connection().unwrap(), "SET a 1\nXADD events * k v\n");
    let code = "#!lua name=lib\nredis.register_function('f', function() return 1 end)";
    cmd("FUNCTION").arg("LOAD").arg(code).exec(&mut source.connection().unwrap()).unwrap();
    cmd("SAVE").exec(&mut source.connection().unwrap()).unwrap();
    let (folder, content) =
        (Folder::new(), std::fs::read(source.folder().join("dump.rdb")).unwrap());
    folder.import(&content, "").ends(1, &["functions", "--skip-unsupported"]);
    assert_eq!(folder.names(), ["t.txt"]);
    let report = folder.import(&content, "--skip-unsupported").ends(0, &["functions"]).text();
    assert_eq!(report, "Imported 2 keys; left out 1 unsupported part\n");
}
