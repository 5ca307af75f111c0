//! The everyday queries of a shop, on a table of orders with a key and two indexes: a compound one on
//! the customer and the time, and one on the day, which a thousand orders share.
//!
//! Every column of each row that is found is read into an owned struct. In kistdb the reads and the
//! inserts are measured twice: through serde, and through the derived typed table.

use std::collections::BTreeMap;
use std::hint::black_box;

use anyhow::{Result, ensure};
use kistdb::table::{Aggregate, PageCursor, Query, TypedQuery};
use kistdb::{Database, Snapshot, TableRow, Transaction, TypedTable};
use rusqlite::{Connection, Params, Statement};
use serde::{Deserialize, Serialize};

use crate::harness::{Harness, rate, seconds};
use crate::stores::sqlite::{checkpoint, connect, transact};
use crate::stores::{Syncing, kistdb::database};
use crate::suite::{Base, Engine, Row, Suite};

const ORDERS_EACH: u64 = 10;
const ORDERS_A_DAY: u64 = 1000;
const PAGE_ROWS: u64 = 50;
const REGIONS: i32 = 1000;
const ROUNDS: usize = 4;

#[derive(Debug, Serialize, Deserialize, TableRow)]
#[kist(index(customer, placed))]
struct Order {
    #[kist(key)]
    id: i64,
    customer: i64,
    placed: i64,
    #[kist(index)]
    day: i32,
    region: i32,
    total: i64,
    note: String,
}

const ORDERS: TypedTable<Order> = TypedTable::new("orders");

type Visit<'a> = &'a mut dyn FnMut(Order);

/// The rows that are measured a second time in kistdb, through the typed table.
const TYPED_ROWS: [&str; 4] = ["orders-insert", "orders-lookup", "orders-latest", "orders-pages"];

pub(super) fn suites() -> Vec<Suite> {
    let sqlite = Base::Peer(Engine::Sqlite);
    let mut rows = vec![
        Row::rate("orders-insert"),
        Row::rate("orders-lookup").must(1.5, sqlite),
        Row::rate("orders-latest").must(1.5, sqlite),
        Row::rate("orders-pages").must(1.5, sqlite),
        Row::rate("orders-sums").must(1.0, sqlite),
    ];
    rows.extend(
        TYPED_ROWS.map(|name| Row::rate(format!("{name}-typed")).must(1.0, Base::Own(name))),
    );
    vec![Suite::new("Tables", &[Engine::Kistdb, Engine::Sqlite], rows, run)]
}

