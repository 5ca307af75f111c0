use kistdb::{TableRow, TypedTableHandle};

#[derive(TableRow)]
struct Order {
    #[kist(key)]
    id: u64,
    total: i64,
}

#[derive(TableRow)]
struct Customer {
    name: String,
}

fn misuse(orders: &TypedTableHandle<Order>) {
    _ = Order::query().eq(Order::TOTL, 5);
    _ = Order::query().eq(Order::TOTAL, "five");
    _ = Order::query().order_by(Customer::NAME);
    _ = orders.get("seven");
    _ = Customer::NAME.sum();
}

fn main() {}
