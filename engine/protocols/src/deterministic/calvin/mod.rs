//! Calvin: transactions are put in one sequence before they run, and get their locks in its order.
//!
//! A transaction names its rows, takes a number, queues for all of them at once and runs when it
//! has them. So there are no deadlocks and no aborts from contention, and the outcome is that of
//! running the sequence serially. Keys that depend on reads, and the rows of scans, are found
//! beforehand by reconnaissance. Calvin logs a transaction's inputs before it runs, so under
//! `release=auto` it holds nothing through the log flush.
//!
//! Source: Thomson, Diamond, Weng, Ren, Shao and Abadi, "Calvin: Fast Distributed Transactions for
//! Partitioned Database Systems" (SIGMOD 2012). Departures:
//!
//! - There are no epochs, which serve replication. The sequence is the order in which requests
//!   reach the lock manager. That has a thread of its own only if there is a CPU for it.
//! - A row that was not predicted, such as a new key or an index neighbour, is requested late, at
//!   the transaction's place in the sequence. Only if a later transaction has already used the row
//!   does it restart, as Calvin would at once. For this a row holds the numbers of its last users.
//! - The log holds images, as for every protocol here, and not inputs.

mod inbox;
mod manager;
mod service;

use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::protocol::{
    About, Attempt, Call, Context, OpenContext, Opened, ProtocolFactory, Row, Worker,
};
use lockbench_core::{Abort, Figure, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Mode;
use lockbench_kernels::platform::{Atomic, AtomicInt};

use super::frame::{RECONNAISSANCE_ACCESSES, ReadWriteSet};
use crate::optimistic::frame::buffered::{self, BufferedTxn, OccHooks, OccProtocol};
use crate::optimistic::frame::version_word::{self, ONE_VERSION, RowTimestamps};
use crate::optimistic::frame::workspace::Workspace;
use service::{Connection, Service};

/// Opens `calvin`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("calvin", "Deterministic; all locks are requested first, in one global order")
            .with_params(&[locks::SPIN.spec()])
            .with_row_overhead_bytes(16);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        buffered::open(Calvin::<P>(Service::new(&open_cx.setup)), open_cx)
    }
}

/// The transaction needs a row that it did not predict, and a later transaction has used that row.
const STALE: Abort = Abort::because("stale-keys");

const LATE_REQUESTS: &str = "unforeseen rows";

type CalvinWorkspace<'a, P> = Workspace<'a, P, RowTimestamps<P>>;

struct Calvin<P: Platform>(Service<P>);

impl<P: Platform> OccProtocol<P> for Calvin<P> {
    type Header = RowTimestamps<P>;
    type OccHooks<'a> = CalvinTxn<'a, P>;

    fn hooks(&self, client: usize) -> CalvinTxn<'_, P> {
        CalvinTxn {
            locks: self.0.connect(client),
            rw_set: ReadWriteSet::default(),
            late_requests: 0,
        }
    }

    fn background_threads(&self) -> Vec<&'static str> {
        self.0.has_thread().then_some("lock manager").into_iter().collect()
    }

    fn background(&self, _: usize) {
        self.0.run();
    }

    fn stop_background(&self) {
        self.0.stop();
    }

    fn waits(&self) -> String {
        self.0.describe()
    }

    fn figures(&self) -> Vec<Figure> {
        vec![Figure::per_commit(RECONNAISSANCE_ACCESSES), Figure::per_commit(LATE_REQUESTS)]
    }

    fn check(&self) -> Result<(), String> {
        self.0.check()
    }
}

struct CalvinTxn<'a, P: Platform> {
    locks: Connection<'a, P>,
    /// After reconnaissance, this holds exactly the rows that the transaction has requested.
    rw_set: ReadWriteSet,
    late_requests: u64,
}

impl<'a, P: Platform> CalvinTxn<'a, P> {
    /// The transaction's sequence number, in the form in which row headers store it.
    #[inline]
    fn timestamp(&self) -> u64 {
        self.locks.number().0 * ONE_VERSION
    }

    /// Makes a late request if the row was not predicted. Fails if a later transaction has used the
    /// row.
    #[inline(always)]
    fn ensure_locked(&mut self, row: Row<'a, RowTimestamps<P>>, mode: Mode) -> Result<(), Abort> {
        if self.rw_set.mode(row.id) >= Some(mode) {
            return Ok(());
        }
        self.late_requests += 1;
        if self.locks.acquire_late(row.id, mode) {
            self.rw_set.add(row.id, mode);
            let read = if mode == Mode::Exclusive { row.header.read.load(Relaxed) } else { 0 };
            if read.max(row.header.written.load()) <= self.timestamp() {
                return Ok(());
            }
        }
        self.rw_set.add_to_retries(row.id, mode);
        Err(STALE)
    }
}

impl<'a, P: Platform> OccHooks<'a, P> for CalvinTxn<'a, P> {
    type Header = RowTimestamps<P>;

    const VALIDATES: bool = false;

    #[inline]
    fn begin(&mut self, attempt: Attempt) {
        self.rw_set.begin(attempt.age);
    }

    fn prepare(worker: &mut Worker<'a, P, BufferedTxn<'a, P, Self>>, call: &mut Call<'_>) {
        ReadWriteSet::predict(worker, call, |manager| &mut manager.hooks.rw_set);
        let BufferedTxn { hooks, workspace, .. } = &mut worker.manager;
        workspace.discard();
        hooks.locks.acquire(hooks.rw_set.rows());
    }

    #[inline]
    fn claim(
        &mut self,
        row: Row<'a, RowTimestamps<P>>,
        _: &mut CalvinWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        if self.rw_set.record_if_reconnaissance(row.id, Mode::Exclusive) {
            return Ok(());
        }
        self.ensure_locked(row, Mode::Exclusive)
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, RowTimestamps<P>>,
        image: &mut [u64],
        workspace: &mut CalvinWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        if self.rw_set.record_if_reconnaissance(row.id, Mode::Shared) {
            version_word::copy(row, image, &mut workspace.waiter);
        } else {
            self.ensure_locked(row, Mode::Shared)?;
            // The row's lock orders both of these accesses with those of other transactions.
            row.header.read.fetch_max(self.timestamp(), Relaxed);
            row.load::<P>(image);
        }
        Ok(())
    }

    #[inline]
    fn validate(&mut self, _: &mut CalvinWorkspace<'a, P>) -> Result<(), Abort> {
        Ok(())
    }

    #[inline]
    fn install(&mut self, workspace: &mut CalvinWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.latch_uncontended();
        workspace.install(cx, |_| self.timestamp());
    }

    #[inline]
    fn end(&mut self, _: &mut CalvinWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        self.locks.release(cx);
        cx.tally(LATE_REQUESTS, std::mem::take(&mut self.late_requests));
    }
}
