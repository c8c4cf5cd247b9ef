//! How addresses map to cache lines.

use std::ops::Range;

pub(super) const LINE_BYTES: usize = 64;

/// The numbers of the lines that `bytes` lie on.
pub(super) fn lines_of(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / LINE_BYTES..bytes.end.div_ceil(LINE_BYTES)
}
