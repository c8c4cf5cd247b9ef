//! How the coordinator and the clients of a trial synchronise: the start barrier, the phase word
//! that tells clients whether the window is open, and the heartbeats that the watchdog reads.
//!
//! Only the phase word and the parkers use the platform's types. The rest is the harness's own
//! bookkeeping and uses std's atomics, so that the simulator neither sees it nor charges for it.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, Moment, Nanos, Parker};

/// The phase before the window. The phase only ever rises.
pub(super) const WARMING_UP: u32 = 0;
/// The phase inside the window.
pub(super) const MEASURING: u32 = 1;
/// The phase after the window.
pub(super) const STOPPING: u32 = 2;

const NEVER: u64 = u64::MAX;
/// The time allowed for waking each client. It is generous, so that all are awake before any
/// starts.
const WAKE_ALLOWANCE: Nanos = Nanos::from_micros(25);

struct ClientSignals<P: Platform> {
    parker: P::Parker,
    /// Increases as the client finishes operations. Only that client writes it.
    heartbeats: AtomicU64,
    ended: AtomicBool,
}

pub(crate) struct Signals<P: Platform> {
    phase: CachePadded<P::AtomicU32>,
    clients: Box<[CachePadded<ClientSignals<P>>]>,
    pub(crate) coordinator: P::Parker,
    /// Threads, background ones included, that are not yet ready to start.
    unready: AtomicUsize,
    running_clients: AtomicUsize,
    start: AtomicU64,
    opened: AtomicU64,
    closed: AtomicU64,
}

impl<P: Platform> Signals<P> {
    pub(crate) fn new(clients: usize, background: usize) -> Self {
        let client = |_| {
            let parker = P::Parker::default();
            CachePadded::new(ClientSignals { parker, heartbeats: 0.into(), ended: false.into() })
        };
        Self {
            phase: CachePadded::new(Atomic::new(WARMING_UP)),
            clients: (0..clients).map(client).collect(),
            coordinator: P::Parker::default(),
            unready: (clients + background).into(),
            running_clients: clients.into(),
            start: NEVER.into(),
            opened: NEVER.into(),
            closed: NEVER.into(),
        }
    }

    #[inline(always)]
    pub(super) fn phase(&self) -> &P::AtomicU32 {
        &self.phase
    }

    pub(crate) fn arrive(&self) {
        if self.unready.fetch_sub(1, AcqRel) == 1 {
            self.coordinator.unpark();
        }
    }

    pub(crate) fn unready(&self) -> usize {
        self.unready.load(Acquire)
    }

    /// Waits at the start barrier. If clients started as soon as they were woken, they would take
    /// the CPUs from the coordinator while it is still waking the rest. So each one sleeps again,
    /// until a start time that all share.
    pub(super) fn await_start(&self, id: usize) {
        if self.start.load(Acquire) == NEVER {
            self.arrive();
        }
        while self.start.load(Acquire) == NEVER {
            self.clients[id].parker.park();
        }
        let early = Moment(self.start.load(Acquire)) - P::now();
        if early > Nanos::ZERO {
            P::sleep(early);
        }
    }

    /// Opens the barrier, and returns the moment at which the clients start.
    pub(crate) fn release(&self) -> Moment {
        let start = P::now() + Nanos(WAKE_ALLOWANCE.0 * (self.clients.len() as u64 + 1));
        self.start.store(start.0, Release);
        self.clients.iter().for_each(|client| client.parker.unpark());
        start
    }

    /// The moment at which the clients started, for one that has passed the barrier.
    pub(super) fn start(&self) -> Moment {
        Moment(self.start.load(Relaxed))
    }

    pub(crate) fn open(&self) {
        self.opened.store(P::now().0, Relaxed);
        self.phase.fetch_max(MEASURING, Release);
    }

    pub(crate) fn close(&self) {
        self.closed.store(P::now().0, Relaxed);
        self.phase.store(STOPPING, Release);
    }

    /// When the window opened and closed. An end that has not happened yet reads as `u64::MAX`.
    pub(super) fn window(&self) -> (Moment, Moment) {
        // The client's loop reads the phase with relaxed ordering, so this acquire load is what
        // pairs with the release in `open` and `close`.
        self.phase.load(Acquire);
        self.window_relaxed()
    }

    /// As [`window`](Self::window), for a caller that is already ordered after the coordinator.
    pub(crate) fn window_relaxed(&self) -> (Moment, Moment) {
        (Moment(self.opened.load(Relaxed)), Moment(self.closed.load(Relaxed)))
    }

    #[inline]
    pub(super) fn heartbeat(&self, id: usize) {
        let heartbeats = &self.clients[id].heartbeats;
        heartbeats.store(heartbeats.load(Relaxed) + 1, Relaxed);
    }

    pub(crate) fn end(&self, id: usize) {
        self.heartbeat(id);
        self.clients[id].ended.store(true, Relaxed);
        if self.running_clients.fetch_sub(1, AcqRel) == 1 {
            self.coordinator.unpark();
        }
    }

    pub(crate) fn all_ended(&self) -> bool {
        self.running_clients.load(Acquire) == 0
    }

    pub(crate) fn running(&self) -> Vec<usize> {
        (0..self.clients.len()).filter(|&id| !self.clients[id].ended.load(Relaxed)).collect()
    }

    /// A number that changes whenever a thread arrives, ends an operation or ends.
    pub(crate) fn progress(&self) -> u64 {
        let heartbeats: u64 =
            self.clients.iter().map(|client| client.heartbeats.load(Relaxed)).sum();
        heartbeats.wrapping_sub(self.unready() as u64)
    }
}
