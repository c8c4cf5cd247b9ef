//! A vector that holds a few elements without allocating.

use smallvec::SmallVec;

/// A value for each transaction or item. The usual handful needs no allocation.
pub(super) type InlineVec<T> = SmallVec<[T; 8]>;

/// A vector of `count` copies of `value`.
pub(super) fn filled<T: Copy>(value: T, count: usize) -> InlineVec<T> {
    match count {
        ..=8 => InlineVec::from_buf_and_len([value; 8], count),
        _ => InlineVec::from_elem(value, count),
    }
}
