//! Unordered sets, and their unions, intersections and differences.

use std::fmt;
use std::marker::PhantomData;

use fmt_hashmap::ScanCursor;

use super::collection;
use super::handle::Handle;
use super::iter::{Cursor, iterator};
use crate::api::snapshot::Snapshot;
use crate::api::source::Source;
use crate::api::transaction::Transaction;
use crate::codec::Key;
use crate::model::error::Result;
use crate::model::lent::{Bytes, Lent, Plain};
use crate::model::range::End;
use crate::store::hashed::{Batch, HashedWalk};
use crate::store::kinds::Edit;
use crate::store::kinds::set::edit::SetEdit;
use crate::store::kinds::set::read::{SetRef, Spelling};
use crate::tracking::read_set::Read;

collection! {
    /// An unordered set, whose operations on one member take O(1).
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let db = kistdb::Database::open(folder.path().join("db"))?;
    /// use kistdb::Set;
    ///
    /// let both = db.write(|tx| {
    ///     let (even, prime) = (tx.open(Set::<u32>::new("even"))?, tx.open(Set::new("prime"))?);
    ///     for (one, other) in [(2, 2), (4, 3), (6, 5)] {
    ///         even.insert(&one)?;
    ///         prime.insert(&other)?;
    ///     }
    ///     even.intersection(&prime)?.collect::<Result<Vec<_>, _>>()
    /// })?;
    /// assert_eq!(both, [2]);
    /// # Ok::<(), kistdb::Error>(())
    /// ```
    Set<K: Key>, SetHandle, key: K::type_name(), value: [u8]
}

iterator! {
    /// An iterator over the members of a [`Set`].
    SetIter<'a, K>, HashedWalk<Bytes>, K::Out<'a>, K::decode
}

type Members<'a> = Cursor<'a, HashedWalk<Bytes>>;

impl<S: Source> Handle<S> {
    #[inline]
    fn read_set<L: Lent>(
        &self,
        part: Read<'_>,
        read: impl for<'v> FnOnce(SetRef<'v>) -> Result<L::At<'v>>,
    ) -> Result<L::At<'_>> {
        self.read::<L>(part, |set| read(SetRef::open(set, Spelling::of(&self.target.opened_as))?))
    }

    #[inline]
    fn has_member(&self, member: &[u8]) -> Result<bool> {
        self.read_set::<Plain<bool>>(Read::Key(member), |set| set.contains(member))
    }

    pub(crate) fn members(&self) -> Result<Members<'_>> {
        let spelling = Spelling::of(&self.target.opened_as);
        self.walk(Read::Whole, |set| Ok(SetRef::open(set, spelling)?.members()))
    }
}

impl<K: Key + ?Sized, S: Source> SetHandle<K, S> {
    /// Whether `member` is present.
    #[inline]
    pub fn contains(&self, member: &K::In<'_>) -> Result<bool> {
        self.raw.has_member(K::encode_key(member)?.as_ref())
    }

    /// The number of members, in O(1).
    pub fn len(&self) -> Result<u64> {
        self.raw.read_set::<Plain<u64>>(Read::Length, |set| Ok(set.len()))
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// Iterates over every member once, in an unspecified order.
    pub fn iter(&self) -> Result<SetIter<'_, K>> {
        self.raw.members().map(SetIter::new)
    }

    /// Runs one step of a cursor-based scan of the members. See
    /// [`MapHandle::scan`](crate::MapHandle::scan) for the guarantees.
    pub fn scan(&self, cursor: ScanCursor, count: usize) -> Result<(Vec<K::Out<'_>>, ScanCursor)> {
        let (members, next) =
            self.raw.read_set::<Batch<Bytes>>(Read::Whole, |set| set.scan(cursor, count))?;
        Ok((members.into_iter().map(K::decode).collect::<Result<_>>()?, next))
    }

    /// A member picked at random, in O(1).
    pub fn random(&self) -> Result<Option<K::Out<'_>>> {
        self.raw
            .read_set::<Option<Bytes>>(Read::Whole, |set| set.random())?
            .map(K::decode)
            .transpose()
    }

    /// Iterates over the members that are in either set, each once. It takes time linear in the
    /// sizes of both sets.
    pub fn union<'a>(
        &'a self,
        other: &'a SetHandle<K, impl Source>,
    ) -> Result<CombinedIter<'a, K>> {
        Ok(CombinedIter { rest: other.raw.members()?, ..self.difference(other)? })
    }

    /// Iterates over the members that are in both sets. It takes time linear in the size of the
    /// smaller set.
    pub fn intersection<'a>(
        &'a self,
        other: &'a SetHandle<K, impl Source>,
    ) -> Result<CombinedIter<'a, K>> {
        if self.len()? <= other.len()? {
            CombinedIter::new(&self.raw, &other.raw, true)
        } else {
            CombinedIter::new(&other.raw, &self.raw, true)
        }
    }

    /// Iterates over the members of this set that are not in `other`. It takes time linear in the
    /// size of this set.
    pub fn difference<'a>(
        &'a self,
        other: &'a SetHandle<K, impl Source>,
    ) -> Result<CombinedIter<'a, K>> {
        CombinedIter::new(&self.raw, &other.raw, false)
    }
}

