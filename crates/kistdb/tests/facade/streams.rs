//! What the model leaves out of streams: refusals, limits, conflicts, damage and size.

use std::time::Duration;

use fmt_btree_index::BytesTree;
use kistdb::stream::{Counters, MAX_NAME_BYTES, Position};
use kistdb::untyped::Element;
use kistdb::{BackupOptions, Database, ErrorKind, Fields, Notice, Result, Stream, StreamId};
use kistdb::{Transaction, Untyped};

use crate::check::named_after;
use crate::conflicts::race;
use crate::model::contents;
use crate::small::has_flag;
use crate::support::{MAIN, START, TestDb, all, assert_sound, at, fails, spaces};

const JOBS: Stream<str> = Stream::new("jobs");

const fn id(sequence: u64) -> StreamId {
    StreamId::new(START, sequence)
}

/// A stream of `len` entries, of which the group `g` has given the first two to `c`.
fn filled(len: u64) -> TestDb {
    let db = TestDb::new();
    db.run(|tx| {
        let jobs = tx.open(JOBS)?;
        (0..len).try_for_each(|number| jobs.append(&format!("{number:.<100}")).map(drop))?;
        jobs.create_group("g", StreamId::MIN)?;
        jobs.group("g")?.claim("c", 2)
    });
    db
}

#[test]
fn ids_only_grow_whatever_the_clock_and_the_removals_do() {
    let mut db = TestDb::new();
    let append = |db: &TestDb| db.run(|tx| tx.open(JOBS)?.append(""));
    assert_eq!([append(&db), append(&db)], [id(0), id(1)]);
    db.set_clock(START - 500);
    assert!(db.run(|tx| tx.open(JOBS)?.remove(id(1))));
    assert_eq!(append(&db), id(2));
    assert_eq!(db.run(|tx| tx.open(JOBS)?.trim_to_len(0)), 2);
    db.reopen();
    assert!(db.snapshot().open(JOBS).unwrap().exists().unwrap());
    assert_eq!(append(&db), id(3));
    db.run(|tx| tx.open(JOBS)?.append_at(id(u64::MAX), ""));
    assert_eq!(append(&db), StreamId::new(START + 1, 0));
}

#[test]
fn concurrent_optimistic_appends_get_ids_in_commit_order() {
    const TURNS: Stream<u64> = Stream::new("turns");
    let db = TestDb::new();
    std::thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| {
                let append = |tx: &Transaction| tx.open(TURNS)?.append(&tx.open(TURNS)?.len()?);
                (0..200).try_for_each(|_| db.write_optimistic(append).map(drop)).unwrap();
            });
        }
    });
    let expected: Vec<_> = (0..800).map(|turn| (id(turn), turn)).collect();
    assert_eq!(all(db.snapshot().open(TURNS).unwrap().iter()), expected);
}

#[test]
fn bad_input_is_named_and_changes_nothing() {
    use ErrorKind::{InvalidInput, NotFound, TooLarge, WrongType};
    let db = filled(3);
    let (before, tx) = (contents(&db.snapshot()), db.begin().unwrap());
    let (jobs, long) = (tx.open(JOBS).unwrap(), vec![b'x'; MAX_NAME_BYTES + 1]);
    let (group, new) = (jobs.group("g").unwrap(), tx.open(Stream::<Fields>::new("new")).unwrap());
    fails(jobs.append_at(id(2), ""), InvalidInput, &["\"jobs\"", "last id 1000-2", "not above"]);
    fails(new.append_at(StreamId::MIN, &[("a", "b")]), InvalidInput, &["0-0 is not above"]);
    fails(new.append(&[]), InvalidInput, &["at least one field"]);
    fails(jobs.group("other"), NotFound, &["\"jobs\"", "no consumer group \"other\""]);
    fails(jobs.group(&long), NotFound, &["no consumer group"]);
    fails(jobs.create_group(&long, StreamId::MIN), TooLarge, &["group's name", "4097 bytes"]);
    fails(group.claim(&long, 1), TooLarge, &["consumer's name", "4 KiB"]);
    fails(group.set_pending(id(0), &long, at(0), 1), TooLarge, &["consumer's name"]);
    assert!(group.pending_of(&long, .., 9).unwrap().is_empty());
    let counters =
        |last, entries_added| Counters { last_id: id(last), entries_added, ..Counters::default() };
    fails(jobs.set_counters(counters(1, 9)), InvalidInput, &["entry 1000-2", "above 1000-1"]);
    fails(jobs.set_counters(counters(2, 2)), InvalidInput, &["has 3 entries"]);
    fails(tx.open(Stream::<Fields>::new("jobs")), WrongType, &["a stream of bytes"]);
    fails("17".parse::<StreamId>(), InvalidInput, &["\"17\" is not a stream id"]);
    assert_eq!(contents(&tx.snapshot().unwrap()), before);

    jobs.append_at(StreamId::MAX, "").unwrap();
    fails(jobs.append(""), InvalidInput, &["last possible id"]);
    assert!(jobs.remove_group("g").unwrap());
    fails(group.claim("c", 1), NotFound, &["\"g\""]);
    fails(group.set_pending(id(0), "c", at(0), 1), NotFound, &["\"g\""]);
    fails(group.set_position(Position::default()), NotFound, &["\"g\""]);
    tx.commit().unwrap();
}