trait Shop {
    /// Inserts the orders into the indexed table, in one durable transaction.
    fn insert(&self, orders: &[Order]) -> Result<()>;
    /// Finds the order of each customer and time, all in one read transaction.
    fn look_up(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()>;
    /// The same for the latest five orders of each customer before that time.
    fn latest(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()>;
    /// Reads all orders by day, each page in a read transaction of its own.
    fn pages(&self, visit: Visit<'_>) -> Result<()>;
    /// The sum of the totals of each region, in order.
    fn sums(&self) -> Result<Vec<(i32, i64)>>;
}

fn run(harness: &Harness, engine: Engine) -> Result<Vec<f64>> {
    let (folder, other_folder, orders) =
        (harness.folder()?, harness.folder()?, orders(harness.entries));
    let insert = |shop: &dyn Shop| rate(harness.entries, || shop.insert(&orders));
    if engine == Engine::Sqlite {
        let shop = connect(folder.path(), Syncing::EachCommit)?;
        let inserted = insert(&shop)?;
        let [rates] = read([&shop], &orders)?;
        return Ok([&[inserted][..], &rates].concat());
    }
    let typed_insert = insert(&Typed(database(other_folder.path(), Syncing::EachCommit)?))?;
    drop(other_folder);
    let dynamic = Dynamic(database(folder.path(), Syncing::EachCommit)?);
    let inserted = insert(&dynamic)?;
    let [rates, typed_rates] = read([&dynamic, &Typed(dynamic.0.clone())], &orders)?;
    Ok([&[inserted][..], &rates, &[typed_insert], &typed_rates[..TYPED_ROWS.len() - 1]].concat())
}

/// A customer's orders are those whose times are equal modulo this.
fn customers(orders: u64) -> u64 {
    (orders / ORDERS_EACH).max(1)
}

fn orders(count: u64) -> Vec<Order> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut times: Vec<_> = (0..count).collect();
    random.shuffle(&mut times);
    let order = |(id, time): (i64, u64)| Order {
        id,
        customer: (time % customers(count)) as i64,
        placed: time as i64,
        day: (time / ORDERS_A_DAY) as i32,
        region: random.i32(0..REGIONS),
        total: random.i64(1..100_000),
        note: format!("the note of order {id}"),
    };
    (1..).zip(times).map(order).collect()
}

/// The rate of each shop, if a call of `pass` is `count` operations. The first pass warms the caches.
/// The shops then take turns, so that a change in the machine's speed affects them alike.
fn rates<const N: usize>(
    shops: [&dyn Shop; N],
    count: usize,
    pass: impl Fn(&dyn Shop, usize) -> Result<()>,
) -> Result<[f64; N]> {
    pass(shops[0], 0)?;
    let mut totals = [0.0; N];
    for round in 1..=ROUNDS {
        for turn in 0..N {
            let at = (round + turn) % N;
            totals[at] += seconds(|| pass(shops[at], (round - 1) * N + turn + 1))?;
        }
    }
    Ok(totals.map(|total| (count * ROUNDS) as f64 / total))
}

/// Checks that `read` finds orders whose times add up to `expected`.
fn expect(expected: i64, read: impl FnOnce(Visit<'_>) -> Result<()>) -> Result<()> {
    let mut sum = 0;
    read(&mut |order| sum += black_box(order).placed)?;
    ensure!(sum == expected, "the wrong rows");
    Ok(())
}

fn read<const N: usize>(shops: [&dyn Shop; N], orders: &[Order]) -> Result<[[f64; 4]; N]> {
    let (count, mut random) = (orders.len(), fastrand::Rng::with_seed(2));
    let (step, each) = (customers(count as u64) as i64, count.div_ceil(10));
    // Each pass has keys of its own, so that none finds its rows in the processor's cache.
    let mut pick = || orders.get(random.usize(..count)).map(|order| (order.customer, order.placed));
    let keys: Vec<Vec<_>> =
        (0..=ROUNDS * N).map(|_| (0..each).filter_map(|_| pick()).collect()).collect();
    let earlier = |&(_, time): &(i64, i64)| (0..=time - step).rev().step_by(step as usize).take(5);
    let found: Vec<i64> = keys.iter().map(|keys| keys.iter().map(|key| key.1).sum()).collect();
    let found_earlier: Vec<i64> =
        keys.iter().map(|keys| keys.iter().flat_map(earlier).sum()).collect();
    let mut totals = BTreeMap::new();
    for order in orders {
        *totals.entry(order.region).or_default() += order.total;
    }
    let (totals, all_times) = (Vec::from_iter(totals), (0..count as i64).sum());

    let workloads = [
        rates(shops, each, |shop, at| expect(found[at], |visit| shop.look_up(&keys[at], visit)))?,
        rates(shops, each, |shop, at| {
            expect(found_earlier[at], |visit| shop.latest(&keys[at], visit))
        })?,
        rates(shops, count / PAGE_ROWS as usize, |shop, _| {
            expect(all_times, |visit| shop.pages(visit))
        })?,
        rates(shops, count, |shop, _| {
            ensure!(shop.sums()? == totals, "the wrong sums");
            Ok(())
        })?,
    ];
    Ok(std::array::from_fn(|shop| workloads.map(|rates| rates[shop])))
}

fn write(db: &Database, work: impl FnOnce(&Transaction) -> kistdb::Result<()>) -> Result<()> {
    db.write(work)?;
    Ok(db.checkpoint()?)
}

/// Reads pages until `read` returns no cursor.
fn each_page(
    db: &Database,
    mut read: impl FnMut(Snapshot, &PageCursor) -> Result<Option<PageCursor>>,
) -> Result<()> {
    let mut cursor = PageCursor::START;
    while let Some(next) = read(db.snapshot(), &cursor)? {
        cursor = next;
    }
    Ok(())
}

struct Dynamic(Database);

impl Dynamic {
    fn find<'q>(&self, queries: impl Iterator<Item = Query<'q>>, visit: Visit<'_>) -> Result<()> {
        let table = self.0.snapshot().open(ORDERS.dynamic())?;
        for query in queries {
            for row in table.query(&query)? {
                visit(row?.to()?);
            }
        }
        Ok(())
    }
}

impl Shop for Dynamic {
    fn insert(&self, orders: &[Order]) -> Result<()> {
        write(&self.0, |tx| {
            let table = tx.create_table(ORDERS.dynamic(), &Order::schema())?;
            orders.iter().try_for_each(|order| table.insert(order))
        })
    }

    fn look_up(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()> {
        let query = |&(customer, time)| Query::new().eq("customer", customer).eq("placed", time);
        self.find(keys.iter().map(query), visit)
    }

    fn latest(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()> {
        let query = |&(customer, time)| {
            Query::new()
                .eq("customer", customer)
                .lt("placed", time)
                .order_by_descending("placed")
                .limit(5)
        };
        self.find(keys.iter().map(query), visit)
    }

    fn pages(&self, visit: Visit<'_>) -> Result<()> {
        let query = Query::new().order_by("day").limit(PAGE_ROWS);
        each_page(&self.0, |snapshot, cursor| {
            let table = snapshot.open(ORDERS.dynamic())?;
            let page = table.page(&query, cursor)?;
            for row in page.rows {
                visit(row.to()?);
            }
            Ok(page.has_more.then_some(page.cursor))
        })
    }

    fn sums(&self) -> Result<Vec<(i32, i64)>> {
        let table = self.0.snapshot().open(ORDERS.dynamic())?;
        let groups = table.aggregate_by(&Query::new(), &["region"], &[Aggregate::Sum("total")])?;
        groups.map(|group| Ok(group?.to()?)).collect()
    }
}

struct Typed(Database);

impl Typed {
    fn find<'q>(
        &self,
        queries: impl Iterator<Item = TypedQuery<'q, Order>>,
        visit: Visit<'_>,
    ) -> Result<()> {
        let table = self.0.snapshot().open(ORDERS)?;
        for query in queries {
            for order in table.query(&query)? {
                visit(order?);
            }
        }
        Ok(())
    }
}

impl Shop for Typed {
    fn insert(&self, orders: &[Order]) -> Result<()> {
        write(&self.0, |tx| {
            let table = tx.open(ORDERS)?;
            orders.iter().try_for_each(|order| table.insert(order))
        })
    }

    fn look_up(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()> {
        let query = |&(customer, time): &(i64, i64)| {
            Order::query().eq(Order::CUSTOMER, customer).eq(Order::PLACED, time)
        };
        self.find(keys.iter().map(query), visit)
    }

    fn latest(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()> {
        let query = |&(customer, time): &(i64, i64)| {
            let earlier = Order::query().eq(Order::CUSTOMER, customer).lt(Order::PLACED, time);
            earlier.order_by_descending(Order::PLACED).limit(5)
        };
        self.find(keys.iter().map(query), visit)
    }

    fn pages(&self, visit: Visit<'_>) -> Result<()> {
        let query = Order::query().order_by(Order::DAY).limit(PAGE_ROWS);
        each_page(&self.0, |snapshot, cursor| {
            let page = snapshot.open(ORDERS)?.page(&query, cursor)?;
            page.rows.into_iter().for_each(&mut *visit);
            Ok(page.has_more.then_some(page.cursor))
        })
    }

    fn sums(&self) -> Result<Vec<(i32, i64)>> {
        let table = self.0.snapshot().open(ORDERS)?;
        let groups = table.aggregate_by(&Order::query(), Order::REGION, Order::TOTAL.sum())?;
        Ok(groups.collect::<Result<_, _>>()?)
    }
}

fn select(statement: &mut Statement<'_>, parameters: impl Params, visit: Visit<'_>) -> Result<()> {
    let mut rows = statement.query(parameters)?;
    while let Some(row) = rows.next()? {
        let (id, customer, placed, day, region, total, note) = row.try_into()?;
        visit(Order { id, customer, placed, day, region, total, note });
    }
    Ok(())
}

fn select_each(
    connection: &Connection,
    rest: &str,
    keys: &[(i64, i64)],
    visit: Visit<'_>,
) -> Result<()> {
    let mut statement =
        connection.prepare(&format!("SELECT * FROM orders WHERE customer = ? AND {rest}"))?;
    transact(connection, || keys.iter().try_for_each(|&key| select(&mut statement, key, visit)))
}

impl Shop for Connection {
    fn insert(&self, orders: &[Order]) -> Result<()> {
        transact(self, || {
            self.execute_batch(
                "CREATE TABLE orders (id INTEGER PRIMARY KEY, customer INTEGER, placed INTEGER,
                     day INTEGER, region INTEGER, total INTEGER, note TEXT);
                 CREATE INDEX by_customer ON orders (customer, placed);
                 CREATE INDEX by_day ON orders (day)",
            )?;
            let mut insert = self.prepare("INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?, ?)")?;
            for Order { id, customer, placed, day, region, total, note } in orders {
                insert.execute((id, customer, placed, day, region, total, note))?;
            }
            Ok(())
        })?;
        checkpoint(self)
    }

    fn look_up(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()> {
        select_each(self, "placed = ?", keys, visit)
    }

    fn latest(&self, keys: &[(i64, i64)], visit: Visit<'_>) -> Result<()> {
        select_each(self, "placed < ? ORDER BY placed DESC LIMIT 5", keys, visit)
    }

    fn pages(&self, visit: Visit<'_>) -> Result<()> {
        // Each half seeks straight to its first row. For `(day, id) > (?, ?)`, SQLite would pass over
        // the day's earlier rows, which is slower.
        let mut statement = self.prepare(&format!(
            "SELECT * FROM orders WHERE day = ?1 AND id > ?2
             UNION ALL SELECT * FROM orders WHERE day > ?1 ORDER BY day, id LIMIT {PAGE_ROWS}"
        ))?;
        let mut last = (-1, 0);
        loop {
            let start = last;
            select(&mut statement, start, &mut |order| {
                last = (order.day, order.id);
                visit(order);
            })?;
            if last == start {
                return Ok(());
            }
        }
    }

    fn sums(&self) -> Result<Vec<(i32, i64)>> {
        let mut statement =
            self.prepare("SELECT region, sum(total) FROM orders GROUP BY region ORDER BY region")?;
        Ok(statement.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?)
    }
}
