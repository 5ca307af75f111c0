//! The heap against a list of handles and values, and the cost of its operations in comparisons.
#![cfg(test)]

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::HashSet;

use dindex_heap::{Handle, Heap};
use fastrand::Rng;
use quickcheck::{Gen, QuickCheck};

#[test]
fn agrees_with_a_list_and_ignores_stale_handles() {
    fn property(seed: u64) {
        let mut rng = Rng::with_seed(seed);
        let spread = rng.choice([3, 1_000]).unwrap();
        let mut heap: Heap<u32> = (0..rng.usize(..40)).map(|_| rng.u32(..spread)).collect();
        let mut live: Vec<(Handle, u32)> = heap.entries().map(|(at, &value)| (at, value)).collect();
        let mut stale: Vec<Handle> = Vec::new();
        for _ in 0..300 {
            let (value, pick) = (rng.u32(..spread), rng.usize(..live.len().max(1)));
            match rng.u8(..200) {
                0 => {
                    heap.clear();
                    stale.extend(live.drain(..).map(|(handle, _)| handle));
                }
                1..20 => {
                    let popped = heap.pop();
                    assert_eq!(popped, live.iter().map(|&(_, value)| value).min());
                    let gone = live.iter().position(|&(handle, _)| heap.get(handle).is_none());
                    let gone = gone.map(|at| live.swap_remove(at));
                    assert_eq!(gone.map(|(_, value)| value), popped);
                    stale.extend(gone.map(|(handle, _)| handle));
                }
                20..75 if !live.is_empty() => {
                    let (handle, value) = live.swap_remove(pick);
                    assert_eq!(heap.remove(handle), Some(value));
                    stale.push(handle);
                }
                75..105 if !live.is_empty() => {
                    let (handle, old) = &mut live[pick];
                    assert_eq!(heap.replace(*handle, value), Ok(std::mem::replace(old, value)));
                }
                _ => live.push((heap.add(value), value)),
            }
            for &handle in stale.iter().rev().take(3).chain(rng.choice(&stale)) {
                assert_eq!(heap.get(handle), None);
                assert_eq!((heap.remove(handle), heap.replace(handle, 0)), (None, Err(0)));
            }
            let lowest = live.iter().map(|&(_, value)| value).min();
            assert_eq!((heap.len(), heap.lowest_or(9_999)), (live.len(), lowest.unwrap_or(9_999)));
            assert!(live.iter().all(|(handle, value)| heap.get(*handle) == Some(value)));
        }
        let entries: HashSet<_> = heap.entries().map(|(handle, &value)| (handle, value)).collect();
        assert_eq!(entries, live.iter().copied().collect());

        let mut values: Vec<u32> = live.iter().map(|&(_, value)| value).collect();
        assert_eq!(heap, values.clone().into());
        values.sort_unstable();
        assert_eq!(heap.clone().into_sorted_vec(), values);
        assert!(std::iter::from_fn(|| heap.pop()).eq(values));
    }
    QuickCheck::new().rng(Gen::from_size_and_seed(100, 1)).tests(500).quickcheck(property as fn(_));
}

#[test]
fn freed_slots_are_reused() {
    let mut heap = Heap::with_capacity(2);
    let counted = allocation_counter::measure(|| {
        let mut previous = heap.add(0);
        for value in 1..10_000 {
            let handle = heap.add(value);
            assert_eq!(heap.remove(std::mem::replace(&mut previous, handle)), Some(value - 1));
        }
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn another_heaps_handle_cannot_reach_a_free_slot() {
    let mut heap = Heap::from([1]);
    heap.pop();
    let mut other = heap.clone();
    let foreign = [other.add(2), other.add(3)];
    assert_eq!(foreign.map(|handle| heap.remove(handle)), [None, None]);
}

#[test]
fn equality_counts_duplicates() {
    assert_eq!(Heap::from([1, 2, 3]), Heap::from([1, 3, 2]));
    assert_ne!(Heap::from([1, 1, 2]), Heap::from([1, 2, 2]));
}

#[test]
fn comparisons_are_logarithmic_and_collecting_is_linear() {
    thread_local!(static COMPARISONS: Cell<usize> = const { Cell::new(0) });
    #[derive(PartialEq, Eq)]
    struct Counted(u32);
    impl Ord for Counted {
        fn cmp(&self, other: &Self) -> Ordering {
            COMPARISONS.set(COMPARISONS.get() + 1);
            self.0.cmp(&other.0)
        }
    }
    impl PartialOrd for Counted {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    let mut heap: Heap<_> = (1..4_096).rev().map(Counted).collect();
    assert!(COMPARISONS.take() <= 2 * 4_096);
    let handle = heap.add(Counted(0));
    assert_eq!(COMPARISONS.take(), 12);
    heap.remove(handle);
    assert!(COMPARISONS.take() <= 2 * 12);
}

#[test]
fn heaps_cross_threads() {
    fn shareable<T: Send + Sync>(value: T) -> T {
        value
    }
    let mut heap = Heap::new();
    let (handle, mut heap) = shareable((heap.add(4), heap));
    assert_eq!(std::thread::spawn(move || heap.remove(handle)).join().unwrap(), Some(4));
}
