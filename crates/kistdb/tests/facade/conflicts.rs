//! Which pairs of transactions conflict, and which do not.

use kistdb::table::{Column, ColumnType, Index, Query, Schema};
use kistdb::{Error, ErrorKind, KeyspaceId, List, Map, Result, Set, SortedMap, SortedSet};
use kistdb::{Table, Transaction, Value};

use crate::support::{MAIN, START, TestDb, all, at, fails};

const COUNT: Value<i64> = Value::new("count");
const MAP: Map<str, i64> = Map::new("map");
const SET: Set<str> = Set::new("set");
const LIST: List<str> = List::new("list");
const TREE: SortedMap<u32, ()> = SortedMap::new("tree");
const SCORES: SortedSet<str> = SortedSet::new("scores");
const PEOPLE: Table = Table::new("people");

fn filled() -> TestDb {
    let db = TestDb::new();
    let columns =
        [("name", ColumnType::Text), ("desk", ColumnType::Int32), ("age", ColumnType::Int8)];
    let schema = Schema::new(columns.map(|(name, kind)| Column::new(name, kind)));
    db.run(|tx| {
        tx.open(COUNT)?.set(&1)?;
        tx.open(SET)?.insert("a")?;
        let people = tx.create_table(
            PEOPLE,
            &schema.with_key(["name"]).with_index(Index::on("desk").unique()),
        )?;
        for (key, number) in [("a", 10), ("b", 20)] {
            tx.open(MAP)?.insert(key, &1)?;
            tx.open(LIST)?.push_back(key)?;
            tx.open(TREE)?.insert(&number, &())?;
            tx.open(SCORES)?.insert(key, number.into())?;
            people.insert(&(key, number, 30))?;
        }
        Ok(())
    });
    db
}

/// Runs `mine` optimistically, and commits it after `theirs` has committed.
pub(crate) fn race<A, B>(
    db: &TestDb,
    mine: impl FnOnce(&Transaction) -> Result<A>,
    theirs: impl FnOnce(&Transaction) -> Result<B>,
) -> Result<()> {
    let tx = db.begin_optimistic().unwrap();
    mine(&tx).unwrap();
    tx.open(List::<str>::new("log")).unwrap().push_back("mine").unwrap();
    db.run(theirs);
    tx.commit()
}

/// Asserts for each `mine, theirs;` that the first commits after the second, or that it conflicts.
macro_rules! races {
    ($expected:expr, |$tx:ident| $($mine:expr, $theirs:expr;)*) => {$(
        let outcome = race(&filled(), |$tx| $mine.map(drop), |$tx| $theirs.map(drop));
        let kind = outcome.as_ref().map_err(Error::kind).copied();
        assert_eq!(kind, $expected, "{}, {}: {outcome:?}", stringify!($mine), stringify!($theirs));
    )*};
}

/// Runs `work` in a child, and undoes it.
fn probe<T>(tx: &Transaction, work: impl FnOnce(&Transaction) -> Result<T>) -> Result<()> {
    let outcome = tx.nested(|tx| work(tx).and(Err::<(), _>(Error::codec("undone"))));
    outcome.or_else(|error| if error.kind() == ErrorKind::Codec { Ok(()) } else { Err(error) })
}

#[test]
fn no_dirty_read() {
    let db = filled();
    let (writer, fork) = (db.begin().unwrap(), db.begin_optimistic().unwrap());
    writer.open(COUNT).unwrap().set(&2).unwrap();
    fork.open(MAP).unwrap().insert("a", &2).unwrap();
    let reader = db.begin_optimistic().unwrap();
    for snapshot in [db.snapshot(), reader.snapshot().unwrap()] {
        assert_eq!(snapshot.open(COUNT).unwrap().get().unwrap(), Some(1));
        assert_eq!(snapshot.open(MAP).unwrap().get("a").unwrap(), Some(1));
    }
    assert_eq!(writer.open(MAP).unwrap().get("a").unwrap(), Some(1));
}

#[test]
fn no_lost_update() {
    let db = filled();
    let add = |tx: &Transaction| tx.open(MAP)?.add("a", 1);
    fails(race(&db, add, add), ErrorKind::Conflict, &["key \"a\" of \"map\""]);
    assert_eq!(db.snapshot().open(MAP).unwrap().get("a").unwrap(), Some(2));
    assert!(!db.snapshot().keyspace(MAIN).contains("log").unwrap());
}

#[test]
fn no_read_skew() {
    let db = filled();
    let tx = db.begin_optimistic().unwrap();
    assert_eq!(tx.open(MAP).unwrap().get("a").unwrap(), Some(1));
    db.run(|tx| tx.open(MAP)?.add("a", -1).and(tx.open(MAP)?.add("b", 1)));
    assert_eq!(tx.open(MAP).unwrap().get("b").unwrap(), Some(1));
    tx.commit().expect("a transaction that only reads");
}

