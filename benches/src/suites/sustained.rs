//! One database under steady writes, and the reads that follow them.
//!
//! The workloads run in turn with no pause and no settling, after one that is not measured. So each
//! begins with about as much work put off as it leaves behind.

use std::ops::RangeInclusive;
use std::time::Instant;

use anyhow::Result;

use super::entries::STORES;
use crate::data::{self, Cut, Entry, VALUE_BYTES};
use crate::device::written_bytes;
use crate::harness::{Harness, Scratch, folder_bytes, rate, repeat_for, seconds};
use crate::stores::{self, Shape, Syncing};
use crate::suite::Base::{self, BestPeer, Peer};
use crate::suite::Engine::{self, Fjall, Kistdb, Lmdb, Rocksdb};
use crate::suite::{Row, Suite, Unit};

const TABLE: &str = "Sustained load";
const SAME_LENGTH: RangeInclusive<u8> = VALUE_BYTES..=VALUE_BYTES;
const COMMIT_ENTRIES: usize = 100;
/// A database of ten times the entries is loaded in commits of this many.
const LOADED_ENTRIES: u64 = 1_000_000;

/// What a commit writes.
#[derive(Clone, Copy)]
enum Workload {
    Update,
    Resizing,
    Unsynced,
    Insert,
}

pub(super) fn suites() -> Vec<Suite> {
    let [update, written, p99, worst] = rows("update");
    let mut all = vec![
        update.must(1.2, BestPeer),
        written.must(7.0, Base::DATA),
        p99.must(1.0, Peer(Lmdb)),
        worst,
    ];
    let bounded = |name, most_written: Option<f64>| {
        let [rate, written, p99, worst] = rows(name);
        let written =
            most_written.into_iter().fold(written, |row, most| row.must(most, Base::DATA));
        [rate.must(1.0, BestPeer), written, p99, worst]
    };
    all.extend(bounded("update-resizing", Some(12.0)));
    all.extend(bounded("update-unsynced", None));
    all.push(Row::new("size-aged", Unit::Times).must(3.5, Base::DATA));
    all.extend(bounded("insert", Some(10.0)));
    all.push(Row::rate("get-aged").must(2.0, Peer(Lmdb)));
    all.push(Row::rate("get-alone").must(1.5, Peer(Lmdb)));

    let tenfold = ["update-tenfold", "insert-tenfold"].into_iter().flat_map(|name| {
        let [rate, written, p99, worst] = rows(name);
        [rate, written.must(20.0, Base::DATA), p99, worst]
    });
    let sorted = ["sorted-update", "sorted-insert"].map(rows).concat();
    vec![
        Suite::new(TABLE, STORES, all, in_turn),
        Suite::new(TABLE, &[Kistdb], sorted, |harness, engine| {
            let scratch = harness.copy_of(engine, Shape::Sorted, Syncing::EachCommit)?;
            Aging::new(harness, scratch, harness.entries)?.update_and_insert()
        }),
        Suite::new(TABLE, &[Kistdb, Fjall, Rocksdb], tenfold.collect::<Vec<_>>(), at_tenfold),
    ]
}

/// The rows that [`Aging::measure`] fills.
fn rows(name: &str) -> [Row; 4] {
    let row = |part, unit| Row::new(format!("{name}-{part}"), unit);
    [
        Row::rate(name),
        row("written", Unit::Times),
        row("p99", Unit::Seconds),
        row("worst", Unit::Seconds),
    ]
}

fn in_turn(harness: &Harness, engine: Engine) -> Result<Vec<f64>> {
    let scratch = harness.copy(engine, Syncing::EachCommit)?;
    let mut aging = Aging::new(harness, scratch, harness.entries)?;
    let (mut values, mut size) = (Vec::new(), 0.0_f64);
    for workload in [Workload::Update, Workload::Resizing, Workload::Unsynced] {
        values.extend(aging.measure(workload)?);
        size = size.max(aging.size()?);
    }
    values.push(size);
    values.extend(aging.measure(Workload::Insert)?);

    let (picks, count) = (aging.picks(2 * harness.entries), harness.entries);
    let ((many, alone), store) = (picks.split_at(picks.len() / 2), &aging.scratch.store);
    store.get(&aging.picks(count))?;
    let many = rate(count, || store.get(many))?;
    let alone = rate(count, || alone.chunks(1).try_for_each(|entry| store.get(entry)))?;
    Ok([values, vec![many, alone]].concat())
}

