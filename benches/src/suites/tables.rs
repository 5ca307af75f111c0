//! A table with three indexes: on a unique text, on a time, and on a number that many rows share.
//!
//! Each engine imports the way that is fastest for it: the rows first and then the indexes, in one
//! durable transaction. Every column of each row that is found is read.

use std::hint::black_box;

use anyhow::{Result, ensure};
use kistdb::table::{Column, ColumnType, Index, Query, Schema};
use kistdb::{Database, Table};
use rusqlite::Connection;

use crate::harness::{Harness, rate};
use crate::stores::sqlite::{checkpoint, connect, transact};
use crate::stores::{Syncing, kistdb::database};
use crate::suite::{Base, Engine, Row, Suite};

const RANGE_ROWS: i64 = 100;

/// An address, a name, a time, a region and a balance.
type Account = (String, String, i64, i32, f64);
type Found<'a> = (&'a str, &'a str, i64, i32, f64);

/// What is called with each row that is found.
type Visit<'a> = &'a mut dyn FnMut(Found<'_>);

pub(super) fn suites() -> Vec<Suite> {
    let rows = [("table-import", 1.5), ("table-lookup", 2.0), ("table-range", 1.0)];
    let rows = rows.map(|(name, factor)| Row::rate(name).must(factor, Base::Peer(Engine::Sqlite)));
    vec![Suite::new("Tables", &[Engine::Kistdb, Engine::Sqlite], rows, run)]
}

trait Accounts {
    fn import(&self, accounts: &[Account]) -> Result<()>;
    /// Shows `visit` the row of each address, all in one read transaction.
    fn by_address(&self, addresses: &[&str], visit: Visit<'_>) -> Result<()>;
    /// The same for [`RANGE_ROWS`] times from each of `starts` on.
    fn by_time(&self, starts: &[i64], visit: Visit<'_>) -> Result<()>;
}

fn run(harness: &Harness, engine: Engine) -> Result<[f64; 3]> {
    let (folder, count, mut random) =
        (harness.folder()?, harness.entries, fastrand::Rng::with_seed(1));
    let mut times: Vec<_> = (0..count as i64).collect();
    random.shuffle(&mut times);
    let account = |time| {
        let address = format!("{:012x}{time}@example.com", random.u64(..1 << 48));
        (address, format!("account number {time}"), time, random.i32(0..1000), random.f64() * 1e4)
    };
    let accounts: Vec<Account> = times.into_iter().map(account).collect();
    let table: Box<dyn Accounts> = match engine {
        Engine::Sqlite => Box::new(connect(folder.path(), Syncing::EachCommit)?),
        _ => Box::new(database(folder.path(), Syncing::EachCommit)?),
    };
    let import = rate(count, || table.import(&accounts))?;

    let picks: Vec<_> =
        (0..count).map(|_| accounts[random.usize(..accounts.len())].clone()).collect();
    let addresses: Vec<_> = picks.iter().map(|account| account.0.as_str()).collect();
    let starts: Vec<_> =
        (0..count as i64 / RANGE_ROWS).map(|_| random.i64(0..count as i64 - RANGE_ROWS)).collect();
    let summed = |expected: i64, read: &dyn Fn(Visit<'_>) -> Result<()>| {
        let pass = || {
            let mut sum = 0;
            read(&mut |row| sum += black_box(row).2)?;
            ensure!(sum == expected, "the wrong rows");
            Ok(())
        };
        // The first pass warms the caches.
        pass().and_then(|()| rate(count, pass))
    };
    let lookup = summed(picks.iter().map(|account| account.2).sum(), &|visit| {
        table.by_address(&addresses, visit)
    })?;
    let in_ranges = starts.iter().flat_map(|&start| start..start + RANGE_ROWS).sum();
    Ok([import, lookup, summed(in_ranges, &|visit| table.by_time(&starts, visit))?])
}

const ACCOUNTS: Table = Table::new("accounts");

fn find_all<'q>(
    db: &Database,
    queries: impl Iterator<Item = Query<'q>>,
    visit: Visit<'_>,
) -> Result<()> {
    let table = db.snapshot().open(ACCOUNTS)?;
    for query in queries {
        for row in table.query(&query)? {
            visit(row?.to()?);
        }
    }
    Ok(())
}

impl Accounts for Database {
    fn import(&self, accounts: &[Account]) -> Result<()> {
        use ColumnType::{Float64, Int32, Int64, Text};
        let columns = [
            ("address", Text),
            ("name", Text),
            ("time", Int64),
            ("region", Int32),
            ("balance", Float64),
        ];
        self.write(|tx| {
            let table = tx.create_table(
                ACCOUNTS,
                &Schema::new(columns.map(|(name, of)| Column::new(name, of))),
            )?;
            accounts.iter().try_for_each(|account| table.insert(account))?;
            let indexes = [Index::on("address").unique(), Index::on("time"), Index::on("region")];
            indexes.into_iter().try_for_each(|index| table.create_index(index))
        })?;
        Ok(self.checkpoint()?)
    }

    fn by_address(&self, addresses: &[&str], visit: Visit<'_>) -> Result<()> {
        find_all(self, addresses.iter().map(|&address| Query::new().eq("address", address)), visit)
    }

    fn by_time(&self, starts: &[i64], visit: Visit<'_>) -> Result<()> {
        find_all(
            self,
            starts
                .iter()
                .map(|&start| Query::new().ge("time", start).lt("time", start + RANGE_ROWS)),
            visit,
        )
    }
}

fn select_all(
    connection: &Connection,
    condition: &str,
    parameters: impl Iterator<Item: rusqlite::Params>,
    visit: Visit<'_>,
) -> Result<()> {
    let mut select = connection.prepare(&format!("SELECT * FROM accounts WHERE {condition}"))?;
    transact(connection, || {
        for parameters in parameters {
            let mut rows = select.query(parameters)?;
            while let Some(row) = rows.next()? {
                visit((
                    row.get_ref(0)?.as_str()?,
                    row.get_ref(1)?.as_str()?,
                    row.get(2)?,
                    row.get(3)?,
                    row.get(4)?,
                ));
            }
        }
        Ok(())
    })
}

impl Accounts for Connection {
    fn import(&self, accounts: &[Account]) -> Result<()> {
        transact(self, || {
            self.execute_batch("CREATE TABLE accounts (address TEXT, name TEXT, time INTEGER, region INTEGER, balance REAL)")?;
            let mut insert = self.prepare("INSERT INTO accounts VALUES (?, ?, ?, ?, ?)")?;
            for (address, name, time, region, balance) in accounts {
                insert.execute((address, name, time, region, balance))?;
            }
            Ok(self.execute_batch(
                "CREATE UNIQUE INDEX by_address ON accounts (address);
                 CREATE INDEX by_time ON accounts (time);
                 CREATE INDEX by_region ON accounts (region)",
            )?)
        })?;
        checkpoint(self)
    }

    fn by_address(&self, addresses: &[&str], visit: Visit<'_>) -> Result<()> {
        select_all(self, "address = ?", addresses.iter().map(|address| [address]), visit)
    }

    fn by_time(&self, starts: &[i64], visit: Visit<'_>) -> Result<()> {
        select_all(
            self,
            "time >= ? AND time < ?",
            starts.iter().map(|&start| [start, start + RANGE_ROWS]),
            visit,
        )
    }
}
