//! What the subject asks of a lock manager, and our own lock table's answers.

use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{Age, Denied, LockKey, LockTable, Locker, Mode, Waits};

/// A lock manager, as the `lock-hash` kernel drives it. This is what its clients share.
pub trait LockManager: Send + Sync + 'static {
    /// One client's side of it.
    type Client<'a>: LockClient;

    /// The side of client number `client`, made on that client's own thread.
    fn client(&self, client: usize) -> Self::Client<'_>;

    /// How many keys are locked.
    fn entries(&self) -> usize;

    /// Starts fetching whatever the key's lock is kept in.
    #[inline]
    fn prefetch(&self, _key: LockKey) {}

    /// Its deadlock detector, if that needs a thread.
    fn detector(&self) -> Option<&dyn Detector> {
        None
    }
}

/// The deadlock detector of a [`LockManager`].
pub trait Detector {
    /// The whole body of its thread.
    fn run(&self);

    /// Makes [`run`](Self::run) return.
    fn stop(&self);

    /// How many times it has searched for deadlocks.
    fn passes(&self) -> u64;

    /// Who waits for what.
    fn waits(&self) -> String;
}

/// One client's side of a [`LockManager`].
pub trait LockClient {
    /// Takes the locks in order, and tells `granted` of each while it is held.
    fn lock_all(
        &mut self,
        age: Age,
        keys: &[u64],
        modes: &[Mode],
        granted: impl FnMut(u64, Mode),
    ) -> Result<(), Denied>;

    /// Releases every lock. Returns the waits for them, if it can tell.
    fn unlock_all(&mut self) -> Waits;
}

impl<P: Platform> LockManager for LockTable<P> {
    type Client<'a> = Locker<'a, P>;

    fn client(&self, client: usize) -> Locker<'_, P> {
        self.locker(client)
    }

    fn entries(&self) -> usize {
        self.entries()
    }

    #[inline]
    fn prefetch(&self, key: LockKey) {
        self.prefetch(key);
    }

    fn detector(&self) -> Option<&dyn Detector> {
        Some(self)
    }
}

impl<P: Platform> Detector for LockTable<P> {
    fn run(&self) {
        self.run_detector();
    }

    fn stop(&self) {
        self.stop_detector();
    }

    fn passes(&self) -> u64 {
        self.detector_stats().passes
    }

    fn waits(&self) -> String {
        self.describe_waits()
    }
}

impl<P: Platform> LockClient for Locker<'_, P> {
    #[inline]
    fn lock_all(
        &mut self,
        age: Age,
        keys: &[u64],
        modes: &[Mode],
        mut granted: impl FnMut(u64, Mode),
    ) -> Result<(), Denied> {
        self.set_age(age);
        keys.iter().zip(modes).try_for_each(|(&key, &mode)| {
            self.acquire(LockKey(key).into(), mode).map(|()| granted(key, mode))
        })
    }

    #[inline]
    fn unlock_all(&mut self) -> Waits {
        self.release_all();
        self.take_waits()
    }
}
