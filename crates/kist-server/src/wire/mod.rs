//! Bytes from and to a client. Nothing here knows a socket or a command.

#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod inline;
mod input;
mod output;
mod parser;

pub use inline::split_words;
pub(crate) use input::Input;
pub(crate) use output::Output;
pub(crate) use parser::{Bounds, Malformed};

/// The name and the arguments of a command, where they lie in a buffer.
pub(crate) type Words<'a> = smallvec::SmallVec<[&'a [u8]; 8]>;

/// A buffer that is larger than this is given back once it is empty.
pub(crate) const KEPT_BYTES: usize = 256 << 10;

/// The same while memory is scarce. It is also the least that one read from the socket asks for.
const LEAN_BYTES: usize = 16 << 10;
