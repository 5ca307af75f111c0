//! From a collection to the elements that a dump has of it.

use kist_rdb::{Element, UnixMillis};
use kistdb::{Description, KeyspaceId, List, Map, MapHandle, Set, SortedSet, Source, Value};

use super::{redis_kind, to_unix};

/// A name whose value is about to be written to a dump, or sent to Redis. For streams too, use
/// [`AnyExport`](crate::AnyExport).
///
/// ```
/// # fn dump(snapshot: &kistdb::Snapshot) -> Result<(), Box<dyn std::error::Error>> {
/// use kist_commands::Export;
/// use kist_rdb::{DatabaseId, Writer};
/// use kistdb::KeyspaceId;
///
/// let mut dump = Writer::new(Vec::new());
/// if let Some(jobs) = Export::open(snapshot, KeyspaceId::DEFAULT, b"jobs")? {
///     let mut value =
///         dump.entry(DatabaseId(0), b"jobs", jobs.deadline(), jobs.kind(), jobs.count())?;
///     jobs.for_each(|element| Ok::<_, Box<dyn std::error::Error>>(value.push(element)?))?;
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Export<'a, S> {
    source: &'a S,
    keyspace: KeyspaceId,
    pub(super) name: &'a [u8],
    kind: kist_rdb::Kind,
    description: Description,
}

impl<'a, S: Source> Export<'a, S> {
    /// `None` if `name` is absent, or holds a stream or what has no form in Redis: a sorted map, a
    /// table, or a collection of other types than strings and bytes.
    pub fn open(
        source: &'a S,
        keyspace: KeyspaceId,
        name: &'a [u8],
    ) -> kistdb::Result<Option<Self>> {
        let description = source.keyspace(keyspace).describe(name)?;
        Ok(description.and_then(|description| Self::described(source, keyspace, name, description)))
    }

    pub(super) fn described(
        source: &'a S,
        keyspace: KeyspaceId,
        name: &'a [u8],
        description: Description,
    ) -> Option<Self> {
        Some(Self { source, keyspace, name, kind: redis_kind(&description)?, description })
    }

    /// The type of the value.
    pub fn kind(&self) -> kist_rdb::Kind {
        self.kind
    }

    /// How many elements it has: 1 for a string.
    pub fn count(&self) -> u64 {
        if self.kind == kist_rdb::Kind::String { 1 } else { self.description.len }
    }

    /// When it expires.
    pub fn deadline(&self) -> Option<UnixMillis> {
        self.description.deadline.map(to_unix)
    }

    /// How many of its elements have deadlines of their own, as only the fields of a hash can.
    pub fn count_deadlines(&self) -> kistdb::Result<u64> {
        if self.kind == kist_rdb::Kind::Hash { self.hash()?.count_deadlines() } else { Ok(0) }
    }

    /// Like [`for_each`](Self::for_each), with each element's own deadline.
    pub fn for_each_with_deadline<E: From<kistdb::Error>>(
        &self,
        mut visit: impl FnMut(Element<'_>, Option<UnixMillis>) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.count_deadlines()? == 0 {
            return self.for_each(|element| visit(element, None));
        }
        let hash = self.hash()?;
        hash.iter()?.try_for_each(|entry| {
            let (name, value) = entry?;
            let deadline = hash.deadline(&name)?.map(to_unix);
            visit(Element::Field { name: &name, value: &value }, deadline)
        })
    }

    /// Gives `visit` each element, and keeps one in memory at a time.
    pub fn for_each<E: From<kistdb::Error>>(
        &self,
        mut visit: impl FnMut(Element<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self { source, keyspace, name, .. } = *self;
        match self.kind {
            kist_rdb::Kind::String => {
                let string = source.open(Value::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
                visit(Element::Bytes(&string.get()?.unwrap_or_default()))
            }
            kist_rdb::Kind::List => {
                let list = source.open(List::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
                list.iter()?.try_for_each(|element| visit(Element::Bytes(&element?)))
            }
            kist_rdb::Kind::Set => {
                let set = source.open(Set::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
                set.iter()?.try_for_each(|member| visit(Element::Bytes(&member?)))
            }
            kist_rdb::Kind::SortedSet => {
                let set = source.open(SortedSet::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
                set.iter()?.try_for_each(|entry| {
                    let (member, score) = entry?;
                    visit(Element::Scored { member: &member, score })
                })
            }
            kist_rdb::Kind::Hash => self.hash()?.iter()?.try_for_each(|entry| {
                let (field, value) = entry?;
                visit(Element::Field { name: &field, value: &value })
            }),
        }
    }

    fn hash(&self) -> kistdb::Result<MapHandle<[u8], [u8], S>> {
        self.source.open(Map::from_bytes(self.name).in_keyspace(self.keyspace))
    }
}
