//! Names, whatever they hold.

use std::borrow::Cow;
use std::time::SystemTime;

use fmt_hashmap::ScanCursor;

use super::collections::iter::{Cursor, iterator};
use super::snapshot::Snapshot;
use super::source::Source;
use super::transaction::Transaction;
use crate::codec::Codec;
use crate::model::description::Description;
use crate::model::error::{Result, check_size};
use crate::model::lent::{Bytes, Lent, Plain};
use crate::model::name::{KeyspaceId, Kind, Name, Target, Type};
use crate::store::edit::NameEdit;
use crate::store::hashed::Batch;
use crate::store::kinds::Edit;
use crate::store::kinds::value::edit::ValueEdit;
use crate::store::names::NameWalk;
use crate::store::record::{Record, check_type_names};
use crate::store::view::View;
use crate::store::walk::RunOf;
use crate::tracking::read_set::{KeyspaceRead, Read};

/// The names of one keyspace, in a snapshot or a transaction. A name is any bytes.
///
/// Any name can have a **deadline**. From then on it is absent for every operation, as judged by
/// the time when the snapshot or the transaction began, and its space is freed soon after.
///
/// ```
/// # let folder = tempfile::tempdir().unwrap();
/// # let db = kistdb::Database::open(folder.path().join("db"))?;
/// use std::time::Duration;
/// use kistdb::{KeyspaceId, Kind, Set};
///
/// db.write(|tx| {
///     tx.open(Set::<u64>::new("draft"))?.insert(&7)?;
///     let names = tx.keyspace(KeyspaceId::DEFAULT);
///     names.rename("draft", "basket")?;
///     names.set_deadline("basket", Some(tx.now() + Duration::from_secs(3600)))
/// })?;
/// assert_eq!(db.snapshot().keyspace(KeyspaceId::DEFAULT).kind("basket")?, Some(Kind::Set));
/// # Ok::<(), kistdb::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Keyspace<S = Snapshot> {
    source: S,
    id: KeyspaceId,
}

iterator! {
    /// The names of a [`Keyspace`].
    NameIter<'a>, NameWalk, Cow<'a, [u8]>, Ok
}

impl<S: Source> Keyspace<S> {
    pub(crate) fn new(source: S, id: KeyspaceId) -> Self {
        Self { source, id }
    }

    /// Whether `name` is present, in O(1).
    #[inline]
    pub fn contains(&self, name: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.kind(name)?.is_some())
    }

    /// What `name` holds, in O(1).
    #[inline]
    pub fn kind(&self, name: impl AsRef<[u8]>) -> Result<Option<Kind>> {
        self.record(name.as_ref(), Read::Record, |_, record| Ok(record.holds.kind))
    }

    /// The deadline of `name`, if it is present and has one.
    pub fn deadline(&self, name: impl AsRef<[u8]>) -> Result<Option<SystemTime>> {
        let deadline = self.record(name.as_ref(), Read::Record, |_, record| Ok(record.deadline))?;
        Ok(deadline.flatten().map(SystemTime::from))
    }

    /// How `name` is stored.
    pub fn describe(&self, name: impl AsRef<[u8]>) -> Result<Option<Description>> {
        let name = name.as_ref();
        self.record(name, Read::Whole, |view, record| Description::new(view, name, &record))
    }

    /// The number of names, in O(log n).
    pub fn len(&self) -> Result<u64> {
        self.list::<Plain<u64>>(|view| view.count_names(self.id))
    }

    /// Whether there are no names.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// The number of names that have a deadline, in O(log n).
    pub fn count_deadlines(&self) -> Result<u64> {
        self.list::<Plain<u64>>(|view| view.count_deadlines(self.id))
    }

    /// Every name once, in no stated order.
    pub fn names(&self) -> Result<NameIter<'_>> {
        let run = self.list::<RunOf<NameWalk>>(|view| view.walk_names(self.id))?;
        Cursor::new(run, self.source.origin(), None).map(NameIter::new)
    }

    /// One step of a scan, as [`MapHandle::scan`](crate::MapHandle::scan) is.
    pub fn scan(
        &self,
        cursor: ScanCursor,
        count: usize,
    ) -> Result<(Vec<Cow<'_, [u8]>>, ScanCursor)> {
        self.list::<Batch<Bytes>>(|view| view.scan_names(self.id, cursor, count))
    }

    /// A name picked at random.
    pub fn random(&self) -> Result<Option<Cow<'_, [u8]>>> {
        self.list::<Option<Bytes>>(|view| view.random_name(self.id))
    }

    #[inline]
    fn record<T: Send + 'static>(
        &self,
        name: &[u8],
        part: Read<'_>,
        read: impl FnOnce(View<'_>, Record<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let (name, origin) = (self.noted(name, part), self.source.origin());
        let found =
            origin.read::<Plain<_>>(|view| view.with_record(&name, |record| read(view, record)));
        found.map_err(|error| error.located(origin.path(), Some(&name)))
    }

    /// The full name, of which `part` is about to be read.
    #[inline]
    fn noted(&self, name: &[u8], part: Read<'_>) -> Name {
        let name = Name::new(self.id, name);
        if let Some(reads) = self.source.origin().reads() {
            reads.note_name(&name, part);
        }
        name
    }

    fn list<L: Lent>(
        &self,
        read: impl for<'v> FnOnce(View<'v>) -> Result<L::At<'v>>,
    ) -> Result<L::At<'_>> {
        let origin = self.source.origin();
        if let Some(reads) = origin.reads() {
            reads.note_keyspace(self.id, KeyspaceRead::Names);
        }
        origin.read::<L>(read).map_err(|error| error.located(origin.path(), None))
    }
}

