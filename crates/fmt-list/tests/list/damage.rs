//! Damaged bytes give errors, and `check` finds each kind.

use fmt_list::{ErrorKind, List, ListRef, Result};

const DATA: usize = 8 + 4 * 4;

/// The blocks `one`, a dead `two`, `three` and `four`, at 0, 12, 24 and 38.
fn sample() -> Vec<u8> {
    let mut list = List::create_with_capacity(Vec::new(), 4).unwrap();
    for value in ["one", "two", "three", "four"] {
        list.push(value.as_bytes()).unwrap();
    }
    list.remove(1).unwrap();
    list.into_space()
}

fn check(bytes: &[u8]) -> Result<()> {
    ListRef::open(bytes)?.check()
}

#[test]
fn check_names_each_kind_of_damage() {
    check(&sample()).unwrap();
    let cases: [(&str, usize, &[u8], &str); 13] = [
        ("huge capacity", 0, &[255; 4], "capacity and length"),
        ("length above capacity", 4, &[5], "capacity and length"),
        ("length too low", 4, &[2], "only zeros"),
        ("length too high", 4, &[4], "a live block"),
        ("entries out of order", 8, &[24, 0, 0, 0, 0], "a live block"),
        ("entry on a dead block", 12, &[12], "a live block"),
        ("entry past the end", 16, &[255; 4], "the space ends"),
        ("live block flagged", DATA, &[1], "a live block"),
        ("dead block unflagged", DATA + 12, &[0], "a dead block"),
        ("dead block too long", DATA + 17, &[4], "a dead block"),
        ("huge payload", DATA + 43, &[255; 4], "a live block"),
        ("hash", DATA + 1, &[0], "its hash"),
        ("payload", DATA + 9, b"x", "its hash"),
    ];
    for (name, at, patch, expected) in cases {
        let mut bytes = sample();
        bytes[at..at + patch.len()].copy_from_slice(patch);
        let error = check(&bytes).expect_err(name);
        assert_eq!(error.kind(), ErrorKind::Corrupt, "{name}");
        assert!(error.message().contains(expected), "{name}: {error}");
    }
}

#[test]
fn a_list_cut_anywhere_is_damaged() {
    let bytes = sample();
    for len in 0..bytes.len() {
        assert_eq!(check(&bytes[..len]).unwrap_err().kind(), ErrorKind::Corrupt, "{len}");
    }
}

#[test]
fn damage_is_met_before_a_range_or_a_compaction_writes() {
    let mut bytes = sample();
    bytes[DATA + 24] = 1;
    let before = bytes.clone();
    let mut list = List::open(&mut bytes).unwrap();
    assert!(list.remove_range(..2).is_err() && list.compact().is_err());
    assert_eq!(bytes, before);
}

fn random_call(list: &mut List<&mut Vec<u8>>, rng: &mut fastrand::Rng) -> Result<()> {
    let (at, value) = (rng.usize(..=list.len()), vec![rng.u8(..2); rng.usize(..12)]);
    match rng.u8(..14) {
        0..4 => list.insert(at, &value),
        4 => list.set(at, &value),
        5 => list.remove(at),
        6 => list.remove_range(at / 2..at),
        7 => list.remove_value(&value).map(drop),
        8 => list.pop().map(drop),
        9 => list.compact(),
        10 => list.shrink_to(0),
        11 => list.view().iter().rev().try_for_each(|element| element.map(drop)),
        12 => list.view().space_len_after_set(at, 3).and(list.view().stats().map(drop)),
        _ => list.view().check(),
    }
}

#[test]
fn random_damage_never_panics_or_inflates_the_space() {
    let mut errors = 0;
    for seed in 0..30_000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut bytes = sample();
        let mut list = List::open(&mut bytes).unwrap();
        for _ in 0..rng.u8(..30) {
            let _ = random_call(&mut list, &mut rng);
        }
        for _ in 0..rng.u8(1..4) {
            let at = rng.usize(..bytes.len() - 3);
            let word = rng.choice([0, 9, u32::MAX, u32::MAX - 8, 1 << 31, at as u32 / 2]).unwrap();
            match rng.u8(..3) {
                0 => bytes[at] ^= 1 << rng.u8(..8),
                1 => bytes[at..at + 4].copy_from_slice(&word.to_le_bytes()),
                _ => bytes[at / 4 * 4..][..4].copy_from_slice(&word.to_le_bytes()),
            }
        }
        let before = bytes.len();
        let Ok(mut list) = List::open(&mut bytes) else { continue };
        for _ in 0..20 {
            if let Err(error) = random_call(&mut list, &mut rng) {
                assert!(matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::InvalidInput));
                errors += u32::from(error.kind() == ErrorKind::Corrupt);
            }
        }
        assert!(bytes.len() <= 2 * before + 1000, "seed {seed}");
    }
    assert!(errors > 10_000, "{errors}");
}