fn at_tenfold(harness: &Harness, engine: Engine) -> Result<Vec<f64>> {
    let (folder, entries) = (harness.folder()?, 10 * harness.entries);
    let store = stores::open(engine, Shape::Hashed, folder.path(), Syncing::EachCommit)?;
    for first in (0..entries).step_by(LOADED_ENTRIES as usize) {
        store.insert(&data::entries(first..entries.min(first + LOADED_ENTRIES)))?;
    }
    store.settle()?;
    Aging::new(harness, Scratch { store, folder }, entries)?.update_and_insert()
}

/// A database, and the value that each of its entries has now.
struct Aging<'a> {
    harness: &'a Harness,
    scratch: Scratch,
    cuts: Vec<Cut>,
    random: fastrand::Rng,
}

impl<'a> Aging<'a> {
    fn new(harness: &'a Harness, scratch: Scratch, entries: u64) -> Result<Self> {
        let cuts = (0..entries).map(|number| data::entry(number).cut).collect();
        let mut aging = Self { harness, scratch, cuts, random: fastrand::Rng::with_seed(1) };
        aging.measure(Workload::Update).map(|_| aging)
    }

    fn update_and_insert(mut self) -> Result<Vec<f64>> {
        let values = [self.measure(Workload::Update)?, self.measure(Workload::Insert)?].concat();
        self.scratch.store.get(&self.picks(10_000)).map(|()| values)
    }

    /// Returns the rate, the bytes written, and the 99th percentile and the worst of the commits.
    fn measure(&mut self, workload: Workload) -> Result<[f64; 4]> {
        let (syncing, size) = match workload {
            Workload::Unsynced => (Syncing::Later, 1),
            _ => (Syncing::EachCommit, COMMIT_ENTRIES),
        };
        self.scratch.store.set_syncing(syncing)?;
        let (mut batch, mut times, mut user_bytes) = (Vec::new(), Vec::new(), 0);
        let (before, start) = (self.written_bytes()?, Instant::now());
        let commits = repeat_for(2 * self.harness.time_limit, |_| {
            batch.clear();
            batch.extend((0..size).map(|_| self.next_entry(workload)));
            user_bytes += batch.iter().map(Entry::bytes).sum::<u64>();
            seconds(|| self.scratch.store.insert(&batch)).map(|time| times.push(time))
        })?;
        let rate = (commits * size as u64) as f64 / start.elapsed().as_secs_f64();
        let written = (self.written_bytes()? - before) as f64 / user_bytes as f64;
        times.sort_unstable_by(f64::total_cmp);
        Ok([rate, written, times[times.len() * 99 / 100], times[times.len() - 1]])
    }

    fn written_bytes(&self) -> Result<u64> {
        self.harness.flush().and_then(|()| written_bytes(self.scratch.folder.path()))
    }

    fn next_entry(&mut self, workload: Workload) -> Entry {
        let lengths = match workload {
            Workload::Update | Workload::Unsynced => SAME_LENGTH,
            Workload::Resizing => 50..=250,
            Workload::Insert => {
                let entry = data::entry(self.cuts.len() as u64);
                self.cuts.push(entry.cut);
                return entry;
            }
        };
        let number = self.random.usize(..self.cuts.len());
        let cut = Cut::random(&mut self.random, lengths);
        self.cuts[number] = cut;
        Entry { cut, ..data::entry(number as u64) }
    }

    fn entry(&self, number: usize) -> Entry {
        Entry { cut: self.cuts[number], ..data::entry(number as u64) }
    }

    fn picks(&self, count: u64) -> Vec<Entry> {
        let mut random = fastrand::Rng::with_seed(count);
        (0..count).map(|_| self.entry(random.usize(..self.cuts.len()))).collect()
    }

    /// The size of the files, for each byte of the keys and values.
    fn size(&self) -> Result<f64> {
        let data: u64 = (0..self.cuts.len()).map(|number| self.entry(number).bytes()).sum();
        Ok(folder_bytes(self.scratch.folder.path())? as f64 / data as f64)
    }
}
