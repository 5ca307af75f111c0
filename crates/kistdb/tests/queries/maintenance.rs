//! Changes to a schema, as compaction, backups, the check and subscribers see them.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::SpaceId;
use kistdb::table::{Cell, Column, ColumnType, Index, Query, Schema};
use kistdb::{Access, BackupOptions, Database, ErrorKind, Notice, Options, Result, Topic};
use tempfile::TempDir;

use crate::support::{SALES, Writer, contents, fails, open, open_pager, sales, with_table, write};

/// One of a cycle of changes to the table of sales, which ends with the columns that it began with.
fn change_schema(sales: &Writer<'_>, step: i32) -> Result<()> {
    match step % 5 {
        0 => sales.add_column(Column::new("tip", ColumnType::Int32).with_default(step)),
        1 => sales.create_index(Index::on("tip").and("day")),
        2 => sales.rename_column("tip", "bonus"),
        3 => sales.convert_column(Column::new("bonus", ColumnType::Text), |row| {
            Ok(row.get("id")?.to_string())
        }),
        _ => sales.drop_column("bonus"),
    }
}

#[test]
fn compaction_runs_beside_changes_to_the_schema() {
    // The rebuild of so many rows takes several transactions.
    const ROWS: i32 = 10_000;
    let ((_folder, db), (_twin_folder, twin)) = (sales(ROWS), sales(ROWS));
    let round = |db: &Database, round: i32| {
        write(db, |sales| {
            sales.update([round * 7 % ROWS], [("day", round)])?;
            if round % 2 == 0 { change_schema(sales, round / 2) } else { Ok(()) }
        });
    };
    let is_done = AtomicBool::new(false);
    std::thread::scope(|threads| {
        threads.spawn(|| {
            while !is_done.load(Ordering::SeqCst) {
                db.compact().unwrap();
            }
        });
        let writer = threads.spawn(|| {
            for number in 0..30 {
                round(&db, number);
                std::thread::yield_now();
            }
        });
        let outcome = writer.join();
        is_done.store(true, Ordering::SeqCst);
        outcome.unwrap();
    });
    (0..30).for_each(|number| round(&twin, number));
    assert!(contents(&db) == contents(&twin));
    assert_eq!(db.compact().unwrap().busy_collections, 0);
    assert!(contents(&db) == contents(&twin));
}

#[test]
fn an_optimistic_change_to_the_schema_commits_after_a_compaction() {
    let ((_folder, db), (_twin_folder, twin)) = (sales(3000), sales(3000));
    for step in 0..5 {
        let remove_day = |sales: &Writer<'_>| sales.remove_all(&Query::new().eq("day", step));
        write(&db, remove_day);
        let tx = db.begin_optimistic().unwrap();
        change_schema(&tx.open(SALES).unwrap(), step).unwrap();
        db.compact().unwrap();
        tx.commit().unwrap();
        write(&twin, |sales| remove_day(sales).and(change_schema(sales, step)));
        assert!(contents(&db) == contents(&twin), "step {step}");
    }
}

#[test]
fn a_subscriber_is_told_that_any_row_may_have_changed() {
    let (_folder, db) = sales(3);
    let subscription = db.subscribe(Topic::name("sales"));
    for step in 0..5 {
        write(&db, |sales| sales.update([1], [("total", step)]).and(change_schema(sales, step)));
        let Some(Notice::Changed(changes)) = subscription.try_recv() else { panic!("step {step}") };
        let told: Vec<_> = changes.into_iter().map(|change| (change.name, change.keys)).collect();
        assert_eq!(told, [(Some(b"sales".to_vec()), None)]);
    }
    let refusal = write(&db, |sales| Ok(sales.create_index(Index::on("shop").unique())));
    fails(refusal, ErrorKind::Duplicate, "shop");
    assert_eq!(subscription.try_recv(), None);
}

