#![doc = include_str!("../README.md")]

mod error;
mod file;
mod flat;
mod mapping;
mod memory;
mod offset;
mod opener;
mod prefetch;
mod space;
mod sparse;

pub use error::{Error, ErrorKind, Result};
pub use file::{Access, LockedFile};
pub use flat::{FlatFile, ReadOnlyFile};
pub use offset::Offset;
pub use opener::Opener;
pub use prefetch::{prefetch, prefetch_address};
pub use space::{PAGE_BYTES, Space, SpaceRef, move_by_pages};
pub use sparse::SparseSpace;
