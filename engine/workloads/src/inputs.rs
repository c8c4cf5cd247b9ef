//! Parameters and keys that several workloads draw their transactions' inputs from.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_input::params::Param;

pub(super) const THETA: Param<f64> =
    Param::number("theta", "0", 0.0..=10.0, "Zipf skew of the keys; 0 is uniform");

pub(super) const HOT_SHARE: Param<f64> =
    Param::share("hot-share", "1", "Share of transactions whose inputs are hot records");

/// Hands out keys for inserts. Clients take them in blocks, so that they seldom touch the shared
/// counter and their rows share no cache line.
pub(super) struct KeyAllocator(AtomicU64);

impl KeyAllocator {
    /// The most keys that a client leaves unused.
    pub(super) const BLOCK: u64 = 256;

    pub(super) fn starting_at(first: u64) -> Self {
        Self(first.into())
    }

    /// Gives a client another block if it has used up its own.
    #[inline]
    pub(super) fn refill(&self, unused: &mut Range<u64>) {
        if unused.is_empty() {
            let start = self.0.fetch_add(Self::BLOCK, Relaxed);
            *unused = start..start + Self::BLOCK;
        }
    }

    /// Every key given out is below this.
    pub(super) fn end(&self) -> u64 {
        self.0.load(Relaxed)
    }
}
