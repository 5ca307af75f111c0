#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod check;
mod compact;
mod insert;
mod iter;
mod layout;
mod list;
mod list_ref;
mod remove;

#[cfg(test)]
mod format_doc;

pub use fmt_space::{Error, ErrorKind, Result};
pub use iter::Iter;
pub use layout::{ELEMENT_OVERHEAD_BYTES, MAX_DATA_BYTES, empty_space_len};
pub use list::List;
pub use list_ref::{ListRef, Stats};
