//! A database with a table of sales, in a folder of its own.

use std::fmt::Debug;
use std::path::Path;

use kist_pager::{Features, Pager};
use kistdb::table::{Cell, Column, ColumnType, Index, Schema};
use kistdb::{Database, Durability, ErrorKind, Options, Result, Table, TableHandle, Transaction};
use tempfile::TempDir;

pub(crate) const SALES: Table = Table::new("sales");

pub(crate) type Writer<'a> = TableHandle<&'a Transaction>;

pub(crate) fn open(path: impl AsRef<Path>) -> Database {
    Options::new().durability(Durability::EverySecond).sweeper(false).open(path).unwrap()
}

/// A database in the file `db` of a new folder, with an empty table of `schema`.
pub(crate) fn with_table(schema: &Schema) -> (TempDir, Database) {
    let folder = tempfile::tempdir().unwrap();
    let db = open(folder.path().join("db"));
    db.write(|tx| tx.create_table(SALES, schema).map(drop)).unwrap();
    (folder, db)
}

/// Row `id` has the shop `id / 10`, the day `id % 10`, the clerk `id` and the total 5.
pub(crate) fn sales(rows: i32) -> (TempDir, Database) {
    let columns = ["id", "shop", "day", "clerk", "total"];
    let schema = Schema::new(columns.map(|name| Column::new(name, ColumnType::Int32)))
        .with_key(["id"])
        .with_index(Index::on("shop").and("day"))
        .with_index(Index::on("clerk"));
    let (folder, db) = with_table(&schema);
    write(&db, |sales| (0..rows).try_for_each(|id| sales.insert(&(id, id / 10, id % 10, id, 5))));
    (folder, db)
}

#[track_caller]
pub(crate) fn write<T>(db: &Database, change: impl FnOnce(&Writer<'_>) -> Result<T>) -> T {
    db.write(|tx| change(&tx.open(SALES)?)).unwrap()
}

/// The schema and the rows of the table, once the database has passed its check.
pub(crate) fn contents(db: &Database) -> (Schema, Vec<Vec<Cell<'static>>>) {
    let damage = db.check().unwrap().damage;
    assert!(damage.is_empty(), "{damage:#?}");
    let table = db.snapshot().open(SALES).unwrap();
    let rows = table.iter().unwrap().map(|row| row.unwrap().into_owned().into_cells());
    (table.schema().unwrap(), rows.collect())
}

/// Opens a file a layer down, as a program that knows the first `bits` read features.
pub(crate) fn open_pager(path: &Path, bits: u8) -> kist_pager::Result<Pager> {
    let known = (0..bits).map(Features::read).fold(Features::NONE, Features::union);
    kist_pager::Options::new().known_features(known).open(path)
}

#[track_caller]
pub(crate) fn fails<T: Debug>(outcome: Result<T>, kind: ErrorKind, words: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}
