//! The multipliers for checksums over a whole table.

/// An odd hash of a key. Multiplying each row's count by it and adding them up, wrapping, gives one
/// checksum that shows whether every row has the count that it should.
#[inline]
pub(super) fn fingerprint(key: u64) -> u64 {
    let mixed = (key + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29) | 1
}
