//! Transactions that are nested wrongly, dropped, panicked in or too large.

use std::panic::{AssertUnwindSafe, catch_unwind};

use kistdb::{ErrorKind, List, Map, Merged, Result, Transaction, Value};

use crate::support::{PATIENCE, TestDb, all, fails};

const LIST: List<u32> = List::new("list");

fn push(tx: &Transaction) -> Result<()> {
    tx.open(LIST)?.push_back(&1)
}

fn pushed(db: &TestDb) -> Vec<u32> {
    all(db.snapshot().open(LIST).unwrap().iter())
}

#[test]
fn a_write_inside_another_is_an_error() {
    let db = TestDb::new();
    db.run(|tx| {
        fails(db.write(push), ErrorKind::Deadlock, &[]);
        fails(db.write_optimistic(push), ErrorKind::Deadlock, &[]);
        fails(db.wait_pop_front(LIST, PATIENCE), ErrorKind::Deadlock, &[]);
        fails(db.compact(), ErrorKind::Deadlock, &[]);
        assert_eq!(db.backup(db.beside("copy"))?.collections, 0);
        assert!(db.check()?.damage.is_empty());
        push(tx)
    });
    assert_eq!(pushed(&db), [1]);
}

#[test]
fn a_dropped_or_panicking_transaction_rolls_back_and_the_next_writer_runs() {
    let db = TestDb::new();
    push(&db.begin().unwrap()).unwrap();
    push(&db.begin_optimistic().unwrap()).unwrap();
    let give_up = |tx: &Transaction| -> Result<()> {
        push(tx)?;
        panic!("on purpose")
    };
    std::thread::scope(|threads| {
        assert!(threads.spawn(|| db.write(give_up)).join().is_err());
        assert!(threads.spawn(|| db.write_optimistic(give_up)).join().is_err());
    });
    db.run(|tx| {
        assert!(catch_unwind(AssertUnwindSafe(|| tx.nested(give_up))).is_err());
        tx.open(LIST)?.push_back(&2)
    });
    assert_eq!(pushed(&db), [2]);
}

#[test]
fn a_panicking_merge_function_lets_go_of_the_write_lock() {
    const COUNT: Value<u8> = Value::new("count");
    let db = TestDb::new();
    let tx = db.begin_optimistic().unwrap();
    push(&tx).unwrap();
    tx.open(COUNT).unwrap().merge_with(|_, _, _| -> Merged<u8> { panic!("on purpose") });
    db.run(|tx| tx.open(COUNT)?.set(&1));
    assert!(catch_unwind(AssertUnwindSafe(|| tx.commit())).is_err());
    db.run(push);
    assert_eq!((pushed(&db), db.stats().conflict_history), (vec![1], 0));
}

#[test]
fn a_closure_fails_with_its_own_error_type() {
    let db = TestDb::new();
    let outcome = db.try_write(|tx| -> Result<(), Box<dyn std::error::Error>> {
        push(tx)?;
        Err("no funds".into())
    });
    assert_eq!((outcome.unwrap_err().to_string(), pushed(&db)), ("no funds".into(), vec![]));
}

#[test]
fn an_optimistic_transaction_over_its_limit_points_to_write() {
    const MAP: Map<u32, [u8]> = Map::new("map");
    let db = TestDb::with(|options| options.optimistic_limit(1 << 20));
    // The first passes the limit in its pages, and the second in its list of edits.
    for (keys, len, edits) in [(1000, 2000, 1000), (1, 2000, 1000)] {
        let fill = |tx: &Transaction| {
            let (map, value) = (tx.open(MAP)?, vec![1; len]);
            (0..edits).try_for_each(|n| map.insert(&(n % keys), &value).map(drop))
        };
        let tx = db.begin_optimistic().unwrap();
        fails(tx.nested(fill), ErrorKind::TooLarge, &["Database::write"]);
        push(&tx).expect("the parent is as it was");
        fails(fill(&tx), ErrorKind::TooLarge, &["Database::write"]);
        fails(tx.commit(), ErrorKind::TooLarge, &["Database::write"]);
        db.run(fill);
        db.run(|tx| tx.open(MAP)?.clear());
    }
    assert!(pushed(&db).is_empty());
}

#[test]
fn children_nest_deeply_and_each_ends_alone() {
    fn descend(tx: &Transaction, depth: u32) -> Result<()> {
        let list = tx.open(LIST)?;
        list.push_back(&depth)?;
        let before = tx.snapshot()?;
        if depth < 300 {
            let _ = tx.nested(|tx| descend(tx, depth + 1));
        }
        assert_eq!(before.open(LIST)?.back()?, Some(depth));
        if depth == 200 { list.set(u64::MAX, &0) } else { Ok(()) }
    }
    let db = TestDb::new();
    db.write_optimistic(|tx| descend(tx, 0)).unwrap();
    assert_eq!(pushed(&db), (0..200).collect::<Vec<_>>());
}

#[test]
fn a_leaked_child_does_not_apply() {
    let db = TestDb::new();
    let mut tx = db.begin().unwrap();
    push(&tx).unwrap();
    let child = tx.begin_nested().unwrap();
    push(&child).unwrap();
    std::mem::forget(child);
    tx.commit().unwrap();
    assert_eq!(pushed(&db), [1]);
}
