//! Runs the target that `KIST_FUZZ_TARGET` names. One program serves them all, so that the engine
//! is linked once and a new target needs nothing here.

#![no_main]

use std::sync::LazyLock;

use fmt_space::PAGE_BYTES;
use kist_fuzz::Target;
use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("KIST_FUZZ_TARGET").expect("KIST_FUZZ_TARGET names a target");
    Target::named(&name).expect("KIST_FUZZ_TARGET names a target that exists")
});

fuzz_target!(|input: &[u8]| {
    TARGET.run(input);
});

// libFuzzer alone would spend most of its time on the zeros of a paged file, and on insertions
// that shift every page.
fuzz_mutator!(|buffer: &mut [u8], len: usize, max_len: usize, seed: u32| {
    let mut rng = fastrand::Rng::with_seed(seed.into());
    let whole_odds = if len < PAGE_BYTES { 2 } else { 16 };
    if len == 0 || len > max_len || rng.u8(..whole_odds) == 0 {
        return fuzzer_mutate(buffer, len, max_len);
    }
    if rng.bool() {
        kist_fuzz::mutate(&mut buffer[..len], &mut rng);
    } else {
        let window = kist_fuzz::window(&buffer[..len], &mut rng);
        fuzzer_mutate(&mut buffer[window.clone()], window.len(), window.len());
    }
    len
});
