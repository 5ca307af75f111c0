//! The real engine on a simulated disk, compared with a model after every kind of failure.
//!
//! A seed gives one [`Session`]: a file to start from, and a run of steps on it. The session is
//! then cut by power loss after each of its writes and syncs, and run again with each of its calls
//! failing and with the disk full. Nothing but the seed decides what happens.

#![forbid(unsafe_code)]

mod campaign;
mod edit;
mod flips;
mod live;
mod model;
mod read;
mod rows;
mod run;
mod session;
mod steps;
mod streams;
mod syncs;
mod tally;
mod timeline;
mod way_out;

pub use campaign::{Campaign, for_each_in_parallel};
pub use flips::{Noticed, Specimen};
pub use session::Session;
pub use syncs::{DroppedSyncs, Role};
pub use tally::Tally;