#[test]
fn no_write_skew() {
    let db = filled();
    let leave = |who| {
        move |tx: &Transaction| {
            let on_call = tx.open(MAP)?;
            assert_eq!(on_call.get_many(&["a", "b"])?, [Some(1), Some(1)]);
            on_call.insert(who, &0)
        }
    };
    fails(race(&db, leave("a"), leave("b")), ErrorKind::Conflict, &["key \"b\""]);
}

#[test]
fn no_phantom() {
    races! { Err(ErrorKind::Conflict), |tx|
        tx.open(MAP)?.get("absent"), tx.open(MAP)?.insert("absent", &1);
        tx.open(MAP)?.len(), tx.open(MAP)?.insert("c", &1);
        tx.open(SET)?.iter(), tx.open(SET)?.insert("c");
        tx.open(TREE)?.count(11..20), tx.open(TREE)?.insert(&19, &());
        tx.open(TREE)?.first(), tx.open(TREE)?.insert(&9, &());
        tx.open(SCORES)?.count(..15.0), tx.open(SCORES)?.insert("b", 14.0);
        tx.open(SCORES)?.rank("b"), tx.open(SCORES)?.remove("a");
        tx.open(LIST)?.back(), tx.open(LIST)?.push_back("c");
        tx.open(PEOPLE)?.count(&Query::new().gt("desk", 20)),
            tx.open(PEOPLE)?.insert(&("c", 21, 0));
        tx.keyspace(MAIN).len(), tx.open(Set::<str>::new("new"))?.insert("a");
        tx.open(MAP)?.get("a"), tx.keyspace(MAIN).clear();
        tx.snapshot()?.open(COUNT)?.get(), tx.open(COUNT)?.set(&2);
        tx.snapshot()?.keyspaces(), tx.open(COUNT.in_keyspace(KeyspaceId::new(7)))?.set(&2);
    }
}

#[test]
fn writers_that_do_not_meet_both_commit() {
    races! { Ok(()), |tx|
        tx.open(MAP)?.add("a", 1), tx.open(MAP)?.add("b", 1);
        tx.open(MAP)?.insert("c", &1), tx.open(MAP)?.remove("a");
        tx.open(MAP)?.len(), tx.open(MAP)?.insert("a", &5);
        tx.open(SET)?.remove("a"), tx.open(SET)?.insert("b");
        tx.open(Set::<str>::new("new"))?.insert("a"), tx.open(Set::<str>::new("new"))?.insert("b");
        tx.open(COUNT)?.set(&5), tx.open(COUNT)?.add(1);
        tx.open(LIST)?.push_back("c"), tx.open(LIST)?.push_back("d");
        tx.open(LIST)?.push_back("c"), tx.open(LIST)?.pop_front();
        tx.open(LIST)?.pop_front(), tx.open(LIST)?.push_back("d");
        tx.open(TREE)?.count(11..20), tx.open(TREE)?.remove(&20);
        tx.open(TREE)?.pop_first(), tx.open(TREE)?.insert(&11, &());
        tx.open(SCORES)?.add("a", 1.0), tx.open(SCORES)?.add("b", 1.0);
        tx.open(SCORES)?.pop_first(), tx.open(SCORES)?.insert("c", 11.0);
        tx.open(PEOPLE)?.insert(&("c", 1, 0)), tx.open(PEOPLE)?.insert(&("d", 2, 0));
        tx.open(PEOPLE)?.update(["a"], [("age", 1)]), tx.open(PEOPLE)?.remove(["b"]);
        tx.open(PEOPLE)?.count(&Query::new().gt("desk", 20)), tx.open(PEOPLE)?.remove(["b"]);
        tx.open(MAP)?.add("a", 1), tx.keyspace(MAIN).set_deadline("map", Some(at(START + 1)));
        tx.keyspace(MAIN).len(), tx.open(MAP)?.insert("c", &1);
    }
}

#[test]
fn blind_pushes_land_in_commit_order() {
    let db = filled();
    race(&db, |tx| tx.open(LIST)?.push_back("mine"), |tx| tx.open(LIST)?.push_back("theirs"))
        .unwrap();
    assert_eq!(all(db.snapshot().open(LIST).unwrap().iter()), ["a", "b", "theirs", "mine"]);
}

#[test]
fn kinds_keys_and_unique_values_are_checked_again() {
    races! { Err(ErrorKind::Conflict), |tx|
        tx.open(LIST)?.push_back("c"), tx.keyspace(MAIN).rename("map", "list");
        tx.open(PEOPLE)?.insert(&("c", 1, 0)), tx.open(PEOPLE)?.insert(&("c", 2, 0));
        tx.open(PEOPLE)?.insert(&("c", 1, 0)), tx.open(PEOPLE)?.insert(&("d", 1, 0));
        tx.open(PEOPLE)?.insert(&("c", 1, 0)), tx.open(PEOPLE)?.drop_index("desk");
    }
}

