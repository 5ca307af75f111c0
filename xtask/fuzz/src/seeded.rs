//! The short mode: the same mutations on every run, with no guidance and no tool to install.

use std::panic;

use fastrand::Rng;

use crate::{Target, Verdict, mutate};

pub(crate) fn run(name: &str, mutations: u64) {
    let target = Target::named(name).unwrap();
    let seeds = target.seeds();
    assert!(seeds == target.seeds(), "the seeds differ from one call to the next");
    for (number, seed) in seeds.iter().enumerate() {
        assert_eq!(target.run(seed), Verdict::Sound, "seed {number}");
    }
    target.run(&[]);

    let mut sound = 0;
    for round in 0..mutations {
        let mut rng = Rng::with_seed(round);
        let mut input = rng.choice(&seeds).unwrap().clone();
        (0..rng.u8(1..4)).for_each(|_| mutate(&mut input, &mut rng));
        if rng.u8(..16) == 0 {
            input.truncate(rng.usize(..input.len()));
        }
        let Ok(verdict) = panic::catch_unwind(|| target.run(&input)) else {
            let path = std::env::temp_dir().join(format!("kist-fuzz-{name}-{round}"));
            std::fs::write(&path, input).unwrap();
            panic!("replay it with `cargo xtask fuzz {name} --replay {}`", path.display());
        };
        sound += u64::from(verdict == Verdict::Sound);
    }
    // Mutations that all pass, or all fail, would leave half of the target unused.
    let expected = mutations / 50..mutations - mutations / 50;
    assert!(expected.contains(&sound), "{sound} of {mutations} mutations were sound");
}
