//! Between collections and the values of dump files, an element at a time.

use kist_rdb::{Element, UnixMillis, ValueReader};
use kistdb::{
    Description, KeyspaceId, Kind, List, Map, Set, SortedSet, Source, Transaction, Value,
};

use crate::call::{from_millis, to_millis};

/// Why [`import`] failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImportError {
    /// The value could not be read.
    #[error(transparent)]
    Dump(#[from] kist_rdb::Error),
    /// The value could not be stored.
    #[error(transparent)]
    Storage(#[from] kistdb::Error),
    /// The value has a member or a field twice. Redis refuses that too.
    #[error("a member or a field appears twice")]
    Repeated,
}

/// Stores `value` under `name` with `deadline`, in place of whatever the name holds. It keeps one
/// element in memory at a time. If the deadline has come, the name is left absent.
///
/// # Errors
///
/// A part of the value may be stored by then, so drop the transaction, or call this within
/// [`Transaction::try_nested`].
pub fn import(
    transaction: &Transaction,
    keyspace: KeyspaceId,
    name: &[u8],
    mut value: ValueReader<'_>,
    deadline: Option<UnixMillis>,
) -> Result<(), ImportError> {
    let names = transaction.keyspace(keyspace);
    let deadline = deadline.map(|millis| from_millis(millis.0.try_into().unwrap_or(i64::MAX)));
    let kind = value.kind();
    if kind == kist_rdb::Kind::String {
        if let Some(Element::Bytes(bytes)) = value.next_element()? {
            names.replace::<[u8]>(name, bytes, deadline)?;
        }
        return Ok(());
    }
    names.remove(name)?;
    let list = transaction.open(List::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
    let set = transaction.open(Set::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
    let sorted = transaction.open(SortedSet::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
    let hash = transaction.open(Map::<[u8], [u8]>::from_bytes(name).in_keyspace(keyspace))?;
    while let Some(element) = value.next_element()? {
        let is_new = match element {
            Element::Bytes(member) if kind == kist_rdb::Kind::Set => set.insert(member)?,
            Element::Bytes(element) => list.push_back(element).map(|()| true)?,
            Element::Scored { member, score } => sorted.insert(member, score)?,
            Element::Field { name: field, value } => hash.insert(field, value)?,
        };
        if !is_new {
            return Err(ImportError::Repeated);
        }
    }
    if deadline.is_some() {
        names.set_deadline(name, deadline)?;
    }
    Ok(())
}

/// A name whose value is about to be written to a dump, or sent to Redis.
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
    name: &'a [u8],
    kind: kist_rdb::Kind,
    description: Description,
}

impl<'a, S: Source> Export<'a, S> {
    /// `None` if `name` is absent, or holds what has no form in Redis: a sorted map, a table, or a
    /// collection of other types than strings and bytes.
    pub fn open(
        source: &'a S,
        keyspace: KeyspaceId,
        name: &'a [u8],
    ) -> kistdb::Result<Option<Self>> {
        Ok(source.keyspace(keyspace).describe(name)?.and_then(|description| {
            Some(Self { source, keyspace, name, kind: redis_kind(&description)?, description })
        }))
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
        self.description.deadline.map(|deadline| UnixMillis(to_millis(deadline) as u64))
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
            kist_rdb::Kind::Hash => {
                let hash =
                    source.open(Map::<[u8], [u8]>::from_bytes(name).in_keyspace(keyspace))?;
                hash.iter()?.try_for_each(|entry| {
                    let (field, value) = entry?;
                    visit(Element::Field { name: &field, value: &value })
                })
            }
        }
    }
}

/// The type that Redis commands see a name as, if any.
pub(crate) fn redis_kind(description: &Description) -> Option<kist_rdb::Kind> {
    if !(description.key_type.is_empty() && description.value_type.is_empty()) {
        return None;
    }
    match description.kind {
        Kind::Value => Some(kist_rdb::Kind::String),
        Kind::List => Some(kist_rdb::Kind::List),
        Kind::Set => Some(kist_rdb::Kind::Set),
        Kind::SortedSet => Some(kist_rdb::Kind::SortedSet),
        Kind::Map => Some(kist_rdb::Kind::Hash),
        _ => None,
    }
}
