//! The map: hashing keys, and the operations on them. Every write takes one step of a resize.

use core::borrow::Borrow;
use core::hash::{BuildHasher, Hash};
#[cfg(feature = "std")]
use std::hash::RandomState;

use crate::hash::KeyHash;
use crate::segment::Node;
use crate::tables::{NodeAddress, Tables};
use crate::{Entry, IntoIter, OccupiedEntry, VacantEntry};

/// A hash map whose resizes are spread over its writes. See the [crate docs](crate).
///
/// Operations on one key take O(1) on average, and that is not amortised over a resize.
#[derive(Clone)]
pub struct Dict<K, V, #[cfg(feature = "std")] S = RandomState, #[cfg(not(feature = "std"))] S> {
    pub(crate) tables: Tables<K, V>,
    hasher: S,
}

#[cfg(feature = "std")]
impl<K, V> Dict<K, V> {
    /// An empty map. It allocates nothing until the first insert.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty map that takes `entries` before it grows. A removal can still shrink it.
    pub fn with_capacity(entries: usize) -> Self {
        Self::with_capacity_and_hasher(entries, RandomState::new())
    }
}

impl<K, V, S> Dict<K, V, S> {
    /// An empty map that hashes with `hasher`. It allocates nothing until the first insert.
    pub const fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// An empty map that hashes with `hasher`, and takes `entries` before it grows.
    pub const fn with_capacity_and_hasher(entries: usize, hasher: S) -> Self {
        Self { tables: Tables::holding(entries), hasher }
    }

    /// The hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.tables.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of buckets; during a resize, of the table that it moves to.
    pub fn buckets(&self) -> usize {
        self.tables.new.buckets()
    }

    /// Whether a resize is under way.
    pub fn is_rehashing(&self) -> bool {
        self.tables.is_rehashing()
    }

    /// Does the resizing of `steps` writes, starting any resize that is due. Returns whether more
    /// is left. Reads never advance a resize, so call this when idle to free the old table.
    ///
    /// ```
    /// let mut squares = rehash_dict::Dict::new();
    /// squares.extend((0..65).map(|n| (n, n * n)));
    /// assert!(squares.is_rehashing());
    /// while squares.rehash(10) {}
    /// assert_eq!((squares.is_rehashing(), squares.buckets()), (false, 128));
    /// ```
    pub fn rehash(&mut self, mut steps: usize) -> bool {
        loop {
            self.tables.resize_if_due();
            if steps == 0 || !self.is_rehashing() {
                return self.is_rehashing();
            }
            self.tables.step();
            steps -= 1;
        }
    }

    /// While `avoid` is set, the map grows only at load 5 and starts no shrink. That keeps pages
    /// shared with a forked process, for example. A resize that is under way goes on.
    pub fn set_avoid_resize(&mut self, avoid: bool) {
        self.tables.avoid_resize = avoid;
    }

    /// An entry, each as likely as any other if `random` returns uniform words.
    ///
    /// Some draws on average. In a very sparse table it counts through the segments instead.
    ///
    /// ```
    /// let colours = rehash_dict::Dict::from([("red", 1), ("green", 2)]);
    /// let (name, _) = colours.random_entry(|| fastrand::u64(..)).unwrap();
    /// assert!(colours.contains_key(name));
    /// ```
    pub fn random_entry(&self, mut random: impl FnMut() -> u64) -> Option<(&K, &V)> {
        let mut below = |bound: usize| ((u128::from(random()) * bound as u128) >> 64) as usize;
        let Tables { old, new, .. } = &self.tables;
        let table = if below(self.len()) < old.len() { old } else { new };
        table.random(below).map(|node| (&node.key, &node.value))
    }

    /// Keeps the entries that `keep` accepts, visiting each once. O(n): to spread that work out,
    /// use [`scan_retain`](Self::scan_retain).
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        self.tables.step();
        for table in [&mut self.tables.old, &mut self.tables.new] {
            table.retain(|node| keep(&node.key, &mut node.value));
        }
        self.tables.shrink_if_sparse();
    }

    /// Drops all entries and frees the memory. O(n): to do that elsewhere, use
    /// [`drain`](Self::drain).
    pub fn clear(&mut self) {
        self.tables.take();
    }

    /// Empties the map in O(1). The iterator owns the entries and their memory.
    pub fn drain(&mut self) -> IntoIter<K, V> {
        IntoIter::new(self.tables.take())
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Dict<K, V, S> {
    /// The value of `key`.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.find(key).map(|(_, node)| &node.value)
    }

    /// The stored key that equals `key`, and its value.
    #[inline]
    pub fn get_key_value<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(&K, &V)>
    where
        K: Borrow<Q>,
    {
        self.find(key).map(|(_, node)| (&node.key, &node.value))
    }

    /// The value of `key`, to change in place. This does not advance a resize.
    pub fn get_mut<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let (address, _) = self.find(key)?;
        Some(&mut self.tables.node_mut(address).value)
    }

    /// Whether `key` is present.
    #[inline]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.find(key).is_some()
    }

    /// Adds `key`, or replaces its value and returns the old one. A stored key stays.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        match self.entry(key) {
            Entry::Occupied(mut entry) => Some(entry.insert(value)),
            Entry::Vacant(entry) => {
                entry.insert(value);
                None
            }
        }
    }

    /// Adds `key` only if it is absent, and returns its value in the map.
    ///
    /// # Errors
    ///
    /// If `key` is present, `value` comes back and the stored one stays.
    ///
    /// ```
    /// let mut owners = rehash_dict::Dict::new();
    /// assert_eq!(owners.try_insert("lock", 1), Ok(&mut 1));
    /// assert_eq!(owners.try_insert("lock", 2), Err(2));
    /// ```
    pub fn try_insert(&mut self, key: K, value: V) -> Result<&mut V, V> {
        match self.entry(key) {
            Entry::Occupied(_) => Err(value),
            Entry::Vacant(entry) => Ok(entry.insert(value)),
        }
    }

    /// The place of `key`, to read, fill or empty with one lookup.
    pub fn entry(&mut self, key: K) -> Entry<'_, K, V> {
        let hash = KeyHash::of(&key, &self.hasher);
        let tables = &mut self.tables;
        tables.step();
        match tables.find(hash, |stored| *stored == key) {
            Some((address, _)) => Entry::Occupied(OccupiedEntry { tables, address }),
            None => Entry::Vacant(VacantEntry { tables, hash, key }),
        }
    }

    /// Removes `key`, and returns its value.
    pub fn remove<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.remove_entry(key).map(|(_, value)| value)
    }

    /// Removes `key`, and returns the stored key and its value.
    pub fn remove_entry<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        self.tables.step();
        let (address, _) = self.find(key)?;
        Some(OccupiedEntry { tables: &mut self.tables, address }.remove_entry())
    }

    #[inline]
    fn find<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(NodeAddress, &Node<K, V>)>
    where
        K: Borrow<Q>,
    {
        self.tables.find(KeyHash::of(key, &self.hasher), move |stored| stored.borrow() == key)
    }
}
