//! A small cache that only grows, and that readers search without a lock.

use std::iter::successors;
use std::sync::OnceLock;

/// A linked list of keys and values, for the few facts that a process works out once and then needs
/// in every operation. A search takes time linear in the number of entries.
#[derive(Debug)]
pub(crate) struct Memo<K, V>(OnceLock<Box<Entry<K, V>>>);

#[derive(Debug)]
struct Entry<K, V> {
    key: K,
    value: V,
    next: Memo<K, V>,
}

impl<K: Copy + PartialEq, V> Memo<K, V> {
    pub(crate) const fn new() -> Self {
        Self(OnceLock::new())
    }

    pub(crate) fn get(&self, key: K) -> Option<&V> {
        let mut entries = successors(self.0.get(), |entry| entry.next.0.get());
        entries.find(|entry| entry.key == key).map(|entry| &entry.value)
    }

    /// Adds `value`, unless another thread has added one for `key`. Returns the one that is kept.
    pub(crate) fn insert(&self, key: K, value: V) -> &V {
        let (mut link, mut new) = (self, Some(Box::new(Entry { key, value, next: Self::new() })));
        loop {
            let entry = link.0.get_or_init(|| new.take().expect("the loop ends once it is linked"));
            if entry.key == key {
                return &entry.value;
            }
            link = &entry.next;
        }
    }
}
