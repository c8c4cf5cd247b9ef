//! Background purge: a coordinator and its workers free old versions, through the purge kernel.
//!
//! Each transaction that wrote leaves one record in its client's history. Purging it hands the
//! transaction's undo space back to that client. As with InnoDB's updates of columns that no index
//! covers, the rows themselves need no visit.

use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::{Mutex, PoisonError};

use crossbeam_utils::CachePadded;
use lockbench_core::Setup;
use lockbench_core::protocol::Context;
use lockbench_input::params::{Param, Spec};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, Nanos};
use lockbench_kernels::purge_queue::{Config, Coordinator, Handles, Producer, Purger, Variant};
use lockbench_kernels::trx_table::CommitNo;
use lockbench_kernels::visibility::Visibility;

use super::timer::Timer;

const PURGE: Param<&str> = Param::choice(
    "purge",
    &["partitioned", "global", "crossbeam"],
    "The queue that hands old versions to the purge workers",
);

pub(crate) const PURGE_THREADS: Param<u64> =
    Param::count("purge-threads", "2", 1..=64, "Purge workers, beside their coordinator");

/// How long the coordinator sleeps after a round that was not full.
const INTERVAL: Nanos = Nanos::from_millis(1);
const STALLED: &str = "purge lag";

/// A handle that its thread has not yet taken.
struct HandleSlot<T>(Mutex<Option<T>>);

impl<T> HandleSlot<T> {
    fn new(handle: T) -> Self {
        Self(Mutex::new(Some(handle)))
    }

    fn take(&self) -> T {
        let handle = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        handle.expect("each thread starts once")
    }
}

/// The purge system. Each record in its queue holds only the number of the client that committed.
pub(crate) struct Purge<P: Platform> {
    producers: Vec<HandleSlot<Producer<P, usize>>>,
    coordinator: HandleSlot<Coordinator<P, usize>>,
    purgers: Vec<HandleSlot<Purger<P, usize>>>,
    /// Indexed by client: its transactions with commit numbers below this are purged. Purging one
    /// out of order also purges the earlier ones, since they are below the horizon too.
    purged: Box<[CachePadded<P::AtomicU64>]>,
    batch: usize,
    timer: Timer<P>,
}

pub(crate) const PARAMS: [Spec; 2] = [PURGE.spec(), PURGE_THREADS.spec()];

/// The name of the counter of transactions that waited for purge to catch up.
pub(crate) const STALLS: &str = "waits for purge";

impl<P: Platform> Purge<P> {
    pub(crate) fn new(Setup { params, clients, .. }: &Setup<'_>) -> Self {
        let variant = Variant::ALL.iter().find(|known| known.name() == params.get(PURGE));
        let config = Config::new(*clients, params.get(PURGE_THREADS) as usize);
        let Handles { producers, coordinator, purgers } =
            variant.expect("each choice names a variant").build(config);
        let purged: Box<[_]> = (0..*clients).map(|_| CachePadded::default()).collect();
        P::label(&*purged, "purge marks");
        Self {
            producers: producers.into_iter().map(HandleSlot::new).collect(),
            coordinator: HandleSlot::new(coordinator),
            purgers: purgers.into_iter().map(HandleSlot::new).collect(),
            purged,
            batch: config.batch,
            timer: Timer::new(),
        }
    }

    pub(crate) fn history(&self, client: usize) -> HistoryList<'_, P> {
        let (producer, purged) = (self.producers[client].take(), &*self.purged[client]);
        HistoryList { client, producer, purged, full: false }
    }

    pub(crate) fn threads(&self) -> Vec<&'static str> {
        ["purge coordinator"].into_iter().chain(self.purgers.iter().map(|_| "purge")).collect()
    }

    /// The whole body of the thread at `index` in that list.
    pub(crate) fn run(&self, visibility: &dyn Visibility, index: usize) {
        let Some(purger) = index.checked_sub(1) else { return self.coordinate(visibility) };
        let mut purger = self.purgers[purger].take();
        while purger.purge_next(|CommitNo(number), client| {
            if self.purged[client].load(Relaxed) <= number {
                self.purged[client].fetch_max(number + 1, Release);
            }
        }) {}
    }

    pub(crate) fn stop(&self) {
        self.timer.stop();
    }

    /// The workers end when the coordinator's handle is dropped.
    fn coordinate(&self, visibility: &dyn Visibility) {
        let (mut coordinator, mut pause) = (self.coordinator.take(), INTERVAL);
        while self.timer.sleep(pause) {
            let full =
                coordinator.run_round(visibility.horizon()) == self.batch * self.purgers.len();
            pause = if full { Nanos::ZERO } else { INTERVAL };
        }
    }
}

/// One client's finished transactions, on their way to be purged.
pub(crate) struct HistoryList<'a, P: Platform> {
    client: usize,
    producer: Producer<P, usize>,
    pub(crate) purged: &'a P::AtomicU64,
    full: bool,
}

impl<P: Platform> HistoryList<'_, P> {
    #[inline]
    pub(crate) fn append(&mut self, number: CommitNo) {
        self.full = !self.producer.append(number, self.client);
    }

    /// Between transactions: waits while purge is too far behind, as `innodb_max_purge_lag` does.
    #[inline]
    pub(crate) fn throttle(&mut self, cx: &mut Context<'_, P>) {
        const WAIT_SLICE: Nanos = Nanos::from_millis(1_000);
        if std::mem::take(&mut self.full) {
            let start = P::now_less_latch_waits();
            while !self.producer.wait_for_room(P::now() + WAIT_SLICE) {}
            cx.spent(STALLED, P::now_less_latch_waits() - start);
            cx.tally(STALLS, 1);
        }
    }
}
