#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod checksum;
mod error;
mod format;
mod header;
mod model;
mod read;
pub mod stream;
mod target;
mod write;

pub use error::{Error, ErrorKind, Result};
pub use format::MAX_STRING_BYTES;
pub use header::{HEADER_BYTES, is_dump};
pub use model::{DatabaseId, Element, Kind, UnixMillis};
pub use read::{
    AnyValue, Entry, Item, PayloadReader, Reader, Reason, Record, Unsupported, ValueReader,
};
pub use target::Target;
pub use write::{PayloadWriter, ValueWriter, Writer};
