//! Backups, whole and salvaged, and the statistics.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::sync::{Arc, Mutex};

use kistdb::{Access, BackupOptions, Database, Encoding, ErrorKind, Kind, Options, Table};

use crate::check::one_of_each;
use crate::model::contents;
use crate::space::{KINDS, fill, item, take};
use crate::support::{MAIN, OTHER, START, TestDb, assert_sound, at, fails};

#[test]
fn a_backup_has_all_that_is_live_and_nothing_else() {
    let db = one_of_each();
    db.run(|tx| {
        tx.keyspace(MAIN).copy_into("table", OTHER, "copy")?;
        tx.keyspace(MAIN).set_deadline("list", Some(at(START + 9)))?;
        tx.keyspace(MAIN).set_deadline("small set", Some(at(START + 9)))
    });
    db.set_clock(START + 1);
    let report = db.backup(db.beside("copy")).unwrap();
    assert_eq!((report.collections, report.damage.len(), db.files()), (17, 0, 2));
    assert_eq!(report.file_bytes, db.beside("copy").metadata().unwrap().len());
    let copy = db.open_beside("copy");
    assert!(contents(&copy.snapshot()) == contents(&db.snapshot()));
    assert_eq!(copy.check().unwrap().collections, 17);
    assert_sound(&copy);
}

#[test]
fn row_numbers_outlast_a_backup_and_a_compaction() {
    use kistdb::table::{Column, ColumnType, Schema};
    let (db, table) = (TestDb::new(), Table::new("table"));
    db.run(|tx| {
        let table = tx.create_table(table, &Schema::new([Column::new("n", ColumnType::Int8)]))?;
        (1..=3).try_for_each(|n| table.insert(&[n]))?;
        table.remove([1]).and(table.remove([3]))
    });
    db.backup(db.beside("copy")).unwrap();
    db.compact().unwrap();
    for db in [&*db, &db.open_beside("copy")] {
        assert_eq!(db.write(|tx| tx.open(table)?.append(&[4])).unwrap(), 4);
        let kept =
            db.snapshot().open(table).unwrap().get([2]).unwrap().map(|row| row.to().unwrap());
        assert_eq!(kept, Some([2]));
    }
}

#[test]
fn an_existing_file_is_replaced_only_when_asked_and_an_open_one_never() {
    let (db, overwrite) = (one_of_each(), BackupOptions::new().overwrite(true));
    let path = db.beside("copy");
    fs::write(&path, "precious").unwrap();
    fails(db.backup(&path), ErrorKind::Io, &[path.to_str().unwrap(), "exists"]);
    assert_eq!(fs::read(&path).unwrap(), b"precious");
    fails(db.backup_with(db.file(), &overwrite), ErrorKind::Locked, &["test.kist"]);
    fails(db.backup(db.beside("missing/copy")), ErrorKind::Io, &["missing/copy"]);
    db.backup_with(&path, &overwrite).unwrap();
    assert!(contents(&db.open_beside("copy").snapshot()) == contents(&db.snapshot()));
    assert_eq!(db.files(), 2);
}

/// Backs up over `path`, and runs `meanwhile` once the copy has begun, when it reads the clock.
fn overwrite_during(
    path: &Path,
    meanwhile: impl FnOnce() + Send + 'static,
) -> kistdb::Result<kistdb::BackupReport> {
    let slot = Arc::new(Mutex::new(None::<Box<dyn FnOnce() + Send>>));
    let armed = slot.clone();
    let db = TestDb::with(|options| {
        options.clock(move || {
            if let Some(meanwhile) = armed.lock().unwrap().take() {
                meanwhile();
            }
            at(START)
        })
    });
    *slot.lock().unwrap() = Some(Box::new(meanwhile));
    db.backup_with(path, &BackupOptions::new().overwrite(true))
}

#[test]
fn a_file_that_appears_during_a_backup_is_not_replaced() {
    for had_a_file in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let (path, newcomer) = (folder.path().join("copy"), folder.path().join("newcomer"));
        if had_a_file {
            fs::write(&path, "old").unwrap();
        }
        fs::write(&newcomer, "precious").unwrap();
        let to = path.clone();
        let outcome = overwrite_during(&path, move || fs::rename(newcomer, to).unwrap());
        fails(outcome, ErrorKind::Io, &["copy", "appeared during the backup"]);
        assert_eq!(fs::read(&path).unwrap(), b"precious");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}

#[test]
fn the_file_to_replace_cannot_be_opened_during_a_backup() {
    let db = TestDb::new();
    let (path, same) = (db.beside("copy"), db.beside("copy"));
    db.backup(&path).unwrap();
    overwrite_during(&path, move || fails(Database::open(same), ErrorKind::Locked, &[])).unwrap();
    assert_sound(&db.open_beside("copy"));
}

