//! Bamboo: wound-wait in which a transaction *retires* a lock after its last write of the row.
//!
//! The next waiter then proceeds on the dirty value, so a hot row is held for one statement rather
//! than to the end. A transaction commits only when no conflicting entry is ahead of it on any row.
//! A writer's abort cascades; a reader's does not. Unlike `group` it needs no leader, no promotion
//! and no detector, since every dependency points to an older transaction.
//!
//! Source: Guo, Wu, Yan and Yu, "Releasing Locks As Early As You Can: Reducing Contention of
//! Hotspots by Violating Two-Phase Locking" (SIGMOD 2021). Its four optimisations are parameters.
//! Departures:
//!
//! - The last write of a row is found from the keys among a transaction's inputs, not by a
//!   compiler. Any other row retires at each write, and a second write takes it back from those who
//!   followed.
//! - A lock starts as the same word in the row that `wound-wait` uses. Only a contended row has a
//!   queue, and that is not the lock kernel's, which has no place for a retired holder or its
//!   image.
//! - Under `release=auto`, entries leave once the commit has its place in the log, so dependents
//!   share its flush. Under `durable` locks still retire, but each dependent waits for a flush of
//!   its own.

mod locks;
mod options;
mod queue;
mod status;

use std::sync::atomic::Ordering;

use lockbench_core::locks::{READ_BIAS, SPIN};
use lockbench_core::procedure::Target;
use lockbench_core::protocol::{
    About, Attempt, Call, Change, Context, OpenContext, Opened, Protocol, ProtocolFactory, Purpose,
    Release, RowMap, Storage, TxnManager, Worker, WriteBuffer,
};
use lockbench_core::waiting::WAITS;
use lockbench_core::{Abort, Figure, assemble};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{Age, LockWord, Mode};

use locks::{HeldLock, LockedRow, Locker, Locks};
use options::{LATE_TIMESTAMPS, OLD_READS, Options, RETIRE_READS, TAIL};

/// Opens `bamboo`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "bamboo",
        "Wound-wait; a lock retires after its last write, and others read dirty",
    )
    .with_params(&[
        RETIRE_READS.spec(),
        TAIL.spec(),
        OLD_READS.spec(),
        LATE_TIMESTAMPS.spec(),
        SPIN.spec(),
        READ_BIAS.spec(),
    ])
    .with_in_force(|open_cx, values| {
        for param in [RETIRE_READS, OLD_READS] {
            crate::in_force::only_with_readers(param, open_cx, values);
        }
    });

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let params = open_cx.setup.params;
        let options = Options {
            retire_reads: params.get(RETIRE_READS),
            old_reads: params.get(OLD_READS),
            late_timestamps: params.get(LATE_TIMESTAMPS),
        };
        let locks = Locks::<P>::new(&open_cx.setup, options);
        assemble(
            Bamboo { locks, tail: params.get(TAIL), procedures: open_cx.procedures.len() },
            open_cx,
        )
    }
}

const RETIRED: &str = "retired writes";

struct Bamboo<P: Platform> {
    locks: Locks<P>,
    tail: f64,
    procedures: usize,
}

impl<P: Platform> Protocol<P> for Bamboo<P> {
    type Header = LockWord<P>;
    type TxnManager<'a> = BambooTxn<'a, P>;
    const RELEASE: Release = Release::Append;

    fn txn_manager<'a>(&'a self, _: &'a Storage<LockWord<P>>, client: usize) -> BambooTxn<'a, P> {
        BambooTxn {
            locker: self.locks.locker(client),
            tail: self.tail,
            age: None,
            retries: 0,
            rows: RowMap::default(),
            writes: WriteBuffer::default(),
            writes_left: RowMap::default(),
            targets: Vec::new(),
            accesses: 0,
            last_retiring: 0,
            lengths: vec![0; self.procedures],
            retired: 0,
        }
    }

    fn waits(&self) -> String {
        self.locks.describe()
    }

    fn figures(&self) -> Vec<Figure> {
        vec![Figure::per_commit(WAITS), Figure::per_commit(RETIRED)]
    }

    fn check(&self) -> Result<(), String> {
        self.locks.check()
    }
}

struct BambooTxn<'a, P: Platform> {
    locker: Locker<'a, P>,
    tail: f64,
    age: Option<Age>,
    retries: u32,
    rows: RowMap<(LockedRow<'a, P>, HeldLock)>,
    writes: WriteBuffer<'a, LockWord<P>>,
    /// For each row that is known from the inputs, how many writes of it are still to come.
    writes_left: RowMap<u32>,
    targets: Vec<Target>,
    accesses: usize,
    /// Writes after this many accesses do not retire.
    last_retiring: usize,
    /// Indexed by procedure: how many accesses its last run made.
    lengths: Vec<usize>,
    retired: u64,
}

