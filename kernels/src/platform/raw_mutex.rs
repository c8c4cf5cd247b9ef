//! The lock that a platform supplies for its mutexes.

/// A lock that guards no data of its own. Its default value is unlocked.
///
/// # Safety
///
/// At most one thread may hold the lock, and each unlock must happen before the next lock.
pub unsafe trait RawMutex: Default + Send + Sync {
    /// Proof that the lock is held.
    type Token;

    /// Waits for the lock and takes it.
    fn lock(&self) -> Self::Token;

    /// Takes the lock if it is free.
    fn try_lock(&self) -> Option<Self::Token>;

    /// Releases the lock.
    ///
    /// # Safety
    ///
    /// `token` must have come from this lock.
    unsafe fn unlock(&self, token: Self::Token);
}
