//! The `kist` command.

use clap::Parser;

/// An embedded database of data structures in one file.
#[derive(Parser)]
#[command(name = "kist", version)]
struct Arguments {}

fn main() {
    Arguments::parse();
}
