#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod flavor;
mod payload;
mod server;

pub use flavor::Flavor;
pub use payload::{blob_payload, seal_payload};
pub use redis;
pub use server::Server;
