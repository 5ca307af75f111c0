//! A real Redis as the source of dumps and payloads, and as the judge of ours.

use std::collections::BTreeSet;
use std::fs;

use kist_rdb::{Kind, Reason};
use test_redis::redis::{Connection, FromRedisValue, cmd, pipe};
use test_redis::{Flavor, Server};

use crate::build::{dump, join, payload, record, string};
use crate::damage::{assert_damage_is_survived, assert_every_cut_is_found};
use crate::model::{Key, Owned, Value, random_keys, read, write};
use crate::samples;

pub(crate) struct Redis {
    server: Server,
    pub(crate) connection: Connection,
}

impl Redis {
    fn start(settings: &[&str]) -> Self {
        Self::start_as(Flavor::System, settings)
    }

    pub(crate) fn start_as(flavor: Flavor, settings: &[&str]) -> Self {
        let strict = ["--enable-debug-command", "yes", "--sanitize-dump-payload", "yes"];
        let server = Server::start_as(flavor, &[&strict, settings].concat()).unwrap();
        Self { connection: server.connection().unwrap(), server }
    }

    pub(crate) fn ask<T: FromRedisValue>(&mut self, words: &[&str]) -> T {
        cmd(words[0]).arg(&words[1..]).query(&mut self.connection).unwrap()
    }

    pub(crate) fn run(&mut self, line: &str) {
        self.ask::<()>(&line.split(' ').collect::<Vec<_>>());
    }

    /// Stores `keys` with ordinary commands, so that Redis picks the encodings.
    fn store(&mut self, keys: &[Key]) {
        let mut commands = pipe();
        for Key { database, name, deadline, value } in keys {
            commands.cmd("SELECT").arg(database);
            let verb = match value.kind {
                Kind::String => "SET",
                Kind::List => "RPUSH",
                Kind::Set => "SADD",
                Kind::SortedSet => "ZADD",
                Kind::Hash => "HSET",
            };
            commands.cmd(verb).arg(name);
            for element in &value.elements {
                match element {
                    Owned::Bytes(bytes) => commands.arg(bytes),
                    Owned::Scored(member, bits) => commands.arg(f64::from_bits(*bits)).arg(member),
                    Owned::Field(name, value) => commands.arg(name).arg(value),
                };
            }
            if let Some(deadline) = deadline {
                commands.cmd("PEXPIREAT").arg(name).arg(deadline);
            }
        }
        commands.exec(&mut self.connection).unwrap();
    }

    pub(crate) fn save(&mut self) -> Vec<u8> {
        self.run("SAVE");
        fs::read(self.server.folder().join("dump.rdb")).unwrap()
    }

    pub(crate) fn load(&mut self, file: &[u8]) {
        fs::write(self.server.folder().join("dump.rdb"), file).unwrap();
        self.run("DEBUG RELOAD NOSAVE");
    }

    pub(crate) fn restore(&mut self, name: &[u8], deadline: Option<u64>, payload: &[u8]) {
        let mut restore = cmd("RESTORE");
        restore.arg(name).arg(deadline.unwrap_or(0)).arg(payload).arg("ABSTTL").arg("REPLACE");
        restore.exec(&mut self.connection).unwrap();
    }

    pub(crate) fn dump(&mut self, name: &[u8]) -> Vec<u8> {
        cmd("DUMP").arg(name).query(&mut self.connection).unwrap()
    }

    fn digest(&mut self) -> String {
        let digest: String = self.ask(&["DEBUG", "DIGEST"]);
        assert_ne!(digest, "0".repeat(40), "the server is empty");
        digest
    }
}

fn sorted_keys(file: &[u8]) -> Vec<Key> {
    let mut keys = read(file).unwrap().keys;
    keys.sort_by(|left, right| left.name.cmp(&right.name));
    keys.into_iter().map(|key| Key { value: key.value.sorted(), ..key }).collect()
}

#[test]
#[ignore = "needs redis-server"]
fn we_read_the_dumps_and_payloads_of_redis_under_any_settings() {
    let roomy = "--hash-max-listpack-value 100000 --zset-max-listpack-value 100000 \
                 --maxmemory-policy allkeys-lru";
    let cramped = "--list-max-listpack-size 2 --list-compress-depth 1 --set-max-intset-entries 0 \
                   --hash-max-listpack-entries 0 --maxmemory-policy allkeys-lfu";
    let mut types = BTreeSet::new();
    for (seed, settings) in (0..).zip(["", roomy, cramped, "--rdbcompression no --rdbchecksum no"])
    {
        let mut redis = Redis::start(&settings.split_whitespace().collect::<Vec<_>>());
        if settings == cramped {
            redis.run("DEBUG QUICKLIST-PACKED-THRESHOLD 200");
        }
        let keys = random_keys(seed, 300);
        redis.store(&keys);
        assert!(sorted_keys(&redis.save()) == keys, "{settings}");
        for key in keys {
            redis.run(&format!("SELECT {}", key.database));
            let payload = redis.dump(&key.name);
            types.insert(payload[0]);
            assert!(Value::from_payload(&payload).unwrap().sorted() == key.value, "{settings}");
        }
    }
    assert!(types.is_superset(&[0, 2, 4, 5, 11, 16, 17, 18].into()), "{types:?}");
}

