//! Writes the databases that `cargo xtask compat` shows to a released `kist`.
//!
//! `kist-flagged FOLDER` writes `{plain,write,read}-{closed,crashed}.kist`. All six hold the same
//! data. They differ in the kind of feature that they require, and in whether their last commit is
//! in a checkpoint or only in the write-ahead log. It also writes
//! `{app-version,extended-table}-{closed,crashed}.kist`, whose features are real ones.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::{Features, Options, Pager, SpaceId};
use kistdb::table::{Column, ColumnType, Index, Schema};
use kistdb::{Database, Map, Migrations, Table, Value};

/// The highest bit that the pager leaves to its user. kistdb must never assign it, so that no
/// release knows it.
const UNKNOWN_BIT: u8 = 47;

/// A value this long has a space of its own that holds only its bytes. An edit of that space
/// through the pager is therefore a valid change to the database, which `kist` can read back.
const BANNER_BYTES: usize = 10_000;

fn main() -> Result<()> {
    let folder = PathBuf::from(env::args_os().nth(1).context("usage: kist-flagged FOLDER")?);
    for (name, features) in [
        ("plain", Features::NONE),
        ("write", Features::write(UNKNOWN_BIT)),
        ("read", Features::read(UNKNOWN_BIT)),
    ] {
        let [closed, crashed] =
            ["closed", "crashed"].map(|state| folder.join(format!("{name}-{state}.kist")));
        create(&closed)?;
        change(&closed, features, &crashed)?;
    }
    use_feature(&folder, "app-version", |database| {
        database.migrate(&Migrations::new().step(1, |_| Ok(())))
    })?;
    use_feature(&folder, "extended-table", |database| {
        let index = Index::on("population").and("name");
        database.write(|tx| tx.open(Table::new("cities"))?.create_index(index))
    })
}

/// Changes a copy of the plain file in a way that needs a real feature.
fn use_feature(
    folder: &Path,
    name: &str,
    change: impl FnOnce(&Database) -> kistdb::Result<()>,
) -> Result<()> {
    let closed = folder.join(format!("{name}-closed.kist"));
    fs::copy(folder.join("plain-closed.kist"), &closed)?;
    let database = Database::open(&closed)?;
    change(&database)?;
    fs::copy(&closed, folder.join(format!("{name}-crashed.kist")))?;
    Ok(database.close()?)
}

/// Makes an ordinary database with a value, a map and a table.
fn create(path: &Path) -> Result<()> {
    let columns =
        [Column::new("name", ColumnType::Text), Column::new("population", ColumnType::Int64)];
    let schema = Schema::new(columns).with_key(["name"]).with_index(Index::on("population"));
    let database = Database::open(path)?;
    database.write(|tx| {
        tx.open(Value::<str>::new("banner"))?.set(&" ".repeat(BANNER_BYTES))?;
        let user = tx.open(Map::<str, str>::new("user:1"))?;
        user.insert("name", "Ada")?;
        user.insert("visits", "41")?;
        let cities = tx.create_table(Table::new("cities"), &schema)?;
        cities.insert(&("Oslo", 720_000))?;
        cities.insert(&("Bergen", 290_000))?;
        Ok(())
    })?;
    Ok(database.close()?)
}

/// Commits two edits of the banner, of which the first requires `features`. Before the file is
/// closed, it is copied to `crashed`, which gives the bytes that a crash would leave.
fn change(path: &Path, features: Features, crashed: &Path) -> Result<()> {
    let options = Options::new().known_features(features);
    let pager = options.open(path)?;
    let banner = find_banner(&pager)?;

    let mut tx = pager.begin()?;
    tx.require(features)?;
    tx.space_mut(banner)?.write(Offset::ZERO, b"flagged")?;
    tx.commit()?;

    let checkpoints = pager.stats().checkpoints;
    let mut tx = pager.begin()?;
    tx.space_mut(banner)?.write(Offset::new(8), b"logged")?;
    tx.commit()?;
    fs::copy(path, crashed)?;
    ensure!(pager.stats().checkpoints == checkpoints, "the last commit is not only in the log");
    pager.close()?;
    Ok(())
}

fn find_banner(pager: &Pager) -> Result<SpaceId> {
    let snapshot = pager.snapshot();
    for id in snapshot.spaces()? {
        if snapshot.space(id)?.len() == BANNER_BYTES as u64 {
            return Ok(id);
        }
    }
    bail!("the banner has no space of its own")
}
