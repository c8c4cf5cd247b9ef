//! Multi-version timestamp ordering: an attempt's timestamp is its place in the serial order, and
//! it reads the newest version from before that place.
//!
//! A write aborts if a younger transaction has read or written the row. Until its writer commits, a
//! version is *pending*: older transactions read beneath it, and younger ones wait, which cannot
//! deadlock. A retry takes a new timestamp.
//!
//! Unlike under `timestamp`, a read never comes too late, so a read-only transaction never aborts.
//! Unlike under `si`, a read raises the row's read timestamp, and that is what makes it
//! serializable.
//!
//! Source: Reed's thesis (1978), as Bernstein and Goodman give it in "Concurrency Control in
//! Distributed Database Systems" (ACM Computing Surveys 1981), section 4.3. Departures:
//!
//! - A write is never slipped in beneath a younger one, since the log's order must be that of the
//!   versions. So only the newest version needs a read timestamp.
//! - Waiters are not queued by age.
//!
//! Timestamps are ids from the `slots` transaction table, whose minimum is the horizon: every
//! reader sees the versions from before it. Each client reclaims its own old versions between
//! transactions.

use std::sync::atomic::Ordering::SeqCst;

use lockbench_core::protocol::{
    About, Attempt, Change, Context, Header, OpenContext, Opened, Protocol, ProtocolFactory,
    Purpose, Release, Row, Storage, TxnManager,
};
use lockbench_core::waiting::{WAITS, Waiter, Waiting};
use lockbench_core::{Abort, Figure, assemble, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt};
use lockbench_kernels::trx_table::{self, Trx, TrxTable, TrxWorker};

use super::versions::{self, Chain, Head, OLD_READS, OldVersion, UndoPool, UndoSpace, VersionTs};

/// Opens `mvcc`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("mvcc", "Multi-version timestamp ordering; reads never abort, late writes do")
            .with_params(&[locks::SPIN.spec(), versions::UNDO_BYTES.spec()])
            .with_row_overhead_bytes(24)
            .with_in_force(versions::in_force)
            .with_needs(|open_cx| versions::memory_bytes(&open_cx.setup));

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        assemble(Mvcc::<P>::new(open_cx), open_cx)
    }
}

/// A younger transaction has already read or written the row.
const LATE_WRITE: Abort = Abort::because("late-write");

pub(super) struct MvccHeader<P: Platform> {
    chain: Chain<P>,
    /// The timestamp of the youngest reader of the newest committed version, or of one before it.
    ///
    /// A reader raises it and then checks the chain; a writer locks the chain for relinking and
    /// then checks this. All four steps are sequentially consistent, so at least one of the two
    /// notices the other.
    read: P::AtomicU64,
}

// SAFETY: it is three atomic words, and zeros are a loaded row that nobody has read.
unsafe impl<P: Platform> Header for MvccHeader<P> {}

pub(super) struct Mvcc<P: Platform> {
    active: Box<dyn TrxTable>,
    pool: UndoPool<P>,
    waiting: Waiting<P>,
}

impl<P: Platform> Mvcc<P> {
    pub(super) fn new(open_cx: &OpenContext<'_>) -> Self {
        let active = trx_table::Variant::Slots.build::<P>(open_cx.setup.clients);
        Self { active, pool: UndoPool::new(open_cx), waiting: Waiting::new(&open_cx.setup) }
    }
}

impl<P: Platform> Protocol<P> for Mvcc<P> {
    type Header = MvccHeader<P>;
    type TxnManager<'a> = MvccTxn<'a, P>;
    const RELEASE: Release = Release::Durable;

    fn txn_manager<'a>(&'a self, _: &'a Storage<MvccHeader<P>>, client: usize) -> MvccTxn<'a, P> {
        MvccTxn {
            active: self.active.worker(),
            undo: self.pool.undo(),
            waiter: self.waiting.waiter(client),
            trx: None,
            timestamp: VersionTs::NOBODY,
            pending: Vec::new(),
            old_reads: 0,
        }
    }

    fn waits(&self) -> String {
        self.waiting.describe()
    }

    fn figures(&self) -> Vec<Figure> {
        [Figure::per_commit(WAITS)].into_iter().chain(versions::figures()).collect()
    }
}

pub(super) struct MvccTxn<'a, P: Platform> {
    active: Box<dyn TrxWorker + 'a>,
    undo: UndoSpace<'a, P>,
    waiter: Waiter<'a, P>,
    trx: Option<Trx>,
    pub(super) timestamp: VersionTs,
    /// The rows whose newest version is this attempt's, each with the one that it replaced.
    pending: Vec<(Row<'a, MvccHeader<P>>, OldVersion<'a>)>,
    old_reads: u64,
}

