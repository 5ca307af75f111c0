use kistdb::ColumnValue;

#[derive(ColumnValue)]
struct Address {
    street: String,
    city: String,
}

#[derive(ColumnValue)]
enum Payment {
    Cash,
    Card(u64),
}

#[derive(ColumnValue)]
enum Status {
    Sent,
    #[kist(rename = "Sent")]
    Shipped,
}

fn main() {}
