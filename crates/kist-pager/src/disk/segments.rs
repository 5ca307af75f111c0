//! The segments in which a file is mapped. The first has 64 MiB, and each is twice as large as the
//! one before.

use crate::ids::{PageNumber, Run};

const FIRST_SEGMENT_BITS: u32 = 14;
/// This many segments cover 64 TiB.
pub(crate) const SEGMENTS: usize = 20;

/// The segment of a page, and its index there. The segment can be past the last one.
#[inline]
pub(crate) fn locate(page: PageNumber) -> (usize, usize) {
    let shifted = page.0.saturating_add(1 << FIRST_SEGMENT_BITS);
    let top_bit = shifted.ilog2();
    ((top_bit - FIRST_SEGMENT_BITS) as usize, (shifted ^ (1 << top_bit)) as usize)
}

/// The pages of a segment, whose number is below [`SEGMENTS`].
pub(crate) fn pages_of(segment: usize) -> Run {
    let pages = 1 << (FIRST_SEGMENT_BITS + segment as u32);
    Run { first: PageNumber(pages - (1 << FIRST_SEGMENT_BITS)), pages }
}
