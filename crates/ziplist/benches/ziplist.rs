//! A cascade at growing lengths beside a plain shift of the same bytes, and the cost of a lookup in
//! stored bytes beside a scan of a vector. A linear cascade keeps its ratio to the shift.

use std::hint::black_box;
use std::time::Duration;

use criterion::{BatchSize, BenchmarkId, Criterion, Throughput};
use ziplist::{Ziplist, ZiplistRef};

fn cascade(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("cascade");
    // Entries of 253 bytes: each passes the limit of the short length field when its own grows.
    let (member, trigger) = ([b'x'; 250], [b'y'; 300]);
    for entries in [250, 1_000, 4_000, 16_000] {
        let list: Ziplist = std::iter::repeat_n(&member, entries).collect();
        group.throughput(Throughput::Elements(entries as u64));
        group.bench_function(BenchmarkId::new("ziplist", entries), |bencher| {
            let push = |list: &mut Ziplist| list.push_front(&trigger).expect("a small list");
            bencher.iter_batched_ref(|| list.clone(), push, BatchSize::PerIteration);
        });
        group.bench_function(BenchmarkId::new("shift", entries), |bencher| {
            // It grows as the list does, and so pays for the same fresh memory.
            let shift = |bytes: &mut Vec<u8>| drop(bytes.splice(..0, trigger));
            bencher.iter_batched_ref(|| list.as_bytes().to_vec(), shift, BatchSize::PerIteration);
        });
    }
}

fn lookup(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("last_of_64_fields");
    let pairs: Vec<_> = (0..64).map(|n| (format!("field:{n:02}"), format!("value {n}"))).collect();
    let list: Ziplist = pairs.iter().flat_map(|(field, value)| [field, value]).collect();
    group.bench_function("validate", |bencher| {
        bencher.iter(|| ZiplistRef::new(black_box(list.as_bytes())));
    });
    group.bench_function("find", |bencher| bencher.iter(|| list.find(black_box("field:63"), 2)));
    group.bench_function("vec", |bencher| {
        bencher.iter(|| pairs.iter().position(|(field, _)| field == black_box("field:63")));
    });
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .configure_from_args();
    cascade(&mut criterion);
    lookup(&mut criterion);
    criterion.final_summary();
}