impl<K: Key + ?Sized> SetHandle<K, &Transaction> {
    /// Adds `member`, and says whether it is new.
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if the member is over
    /// [`MAX_BYTES`](crate::MAX_BYTES).
    #[inline]
    pub fn insert(&self, member: &K::In<'_>) -> Result<bool> {
        let member = K::encode_key(member)?;
        self.raw.edit_key(member.as_ref(), &Edit::Set(SetEdit::Insert(member.as_ref())))
    }

    /// Removes `member`, and says whether it was present.
    #[inline]
    pub fn remove(&self, member: &K::In<'_>) -> Result<bool> {
        self.remove_encoded(K::encode_key(member)?.as_ref())
    }

    /// Removes a member picked at random, and returns it.
    pub fn pop(&self) -> Result<Option<K::Out<'static>>> {
        let picked = self.raw.read_set::<Option<Bytes>>(Read::Whole, |set| set.random())?;
        let Some(bytes) = picked else { return Ok(None) };
        let member = K::decode(bytes.to_vec().into())?;
        self.remove_encoded(&bytes).map(|_| Some(member))
    }

    /// Keeps only the members for which `keep` returns `true`, and returns how many it removed. It
    /// takes O(n).
    pub fn retain(&self, mut keep: impl FnMut(K::Out<'_>) -> bool) -> Result<u64> {
        let mut members = self.raw.members()?;
        self.raw.for_all(std::iter::from_fn(|| members.step(End::Front)), |member| {
            let member = member?;
            Ok(!keep(K::decode((*member).into())?) && self.remove_encoded(&member)?)
        })
    }

    /// Removes every member and the set's deadline, in O(1).
    pub fn clear(&self) -> Result<()> {
        self.raw.clear()
    }

    #[inline]
    fn remove_encoded(&self, member: &[u8]) -> Result<bool> {
        self.raw.edit_key(member, &Edit::Set(SetEdit::Remove(member)))
    }
}

/// A lazy iterator over the union, intersection or difference of two [`Set`]s. It sees both sets as
/// they were when it was created.
#[must_use = "iterators are lazy"]
pub struct CombinedIter<'a, K: ?Sized> {
    /// The members to test. One is yielded if whether `filter` contains it equals `wanted`.
    candidates: Members<'a>,
    filter: Handle<Snapshot>,
    wanted: bool,
    /// The members to yield untested after the candidates. For a union, this is the second set.
    rest: Members<'a>,
    member: PhantomData<fn(&K)>,
}

impl<'a, K: ?Sized> CombinedIter<'a, K> {
    fn new(
        candidates: &'a Handle<impl Source>,
        filter: &Handle<impl Source>,
        wanted: bool,
    ) -> Result<Self> {
        // Add `filter` to the read set now, because the iterator may be consumed after the commit.
        filter.note(Read::Whole);
        let (candidates, filter) = (candidates.members()?, filter.freeze()?);
        Ok(Self { candidates, filter, wanted, rest: Cursor::empty(), member: PhantomData })
    }

    /// Converts this into an iterator that is `Send + 'static`. The new iterator keeps its
    /// snapshots alive, and yields copies of the members.
    pub fn into_owned(self) -> CombinedIter<'static, K> {
        let Self { candidates, filter, wanted, rest, member } = self;
        CombinedIter {
            candidates: candidates.into_owned(),
            filter,
            wanted,
            rest: rest.into_owned(),
            member,
        }
    }
}

impl<'a, K: Key + ?Sized> Iterator for CombinedIter<'a, K> {
    type Item = Result<K::Out<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        while let Some(member) = self.candidates.step(End::Front) {
            match member.and_then(|member| Ok((self.filter.has_member(&member)?, member))) {
                Ok((present, _)) if present != self.wanted => {}
                Ok((_, member)) => return Some(K::decode(member)),
                Err(error) => {
                    (self.candidates, self.rest) = (Cursor::empty(), Cursor::empty());
                    return Some(Err(error));
                }
            }
        }
        self.rest.step(End::Front).map(|member| member.and_then(K::decode))
    }
}

impl<K: ?Sized> fmt::Debug for CombinedIter<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CombinedIter").finish_non_exhaustive()
    }
}
