//! A collection as the edits that would build it afresh, which gives its most compact form.
//!
//! These iterators go on after an error, with whatever can still be reached past the damage.

use std::borrow::Cow;
use std::iter::{empty, from_fn, once};

use fmt_hashmap::ScanCursor;

use super::edit::Edit;
use super::hashed::{self, HashedEntry};
use super::list::ListRef;
use super::map::MapRef;
use super::record::Body;
use super::set::{SetRef, Spelling};
use super::sorted_map::{SortedMapRef, TreeEntry};
use super::sorted_set::{Score, SortedSetRef};
use super::table::{RowId, TableRef};
use super::value::ValueRef;
use super::view::{Hashed, Tree};
use super::walk::End;
use super::{Contents, Editor, Pages, Seeds, View};
use crate::name::{Target, Type};
use crate::{KeyspaceId, Kind, Result};

pub(crate) type Part<'a> = Edit<Cow<'a, [u8]>>;
type Parts<'a> = Box<dyn Iterator<Item = Result<Part<'a>>> + 'a>;

/// A value is copied in pieces of this size.
const PIECE_BYTES: u64 = 1 << 20;

/// The parts of a collection that has spaces.
pub(crate) fn parts<'a>(contents: Contents<'a>, holds: &Type<'_>) -> Result<Parts<'a>> {
    let Contents { view, body } = contents;
    Ok(match holds.kind {
        Kind::Value => {
            let Some(value) = ValueRef::open(contents)? else { return Ok(Box::new(empty())) };
            let piece =
                move |at| value.read(at..at + PIECE_BYTES).map(|piece| Edit::ValueWrite(at, piece));
            Box::new((0..value.len().max(1)).step_by(PIECE_BYTES as usize).map(piece))
        }
        Kind::Map | Kind::Set => {
            let (Some([id]), is_map) = (body.spaces()?, holds.kind == Kind::Map) else {
                return Ok(Box::new(empty()));
            };
            Box::new(hashed_entries(view.hashed(id)?).map(move |entry| {
                let entry = entry?;
                Ok(if is_map {
                    Edit::MapInsert(entry.key()?, entry.value()?)
                } else {
                    Edit::SetInsert(entry.key()?)
                })
            }))
        }
        Kind::List => {
            let list = ListRef::open(contents)?;
            let (mut run, mut positions) = (list.range(0..list.len()), 0..list.len());
            // A step that fails has still passed its position.
            let elements = from_fn(move || {
                positions.next().and_then(|_| run.step(view, End::Front).transpose())
            });
            Box::new(
                elements.map(|element| element.map(|element| Edit::ListPush(End::Back, element))),
            )
        }
        Kind::SortedMap => {
            let Some([id]) = body.spaces()? else { return Ok(Box::new(empty())) };
            tree_parts(view.tree(id)?, |entry| {
                Ok(Edit::SortedMapInsert(entry.key()?, entry.value()?))
            })
        }
        Kind::SortedSet => {
            let Some([_, places]) = body.spaces()? else { return Ok(Box::new(empty())) };
            tree_parts(view.tree(places)?, |entry| {
                Score::split(entry.key()?)
                    .map(|(score, member)| Edit::SortedSetInsert(member, score))
            })
        }
        Kind::Table => {
            let Some(table) = TableRef::open(contents, &mut None)? else {
                return Ok(Box::new(empty()));
            };
            let head = [
                Edit::TableDefine(table.layout.encoded.clone().into()),
                Edit::TableSkipTo(table.next_row()?),
            ];
            let rows = view.tree(table.spaces.rows).map(|rows| {
                tree_parts(rows, |entry| {
                    Ok(Edit::TableRestore(RowId::parse(&entry.key()?)?, entry.value()?))
                })
            });
            Box::new(
                head.into_iter()
                    .map(Ok)
                    .chain(rows.unwrap_or_else(|error| Box::new(once(Err(error))))),
            )
        }
    })
}

/// The edit that takes `key` out of a copy, for the kinds that have keys.
pub(crate) fn removal(kind: Kind, key: &[u8]) -> Option<Edit<&[u8]>> {
    Some(match kind {
        Kind::Value | Kind::List => return None,
        Kind::Map => Edit::MapRemove(key),
        Kind::Set => Edit::SetRemove(key),
        Kind::SortedMap => Edit::SortedMapRemove(key),
        Kind::SortedSet => Edit::SortedSetRemove(key),
        Kind::Table => Edit::TableRemove(key),
    })
}

