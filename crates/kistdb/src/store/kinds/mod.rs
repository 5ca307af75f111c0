//! The kinds of collection. Each has a folder, which is the only place that knows its encodings.
//!
//! A kind's `read` module has the type that reads it, and its `edit` module has its edits, which
//! implement [`KindEdit`]. Code that handles collections of any kind, such as the check, backup and
//! compaction, goes through [`CollectionKind`]. The table in this file lists the kinds, and every
//! match over them is generated from it.

pub(crate) mod list;
pub(crate) mod map;
pub(crate) mod set;
pub(crate) mod sorted_map;
pub(crate) mod sorted_set;
pub(crate) mod stream;
pub(crate) mod table;
pub(crate) mod value;

use fmt_space::SpaceRef;
use kist_pager::{Features, SpaceId};

use self::list::Lists;
use self::list::edit::ListEdit;
use self::map::Maps;
use self::map::edit::MapEdit;
use self::map::timed::ENTRY_DEADLINES;
use self::set::Sets;
use self::set::edit::SetEdit;
use self::sorted_map::edit::SortedMapEdit;
use self::sorted_map::{INLINE_SORTED_MAPS, SortedMaps};
use self::sorted_set::SortedSets;
use self::sorted_set::edit::SortedSetEdit;
use self::stream::Streams;
use self::stream::edit::StreamEdit;
use self::table::Tables;
use self::table::edit::TableEdit;
use self::table::layout::EXTENDED_TABLES;
use self::value::Values;
use self::value::edit::ValueEdit;
use super::app_version::APP_VERSION;
use super::copy::Parts;
use super::edit::Summary;
use super::editor::Editor;
use super::record::{Body, Record};
use super::shapes::SHAPES;
use super::view::{Contents, View};
use crate::model::description::{Description, Encoding};
use crate::model::error::{Error, Result};
use crate::model::name::{Kind, Target, Type};
use crate::model::time::Moment;

macro_rules! kinds {
    ($($kind:ident = $tag:literal, $implementation:ident, $edit:ident;)*) => {
        /// The implementation of `kind`.
        #[inline]
        pub(crate) fn of(kind: Kind) -> &'static dyn CollectionKind {
            match kind {
                $(Kind::$kind => &$implementation,)*
            }
        }

        impl Kind {
            pub(crate) fn all() -> impl Iterator<Item = Self> {
                [$(Self::$kind),*].into_iter()
            }

            /// The number that records store for the kind.
            #[inline]
            pub(crate) fn tag(self) -> u8 {
                match self {
                    $(Self::$kind => $tag,)*
                }
            }

            #[inline]
            pub(crate) fn from_tag(tag: u8) -> Option<Self> {
                match tag {
                    $($tag => Some(Self::$kind),)*
                    _ => None,
                }
            }
        }

        /// A change to one collection. `B` is borrowed or owned bytes.
        #[derive(Clone, Debug)]
        pub(crate) enum Edit<B> {
            $($kind($edit<B>),)*
        }

        impl<B> Edit<B> {
            /// The same edit, with `convert` applied to each of its byte strings.
            #[inline]
            pub(crate) fn map<'a, C>(&'a self, convert: impl FnMut(&'a B) -> C) -> Edit<C> {
                match self {
                    $(Self::$kind(edit) => Edit::$kind(edit.map(convert)),)*
                }
            }
        }

        impl KindEdit for Edit<&[u8]> {
            #[inline]
            fn summary(&self) -> Summary {
                match self {
                    $(Self::$kind(edit) => edit.summary(),)*
                }
            }

            #[inline]
            fn check_sizes(&self) -> Result<()> {
                match self {
                    $(Self::$kind(edit) => edit.check_sizes(),)*
                }
            }

            #[inline]
            fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64> {
                match self {
                    $(Self::$kind(edit) => edit.apply(editor, target),)*
                }
            }
        }
    };
}

// The numbers are stored in files, and never change.
kinds! {
    Value = 1, Values, ValueEdit;
    Map = 2, Maps, MapEdit;
    Set = 3, Sets, SetEdit;
    List = 4, Lists, ListEdit;
    SortedMap = 5, SortedMaps, SortedMapEdit;
    SortedSet = 6, SortedSets, SortedSetEdit;
    Table = 7, Tables, TableEdit;
    Stream = 8, Streams, StreamEdit;
}

/// What is asked of a collection of any kind. No method has a default, so that a new kind has to
/// answer each question.
pub(crate) trait CollectionKind {
    fn properties(&self) -> &'static Properties;

    /// The number of elements. For a value, that is its number of bytes.
    fn len(&self, contents: Contents<'_>, holds: &Type<'_>) -> Result<u64>;

    /// Checks the structure of a stored collection.
    fn check(&self, contents: Contents<'_>, holds: &Type<'_>) -> Result<()>;

