//! The ticket latch (Mellor-Crummey and Scott, 1991), without proportional back-off.
//!
//! An arrival draws a number and waits for it to be served. Only one waiter writes after a release,
//! but all of them fetch the line again, so a hand-over takes longer the more there are.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Latch, Waiting, run_then_release};
use crate::Platform;
use crate::platform::{Atomic, AtomicInt};

/// First come, first served. Both counters share a cache line, and wrap.
#[repr(align(16))]
pub struct Ticket<P: Platform> {
    next: P::AtomicU32,
    /// The holder's ticket, or `next` while free. Only the holder writes it.
    serving: P::AtomicU32,
    waiting: Waiting,
}

impl<P: Platform> Ticket<P> {
    /// A free latch.
    pub fn new(waiting: Waiting) -> Self {
        Self { next: Atomic::new(0), serving: Atomic::new(0), waiting }
    }

    /// Waits for a turn, and returns its ticket.
    #[inline]
    pub(super) fn acquire(&self) -> u32 {
        // Taking a ticket needs no ordering, because the acquire load of `serving` provides it.
        let ticket = self.next.fetch_add(1, Relaxed);
        self.waiting.wait::<P, _>(&self.serving, Acquire, |serving| serving != ticket);
        ticket
    }

    /// Ends the turn of `ticket`. Any thread may do so.
    #[inline]
    pub(super) fn release(&self, ticket: u32) {
        self.serving.store(ticket.wrapping_add(1), Release);
    }
}

impl<P: Platform> Latch for Ticket<P> {
    type Worker = ();

    fn worker(&self, _socket: usize) {}

    #[inline]
    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        let ticket = self.acquire();
        run_then_release(section, || self.release(ticket))
    }
}
