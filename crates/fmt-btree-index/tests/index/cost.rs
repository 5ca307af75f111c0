//! What operations read, write and allocate, and how full they leave the nodes.

use std::borrow::Borrow;

use fmt_btree_index::{Index, IndexRef, Key};
use fmt_space::Space;

use crate::keys::Sample;
use crate::meter::Meter;
use crate::support::{PAGE, index_of, pointer, shuffled};

/// The reads of a hit and of a miss, after the one that opens the index. None allocates.
fn lookup_reads<K: Key + ?Sized>(index: Index<K, Vec<u8>>, keys: [&K; 2]) -> [usize; 2] {
    let meter = Meter::over(index.into_space());
    [(keys[0], true), (keys[1], false)].map(|(key, is_present)| {
        let allocated = allocation_counter::measure(|| {
            let index = IndexRef::<K, _>::open(meter.view()).unwrap();
            assert_eq!(meter.reads.take(), 1);
            assert_eq!(index.contains_key(key).unwrap(), is_present);
        });
        assert_eq!(allocated.count_total, 0);
        meter.reads.take()
    })
}

#[test]
fn opening_is_one_read_and_a_hit_or_a_miss_one_for_each_level() {
    assert_eq!(lookup_reads(index_of::<u8>(0..200), [&199, &200]), [1, 1]);
    assert_eq!(lookup_reads(index_of::<u16>(0..60_000), [&59_999, &60_000]), [3, 1]);
    assert_eq!(lookup_reads(index_of::<i32>(0..70_000), [&5000, &-1]), [2, 2]);
    assert_eq!(lookup_reads(index_of::<i64>(0..70_000), [&5000, &-1]), [3, 3]);
    let names = index_of::<str>((0..5000).map(|id| id.to_string()));
    assert_eq!(lookup_reads(names, ["77", "x"]), [3, 2]);
}

/// The bytes that an insert writes on average, and that a removal does.
fn mean_written<K: Sample + ?Sized>(keys: &[K::Owned]) -> [usize; 2] {
    let mut meter = Meter::over(index_of::<K>(None::<K::Owned>).into_space());
    let mut each = |edit: &dyn Fn(&mut Index<K, &mut Meter>, &K)| {
        (meter.edits, meter.written_bytes) = (0, 0);
        let mut index = Index::open(&mut meter).unwrap();
        for key in keys {
            edit(&mut index, key.borrow());
        }
        (meter.edits, meter.written_bytes)
    };
    let put = |number| {
        move |index: &mut Index<K, &mut Meter>, key: &K| {
            index.insert(key, pointer(number)).unwrap();
        }
    };
    let remove = |index: &mut Index<K, &mut Meter>, key: &K| {
        index.remove(key).unwrap();
    };
    let inserted = each(&put(1)).1;
    assert_eq!(each(&put(1)), (0, 0), "the same pointer again");
    assert_eq!(each(&put(2)), (keys.len(), keys.len() * 8), "another pointer");
    let removed = each(&remove).1;
    assert_eq!(each(&remove), (0, 0), "an absent key");
    [inserted / keys.len(), removed / keys.len()]
}

#[test]
fn an_edit_writes_little_more_than_its_entry() {
    assert_eq!(mean_written::<u8>(&shuffled(1, 0..=255)), [10, 10]);
    assert_eq!(mean_written::<u16>(&shuffled(1, 0..3000)), [12, 12]);
    assert_eq!(mean_written::<u32>(&shuffled(1, 0..20_000)), [20, 8]);
    assert_eq!(mean_written::<u64>(&shuffled(1, 0..20_000)), [24, 8]);
    let names = shuffled(1, (0..20_000).map(|id| format!("{id:010}")));
    let [inserted, removed] = mean_written::<str>(&names);
    assert!(inserted <= 10 + 45 && removed <= 12, "{inserted} and {removed} bytes");
}

#[test]
fn keys_in_order_fill_their_leaves_and_others_most_of_them() {
    const COUNT: u64 = 51_000;
    let pages = |keys: Vec<u64>| index_of::<u64>(keys).into_space().len() / PAGE;
    let full = COUNT as usize / 255;
    assert!(pages((0..COUNT).collect()) <= full + 4);
    assert!(pages((0..COUNT).rev().collect()) <= full + 4);
    assert!(pages(shuffled(1, 0..COUNT)) <= full * 4 / 3);
}

#[test]
fn a_range_reads_only_the_leaves_that_it_needs() {
    let meter = Meter::over(index_of::<u64>(0..70_000).into_space());
    let mut range = IndexRef::<u64, _>::open(meter.view()).unwrap().range(30_000..).unwrap();
    assert_eq!(meter.reads.take(), 1);
    assert_eq!(range.nth(9).unwrap().unwrap().0, 30_009);
    assert_eq!(meter.reads.take(), 3 + 9);
}
