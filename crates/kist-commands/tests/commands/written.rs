//! How many bytes a command with many elements writes to the disk.

use std::ops::Range;

use kist_commands::{Reply, Request, Session};
use kistdb::simulate::{Event, SimulatedDisk};
use kistdb::{Database, Options};

use crate::support::{slices, split};

const PAGE_BYTES: u64 = 4096;
/// The keys that share a checkpoint, and so its superblocks, page tables and free map.
const KEYS: u64 = 16;

struct Meter {
    disk: SimulatedDisk,
    database: Database,
}

impl Meter {
    fn new() -> Self {
        let disk = SimulatedDisk::new(Vec::new()).unwrap();
        let meter = Self { database: Options::new().open_simulated(&disk).unwrap(), disk };
        // The first commit creates the log and the keyspace.
        meter.run("SET first 1");
        meter
    }

    /// Runs `line` for each of `KEYS` keys, for which `@` stands, in a durable commit each, and then
    /// a checkpoint. Returns the bytes of the pages that were written, for one key.
    fn run(&self, line: &str) -> u64 {
        let start = self.disk.events();
        for key in 0..KEYS {
            let words = split(&line.replace('@', &format!("key:{key}")));
            let words = slices(&words);
            let reply = Request::new(&words).unwrap().run(&mut Session::default(), &self.database);
            assert!(!matches!(reply.unwrap(), Reply::Error(_)), "{line}");
        }
        self.database.checkpoint().unwrap();
        let pages = self.disk.history().into_iter().skip(start).map(|event| match event {
            Event::Write { offset, bytes } => {
                (offset.get() + bytes.len() as u64).div_ceil(PAGE_BYTES) - offset.get() / PAGE_BYTES
            }
            _ => 0,
        });
        pages.sum::<u64>() * PAGE_BYTES / KEYS
    }
}

/// The arguments for elements of `len` bytes. A value or a score takes four of those.
fn elements(command: &str, numbers: Range<u64>, len: usize) -> String {
    let element = |number: u64| match command {
        "HSET" => format!("{:m>1$} v{number:03}", number, len - 4),
        "ZADD" => format!("{}.5 {:m>2$}", number * 37 % 90 + 10, number, len - 4),
        _ => format!("{number:m>len$}"),
    };
    numbers.map(element).collect::<Vec<_>>().join(" ")
}

#[test]
fn creating_a_collection_writes_at_most_eight_times_its_size() {
    for command in ["SADD", "HSET", "RPUSH", "LPUSH", "ZADD"] {
        for (count, len) in [(200, 10), (200, 20), (400, 10), (20, 100), (40, 100)] {
            let line = format!("{command} @ {}", elements(command, 0..count, len));
            let (written, size) = (Meter::new().run(&line), count * len as u64);
            assert!(written <= 8 * size, "{command} of {count}: {written} bytes for {size}");
        }
    }
}

#[test]
fn changing_many_elements_writes_at_most_eight_times_the_collection() {
    let (members, fields) = (elements("SADD", 0..100, 20), elements("SADD", 0..100, 16));
    let more = |command| format!("{command} @ {}", elements(command, 200..240, 20));
    for (command, line) in [
        ("SADD", more("SADD")),
        ("SADD", format!("SREM @ {members}")),
        ("SADD", "SPOP @ 100".into()),
        ("SADD", "SUNIONSTORE @:copy @".into()),
        ("HSET", more("HSET")),
        ("HSET", format!("HDEL @ {fields}")),
        ("RPUSH", more("LPUSH")),
        ("RPUSH", "LPOP @ 100".into()),
        ("RPUSH", "SORT @ ALPHA STORE @:copy".into()),
        ("ZADD", more("ZADD").replace('@', "@ NX CH")),
        ("ZADD", format!("ZREM @ {fields}")),
        ("ZADD", "ZPOPMIN @ 100".into()),
        ("ZADD", "ZUNIONSTORE @:copy 1 @".into()),
        ("ZADD", "ZRANGESTORE @:copy @ 0 -1".into()),
    ] {
        let meter = Meter::new();
        meter.run(&format!("{command} @ {}", elements(command, 0..200, 20)));
        let written = meter.run(&line);
        assert!(written <= 8 * 200 * 20, "{line:.20}: {written} bytes");
    }
}
