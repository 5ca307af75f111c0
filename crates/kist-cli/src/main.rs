//! The `kist` command.

#![forbid(unsafe_code)]

mod cells;
mod commands;
mod database;
mod exit;
mod format;
mod infer;
mod names;
mod output;
mod progress;
mod read;
mod redis_keys;
mod signals;
mod source;
mod staged;
mod terminal;
mod text;
mod write;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    exit::code(commands::Command::parse().run())
}
