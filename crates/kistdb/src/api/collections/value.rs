//! Single values, the counterpart of Redis strings.

use std::borrow::{Borrow, Cow};
use std::ops::RangeBounds;

use super::collection;
use crate::api::source::Source;
use crate::api::transaction::Transaction;
use crate::api::transaction::merge::{merger, sums};
use crate::codec::Codec;
use crate::codec::number::{Counter, add};
use crate::engine::merge::Merged;
use crate::model::error::Result;
use crate::model::lent::{Bytes, Lent};
use crate::model::range::half_open;
use crate::store::kinds::Edit;
use crate::store::kinds::value::edit::ValueEdit;
use crate::store::kinds::value::read::ValueRef;
use crate::tracking::read_set::Read;

collection! {
    /// A single value stored under a name. A `Value<[u8]>` can also be read and written by byte
    /// range.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Value;
    ///
    /// const MOTTO: Value<str> = Value::new("motto");
    /// db.write(|tx| tx.open(MOTTO)?.set("less, but better"))?;
    /// assert_eq!(db.snapshot().open(MOTTO)?.get()?.as_deref(), Some("less, but better"));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    Value<V: Codec>, ValueHandle, key: "".into(), value: V
}

impl<V: Codec + ?Sized, S: Source> ValueHandle<V, S> {
    /// The value, if there is one.
    #[inline]
    pub fn get(&self) -> Result<Option<V::Out<'_>>> {
        self.bytes(..)?.map(V::decode).transpose()
    }

    /// Whether the value exists. This does not read its bytes.
    pub fn exists(&self) -> Result<bool> {
        self.raw.get(Read::Value, |contents| Ok(ValueRef::open(contents)?.is_some()))
    }

    #[inline]
    fn bytes(&self, range: impl RangeBounds<u64>) -> Result<Option<Cow<'_, [u8]>>> {
        self.raw.read::<Option<Bytes>>(Read::Value, |contents| {
            ValueRef::open(contents)?.map(|value| value.read(half_open(&range))).transpose()
        })
    }
}

impl<S: Source> ValueHandle<[u8], S> {
    /// The length in bytes, in O(1). It is 0 if the value is absent.
    pub fn len(&self) -> Result<u64> {
        self.raw.get(Read::Value, |contents| Ok(ValueRef::open(contents)?.map_or(0, ValueRef::len)))
    }

    /// Whether the value is absent or has no bytes.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// Returns the bytes in `range`, clamped to the length of the value. The cost depends only on
    /// how many bytes are returned.
    pub fn get_range(&self, range: impl RangeBounds<u64>) -> Result<Cow<'_, [u8]>> {
        self.bytes(range).map(Option::unwrap_or_default)
    }
}

impl<V: Codec + ?Sized> ValueHandle<V, &Transaction> {
    /// Sets the value, and keeps its deadline (TTL). To set both, use
    /// [`Keyspace::replace`](crate::Keyspace::replace).
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if the value is over
    /// [`MAX_BYTES`](crate::MAX_BYTES).
    #[inline]
    pub fn set(&self, value: &V::In<'_>) -> Result<()> {
        self.raw
            .edit(Read::Type, &Edit::Value(ValueEdit::Set(V::encode(value)?.as_ref())))
            .map(drop)
    }

    /// Calls `change` with the current value, then stores the result and returns it.
    pub fn update<'v, T: Borrow<V::In<'v>>>(
        &self,
        change: impl FnOnce(Option<V::Out<'static>>) -> T,
    ) -> Result<T> {
        let value = change(self.bytes(..)?.map(Bytes::own).map(V::decode).transpose()?);
        self.set(value.borrow()).map(|()| value)
    }

    /// Removes the value, and says whether there was one.
    pub fn remove(&self) -> Result<bool> {
        let existed = self.exists()?;
        self.raw.clear().map(|()| existed)
    }

    /// Registers a function that resolves a conflict over this value in an optimistic transaction.
    ///
    /// If another commit has changed the value, this transaction's commit calls `merge` with three
    /// values: the one that the transaction began with, the latest committed one, and the
    /// transaction's own. Reading the value then no longer causes a conflict, so nothing else that
    /// the transaction writes should depend on it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::{Merged, Value};
    ///
    /// const BEST: Value<u32> = Value::new("best");
    /// let tx = db.begin_optimistic()?;
    /// tx.open(BEST)?.update(|best| best.unwrap_or(0).max(7))?;
    /// tx.open(BEST)?.merge_with(|_, current, own| current.max(own).map_or(Merged::Remove, Merged::Set));
    ///
    /// db.write(|other| other.open(BEST)?.set(&9))?;
    /// tx.commit()?;
    /// assert_eq!(db.snapshot().open(BEST)?.get()?, Some(9));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    pub fn merge_with<T: Borrow<V::In<'static>>>(
        &self,
        merge: impl FnOnce(
            Option<V::Out<'static>>,
            Option<V::Out<'static>>,
            Option<V::Out<'static>>,
        ) -> Merged<T>
        + 'static,
    ) {
        self.raw.source.merge(merger::<V, T>(self.raw.target.clone(), None, merge));
    }
}

impl<N: Counter> ValueHandle<N, &Transaction> {
    /// Adds `amount` to the value, and returns the sum. An absent value counts as 0.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the sum is out of the type's range.
    pub fn add(&self, amount: N) -> Result<N> {
        let sum = add(self.get()?, amount)?;
        self.set(&sum).map(|()| sum)
    }

    /// Registers a [merge function](Self::merge_with) that adds this transaction's change to the
    /// latest committed value, so that any number of optimistic transactions can add at once. If
    /// the sum is out of range, the commit fails with a conflict.
    pub fn merge_sums(&self) {
        self.merge_with(sums::<N>);
    }
}

impl ValueHandle<[u8], &Transaction> {
    /// Appends `bytes`, and returns the new length. The cost depends only on the length of `bytes`.
    pub fn append(&self, bytes: &[u8]) -> Result<u64> {
        let len = self.len()?;
        self.set_range(len, bytes).map(|()| len + bytes.len() as u64)
    }

    /// Writes `bytes` at `offset`, extending the value if necessary. Any gap between the old end
    /// and `offset` reads as zeros. The cost depends only on the length of `bytes`.
    pub fn set_range(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.raw.edit(Read::Type, &Edit::Value(ValueEdit::Write(offset, bytes))).map(drop)
    }
}
