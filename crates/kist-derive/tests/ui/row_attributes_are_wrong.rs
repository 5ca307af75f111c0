use kistdb::TableRow;

#[derive(TableRow)]
struct Unnamed(u64, String);

#[derive(TableRow)]
struct Borrowing<'a> {
    name: &'a str,
}

#[derive(TableRow)]
struct Misspelled {
    #[kist(primary)]
    id: u64,
}

#[derive(TableRow)]
#[kist(index(customer, plased))]
struct UnknownField {
    customer: u64,
    placed: i64,
}

#[derive(TableRow)]
struct CompoundOnAField {
    #[kist(index(customer, placed))]
    customer: u64,
    placed: i64,
}

#[derive(TableRow)]
#[kist(unique(email))]
struct IndexedTwice {
    #[kist(index)]
    email: String,
}

#[derive(TableRow)]
struct OptionalKey {
    #[kist(key)]
    id: Option<u64>,
}

#[derive(TableRow)]
struct IndexedJson {
    #[kist(json, index)]
    tags: Vec<String>,
}

#[derive(TableRow)]
struct OnlyHashed {
    #[kist(hashed)]
    email: String,
}

#[derive(TableRow)]
struct SameColumn {
    name: String,
    #[kist(rename = "name")]
    title: String,
}

fn main() {}
