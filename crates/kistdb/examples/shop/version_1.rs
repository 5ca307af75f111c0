//! The shop as it was first released.

use std::path::Path;
use std::time::SystemTime;

use kistdb::{Database, Map, Migrations, Result, TableRow, TypedTable};

#[derive(TableRow)]
struct Order {
    #[kist(key)]
    id: u64,
    #[kist(index)]
    buyer: String,
    placed: SystemTime,
    total: f64,
    fax: Option<String>,
}

const ORDERS: TypedTable<Order> = TypedTable::new("orders");
const POINTS: Map<str, u16> = Map::new("points");

pub(crate) fn run(path: &Path) -> Result<()> {
    let db = Database::open(path)?;
    // There is nothing to migrate yet, but this refuses the file of a later version.
    db.migrate(&Migrations::new())?;
    db.write(|tx| {
        let orders = tx.open(ORDERS)?;
        for (id, buyer, total) in [(1, "ada", 19.99), (2, "bo", 4.0), (3, "ada", 5.5)] {
            orders.insert(&Order {
                id,
                buyer: buyer.into(),
                placed: tx.now(),
                total,
                fax: None,
            })?;
        }
        tx.open(POINTS)?.insert("ada", &120).map(drop)
    })
}