impl<'a, P: Platform> MvccTxn<'a, P> {
    /// Waits until no older transaction's version of the row is pending, and returns the chain's
    /// word.
    #[inline]
    fn await_older(&mut self, row: Row<'a, MvccHeader<P>>) -> Head {
        let (chain, timestamp) = (&row.header.chain, self.timestamp);
        let blocked = |word| Head(word).is_pending() && Head(word).timestamp() < timestamp;
        loop {
            let head = chain.head();
            if !blocked(head.0) {
                return head;
            }
            self.waiter.wait_while(row.id, &chain.word, blocked);
        }
    }

    /// Copies the version that this attempt should see. If `records_read` is false it leaves the
    /// row's read timestamp alone, and the caller must keep older writers away by other means.
    #[inline]
    pub(super) fn copy(
        &mut self,
        row: Row<'a, MvccHeader<P>>,
        image: &mut [u64],
        records_read: bool,
    ) {
        let (MvccHeader { chain, read }, own) = (row.header, self.timestamp);
        loop {
            let head = self.await_older(row);
            // If the newest version is younger and committed, no older write can follow, so the
            // read need not be recorded. A pending version may still be rolled back.
            if records_read
                && (head.timestamp() < own || head.is_pending())
                && read.load(SeqCst) < own.0
            {
                read.fetch_max(own.0, SeqCst);
            }
            // SAFETY: the read skips only the versions of younger writers, and this attempt holds
            // the horizon below them.
            let found = unsafe { chain.read_at(head, row, image, |writer| writer <= own) };
            if let Some(timestamp) = found {
                self.old_reads += u64::from(timestamp != head.timestamp());
                return;
            }
        }
    }

    /// Gives the row a pending version of this attempt's, with the same image as the one before,
    /// and copies that image.
    #[inline]
    fn claim(&mut self, row: Row<'a, MvccHeader<P>>, image: &mut [u64]) -> Result<(), Abort> {
        let MvccHeader { chain, read } = row.header;
        loop {
            let head = self.await_older(row);
            if head.timestamp() > self.timestamp {
                return Err(LATE_WRITE);
            }
            // Copy first, to keep the relinking short. If the copy is torn, `try_begin_relink`
            // fails.
            row.load::<P>(image);
            if head.timestamp() == self.timestamp {
                return Ok(());
            }
            let replaced = self.undo.save(image);
            if chain.try_begin_relink(head) {
                if read.load(SeqCst) > self.timestamp.0 {
                    chain.cancel_relink(head);
                    return Err(LATE_WRITE);
                }
                let replaced = chain.push(head, replaced, self.timestamp, true);
                self.pending.push((row, replaced));
                return Ok(());
            }
        }
    }

    /// Ends the attempt, after each of its pending versions has been committed or removed.
    #[inline]
    fn end(&mut self, cx: &mut Context<'_, P>) {
        if !self.pending.is_empty() {
            self.waiter.wake(self.pending.drain(..).map(|(row, _)| row.id));
            self.undo.seal(self.timestamp.0);
        }
        if let Some(trx) = self.trx.take() {
            self.active.finish(trx);
        }
        cx.add_waits(&mut self.waiter);
        cx.tally(OLD_READS, std::mem::take(&mut self.old_reads));
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for MvccTxn<'a, P> {
    type Header = MvccHeader<P>;

    #[inline]
    fn begin(&mut self, _: Attempt, cx: &mut Context<'_, P>) {
        self.undo.reclaim(|| self.active.min_id().0, cx);
        self.timestamp = VersionTs(self.trx.insert(self.active.begin()).id().0);
    }

    #[inline]
    fn read(
        &mut self,
        row: Row<'a, MvccHeader<P>>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        if purpose == Purpose::Update {
            return self.claim(row, image);
        }
        self.copy(row, image, true);
        Ok(())
    }

    #[inline]
    fn modify(
        &mut self,
        row: Row<'a, MvccHeader<P>>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.claim(row, image)?;
        let changed = cx.apply(row.id, change, image);
        if changed {
            cx.install(row, image);
        }
        Ok(changed)
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        cx.append();
        cx.await_release();
        self.pending.iter().for_each(|(row, _)| row.header.chain.mark_committed());
        self.end(cx);
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.pending.iter().for_each(|&(row, replaced)| row.header.chain.pop(row, replaced));
        self.end(cx);
    }
}
