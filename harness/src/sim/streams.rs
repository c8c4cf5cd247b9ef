//! Tells when a core is going through memory in order, as its hardware prefetcher would.
//!
//! A core remembers its latest misses. A miss *follows* the nearest of them that lies a little below
//! it and has ended. Three misses in such a chain are a stream. The lines of one row are asked for
//! together, so they make a chain of two at most.

use std::ops::Range;

use super::line::LINE_BYTES;
use super::scope::with_labels;
use super::time::Picos;

const REMEMBERED: usize = 16;
/// How many lines may lie between two misses of a stream.
const WIDEST_STRIDE: usize = 8;
/// How many lines the hardware fetches ahead of a stream.
const LINES_AHEAD: usize = 16;

#[derive(Clone, Copy, Default)]
struct Miss {
    line: usize,
    ends: Picos,
    /// The line of the miss that it followed, or else 0.
    follows: usize,
}

/// One core's latest misses on lines that no other core held.
#[derive(Clone, Copy, Default)]
pub(super) struct Streams {
    misses: [Miss; REMEMBERED],
    oldest: usize,
}

impl Streams {
    /// Notes a miss over `span`. Returns the lines to prefetch, if it is part of a stream.
    ///
    /// A stream stays inside one labelled range. What lies beside that depends on the allocator, and
    /// must not change a result.
    #[inline]
    pub(super) fn missed(&mut self, line: usize, span: Range<Picos>) -> Option<Range<usize>> {
        let is_near = |miss: &&Miss| {
            line.wrapping_sub(miss.line + 1) < WIDEST_STRIDE && miss.ends <= span.start
        };
        let before = self.misses.iter().filter(is_near).max_by_key(|miss| miss.line).copied();
        let Miss { line: follows, follows: first, .. } = before.unwrap_or_default();
        let ahead = (first > 0).then(|| ahead_of(line, first)).flatten();
        self.misses[self.oldest] = match &ahead {
            Some(ahead) => Miss { line: ahead.end - 1, ends: span.end, follows: line },
            None => Miss { line, ends: span.end, follows },
        };
        self.oldest = (self.oldest + 1) % REMEMBERED;
        ahead
    }
}

/// The lines after `line`, in the labelled range that holds both it and `first`.
#[inline(never)]
fn ahead_of(line: usize, first: usize) -> Option<Range<usize>> {
    let bytes = with_labels(|labels| labels.range_at(line * LINE_BYTES))??;
    let end = bytes.end.div_ceil(LINE_BYTES).min(line + 1 + LINES_AHEAD);
    (bytes.start <= first * LINE_BYTES).then_some(line + 1..end)
}
