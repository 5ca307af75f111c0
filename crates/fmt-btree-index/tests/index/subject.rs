//! All six layouts behind one trait, with entries named by a number.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Range;

use fmt_btree_index::{BytesTree, BytesTreeRef, Index, IndexRef, OrderedKey, Result};
use fmt_space::Space;

use crate::bytes_model::{Shape, value};
use crate::keys::{SEED, Sample};
use crate::support::pointer;

pub(crate) trait Subject: Copy {
    fn create(self, space: &mut impl Space) -> Result<()>;
    /// Each of these three returns whether the entry was there.
    fn has(self, space: &impl Space, id: u32) -> Result<bool>;
    fn insert(self, space: &mut impl Space, id: u32) -> Result<bool>;
    fn remove(self, space: &mut impl Space, id: u32) -> Result<bool>;
    /// Checks the structure, and returns the number of entries.
    fn check(self, space: &impl Space) -> Result<u64>;
    /// Fetches every entry. Returns how many there are, and how many a lookup finds again.
    fn walk(self, bytes: &[u8]) -> Result<(u64, u64)>;

    /// Whatever else the layout can do, to the entries from `id` on.
    fn use_ranges(self, _: &mut Vec<u8>, _id: u32) -> Result<()> {
        Ok(())
    }

    /// The bytes after inserting `ids` and removing `gone`.
    fn build(self, ids: impl IntoIterator<Item = u32>, gone: Range<u32>) -> Vec<u8> {
        let mut space = Vec::new();
        self.create(&mut space).unwrap();
        assert!(ids.into_iter().all(|id| !self.insert(&mut space, id).unwrap()));
        assert!(gone.into_iter().all(|id| self.remove(&mut space, id).unwrap()));
        space
    }
}

type UseRanges = fn(&[u8], u32) -> Result<()>;

pub(crate) struct Typed<K: ?Sized>(UseRanges, PhantomData<K>);

pub(crate) fn hashed<K: Sample + ?Sized>() -> Typed<K> {
    Typed(|_, _| Ok(()), PhantomData)
}

pub(crate) fn ordered<K: Sample<Owned = K> + OrderedKey>() -> Typed<K> {
    let use_ranges: UseRanges = |bytes, id| {
        let index = IndexRef::<K, _>::open(bytes)?;
        let up = index.range(K::nth(id)..)?.try_for_each(|entry| entry.map(drop));
        index.range(..=K::nth(id))?.rev().try_for_each(|entry| entry.map(drop)).and(up)
    };
    Typed(use_ranges, PhantomData)
}

impl<K: ?Sized> Clone for Typed<K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K: ?Sized> Copy for Typed<K> {}

impl<K: Sample + ?Sized> Subject for Typed<K> {
    fn create(self, space: &mut impl Space) -> Result<()> {
        Index::<K, _>::create_with_seed(space, SEED).map(drop)
    }

    fn has(self, space: &impl Space, id: u32) -> Result<bool> {
        IndexRef::<K, _>::open(space.view())?.contains_key(K::nth(id).borrow())
    }

    fn insert(self, space: &mut impl Space, id: u32) -> Result<bool> {
        let new = pointer(u64::from(id) + 1);
        Ok(Index::<K, _>::open(space)?.insert(K::nth(id).borrow(), new)?.is_some())
    }

    fn remove(self, space: &mut impl Space, id: u32) -> Result<bool> {
        Ok(Index::<K, _>::open(space)?.remove(K::nth(id).borrow())?.is_some())
    }

    fn check(self, space: &impl Space) -> Result<u64> {
        let index = IndexRef::<K, _>::open(space.view())?;
        index.check().map(|()| index.len())
    }

    fn walk(self, bytes: &[u8]) -> Result<(u64, u64)> {
        let index = IndexRef::<K, _>::open(bytes)?;
        index.iter().try_fold((0, 0), |(met, found), entry| {
            let (key, pointer) = entry?;
            Ok((met + 1, found + u64::from(index.get(key.borrow())? == Some(pointer))))
        })
    }

    fn use_ranges(self, bytes: &mut Vec<u8>, id: u32) -> Result<()> {
        self.0(bytes, id)
    }
}

/// An ordered tree of keys of this shape.
impl Subject for Shape {
    fn create(self, space: &mut impl Space) -> Result<()> {
        BytesTree::create(space).map(drop)
    }

    fn has(self, space: &impl Space, id: u32) -> Result<bool> {
        Ok(BytesTreeRef::open(space.view())?.get(&self.key(id as u16))?.is_some())
    }

    fn insert(self, space: &mut impl Space, id: u32) -> Result<bool> {
        let mut tree = BytesTree::open(space)?;
        let value = value(&mut fastrand::Rng::with_seed(u64::from(id) + tree.len()));
        Ok(!tree.insert(&self.key(id as u16), &value)?)
    }

    fn remove(self, space: &mut impl Space, id: u32) -> Result<bool> {
        BytesTree::open(space)?.remove(&self.key(id as u16))
    }

    fn check(self, space: &impl Space) -> Result<u64> {
        let tree = BytesTreeRef::open(space.view())?;
        tree.check().map(|()| tree.len())
    }

    fn walk(self, bytes: &[u8]) -> Result<(u64, u64)> {
        let tree = BytesTreeRef::open(bytes)?;
        tree.iter().try_fold((0, 0), |(met, found), entry| {
            let (key, value) = entry.and_then(|entry| Ok((entry.key()?, entry.value()?)))?;
            Ok((met + 1, found + u64::from(tree.get(&key)? == Some(value))))
        })
    }

    fn use_ranges(self, bytes: &mut Vec<u8>, id: u32) -> Result<()> {
        let (mut tree, key, rank) = (BytesTree::open(bytes)?, self.key(id as u16), u64::from(id));
        let view = tree.view();
        let reads = [
            view.range(..&key[..]).and_then(|below| below.rev().try_for_each(|e| e.map(drop))),
            view.range_by_rank(rank..).try_for_each(|entry| entry.map(drop)),
            view.nth(rank).and(view.last()).map(drop),
            view.count(&key[..]..).map(drop),
        ];
        tree.remove_range_by_rank(rank / 2..rank)?;
        reads.into_iter().collect()
    }
}
