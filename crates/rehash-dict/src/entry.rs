//! The entry API, as in the standard maps.

use core::{fmt, mem};

use crate::hash::KeyHash;
use crate::segment::Node;
use crate::tables::{NodeAddress, Tables};

/// The place of one key, from [`Dict::entry`](crate::Dict::entry).
#[derive(Debug)]
pub enum Entry<'a, K, V> {
    /// The key is present.
    Occupied(OccupiedEntry<'a, K, V>),
    /// The key is absent.
    Vacant(VacantEntry<'a, K, V>),
}

impl<'a, K, V> Entry<'a, K, V> {
    /// The stored key if there is one, else the key that was looked up.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// The value, after storing `default` if the key is absent.
    pub fn or_insert(self, default: V) -> &'a mut V {
        self.or_insert_with(|| default)
    }

    /// The value, after storing what `default` makes if the key is absent.
    pub fn or_insert_with(self, default: impl FnOnce() -> V) -> &'a mut V {
        self.or_insert_with_key(|_| default())
    }

    /// The value, after storing what `default` makes of the key if that is absent.
    pub fn or_insert_with_key(self, default: impl FnOnce(&K) -> V) -> &'a mut V {
        match self {
            Self::Occupied(entry) => entry.into_mut(),
            Self::Vacant(entry) => {
                let value = default(entry.key());
                entry.insert(value)
            }
        }
    }

    /// The value, after storing the type's default if the key is absent.
    pub fn or_default(self) -> &'a mut V
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// Runs `change` on the value if the key is present.
    #[must_use]
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            change(entry.get_mut());
        }
        self
    }
}

/// The place of a key that is present.
pub struct OccupiedEntry<'a, K, V> {
    pub(crate) tables: &'a mut Tables<K, V>,
    pub(crate) address: NodeAddress,
}

impl<'a, K, V> OccupiedEntry<'a, K, V> {
    /// The stored key.
    pub fn key(&self) -> &K {
        &self.tables.node(self.address).key
    }

    /// The value.
    pub fn get(&self) -> &V {
        &self.tables.node(self.address).value
    }

    /// The value, to change in place.
    pub fn get_mut(&mut self) -> &mut V {
        &mut self.tables.node_mut(self.address).value
    }

    /// The value, for as long as the map is borrowed.
    pub fn into_mut(self) -> &'a mut V {
        &mut self.tables.node_mut(self.address).value
    }

    /// Replaces the value, and returns the old one.
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Removes the entry, and returns its value.
    pub fn remove(self) -> V {
        self.remove_entry().1
    }

    /// Removes the entry, and returns its key and value.
    pub fn remove_entry(self) -> (K, V) {
        let node = self.tables.remove(self.address);
        (node.key, node.value)
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for OccupiedEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OccupiedEntry").field(self.key()).field(self.get()).finish()
    }
}

/// The place of a key that is absent.
pub struct VacantEntry<'a, K, V> {
    pub(crate) tables: &'a mut Tables<K, V>,
    pub(crate) hash: KeyHash,
    pub(crate) key: K,
}

impl<'a, K, V> VacantEntry<'a, K, V> {
    /// The key that was looked up.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// Gives the key back, and adds nothing.
    pub fn into_key(self) -> K {
        self.key
    }

    /// Adds the key with `value`, and returns the value in the map.
    pub fn insert(self, value: V) -> &'a mut V {
        let address = self.tables.insert(Node::new(self.hash, self.key, value));
        &mut self.tables.node_mut(address).value
    }
}

impl<K: fmt::Debug, V> fmt::Debug for VacantEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VacantEntry").field(&self.key).finish()
    }
}
