#[derive(kistdb::Key)]
enum Priority {
    Low,
    High,
}

#[derive(kistdb::Key)]
struct Point(i32, i32);

#[derive(kistdb::Key)]
struct Nothing;

fn main() {}
