//! Packing hash maps in place, which needs no room for a copy.
//!
//! A hash map's writes also move its entries together. On a full disk a removal leaves that to
//! steps of their own, so that it changes few pages.

use std::collections::BTreeMap;
use std::ops::Range;

use fmt_space::PAGE_BYTES;
use kist_pager::SpaceId;

use super::editor::{Editor, Slot};
use super::kinds;
use super::stride::Stride;
use super::view::View;
use crate::model::error::Result;
use crate::model::name::{KeyspaceId, Name};

/// Entries of this size give up their own pages when they go, and moving one takes as much room.
const LARGE_ENTRY_BYTES: u64 = 64 << 10;
/// On a full disk, a map is packed for this share of dead bytes, and for this many at least.
const LITTER_SHARE: u64 = 1024;
const MIN_LITTER_BYTES: u64 = 8 << 10;
const MAX_TIGHT_MAPS: usize = 4096;

/// Something that has a hash map.
#[derive(Clone, Debug)]
pub(crate) enum Packable {
    Names(KeyspaceId),
    Collection(Name),
}

/// What a transaction has left for packing.
#[derive(Debug, Default)]
pub(crate) struct Litter {
    pub(crate) removals: u64,
    /// The large collections with a hash map that it edited on a full disk.
    pub(crate) collections: Vec<Name>,
}

/// Maps that are not worth packing, each with the dead bytes for which that holds. This spares
/// refused writes a count of their pages.
#[derive(Debug, Default)]
pub(crate) struct TightMaps(BTreeMap<SpaceId, Range<u64>>);

impl TightMaps {
    fn has(&self, id: SpaceId, dead_bytes: u64) -> bool {
        self.0.get(&id).is_some_and(|range| range.contains(&dead_bytes))
    }

    fn add(&mut self, id: SpaceId, dead_bytes: u64, lacking_bytes: u64) {
        if self.0.len() >= MAX_TIGHT_MAPS {
            self.0.clear();
        }
        self.0.insert(id, dead_bytes..dead_bytes.saturating_add(lacking_bytes));
    }
}

fn worthwhile_bytes(stats: &fmt_hashmap::Stats) -> u64 {
    MIN_LITTER_BYTES.max(stats.used_bytes / LITTER_SHARE)
}

fn has_large_entries(stats: &fmt_hashmap::Stats) -> bool {
    stats.used_bytes.saturating_sub(stats.dead_bytes) > stats.entries.max(1) * LARGE_ENTRY_BYTES
}

impl View<'_> {
    fn hashed_space(self, packable: &Packable) -> Result<Option<SpaceId>> {
        match packable {
            Packable::Names(keyspace) => Ok(self.keyspace(*keyspace)?.names.get()),
            Packable::Collection(name) => self
                .with_record(name, |record| Ok(kinds::hash_map_of(record.holds.kind, record.body)))
                .map(Option::flatten),
        }
    }

    /// The space of its hash map, and that map's figures.
    pub(crate) fn hashed_stats(
        self,
        packable: &Packable,
    ) -> Result<Option<(SpaceId, fmt_hashmap::Stats)>> {
        self.hashed_space(packable)?.map(|id| Ok((id, self.hashed(id)?.stats()))).transpose()
    }

    /// The figures of its hash map, if packing would free any page.
    pub(crate) fn stats_if_loose(self, packable: &Packable) -> Result<Option<fmt_hashmap::Stats>> {
        let Some((id, stats)) = self.hashed_stats(packable)? else { return Ok(None) };
        Ok((self.loose_bytes(id, &stats)? > 0).then_some(stats))
    }

    /// The room that packing would free. The dead bytes do not tell, since large dead blocks, such
    /// as former bucket arrays, have given up their pages already.
    fn loose_bytes(self, id: SpaceId, stats: &fmt_hashmap::Stats) -> Result<u64> {
        let page_bytes = PAGE_BYTES as u64;
        let pages = self.space(id)?.count_pages()?;
        Ok(pages.saturating_sub(stats.packed_bytes.div_ceil(page_bytes)) * page_bytes)
    }

    /// Whether packing would free enough pages to be worth it on a full disk.
    pub(crate) fn is_littered(self, packable: &Packable, tight: &mut TightMaps) -> Result<bool> {
        let Some((id, stats)) = self.hashed_stats(packable)? else { return Ok(false) };
        let (dead, enough) = (stats.dead_bytes, worthwhile_bytes(&stats));
        if dead < enough || has_large_entries(&stats) || tight.has(id, dead) {
            return Ok(false);
        }
        if stats.compacting {
            // Inserts would otherwise have to go on with it, and each would need far more room.
            return Ok(true);
        }
        let lacking = enough.saturating_sub(self.loose_bytes(id, &stats)?);
        tight.add(id, dead, lacking);
        Ok(lacking == 0)
    }

    /// Takes a map for tight until more is removed from it, because packing has ended or cannot go on.
    pub(crate) fn leave_as_it_is(self, packable: &Packable, tight: &mut TightMaps) -> Result<()> {
        let Some((id, stats)) = self.hashed_stats(packable)? else { return Ok(()) };
        tight.add(id, stats.dead_bytes, worthwhile_bytes(&stats));
        Ok(())
    }
}

impl Editor {
    /// Removes a key of a hash map. Says whether it was there, and how many are left.
    #[inline]
    pub(super) fn remove_hashed(&mut self, id: SpaceId, key: &[u8]) -> Result<(bool, u64)> {
        if self.stride == Stride::Usual && !self.pages.has_room() {
            // The entries that its removals have moved so far have filled the disk.
            self.stride = Stride::Short;
        }
        let has_room = self.stride == Stride::Usual;
        self.litter.removals += 1;
        let mut map = self.hashed(id)?;
        let removed = if has_room && !has_large_entries(&map.view().stats()) {
            map.remove(key)
        } else {
            map.remove_without_upkeep(key)
        }?;
        Ok((removed, map.len()))
    }

    #[cold]
    pub(super) fn note_litter(&mut self, slot: &Slot<'_>) {
        let name = &slot.target.name;
        if kinds::hash_map_of(slot.target.opened_as.kind, slot.body()).is_some()
            && self.litter.collections.last() != Some(name)
        {
            self.litter.collections.push(name.clone());
        }
    }

    /// Packs some of a hash map, and says whether more is left.
    pub(crate) fn pack_step(&mut self, packable: &Packable) -> Result<bool> {
        let Some(id) = self.view().hashed_space(packable)? else { return Ok(false) };
        let bytes = self.stride.batch_bytes();
        self.repeat_within_stride(|editor| Ok(editor.hashed(id)?.pack_some(bytes)?))
    }
}
