//! The fuzz targets of every parser, with their seeds. `cargo xtask fuzz` runs them under
//! libFuzzer, and this crate's tests run them on seeded mutations.
//!
//! An input is a short script, then the bytes to parse. A target opens and checks those bytes,
//! then reads and edits them as the script says. Whatever they are, nothing may panic, hang, or
//! take memory that their size does not justify. If they pass the check, every call must also
//! succeed and agree with a model, and the check must pass again at the end.
//!
//! A new target is a module of `targets` and a line of the table there.

mod judge;
mod memory;
mod mutation;
mod script;
mod seal;
#[cfg(test)]
mod seeded;
mod target;
mod targets;

pub use judge::Verdict;
pub use mutation::{mutate, window};
pub use target::Target;
pub use targets::TARGETS;
