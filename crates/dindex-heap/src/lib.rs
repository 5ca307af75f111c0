#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod heap;
mod index;
mod traits;

pub use heap::Heap;
pub use index::Handle;
