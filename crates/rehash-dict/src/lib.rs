#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod dict;
mod entry;
mod hash;
mod iter;
mod scan;
mod segment;
mod table;
mod tables;
mod tags;
mod traits;

pub use dict::Dict;
pub use entry::{Entry, OccupiedEntry, VacantEntry};
pub use iter::{IntoIter, IntoKeys, IntoValues, Iter, IterMut, Keys, Values, ValuesMut};
pub use scan::ScanCursor;
