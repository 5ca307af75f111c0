struct Address;

#[derive(kistdb::TableRow)]
struct Customer {
    tags: Vec<String>,
    #[kist(json)]
    address: Address,
}

fn main() {}
