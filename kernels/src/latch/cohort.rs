//! A NUMA-aware latch: C-TKT-MCS of Dice, Marathe and Shavit, "Lock Cohorting" (2012).
//!
//! Each socket has an MCS queue, and the heads of those queues take turns at one ticket latch. A
//! holder with a waiter on its own socket passes both latches to it, so the latch and the data
//! under it stay in one socket's caches. A bound on consecutive local hand-overs keeps the other
//! sockets from starving.
//!
//! | Message of a hand-over | Meaning |
//! |---|---|
//! | 0 | the socket does not hold the ticket latch |
//! | `ticket << 32 \| passes` | it holds `ticket`, which has been passed on `passes` times |

use crossbeam_utils::CachePadded;

use super::mcs::NO_MESSAGE;
use super::{Latch, Mcs, McsWorker, Ticket, Waiting, run_then_release};
use crate::Platform;

/// First come, first served within a socket, and in batches between sockets.
pub struct Cohort<P: Platform> {
    global: CachePadded<Ticket<P>>,
    sockets: Box<[CachePadded<Mcs<P>>]>,
    max_passes: u16,
}

/// One thread's socket, and its node for that socket's queue.
pub struct CohortWorker<P: Platform> {
    socket: usize,
    node: McsWorker<P>,
}

impl<P: Platform> Cohort<P> {
    /// A free latch that stays on one of `sockets` sockets for at most `max_passes` hand-overs.
    pub fn new(sockets: usize, max_passes: u16, waiting: Waiting) -> Self {
        let sockets: Box<[_]> = (0..sockets.max(1)).map(|_| Mcs::new(waiting).into()).collect();
        P::label(&*sockets, "socket latch");
        Self { global: Ticket::new(waiting).into(), sockets, max_passes }
    }
}

impl<P: Platform> Latch for Cohort<P> {
    type Worker = CohortWorker<P>;

    fn worker(&self, socket: usize) -> CohortWorker<P> {
        CohortWorker { socket: socket % self.sockets.len(), node: McsWorker::new() }
    }

    #[inline]
    fn with<R>(&self, worker: &mut CohortWorker<P>, section: impl FnOnce() -> R) -> R {
        let (local, node) = (&self.sockets[worker.socket], &worker.node);
        // SAFETY: the worker is borrowed exclusively until after the release.
        let (ticket, passes) = match unsafe { local.acquire(node) } {
            NO_MESSAGE => (self.global.acquire(), 0),
            message => ((message >> 32) as u32, message as u16),
        };
        run_then_release(section, || {
            let message = if passes < self.max_passes && node.has_successor() {
                u64::from(ticket) << 32 | u64::from(passes + 1)
            } else {
                self.global.release(ticket);
                NO_MESSAGE
            };
            // SAFETY: it acquired this socket's latch above.
            unsafe { local.release(node, message) };
        })
    }
}
