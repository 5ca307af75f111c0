#[derive(kistdb::Key)]
struct Position(usize);

fn main() {}
