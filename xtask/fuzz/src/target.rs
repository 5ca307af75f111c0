//! A target: its body, its seeds, and the memory that it may take.

use fastrand::Rng;

use crate::script::{SCRIPT_BYTES, Script};
use crate::{TARGETS, Verdict};

/// Beside the parser's own copies, a target holds a model, which has a vector for each element.
const BYTES_PER_INPUT_BYTE: u64 = 64;
const SCRIPTS_PER_SAMPLE: usize = 3;

/// One parser, as a function of arbitrary bytes.
#[derive(Debug)]
pub struct Target {
    pub(crate) name: &'static str,
    pub(crate) body: fn(&mut Script<'_>, &[u8]) -> Verdict,
    /// Sound bytes to start from.
    pub(crate) samples: fn() -> Vec<Vec<u8>>,
    /// The memory that a run may take however short its input is.
    pub(crate) spare_bytes: u64,
}

impl Target {
    /// The target called `name`.
    pub fn named(name: &str) -> Option<&'static Self> {
        TARGETS.iter().find(|target| target.name == name)
    }

    /// What `cargo xtask fuzz` calls it.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Runs one input.
    ///
    /// # Panics
    /// If the input shows a fault.
    pub fn run(&self, input: &[u8]) -> Verdict {
        let (script, bytes) = input.split_at(SCRIPT_BYTES.min(input.len()));
        let limit_bytes = self.spare_bytes + BYTES_PER_INPUT_BYTE * input.len() as u64;
        within_memory(limit_bytes, || (self.body)(&mut Script::new(script), bytes))
    }

    /// Inputs that are sound, and the same on every call.
    pub fn seeds(&self) -> Vec<Vec<u8>> {
        let (mut rng, mut seeds) = (Rng::with_seed(0), Vec::new());
        for sample in (self.samples)() {
            for _ in 0..SCRIPTS_PER_SAMPLE {
                let mut script = [0; SCRIPT_BYTES];
                rng.fill(&mut script);
                seeds.push([&script[..], &sample].concat());
            }
        }
        seeds
    }
}

/// Runs `work`, and panics if this thread held more than `limit_bytes` for it at any time.
pub(crate) fn within_memory<T>(limit_bytes: u64, work: impl FnOnce() -> T) -> T {
    let mut outcome = None;
    let peak_bytes = allocation_counter::measure(|| outcome = Some(work())).bytes_max;
    assert!(peak_bytes <= limit_bytes, "took {peak_bytes} bytes, over the limit of {limit_bytes}");
    outcome.expect("the work has run")
}

#[cfg(test)]
mod tests {
    #[test]
    #[should_panic = "took 1001 bytes, over the limit of 1000"]
    fn memory_over_the_limit_is_a_fault_even_once_it_is_freed() {
        super::within_memory(1000, || drop(std::hint::black_box(vec![1_u8; 1001])));
    }
}
