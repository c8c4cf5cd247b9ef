//! Step counts that the kernels report to a simulator, for work that it cannot observe.

/// The number of comparisons in one binary search among `items`, for [`Platform::compute`].
///
/// [`Platform::compute`]: crate::Platform::compute
#[inline]
pub(crate) fn search_steps(items: usize) -> usize {
    (usize::BITS - items.leading_zeros()) as usize
}
