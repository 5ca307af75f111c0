//! The record that a keyspace stores for each name: the collection's type, deadline and body.
//!
//! ```text
//! head         3 bytes: the kind, the form of the body, and flags (see `RecordHead`)
//! deadline     8 bytes, little-endian; only with `HAS_DEADLINE`
//! entries      16 bytes: a map's first and last entry deadlines; only with `HAS_ENTRY_DEADLINES`
//! key type     a length of 1 byte, then the codec's name; only with `HAS_TYPES`
//! value type   a length of 1 byte, then the codec's name; only with `HAS_TYPES`
//! shape        8 bytes: the id of the values' shape; only with `HAS_SHAPE`
//! body         the rest: a small collection itself, or the ids of a large one's spaces
//! ```
//!
//! The type names are left out when both are empty.

use std::borrow::Cow;

use kist_pager::SpaceId;
use smallvec::SmallVec;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::catalog::SpaceLink;
use super::deadlines::{Deadlines, EntryDeadlines};
use super::kinds;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{Kind, Type};
use crate::model::shape::ShapeId;
use crate::model::time::Moment;

/// A map, set or list whose body grows past this size moves to spaces of its own. Removing elements
/// does not move it back.
///
/// Spaces take whole pages and tens of bytes for each element, so a lower limit multiplies what a
/// collection of a few kilobytes stores and writes. A higher one makes each operation scan and copy
/// more. Readers go by the form of a body and not by its size, so a limit needs no feature flag.
pub(crate) const INLINE_BYTES: usize = 6144;
/// The same limit for a sorted map or a sorted set, whose tree takes four pages from its second leaf
/// on.
pub(crate) const INLINE_SORTED_BYTES: usize = 8192;
/// The same limit for a value, whose space has no overhead but the rest of its last page.
pub(crate) const INLINE_VALUE_BYTES: usize = 3072;
/// The same limit for a stream. It is lower, because each claim or acknowledgement makes several edits.
pub(crate) const INLINE_STREAM_BYTES: usize = 2048;

pub(crate) const HAS_DEADLINE: u8 = 1;
pub(crate) const HAS_TYPES: u8 = 2;
pub(crate) const HAS_SHAPE: u8 = 4;
pub(crate) const HAS_ENTRY_DEADLINES: u8 = 8;
const ALL_FLAGS: u8 = HAS_DEADLINE | HAS_TYPES | HAS_SHAPE | HAS_ENTRY_DEADLINES;

pub(crate) const INLINE: u8 = 0;
pub(crate) const INTSET: u8 = 1;
pub(crate) const SPACES: u8 = 2;
pub(crate) const TIMED: u8 = 3;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct RecordHead {
    pub(crate) kind: u8,
    /// The form of the body: [`INLINE`], [`INTSET`], [`SPACES`] or [`TIMED`].
    pub(crate) body: u8,
    /// Any combination of [`HAS_DEADLINE`], [`HAS_TYPES`], [`HAS_SHAPE`] and [`HAS_ENTRY_DEADLINES`].
    pub(crate) flags: u8,
}

const _: () = assert!(size_of::<RecordHead>() == 3);

