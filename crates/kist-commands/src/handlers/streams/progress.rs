//! A group's `entries-read` and `lag`, by the rules of Redis 7.0.
//!
//! `entries-read` numbers the group's last delivered entry among all that the stream was ever given,
//! and `lag` is how many came after it. Redis cannot count the entries in a range, so it counts
//! deliveries while no `XDEL` has left a gap ahead of the group. Otherwise it knows the number only
//! at the two ends of the stream, and replies with a null in between.

use kistdb::stream::{Counters, Position};
use kistdb::{Result, Source, StreamId};

use super::Stream;

/// What these rules need to know of a stream.
pub(super) struct Outline {
    pub(super) counters: Counters,
    pub(super) len: u64,
    /// The id of the oldest entry, or `0-0` if there is none.
    pub(super) first_id: StreamId,
}

impl Outline {
    pub(super) fn of<S: Source>(stream: &Stream<S>) -> Result<Self> {
        let first_id = stream.first()?.map_or(StreamId::MIN, |(id, _)| id);
        Ok(Self { counters: stream.counters()?, len: stream.len()?, first_id })
    }

    /// The position of a group that was at `old`, once it has been given the entry `id`.
    pub(super) fn advance(&self, old: Position, id: StreamId) -> Position {
        let counted = old.entries_read.filter(|_| !self.has_gap_from(id));
        let entries_read = counted.map(|read| read.wrapping_add(1)).or_else(|| self.number_of(id));
        Position { last_delivered: id, entries_read }
    }

    /// It is negative if a client has set `entries-read` too high.
    pub(super) fn lag(&self, position: Position) -> Option<i64> {
        let (added, id) = (self.counters.entries_added, position.last_delivered);
        let counted = position.entries_read.filter(|_| added > 0 && !self.has_gap_from(id));
        counted.or_else(|| self.number_of(id)).map(|read| added.wrapping_sub(read) as i64)
    }

    /// Whether an entry was removed at `id` or above, and is not older than every one that is left.
    fn has_gap_from(&self, id: StreamId) -> bool {
        self.len > 0 && self.counters.max_removed_id >= id.max(self.first_id)
    }

    /// How many entries the stream was given up to `id`, if that follows from its counters.
    fn number_of(&self, id: StreamId) -> Option<u64> {
        let Counters { last_id, entries_added, .. } = self.counters;
        if entries_added == 0 || id == last_id || (self.len == 0 && id < last_id) {
            Some(entries_added)
        } else if id > last_id || id > self.first_id || self.has_gap_from(StreamId::MIN) {
            None
        } else {
            Some(entries_added.saturating_sub(self.len) + u64::from(id == self.first_id))
        }
    }
}
