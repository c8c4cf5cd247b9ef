//! Calvin: transactions are put in one sequence before they run, and get their locks in its order.
//!
//! A transaction names its rows, takes a number, queues for all of them at once and runs when it has
//! them. So there are no deadlocks and no aborts from contention, and the outcome is that of running
//! the sequence serially. Keys that depend on reads, and the rows of scans, are found beforehand by
//! reconnaissance. Calvin logs a transaction's inputs before it runs, so under `release=auto` it
//! holds nothing through the log flush.
//!
//! Source: Thomson, Diamond, Weng, Ren, Shao and Abadi, "Calvin: Fast Distributed Transactions for
//! Partitioned Database Systems" (SIGMOD 2012). Departures:
//!
//! - There are no epochs, which serve replication. The sequence is the order in which requests reach
//!   the lock manager. That has a [thread of its own](service) only if there is a CPU for it.
//! - A row that was not foreseen, such as a new key or an index neighbour, is requested late, at the
//!   transaction's place in the sequence. Only if a later transaction has already used the row does
//!   it restart, as Calvin would at once. For this a row holds the numbers of its last users.
//! - The log holds images, as for every protocol here, and not inputs.

mod inbox;
mod manager;
mod service;

use std::sync::atomic::Ordering::Relaxed;

use lockbench_kernels::lock_table::Mode;
use lockbench_kernels::platform::{Atomic, AtomicInt, Platform};

use super::About;
use super::shared::buffered::{self, Buffered, Rules, Scheme};
use super::shared::footprint::{Footprint, SCOUTED};

use super::shared::version::{self, ONE_VERSION, Stamps};
use super::shared::workspace::Workspace;
use crate::context::Context;
use crate::control::Attempt;
use crate::engine::{Blueprint, Opened};
use crate::figures::Figure;
use crate::procedure::Call;
use crate::storage::Row;
use crate::worker::Worker;
use crate::{Abort, locks};
use service::{Connection, Service};

pub(super) const ABOUT: About = About {
    params: &[locks::SPIN.spec()],
    row_overhead_bytes: 16,
    ..About::new("calvin", "Deterministic; all locks are requested first, in one global order")
};

pub(super) fn open<P: Platform>(plan: &Blueprint<'_>) -> Opened {
    buffered::open(Calvin::<P>(Service::new(&plan.setup)), plan)
}

/// It needs a row that it did not foresee, and a later transaction has used it.
const STALE: Abort = Abort::because("stale-keys");

const LATE_REQUESTS: &str = "unforeseen rows";

type Space<'a, P> = Workspace<'a, P, Stamps<P>>;

struct Calvin<P: Platform>(Service<P>);

impl<P: Platform> Scheme<P> for Calvin<P> {
    type Header = Stamps<P>;
    type Rules<'a> = Client<'a, P>;

    fn rules(&self, client: usize) -> Client<'_, P> {
        Client { locks: self.0.connect(client), footprint: Footprint::default(), late_requests: 0 }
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
        vec![Figure::per_commit(SCOUTED), Figure::per_commit(LATE_REQUESTS)]
    }

    fn check(&self) -> Result<(), String> {
        self.0.check()
    }
}

struct Client<'a, P: Platform> {
    locks: Connection<'a, P>,
    /// After reconnaissance, exactly the rows that it has requested.
    footprint: Footprint,
    late_requests: u64,
}

impl<'a, P: Platform> Client<'a, P> {
    /// Its number, as rows hold it.
    #[inline]
    fn stamp(&self) -> u64 {
        self.locks.number().0 * ONE_VERSION
    }

    #[inline]
    fn hold(&mut self, row: Row<'a, Stamps<P>>, mode: Mode) -> Result<(), Abort> {
        if self.footprint.mode(row.id) >= Some(mode) {
            return Ok(());
        }
        self.late_requests += 1;
        if self.locks.acquire_late(row.id, mode) {
            self.footprint.add(row.id, mode);
            let read = if mode == Mode::Exclusive { row.header.read.load(Relaxed) } else { 0 };
            if read.max(row.header.written.load()) <= self.stamp() {
                return Ok(());
            }
        }
        self.footprint.add_to_retries(row.id, mode);
        Err(STALE)
    }
}

impl<'a, P: Platform> Rules<'a, P> for Client<'a, P> {
    type Header = Stamps<P>;

    const VALIDATES: bool = false;

    #[inline]
    fn begin(&mut self, attempt: Attempt) {
        self.footprint.begin(attempt.age);
    }

    fn prepare(worker: &mut Worker<'a, P, Buffered<'a, P, Self>>, call: &mut Call<'_>) {
        Footprint::predict(worker, call, |control| &mut control.rules.footprint);
        let Buffered { rules, space, .. } = &mut worker.control;
        space.discard();
        rules.locks.acquire(rules.footprint.rows());
    }

    #[inline]
    fn claim(&mut self, row: Row<'a, Stamps<P>>, _: &mut Space<'a, P>) -> Result<(), Abort> {
        if self.footprint.scouts(row.id, Mode::Exclusive) {
            return Ok(());
        }
        self.hold(row, Mode::Exclusive)
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, Stamps<P>>,
        image: &mut [u64],
        space: &mut Space<'a, P>,
    ) -> Result<(), Abort> {
        if self.footprint.scouts(row.id, Mode::Shared) {
            version::copy(row, image, &mut space.waiter);
        } else {
            self.hold(row, Mode::Shared)?;
            // The row's lock orders both of these.
            row.header.read.fetch_max(self.stamp(), Relaxed);
            row.load::<P>(image);
        }
        Ok(())
    }

    #[inline]
    fn validate(&mut self, _: &mut Space<'a, P>) -> Result<(), Abort> {
        Ok(())
    }

    #[inline]
    fn install(&mut self, space: &mut Space<'a, P>, cx: &mut Context<'_, P>) {
        space.seize();
        space.install(cx, |_| self.stamp());
    }

    #[inline]
    fn end(&mut self, _: &mut Space<'a, P>, cx: &mut Context<'_, P>) {
        self.locks.release(cx);
        cx.tally(LATE_REQUESTS, std::mem::take(&mut self.late_requests));
    }
}
