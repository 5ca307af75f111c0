//! LZF expansion. It is here because the established crate for it, `lzf`, is deprecated.
//!
//! The input is a run of tokens. The top 3 bits of a token's first byte choose: 0 starts 1 to 32
//! literal bytes, and any other value repeats earlier output. That value plus 2 is the number of
//! bytes repeated, with one more byte added to it if it is 7. The low 5 bits and the token's last
//! byte, plus 1, say how far back they start.

/// The densest token makes 264 bytes of 3.
const MAX_EXPANSION: usize = 88;

const CUT: &str = "LZF data ends within a token";
const TOO_LONG: &str = "LZF data expands to more than its stated length";
const TOO_SHORT: &str = "LZF data expands to less than its stated length";

/// Replaces `out` with the `len` bytes that `stored` must expand to.
pub(super) fn expand(mut stored: &[u8], len: usize, out: &mut Vec<u8>) -> Result<(), &'static str> {
    if len.div_ceil(MAX_EXPANSION) > stored.len() {
        return Err(TOO_SHORT);
    }
    out.clear();
    out.reserve_exact(len);
    while let Some(&first) = stored.split_off_first() {
        let (high, low) = (usize::from(first >> 5), usize::from(first & 0x1F));
        let room = len - out.len();
        if high == 0 {
            let literal = stored.split_off(..=low).ok_or(CUT)?;
            if literal.len() > room {
                return Err(TOO_LONG);
            }
            out.extend_from_slice(literal);
            continue;
        }
        let mut next = || stored.split_off_first().map(|&byte| usize::from(byte)).ok_or(CUT);
        let count = high + 2 + if high == 7 { next()? } else { 0 };
        let distance = (low << 8) + next()? + 1;
        if count > room {
            return Err(TOO_LONG);
        }
        let start = out.len().checked_sub(distance).ok_or("LZF data refers before its start")?;
        // A repeat may overlap its own output: each round copies all that there is so far.
        let end = out.len() + count;
        while out.len() < end {
            out.extend_from_within(start..out.len().min(start + end - out.len()));
        }
    }
    if out.len() == len { Ok(()) } else { Err(TOO_SHORT) }
}
