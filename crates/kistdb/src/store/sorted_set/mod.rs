//! A sorted set, ordered by **place**: the eight bytes of a score that order as it does, then the
//! member.
//!
//! A small one is a ziplist of members and scores in turn, in that order. A large one has two
//! spaces: a hash map from member to score, and an ordered tree whose keys are the places.

mod edit;
mod read;
mod score;

pub(super) use edit::{insert, remove, remove_places};
pub(crate) use read::SortedSetRef;
#[cfg(test)]
pub(crate) use score::FLOAT_MARK;
pub(crate) use score::Score;