    /// The edits that build a copy of a collection that has spaces.
    fn parts<'a>(&self, contents: Contents<'a>) -> Result<Parts<'a>>;

    /// The edit that removes `key` from a copy. `None` for a kind without keys.
    fn removal<'k>(&self, key: &'k [u8]) -> Option<Edit<&'k [u8]>>;

    /// The edit that gives a copy what the collection has under `key`, if it has anything there.
    fn part_at(
        &self,
        contents: Contents<'_>,
        holds: &Type<'_>,
        key: &[u8],
    ) -> Result<Option<Edit<Vec<u8>>>>;

    /// The edit that gives a copy any state that lies under no key, such as a table's next row id.
    /// Compaction applies it once the copy has caught up with every changed key.
    fn last_part(&self, contents: Contents<'_>) -> Result<Option<Edit<Vec<u8>>>>;
}

/// The fixed facts about a kind.
pub(crate) struct Properties {
    /// The flags that a file gets with its first collection of this kind. Every kind that format 1
    /// did not have needs a read flag, or an older program would take its records for damage.
    pub(crate) features: Features,
    /// The name of its encoding while it lies in its record.
    pub(crate) small: Encoding,
    /// The name of its encoding once it has spaces.
    pub(crate) large: Encoding,
    /// The size past which its body leaves its record.
    pub(crate) inline_bytes: usize,
    /// Whether its record can also hold an intset.
    pub(crate) has_intset: bool,
    pub(crate) hash_map: HashMapUse,
    /// Whether it exists without elements. The other kinds are deleted with their last one.
    pub(crate) can_be_empty: bool,
    /// Whether a salvage keeps the readable parts of a damaged one, or leaves it out.
    pub(crate) is_salvaged_in_part: bool,
}

/// What a hash map is to a large collection. Hash maps can be packed in place, without a copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HashMapUse {
    None,
    /// Its one space is a hash map, unless it is a map whose entries have deadlines.
    Whole,
    /// The first of its spaces is a hash map.
    FirstSpace,
}

/// The edits of one kind.
pub(crate) trait KindEdit {
    fn summary(&self) -> Summary;

    /// Refuses to store anything that is over the limit on its size.
    fn check_sizes(&self) -> Result<()>;

    /// Makes the change, and notes it in the write set. Returns how many entries it added or
    /// removed, or how many rows it replaced.
    fn apply(&self, editor: &mut Editor, target: &Target) -> Result<u64>;
}

/// The feature flags that this version of the facade understands.
pub(crate) fn known_features() -> Features {
    let of_kinds = Kind::all().map(|kind| of(kind).properties().features);
    let others = [INLINE_SORTED_MAPS, SHAPES, ENTRY_DEADLINES, EXTENDED_TABLES, APP_VERSION];
    of_kinds.chain(others).fold(Features::NONE, Features::union)
}

/// The feature flags that a file needs in order to hold `record`.
#[inline]
pub(crate) fn features_of(record: &Record<'_>) -> Features {
    let of_body = match (record.holds.kind, record.body) {
        (Kind::SortedMap, Body::Inline(_)) => INLINE_SORTED_MAPS,
        (Kind::Map, _) if record.deadlines.entries.is_some() => ENTRY_DEADLINES,
        _ => Features::NONE,
    };
    let of_shape = record.holds.shape.map_or(Features::NONE, |_| SHAPES);
    of(record.holds.kind).properties().features.union(of_body).union(of_shape)
}

/// Checks a stored collection of any kind, including whatever has expired.
pub(crate) fn check(view: View<'_>, record: &Record<'_>) -> Result<()> {
    let contents = Contents { view: View { now: Moment(0), ..view }, body: record.body };
    let (kind, holds) = (of(record.holds.kind), &record.holds);
    kind.check(contents, holds)?;
    if holds.kind == Kind::Map {
        map::check_summary(contents, record.deadlines.entries)?;
    }
    if !kind.properties().can_be_empty && kind.len(contents, holds)? == 0 {
        return Err(Error::corrupt("at least one element"));
    }
    Ok(())
}

/// The space of a collection's hash map, if it is of a kind and a size to have one.
pub(crate) fn hash_map_of(kind: Kind, body: Body<'_>) -> Option<SpaceId> {
    match of(kind).properties().hash_map {
        HashMapUse::None => None,
        HashMapUse::Whole | HashMapUse::FirstSpace => body.all_spaces().first().copied(),
    }
}

impl Description {
    pub(crate) fn new(view: View<'_>, name: &[u8], record: &Record<'_>) -> Result<Self> {
        let Record { holds, deadlines, body } = record;
        let kind = of(holds.kind);
        let encoding = match body {
            Body::Absent | Body::Inline(_) | Body::Timed(_) => kind.properties().small,
            Body::IntSet(_) => Encoding::IntSet,
            Body::Spaces(_) => kind.properties().large,
        };
        let mut encoded = Vec::new();
        record.encode(&mut encoded);
        let mut bytes = (name.len() + encoded.len()) as u64;
        for id in body.all_spaces() {
            bytes = bytes.saturating_add(view.space(id)?.len());
        }
        Ok(Self {
            kind: holds.kind,
            encoding,
            key_type: holds.key.to_string(),
            value_type: holds.value.to_string(),
            deadline: deadlines.name.map(Into::into),
            len: kind.len(Contents { view, body: *body }, holds)?,
            bytes,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_the_kinds_that_format_1_lacks_have_a_feature_flag() {
        for kind in Kind::all() {
            let has_flag = of(kind).properties().features != Features::NONE;
            assert_eq!(has_flag, kind.tag() > 7, "{kind}");
        }
    }
}
