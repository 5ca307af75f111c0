//! The `kist` binary, run as its users run it.

#![cfg(unix)]

mod admin;
mod browse;
mod carrying;
#[cfg(feature = "tls")]
mod certificates;
mod cluster;
mod compound;
mod counting;
mod crash;
mod dumps;
mod exec;
mod frame;
mod groups;
mod inference;
mod migrate;
#[cfg(feature = "tls")]
mod migrate_tls;
mod program_tables;
mod published;
mod query;
mod refusals;
mod resharding;
mod round_trip;
mod saved_files;
#[cfg(feature = "lua")]
mod scripts;
mod serve;
mod service;
mod sharing;
mod support;
mod terminal;
