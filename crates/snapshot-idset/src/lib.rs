#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod combine;
mod iter;
mod set;
mod window;

pub use iter::{IntoIter, Iter};
pub use set::IdSet;
