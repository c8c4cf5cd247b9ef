//! A vector that holds a few elements without allocating.

use smallvec::SmallVec;

/// A value for each transaction or item. The usual handful needs no allocation.
pub(super) type Few<T> = SmallVec<[T; 8]>;

pub(super) fn few<T: Copy>(value: T, count: usize) -> Few<T> {
    match count {
        ..=8 => Few::from_buf_and_len([value; 8], count),
        _ => Few::from_elem(value, count),
    }
}
