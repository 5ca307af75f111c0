//! Dumps and payloads against hand-built bytes, against themselves, and against Redis.
#![cfg(test)]

mod build;
mod damage;
mod encodings;
mod memory;
mod model;
mod payloads;
mod records;
mod redis;
mod samples;
mod writing;
