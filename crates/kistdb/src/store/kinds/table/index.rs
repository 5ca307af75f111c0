//! A secondary index, which maps each value of a column to the rows that have it.
//!
//! A value maps to a `Pointer`: either the id of its only row, or the id of a posting list of rows.
//! Callers pass values as order keys (see the `key` module), and null as `None`. This is the only
//! module that knows which data structure each kind of index uses.

use std::borrow::Cow;
use std::num::NonZeroU64;
use std::ops::Bound;

use fmt_btree_index::{BytesCursor, Index, IndexCursor, IndexRef, Key as IndexKey, OrderedKey};
use kist_pager::SpaceId;

use super::layout::IndexKind;
use super::postings;
use super::postings::ListId;
use super::read::RowId;
use crate::model::error::{Error, Result};
use crate::model::order::Ordered;
use crate::model::range::{End, SpanBuf};
use crate::store::editor::Editor;
use crate::store::view::View;

#[derive(Clone, Copy, Debug)]
pub(super) struct IndexSpaces {
    pub(super) values: SpaceId,
    pub(super) postings: SpaceId,
}

/// What an indexed value leads to. It is stored as twice the id, plus one if that is a row's id. An
/// ordered tree stores this number in eight big-endian bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pointer {
    Row(RowId),
    /// A posting list of two or more rows, or the list of null rows, which can have any length.
    List(ListId),
}

impl Pointer {
    #[inline]
    fn decode(stored: NonZeroU64) -> Result<Self> {
        let number = stored.get() >> 1;
        if stored.get() & 1 == 1 {
            RowId::new(number).map(Self::Row)
        } else {
            Ok(Self::List(ListId(number)))
        }
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        let stored =
            bytes.try_into().ok().and_then(|bytes| NonZeroU64::new(u64::from_be_bytes(bytes)));
        Self::decode(stored.ok_or_else(|| Error::corrupt("the pointer of an index"))?)
    }

    fn encode(self) -> NonZeroU64 {
        let stored = match self {
            Self::Row(row) => row.0 << 1 | 1,
            Self::List(list) => list.0 << 1,
        };
        NonZeroU64::new(stored).expect("no value leads to the list of nulls")
    }
}

#[inline]
fn decode_number<N: Ordered>(order_key: &[u8]) -> Result<N> {
    N::from_slice(order_key).ok_or_else(|| Error::corrupt("a value as wide as its index's type"))
}

/// Dispatches on an `IndexKind`.
///
/// For a number or a hashed string, it evaluates `$typed` with `$key` as the index's key type and
/// `$decode` as the function that converts an order key to that type. For an ordered string, it
/// evaluates `$ordered`. The second form takes separate expressions for numbers and hashed strings.
macro_rules! by_kind {
    ($kind:expr, |$key:ident, $decode:ident| $typed:expr, $ordered:expr) => {
        by_kind!($kind, |$key, $decode| $typed, {
            type $key = [u8];
            let $decode = |value| Ok::<_, Error>(Cow::<[u8]>::Borrowed(value));
            $typed
        }, $ordered)
    };
    ($kind:expr, |$key:ident, $decode:ident| $number:expr, $hashed:expr, $ordered:expr) => {
        by_kind!(@ $kind, $key, $decode, $number, $hashed, $ordered;
            Bool bool, I8 i8, I16 i16, I32 i32, F32 f32, I64 i64, F64 f64)
    };
    (@ $kind:expr, $key:ident, $decode:ident, $number:expr, $hashed:expr, $ordered:expr; $($name:ident $type:ty),*) => {
        match $kind {
            $(IndexKind::$name => {
                type $key = $type;
                let $decode = decode_number::<$type>;
                $number
            })*
            IndexKind::Hashed => $hashed,
            IndexKind::Ordered => $ordered,
        }
    };
}

#[derive(Clone, Copy, Debug)]
pub(super) struct TableIndex {
    pub(super) kind: IndexKind,
    pub(super) spaces: IndexSpaces,
}

