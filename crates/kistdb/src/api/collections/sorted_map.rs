//! Sorted maps, which keep their entries in key order and support range queries.

use std::ops::Bound::Unbounded;

use super::iter::iterator;
use super::{collection, decode_pair};
use crate::api::source::Source;
use crate::api::transaction::Transaction;
use crate::codec::range::{KeyRange, with_span};
use crate::codec::tuple::Prefix;
use crate::codec::{Codec, Key};
use crate::model::error::Result;
use crate::model::lent::{Bytes, Lent, Pair};
use crate::model::range::{End, Span, SpanBuf};
use crate::store::kinds::Edit;
use crate::store::kinds::sorted_map::edit::SortedMapEdit;
use crate::store::kinds::sorted_map::read::SortedMapRef;
use crate::store::tree::TreeWalk;
use crate::tracking::read_set::Read;

collection! {
    /// A map sorted by key, whose operations on one key take O(log n).
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::SortedMap;
    ///
    /// const READINGS: SortedMap<(String, u32), f64> = SortedMap::new("readings");
    /// db.write(|tx| {
    ///     let readings = tx.open(READINGS)?;
    ///     readings.insert(&("attic", 1), &19.5)?;
    ///     readings.insert(&("attic", 2), &21.0)?;
    ///     readings.insert(&("cellar", 1), &11.0)
    /// })?;
    ///
    /// let readings = db.snapshot().open(READINGS)?;
    /// let latest = readings.prefix(&("attic",))?.next_back().transpose()?;
    /// assert_eq!(latest, Some((("attic".to_owned(), 2), 21.0)));
    /// assert_eq!(readings.count(("attic", 2)..)?, 2);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    SortedMap<K: Key, V: Codec>, SortedMapHandle, key: K::type_name(), value: V
}

iterator! {
    /// An iterator over the entries of a [`SortedMap`], or over a range of them, in key order.
    SortedMapIter<'a, K, V>, TreeWalk<Pair>, (K::Out<'a>, V::Out<'a>), decode_pair::<K, V>, ordered
}

type Entry<'a, K, V> = (<K as Codec>::Out<'a>, <V as Codec>::Out<'a>);

impl<K: Key + ?Sized, V: Codec + ?Sized, S: Source> SortedMapHandle<K, V, S> {
    /// The value of `key`.
    #[inline]
    pub fn get(&self, key: &K::In<'_>) -> Result<Option<V::Out<'_>>> {
        let encoded = K::encode_key(key)?;
        let part = Read::Key(encoded.as_ref());
        let value = self
            .raw
            .read::<Option<Bytes>>(part, |map| SortedMapRef::open(map)?.get(encoded.as_ref()));
        value?.map(V::decode).transpose()
    }

    /// Whether `key` is present. Its value is not read.
    pub fn contains_key(&self, key: &K::In<'_>) -> Result<bool> {
        let key = K::encode_key(key)?;
        self.raw
            .get(Read::Key(key.as_ref()), |map| SortedMapRef::open(map)?.contains_key(key.as_ref()))
    }

    /// The number of entries, in O(1).
    pub fn len(&self) -> Result<u64> {
        self.raw.get(Read::Length, |map| Ok(SortedMapRef::open(map)?.len()))
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// The entry with the lowest key.
    pub fn first(&self) -> Result<Option<Entry<'_, K, V>>> {
        self.at_end(End::Front)?.map(decode_pair::<K, V>).transpose()
    }

    /// The entry with the highest key.
    pub fn last(&self) -> Result<Option<Entry<'_, K, V>>> {
        self.at_end(End::Back)?.map(decode_pair::<K, V>).transpose()
    }

