//! The critical section that all writers of a protocol pass through, one at a time.
//!
//! Such a section limits the protocol, so it should not also pay for a poor latch. A sleeping mutex
//! that dozens want at once spends its time waking them. While each client has a CPU, they queue
//! instead, each spinning on a word of its own (Anderson's array lock, IEEE TPDS 1990). With more
//! clients than CPUs a queue would wait for those who are not running, and the mutex is used.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::waiting::{Awaited, Waiting};
use lockbench_core::{Setup, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, Mutex, MutexGuard, Nanos};

pub(crate) enum CriticalSection<P: Platform> {
    Queue(Queue<P>),
    Mutex(Box<CachePadded<Mutex<P, ()>>>),
}

pub(crate) struct Queue<P: Platform> {
    next_ticket: Box<CachePadded<P::AtomicU64>>,
    /// Ticket `t` may enter once the word at `t`, modulo their number, holds `t`.
    gates: Box<[CachePadded<P::AtomicU64>]>,
    waiting: Waiting<P>,
}

impl<P: Platform> Queue<P> {
    fn gate(&self, ticket: u64) -> &P::AtomicU64 {
        &self.gates[ticket as usize & (self.gates.len() - 1)]
    }

    #[inline]
    fn has_admitted(&self, ticket: u64) -> bool {
        self.gate(ticket).load(Acquire) >= ticket
    }

    #[cold]
    fn await_admission(&self, client: usize, ticket: u64) {
        let (waiter, turn) = (self.waiting.waiter(client), Awaited::Turn(ticket));
        P::wait_for_latch(|| waiter.wait_untimed(turn, self.gate(ticket), &|last| last < ticket));
    }
}

impl<P: Platform> CriticalSection<P> {
    /// Creates a section that contention reports call `name`. It reads the parameter
    /// [`locks::SPIN`].
    pub(crate) fn new(setup: &Setup<'_>, name: &'static str) -> Self {
        if locks::spin(setup.params, setup.clients, setup.cpus) == Nanos::ZERO {
            let mutex = Box::default();
            P::label(&*mutex, name);
            return Self::Mutex(mutex);
        }
        let gates = (0..setup.clients.next_power_of_two()).map(|_| CachePadded::default());
        let queue = Queue {
            next_ticket: Box::default(),
            gates: gates.collect(),
            waiting: Waiting::new(setup),
        };
        P::label(&*queue.next_ticket, name);
        P::label(&*queue.gates, name);
        Self::Queue(queue)
    }

    /// Waits until `client` is alone in the section. The client must not wait for anything while it
    /// is inside.
    #[inline]
    pub(crate) fn enter(&self, client: usize) -> CriticalGuard<'_, P> {
        self.enter_preparing(client, &[], || ())
    }

    /// As [`enter`](Self::enter). If it has to queue, it calls `prepare` each time that the number
    /// of clients ahead of it falls to one of `distances`, so that little work is left to do
    /// inside.
    #[inline]
    pub(crate) fn enter_preparing(
        &self,
        client: usize,
        distances: &[u64],
        mut prepare: impl FnMut(),
    ) -> CriticalGuard<'_, P> {
        match self {
            Self::Mutex(mutex) => CriticalGuard::Mutex { _held: mutex.lock() },
            Self::Queue(queue) => {
                let ticket = queue.next_ticket.fetch_add(1, Relaxed);
                if !queue.has_admitted(ticket) {
                    for earlier in distances.iter().filter_map(|&by| ticket.checked_sub(by)) {
                        if !queue.has_admitted(earlier) {
                            queue.await_admission(client, earlier);
                            prepare();
                        }
                    }
                    queue.await_admission(client, ticket);
                }
                CriticalGuard::Queue(queue, ticket)
            }
        }
    }
}

/// Dropping it leaves the section.
#[must_use = "the section is left when this is dropped"]
pub(crate) enum CriticalGuard<'a, P: Platform> {
    Queue(&'a Queue<P>, u64),
    Mutex { _held: MutexGuard<'a, P, ()> },
}

impl<P: Platform> Drop for CriticalGuard<'_, P> {
    #[inline]
    fn drop(&mut self) {
        if let Self::Queue(queue, ticket) = *self {
            queue.gate(ticket + 1).store(ticket + 1, Release);
            queue.waiting.wake([Awaited::Turn(ticket + 1)]);
        }
    }
}
