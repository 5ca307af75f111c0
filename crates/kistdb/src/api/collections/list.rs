//! Lists, which can be edited at either end or by position.

use std::borrow::Cow;
use std::ops::RangeBounds;

use super::collection;
use super::iter::iterator;
use crate::api::source::Source;
use crate::api::transaction::Transaction;
use crate::codec::Codec;
use crate::model::error::Result;
use crate::model::lent::{Bytes, Lent};
use crate::model::range::{End, clamp, half_open};
use crate::store::kinds::Edit;
use crate::store::kinds::list::edit::{ListEdit, out_of_range};
use crate::store::kinds::list::large::ListWalk;
use crate::store::kinds::list::read::ListRef;
use crate::tracking::read_set::Read;

collection! {
    /// A sequence, whose operations at either end or at any position take at most O(log n).
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::List;
    ///
    /// const JOBS: List<str> = List::new("jobs");
    /// db.write(|tx| {
    ///     let jobs = tx.open(JOBS)?;
    ///     jobs.push_back("routine")?;
    ///     jobs.push_front("urgent")
    /// })?;
    /// assert_eq!(db.write(|tx| tx.open(JOBS)?.pop_front())?.as_deref(), Some("urgent"));
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    List<V: Codec>, ListHandle, key: "".into(), value: V
}

iterator! {
    /// An iterator over the elements of a [`List`], or over a range of them.
    ListIter<'a, V>, ListWalk, V::Out<'a>, V::decode, ordered
}

impl<V: Codec + ?Sized, S: Source> ListHandle<V, S> {
    /// The number of elements, in O(1).
    pub fn len(&self) -> Result<u64> {
        self.raw.get(Read::Length, |list| Ok(ListRef::open(list)?.len()))
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// The element at `position`, counted from 0 at the front.
    pub fn get(&self, position: u64) -> Result<Option<V::Out<'_>>> {
        self.element(position)?.map(V::decode).transpose()
    }

    /// The first element.
    pub fn front(&self) -> Result<Option<V::Out<'_>>> {
        self.at_end(End::Front)?.map(V::decode).transpose()
    }

    /// The last element.
    pub fn back(&self) -> Result<Option<V::Out<'_>>> {
        self.at_end(End::Back)?.map(V::decode).transpose()
    }

    /// Iterates over every element, from the front.
    pub fn iter(&self) -> Result<ListIter<'_, V>> {
        self.range(..)
    }

    /// Iterates over the elements at `positions`. Positions past the end are ignored.
    pub fn range(&self, positions: impl RangeBounds<u64>) -> Result<ListIter<'_, V>> {
        let positions = half_open(&positions);
        self.raw
            .walk(Read::Whole, |list| Ok(ListRef::open(list)?.range(positions)))
            .map(ListIter::new)
    }

    /// Returns the first position in the range `within` that holds `element`. It takes time linear
    /// in the number of elements searched.
    pub fn find(&self, element: &V::In<'_>, within: impl RangeBounds<u64>) -> Result<Option<u64>> {
        self.find_from(End::Front, element, &within)
    }

    /// Like [`find`](Self::find), but searches from the back and returns the last such position.
    pub fn rfind(&self, element: &V::In<'_>, within: impl RangeBounds<u64>) -> Result<Option<u64>> {
        self.find_from(End::Back, element, &within)
    }

    fn find_from(
        &self,
        end: End,
        element: &V::In<'_>,
        within: &impl RangeBounds<u64>,
    ) -> Result<Option<u64>> {
        let element = V::encode(element)?;
        self.raw.get(Read::Whole, |list| {
            ListRef::open(list)?.find(element.as_ref(), half_open(within), end)
        })
    }

    fn element(&self, position: u64) -> Result<Option<Cow<'_, [u8]>>> {
        self.raw.read::<Option<Bytes>>(Read::Whole, |list| ListRef::open(list)?.get(position))
    }

    fn at_end(&self, end: End) -> Result<Option<Cow<'_, [u8]>>> {
        let element = self
            .raw
            .read::<Option<Bytes>>(Read::End(end), |list| ListRef::open(list)?.at_end(end))?;
        if element.is_none() {
            self.raw.note(Read::Length);
        }
        Ok(element)
    }
}

impl<V: Codec + ?Sized> ListHandle<V, &Transaction> {
    /// Adds `element` at the front. A push reads nothing, so pushes by concurrent optimistic
    /// transactions do not conflict.
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if the element is over
    /// [`MAX_BYTES`](crate::MAX_BYTES).
    pub fn push_front(&self, element: &V::In<'_>) -> Result<()> {
        self.raw
            .edit(Read::Type, &Edit::List(ListEdit::Push(End::Front, V::encode(element)?.as_ref())))
            .map(drop)
    }

    /// Like [`push_front`](Self::push_front), but adds `element` at the back.
    pub fn push_back(&self, element: &V::In<'_>) -> Result<()> {
        self.raw
            .edit(Read::Type, &Edit::List(ListEdit::Push(End::Back, V::encode(element)?.as_ref())))
            .map(drop)
    }

    /// Removes the first element, and returns it.
    pub fn pop_front(&self) -> Result<Option<V::Out<'static>>> {
        self.pop(End::Front)
    }

    /// Removes the last element, and returns it.
    pub fn pop_back(&self) -> Result<Option<V::Out<'static>>> {
        self.pop(End::Back)
    }

    /// Inserts `element` at `position`, and shifts the later elements towards the back.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `position` is greater than the length.
    pub fn insert(&self, position: u64, element: &V::In<'_>) -> Result<()> {
        self.raw
            .edit(
                Read::Whole,
                &Edit::List(ListEdit::Insert(position, V::encode(element)?.as_ref())),
            )
            .map(drop)
    }

    /// Replaces the element at `position`.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `position` is out of range.
    pub fn set(&self, position: u64, element: &V::In<'_>) -> Result<()> {
        self.raw
            .edit(Read::Whole, &Edit::List(ListEdit::Set(position, V::encode(element)?.as_ref())))
            .map(drop)
    }

    /// Removes the element at `position`, and returns it.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `position` is out of range.
    pub fn remove(&self, position: u64) -> Result<V::Out<'static>> {
        let Some(bytes) = self.element(position)? else {
            return Err(out_of_range(position, self.len()?));
        };
        let element = V::decode(Bytes::own(bytes))?;
        self.remove_range(position..=position).map(|_| element)
    }

    /// Removes the elements at `positions`, and returns how many it removed. Positions past the end
    /// are ignored. It takes O(log n) for each page of removed elements.
    pub fn remove_range(&self, positions: impl RangeBounds<u64>) -> Result<u64> {
        self.raw.edit(Read::Whole, &Edit::List(ListEdit::Remove(half_open(&positions))))
    }

    /// Keeps only the elements at `positions`, and returns how many it removed.
    pub fn trim(&self, positions: impl RangeBounds<u64>) -> Result<u64> {
        let kept = clamp(half_open(&positions), self.len()?);
        Ok(self.remove_range(kept.end..)? + self.remove_range(..kept.start)?)
    }

    /// Removes every element and the list's deadline, in O(1).
    pub fn clear(&self) -> Result<()> {
        self.raw.clear()
    }

    fn pop(&self, end: End) -> Result<Option<V::Out<'static>>> {
        let Some(bytes) = self.at_end(end)? else { return Ok(None) };
        let element = V::decode(Bytes::own(bytes))?;
        self.raw.edit(Read::Type, &Edit::List(ListEdit::Pop(end))).map(|_| Some(element))
    }
}
