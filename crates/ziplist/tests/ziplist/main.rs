//! The list against a vector, against its written layout, and against Redis.
#![cfg(test)]

mod damage;
mod layout;
mod model;
mod redis;
mod values;
