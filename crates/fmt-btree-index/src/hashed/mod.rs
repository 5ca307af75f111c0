//! Hashed strings: the 64-bit tree leads from a hash to the chain of the strings that have it.
//!
//! The header counts strings, not hashes. A record never moves.

mod check;
mod layout;
mod record;
mod slab;

#[cfg(test)]
pub(crate) mod format_doc;

use fmt_space::{Result, Space, SpaceRef};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use layout::{KEY_ROOM_BYTES, RecordHead};
use record::{Link, Record, set_next, set_pointer};
use slab::Class;

use crate::fixed::{self, Gap, Spot};
use crate::index::{Layout, Pointer, Span, Text, Way};
use crate::paged::{Header, NewField, Pages};

pub(crate) enum Hashed {}

/// How far one end of a walk has come: among the hashes, and among the strings of one hash.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    gap: Gap,
    /// What is left of the chain of the hash that the gap has passed.
    rest: Option<Link>,
}

#[inline]
pub(crate) fn hash(header: &Header, key: &[u8]) -> u64 {
    xxh3_64_with_seed(key, header.seed.get())
}

impl<K: Text + ?Sized> Layout<K> for Hashed {
    type Header = Header;
    type Progress = Progress;
    const IS_SEEDED: bool = true;

    #[inline]
    fn get<'a>(view: impl SpaceRef<'a>, header: &Header, key: &K) -> Result<Option<Pointer>> {
        let first = fixed::get_hash(view, header, hash(header, key.as_ref()))?;
        Ok(Record::find(view, header, first, key.as_ref(), |_| ())?.map(|record| record.pointer))
    }

    fn insert(
        space: &mut impl Space,
        header: &mut Header,
        key: &K,
        pointer: Pointer,
    ) -> Result<Option<Pointer>> {
        let key = key.as_ref();
        let new_key = NewField::unordered_key(key, KEY_ROOM_BYTES)?;
        let spot = Spot::seek(space.view(), header, hash(header, key))?;
        match Record::find(space.view(), header, spot.found, key, |_| ())? {
            Some(same) if same.pointer == pointer => Ok(Some(pointer)),
            Some(Record { at, pointer: old, .. }) => {
                set_pointer(space, at, pointer).map(|()| Some(old))
            }
            None => Pages::edit_with(space, header, |pages| add(pages, &spot, new_key, pointer))
                .map(|()| None),
        }
    }

    fn remove(space: &mut impl Space, header: &mut Header, key: &K) -> Result<Option<Pointer>> {
        let (key, mut previous) = (key.as_ref(), None);
        let spot = Spot::<u64>::seek(space.view(), header, hash(header, key))?;
        let found = Record::find(space.view(), header, spot.found, key, |at| previous = Some(at))?;
        let Some(record @ Record { at, next, pointer, .. }) = found else { return Ok(None) };
        let (class, overflow) = (record.class(), record.key.chain);
        Pages::edit_with(space, header, |pages| {
            pages.add_len(-1)?;
            class.free(pages, at)?;
            overflow.free(pages)?;
            match (previous, next) {
                (Some(previous), _) => set_next(&mut pages.space, previous, next),
                (None, Some(next)) => spot.replace(&mut pages.space, next),
                (None, None) => spot.remove(pages),
            }
        })?;
        Ok(Some(pointer))
    }

    fn step<'a>(
        view: impl SpaceRef<'a>,
        header: &Header,
        span: &mut Span,
        progress: &mut Progress,
        way: Way,
    ) -> Result<Option<(K::Found<'a>, Pointer)>> {
        if progress.rest.is_none() {
            progress.rest =
                progress.gap.step::<u64>(view, header, span, way)?.map(|(_, first)| first);
        }
        let Some(link) = progress.rest else { return Ok(None) };
        let record = Record::read(view, header, link)?;
        progress.rest = record.next;
        Ok(Some((record.fetch::<K>(view)?, record.pointer)))
    }

    fn check<'a>(view: impl SpaceRef<'a>, header: &Header) -> Result<()> {
        check::check::<K>(view, header)
    }
}

/// Stores a key that is absent. Every page that it can need is reserved before the first write.
fn add(
    pages: &mut Pages<impl Space>,
    spot: &Spot<u64>,
    key: NewField<'_>,
    pointer: Pointer,
) -> Result<()> {
    let (view, class) = (pages.space.view(), Class::holding(size_of::<RecordHead>() + key.size()));
    let nodes = if spot.found.is_some() { 0 } else { spot.pages_needed(view)? };
    let slabs = usize::from(class.first_open(view)?.is_none());
    pages.reserve(nodes + slabs + key.pages())?;

    let at = class.allocate(pages)?;
    let link = Link::new(at.get()).expect("a slot lies after the head of its slab");
    let (mut previous, mut next) = (None, spot.found);
    while let Some(earlier) = next.filter(|&next| next < link) {
        let record = Record::read(pages.space.view(), &pages.header, earlier)?;
        (previous, next) = (Some(record.at), record.next);
    }
    Record { at, next, pointer, key: key.store(pages)? }.write(&mut pages.space)?;
    match (previous, spot.found) {
        (Some(previous), _) => set_next(&mut pages.space, previous, Some(link))?,
        (None, Some(_)) => spot.replace(&mut pages.space, link)?,
        (None, None) => spot.insert(pages, link)?,
    }
    pages.add_len(1)
}
