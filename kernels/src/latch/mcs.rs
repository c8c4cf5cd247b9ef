//! The MCS queue latch (Mellor-Crummey and Scott, 1991).
//!
//! Each waiter appends its own node to a queue and spins on that node alone, so a hand-over moves
//! the same few cache lines however many threads wait. A hand-over can also pass a one-word message
//! to the next holder, which [`Cohort`] uses.
//!
//! No node is freed while it is in use: a node is in the queue only during a call that borrows its
//! worker, and its owner waits for the last access that any other thread makes to it.
//!
//! [`Cohort`]: super::Cohort

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::{Latch, Waiting, run_then_release};
use crate::Platform;
use crate::platform::Atomic;

const NOT_GRANTED: u64 = u64::MAX;
/// The message that an acquirer gets if the latch was free, or if the previous holder passed none.
pub(super) const NO_MESSAGE: u64 = 0;

struct McsNode<P: Platform> {
    /// Null outside the queue, and until a successor links itself.
    next: P::AtomicPtr<Self>,
    /// `NOT_GRANTED` while its owner waits, and then the predecessor's message.
    grant: P::AtomicU64,
}

/// One thread's node for the queue of an [`Mcs`] latch.
pub struct McsWorker<P: Platform>(Box<CachePadded<McsNode<P>>>);

impl<P: Platform> McsWorker<P> {
    pub(super) fn new() -> Self {
        let node = McsNode { next: Atomic::new(ptr::null_mut()), grant: Atomic::new(NOT_GRANTED) };
        let node = Box::new(CachePadded::new(node));
        P::label(&*node, "queue node");
        Self(node)
    }

    fn address(&self) -> *mut McsNode<P> {
        ptr::from_ref::<McsNode<P>>(&self.0).cast_mut()
    }

    /// Whether a waiter has linked itself behind this holder.
    #[inline]
    pub(super) fn has_successor(&self) -> bool {
        // Only a hint: the release reads the link again, with ordering.
        !self.0.next.load(Relaxed).is_null()
    }
}

/// First come, first served, with each waiter on a cache line of its own.
pub struct Mcs<P: Platform> {
    /// The last node in the queue, or null while free.
    tail: P::AtomicPtr<McsNode<P>>,
    waiting: Waiting,
}

impl<P: Platform> Mcs<P> {
    /// A free latch.
    pub fn new(waiting: Waiting) -> Self {
        Self { tail: Atomic::new(ptr::null_mut()), waiting }
    }

    /// Waits for the latch, and returns the previous holder's message.
    ///
    /// # Safety
    ///
    /// `worker` must be in no queue, and must live until it has been through `release`.
    #[inline]
    pub(super) unsafe fn acquire(&self, worker: &McsWorker<P>) -> u64 {
        let last = self.tail.swap(worker.address(), AcqRel);
        if last.is_null() {
            return NO_MESSAGE;
        }
        // The release store of the link below publishes this store.
        worker.0.grant.store(NOT_GRANTED, Relaxed);
        // SAFETY: the owner of `last` is no longer the tail, so it waits for this link.
        unsafe { &*last }.next.store(worker.address(), Release);
        self.waiting.wait::<P, _>(&worker.0.grant, Acquire, |grant| grant == NOT_GRANTED)
    }

    /// Frees the latch, or hands it on with `message`, which must not be `u64::MAX`.
    ///
    /// # Safety
    ///
    /// `worker` must hold this latch.
    #[inline]
    pub(super) unsafe fn release(&self, worker: &McsWorker<P>, message: u64) {
        let (link, nobody) = (&worker.0.next, ptr::null_mut());
        let mut next = link.load(Acquire);
        if next.is_null() {
            if self.tail.compare_exchange(worker.address(), nobody, Release, Relaxed).is_ok() {
                return;
            }
            next = self.waiting.wait::<P, _>(link, Acquire, |next| next.is_null());
        }
        // SAFETY: the successor waits for this grant.
        unsafe { &*next }.grant.store(message, Release);
        // This worker's next swap of the tail publishes this store.
        link.store(nobody, Relaxed);
    }
}

impl<P: Platform> Latch for Mcs<P> {
    type Worker = McsWorker<P>;

    fn worker(&self, _socket: usize) -> McsWorker<P> {
        McsWorker::new()
    }

    #[inline]
    fn with<R>(&self, worker: &mut McsWorker<P>, section: impl FnOnce() -> R) -> R {
        // SAFETY: the worker is borrowed exclusively until after the release.
        unsafe { self.acquire(worker) };
        // SAFETY: it has just acquired the latch.
        run_then_release(section, || unsafe { self.release(worker, NO_MESSAGE) })
    }
}
