//! Random gets beside `HashMap` with the same hasher: the standard one, and one that costs almost
//! nothing. A size that the inserts leave in the middle of a resize is measured so, and again after it.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::time::Duration;

use criterion::{BatchSize, Bencher, Criterion};
use rehash_dict::Dict;

fn gets(
    bencher: &mut Bencher<'_>,
    rng: &mut fastrand::Rng,
    keys: &std::ops::Range<u64>,
    get: impl Fn(u64) -> Option<u64>,
) {
    // Keys are drawn ahead, so that only the gets are timed.
    bencher.iter_batched(|| rng.u64(keys.clone()), get, BatchSize::NumIterations(4_096));
}

fn compare(criterion: &mut Criterion, name: &str, hasher: &(impl BuildHasher + Clone), len: u64) {
    let mut dict = Dict::with_hasher(hasher.clone());
    let mut map = HashMap::with_hasher(hasher.clone());
    dict.extend((0..len).map(|key| (key, key)));
    map.extend((0..len).map(|key| (key, key)));
    // One stream for all samples: a repeated run of keys would stay in the cache.
    let mut rng = fastrand::Rng::with_seed(1);
    loop {
        let state = if dict.is_rehashing() { "resizing" } else { "settled" };
        for (outcome, keys) in [("present", 0..len), ("absent", len..1 << 40)] {
            let mut group = criterion.benchmark_group(format!("{name}/{len}/{state}/{outcome}"));
            group.bench_function("dict", |bencher| {
                gets(bencher, &mut rng, &keys, |key| black_box(&dict).get(&key).copied());
            });
            group.bench_function("hash_map", |bencher| {
                gets(bencher, &mut rng, &keys, |key| black_box(&map).get(&key).copied());
            });
        }
        if !dict.is_rehashing() {
            return;
        }
        dict.rehash(usize::MAX);
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .nresamples(2_000)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    for len in [1_000, 100_000, 1_000_000, 10_000_000] {
        compare(&mut criterion, "siphash", &RandomState::new(), len);
        compare(&mut criterion, "foldhash", &foldhash::fast::FixedState::default(), len);
    }
    criterion.final_summary();
}