/// The edit that gives a copy what the collection has under `key`.
pub(crate) fn part_at(
    contents: Contents<'_>,
    holds: &Type<'_>,
    key: &[u8],
) -> Result<Option<Edit<Vec<u8>>>> {
    Ok(match holds.kind {
        Kind::Value | Kind::List => None,
        Kind::Map => {
            MapRef::open(contents)?.get(key)?.map(|value| Edit::MapInsert(key.into(), value.into()))
        }
        Kind::Set => SetRef::open(contents, Spelling::of(holds))?
            .contains(key)?
            .then(|| Edit::SetInsert(key.into())),
        Kind::SortedMap => SortedMapRef::open(contents)?
            .get(key)?
            .map(|value| Edit::SortedMapInsert(key.into(), value.into())),
        Kind::SortedSet => SortedSetRef::open(contents)?
            .score(key)?
            .map(|score| Edit::SortedSetInsert(key.into(), score)),
        Kind::Table => {
            let row =
                TableRef::open(contents, &mut None)?.map(|table| table.find(key)).transpose()?;
            row.flatten().map(|(id, row)| Edit::TableRestore(id, row.into()))
        }
    })
}

fn tree_parts<'a>(
    tree: Tree<'a>,
    part: impl Fn(TreeEntry<'a>) -> Result<Part<'a>> + 'a,
) -> Parts<'a> {
    let (mut entries, mut ranks) = (tree.iter(), 0..tree.len());
    Box::new(from_fn(move || {
        let (_, entry) = ranks.next().zip(entries.next())?;
        if entry.is_err() {
            entries = tree.range_by_rank(ranks.clone());
        }
        Some(entry.map_err(Into::into).and_then(&part))
    }))
}

/// Every entry once, in the order of the space. After an error, all that the buckets lead to as
/// well, some of them again.
pub(crate) fn hashed_entries(map: Hashed<'_>) -> impl Iterator<Item = Result<HashedEntry<'_>>> {
    let (mut entries, mut bucket, mut cursor) =
        (map.iter(), None::<fmt_hashmap::Scan<'_, _>>, None);
    from_fn(move || {
        if let Some(entry) = entries.next() {
            cursor = entry.is_err().then_some(ScanCursor::START);
            return Some(entry);
        }
        loop {
            if let Some(entry) = bucket.as_mut().and_then(Iterator::next) {
                return Some(entry);
            }
            let at = cursor?;
            bucket = map.scan(at).ok();
            // A cursor counts through the buckets with its bits reversed.
            let last = (u64::from(at) | !(map.stats().buckets - 1)).reverse_bits();
            let next = bucket
                .as_ref()
                .map_or(last.wrapping_add(1).reverse_bits().into(), fmt_hashmap::Scan::next_cursor);
            cursor = Some(next).filter(|&next| next != ScanCursor::START);
        }
    })
    .map(|entry| entry.map_err(Into::into))
}

impl Editor {
    /// Makes room in an empty keyspace.
    pub(crate) fn reserve_names(&mut self, keyspace: KeyspaceId, names: u64) -> Result<()> {
        let id = self.keyspace_space(keyspace, |entry| &mut entry.names)?;
        Ok(self.hashed(id)?.reserve(names)?)
    }

    /// Builds a keyspace's tree of deadlines afresh.
    pub(crate) fn repack_deadlines(&mut self, keyspace: KeyspaceId) -> Result<()> {
        let pages = self.pages.snapshot()?;
        let view = View { pages: Pages::Snapshot(&pages), now: self.now };
        let Some((id, old)) =
            view.keyspace(keyspace)?.deadlines.get().zip(view.deadlines(keyspace)?)
        else {
            return Ok(());
        };
        self.pages.drop_space(id)?;
        let mut tree = self.tree(id)?;
        Ok(old.iter().try_for_each(|entry| tree.insert(&entry?.key()?, &[]).map(drop))?)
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
        let id = hashed::space_of(target.opened_as.kind, original.body);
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
