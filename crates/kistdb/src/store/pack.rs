//! Packing hash maps in place, which needs no room for a copy.
//!
//! A hash map's writes also move its entries together. On a full disk a removal leaves that to
//! steps of their own, so that it changes few pages.

use fmt_space::PAGE_BYTES;
use kist_pager::SpaceId;

use super::editor::Slot;
use super::record::Body;
use super::{Editor, Stride, View};
use crate::name::Name;
use crate::{KeyspaceId, Kind, Result};

/// Entries of this size give up their own pages when they go, and moving one takes as much room.
const LARGE_ENTRY_BYTES: u64 = 64 << 10;
/// On a full disk, a map is packed for this share of dead bytes, and for this many at least.
const LITTER_SHARE: u64 = 1024;
const MIN_LITTER_BYTES: u64 = 8 << 10;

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

fn is_hashed(kind: Kind) -> bool {
    matches!(kind, Kind::Map | Kind::Set | Kind::SortedSet)
}

fn has_large_entries(stats: &fmt_hashmap::Stats) -> bool {
    stats.used_bytes.saturating_sub(stats.dead_bytes) > stats.entries.max(1) * LARGE_ENTRY_BYTES
}

impl View<'_> {
    fn hashed_space(self, packable: &Packable) -> Result<Option<SpaceId>> {
        match packable {
            Packable::Names(keyspace) => Ok(self.keyspace(*keyspace)?.names.get()),
            Packable::Collection(name) => self
                .with_record(name, |record| {
                    let first = record.body.all_spaces().first().copied();
                    Ok(first.filter(|_| is_hashed(record.holds.kind)))
                })
                .map(Option::flatten),
        }
    }

    pub(crate) fn hashed_stats(self, packable: &Packable) -> Result<Option<fmt_hashmap::Stats>> {
        self.hashed_space(packable)?.map(|id| Ok(self.hashed(id)?.stats())).transpose()
    }

    /// The same, if packing would free pages. It reads the whole map, since a map that is growing
    /// has buckets that take no room yet, and packing would fill them.
    pub(crate) fn stats_if_loose(self, packable: &Packable) -> Result<Option<fmt_hashmap::Stats>> {
        let Some(id) = self.hashed_space(packable)? else { return Ok(None) };
        let stats = self.hashed(id)?.stats();
        let is_loose = stats.packed_bytes.div_ceil(PAGE_BYTES as u64) < self.count_pages(id)?;
        Ok(is_loose.then_some(stats))
    }

    /// The pages that a space takes.
    pub(crate) fn count_pages(self, id: SpaceId) -> Result<u64> {
        let mut pages = 0;
        self.space(id)?.for_each_page(|_, _| {
            pages += 1;
            Ok(())
        })?;
        Ok(pages)
    }

    /// Whether packing would free enough pages to be worth it on a full disk.
    pub(crate) fn is_littered(self, packable: &Packable) -> Result<bool> {
        Ok(self.hashed_stats(packable)?.is_some_and(|stats| {
            stats.dead_bytes >= MIN_LITTER_BYTES.max(stats.used_bytes / LITTER_SHARE)
                && !has_large_entries(&stats)
        }))
    }
}

impl Editor {
    /// Removes a key of a hash map. Says whether it was there, and how many are left.
    #[inline]
    pub(super) fn remove_hashed(&mut self, id: SpaceId, key: &[u8]) -> Result<(bool, u64)> {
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
        if is_hashed(slot.target.opened_as.kind)
            && matches!(slot.body(), Body::Spaces(_))
            && self.litter.collections.last() != Some(name)
        {
            self.litter.collections.push(name.clone());
        }
    }

    /// Packs some of a hash map, and says whether more is left.
    pub(crate) fn pack_step(&mut self, packable: &Packable) -> Result<bool> {
        let Some(id) = self.view().hashed_space(packable)? else { return Ok(false) };
        let bytes = self.stride.batch_bytes();
        self.repeat_within_stride(|editor| Ok(editor.hashed(id)?.compact_some(bytes)?))
    }
}