#[test]
fn overwriting_follows_a_symbolic_link_and_keeps_it() {
    let (db, overwrite) = (one_of_each(), BackupOptions::new().overwrite(true));
    let link = db.beside("link");
    symlink("copy", &link).unwrap();
    fails(db.backup(&link), ErrorKind::Io, &["exists"]);
    // The link leads to no file the first time, and to an emptied one the second.
    for _ in 0..2 {
        db.backup_with(&link, &overwrite).unwrap();
        assert!(link.is_symlink());
        assert!(contents(&db.open_beside("copy").snapshot()) == contents(&db.snapshot()));
        fs::write(db.beside("copy"), "").unwrap();
    }
    symlink("loop", db.beside("loop")).unwrap();
    fails(db.backup_with(db.beside("loop"), &overwrite), ErrorKind::Io, &["symbolic links"]);
}

/// A copy of the closed file, in which each page that has `text` fails its checksum.
fn damaged_at(db: &TestDb, text: &str) -> Database {
    let (mut bytes, mut hits) = (fs::read(db.file()).unwrap(), 0);
    for at in 0..bytes.len() {
        if bytes[at..].starts_with(text.as_bytes()) {
            (bytes[at], hits) = (b'!', hits + 1);
        }
    }
    assert!(hits > 0, "{text}");
    fs::write(db.beside("damaged"), bytes).unwrap();
    Options::new().access(Access::Read).clock(|| at(START)).open(db.beside("damaged")).unwrap()
}

#[test]
fn a_salvage_names_the_damaged_collection_and_copies_the_rest() {
    let mut db = one_of_each();
    let whole = contents(&db.snapshot());
    db.shut();
    for kind in KINDS {
        let name = kind.to_string();
        let damaged = damaged_at(&db, &item(&name, 500)[4..13 + name.len()]);
        fails(damaged.backup(db.beside("plain")), ErrorKind::Corrupt, &[&format!("{name:?}")]);
        let salvage = BackupOptions::new().salvage(true).overwrite(true);
        let report = damaged.backup_with(db.beside("saved"), &salvage).unwrap();
        for damage in [report.damage, damaged.check().unwrap().damage] {
            let names = damage.iter().map(|damage| damage.name.as_deref()).collect::<Vec<_>>();
            assert_eq!(names, [Some(name.as_bytes())], "{damage:?}");
        }
        assert_eq!(db.files(), 3);

        let saved = db.open_beside("saved");
        assert_sound(&saved);
        let len = saved.snapshot().keyspace(MAIN).describe(&name).unwrap().map(|left| left.len);
        let most = len.is_some_and(|len| (900..1000).contains(&len));
        assert!(if kind == Kind::Value { len.is_none() } else { most }, "{kind}: {len:?}");
        let [found, expected] = [contents(&saved.snapshot()), whole.clone()].map(|mut all| {
            all.remove(&(MAIN, name.clone()));
            all
        });
        assert!(found == expected, "{kind}");
    }
    db.reopen();
}

#[test]
fn a_salvage_goes_on_past_a_damaged_page_of_names() {
    let mut db = TestDb::new();
    db.run(|tx| (0..2000).try_for_each(|n| fill(tx, Kind::Set, &format!("set {n}"), 0..1)));
    let whole = contents(&db.snapshot());
    db.shut();
    let damaged = damaged_at(&db, "of set 1000 ");
    let report =
        damaged.backup_with(db.beside("saved"), &BackupOptions::new().salvage(true)).unwrap();
    assert!(report.damage.iter().any(|damage| damage.keyspace == Some(MAIN)));
    let saved = contents(&db.open_beside("saved").snapshot());
    assert!((1900..2000).contains(&saved.len()) && saved.len() as u64 == report.collections);
    assert!(saved.iter().all(|(name, entry)| whole[name] == *entry));
    db.reopen();
}

#[test]
fn statistics_add_up_and_the_inventory_ranks_by_size() {
    let db = one_of_each();
    db.run(|tx| fill(tx, Kind::List, "longest", 0..9000).and(take(tx, Kind::Set, "small set", 0)));
    let (report, stats) = (db.check().unwrap(), db.stats());
    assert_eq!((stats.commits, stats.file_bytes), (2, db.file_bytes()));
    assert_eq!(stats.live_bytes + stats.log_bytes + stats.free_bytes, stats.file_bytes);
    assert_eq!(stats.live_bytes + stats.log_bytes, 4096 * report.used_pages);

    let inventory = db.snapshot().inventory(2).unwrap();
    let largest = inventory.largest.iter().map(|(_, name, about)| (&name[..], about.len));
    assert_eq!(largest.collect::<Vec<_>>(), [(&b"longest"[..], 9000), (b"sorted set", 1000)]);
    let lists = inventory.groups.iter().filter(|group| group.kind == Kind::List);
    let lists = lists.map(|group| (group.encoding, group.collections)).collect::<Vec<_>>();
    assert_eq!(lists, [(Encoding::Ziplist, 1), (Encoding::Segments, 2)]);
    let bytes: u64 = inventory.groups.iter().map(|group| group.bytes).sum();
    assert!(bytes.abs_diff(stats.live_bytes) < stats.live_bytes / 5, "{bytes} and {stats:?}");
}
