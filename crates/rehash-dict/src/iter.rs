//! Iterators. They read the segments' nodes in turn, and follow no chain.

use alloc::vec;
use core::iter::{Chain, Flatten, FusedIterator};
use core::{fmt, slice};

use crate::Dict;
use crate::segment::Segment;
use crate::tables::Tables;

/// The nodes of both tables, and how many are left.
struct Nodes<I: Iterator<Item: IntoIterator>> {
    nodes: Flatten<Chain<I, I>>,
    len: usize,
}

type Shared<'a, K, V> = Nodes<slice::Iter<'a, Segment<K, V>>>;
type Unique<'a, K, V> = Nodes<slice::IterMut<'a, Segment<K, V>>>;
type Owned<K, V> = Nodes<vec::IntoIter<Segment<K, V>>>;

impl<I: Iterator<Item: IntoIterator>> Nodes<I> {
    fn new(len: usize, old: I, new: I) -> Self {
        Self { nodes: old.chain(new).flatten(), len }
    }
}

impl<K, V> Clone for Shared<'_, K, V> {
    fn clone(&self) -> Self {
        Self { nodes: self.nodes.clone(), len: self.len }
    }
}

macro_rules! iterators {
    ($(
        $(#[$doc:meta])*
        $name:ident<$($life:lifetime)?>($nodes:ident) -> $item:ty = |$node:ident| $project:expr;
    )*) => {$(
        $(#[$doc])*
        pub struct $name<$($life,)? K, V>($nodes<$($life,)? K, V>);

        impl<$($life,)? K, V> Iterator for $name<$($life,)? K, V> {
            type Item = $item;

            #[inline]
            fn next(&mut self) -> Option<$item> {
                self.0.len = self.0.len.checked_sub(1)?;
                self.0.nodes.next().map(|$node| $project)
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                (self.0.len, Some(self.0.len))
            }
        }

        impl<$($life,)? K, V> DoubleEndedIterator for $name<$($life,)? K, V> {
            #[inline]
            fn next_back(&mut self) -> Option<$item> {
                self.0.len = self.0.len.checked_sub(1)?;
                self.0.nodes.next_back().map(|$node| $project)
            }
        }

        impl<$($life,)? K, V> ExactSizeIterator for $name<$($life,)? K, V> {}
        impl<$($life,)? K, V> FusedIterator for $name<$($life,)? K, V> {}

        impl<$($life,)? K, V> fmt::Debug for $name<$($life,)? K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).field("len", &self.0.len).finish_non_exhaustive()
            }
        }
    )*};
}

iterators! {
    /// The entries of a map.
    Iter<'a>(Shared) -> (&'a K, &'a V) = |node| (&node.key, &node.value);
    /// The keys of a map.
    Keys<'a>(Shared) -> &'a K = |node| &node.key;
    /// The values of a map.
    Values<'a>(Shared) -> &'a V = |node| &node.value;
    /// The entries of a map, with values that can be changed.
    IterMut<'a>(Unique) -> (&'a K, &'a mut V) = |node| (&node.key, &mut node.value);
    /// The values of a map, which can be changed.
    ValuesMut<'a>(Unique) -> &'a mut V = |node| &mut node.value;
    /// The entries of a map that was given up or drained.
    IntoIter<>(Owned) -> (K, V) = |node| (node.key, node.value);
    /// The keys of a map that was given up.
    IntoKeys<>(Owned) -> K = |node| node.key;
    /// The values of a map that was given up.
    IntoValues<>(Owned) -> V = |node| node.value;
}

// A derive would demand `Clone` of the keys and values.
macro_rules! cloneable {
    ($($name:ident),*) => {$(
        impl<K, V> Clone for $name<'_, K, V> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }
    )*};
}

cloneable!(Iter, Keys, Values);

impl<K, V> IntoIter<K, V> {
    pub(crate) fn new(tables: Tables<K, V>) -> Self {
        let (len, Tables { old, new, .. }) = (tables.len(), tables);
        Self(Nodes::new(len, old.segments.into_iter(), new.segments.into_iter()))
    }
}

impl<K, V, S> Dict<K, V, S> {
    /// All entries, in no particular order.
    pub fn iter(&self) -> Iter<'_, K, V> {
        let Tables { old, new, .. } = &self.tables;
        Iter(Nodes::new(self.len(), old.segments.iter(), new.segments.iter()))
    }

    /// All entries, in no particular order, with values that can be changed.
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        let (len, Tables { old, new, .. }) = (self.len(), &mut self.tables);
        IterMut(Nodes::new(len, old.segments.iter_mut(), new.segments.iter_mut()))
    }

    /// All keys, in no particular order.
    pub fn keys(&self) -> Keys<'_, K, V> {
        Keys(self.iter().0)
    }

    /// All values, in no particular order.
    pub fn values(&self) -> Values<'_, K, V> {
        Values(self.iter().0)
    }

    /// All values, in no particular order, to change in place.
    pub fn values_mut(&mut self) -> ValuesMut<'_, K, V> {
        ValuesMut(self.iter_mut().0)
    }

    /// Gives up the map for its keys.
    pub fn into_keys(self) -> IntoKeys<K, V> {
        IntoKeys(self.into_iter().0)
    }

    /// Gives up the map for its values.
    pub fn into_values(self) -> IntoValues<K, V> {
        IntoValues(self.into_iter().0)
    }
}

impl<'a, K, V, S> IntoIterator for &'a Dict<K, V, S> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K, V, S> IntoIterator for &'a mut Dict<K, V, S> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<K, V, S> IntoIterator for Dict<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter::new(self.tables)
    }
}
