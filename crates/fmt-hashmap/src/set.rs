//! Sets: maps whose values are empty.

use std::borrow::Cow;

use fmt_space::{Error, Result, Space, SpaceRef};

use crate::{HashMap, HashMapRef, Scan, ScanCursor, Stats};

/// A set in a view of a space. Each method costs and fails as that of [`HashMapRef`] does.
#[derive(Clone, Copy, Debug)]
pub struct HashSetRef<'a, R>(HashMapRef<'a, R>);

impl<'a, R: SpaceRef<'a>> HashSetRef<'a, R> {
    /// Opens the set in `space`.
    #[inline]
    pub fn open(space: R) -> Result<Self> {
        HashMapRef::open(space).map(Self)
    }

    /// The same bytes as a map from each member to nothing, for a [`Cursor`](crate::Cursor).
    #[inline]
    pub fn as_map(&self) -> HashMapRef<'a, R> {
        self.0
    }

    /// The number of members.
    #[inline]
    pub fn len(&self) -> u64 {
        self.0.len()
    }

    /// Whether there is no member.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `member` is present.
    #[inline]
    pub fn contains(&self, member: &[u8]) -> Result<bool> {
        self.0.contains_key(member)
    }

    /// Whether each of `members` is present, in order; see [`HashMapRef::get_many`].
    pub fn contains_many<I>(&self, members: I) -> impl Iterator<Item = Result<bool>> + use<'a, R, I>
    where
        I: IntoIterator<Item: AsRef<[u8]>>,
    {
        self.0.get_many(members).map(|value| Ok(value?.is_some()))
    }

    /// Every member once, in no stated order.
    pub fn iter(&self) -> impl Iterator<Item = Result<Cow<'a, [u8]>>> + use<'a, R> {
        self.0.iter().map(|entry| entry?.key())
    }

    /// One step of a scan, whose entries have the members as keys; see [`HashMapRef::scan`].
    pub fn scan(&self, cursor: ScanCursor) -> Result<Scan<'a, R>> {
        self.0.scan(cursor)
    }

    /// A member picked at random; see [`HashMapRef::random_entry`].
    pub fn random_member(&self, random: impl FnMut() -> u64) -> Result<Option<Cow<'a, [u8]>>> {
        self.0.random_entry(random)?.map(|entry| entry.key()).transpose()
    }

    /// Sizes and work in progress.
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }

    /// Checks the whole structure, and that no record has a value.
    pub fn check(&self) -> Result<()> {
        self.0.check()?;
        self.0.iter().try_for_each(|entry| match entry? {
            entry if entry.value_len() == 0 => Ok(()),
            entry => Err(Error::corrupt(entry.record.at, "a member of a set, without a value")),
        })
    }
}

/// A set that is edited in place. Each method costs and fails as that of [`HashMap`] does.
///
/// ```
/// let mut seen = fmt_hashmap::HashSet::create(Vec::new())?;
/// assert!(seen.insert(b"ada")?);
/// assert!(!seen.insert(b"ada")?);
/// assert!(seen.contains(b"ada")?);
/// # Ok::<(), fmt_hashmap::Error>(())
/// ```
#[derive(Debug)]
pub struct HashSet<S>(HashMap<S>);

impl<S: Space> HashSet<S> {
    /// Makes an empty set in a blank space, with a random seed.
    pub fn create(space: S) -> Result<Self> {
        HashMap::create(space).map(Self)
    }

    /// Makes an empty set in a blank space, with the given seed.
    pub fn create_with_seed(space: S, seed: u64) -> Result<Self> {
        HashMap::create_with_seed(space, seed).map(Self)
    }

    /// Opens the set in `space`.
    #[inline]
    pub fn open(space: S) -> Result<Self> {
        HashMap::open(space).map(Self)
    }

    /// Creates a set if the space is blank, and opens it otherwise.
    #[inline]
    pub fn open_or_create(space: S) -> Result<Self> {
        HashMap::open_or_create(space).map(Self)
    }

    /// The set as it is now, with every way to read it.
    #[inline]
    pub fn view(&self) -> HashSetRef<'_, S::Ref<'_>> {
        HashSetRef(self.0.view())
    }

    /// Whether `member` is present.
    #[inline]
    pub fn contains(&self, member: &[u8]) -> Result<bool> {
        self.0.contains_key(member)
    }

    /// The number of members.
    #[inline]
    pub fn len(&self) -> u64 {
        self.0.len()
    }

    /// Whether there is no member.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds `member`, and says whether it is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8]) -> Result<bool> {
        self.0.insert(member, &[])
    }

    /// Removes `member`, and says whether it was present.
    #[inline]
    pub fn remove(&mut self, member: &[u8]) -> Result<bool> {
        self.0.remove(member)
    }

    /// Keeps the members for which `keep` is true, and says how many it removed.
    pub fn retain(&mut self, mut keep: impl FnMut(&[u8]) -> bool) -> Result<u64> {
        self.0.retain(|member, _| keep(member))
    }

    /// Removes every member.
    pub fn clear(&mut self) -> Result<()> {
        self.0.clear()
    }

    /// Makes room for `additional` more members.
    pub fn reserve(&mut self, additional: u64) -> Result<()> {
        self.0.reserve(additional)
    }

    /// Runs a resize that is under way to its end.
    pub fn finish_resize(&mut self) -> Result<()> {
        self.0.finish_resize()
    }

    /// Makes the set as small as it can be.
    pub fn compact(&mut self) -> Result<()> {
        self.0.compact()
    }

    /// Checks the whole structure: see [`HashSetRef::check`].
    pub fn check(&self) -> Result<()> {
        self.view().check()
    }

    /// Gives the space back.
    pub fn into_space(self) -> S {
        self.0.into_space()
    }
}
