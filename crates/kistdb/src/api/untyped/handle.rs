//! Opening a name as whatever it holds, and walking its elements.

use std::borrow::Cow;
use std::fmt;
use std::iter::from_fn;
use std::ops::Bound::Unbounded;

use super::element::{Element, ElementIter};
use crate::api::collections::handle::Handle;
use crate::api::collections::iter::Cursor;
use crate::api::collections::{Collection, definition};
use crate::api::snapshot::Snapshot;
use crate::api::source::Source;
use crate::api::table::handle::{Table, TableHandle};
use crate::codec::dynamic::{Decoder, Dynamic};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::lent::Bytes;
use crate::model::name::{Kind, Name, Target};
use crate::model::range::End;
use crate::model::stream::StreamId;
use crate::store::kinds::list::read::ListRef;
use crate::store::kinds::map::read::MapRef;
use crate::store::kinds::sorted_map::read::SortedMapRef;
use crate::store::kinds::sorted_set::read::SortedSetRef;
use crate::store::kinds::stream::layout::id_of;
use crate::store::kinds::stream::read::StreamRef;
use crate::store::kinds::value::read::ValueRef;
use crate::store::walk::{Item, Walk};
use crate::tracking::read_set::Read;

definition! {
    /// A name that is opened as [whatever it holds](crate::untyped), for reading. Opening a name that
    /// is absent fails with [`NotFound`](ErrorKind::NotFound).
    Untyped<>
}

impl Collection for Untyped<'_> {
    type Handle<S: Source> = UntypedHandle<S>;

    fn open_in<S: Source>(self, source: S) -> Result<UntypedHandle<S>> {
        let name = Name::new(self.keyspace, self.name);
        let names = source.keyspace(self.keyspace);
        let holds =
            names.record(self.name, Read::Record, |_, found| Ok(found.holds.into_owned()))?;
        let Some(holds) = holds else {
            return Err(Error::new(ErrorKind::NotFound, format_args!("no collection {name}")));
        };
        let table = Table::from_bytes(self.name).in_keyspace(self.keyspace);
        let table = (holds.kind == Kind::Table).then(|| source.open(table)).transpose()?;
        Ok(UntypedHandle { raw: Handle::open(source, Target::untyped(name, holds))?, table })
    }
}

/// An open [`Untyped`] collection. Opened in a snapshot, it owns a clone of that and is
/// `Send + 'static`.
///
/// It keeps the kind and the type names that the collection had when it was opened. If a transaction
/// then puts another type under the name, reads fail with [`WrongType`](ErrorKind::WrongType).
/// [`Keyspace::describe`](crate::Keyspace::describe) gives the type names, the length and the size.
#[derive(Clone)]
pub struct UntypedHandle<S = Snapshot> {
    raw: Handle<S>,
    /// The same collection, if it is a table.
    table: Option<TableHandle<S>>,
}

type Raw<'a> = Cow<'a, [u8]>;

impl<S: Source> UntypedHandle<S> {
    /// The kind of the collection.
    pub fn kind(&self) -> Kind {
        self.raw.target.opened_as.kind
    }

    /// Iterates over every element once, in the collection's own order, and decodes it by the stored
    /// type names and shape. It holds one element of a large collection in memory at a time.
    ///
    /// A key or a value stays [`Dynamic::Bytes`] if its codec is the application's own, or if it does
    /// not fit its type. So does a [`Postcard`](crate::Postcard) value that has no stored shape, has
    /// a part that could not be traced, is nested 256 deep, or has over four million parts.
    pub fn iter(&self) -> Result<ElementIter<'_, Dynamic>> {
        let elements = self.iter_bytes()?;
        let Target { name, opened_as, .. } = &self.raw.target;
        // The shape is read now, because a transaction may have extended it since the opening.
        let names = self.raw.source.keyspace(name.keyspace);
        let shape = names.record(&name.bytes, Read::Whole, |view, record| {
            record.holds.shape.map(|id| Ok(view.shape(id)?.0)).transpose()
        })?;
        let keys = Decoder::new(&opened_as.key, None);
        let values = Decoder::new(&opened_as.value, shape.flatten());
        let is_set = self.kind() == Kind::Set;
        Ok(ElementIter::new(elements.map(move |element| {
            Ok(match element? {
                Element::Value(member) if is_set => Element::Value(keys.decode(member)),
                Element::Value(value) => Element::Value(values.decode(value)),
                Element::Entry { key, value } => {
                    Element::Entry { key: keys.decode(key), value: values.decode(value) }
                }
                Element::Scored { member, score } => {
                    Element::Scored { member: keys.decode(member), score }
                }
                Element::Row(row) => Element::Row(row),
                Element::Appended { id, value } => {
                    Element::Appended { id, value: values.decode(value) }
                }
            })
        })))
    }

    /// Like [`iter`](Self::iter), but yields keys and values as the bytes that their codecs stored.
    pub fn iter_bytes(&self) -> Result<ElementIter<'_, Cow<'_, [u8]>>> {
        let (raw, all) = (&self.raw, Read::Whole);
        Ok(match self.kind() {
            Kind::Value => {
                let value = raw.read::<Option<Bytes>>(all, |contents| {
                    ValueRef::open(contents)?.map(|value| value.read(0..u64::MAX)).transpose()
                })?;
                ElementIter::new(value.into_iter().map(|value| Ok(Element::Value(value))))
            }
            Kind::Map => elements(raw.walk(all, |map| MapRef::open(map)?.entries())?, entry),
            Kind::Set => elements(raw.members()?, Element::Value),
            Kind::List => {
                let cursor = raw.walk(all, |list| Ok(ListRef::open(list)?.range(0..u64::MAX)))?;
                elements(cursor, Element::Value)
            }
            Kind::SortedMap => {
                let span = (Unbounded, Unbounded);
                elements(raw.walk(all, |map| SortedMapRef::open(map)?.range(span))?, entry)
            }
            Kind::SortedSet => {
                let cursor = raw.walk(all, |set| SortedSetRef::open(set)?.by_rank(0..u64::MAX))?;
                elements(cursor, |(member, score)| Element::Scored { member, score })
            }
            Kind::Stream => {
                let ids = StreamId::inclusive(&..);
                let mut cursor = raw.walk(all, |stream| StreamRef::unnoted(stream)?.range(&ids))?;
                let entry =
                    |(key, value): (Raw<'_>, _)| Ok(Element::Appended { id: id_of(&key)?, value });
                ElementIter::new(from_fn(move || Some(cursor.step(End::Front)?.and_then(entry))))
            }
            Kind::Table => {
                let rows = self.table.as_ref().map(TableHandle::iter).transpose()?;
                ElementIter::new(rows.into_iter().flatten().map(|row| row.map(Element::Row)))
            }
        })
    }
}

fn entry<'a>((key, value): (Raw<'a>, Raw<'a>)) -> Element<'a, Raw<'a>> {
    Element::Entry { key, value }
}

fn elements<'a, W: Walk>(
    mut cursor: Cursor<'a, W>,
    wrap: fn(Item<'a, W>) -> Element<'a, Raw<'a>>,
) -> ElementIter<'a, Raw<'a>> {
    ElementIter::new(from_fn(move || Some(cursor.step(End::Front)?.map(wrap))))
}

impl<S> fmt::Debug for UntypedHandle<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "UntypedHandle({})", self.raw.target.name)
    }
}
