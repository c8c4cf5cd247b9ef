//! The one part in which the variants differ: how tasks reach the purgers.

/// Carries task numbers from the coordinator to the purgers, and wakes them.
///
/// Pass an implementation to [`Handles::new`](super::Handles::new) to get a purge queue.
///
/// # Safety
///
/// A purger uses the records of the task whose number it takes without any lock. So `take` must
/// return only numbers that the coordinator of the same queue has submitted, and each of them at
/// most once for each `submit`. That `submit` must happen before the `take` returns, in the sense
/// of the memory model, as it does through a mutex or a release store and an acquire load.
pub unsafe trait Dispatch: Send + Sync {
    /// Sends the numbers `0..tasks`. There are no more tasks than purgers, and those of the
    /// previous round are all done.
    fn submit(&self, tasks: usize);

    /// Sleeps until there is a task for purger number `purger`, and returns the task's number.
    /// Returns `None` once the queue is closed.
    fn take(&self, purger: usize) -> Option<usize>;

    /// Makes every current and future `take` return `None`. No task is outstanding.
    fn close(&self);
}
