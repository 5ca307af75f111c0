//! Single values.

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
    /// One value under a name. A `Value<[u8]>` can also be read and edited in parts.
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
    Value<V: Codec>, ValueHandle, key: "".into(), value: V::type_name()
}

impl<V: Codec + ?Sized, S: Source> ValueHandle<V, S> {
    /// The value, if there is one.
    #[inline]
    pub fn get(&self) -> Result<Option<V::Out<'_>>> {
        self.bytes(..)?.map(V::decode).transpose()
    }

    /// Whether there is a value. It is not read.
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
    /// The length in bytes, in O(1). An absent value has 0.
    pub fn len(&self) -> Result<u64> {
        self.raw.get(Read::Value, |contents| Ok(ValueRef::open(contents)?.map_or(0, ValueRef::len)))
    }

    /// Whether the value is absent or has no bytes.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// Those bytes of `range` that the value has, at the cost of those alone.
    pub fn get_range(&self, range: impl RangeBounds<u64>) -> Result<Cow<'_, [u8]>> {
        self.bytes(range).map(Option::unwrap_or_default)
    }
}

impl<V: Codec + ?Sized> ValueHandle<V, &Transaction> {
    /// Sets the value. Its deadline stays; [`Keyspace::replace`](crate::Keyspace::replace) sets both.
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) past [`MAX_BYTES`](crate::MAX_BYTES).
    #[inline]
    pub fn set(&self, value: &V::In<'_>) -> Result<()> {
        self.raw
            .edit(Read::Type, &Edit::Value(ValueEdit::Set(V::encode(value)?.as_ref())))
            .map(drop)
    }

    /// Sets the value to what `change` makes of the present one, and returns that.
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

    /// Settles a conflict over this value, in an optimistic transaction. If another commit has
    /// changed it, the commit calls `merge` with the value that this transaction began on, the
    /// current one and its own. Reading the value then causes no conflict, so nothing else that the
    /// transaction writes should depend on it.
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
    /// Adds `amount` to the value, which starts at 0, and returns the sum.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the sum is out of the type's range.
    pub fn add(&self, amount: N) -> Result<N> {
        let sum = add(self.get()?, amount)?;
        self.set(&sum).map(|()| sum)
    }

    /// [Merges](Self::merge_with) by adding this transaction's change to the current value, so that
    /// any number of optimistic transactions can add at once. A sum out of range is a conflict.
    pub fn merge_sums(&self) {
        self.merge_with(sums::<N>);
    }
}

impl ValueHandle<[u8], &Transaction> {
    /// Adds `bytes` at the end, at the cost of those alone, and returns the new length.
    pub fn append(&self, bytes: &[u8]) -> Result<u64> {
        let len = self.len()?;
        self.set_range(len, bytes).map(|()| len + bytes.len() as u64)
    }

    /// Overwrites the bytes from `offset` on, at the cost of those alone. A gap before them reads
    /// as zeros.
    pub fn set_range(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.raw.edit(Read::Type, &Edit::Value(ValueEdit::Write(offset, bytes))).map(drop)
    }
}