impl TableIndex {
    pub(super) fn create(editor: &mut Editor, kind: IndexKind) -> Result<Self> {
        let spaces = IndexSpaces {
            values: editor.pages.create_space()?,
            postings: editor.pages.create_space()?,
        };
        by_kind!(
            kind,
            |K, _decode| editor.new_index::<K>(spaces.values)?,
            editor.tree(spaces.values).map(drop)?
        );
        Ok(Self { kind, spaces })
    }

    /// The pointer to the rows that have `value`, or to the null rows if `value` is `None`.
    #[inline]
    pub(super) fn get(self, view: View<'_>, value: Option<&[u8]>) -> Result<Option<Pointer>> {
        let Some(value) = value else { return Ok(Some(Pointer::List(ListId::NULLS))) };
        let id = self.spaces.values;
        by_kind!(
            self.kind,
            |K, decode| IndexRef::<K, _>::open(view.space(id)?)?
                .get(&decode(value)?)?
                .map(Pointer::decode),
            view.tree(id)?.get(value)?.as_deref().map(Pointer::parse)
        )
        .transpose()
    }

    /// Sets the pointer of each value, or removes the value if its pointer is `None`.
    #[inline]
    pub(super) fn set_all(
        self,
        editor: &mut Editor,
        entries: &[(&[u8], Option<Pointer>)],
    ) -> Result<()> {
        let id = self.spaces.values;
        by_kind!(
            self.kind,
            |K, decode| {
                let mut index = Index::<K, _>::open(editor.pages.space_mut(id)?)?;
                for &(value, pointer) in entries {
                    match pointer {
                        Some(pointer) => index.insert(&decode(value)?, pointer.encode())?,
                        None => index.remove(&decode(value)?)?,
                    };
                }
            },
            {
                let mut tree = editor.tree(id)?;
                for &(value, pointer) in entries {
                    match pointer {
                        Some(pointer) => {
                            tree.insert(value, &pointer.encode().get().to_be_bytes())?
                        }
                        None => tree.remove(value)?,
                    };
                }
            }
        );
        Ok(())
    }

    #[inline]
    fn set(self, editor: &mut Editor, value: &[u8], pointer: Option<Pointer>) -> Result<()> {
        self.set_all(editor, &[(value, pointer)])
    }

    /// Adds `row` to the rows that have `value`. `found` must be what `get` returns for that value.
    pub(super) fn add(
        self,
        editor: &mut Editor,
        value: Option<&[u8]>,
        found: Option<Pointer>,
        row: RowId,
    ) -> Result<()> {
        let moved = self.join(editor, found, &[row])?.zip(value);
        moved.map_or(Ok(()), |(pointer, value)| self.set(editor, value, Some(pointer)))
    }

    /// Adds `rows` to the rows that `found` points to, creating a posting list if one is needed.
    /// `rows` must be ascending, and may be empty only if `found` is a list. Returns the new
    /// pointer for the caller to store, or `None` if `found` is still right.
    #[inline]
    pub(super) fn join(
        self,
        editor: &mut Editor,
        found: Option<Pointer>,
        rows: &[RowId],
    ) -> Result<Option<Pointer>> {
        let space = self.spaces.postings;
        let mut all = match (found, rows) {
            (Some(Pointer::List(list)), _) => {
                return postings::add(editor, space, list, rows).map(|()| None);
            }
            (None, &[row]) => return Ok(Some(Pointer::Row(row))),
            (None, _) => Vec::new(),
            (Some(Pointer::Row(row)), _) => vec![row],
        };
        all.extend_from_slice(rows);
        all.sort_unstable();
        let list = postings::unused_id(editor.view(), space)?;
        postings::add(editor, space, list, &all).map(|()| Some(Pointer::List(list)))
    }

    pub(super) fn remove(
        self,
        editor: &mut Editor,
        value: Option<&[u8]>,
        row: RowId,
    ) -> Result<()> {
        match (self.get(editor.view(), value)?, value) {
            (Some(Pointer::Row(found)), Some(value)) if found == row => {
                self.set(editor, value, None)
            }
            (Some(Pointer::List(list)), _) => {
                let only = postings::remove(editor, self.spaces.postings, list, row)?;
                only.zip(value).map_or(Ok(()), |(only, value)| {
                    self.set(editor, value, Some(Pointer::Row(only)))
                })
            }
            _ => Err(missing_row()),
        }
    }

