//! Random gets beside `HashMap` with the same hasher: the standard one, and one that costs almost
//! nothing. The maps are as the inserts left them, so the largest is in the middle of a resize.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::time::Duration;

use criterion::{Bencher, Criterion};
use rehash_dict::Dict;

fn gets(
    bencher: &mut Bencher<'_>,
    rng: &mut fastrand::Rng,
    keys: &std::ops::Range<u64>,
    get: impl Fn(u64) -> Option<u64>,
) {
    bencher.iter(|| get(rng.u64(keys.clone())));
}

fn compare(criterion: &mut Criterion, name: &str, hasher: &(impl BuildHasher + Clone), len: u64) {
    // Built on first use, so that a filtered run pays only for what it measures.
    let maps = LazyCell::new(|| {
        let mut dict = Dict::with_hasher(hasher.clone());
        let mut map = HashMap::with_hasher(hasher.clone());
        dict.extend((0..len).map(|key| (key, key)));
        map.extend((0..len).map(|key| (key, key)));
        (dict, map)
    });
    // One stream for all samples: a repeated run of keys would stay in the cache.
    let mut rng = fastrand::Rng::with_seed(1);
    for (outcome, keys) in [("present", 0..len), ("absent", len..1 << 40)] {
        let mut group = criterion.benchmark_group(format!("{name}/{len}/{outcome}"));
        group.bench_function("dict", |bencher| {
            let (dict, _) = &*maps;
            gets(bencher, &mut rng, &keys, |key| black_box(dict).get(&key).copied());
        });
        group.bench_function("hash_map", |bencher| {
            let (_, map) = &*maps;
            gets(bencher, &mut rng, &keys, |key| black_box(map).get(&key).copied());
        });
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .nresamples(2_000)
        .warm_up_time(Duration::from_millis(150))
        .measurement_time(Duration::from_millis(400))
        .configure_from_args();
    for len in [1_000, 100_000, 1_000_000, 10_000_000] {
        compare(&mut criterion, "siphash", &RandomState::new(), len);
        compare(&mut criterion, "foldhash", &foldhash::fast::FixedState::default(), len);
    }
    criterion.final_summary();
}
