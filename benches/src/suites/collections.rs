//! What small collections cost: the bytes that making one writes, and the room that it takes.

use anyhow::{Context, Result, ensure};
use kist_commands::{Reply, Request, Session};
use kistdb::{Database, SortedMap};

use crate::data;
use crate::device::written_bytes;
use crate::harness::Harness;
use crate::suite::{Base, Engine, Row, Suite, Unit};

const TABLE: &str = "Small collections";
const NAMES: u64 = 5000;
const ELEMENTS: usize = 200;
/// With a value or a score of four bytes, these make collections of 2.4 to 3.2 KB.
const MEMBER_BYTES: usize = 12;

type Run = Box<dyn Fn(&Harness) -> Result<f64>>;

pub(super) fn suites() -> Vec<Suite> {
    let suite = |row: Row, run: Run| {
        Suite::new(TABLE, &[Engine::Kistdb], [row], move |harness, _| Ok([run(harness)?]))
    };
    let written = ["SADD", "HSET", "RPUSH", "ZADD"].map(|command| {
        let row = Row::new(format!("{}-written", command.to_lowercase()), Unit::Times);
        suite(row.must(8.0, Base::DATA), Box::new(|h| Ok(create(h, command, MEMBER_BYTES)?.0)))
    });
    let size = |name| Row::new(name, Unit::Times).must(3.0, Base::DATA);
    let sizes = [
        suite(size("sorted-set-size"), Box::new(|harness| Ok(create(harness, "ZADD", 16)?.1))),
        suite(size("sorted-map-size"), Box::new(one_entry_each)),
    ];
    written.into_iter().chain(sizes).collect()
}

/// Makes each collection by one durable command. Returns the bytes that were written and the bytes
/// of the pages in use, both for each byte of the elements.
fn create(harness: &Harness, command: &str, member_bytes: usize) -> Result<(f64, f64)> {
    let element = |number: usize| {
        let (member, other) =
            (format!("{number:m>member_bytes$}"), format!("{}.5", 10 + number % 89));
        match command {
            "HSET" => vec![member, other],
            "ZADD" => vec![other, member],
            _ => vec![member],
        }
    };
    let elements: Vec<_> = (0..ELEMENTS).flat_map(element).collect();
    let folder = harness.folder()?;
    let (before, db) = (written_bytes(folder.path())?, Database::open(folder.path().join("data"))?);
    for name in (0..NAMES).map(|number| format!("name:{number}")) {
        let words = [command, &name].into_iter().chain(elements.iter().map(String::as_str));
        let words: Vec<_> = words.map(str::as_bytes).collect();
        let request = Request::new(&words).ok().context("an unknown command")?;
        let reply = request.run(&mut Session::new(), &db)?;
        ensure!(reply == Reply::Integer(ELEMENTS as i64), "{command} answered {reply:?}");
    }
    db.checkpoint()?;
    let data = (NAMES as usize * elements.iter().map(String::len).sum::<usize>()) as f64;
    let written = written_bytes(folder.path())? - before;
    Ok((written as f64 / data, db.stats().live_bytes as f64 / data))
}

fn one_entry_each(harness: &Harness) -> Result<f64> {
    let (folder, entries) = (harness.folder()?, data::entries(0..NAMES));
    let db = Database::open(folder.path().join("data"))?;
    db.write(|tx| {
        entries.iter().enumerate().try_for_each(|(number, entry)| {
            let name = format!("name:{number}");
            tx.open(SortedMap::<[u8], [u8]>::new(&name))?
                .insert(&entry.key, entry.value())
                .map(drop)
        })
    })?;
    db.checkpoint()?;
    Ok(db.stats().live_bytes as f64 / entries.iter().map(data::Entry::bytes).sum::<u64>() as f64)
}
