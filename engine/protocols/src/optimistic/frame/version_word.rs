//! A row's version word: a sequence lock, so that readers copy a whole image and write nothing.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use lockbench_core::protocol::{Header, Row};
use lockbench_core::waiting::Waiter;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, LatchBackoff};

/// The lowest bit of a version word: a committer has the row, and may be changing its image.
pub(crate) const LATCHED: u64 = 1;

/// The step from one version to the next, for a protocol that uses no further bits.
pub(crate) const ONE_VERSION: u64 = 2;

/// A row's version. The lowest bit is [`LATCHED`]. The protocol chooses what the other bits hold,
/// so long as each new image changes them. While the word is latched only its holder may change it.
#[repr(transparent)]
pub(crate) struct VersionWord<P: Platform>(pub(crate) P::AtomicU64);

// SAFETY: it is one atomic word, and zero is a row as it was loaded.
unsafe impl<P: Platform> Header for VersionWord<P> {}

/// A header that has a version word.
pub(crate) trait HasVersionWord<P: Platform>: Header {
    fn version(&self) -> &VersionWord<P>;
}

impl<P: Platform> HasVersionWord<P> for VersionWord<P> {
    #[inline]
    fn version(&self) -> &Self {
        self
    }
}

/// A version word that holds its writer's timestamp, and the latest timestamp of a reader.
#[repr(C)]
pub(crate) struct RowTimestamps<P: Platform> {
    pub(crate) written: VersionWord<P>,
    pub(crate) read: P::AtomicU64,
}

// SAFETY: it is two atomic words, and zero is before every timestamp.
unsafe impl<P: Platform> Header for RowTimestamps<P> {}

impl<P: Platform> HasVersionWord<P> for RowTimestamps<P> {
    #[inline]
    fn version(&self) -> &VersionWord<P> {
        &self.written
    }
}

impl<P: Platform> VersionWord<P> {
    /// Reads the word. The load is SeqCst, paired with [`try_latch`](Self::try_latch): of two
    /// committers that each latch what the other has read, at least one sees the other's latch.
    #[inline]
    pub(crate) fn load(&self) -> u64 {
        self.0.load(SeqCst)
    }

    #[inline]
    pub(crate) fn try_latch(&self) -> bool {
        self.0.fetch_or(LATCHED, SeqCst) & LATCHED == 0
    }

    /// Latches the word without an atomic exchange. The protocol must already exclude all other
    /// writers.
    #[inline]
    pub(crate) fn latch_uncontended(&self) {
        self.0.store(self.0.load(Relaxed) | LATCHED, Relaxed);
    }

    /// Unlatches, with the word that `next` makes of the old one. Wake its waiters afterwards.
    #[inline]
    pub(crate) fn release(&self, next: impl FnOnce(u64) -> u64) {
        self.0.store(next(self.0.load(Relaxed) & !LATCHED), Release);
    }
}

/// Waits until a row is not latched, and returns its word.
#[inline]
pub(crate) fn unlatched<P: Platform, H: HasVersionWord<P>>(
    row: Row<'_, H>,
    waiter: &mut Waiter<'_, P>,
) -> u64 {
    waiter.wait_while(row.id, &row.header.version().0, |word| word & LATCHED != 0)
}

/// Latches a row, waiting for as long as that takes.
#[inline]
pub(crate) fn latch<P: Platform, H: HasVersionWord<P>>(
    row: Row<'_, H>,
    waiter: &mut Waiter<'_, P>,
) {
    let mut backoff = LatchBackoff::default();
    loop {
        unlatched(row, waiter);
        if row.header.version().try_latch() {
            return;
        }
        P::wait_for_latch(|| backoff.pause::<P>());
    }
}

/// Copies a row's committed image, and returns the word that goes with it.
#[inline(always)]
pub(crate) fn copy<P: Platform, H: HasVersionWord<P>>(
    row: Row<'_, H>,
    image: &mut [u64],
    waiter: &mut Waiter<'_, P>,
) -> u64 {
    copy_while(row, image, waiter, |before, after| before == after)
}

/// As [`copy`], for a word that also changes when the image does not. `same_image` is given the
/// word from before the copy and the one from after it.
#[inline(always)]
pub(crate) fn copy_while<P: Platform, H: HasVersionWord<P>>(
    row: Row<'_, H>,
    image: &mut [u64],
    waiter: &mut Waiter<'_, P>,
    same_image: impl Fn(u64, u64) -> bool,
) -> u64 {
    let mut backoff = LatchBackoff::default();
    loop {
        let before = unlatched(row, waiter);
        row.load::<P>(image);
        // Paired with the fence between a writer's latching and its stores: a copy that holds any
        // of those stores is followed by a word that shows it.
        P::fence(Acquire);
        let after = row.header.version().0.load(Relaxed);
        if after & LATCHED == 0 && same_image(before, after) {
            return after;
        }
        // A writer interfered. Back off, since copying again at once would take the cache line away
        // from the next writer.
        P::wait_for_latch(|| backoff.pause::<P>());
    }
}
