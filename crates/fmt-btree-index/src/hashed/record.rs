//! Stored strings, and the chain of those with one hash.
//!
//! A chain is in order of offset. So a link that would close a cycle is seen when it is read, with
//! no memory of the way there.

use std::mem::offset_of;

use fmt_space::{Error, Offset, PAGE_BYTES, Result, Space, SpaceRef};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, IntoBytes};

use super::layout::{MAX_RECORD_BYTES, RecordHead};
use super::slab::Class;
use crate::index::{Pointer, Text};
use crate::paged::{Field, Header, ensure};

/// The offset of a record.
pub(super) type Link = Pointer;

#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) at: Offset,
    pub(super) next: Option<Link>,
    pub(super) pointer: Pointer,
    pub(super) key: Field<'a>,
}

impl<'a> Record<'a> {
    #[inline]
    pub(super) fn read(view: impl SpaceRef<'a>, header: &Header, link: Link) -> Result<Self> {
        let at = Offset::new(link.get());
        ensure(at.page() > 0 && at < header.end(), at, "a link to one of the index's pages")?;
        let chunk = view.chunk(at)?;
        let bytes = &chunk[..chunk.len().min(PAGE_BYTES - at.in_page())];
        if let Ok((head, rest)) = RecordHead::read_from_prefix(bytes)
            && let Some(pointer) = Pointer::new(head.pointer.get())
            && let Some((key, _)) = Field::parse(rest)
        {
            let next = Link::new(head.next.get());
            ensure(next.is_none_or(|next| next > link), at, "a link to a later record")?;
            return Ok(Self { at, next, pointer, key });
        }
        Err(Error::corrupt(at, "a record that lies within its page"))
    }

    /// The record of `key` in the chain that starts at `link`. It shows each record that it passes.
    #[inline]
    pub(super) fn find(
        view: impl SpaceRef<'a>,
        header: &Header,
        mut link: Option<Link>,
        key: &[u8],
        mut pass: impl FnMut(Offset),
    ) -> Result<Option<Self>> {
        while let Some(at) = link {
            let record = Self::read(view, header, at)?;
            if record.key.equals(view, key)? {
                return Ok(Some(record));
            }
            pass(record.at);
            link = record.next;
        }
        Ok(None)
    }

    pub(super) fn fetch<K: Text + ?Sized>(&self, view: impl SpaceRef<'a>) -> Result<K::Found<'a>> {
        K::decode(self.key.read(view)?).ok_or_else(|| Error::corrupt(self.at, "a key in UTF-8"))
    }

    pub(super) fn size(&self) -> usize {
        size_of::<RecordHead>() + self.key.size()
    }

    pub(super) fn class(&self) -> Class {
        Class::holding(self.size())
    }

    pub(super) fn write(&self, space: &mut impl Space) -> Result<()> {
        let head = RecordHead { next: word(self.next), pointer: word(Some(self.pointer)) };
        let mut bytes = [0; MAX_RECORD_BYTES];
        let (front, rest) = bytes.split_at_mut(size_of::<RecordHead>());
        front.copy_from_slice(head.as_bytes());
        self.key.encode(rest);
        space.write(self.at, &bytes[..self.size()])
    }
}

pub(super) fn set_next(space: &mut impl Space, record: Offset, next: Option<Link>) -> Result<()> {
    space.write_as(record + offset_of!(RecordHead, next) as u64, &word(next))
}

pub(super) fn set_pointer(space: &mut impl Space, record: Offset, pointer: Pointer) -> Result<()> {
    space.write_as(record + offset_of!(RecordHead, pointer) as u64, &word(Some(pointer)))
}

fn word(value: Option<Pointer>) -> U64 {
    value.map_or(0, Pointer::get).into()
}
