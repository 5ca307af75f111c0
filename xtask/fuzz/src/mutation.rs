//! Mutations that keep an input's length, and aim at the places where layouts have their fields.

use std::ops::Range;

use fastrand::Rng;
use fmt_space::PAGE_BYTES;

use crate::script::SCRIPT_BYTES;

const WINDOW_BYTES: usize = 16;

/// A few bytes of `input` that are likely to matter: of its script, near an end of a page, or
/// where something is stored. It is empty only if `input` is.
pub fn window(input: &[u8], rng: &mut Rng) -> Range<usize> {
    let Some(last) = input.len().checked_sub(1) else { return 0..0 };
    let anywhere = rng.usize(..=last);
    let page = SCRIPT_BYTES + anywhere.saturating_sub(SCRIPT_BYTES) / PAGE_BYTES * PAGE_BYTES;
    let start = match rng.u8(..16) {
        0..3 => rng.usize(..SCRIPT_BYTES),
        3..5 => SCRIPT_BYTES + rng.usize(..160),
        5..7 => page + rng.usize(..64),
        7 => page + PAGE_BYTES - rng.usize(1..=WINDOW_BYTES),
        8 => anywhere,
        _ => {
            let mut tries = (0..200).map(|_| rng.usize(..=last));
            let stored = tries.find(|&at| input[at] != 0).unwrap_or(anywhere);
            stored.saturating_sub(rng.usize(..2) * rng.usize(..8))
        }
    };
    let start = if start > last { anywhere } else { start };
    start..input.len().min(start + WINDOW_BYTES)
}

/// Changes one field of `input`, or one page.
pub fn mutate(input: &mut [u8], rng: &mut Rng) {
    let (target, source) = (window(input, rng), window(input, rng));
    let width = (1 << rng.u8(..4)).min(target.len()).min(source.len());
    let read = |start: usize| {
        let mut bytes = [0; 8];
        bytes[..width].copy_from_slice(&input[start..][..width]);
        u64::from_le_bytes(bytes)
    };
    let (old, bit) = (read(target.start), 1_u64 << rng.usize(..(8 * width).max(1)));
    let pages = input.len().saturating_sub(SCRIPT_BYTES) / PAGE_BYTES;
    let new = match rng.u8(..16) {
        0..3 => old ^ bit,
        3..6 => old.wrapping_add_signed(rng.i64(-16..=16)),
        6 => 0,
        7 => bit - rng.u64(..2),
        8 => u64::MAX - rng.u64(..2),
        9 => rng.u64(..),
        // A link: as a page's number, as a page's offset, or to any byte.
        10 => rng.usize(..=pages) as u64,
        11 => (rng.usize(..=pages) * PAGE_BYTES) as u64,
        12 => source.start.saturating_sub(SCRIPT_BYTES) as u64,
        13 if pages > 1 => {
            let [from, to] = [(); 2].map(|()| SCRIPT_BYTES + rng.usize(..pages) * PAGE_BYTES);
            return input.copy_within(from..from + PAGE_BYTES, to);
        }
        _ => read(source.start),
    };
    input[target.start..][..width].copy_from_slice(&new.to_le_bytes()[..width]);
}
