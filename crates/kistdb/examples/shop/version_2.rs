//! The shop a year later. Money is in cents, orders have a status, and nobody has a fax.

use std::path::Path;
use std::time::SystemTime;

use kistdb::table::{Column, ColumnType, Count, Index};
use kistdb::{ColumnValue, Database, Map, Migrations, Result, TableRow, Transaction, TypedTable};

#[derive(ColumnValue)]
struct Cents(i64);

#[derive(ColumnValue)]
enum Status {
    Open,
    Shipped,
}

#[derive(TableRow)]
#[kist(index(customer, placed))]
struct Order {
    #[kist(key)]
    id: u64,
    customer: String,
    status: Status,
    placed: SystemTime,
    total: Cents,
}

const ORDERS: TypedTable<Order> = TypedTable::new("orders");
const POINTS: Map<str, u64> = Map::new("points");

/// It names columns and not fields, because it must still work when `Order` has changed again.
fn modernize_orders(tx: &Transaction) -> Result<()> {
    tx.alter_table(ORDERS.dynamic(), |orders| {
        orders.drop_column("fax")?;
        orders.drop_index("buyer")?;
        orders.rename_column("buyer", "customer")?;
        orders.add_column(Column::new("status", ColumnType::Text).with_default("Shipped"))?;
        orders.convert_column(Column::new("total", ColumnType::Int64), |row| {
            Ok((row.value::<f64>("total")? * 100.0).round() as i64)
        })?;
        orders.create_index(Index::on("customer").and("placed"))
    })?;
    Ok(())
}

fn widen_points(tx: &Transaction) -> Result<()> {
    let old = tx.open(Map::<str, u16>::new("points"))?;
    // The iterator goes on seeing the map as it is now.
    let entries = old.iter()?;
    old.clear()?;
    let new = tx.open(Map::<str, u64>::new("points"))?;
    for entry in entries {
        let (customer, points) = entry?;
        new.insert(&customer, &points.into())?;
    }
    Ok(())
}

/// Returns a line for each customer, starting with the best.
pub(crate) fn run(path: &Path) -> Result<Vec<String>> {
    let db = Database::open(path)?;
    db.migrate(&Migrations::new().step(1, modernize_orders).step(2, widen_points))?;

    let snapshot = db.snapshot();
    let (orders, points) = (snapshot.open(ORDERS)?, snapshot.open(POINTS)?);
    let best =
        Order::query().ne(Order::STATUS, Status::Open).order_by_descending(Order::TOTAL.sum());
    let mut report = Vec::new();
    for group in orders.aggregate_by(&best, Order::CUSTOMER, (Count, Order::TOTAL.sum()))? {
        let (customer, (count, Cents(total))) = group?;
        let points = points.get(&customer)?.unwrap_or(0);
        report.push(format!("{customer}: {count} orders, {total} cents, {points} points"));
    }
    Ok(report)
}
