//! Threads that move money, beside readers, checkpoints, backups and compaction.

use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;
use kistdb::{Durability, Map, Result, Snapshot, SortedMap, Transaction};

use crate::support::{TestDb, all, assert_sound};

const CHECKING: Map<u32, i64> = Map::new("checking");
const SAVINGS: SortedMap<u32, i64> = SortedMap::new("savings");
const ACCOUNTS: u32 = 1000;

fn transfer(tx: &Transaction, from: u32, to: u32, amount: i64) -> Result<()> {
    let (checking, savings) = (tx.open(CHECKING)?, tx.open(SAVINGS)?);
    let (left, saved) =
        (checking.get(&from)?.unwrap() - amount, savings.get(&to)?.unwrap() + amount);
    std::thread::yield_now();
    if left >= 0 && saved >= 0 {
        checking.insert(&from, &left)?;
        savings.insert(&to, &saved)?;
    }
    Ok(())
}

fn audit(snapshot: &Snapshot) {
    let mut accounts = all(snapshot.open(CHECKING).unwrap().iter());
    accounts.extend(all(snapshot.open(SAVINGS).unwrap().iter()));
    assert!(accounts.iter().all(|&(_, balance)| balance >= 0));
    assert_eq!(accounts.iter().map(|(_, balance)| balance).sum::<i64>(), 200 * i64::from(ACCOUNTS));
}

#[test]
fn every_snapshot_has_the_total() {
    let mut db = TestDb::with(|options| options.memory_budget(64 << 10));
    db.run(|tx| {
        (0..ACCOUNTS).try_for_each(|account| {
            tx.open(CHECKING)?.insert(&account, &100)?;
            tx.open(SAVINGS)?.insert(&account, &100).map(drop)
        })
    });
    let (done, before, shared) = (AtomicBool::new(false), db.stats(), &db);
    let until_done = |work: &mut dyn FnMut()| {
        while !done.load(Ordering::SeqCst) {
            work();
        }
    };
    std::thread::scope(|threads| {
        for seed in 0..4 {
            threads.spawn(move || {
                let mut random = Rng::with_seed(seed);
                until_done(&mut || {
                    let among = if random.bool() { 4 } else { ACCOUNTS };
                    let (from, to) = (random.u32(..among), random.u32(..among));
                    let (amount, synced) = (random.i64(-60..=60), random.u8(..20) == 0);
                    let work = |tx: &Transaction| {
                        synced.then(|| tx.set_durability(Durability::Synced));
                        transfer(tx, from, to, amount)
                    };
                    if seed == 0 { shared.write(work) } else { shared.write_optimistic(work) }
                        .unwrap();
                });
            });
        }
        threads.spawn(|| until_done(&mut || audit(&db.snapshot())));
        let upkeep = threads.spawn(|| {
            for round in 0..4 {
                let (old, goal) = (db.snapshot(), db.stats().commits + 300);
                crate::support::eventually(|| db.checkpoint().is_ok() && db.stats().commits > goal);
                db.compact().unwrap();
                assert_sound(&db);
                db.backup(db.beside(&round.to_string())).unwrap();
                audit(&db.open_beside(&round.to_string()).snapshot());
                audit(&old);
            }
        });
        let outcome = upkeep.join();
        done.store(true, Ordering::SeqCst);
        outcome.unwrap();
    });
    assert!(db.stats().checkpoints >= before.checkpoints + 4);
    db.reopen();
    audit(&db.snapshot());
}
