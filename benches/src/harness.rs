//! Folders, loaded databases and clocks.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use tempfile::TempDir;

use crate::data;
use crate::stores::{self, Shape, Store, Syncing};
use crate::suite::Engine;

pub(crate) struct Harness {
    root: TempDir,
    pub(crate) entries: u64,
    pub(crate) time_limit: Duration,
}

/// A store, and the folder that goes when it has closed.
pub(crate) struct Scratch {
    pub(crate) store: Box<dyn Store>,
    pub(crate) folder: TempDir,
}

impl Harness {
    pub(crate) fn new(parent: &Path, entries: u64, time_limit: Duration) -> Result<Self> {
        fs::create_dir_all(parent)?;
        let root = tempfile::Builder::new().prefix("bench-").tempdir_in(parent.canonicalize()?)?;
        Ok(Self { root, entries, time_limit })
    }

    /// An empty folder. What earlier workloads wrote or removed has reached the disk by then.
    pub(crate) fn folder(&self) -> Result<TempDir> {
        let folder = tempfile::tempdir_in(&self.root)?;
        self.flush().map(|()| folder)
    }

    /// The folder of a closed database that has all entries, loaded in one transaction.
    pub(crate) fn loaded(&self, engine: Engine, shape: Shape) -> Result<PathBuf> {
        let shape = if engine == Engine::Kistdb { shape } else { Shape::Sorted };
        let folder = self.root.path().join(format!("{engine}-{shape:?}"));
        if !folder.exists() {
            fs::create_dir(&folder)?;
            let store = stores::open(engine, shape, &folder, Syncing::EachCommit)?;
            store.insert(&data::entries(0..self.entries))?;
            store.settle()?;
        }
        Ok(folder)
    }

    /// A loaded database to change.
    pub(crate) fn copy(&self, engine: Engine, syncing: Syncing) -> Result<Scratch> {
        self.copy_of(engine, Shape::Hashed, syncing)
    }

    pub(crate) fn copy_of(
        &self,
        engine: Engine,
        shape: Shape,
        syncing: Syncing,
    ) -> Result<Scratch> {
        let (from, folder) = (self.loaded(engine, shape)?, self.folder()?);
        for file in files(&from)? {
            let to = folder.path().join(file.strip_prefix(&from)?);
            to.parent().map(fs::create_dir_all).transpose()?;
            fs::copy(file, to)?;
        }
        self.flush()?;
        let store = stores::open(engine, shape, folder.path(), syncing)?;
        store.get(&data::entries(0..self.entries))?;
        Ok(Scratch { store, folder })
    }

    pub(crate) fn flush(&self) -> Result<()> {
        Ok(rustix::fs::syncfs(fs::File::open(self.root.path())?)?)
    }
}

/// Every file under `folder`.
pub(crate) fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        found.extend(if path.is_dir() { files(&path)? } else { vec![path] });
    }
    Ok(found)
}

/// The size of every file under `folder`. One that an engine removes meanwhile counts as empty.
pub(crate) fn folder_bytes(folder: &Path) -> Result<u64> {
    Ok(files(folder)?
        .iter()
        .filter_map(|file| fs::metadata(file).ok())
        .map(|found| found.len())
        .sum())
}

pub(crate) fn seconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64())
}

/// Operations a second, for `work` that does `count`.
pub(crate) fn rate(count: u64, work: impl FnOnce() -> Result<()>) -> Result<f64> {
    seconds(work).map(|seconds| count as f64 / seconds)
}

/// Calls `step` with 0, 1, 2 and so on for `limit`, and returns how often.
pub(crate) fn repeat_for(limit: Duration, mut step: impl FnMut(u64) -> Result<()>) -> Result<u64> {
    let (start, mut count) = (Instant::now(), 0);
    while start.elapsed() < limit {
        step(count)?;
        count += 1;
    }
    Ok(count)
}

/// Runs `work` on `count` threads at once, each with its number.
pub(crate) fn on_threads<T: Send>(
    count: u64,
    work: impl Fn(u64) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || work(number))).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().expect("a workload does not panic"))
            .collect()
    })
}
