//! The check finds a broken rule under sound checksums, and names its collection.

use fmt_btree_index::BytesTree;
use fmt_hashmap::HashMap;
use fmt_space::{Offset, Space, SpaceRef};
use kist_pager::{SpaceId, SpaceMut, Transaction};
use kistdb::{Access, ErrorKind, List, Options};

use crate::space::{KINDS, fill, item};
use crate::support::{MAIN, START, TestDb, at, keyspace_spaces, open_pager, record, spaces};

/// A large collection of each kind under the name of the kind, and a small one after `small `.
pub(crate) fn one_of_each() -> TestDb {
    let db = TestDb::new();
    db.run(|tx| {
        for kind in KINDS {
            fill(tx, kind, &kind.to_string(), 0..1000)?;
            fill(tx, kind, &format!("small {kind}"), 0..2)?;
        }
        tx.open(List::<[u8]>::new("list"))?.push_front(&[7; 2000])?;
        tx.keyspace(MAIN).replace::<str>("fleeting", "", Some(at(START + 1)))
    });
    let report = db.check().unwrap();
    assert_eq!((report.collections, report.damage.len()), (17, 0));
    db
}

/// What the check names after `edit`, with `*` for the names of a keyspace and `-` for the file.
pub(crate) fn named_after(
    db: &mut TestDb,
    edit: impl FnOnce(&kist_pager::Pager, &mut Transaction),
) -> Vec<String> {
    db.shut();
    let copy = db.beside("damaged");
    std::fs::copy(db.file(), &copy).unwrap();
    let pager = open_pager(&copy);
    let mut tx = pager.begin().unwrap();
    edit(&pager, &mut tx);
    tx.commit().and(pager.close()).unwrap();
    let report = Options::new().access(Access::Read).open(&copy).unwrap().check().unwrap();
    let names = report.damage.into_iter().map(|damage| {
        assert_eq!((damage.error.kind(), damage.error.path()), (ErrorKind::Corrupt, Some(&*copy)));
        let unnamed = if damage.keyspace.is_some() { "*" } else { "-" };
        damage.name.map_or(unnamed.into(), |name| String::from_utf8(name).unwrap())
    });
    names.collect()
}

