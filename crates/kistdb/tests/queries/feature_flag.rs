//! A file gets read feature 4 exactly when it first stores an extended schema.

use std::path::Path;

use kist_pager::{ErrorKind, Features};
use kistdb::table::{Column, ColumnType, Index, Schema};
use kistdb::{Database, Error, KeyspaceId, Result, Table, Value};
use tempfile::TempDir;

use crate::support::{SALES, Writer, open_pager, with_table, write};

type Change = fn(&Writer<'_>) -> Result<()>;

const EXTENDING: [Change; 8] = [
    |table| table.create_index(Index::on("a").and("b")),
    |table| table.add_column(Column::new("c", ColumnType::Int8).with_default(1)),
    |table| table.add_column(Column::new("c", ColumnType::UInt64).nullable()),
    |table| table.add_column(Column::new("c", ColumnType::TimestampNs).nullable()),
    |table| table.add_column(Column::new("c", ColumnType::Uuid).nullable()),
    |table| table.add_column(Column::new("c", ColumnType::Json).nullable()),
    |table| table.drop_column("b"),
    |table| table.convert_column(Column::new("b", ColumnType::Text), |_| Ok("")),
];

fn plain() -> (TempDir, Database) {
    let columns = ["a", "b"].map(|name| Column::new(name, ColumnType::Int8));
    let (folder, db) = with_table(&Schema::new(columns).with_index(Index::on("a")));
    write(&db, |table| table.insert(&(1, 1)).and(table.insert(&(1, 1))));
    (folder, db)
}

fn is_flagged(path: &Path) -> bool {
    let has_flag = open_pager(path, 5).unwrap().snapshot().features().contains(Features::read(4));
    let refusal = open_pager(path, 4).err().map(|error| error.kind());
    assert_eq!(refusal, has_flag.then_some(ErrorKind::NewerFormat));
    has_flag
}

/// Closes the database, and says whether its file has the flag and whether a backup has.
fn flags(db: Database) -> [bool; 2] {
    let paths = [db.path().to_owned(), db.path().with_file_name("backup")];
    db.backup(&paths[1]).unwrap();
    db.close().unwrap();
    paths.map(|path| is_flagged(&path))
}

#[test]
fn a_basic_schema_does_not_set_it() {
    let (_folder, db) = plain();
    write(&db, |table| {
        table.rename_column("a", "first")?;
        table.add_column(Column::new("c", ColumnType::Text).nullable())?;
        table.redefine_column(Column::new("c", ColumnType::Bytes).nullable())?;
        table.create_index(Index::on("c").unique().ordered())?;
        table.drop_index("first")
    });
    db.compact().unwrap();
    assert_eq!(flags(db), [false; 2]);
}

#[test]
fn each_extension_sets_it() {
    for (at, change) in EXTENDING.into_iter().enumerate() {
        for is_optimistic in [false, true] {
            let (_folder, db) = plain();
            let tx = if is_optimistic { db.begin_optimistic() } else { db.begin() }.unwrap();
            change(&tx.open(SALES).unwrap()).unwrap();
            if is_optimistic {
                // After another commit, the transaction has to apply its edits again.
                db.write(|tx| tx.open(Value::<str>::new("other"))?.set("")).unwrap();
            }
            tx.commit().unwrap();
            assert_eq!(flags(db), [true; 2], "change {at}");
        }
    }
    let (_folder, db) = with_table(&Schema::new([Column::new("id", ColumnType::Uuid)]));
    assert_eq!(flags(db), [true; 2]);
}

#[test]
fn a_change_that_is_undone_does_not_set_it() {
    let (_folder, db) = plain();
    for change in EXTENDING {
        for begin in [Database::begin, Database::begin_optimistic] {
            let tx = begin(&db).unwrap();
            change(&tx.open(SALES).unwrap()).unwrap();
            tx.rollback().unwrap();

            let tx = begin(&db).unwrap();
            let undone =
                tx.alter_table(SALES, |table| change(table).and(Err(Error::codec("undone"))));
            assert_eq!(undone.unwrap_err().kind(), kistdb::ErrorKind::Codec);
            let table = tx.open(SALES).unwrap();
            table.create_index(Index::on("a").and("b").unique()).unwrap_err();
            table.convert_column(Column::new("b", ColumnType::Text), |_| Ok(1)).unwrap_err();
            table.insert(&(2, 2)).unwrap();
            tx.commit().unwrap();
        }
    }
    assert_eq!(flags(db), [false; 2]);
}

#[test]
fn a_backup_lacks_it_once_no_table_needs_it() {
    let (_folder, db) = plain();
    let schema = Schema::new([Column::new("id", ColumnType::Uuid)]);
    db.write(|tx| tx.create_table(Table::new("other"), &schema).map(drop)).unwrap();
    db.write(|tx| tx.keyspace(KeyspaceId::DEFAULT).remove("other")).unwrap();
    write(&db, |table| EXTENDING[0](table).and(table.drop_index_on(&["a", "b"])));
    assert_eq!(flags(db), [true, false]);
}