#[test]
#[ignore = "needs redis-server"]
fn we_read_listpacks_at_their_edges() {
    let mut redis = Redis::start(&["--hash-max-listpack-entries", "40000"]);
    // More entries than the header can count. Loading them is linear, where `HSET` is not.
    let numbers: Vec<_> = (0..33_000).map(|number| number.to_string()).collect();
    let many = Value::hash(&numbers.iter().map(|text| (&**text, "v")).collect::<Vec<_>>());
    redis.restore(b"many", None, &many.to_payload());
    let payload = redis.dump(b"many");
    assert!(payload[0] == 16 && Value::from_payload(&payload).unwrap() == many);

    let lens = [123..128, 16_376..16_381, 2_097_145..2_097_148].into_iter().flatten();
    let list = Value::of(Kind::List, &lens.map(|len| "x".repeat(len)).collect::<Vec<_>>());
    redis.store(&[list.clone().named("edges")]);
    assert!(Value::from_payload(&redis.dump(b"edges")).unwrap() == list);
}

#[test]
#[ignore = "needs redis-server"]
fn our_dumps_and_payloads_load_to_the_same_digest() {
    let (mut redis, keys) = (Redis::start(&[]), random_keys(9, 400));
    redis.store(&keys);
    let digest = redis.digest();

    redis.run("FLUSHALL");
    redis.load(&write(&keys));
    assert_eq!(redis.digest(), digest);
    // The digest covers only whether a key has a deadline, not when it is.
    assert!(sorted_keys(&redis.save()) == keys);

    redis.run("FLUSHALL");
    for key in &keys {
        redis.run(&format!("SELECT {}", key.database));
        redis.restore(&key.name, key.deadline, &key.value.to_payload());
    }
    assert_eq!(redis.digest(), digest);
}

#[test]
#[ignore = "needs redis-server"]
fn redis_takes_the_hand_built_encodings_to_mean_what_we_do() {
    let mut redis = Redis::start(&[]);
    for (bytes, value) in samples::readable() {
        redis.run("FLUSHALL");
        redis.store(&[value.named("k")]);
        let digest = redis.digest();
        redis.restore(b"k", None, &payload(&bytes, 10));
        assert_eq!(redis.digest(), digest, "{bytes:?}");
    }

    let deadlines = [
        join![[0xFD], i32::MAX.to_le_bytes(), record("a", b"\0\0")],
        join![[0xFC], (-1_i64).to_le_bytes(), record("b", b"\0\0")],
    ];
    let code = string("redis.register_function('f', function() return 1 end)");
    let function = join![[0xF6], string("old"), string("LUA"), [1], string("about"), code];
    let file = dump("REDIS0010", &join![function, deadlines.concat()]);
    let is_redis_7_0 = redis.ask::<String>(&["INFO", "server"]).contains("redis_version:7.0.");
    // Later servers refuse the pre-release form of a function.
    redis.load(&if is_redis_7_0 { file.clone() } else { dump("REDIS0010", &deadlines.concat()) });
    assert_eq!(sorted_keys(&redis.save()), sorted_keys(&file));
}

/// A small dump with a key of each kind, a stream with all its parts, and a function.
fn mixed_dump() -> Vec<u8> {
    let mut redis = Redis::start(&["--stream-node-max-entries", "2"]);
    let code = "#!lua name=lib\nredis.register_function('f', function() return 1 end)";
    redis.ask::<()>(&["FUNCTION", "LOAD", code]);
    let script = "XADD events 1-1 a b; XADD events 2-1 a c; XADD events 3-1 d e; XDEL events 2-1; \
        XGROUP CREATE events idle $; XGROUP CREATE events busy 0; \
        XREADGROUP GROUP busy ada COUNT 1 STREAMS events >; \
        XREADGROUP GROUP busy bob STREAMS events >; \
        SELECT 1; XGROUP CREATE empty group $ MKSTREAM; SELECT 2; \
        SET text aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaabababababababab EX 9999; RPUSH list a 1 70000; \
        SADD numbers 1 2 3; SADD words a b; ZADD scores 1.5 a inf b; HSET fields a 1 b 2";
    script.split("; ").for_each(|line| redis.run(line));
    redis.save()
}

#[test]
#[ignore = "needs redis-server"]
fn the_streams_and_functions_of_redis_are_passed_over() {
    let contents = read(&*mixed_dump()).unwrap();
    let expected = [
        (Reason::Function, "a library of functions".into()),
        (Reason::Stream, "key \"events\" of database 0: a stream".into()),
        (Reason::Stream, "key \"empty\" of database 1: a stream".into()),
    ];
    assert_eq!(contents.left_out, expected);
    assert_eq!(contents.keys.len(), 6);
}

#[test]
#[ignore = "needs redis-server"]
fn a_dump_by_redis_survives_cuts_and_damage() {
    let file = mixed_dump();
    assert_every_cut_is_found(&file);
    assert_damage_is_survived(&file, 10_000);
}
