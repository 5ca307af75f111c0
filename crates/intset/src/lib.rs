#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod combine;
mod edit;
mod error;
mod iter;
mod layout;
mod set;
mod view;

#[cfg(test)]
mod format_doc;

pub use combine::Combined;
pub use error::{Error, Result};
pub use iter::{IntoIter, Iter};
pub use layout::Width;
pub use set::IntSet;
pub use view::IntSetRef;
