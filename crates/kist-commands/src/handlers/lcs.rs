//! The longest common subsequence of two strings.

use std::ops::Range;

use kistdb::Source;

use crate::Reply;
use crate::call::Call;
use crate::limits::MAX_LCS_CELLS;
use crate::parse::{self, Options};
use crate::stop::{Outcome, SYNTAX, if_right_type, refused};

pub(crate) fn lcs<S: Source>(call: &Call<'_, S>) -> Outcome {
    let open = |key| if_right_type(call.string(key));
    let (a, b) = open(call.words[1])?
        .zip(open(call.words[2])?)
        .ok_or(refused("ERR The specified keys must contain string values"))?;
    let (mut wants_indexes, mut wants_len, mut with_match_len, mut min_len) =
        (false, false, false, 0);
    let mut options = Options(&call.words[3..]);
    while options.remain() {
        if options.flag("idx") {
            wants_indexes = true;
        } else if options.flag("len") {
            wants_len = true;
        } else if options.flag("withmatchlen") {
            with_match_len = true;
        } else {
            min_len = parse::integer(options.value("minmatchlen").ok_or(SYNTAX)?)?;
        }
    }
    if wants_indexes && wants_len {
        return Err(refused("ERR If you want both the length and indexes, please just use IDX."));
    }
    let (a_len, b_len) = (a.len()?, b.len()?);
    if (a_len + 1) * (b_len + 1) > MAX_LCS_CELLS {
        return Err(refused(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }
    // The two strings, a row of lengths, and a bit for each cell.
    call.budget.spend_exactly(a_len + b_len + 4 * b_len + a_len * b_len / 8)?;
    let (a, b) = (a.get()?.unwrap_or_default(), b.get()?.unwrap_or_default());
    let runs = common_runs(&a, &b);
    let len = Reply::count(runs.iter().map(|run| run.in_a.len() as u64).sum::<u64>());
    Ok(if wants_indexes {
        let long_enough = runs.iter().filter(|run| run.in_a.len() as i64 >= min_len);
        let matches = long_enough.map(|run| run.describe(with_match_len)).collect();
        Reply::fields([("matches", Reply::Array(matches)), ("len", len)])
    } else if wants_len {
        len
    } else {
        Reply::Bulk(runs.into_iter().rev().flat_map(|run| &a[run.in_a]).copied().collect())
    })
}

/// Bytes of the subsequence that are adjacent in both strings.
struct Run {
    in_a: Range<usize>,
    in_b: Range<usize>,
}

impl Run {
    fn describe(&self, with_len: bool) -> Reply {
        let ends = |range: &Range<usize>| {
            Reply::Array([range.start, range.end - 1].map(|at| Reply::count(at as u64)).into())
        };
        let len = with_len.then(|| Reply::count(self.in_a.len() as u64));
        Reply::Array([ends(&self.in_a), ends(&self.in_b)].into_iter().chain(len).collect())
    }
}

/// The runs of the subsequence that Redis chooses, last first.
fn common_runs(a: &[u8], b: &[u8]) -> Vec<Run> {
    if a.is_empty() {
        return Vec::new();
    }
    // One row of lengths is enough to fill the table. The way back needs one bit of each cell:
    // whether dropping a byte of `a` leaves more in common than dropping one of `b`.
    let mut drops_a = vec![0_u64; (a.len() * b.len()).div_ceil(64)];
    let mut lengths = vec![0_u32; b.len()];
    let mut cell = 0;
    for byte in a {
        let (mut diagonal, mut left) = (0, 0);
        for (length, other) in lengths.iter_mut().zip(b) {
            let above = *length;
            drops_a[cell / 64] |= u64::from(above > left) << (cell % 64);
            left = if byte == other { diagonal + 1 } else { above.max(left) };
            (*length, diagonal, cell) = (left, above, cell + 1);
        }
    }
    let (mut i, mut j, mut runs) = (a.len(), b.len(), Vec::new());
    while i > 0 && j > 0 {
        let pairs = a[..i].iter().rev().zip(b[..j].iter().rev());
        let len = pairs.take_while(|(byte, other)| byte == other).count();
        let cell = (i - 1) * b.len() + j - 1;
        if len > 0 {
            runs.push(Run { in_a: i - len..i, in_b: j - len..j });
            (i, j) = (i - len, j - len);
        } else if drops_a[cell / 64] >> (cell % 64) & 1 == 1 {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    runs
}