    /// A cursor over the pointers of the values in a range. A hashed index has no order, so it
    /// ignores the range and yields every pointer.
    pub(super) fn walk(self, view: View<'_>, values: &SpanBuf) -> Result<Box<dyn Pointers>> {
        let id = self.spaces.values;
        Ok(by_kind!(
            self.kind,
            |K, decode| {
                let bound = |bound: Bound<&[u8]>| match bound {
                    Bound::Included(value) => decode(value).map(Bound::Included),
                    Bound::Excluded(value) => decode(value).map(Bound::Excluded),
                    Bound::Unbounded => Ok(Bound::Unbounded),
                };
                let range = (bound(values.span().0)?, bound(values.span().1)?);
                Box::new(Numbers(IndexRef::<K, _>::open(view.space(id)?)?.cursor(range)?))
            },
            Box::new(IndexCursor::<[u8]>::new()),
            Box::new(view.tree(id)?.cursor(values.span())?)
        ))
    }

    pub(super) fn check(self, view: View<'_>) -> Result<()> {
        let id = self.spaces.values;
        Ok(by_kind!(
            self.kind,
            |K, _decode| IndexRef::<K, _>::open(view.space(id)?)?.check(),
            view.tree(id)?.check()
        )?)
    }
}

pub(super) fn missing_row() -> Error {
    Error::corrupt("each row in each index")
}

type Take<'a> = &'a mut dyn FnMut(RowId) -> bool;

#[inline]
fn step_while(
    take: Take<'_>,
    mut step: impl FnMut() -> Result<Option<Pointer>>,
) -> Result<Option<Pointer>> {
    loop {
        match step()? {
            Some(Pointer::Row(row)) if take(row) => {}
            other => return Ok(other),
        }
    }
}

/// A cursor over the pointers of an index of any kind.
pub(super) trait Pointers: Send + Sync {
    /// Steps on as long as it meets single rows and `take` accepts them. Returns the pointer that it
    /// has stopped at, or `None` at the end.
    fn step_while(
        &mut self,
        view: View<'_>,
        values: SpaceId,
        end: End,
        take: Take<'_>,
    ) -> Result<Option<Pointer>>;

    fn boxed(&self) -> Box<dyn Pointers>;
}

impl Clone for Box<dyn Pointers> {
    fn clone(&self) -> Self {
        self.boxed()
    }
}

#[derive(Clone)]
struct Numbers<K: IndexKey>(IndexCursor<K>);

impl<K: OrderedKey> Pointers for Numbers<K> {
    fn step_while(
        &mut self,
        view: View<'_>,
        values: SpaceId,
        end: End,
        take: Take<'_>,
    ) -> Result<Option<Pointer>> {
        let index = IndexRef::open(view.space(values)?)?;
        step_while(take, || {
            let entry =
                if end == End::Front { self.0.next(&index) } else { self.0.next_back(&index) };
            entry?.map(|(_, pointer)| Pointer::decode(pointer)).transpose()
        })
    }

    fn boxed(&self) -> Box<dyn Pointers> {
        Box::new(self.clone())
    }
}

impl Pointers for IndexCursor<[u8]> {
    fn step_while(
        &mut self,
        view: View<'_>,
        values: SpaceId,
        _: End,
        take: Take<'_>,
    ) -> Result<Option<Pointer>> {
        let index = IndexRef::open(view.space(values)?)?;
        step_while(take, || {
            self.next(&index)?.map(|(_, pointer)| Pointer::decode(pointer)).transpose()
        })
    }

    fn boxed(&self) -> Box<dyn Pointers> {
        Box::new(self.clone())
    }
}

impl Pointers for BytesCursor {
    fn step_while(
        &mut self,
        view: View<'_>,
        values: SpaceId,
        end: End,
        take: Take<'_>,
    ) -> Result<Option<Pointer>> {
        let tree = view.tree(values)?;
        step_while(take, || {
            end.step(self, &tree)?.map(|entry| Pointer::parse(&entry.value()?)).transpose()
        })
    }

    fn boxed(&self) -> Box<dyn Pointers> {
        Box::new(self.clone())
    }
}
