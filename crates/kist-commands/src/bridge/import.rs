//! From the value of a dump to a collection.

use kist_rdb::{AnyValue, Element, Kind, UnixMillis, ValueReader};
use kistdb::{KeyspaceId, List, Map, Set, SortedSet, Stream, Transaction};

use super::{from_unix, stream_import, to_unix};

/// The latest deadline that an entry of a map can have. Valkey allows later ones.
const LATEST_FIELD_DEADLINE: UnixMillis = UnixMillis((1 << 48) - 1);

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
    /// The groups of a stream contradict themselves in the way that this says. Redis refuses that
    /// too.
    #[error("{0}")]
    Inconsistent(&'static str),
    /// The value is of a type that has no collection.
    #[error("values of this type cannot be stored")]
    Unsupported,
}

/// What [`import_any`] did not store as it was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// Fields of a hash that were left out because their deadlines had come.
    pub expired_fields: u64,
    /// Fields whose deadlines were brought forward to the year 10889, the last that a map allows.
    pub shortened_deadlines: u64,
    /// Pending entries that had no consumer, after `XNACK`. They went to the consumer whose name is
    /// empty, from which any other can claim them.
    pub released_entries: u64,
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
    value: ValueReader<'_>,
    deadline: Option<UnixMillis>,
) -> Result<(), ImportError> {
    import_any(transaction, keyspace, name, AnyValue::Elements(value), deadline).map(drop)
}

/// Like [`import`], for a stream with its groups too. A hash whose fields have all expired leaves
/// the name absent.
///
/// # Errors
///
/// As for [`import`]. Among them are [`InvalidInput`](kistdb::ErrorKind::InvalidInput) for an entry
/// without fields, and [`TooLarge`](kistdb::ErrorKind::TooLarge) for a group or a consumer whose
/// name is over [4 KiB](kistdb::stream::MAX_NAME_BYTES).
pub fn import_any(
    transaction: &Transaction,
    keyspace: KeyspaceId,
    name: &[u8],
    value: AnyValue<'_>,
    deadline: Option<UnixMillis>,
) -> Result<Imported, ImportError> {
    let (names, deadline) = (transaction.keyspace(keyspace), deadline.map(from_unix));
    let imported = match value {
        AnyValue::Elements(mut value) if value.kind() == Kind::String => {
            if let Some(Element::Bytes(bytes)) = value.next_element()? {
                names.replace::<[u8]>(name, bytes, deadline)?;
            }
            return Ok(Imported::default());
        }
        AnyValue::Elements(value) => {
            names.remove(name)?;
            store_elements(transaction, keyspace, name, value)?
        }
        AnyValue::Stream(parts) => {
            names.remove(name)?;
            let stream = transaction.open(Stream::from_bytes(name).in_keyspace(keyspace))?;
            stream_import::store(&stream, parts)?
        }
        _ => return Err(ImportError::Unsupported),
    };
    if deadline.is_some() {
        names.set_deadline(name, deadline)?;
    }
    Ok(imported)
}

fn store_elements(
    transaction: &Transaction,
    keyspace: KeyspaceId,
    name: &[u8],
    mut value: ValueReader<'_>,
) -> Result<Imported, ImportError> {
    let list = transaction.open(List::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
    let set = transaction.open(Set::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
    let sorted = transaction.open(SortedSet::<[u8]>::from_bytes(name).in_keyspace(keyspace))?;
    let hash = transaction.open(Map::<[u8], [u8]>::from_bytes(name).in_keyspace(keyspace))?;
    let (kind, mut imported) = (value.kind(), Imported::default());
    while let Some(element) = value.next_with_deadline()? {
        let is_new = match element {
            (Element::Bytes(member), _) if kind == Kind::Set => set.insert(member)?,
            (Element::Bytes(element), _) => list.push_back(element).map(|()| true)?,
            (Element::Scored { member, score }, _) => sorted.insert(member, score)?,
            (Element::Field { name: field, value }, None) => hash.insert(field, value)?,
            (Element::Field { .. }, Some(deadline)) if deadline <= to_unix(transaction.now()) => {
                imported.expired_fields += 1;
                true
            }
            (Element::Field { name: field, value }, Some(deadline)) => {
                imported.shortened_deadlines += u64::from(deadline > LATEST_FIELD_DEADLINE);
                let deadline = from_unix(deadline.min(LATEST_FIELD_DEADLINE));
                hash.insert_with_deadline(field, value, Some(deadline))?
            }
        };
        if !is_new {
            return Err(ImportError::Repeated);
        }
    }
    Ok(imported)
}