#[test]
fn what_an_undone_child_learnt_counts_as_read() {
    races! { Err(ErrorKind::Conflict), |tx|
        probe(tx, |tx| tx.open(COUNT)?.get()), tx.open(COUNT)?.set(&2);
        probe(tx, |tx| tx.open(PEOPLE)?.insert(&("c", 1, 0))),
            tx.open(PEOPLE)?.insert(&("c", 2, 0));
        probe(tx, |tx| tx.open(PEOPLE)?.update(["a"], [("desk", 1)])),
            tx.open(PEOPLE)?.insert(&("d", 1, 0));
    }
}

#[test]
fn a_query_through_an_index_of_its_own_sees_no_phantom() {
    let by_age = |tx: &Transaction| {
        tx.open(PEOPLE)?.create_index(Index::on("age"))?;
        tx.open(PEOPLE)?.count(&Query::new().eq("age", 30))
    };
    races! { Err(ErrorKind::Conflict), |tx| by_age(tx), tx.open(PEOPLE)?.insert(&("c", 1, 30)); }
}

#[test]
fn a_name_that_it_emptied_and_opened_as_another_kind_must_still_be_empty() {
    let reuse = |tx: &Transaction| {
        tx.open(SET)?.remove("a")?;
        tx.open(Map::<str, str>::new("set"))?.contains_key("z")
    };
    races! { Err(ErrorKind::Conflict), |tx| reuse(tx), tx.open(SET)?.insert("b"); }
}

#[test]
fn a_deadline_that_passes_meanwhile_is_a_conflict() {
    let expire = |tx: &Transaction| tx.keyspace(MAIN).set_deadline("map", Some(at(START + 5)));
    let read = |tx: &Transaction| tx.open(MAP)?.get("a");
    for by_a_child in [false, true] {
        let db = filled();
        if !by_a_child {
            db.run(expire);
        }
        let mine = |tx: &Transaction| {
            probe(tx, |tx| by_a_child.then(|| expire(tx)).transpose().and(read(tx)))
        };
        let wait = |_: &Transaction| {
            db.set_clock(START + 5);
            Ok(())
        };
        fails(race(&db, mine, wait), ErrorKind::Conflict, &["\"map\"", "deadline"]);
    }
}

#[test]
fn a_large_write_set_stands_for_its_whole_collection() {
    for (keys, outcome) in [(10_000, Ok(())), (10_001, Err(ErrorKind::Conflict))] {
        let db = filled();
        let fill = |tx: &Transaction| {
            (100..100 + keys).try_for_each(|key| tx.open(TREE)?.insert(&key, &()).map(drop))
        };
        let raced = race(&db, |tx| tx.open(TREE)?.get(&10), fill);
        assert_eq!(raced.map_err(|error| error.kind()), outcome);
        race(&db, |tx| tx.open(MAP)?.get("a"), fill).expect("another collection");
    }
}

#[test]
fn history_lasts_as_long_as_an_optimistic_transaction_needs_it() {
    let db = filled();
    let commit_ten = || (0..10).for_each(|_| _ = db.run(|tx| tx.open(COUNT)?.add(1)));
    let snapshot = db.snapshot();
    commit_ten();
    assert_eq!(db.stats().conflict_history, 0);

    db.set_clock(START + 70);
    let first = db.begin_optimistic().unwrap();
    commit_ten();
    let stats = db.stats();
    let oldest = stats.oldest_snapshot.unwrap();
    assert_eq!((stats.conflict_history, stats.open_snapshots), (10, 2));
    assert_eq!((oldest.commits_behind, oldest.age.as_millis()), (20, 70));

    drop((first, snapshot));
    let stats = db.stats();
    assert_eq!((stats.conflict_history, stats.open_snapshots, stats.oldest_snapshot), (0, 0, None));
}

#[test]
fn a_forgotten_transaction_holds_bounded_history_and_then_conflicts() {
    let db = filled();
    let tx = db.begin_optimistic().unwrap();
    tx.open(COUNT).unwrap().add(1).unwrap();
    db.run(|tx| tx.open(COUNT)?.add(1));
    let long = "k".repeat(1 << 20);
    for round in 0..100 {
        db.run(|tx| tx.open(MAP)?.insert(&long, &round));
    }
    assert!(db.stats().conflict_history <= 64);
    fails(tx.commit(), ErrorKind::Conflict, &["remembered"]);
}

#[test]
fn the_retrying_helper_ends_by_running_alone() {
    let (db, mut attempts) = (filled(), 0);
    let sum = db.write_optimistic(|tx| {
        attempts += 1;
        let sum = tx.open(COUNT)?.add(100);
        if let Err(error) = db.write(|tx| tx.open(COUNT)?.add(1)) {
            assert_eq!((attempts, error.kind()), (9, ErrorKind::Deadlock));
        }
        sum
    });
    assert_eq!((sum.unwrap(), attempts), (109, 9));
}