/// The part of a record that holds the collection, or says where it is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Body<'a> {
    /// There is no record.
    Absent,
    /// A value's bytes, or a collection's ziplist.
    Inline(&'a [u8]),
    IntSet(&'a [u8]),
    /// The ziplist of a map in which some entry has a deadline.
    Timed(&'a [u8]),
    /// The ids of all of a large collection's spaces. No space holds the id of another, so copying
    /// these spaces copies the collection.
    Spaces(&'a [SpaceLink]),
}

impl Body<'_> {
    /// The ids of a collection that should have exactly `N` spaces. Returns `None` if the body is
    /// inline or absent, and fails if it has another number of spaces.
    #[inline]
    pub(crate) fn spaces<const N: usize>(self) -> Result<Option<[SpaceId; N]>> {
        let Self::Spaces(links) = self else { return Ok(None) };
        let mut ids = [SpaceId::FIRST; N];
        let filled =
            ids.iter_mut().zip(links).all(|(id, link)| link.get().map(|l| *id = l).is_some());
        if filled && links.len() == N { Ok(Some(ids)) } else { Err(wrong_spaces(N)) }
    }

    pub(crate) fn all_spaces(self) -> SmallVec<[SpaceId; 3]> {
        let Self::Spaces(links) = self else { return SmallVec::new() };
        links.iter().filter_map(|link| link.get()).collect()
    }
}

#[cold]
fn wrong_spaces(count: usize) -> Error {
    Error::corrupt(format_args!("a record that names {count} spaces"))
}

/// An owned [`Body`].
#[derive(Clone, Debug)]
pub(crate) enum BodyBuf {
    Absent,
    Inline(Vec<u8>),
    IntSet(Vec<u8>),
    Timed(Vec<u8>),
    Spaces(SmallVec<[SpaceLink; 3]>),
}

impl BodyBuf {
    #[inline]
    pub(crate) fn new(body: Body<'_>) -> Self {
        match body {
            Body::Absent => Self::Absent,
            Body::Inline(bytes) => Self::Inline(bytes.to_vec()),
            Body::IntSet(bytes) => Self::IntSet(bytes.to_vec()),
            Body::Timed(bytes) => Self::Timed(bytes.to_vec()),
            Body::Spaces(links) => Self::Spaces(SmallVec::from_slice(links)),
        }
    }

    #[inline]
    pub(crate) fn body(&self) -> Body<'_> {
        match self {
            Self::Absent => Body::Absent,
            Self::Inline(bytes) => Body::Inline(bytes),
            Self::IntSet(bytes) => Body::IntSet(bytes),
            Self::Timed(bytes) => Body::Timed(bytes),
            Self::Spaces(links) => Body::Spaces(links),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Record<'a> {
    pub(crate) holds: Type<'a>,
    pub(crate) deadlines: Deadlines,
    pub(crate) body: Body<'a>,
}

impl<'a> Record<'a> {
    // A record is large, and most callers need only parts of it. Tests build faster without this.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self> {
        Self::try_parse(bytes).ok_or_else(|| Error::corrupt("a keyspace record"))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_parse(bytes: &'a [u8]) -> Option<Self> {
        let (head, mut rest) = RecordHead::read_from_prefix(bytes).ok()?;
        let kind = Kind::from_tag(head.kind)?;
        let mut deadlines = Deadlines::default();
        let mut moment = || Some(Moment(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?)));
        if head.flags & HAS_DEADLINE != 0 {
            deadlines.name = Some(moment()?);
        }
        if head.flags & HAS_ENTRY_DEADLINES != 0 {
            let (first, last) = (moment()?, Some(moment()?).filter(|&last| last != Moment(0)));
            deadlines.entries =
                Some((kind == Kind::Map).then_some(EntryDeadlines { first, last })?);
        }
        let mut type_name = || {
            if head.flags & HAS_TYPES == 0 {
                return Some(Cow::Borrowed(""));
            }
            let len = *rest.split_off_first()?;
            str::from_utf8(rest.split_off(..usize::from(len))?).ok().map(Cow::Borrowed)
        };
        let mut holds = Type { kind, key: type_name()?, value: type_name()?, shape: None };
        if head.flags & HAS_SHAPE != 0 {
            holds.shape = Some(ShapeId::from_bytes(rest.split_off(..8)?)?);
        }
        let body = match head.body {
            INLINE => Body::Inline(rest),
            INTSET if kinds::of(kind).properties().has_intset => Body::IntSet(rest),
            TIMED if deadlines.entries.is_some() => Body::Timed(rest),
            SPACES => Body::Spaces(FromBytes::ref_from_bytes(rest).ok()?),
            _ => return None,
        };
        (head.flags <= ALL_FLAGS).then_some(Self { holds, deadlines, body })
    }

    /// Replaces the contents of `bytes` with the record.
    pub(crate) fn encode(&self, bytes: &mut Vec<u8>) {
        let (tag, body) = match self.body {
            Body::Absent => unreachable!("an absent collection is deleted, not stored"),
            Body::Inline(body) => (INLINE, body),
            Body::IntSet(body) => (INTSET, body),
            Body::Timed(body) => (TIMED, body),
            Body::Spaces(links) => (SPACES, links.as_bytes()),
        };
        let kind = self.holds.kind.tag();
        let Deadlines { name: deadline, entries } = self.deadlines;
        let flags = deadline.map_or(0, |_| HAS_DEADLINE)
            | entries.map_or(0, |_| HAS_ENTRY_DEADLINES)
            | if self.holds.is_plain() { 0 } else { HAS_TYPES }
            | self.holds.shape.map_or(0, |_| HAS_SHAPE);
        bytes.clear();
        bytes.extend_from_slice(RecordHead { kind, body: tag, flags }.as_bytes());
        bytes.extend(deadline.iter().flat_map(|deadline| deadline.0.to_le_bytes()));
        if let Some(EntryDeadlines { first, last }) = entries {
            bytes.extend(
                [first, last.unwrap_or(Moment(0))].iter().flat_map(|at| at.0.to_le_bytes()),
            );
        }
        if !self.holds.is_plain() {
            for name in [&self.holds.key, &self.holds.value] {
                bytes.push(name.len() as u8);
                bytes.extend_from_slice(name.as_bytes());
            }
        }
        if let Some(shape) = self.holds.shape {
            bytes.extend_from_slice(&shape.to_bytes());
        }
        bytes.extend_from_slice(body);
    }
}

/// Refuses type names that a record cannot hold.
#[inline]
pub(crate) fn check_type_names(holds: &Type<'_>) -> Result<()> {
    if holds.key.len().max(holds.value.len()) <= u8::MAX.into() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::TooLarge, format_args!("{holds}: a type name is over 255 bytes")))
}