#[test]
fn a_query_keeps_the_schema_that_it_began_with() {
    let (_folder, db) = sales(30);
    write(&db, |sales| {
        for step in 0..5 {
            let query = Query::new().is_in("shop", [0, 2]).order_by("day").then_by_descending("id");
            let expected = sales.query(&query)?.map(|row| Ok(row?.into_cells()));
            let (expected, rows) = (expected.collect::<Result<Vec<_>>>()?, sales.query(&query)?);
            change_schema(sales, step)?;
            assert_eq!(rows.map(|row| row.unwrap().into_cells()).collect::<Vec<_>>(), expected);
        }
        Ok(())
    });
}

/// A thousand rows from before a column was dropped and another was added.
fn with_dropped_secrets() -> (TempDir, Database) {
    let columns = ["secret", "name"].map(|name| Column::new(name, ColumnType::Text));
    let (folder, db) = with_table(&Schema::new(columns));
    write(&db, |table| {
        (0..1000)
            .try_for_each(|n| table.insert(&(format!("hidden {n}"), format!("name {n:04}"))))?;
        table.drop_column("secret")?;
        table.add_column(
            Column::new("tags", ColumnType::Json).with_default(Cell::Json("[7]".into())),
        )?;
        table.create_index(Index::on("tags").and("name").unique())
    });
    (folder, db)
}

fn positions(bytes: &[u8], text: &str) -> Vec<usize> {
    (0..bytes.len()).filter(|&at| bytes[at..].starts_with(text.as_bytes())).collect()
}

#[test]
fn a_backup_leaves_out_the_values_of_a_dropped_column() {
    let (folder, db) = with_dropped_secrets();
    let path = folder.path().join("backup");
    db.backup(&path).unwrap();
    let bytes = fs::read(&path).unwrap();
    assert!(positions(&bytes, "hidden").is_empty() && !positions(&bytes, "name 0500").is_empty());
    assert!(contents(&open(path)) == contents(&db));
}

#[test]
fn a_salvage_keeps_most_rows_of_a_table_with_a_dropped_column() {
    let (folder, db) = with_dropped_secrets();
    let (schema, rows) = contents(&db);
    db.close().unwrap();
    let [path, saved] = ["db", "saved"].map(|name| folder.path().join(name));
    let mut bytes = fs::read(&path).unwrap();
    for at in positions(&bytes, "hidden 500") {
        bytes[at] = b'!';
    }
    fs::write(&path, bytes).unwrap();

    let damaged = Options::new().access(Access::Read).open(path).unwrap();
    fails(damaged.backup(&saved), ErrorKind::Corrupt, "sales");
    let report = damaged.backup_with(&saved, &BackupOptions::new().salvage(true)).unwrap();
    let (saved_schema, saved_rows) = contents(&open(saved));
    assert_eq!((report.damage.len(), saved_schema), (1, schema));
    assert!(
        (800..1000).contains(&saved_rows.len()) && saved_rows.iter().all(|row| rows.contains(row))
    );
}

/// Overwrites `old` wherever a closed file's spaces have it, and keeps the checksums right.
fn overwrite(path: &Path, old: &str, new: &str) {
    let pager = open_pager(path, 5).unwrap();
    let (snapshot, mut tx) = (pager.snapshot(), pager.begin().unwrap());
    for id in (1..20).map(SpaceId::new) {
        let Ok(space) = snapshot.space(id) else { continue };
        for at in positions(&space.read(Offset::ZERO, space.len() as usize).unwrap(), old) {
            tx.space_mut(id).unwrap().write(Offset::new(at as u64), new.as_bytes()).unwrap();
        }
    }
    tx.commit().unwrap();
    drop(snapshot);
    pager.close().unwrap();
}

#[test]
fn the_check_finds_a_json_cell_that_is_not_json() {
    let (folder, db) = with_table(&Schema::new([Column::new("tags", ColumnType::Json)]));
    write(&db, |table| table.insert(&([12345],)));
    db.close().unwrap();
    overwrite(&folder.path().join("db"), "[12345]", "[12345[");
    let damage = open(folder.path().join("db")).check().unwrap().damage;
    assert!(matches!(&damage[..], [only] if only.error.to_string().contains("JSON")), "{damage:?}");
}