impl<'a, P: Platform> BambooTxn<'a, P> {
    /// Notes which writes are to come, and how long the transaction will be.
    fn look_ahead(&mut self, call: &Call<'_>) {
        self.targets.clear();
        call.known_targets(&mut self.targets);
        for target in self.targets.iter().filter(|target| target.kind.writes()) {
            *self.writes_left.get_or_insert(target.row, 0) += 1;
        }
        let keys_known = call.procedure.steps.iter().all(|step| step.keys_from.is_empty());
        let length = self.targets.len().max(if keys_known { 0 } else { self.lengths[call.place] });
        self.last_retiring = match self.tail {
            0.0 => usize::MAX,
            tail => (length as f64 * (1.0 - tail)) as usize,
        };
    }

    /// Becomes the row's owner, and copies the image that it should see.
    #[inline]
    fn own(&mut self, row: LockedRow<'a, P>, image: &mut [u64]) -> Result<(), Abort> {
        let (_, held) = self.rows.get_or_insert(row.id, (row, HeldLock::default()));
        if !(held.is_owned() && self.writes.contains(row.id)) {
            self.locker.acquire(row, Mode::Exclusive, held, image)?;
        }
        self.writes.read(row.id, image);
        Ok(())
    }

    /// Releases every lock. If the attempt has `aborted`, so do the transactions that have seen its
    /// writes.
    #[inline]
    fn end(&mut self, aborted: bool, cx: &mut Context<'_, P>) {
        for &(id, (row, held)) in self.rows.entries() {
            self.locker.release(row, held, aborted && self.writes.contains(id));
        }
        self.rows.clear();
        self.writes.clear();
        self.writes_left.clear();
        self.locker.report_waits(cx);
        cx.tally(RETIRED, std::mem::take(&mut self.retired));
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for BambooTxn<'a, P> {
    type Header = LockWord<P>;

    #[inline]
    fn begin(&mut self, attempt: Attempt, _: &mut Context<'_, P>) {
        let retry = self.age.replace(attempt.age) == Some(attempt.age);
        self.retries = if retry { self.retries.saturating_add(1) } else { 0 };
        self.locker.begin(attempt.age, self.retries);
        self.accesses = 0;
    }

    fn execute(worker: &mut Worker<'a, P, Self>, call: &mut Call<'_>) -> Result<(), Abort> {
        worker.manager.look_ahead(call);
        call.run_in_order(worker)?;
        worker.manager.lengths[call.place] = worker.manager.accesses;
        Ok(())
    }

    #[inline]
    fn read(
        &mut self,
        row: LockedRow<'a, P>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        if self.writes.read(row.id, image) {
            return Ok(());
        }
        if purpose == Purpose::Update {
            return self.own(row, image);
        }
        self.accesses += 1;
        let (_, held) = self.rows.get_or_insert(row.id, (row, HeldLock::default()));
        let mode = if held.is_owned() { Mode::Exclusive } else { Mode::Shared };
        self.locker.acquire(row, mode, held, image)
    }

    #[inline]
    fn modify(
        &mut self,
        row: LockedRow<'a, P>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.own(row, image)?;
        let changed = self.writes.apply(row, change, image, cx);
        self.accesses += 1;
        let left = self.writes_left.get_or_insert(row.id, 0);
        *left = left.saturating_sub(1);
        if *left == 0
            && self.accesses <= self.last_retiring
            && (changed || self.writes.contains(row.id))
        {
            let (_, held) = self.rows.get_or_insert(row.id, (row, HeldLock::default()));
            self.locker.retire(row, held, image);
            self.retired += 1;
        }
        Ok(changed)
    }

    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        // The paper retires the tail's writes after all if the commit is kept waiting.
        if self.locker.status.is_blocked() {
            for (row, image) in self.writes.images() {
                let (_, held) = self.rows.get_or_insert(row.id, (row, HeldLock::default()));
                if held.is_owned() {
                    self.locker.retire(row, held, image);
                }
            }
        }
        self.locker.await_commit()?;
        cx.append();
        cx.await_release();
        // A transaction behind this one on a row reads its retired image or waits, so installing
        // needs no latch. The fence is paired with that in `Locker::acquire`, for a reader that has
        // been wounded.
        P::fence(Ordering::Release);
        self.writes.images().for_each(|(row, image)| cx.install(row, image));
        self.end(false, cx);
        Ok(())
    }

    fn confirm_reads(&mut self, _: &mut Context<'_, P>) -> Result<(), Abort> {
        self.locker.await_unblocked()
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.end(true, cx);
    }
}
