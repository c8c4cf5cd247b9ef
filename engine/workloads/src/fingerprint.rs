//! One sum that checks a count in every row.

/// An odd number that stands for a key in a wrapping sum. If each row's count is weighed by it, one
/// total shows whether every row has the count that it should.
#[inline]
pub(super) fn fingerprint(key: u64) -> u64 {
    let mixed = (key + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29) | 1
}
