//! Lookups among 512 values, half of them absent, beside `BTreeSet`; and the cost of validating.

use std::collections::BTreeSet;
use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput};
use intset::{IntSet, IntSetRef};

const LEN: i64 = 512;
const PROBES: u64 = 4_096;

fn lookups(criterion: &mut Criterion, name: &str, step: i64) {
    let mut group = criterion.benchmark_group(name);
    let set: IntSet = (0..LEN).map(|n| 2 * n * step).collect();
    let tree: BTreeSet<i64> = set.iter().collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let probes: Vec<i64> = (0..PROBES).map(|_| rng.i64(0..2 * LEN) * step).collect();

    group.bench_function("validate", |bencher| {
        bencher.iter(|| IntSetRef::new(black_box(set.as_bytes())));
    });
    group.throughput(Throughput::Elements(PROBES));
    group.bench_function("contains/intset", |bencher| {
        bencher.iter(|| probes.iter().filter(|&&probe| black_box(&set).contains(probe)).count());
    });
    group.bench_function("contains/btree_set", |bencher| {
        bencher.iter(|| probes.iter().filter(|probe| black_box(&tree).contains(probe)).count());
    });
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .configure_from_args();
    for (name, step) in [("i16", 1), ("i32", 1 << 16), ("i64", 1 << 32)] {
        lookups(&mut criterion, name, step);
    }
    criterion.final_summary();
}
