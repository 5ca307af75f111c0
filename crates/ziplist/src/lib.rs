#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod decimal;
mod decode;
mod edit;
mod encode;
mod entry;
mod error;
mod iter;
mod layout;
mod list;
mod view;

#[cfg(test)]
mod format_doc;

pub use decimal::parse_decimal;
pub use entry::{Entry, EntryBytes};
pub use error::{Error, Result};
pub use iter::{IntoIter, Iter};
pub use list::Ziplist;
pub use view::{Found, ZiplistRef};