#[test]
fn a_value_that_cannot_be_decoded_is_named_and_not_claimed() {
    let db = filled(3);
    db.run(|tx| tx.open(Stream::<[u8]>::new("jobs"))?.append(b"\xff"));
    db.run(|tx| {
        let (jobs, group) = (tx.open(JOBS)?, tx.open(JOBS)?.group("g")?);
        fails(group.claim("c", 9), ErrorKind::Codec, &["entry 1000-3", "not text"]);
        assert_eq!((group.count_pending()?, group.count_undelivered()?), (2, 2));
        jobs.remove(id(3))?;
        assert_eq!(group.claim("c", 9)?.len(), 1);
        Ok(())
    });
}

#[test]
fn pending_entries_tell_their_age_and_are_taken_over_longest_first() {
    let db = filled(3);
    db.set_clock(START + 40);
    db.run(|tx| tx.open(JOBS)?.group("g")?.renew(id(0), "c", tx.now()));
    db.set_clock(START + 50);
    let pending = db.snapshot().open(JOBS).unwrap().group("g").unwrap().pending(.., 9).unwrap();
    assert_eq!(pending.iter().map(|one| one.idle.as_millis()).collect::<Vec<_>>(), [10, 50]);
    let reclaim = |idle| {
        let taken = db.run(|tx| tx.open(JOBS)?.group("g")?.reclaim("d", idle, 1));
        taken.first().map(|one| (one.id, one.deliveries))
    };
    let idle = [Duration::MAX, Duration::from_micros(50_001), Duration::ZERO, Duration::ZERO];
    assert_eq!(idle.map(reclaim), [None, None, Some((id(1), 2)), Some((id(0), 2))]);
}

#[test]
fn a_claim_keeps_the_count_of_entries_read_only_while_it_is_exact() {
    let db = filled(9);
    db.run(|tx| {
        let (jobs, group) = (tx.open(JOBS)?, tx.open(JOBS)?.group("g")?);
        let after_claim = || group.claim("c", 2).and(group.position()).map(|at| at.entries_read);
        group.set_position(Position { last_delivered: id(1), entries_read: Some(2) })?;
        jobs.remove(id(0))?;
        assert_eq!(after_claim()?, Some(4));
        jobs.remove(id(4))?;
        assert_eq!(after_claim()?, None);
        Ok(())
    });
}

#[test]
fn workers_conflict_only_over_the_same_entries() {
    type Work = fn(&Transaction) -> Result<()>;
    let finish_first: Work = |tx| {
        tx.open(JOBS)?.group("g")?.acknowledge(id(0)).and(tx.open(JOBS)?.remove(id(0))).map(drop)
    };
    let finish_second: Work = |tx| {
        tx.open(JOBS)?.group("g")?.acknowledge(id(1)).and(tx.open(JOBS)?.remove(id(1))).map(drop)
    };
    let claim: Work = |tx| tx.open(JOBS)?.group("g")?.claim("c", 1).map(drop);
    let append: Work = |tx| tx.open(JOBS)?.append("").map(drop);
    let remove_group: Work = |tx| tx.open(JOBS)?.remove_group("g").map(drop);
    let pairs = [
        (finish_first, finish_second, true),
        (finish_first, claim, true),
        (claim, finish_first, true),
        (claim, append, true),
        (append, claim, true),
        (finish_first, finish_first, false),
        (claim, claim, false),
        (append, append, false),
        (claim, remove_group, false),
    ];
    for len in [5, 500] {
        for (number, (mine, theirs, commits)) in pairs.into_iter().enumerate() {
            let outcome = race(&filled(len), mine, theirs).map_err(|error| error.kind());
            assert_eq!(outcome, commits.then_some(()).ok_or(ErrorKind::Conflict), "pair {number}");
        }
    }
}

