//! Threads move money in optimistic transactions, and every snapshot has the same total.
//!
//! Transfers between different accounts commit side by side. They all push to one journal and add
//! to one counter, and neither makes them conflict.

#![expect(clippy::print_stdout, reason = "an example shows what it does")]

use kistdb::{Database, List, Map, Result, Snapshot, Transaction, Value};

const BALANCES: Map<u32, i64> = Map::new("balances");
const JOURNAL: List<(u32, u32, i64)> = List::new("journal");
const MOVED: Value<i64> = Value::new("moved");
const ACCOUNTS: u32 = 20;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let db = Database::open(folder.path().join("bank.kist"))?;
    db.write(|tx| (0..ACCOUNTS).try_for_each(|id| tx.open(BALANCES)?.insert(&id, &100).map(drop)))?;
    let opening = total(&db.snapshot())?;

    let teller = || -> Result<()> {
        for _ in 0..100 {
            let (from, to) = (fastrand::u32(..ACCOUNTS), fastrand::u32(..ACCOUNTS));
            let amount = fastrand::i64(1..=80);
            // After a conflict the closure runs again, on the newer balances.
            db.write_optimistic(|tx| transfer(tx, from, to, amount))?;
            assert_eq!(total(&db.snapshot())?, opening);
        }
        Ok(())
    };
    std::thread::scope(|threads| {
        let tellers = [(); 4].map(|()| threads.spawn(teller));
        tellers.into_iter().try_for_each(|teller| teller.join().expect("a teller panicked"))
    })?;

    let snapshot = db.snapshot();
    let (transfers, moved) = (snapshot.open(JOURNAL)?.len()?, snapshot.open(MOVED)?.get()?);
    println!("{transfers} transfers moved {}", moved.unwrap_or(0));
    println!("the total was {opening} and is {}", total(&snapshot)?);
    Ok(())
}

/// Says whether `from` had enough.
fn transfer(tx: &Transaction, from: u32, to: u32, amount: i64) -> Result<bool> {
    let balances = tx.open(BALANCES)?;
    if balances.get(&from)?.unwrap_or(0) < amount {
        return Ok(false);
    }
    balances.add(&from, -amount)?;
    balances.add(&to, amount)?;
    tx.open(JOURNAL)?.push_back(&(from, to, amount))?;

    let moved = tx.open(MOVED)?;
    moved.add(amount)?;
    moved.merge_sums();
    Ok(true)
}

fn total(snapshot: &Snapshot) -> Result<i64> {
    snapshot.open(BALANCES)?.iter()?.map(|entry| entry.map(|(_, balance)| balance)).sum()
}
