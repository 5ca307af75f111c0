//! Settling conflicts by a function.

use kistdb::{ErrorKind, Map, Merged, Transaction, Value};

use crate::support::{MAIN, TestDb, fails};

const COUNT: Value<u8> = Value::new("count");
const NOTES: Map<str, str> = Map::new("notes");

#[test]
fn the_function_gets_the_base_the_current_and_its_own_value() {
    let db = TestDb::new();
    db.run(|tx| tx.open(NOTES)?.insert("key", "base"));
    let tx = db.begin_optimistic().unwrap();
    let notes = tx.open(NOTES).unwrap();
    notes.insert("key", "own").unwrap();
    let join = notes.merge_with("key", |base, current, own| {
        Merged::Set([base, current, own].map(Option::unwrap).join(" "))
    });
    join.unwrap();
    db.run(|tx| tx.open(NOTES)?.insert("key", "current"));
    tx.commit().unwrap();
    let notes = db.snapshot().open(NOTES).unwrap();
    assert_eq!(notes.get("key").unwrap().unwrap(), "base current own");
}

#[test]
fn it_can_remove_or_refuse_and_is_not_called_without_a_rival() {
    for (decision, rival, commits, left) in [
        (Merged::Remove, true, true, None),
        (Merged::Refuse, true, false, Some(7)),
        (Merged::Refuse, false, true, Some(1)),
    ] {
        let db = TestDb::new();
        let tx = db.begin_optimistic().unwrap();
        tx.open(COUNT).unwrap().add(1).unwrap();
        tx.open(COUNT).unwrap().merge_with::<u8>(move |_, _, _| decision);
        if rival {
            db.run(|tx| tx.open(COUNT)?.set(&7));
        }
        assert_eq!(tx.commit().is_ok(), commits);
        assert_eq!(db.snapshot().open(COUNT).unwrap().get().unwrap(), left);
    }
}

fn adding(db: &TestDb, amount: u8) -> Transaction {
    let tx = db.begin_optimistic().unwrap();
    tx.open(COUNT).unwrap().add(amount).unwrap();
    tx.open(COUNT).unwrap().merge_sums();
    tx
}

#[test]
fn sums_all_commit_until_one_is_out_of_range() {
    let db = TestDb::new();
    let [first, second, third, fourth] = [100, 100, 100, 1].map(|amount| adding(&db, amount));
    first.commit().and(second.commit()).unwrap();
    fails(third.commit(), ErrorKind::Conflict, &["\"count\"", "refused"]);
    assert_eq!(db.snapshot().open(COUNT).unwrap().get().unwrap(), Some(200));
    db.run(|tx| tx.keyspace(MAIN).replace::<str>("count", "text", None));
    fails(fourth.commit(), ErrorKind::Conflict, &["\"count\""]);
}

#[test]
fn merging_covers_its_own_key_and_ends_with_its_child() {
    let db = TestDb::new();
    let (mut undone, wider) = (db.begin_optimistic().unwrap(), adding(&db, 1));
    undone.open(COUNT).unwrap().add(1).unwrap();
    let child = undone.begin_nested().unwrap();
    child.open(COUNT).unwrap().merge_sums();
    child.rollback();
    wider.open(NOTES).unwrap().get("key").unwrap();
    db.run(|tx| tx.open(COUNT)?.add(1).and(tx.open(NOTES)?.insert("key", "")));
    fails(undone.commit(), ErrorKind::Conflict, &["\"count\""]);
    fails(wider.commit(), ErrorKind::Conflict, &["\"notes\""]);
}

#[test]
fn counters_that_many_threads_add_to_never_conflict() {
    const HITS: Map<str, u64> = Map::new("hits");
    let db = TestDb::new();
    let add = || {
        let tx = db.begin_optimistic()?;
        tx.open(HITS)?.add("home", 1)?;
        tx.open(HITS)?.merge_sums("home")?;
        std::thread::yield_now();
        tx.commit()
    };
    std::thread::scope(|threads| {
        for _ in 0..8 {
            threads.spawn(|| (0..100).try_for_each(|_| add()).unwrap());
        }
    });
    assert_eq!(db.snapshot().open(HITS).unwrap().get("home").unwrap(), Some(800));
}