    /// Iterates over every entry, in key order.
    pub fn iter(&self) -> Result<SortedMapIter<'_, K, V>> {
        self.span((Unbounded, Unbounded))
    }

    /// Iterates over the entries whose keys are in the range `keys`. A range whose start is after
    /// its end is empty.
    #[inline]
    pub fn range<'k>(&self, keys: impl KeyRange<K::In<'k>>) -> Result<SortedMapIter<'_, K, V>> {
        with_span::<K, _>(keys, |span| self.span(span))
    }

    /// Iterates over the entries whose keys start with `prefix`.
    pub fn prefix(&self, prefix: &(impl Prefix<K> + ?Sized)) -> Result<SortedMapIter<'_, K, V>> {
        self.span(SpanBuf::starting_with(&prefix.encode_prefix()?).span())
    }

    /// Counts the entries whose keys are in the range `keys`, in O(log n).
    pub fn count<'k>(&self, keys: impl KeyRange<K::In<'k>>) -> Result<u64> {
        with_span::<K, _>(keys, |span| {
            self.raw.get(Read::Keys(span), |map| SortedMapRef::open(map)?.count(span))
        })
    }

    #[inline]
    fn span(&self, span: Span<'_>) -> Result<SortedMapIter<'_, K, V>> {
        self.raw
            .walk(Read::Keys(span), |map| SortedMapRef::open(map)?.range(span))
            .map(SortedMapIter::new)
    }

    fn at_end(&self, end: End) -> Result<Option<<Pair as Lent>::At<'_>>> {
        let entry = self
            .raw
            .read::<Option<Pair>>(Read::Type, |map| SortedMapRef::open(map)?.at_end(end))?;
        self.raw.note(entry.as_ref().map_or(Read::Whole, |(key, _)| Read::Keys(end.through(key))));
        Ok(entry)
    }
}

impl<K: Key + ?Sized, V: Codec + ?Sized> SortedMapHandle<K, V, &Transaction> {
    /// Sets the value of `key`, and says whether the key is new.
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if the key or the value is over
    /// [`MAX_BYTES`](crate::MAX_BYTES).
    #[inline]
    pub fn insert(&self, key: &K::In<'_>, value: &V::In<'_>) -> Result<bool> {
        let (key, value) = (K::encode_key(key)?, V::encode(value)?);
        self.raw.edit_key(
            key.as_ref(),
            &Edit::SortedMap(SortedMapEdit::Insert(key.as_ref(), value.as_ref())),
        )
    }

    /// Removes `key`, and says whether it was present.
    pub fn remove(&self, key: &K::In<'_>) -> Result<bool> {
        let key = K::encode_key(key)?;
        self.raw.edit_key(key.as_ref(), &Edit::SortedMap(SortedMapEdit::Remove(key.as_ref())))
    }

    /// Removes the entry with the lowest key, and returns it.
    pub fn pop_first(&self) -> Result<Option<Entry<'static, K, V>>> {
        self.pop(End::Front)
    }

    /// Removes the entry with the highest key, and returns it.
    pub fn pop_last(&self) -> Result<Option<Entry<'static, K, V>>> {
        self.pop(End::Back)
    }

    /// Removes the entries whose keys are in the range `keys`, and returns how many it removed. The
    /// cost of a long range grows with the number of pages that it covers, not the number of
    /// entries.
    pub fn remove_range<'k>(&self, keys: impl KeyRange<K::In<'k>>) -> Result<u64> {
        with_span::<K, _>(keys, |span| {
            self.raw
                .edit(Read::Keys(span), &Edit::SortedMap(SortedMapEdit::RemoveSpan(span.0, span.1)))
        })
    }

    /// Removes every entry and the map's deadline, in O(1).
    pub fn clear(&self) -> Result<()> {
        self.raw.clear()
    }

    fn pop(&self, end: End) -> Result<Option<Entry<'static, K, V>>> {
        let Some((key, value)) = self.at_end(end)? else { return Ok(None) };
        let entry = decode_pair::<K, V>((key.to_vec().into(), Bytes::own(value)))?;
        self.raw.edit_key(&key, &Edit::SortedMap(SortedMapEdit::Remove(&key))).map(|_| Some(entry))
    }
}
