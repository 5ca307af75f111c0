//! Dumps and payloads against hand-built bytes, against themselves, and against Redis.
#![cfg(test)]

mod any;
mod build;
mod damage;
mod encodings;
mod field_deadlines;
mod memory;
mod model;
mod payloads;
mod records;
mod redis;
mod samples;
mod servers;
mod streams;
mod writing;
