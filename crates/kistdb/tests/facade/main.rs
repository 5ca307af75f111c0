//! The database through its public API. Each test ends with a check of the whole file.

mod backup;
mod bad_input;
mod check;
mod codecs;
mod collections;
mod compact;
mod conflicts;
mod fork;
mod frozen;
mod full_disk;
mod histories;
mod keyspace;
mod layout;
mod merging;
mod misuse;
mod model;
mod notifications;
mod queries;
mod shapes;
mod small;
mod space;
mod support;
mod tables;
mod threads;
mod untyped;
mod upkeep;
