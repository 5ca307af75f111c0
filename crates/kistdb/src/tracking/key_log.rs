//! The keys that a transaction has changed in one collection.

use smallvec::SmallVec;

use super::write_set::{KeySet, MAX_KEYS};

/// A set of keys that is cheap to add to.
///
/// Most transactions are small, and their write sets are never examined. So the first keys are only
/// appended to a vector, duplicates included. They move to a hash table, which removes the
/// duplicates, when there are many of them or a key is longer than 32 bytes. Only from then on does
/// the exact count matter for the limits.
#[derive(Debug, Default)]
pub(crate) struct KeyLog {
    listed: Vec<SmallVec<[u8; 32]>>,
    /// The hash table is boxed, because a write set has room for many logs and most never need one.
    distinct: Option<Box<KeySet>>,
}

impl KeyLog {
    const MAX_LISTED: usize = 2048;

    /// Adds `key`, and returns whether the log grew.
    #[inline]
    pub(crate) fn add(&mut self, key: &[u8]) -> bool {
        let key = SmallVec::from_slice(key);
        if self.listed.len() < Self::MAX_LISTED && self.distinct.is_none() && !key.spilled() {
            self.listed.push(key);
            return true;
        }
        let distinct = self.distinct.get_or_insert_default();
        distinct.extend(std::mem::take(&mut self.listed).into_iter().map(|key| (key, ())));
        distinct.insert(key, ()).is_none()
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.distinct.as_ref().is_some_and(|distinct| distinct.len() >= MAX_KEYS)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.listed.is_empty() && self.distinct.is_none()
    }

    pub(crate) fn has_table(&self) -> bool {
        self.distinct.is_some()
    }

    /// Yields each key at least once, in no particular order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let distinct = self.distinct.iter().flat_map(|distinct| distinct.keys());
        self.listed.iter().chain(distinct).map(|key| &key[..])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn repeats_neither_fill_it_nor_hide_a_key() {
        let (mut log, mut model) = (KeyLog::default(), BTreeSet::new());
        for number in 0..3 * MAX_KEYS {
            assert_eq!(log.is_full(), model.len() == MAX_KEYS);
            let key = (number / 3).to_be_bytes();
            log.add(&key);
            model.insert(key.to_vec());
            if number % 997 == 0 {
                assert_eq!(log.iter().map(<[u8]>::to_vec).collect::<BTreeSet<_>>(), model);
            }
        }
    }
}