type Edit = fn(SpaceMut<'_>);

fn flip(mut space: SpaceMut<'_>, at: u64) {
    let byte: u8 = space.view().read_as(Offset::new(at)).unwrap();
    space.write(Offset::new(at), &[byte ^ 1]).unwrap();
}

/// Changes the first key of the collection, which is that of item 0, wherever it first stands.
fn respell(space: SpaceMut<'_>) {
    let bytes = space.view().read(Offset::ZERO, space.view().len() as usize).unwrap();
    let at = bytes.windows(8).position(|window| window == b"9e3779b9").unwrap();
    flip(space, at as u64 + 3);
}

fn grow(mut space: SpaceMut<'_>, bytes: u64) {
    space.resize(space.view().len() + bytes).unwrap();
}

fn remove_first(space: SpaceMut<'_>) {
    assert_eq!(BytesTree::open(space).unwrap().remove_range_by_rank(..1).unwrap(), 1);
}

#[test]
fn a_broken_rule_in_each_kind_of_space_is_found() {
    let mut db = one_of_each();
    let edits: [(&str, usize, Edit); 19] = [
        ("value", 0, |space| grow(space, 512 << 20)),
        ("map", 0, respell),
        ("map", 0, |space| HashMap::open(space).unwrap().clear().unwrap()),
        ("set", 0, respell),
        ("list", 0, respell),
        ("list", 0, |space| flip(space, 16)),
        ("list", 0, |space| grow(space, 4096)),
        ("list", 1, remove_first),
        ("list", 2, |space| grow(space, 4)),
        ("sorted map", 0, |mut space| space.discard(Offset::new(4096), 4096).unwrap()),
        ("sorted set", 0, |space| {
            let (member, score) = (item("sorted set", 1), [0xC0; 8]);
            assert!(!HashMap::open(space).unwrap().insert(member.as_bytes(), &score).unwrap());
        }),
        ("sorted set", 1, remove_first),
        ("table", 0, |space| flip(space, 1)),
        ("table", 0, |space| flip(space, 8)),
        ("table", 1, remove_first),
        ("table", 2, remove_first),
        ("table", 3, |space| {
            let mut index = fmt_btree_index::Index::<i64, _>::open(space).unwrap();
            assert!(index.insert(&-1, 3.try_into().unwrap()).unwrap().is_none());
        }),
        ("table", 5, |space| {
            assert!(
                fmt_btree_index::Index::<i8, _>::open(space).unwrap().remove(&3).unwrap().is_some()
            );
        }),
        ("table", 6, remove_first),
    ];
    for (number, (name, space, edit)) in edits.into_iter().enumerate() {
        let named = named_after(&mut db, |pager, tx| {
            edit(tx.space_mut(spaces(pager, name)[space]).unwrap());
        });
        assert_eq!(named, [name], "edit {number}");
    }
    db.reopen();
}

#[test]
fn a_broken_record_is_found() {
    type Rewrite = fn(&mut Vec<u8>);
    let mut db = one_of_each();
    let edits: [(&str, Rewrite); 10] = [
        ("small value", |record| record[0] = 99),
        ("small map", |record| record.truncate(50)),
        ("small list", |record| record[3] ^= 1),
        ("small set", |record| record[1] = 1),
        ("small set", |record| {
            let second = record.windows(8).position(|window| window == b"9e3779b9").unwrap();
            record[second..second + 8].fill(b'0');
        }),
        ("small sorted map", |record| record.truncate(50)),
        // The first key goes from `00000000` to `a0000000`, past the second.
        ("small sorted map", |record| record[15] = b'a'),
        // The first score goes from 0 to 5, past the second.
        ("small sorted set", |record| *record.iter_mut().find(|byte| **byte == 0xF1).unwrap() += 5),
        ("list", |record| record.truncate(19)),
        ("fleeting", |record| record[3] ^= 1),
    ];
    for (name, edit) in edits {
        let named = named_after(&mut db, |pager, tx| {
            let mut bytes = record(pager, name);
            edit(&mut bytes);
            put(pager, tx, name, &bytes);
        });
        assert_eq!(named, [name]);
    }
    db.reopen();
}

pub(crate) fn put(pager: &kist_pager::Pager, tx: &mut Transaction, name: &str, record: &[u8]) {
    let names = tx.space_mut(keyspace_spaces(pager)[0]).unwrap();
    HashMap::open(names).unwrap().insert(name.as_bytes(), record).unwrap();
}

#[test]
fn a_space_with_two_owners_or_none_and_a_stray_deadline_are_found() {
    let mut db = one_of_each();
    let twice = named_after(&mut db, |pager, tx| put(pager, tx, "twin", &record(pager, "set")));
    assert!(twice == ["twin"] || twice == ["set"], "{twice:?}");
    let leak = |_: &_, tx: &mut Transaction| {
        let id: SpaceId = tx.create_space().unwrap();
        grow(tx.space_mut(id).unwrap(), 1);
    };
    assert_eq!(named_after(&mut db, leak), ["-"]);
    let stray = named_after(&mut db, |pager, tx| {
        let deadlines = tx.space_mut(keyspace_spaces(pager)[1]).unwrap();
        BytesTree::open(deadlines).unwrap().insert(b"\0\0\0\0\0\0\0\x01map", b"").unwrap();
    });
    assert_eq!(stray, ["*"]);

    let damaged = db.open_beside("damaged");
    assert_eq!(damaged.sweep().unwrap_err().kind(), ErrorKind::Corrupt);
    assert!(damaged.snapshot().keyspace(MAIN).contains("map").unwrap());
    db.reopen();
}

#[test]
fn a_link_to_an_empty_space_must_be_real_and_its_only_one() {
    fn relink_empty(pager: &kist_pager::Pager, tx: &mut Transaction, name: &str, to: SpaceId) {
        let is_empty = |&id: &SpaceId| tx.space(id).unwrap().is_empty();
        let (at, mut bytes) = (spaces(pager, name).iter().position(is_empty), record(pager, name));
        bytes[3 + 8 * at.unwrap()..][..8].copy_from_slice(&to.get().to_le_bytes());
        put(pager, tx, name, &bytes);
    }
    let mut db = one_of_each();
    for name in ["list", "table"] {
        let never_made = SpaceId::new(1 << 44);
        let named = named_after(&mut db, |pager, tx| relink_empty(pager, tx, name, never_made));
        assert_eq!(named, [name]);
    }
    let twice = named_after(&mut db, |pager, tx| {
        let shared = tx.create_space().unwrap();
        relink_empty(pager, tx, "list", shared);
        relink_empty(pager, tx, "table", shared);
    });
    assert!(twice == ["list"] || twice == ["table"], "{twice:?}");
    db.reopen();
}
