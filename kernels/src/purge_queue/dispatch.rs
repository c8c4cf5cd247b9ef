//! The one part in which the variants differ: how tasks reach the purgers.

/// Carries task numbers from the coordinator to the purgers.
///
/// # Safety
///
/// Each number that `submit` sends is returned by one `take` only, which happens after it.
pub(super) unsafe trait Dispatch: Send + Sync {
    /// Sends the numbers `0..tasks`, no more than there are purgers. The last round's are done.
    fn submit(&self, tasks: usize);

    /// Sleeps until there is a task for `purger`. `None` once closed.
    fn take(&self, purger: usize) -> Option<usize>;

    /// Ends every wait, for good. No task is outstanding.
    fn close(&self);
}
