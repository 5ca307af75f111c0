//! Packing hash maps in place, which frees pages without needing room for a copy.
//!
//! A removed entry leaves *dead bytes* in its hash map's space. *Packing* moves the live entries
//! together, so that whole pages become free. Normally each write to a map does a little of that.
//! On a full disk, a removal must change as few pages as it can, so it moves nothing, and separate
//! steps pack the map later.
//!
//! The dead bytes that wait for those steps are called *litter*. A map is *loose* if packing would
//! free a page, *littered* if it would free enough to be worth doing on a full disk, and *tight* if
//! it has been found not to be worth packing.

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

/// An entry of this size frees its own pages when it is removed, and moving it needs as much free
/// room. So removals move nothing in a map whose average entry is larger, and such a map never
/// counts as littered.
const LARGE_ENTRY_BYTES: u64 = 64 << 10;
/// On a full disk, a map is packed only if that frees at least 1/`LITTER_SHARE` of its bytes, and
/// at least `MIN_LITTER_BYTES`.
const LITTER_SHARE: u64 = 1024;
const MIN_LITTER_BYTES: u64 = 8 << 10;
const MAX_TIGHT_MAPS: usize = 4096;

/// The owner of a hash map that can be packed: a keyspace, or a large collection.
#[derive(Clone, Debug)]
pub(crate) enum Packable {
    Names(KeyspaceId),
    Collection(Name),
}

/// The packing work that a transaction leaves for later.
#[derive(Debug, Default)]
pub(crate) struct Litter {
    /// How many removals from hash maps the transaction made.
    pub(crate) removals: u64,
    /// The large collections with a hash map that the transaction edited on a full disk.
    pub(crate) collections: Vec<Name>,
}

/// A cache of the maps that are not worth packing, each with the range of dead bytes for which that
/// stays true. Without it, every write that a full disk refuses would count their pages again.
#[derive(Debug, Default)]
pub(crate) struct TightMaps(BTreeMap<SpaceId, Range<u64>>);

impl TightMaps {
    fn has(&self, id: SpaceId, dead_bytes: u64) -> bool {
        self.0.get(&id).is_some_and(|range| range.contains(&dead_bytes))
    }

    /// Records that a map is not worth packing until it has `lacking_bytes` more dead bytes.
    fn add(&mut self, id: SpaceId, dead_bytes: u64, lacking_bytes: u64) {
        if self.0.len() >= MAX_TIGHT_MAPS {
            self.0.clear();
        }
        self.0.insert(id, dead_bytes..dead_bytes.saturating_add(lacking_bytes));
    }
}

/// The fewest bytes that packing must free to be worth doing on a full disk.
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

    /// The space and the statistics of the hash map of `packable`, if it has one.
    pub(crate) fn hashed_stats(
        self,
        packable: &Packable,
    ) -> Result<Option<(SpaceId, fmt_hashmap::Stats)>> {
        self.hashed_space(packable)?.map(|id| Ok((id, self.hashed(id)?.stats()))).transpose()
    }

    /// The statistics of the hash map of `packable`, if packing it would free any page.
    pub(crate) fn stats_if_loose(self, packable: &Packable) -> Result<Option<fmt_hashmap::Stats>> {
        let Some((id, stats)) = self.hashed_stats(packable)? else { return Ok(None) };
        Ok((self.loose_bytes(id, &stats)? > 0).then_some(stats))
    }

    /// The bytes that packing would free, found by counting pages. The number of dead bytes would
    /// overstate this, because large dead blocks, such as old bucket arrays, have already freed
    /// their pages.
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
            // Finish the compaction that is under way. Otherwise inserts would have to continue it,
            // and each would need far more room.
            return Ok(true);
        }
        let lacking = enough.saturating_sub(self.loose_bytes(id, &stats)?);
        tight.add(id, dead, lacking);
        Ok(lacking == 0)
    }

    /// Marks a map as tight until more is removed from it. This is called when packing has finished
    /// or cannot go on.
    pub(crate) fn leave_as_it_is(self, packable: &Packable, tight: &mut TightMaps) -> Result<()> {
        let Some((id, stats)) = self.hashed_stats(packable)? else { return Ok(()) };
        tight.add(id, stats.dead_bytes, worthwhile_bytes(&stats));
        Ok(())
    }
}

impl Editor {
    /// Removes a key from a hash map. Returns whether the key was there, and how many entries are
    /// left.
    #[inline]
    pub(super) fn remove_hashed(&mut self, id: SpaceId, key: &[u8]) -> Result<(bool, u64)> {
        if self.stride == Stride::Usual && !self.pages.has_room() {
            // The entries that this transaction's removals have moved have filled the disk, so the
            // rest of its removals move nothing.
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

    /// Notes the collection as a candidate for packing, if it has a hash map.
    #[cold]
    pub(super) fn note_litter(&mut self, slot: &Slot<'_>) {
        let name = &slot.target.name;
        if kinds::hash_map_of(slot.target.opened_as.kind, slot.body()).is_some()
            && self.litter.collections.last() != Some(name)
        {
            self.litter.collections.push(name.clone());
        }
    }

    /// Does one bounded step of packing a hash map, and returns whether more may be left.
    pub(crate) fn pack_step(&mut self, packable: &Packable) -> Result<bool> {
        Ok(self.measured_pack_step(packable)?.is_some())
    }

    /// Does the same. If more may be left, it returns the least number of the map's bytes, buckets
    /// included, that the step has advanced through.
    pub(crate) fn measured_pack_step(&mut self, packable: &Packable) -> Result<Option<u64>> {
        let Some(id) = self.view().hashed_space(packable)? else { return Ok(None) };
        let (bytes, mut passed_bytes) = (self.stride.batch_bytes(), 0);
        let more = self.repeat_within_stride(|editor| {
            // A batch of a resize advances half as far as one of a compaction.
            passed_bytes += bytes / 2;
            Ok(editor.hashed(id)?.pack_some(bytes)?)
        })?;
        Ok(more.then_some(passed_bytes))
    }
}