impl Keyspace<&Transaction> {
    /// Removes `name` with all that it holds, in O(1), and says whether it was present.
    pub fn remove(&self, name: impl AsRef<[u8]>) -> Result<bool> {
        self.source.edit_names(&NameEdit::Remove(self.noted(name.as_ref(), Read::Record)))
    }

    /// Gives `name` a deadline, to the millisecond, or none, and says whether it was present. A
    /// deadline that has come removes it.
    pub fn set_deadline(
        &self,
        name: impl AsRef<[u8]>,
        deadline: Option<SystemTime>,
    ) -> Result<bool> {
        let name = self.noted(name.as_ref(), Read::Record);
        self.source.edit_names(&NameEdit::SetDeadline(name, deadline.map(Into::into)))
    }

    /// Makes `name` a [`Value`](crate::Value) of type `V` with `deadline`, in place of whatever it
    /// holds.
    #[inline]
    pub fn replace<V: Codec + ?Sized>(
        &self,
        name: impl AsRef<[u8]>,
        value: &V::In<'_>,
        deadline: Option<SystemTime>,
    ) -> Result<()> {
        let opened_as = Type { kind: Kind::Value, key: "".into(), value: V::type_name() };
        check_type_names(&opened_as)?;
        let target = Target { name: Name::new(self.id, name.as_ref()), opened_as };
        let value = V::encode(value)?;
        self.source
            .edit(
                &target,
                &Edit::Value(ValueEdit::Replace(value.as_ref(), deadline.map(Into::into))),
            )
            .map(drop)
    }

    /// Moves what `from` holds, with its deadline, to the name `to`, in place of whatever that
    /// holds. It takes O(1), and says whether `from` was present.
    pub fn rename(&self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<bool> {
        self.rename_into(from, self.id, to)
    }

    /// Like [`rename`](Self::rename), to a name of `keyspace`.
    pub fn rename_into(
        &self,
        from: impl AsRef<[u8]>,
        keyspace: KeyspaceId,
        to: impl AsRef<[u8]>,
    ) -> Result<bool> {
        let (from, to) = self.pair(from.as_ref(), keyspace, to.as_ref())?;
        self.source.edit_names(&NameEdit::Rename { from, to })
    }

    /// Like [`rename`](Self::rename), but `from` stays, and the time is linear in its size.
    pub fn copy(&self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<bool> {
        self.copy_into(from, self.id, to)
    }

    /// Like [`copy`](Self::copy), to a name of `keyspace`.
    pub fn copy_into(
        &self,
        from: impl AsRef<[u8]>,
        keyspace: KeyspaceId,
        to: impl AsRef<[u8]>,
    ) -> Result<bool> {
        let (from, to) = self.pair(from.as_ref(), keyspace, to.as_ref())?;
        self.source.edit_names(&NameEdit::Copy { from, to })
    }

    /// Removes every name, in O(1). The sweeper frees the space.
    pub fn clear(&self) -> Result<()> {
        self.source.edit_names(&NameEdit::Clear(self.id)).map(drop)
    }

    /// Exchanges all names with those of `other`, in O(1).
    pub fn swap(&self, other: KeyspaceId) -> Result<()> {
        if let Some(reads) = self.source.reads() {
            reads.note_keyspace(self.id, KeyspaceRead::Whole);
            reads.note_keyspace(other, KeyspaceRead::Whole);
        }
        self.source.edit_names(&NameEdit::Swap(self.id, other)).map(drop)
    }

    /// What is read of `to` afterwards comes from `from`, so all of that counts as read.
    fn pair(&self, from: &[u8], keyspace: KeyspaceId, to: &[u8]) -> Result<(Name, Name)> {
        check_size("a name", to.len() as u64)?;
        Ok((self.noted(from, Read::Whole), Name::new(keyspace, to)))
    }
}
