//! Reading and searching one node where it lies. Keys are ordinals here.

use std::marker::PhantomData;

use fmt_space::{PAGE_BYTES, Result, SpaceRef};
use zerocopy::FromBytes;
use zerocopy::little_endian::{U32, U64};

use super::layout::{NARROW, Pair, Shape, TAIL_START, Tail, WIDE};
use crate::index::{Number, Pointer};
use crate::paged::{Header, PageId, ensure};

pub(super) const fn shape<K>() -> Shape {
    if size_of::<K>() == size_of::<U32>() { NARROW } else { WIDE }
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a, K> {
    pub(super) page: PageId,
    bytes: &'a [u8; PAGE_BYTES],
    keys: PhantomData<K>,
}

impl<'a, K: Number> Node<'a, K> {
    const CAPACITY: usize = shape::<K>().capacity;
    /// The stride and the number of probes in each round of a search.
    const ROUNDS: [(usize, usize); 3] = if Self::CAPACITY == WIDE.capacity {
        [(32, 7), (4, 7), (1, 3)]
    } else {
        [(49, 6), (7, 6), (1, 6)]
    };

    #[inline]
    pub(super) fn read(view: impl SpaceRef<'a>, page: PageId) -> Result<Self> {
        let node = Self { page, bytes: view.page(page.start())?, keys: PhantomData };
        ensure(node.pointer(0) != 0, page.start(), "a node that is not empty").map(|()| node)
    }

    /// The leaf for `key` in a tree that is not empty. It shows each inner node, its level and the
    /// child taken.
    #[inline]
    pub(super) fn descend(
        view: impl SpaceRef<'a>,
        header: &Header,
        key: u64,
        mut follow: impl FnMut(usize, &Self, usize),
    ) -> Result<Self> {
        let mut page = header.root;
        for level in (1..header.height()).rev() {
            let node = Self::read(view, page)?;
            let index = Self::count(|at| (node.pointer(at + 1) != 0) & (node.key(at) <= key));
            follow(level, &node, index);
            page = node.child(header, index)?;
        }
        Self::read(view, page)
    }

    /// The pointer of `hash` in a tree that is not empty, and whose keys are spread evenly.
    ///
    /// The separator before a leaf and the number of keys tell about where in it the hash lies. If
    /// that is right, the coarse round is saved, and with it a wait for memory.
    #[inline]
    pub(super) fn find_hash(
        view: impl SpaceRef<'a>,
        header: &Header,
        hash: u64,
    ) -> Result<Option<Pointer>> {
        let mut floor = 0;
        let leaf = Self::descend(view, header, hash, |_, node, index| {
            floor = index.checked_sub(1).map_or(floor, |before| node.key(before));
        })?;
        let guess = (u128::from(hash.wrapping_sub(floor)) * u128::from(header.len.get())) >> 64;
        let [(window, _), medium, fine] = Self::ROUNDS;
        let start = (guess as usize).saturating_sub(window / 2).min(Self::CAPACITY - window);
        let is_below = |index| (leaf.pointer(index) != 0) & (leaf.key(index) < hash);
        let near = Self::round(is_below, Self::round(is_below, start, medium), fine);
        Ok(match leaf.entry(near) {
            Some((found, pointer)) if found == hash => Some(pointer),
            _ => leaf.search(hash).1,
        })
    }

    /// How many slots `holds` is true of, given that those come first. It is at most the capacity
    /// whatever the bytes are.
    ///
    /// The probes of a round do not depend on each other and nothing branches on them, so their
    /// cache misses overlap. A cold node is waited for twice, where halving would wait six times.
    #[inline]
    fn count(holds: impl Fn(usize) -> bool + Copy) -> usize {
        let [coarse, medium, fine] = Self::ROUNDS;
        Self::round(holds, Self::round(holds, Self::round(holds, 0, coarse), medium), fine)
    }

    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the probes unroll only where their number is known")]
    fn round(
        holds: impl Fn(usize) -> bool,
        start: usize,
        (stride, probes): (usize, usize),
    ) -> usize {
        let slots = (0..probes).map(|probe| start + (probe + 1) * stride - 1);
        let passed = slots.map(|slot| usize::from(slot < Self::CAPACITY && holds(slot)));
        start + stride * passed.sum::<usize>()
    }

    /// The pair at `index`, which may be the capacity: its pointer is then the spare one.
    #[inline]
    fn pair<Bits: FromBytes>(&self, index: usize) -> Pair<Bits> {
        let pair = Pair::read_from_prefix(&self.bytes[index * size_of::<Pair<Bits>>()..]);
        pair.expect("no index is above the capacity").0
    }

    #[inline]
    fn words(&self, index: usize) -> (u64, u64) {
        if Self::CAPACITY == WIDE.capacity {
            let Pair { pointer, key } = self.pair::<U64>(index);
            (pointer.get(), key.get())
        } else {
            let Pair { pointer, key } = self.pair::<U32>(index);
            (pointer.get(), key.get().into())
        }
    }

    #[inline]
    pub(super) fn pointer(&self, index: usize) -> u64 {
        self.words(index).0
    }

    #[inline]
    pub(super) fn key(&self, index: usize) -> u64 {
        K::bits_to_ordinal(self.words(index).1)
    }

    #[inline]
    pub(super) fn child(&self, header: &Header, index: usize) -> Result<PageId> {
        header.page_at(self.pointer(index), self.page)
    }

    #[inline]
    pub(super) fn tail(&self) -> Tail {
        Tail::read_from_bytes(&self.bytes[TAIL_START..]).expect("the tail ends the page")
    }

    /// The number of keys.
    #[inline]
    pub(super) fn len(&self, level: usize) -> usize {
        Self::count(|index| self.pointer(index + usize::from(level > 0)) != 0)
    }

    /// The number of a leaf's keys that are below `key`.
    #[inline]
    pub(super) fn below(&self, key: u64) -> usize {
        Self::count(|index| (self.pointer(index) != 0) & (self.key(index) < key))
    }

    /// A leaf's key and pointer at `index`, if that slot is used.
    #[inline]
    pub(super) fn entry(&self, index: usize) -> Option<(u64, Pointer)> {
        if index >= Self::CAPACITY {
            return None;
        }
        Some((self.key(index), Pointer::new(self.pointer(index))?))
    }

    /// Where `key` is in a leaf or would be, and its pointer if it is there.
    #[inline]
    pub(super) fn search(&self, key: u64) -> (usize, Option<Pointer>) {
        let index = self.below(key);
        (index, self.entry(index).and_then(|(found, pointer)| (found == key).then_some(pointer)))
    }
}