#[test]
fn a_subscriber_hears_of_a_stream_but_not_of_its_stored_keys() {
    let db = filled(3);
    let changes = db.subscribe(JOBS.topic());
    db.run(|tx| {
        let (jobs, group) = (tx.open(JOBS)?, tx.open(JOBS)?.group("g")?);
        group.acknowledge(id(2)).and(jobs.remove(id(9))).and(jobs.trim_to_len(3))?;
        group.reclaim("c", Duration::MAX, 1).and(jobs.create_group("g", id(0)))
    });
    assert_eq!(changes.try_recv(), None);
    db.run(|tx| tx.open(JOBS)?.append(""));
    let Some(Notice::Changed(changes)) = changes.try_recv() else { panic!("no notice") };
    assert_eq!((changes[0].name.as_deref(), &changes[0].keys), (Some(&b"jobs"[..]), &None));
}

#[test]
fn fields_keep_their_order_repeats_and_bytes_and_show_untyped() {
    let db = TestDb::new();
    let long = "v".repeat(300);
    let pairs = [("b", "1"), ("", &*long), ("b", "")];
    db.run(|tx| tx.open(Stream::<Fields>::new("log"))?.append(&pairs));
    let snapshot = db.snapshot();
    let as_bytes = snapshot.open(Stream::<Fields<[u8]>>::new("log")).unwrap();
    let expected = pairs.map(|(field, value)| (field.as_bytes().into(), value.as_bytes().into()));
    assert_eq!(as_bytes.get(id(0)).unwrap().unwrap(), expected);
    let untyped = snapshot.open(Untyped::new("log")).unwrap();
    let [Element::Appended { id: found, value }] = &all(untyped.iter())[..] else { panic!() };
    assert_eq!((*found, value.to_string()), (id(0), format!(r#"{{"b":"1","":"{long}","b":""}}"#)));
}

#[test]
fn only_a_stored_stream_sets_the_flag() {
    let mut db = TestDb::new();
    db.run(|tx| tx.open(JOBS)?.trim_to_len(0).and(tx.keyspace(MAIN).replace::<str>("a", "", None)));
    db.shut();
    assert!(!has_flag(&db.file()));
    db.reopen();
    db.run(|tx| tx.open(JOBS)?.create());
    db.backup(db.beside("copy")).unwrap();
    db.shut();
    assert!(has_flag(&db.file()) && has_flag(&db.beside("copy")));
}

#[test]
fn the_loss_of_any_key_of_a_group_is_found_and_a_salvage_is_sound() {
    let mut db = filled(100);
    // The counters, the group, the consumer, and three keys for each pending entry.
    for rank in 0..9 {
        let named = named_after(&mut db, |pager, tx| {
            let space = tx.space_mut(spaces(pager, "jobs")[0]).unwrap();
            BytesTree::open(space).unwrap().remove_range_by_rank(rank..=rank).unwrap();
        });
        assert_eq!(named, ["jobs"], "rank {rank}");
        let salvage = BackupOptions::new().salvage(true).overwrite(true);
        db.open_beside("damaged").backup_with(db.beside("saved"), &salvage).unwrap();
        let saved = db.open_beside("saved");
        assert_sound(&saved);
        let jobs = saved.snapshot().open(JOBS).unwrap();
        let pending = jobs.group("g").unwrap().count_pending().unwrap();
        assert_eq!((jobs.len().unwrap(), pending), (100, 2 - u64::from((3..5).contains(&rank))));
    }
}

#[test]
fn a_queue_that_runs_for_ever_stays_the_same_size() {
    let run = |db: &Database, rounds| {
        for _ in 0..rounds {
            db.write(|tx| {
                let (jobs, group) = (tx.open(JOBS)?, tx.open(JOBS)?.group("g")?);
                (0..200).try_for_each(|_| jobs.append(&".".repeat(100)).map(drop))?;
                group
                    .claim("c", 200)?
                    .iter()
                    .try_for_each(|job| group.acknowledge(job.id).map(drop))?;
                jobs.trim_to_len(2000)
            })
            .unwrap();
        }
    };
    let db = filled(2);
    run(&db, 30);
    let early = db.live_bytes();
    run(&db, 300);
    assert!(db.live_bytes() <= early + (16 << 10), "{} after {early}", db.live_bytes());
}
