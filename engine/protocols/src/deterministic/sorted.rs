//! Sorted locking: a transaction takes all its locks before it runs, in one global order.
//!
//! So there are no deadlocks and no detector, but a hot row is locked for the whole transaction,
//! and for as long as it takes to get every lock that sorts after it. Unlike `calvin` it asks for
//! one lock at a time, with no sequencer.
//!
//! Keys that depend on reads, and the rows of scans, are found by unprotected reconnaissance. A row
//! that was not predicted is locked late if it is free. If it is not, waiting would break the
//! order, so the transaction restarts and locks that row in sorted order with the rest.

use lockbench_core::protocol::{
    About, Attempt, Call, Change, Context, OpenContext, Opened, Protocol, ProtocolFactory, Purpose,
    Release, Row, Storage, TxnManager, Worker,
};
use lockbench_core::{Abort, Figure, RowId, assemble};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::{Age, GrantOrder, LockWord, Mode, OnConflict, Verdict};

use super::frame::{RECONNAISSANCE_ACCESSES, ReadWriteSet};
use crate::locking::frame as locking;
use crate::locking::frame::{Locking, LockingTxn};

/// Opens `sorted`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "sorted",
        "Two-phase locking; all locks are taken first, in the order of their keys",
    )
    .with_params(locking::PARAMS)
    .with_in_force(locking::own_order_in_force);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let rule = |own, _| if own == RUNNING { Verdict::Die } else { Verdict::Wait };
        let locking = Locking::<P>::new(open_cx, Strategy::Plain, |table| {
            (table.on_conflict, table.order) = (OnConflict::ByHolderAge(rule), GrantOrder::Fifo);
        });
        assemble(Sorted(locking), open_cx)
    }
}

/// The age that a transaction takes once it has its predicted locks. The conflict rule lets no
/// transaction of this age wait.
const RUNNING: Age = Age(u64::MAX);
const STALE: Abort = Abort::because("stale-keys");

struct Sorted<P: Platform>(Locking<P>);

impl<P: Platform> Protocol<P> for Sorted<P> {
    type Header = LockWord<P>;
    type TxnManager<'a> = SortedTxn<'a, P>;
    const RELEASE: Release = Release::Durable;

    fn txn_manager<'a>(
        &'a self,
        storage: &'a Storage<LockWord<P>>,
        client: usize,
    ) -> SortedTxn<'a, P> {
        let locking = self.0.txn_manager(storage, client);
        SortedTxn { locking, rw_set: ReadWriteSet::default(), order: Vec::new() }
    }

    fn waits(&self) -> String {
        self.0.waits()
    }

    fn figures(&self) -> Vec<Figure> {
        [self.0.figures(), vec![Figure::per_commit(RECONNAISSANCE_ACCESSES)]].concat()
    }

    fn check(&self) -> Result<(), String> {
        self.0.check()
    }
}

struct SortedTxn<'a, P: Platform> {
    locking: LockingTxn<'a, P>,
    rw_set: ReadWriteSet,
    order: Vec<(RowId, Mode)>,
}

impl<P: Platform> SortedTxn<'_, P> {
    /// Passes on the result of an access. If it failed, the row is recorded so that retries lock it
    /// in advance.
    #[inline]
    fn record_if_missed<T>(
        &mut self,
        row: RowId,
        mode: Mode,
        result: Result<T, Abort>,
    ) -> Result<T, Abort> {
        result.map_err(|_| {
            self.rw_set.add_to_retries(row, mode);
            STALE
        })
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for SortedTxn<'a, P> {
    type Header = LockWord<P>;

    #[inline]
    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        self.locking.begin(attempt, cx);
        self.rw_set.begin(attempt.age);
    }

    fn execute(worker: &mut Worker<'a, P, Self>, call: &mut Call<'_>) -> Result<(), Abort> {
        ReadWriteSet::predict(worker, call, |manager| &mut manager.rw_set);
        let Self { locking, rw_set, order } = &mut worker.manager;
        rw_set.rows().clone_into(order);
        order.sort_unstable();
        P::compute(order.len() * order.len().max(1).ilog2() as usize);
        for &(row, mode) in &*order {
            locking.locker.read(locking.lock_of(worker.storage.row(row)), mode, || ())?;
        }
        locking.locker.set_age(RUNNING);
        call.run_in_order(worker)
    }

    #[inline]
    fn read(
        &mut self,
        row: Row<'a, LockWord<P>>,
        purpose: Purpose,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        let mode = if purpose == Purpose::Update { Mode::Exclusive } else { Mode::Shared };
        if self.rw_set.record_if_reconnaissance(row.id, mode)
            || self.rw_set.mode(row.id) >= Some(mode)
        {
            row.load::<P>(image);
            return Ok(());
        }
        let result = self.locking.read(row, purpose, image, cx);
        self.record_if_missed(row.id, mode, result)
    }

    #[inline]
    fn modify(
        &mut self,
        row: Row<'a, LockWord<P>>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        if self.rw_set.record_if_reconnaissance(row.id, Mode::Exclusive) {
            row.load::<P>(image);
            return Ok(cx.apply(row.id, change, image));
        }
        if self.rw_set.mode(row.id) == Some(Mode::Exclusive) {
            return Ok(self.locking.undo.modify(row, change, image, cx));
        }
        let result = self.locking.modify(row, change, image, cx);
        self.record_if_missed(row.id, Mode::Exclusive, result)
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.locking.commit(cx)
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.locking.abort(cx);
    }
}
