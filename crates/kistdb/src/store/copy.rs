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

/// All parts of a collection. After an error they go on with whatever can still be reached past the
/// damage, which is what a salvage copies.
pub(crate) type Parts<'a> = Box<dyn Iterator<Item = Result<Part<'a>>> + 'a>;

impl Editor {
    /// Makes room in an empty keyspace.
    pub(crate) fn reserve_names(&mut self, keyspace: KeyspaceId, names: u64) -> Result<()> {
        let id = self.keyspace_space(keyspace, |entry| &mut entry.names)?;
        Ok(self.hashed(id)?.reserve(names)?)
    }
}

/// Builds a collection from parts.
pub(crate) struct Builder {
    pub(crate) target: Target,
    /// The length that its hash map has yet to make room for, so that it never resizes.
    room: Option<u64>,
    /// The seed of the original's hash map, under which the cursors of scans stay good.
    seed: Option<u64>,
}

impl Builder {
    /// A builder of a copy of `original`, whose damage is left for its parts to report.
    pub(crate) fn new(target: Target, original: Contents<'_>) -> Self {
        let id = kinds::hash_map_of(target.opened_as.kind, original.body);
        let map = id.and_then(|id| original.view.hashed(id).ok());
        Self { target, room: map.map(|map| map.len()), seed: map.map(|map| map.seed()) }
    }

    /// Adds `part`, and returns about how many bytes of work that was.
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
