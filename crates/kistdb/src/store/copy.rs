//! Copying a collection by turning it into the edits that would build it from nothing.
//!
//! Backup and compaction both copy this way. The copy has no dead space, and is written by the same
//! code as any other change.

use std::borrow::Cow;

use super::editor::{Editor, Seeds};
use super::kinds;
use super::kinds::Edit;
use super::record::Body;
use super::view::Contents;
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Target};

/// One of the edits that build a copy.
pub(crate) type Part<'a> = Edit<Cow<'a, [u8]>>;

/// All parts of a collection. After yielding an error, the iterator goes on with whatever can still
/// be reached past the damage, which is what a salvage copies.
pub(crate) type Parts<'a> = Box<dyn Iterator<Item = Result<Part<'a>>> + 'a>;

impl Editor {
    /// Sizes the hash map of an empty keyspace for this many `names`.
    pub(crate) fn reserve_names(&mut self, keyspace: KeyspaceId, names: u64) -> Result<()> {
        let id = self.keyspace_space(keyspace, |entry| &mut entry.names)?;
        Ok(self.hashed(id)?.reserve(names)?)
    }
}

/// Builds a collection from parts.
pub(crate) struct Builder {
    pub(crate) target: Target,
    /// The original's length, until the copy has a hash map in which to reserve room for it.
    /// Reserving saves the copy from resizing as it is filled.
    room: Option<u64>,
    /// The hash seed of the original's hash map. The copy uses it too, so that scan cursors stay
    /// valid.
    seed: Option<u64>,
}

impl Builder {
    /// Prepares to build a copy of `original` at `target`. Damage in the original is ignored here,
    /// because reading its parts will report it.
    pub(crate) fn new(target: Target, original: Contents<'_>) -> Self {
        let id = kinds::hash_map_of(target.opened_as.kind, original.body);
        let map = id.and_then(|id| original.view.hashed(id).ok());
        Self { target, room: map.map(|map| map.len()), seed: map.map(|map| map.seed()) }
    }

    /// Applies `part` to the copy, and returns an estimate of that work in bytes.
    pub(crate) fn add(
        &mut self,
        editor: &mut Editor,
        part: &Edit<impl AsRef<[u8]>>,
    ) -> Result<u64> {
        let mut bytes = 256;
        let part = part.map(|piece| {
            bytes += piece.as_ref().len() as u64;
            piece.as_ref()
        });
        let seeds = editor.seeds;
        editor.seeds = self.seed.map_or(seeds, Seeds::Kept);
        let outcome = editor.edit(&self.target, &part);
        editor.seeds = seeds;
        outcome?;
        if let Some(len) = self.room
            && let body @ Body::Spaces(_) = editor.load(&self.target)?.body()
        {
            let mut map = editor.hashed(body.all_spaces()[0])?;
            map.reserve(len.saturating_sub(map.len()))?;
            self.room = None;
        }
        Ok(bytes)
    }
}
