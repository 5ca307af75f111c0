//! The structure check of a hashed index.

use std::borrow::Borrow;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use fmt_space::{Offset, PAGE_BYTES, Result, SpaceRef};

use super::hash;
use super::layout::{KEY_ROOM_BYTES, OPEN_SLABS_START, OpenSlabs};
use super::record::{Link, Record};
use super::slab::{Class, Slab};
use crate::fixed::check_nodes;
use crate::index::Text;
use crate::paged::{Census, Header, PageId, ensure, ensure_zeros};

struct Walk<'w, R> {
    view: R,
    header: &'w Header,
    /// The slabs met. The bit of a slot is cleared here once its record has been met.
    slabs: BTreeMap<PageId, Slab>,
    entries: u64,
}

pub(super) fn check<'a, K: Text + ?Sized>(view: impl SpaceRef<'a>, header: &Header) -> Result<()> {
    let mut census = Census::new(*header);
    let mut walk = Walk { view, header, slabs: BTreeMap::new(), entries: 0 };
    check_nodes::<u64>(view, header, &mut census, |census, hash, first| {
        walk.chain::<K>(census, hash, first)
    })?;
    ensure(header.len == walk.entries, Offset::ZERO, "a length that counts every entry")?;
    walk.finish()?;
    census.finish(view)
}

impl<'a, R: SpaceRef<'a>> Walk<'_, R> {
    fn chain<K: Text + ?Sized>(&mut self, census: &mut Census, of: u64, first: Link) -> Result<()> {
        let (mut link, mut earlier) = (Some(first), BTreeSet::new());
        while let Some(at) = link {
            let record = Record::read(self.view, self.header, at)?;
            self.claim(census, &record)?;
            let found = record.fetch::<K>(self.view)?;
            let key: &[u8] = <K::Found<'a> as Borrow<K>>::borrow(&found).as_ref();
            ensure(hash(self.header, key) == of, record.at, "a key with its chain's hash")?;
            ensure(!earlier.contains(key), record.at, "a key that no other record has")?;
            link = record.next;
            if link.is_some() {
                earlier.insert(key.to_vec());
            }
            self.entries += 1;
        }
        Ok(())
    }

    /// Accounts for the slot and the overflow pages of a record.
    fn claim(&mut self, census: &mut Census, record: &Record<'a>) -> Result<()> {
        let (at, class) = (record.at, record.class());
        ensure(
            record.key.is_packed(KEY_ROOM_BYTES),
            at,
            "a key that overflows only if it is long",
        )?;
        let (slab, slot) = Slab::of_record(self.view, self.header, at, class)?;
        ensure_zeros(self.view, at + record.size() as u64, slab.slot_at(slot + 1))?;
        let unmet = match self.slabs.entry(slab.page) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => census.claim(slab.page).map(|()| new.insert(slab))?,
        };
        ensure(unmet.has(slot), at, "a record that only one link leads to")?;
        unmet.head.used[slot / 8] ^= 1 << (slot % 8);
        record.key.chain.claim(self.view, census)
    }

    /// Checks that every used slot was met, and that the lists hold exactly the open slabs.
    fn finish(self) -> Result<()> {
        let (view, mut open) = (self.view, BTreeSet::new());
        for (&page, unmet) in &self.slabs {
            let all_met = unmet.head.used.iter().all(|&bits| bits == 0);
            ensure(all_met, page.start(), "a link to each record in the slab")?;
            let slab = Slab::read(view, self.header, page, unmet.class)?;
            for slot in (0..slab.class.slots()).filter(|&slot| !slab.has(slot)) {
                ensure_zeros(view, slab.slot_at(slot), slab.slot_at(slot + 1))?;
            }
            ensure_zeros(view, slab.slot_at(slab.class.slots()), page.at(PAGE_BYTES))?;
            if slab.free_slot().is_some() {
                open.insert(page);
            } else {
                let unlisted = slab.head.previous.is_none() && slab.head.next.is_none();
                ensure(unlisted, page.start(), "a full slab that is in no list")?;
            }
        }
        for class in Class::all() {
            let (mut previous, mut page) = (PageId::NONE, class.first_open(view)?);
            while !page.is_none() {
                ensure(open.remove(&page), page.start(), "an open slab that is listed once")?;
                let head = Slab::read(view, self.header, page, class)?.head;
                ensure(head.previous == previous, page.start(), "a slab that links back")?;
                (previous, page) = (page, head.next);
            }
        }
        let unlisted = open.first().copied().unwrap_or_default();
        ensure(unlisted.is_none(), unlisted.start(), "an open slab that is listed once")?;
        let rest = PageId::NONE.at(OPEN_SLABS_START + size_of::<OpenSlabs>());
        ensure_zeros(view, rest, PageId::NONE.at(PAGE_BYTES))
    }
}
