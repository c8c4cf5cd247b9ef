//! Serializable snapshot isolation: `si`, and an abort wherever a cycle could form.
//!
//! Write `A -> B` when A read a version that the concurrent B replaced. Every cycle under snapshot
//! isolation holds a *dangerous structure* `T1 -> T2 -> T3` in which T3 commits first; T1 may be
//! T3. A read-only T1 counts only if T3 is in its snapshot. Whichever of T1 and the *pivot* T2
//! commits last finds the structure and aborts, so its retry cannot meet the same one.
//!
//! Unlike under `wsi`, one such edge is harmless, but concurrent writers of a row conflict and a
//! read-only transaction may abort.
//!
//! Sources: Cahill, Röhm and Fekete, "Serializable Isolation for Snapshot Databases" (SIGMOD 2008),
//! with the commit-order and read-only refinements of Ports and Grittner, "Serializable Snapshot
//! Isolation in PostgreSQL" (VLDB 2012). Departures:
//!
//! - Edges are found at commit, not as they form, so there is no table of SIREAD locks. A committed
//!   reader leaves its number in the row's header. A committed writer leaves its own, and that of
//!   its earliest T3, on each version that it replaced.
//! - Writers are certified one at a time, and become visible in that order. A read-only transaction
//!   does not enter that critical section: it only waits for a certification that is under way.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;
use lockbench_core::Abort;
use lockbench_core::protocol::{
    About, Attempt, Change, Context, OpenContext, Opened, ProtocolFactory, Purpose, TxnManager,
};
use lockbench_core::waiting::Awaited;
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::platform::{Atomic, AtomicInt};
use lockbench_kernels::trx_table::CommitNo;

use super::snapshots::{
    self, CertifiedTxn, Certifier, SnapshotHeader, SnapshotProtocol, SnapshotRow, SnapshotTxn,
};

/// Opens `ssi`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = snapshots::about(
        "ssi",
        "Snapshot isolation that aborts on two read-write conflicts in a row",
    );

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let ssi =
            Ssi::<P> { certifier: Certifier::new(&open_cx.setup), certifications: Box::default() };
        P::label(&*ssi.certifications, "count of tests");
        snapshots::open::<P>(ssi, Strategy::Plain, open_cx)
    }
}

/// This transaction is the T2 of a dangerous structure.
const PIVOT: Abort = Abort::because("pivot");
/// This transaction is the T1 of one whose pivot has committed.
const BEFORE_PIVOT: Abort = Abort::because("before-pivot");

/// What read-only transactions wait for while a writer is being certified. No commit has this
/// number.
const CERTIFICATION: Awaited = Awaited::Turn(0);

struct Ssi<P: Platform> {
    certifier: Certifier<P>,
    /// Incremented as each writer's certification begins and ends, so it is odd during one.
    certifications: Box<CachePadded<P::AtomicU64>>,
}

impl<P: Platform> SnapshotProtocol<P> for Ssi<P> {
    type TxnManager<'a> = SsiTxn<'a, P>;

    fn txn_manager<'a>(&'a self, snapshot: SnapshotTxn<'a, P>, client: usize) -> SsiTxn<'a, P> {
        SsiTxn {
            txn: self.certifier.txn(snapshot, client),
            certifications: &self.certifications,
            current: Vec::new(),
        }
    }
}

/// One client's transaction.
///
/// A row's `protocol_word` holds its *read number*: the latest commit that would be a dangerous T3
/// if a committed reader of the row were T1. That is the reader's own commit, or the last in its
/// snapshot if it wrote nothing. Accesses to read numbers are ordered by the count of
/// certifications.
struct SsiTxn<'a, P: Platform> {
    txn: CertifiedTxn<'a, P>,
    certifications: &'a P::AtomicU64,
    /// Scratch: the rows read whose versions no commit has replaced.
    current: Vec<SnapshotRow<'a, P>>,
}

#[inline]
fn raise_read_number<P: Platform>(row: SnapshotRow<'_, P>, number: u64) {
    if row.header.protocol_word.load(Relaxed) < number {
        row.header.protocol_word.fetch_max(number, Relaxed);
    }
}

impl<P: Platform> SsiTxn<'_, P> {
    /// Commits a read-only transaction. A pivot either finds the read numbers that this raises, or
    /// has stored its own number in the versions that it replaced by the end of the certification
    /// under way.
    fn commit_reader(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        let view = self.txn.first_unseen;
        self.txn.rows_read().for_each(|row| raise_read_number(row, view.0 - 1));
        // Paired with the fence in `commit_writer`.
        P::fence(SeqCst);
        let certifications = self.certifications.load(Acquire);
        if certifications % 2 == 1 {
            self.txn
                .waiter
                .wait_while(CERTIFICATION, self.certifications, |now| now == certifications);
        }
        let mut overwrites = self.txn.overwrites().filter_map(|(_, overwrite)| overwrite);
        if overwrites.any(|pivot| {
            pivot.earliest_out_conflict.is_some_and(|out_conflict| out_conflict < view)
        }) {
            return Err(BEFORE_PIVOT);
        }
        drop(overwrites);
        cx.append();
        Ok(())
    }

    fn commit_writer(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        let inside = self.txn.enter(cx);
        let certifications = self.certifications.load(Relaxed);
        self.certifications.store(certifications + 1, Release);
        // Paired with the fence in `commit_reader`.
        P::fence(SeqCst);
        let passed = self.certify_writer().map(|out_conflict| {
            let number = self.txn.pass(&inside, out_conflict, cx);
            self.current.iter().for_each(|&row| raise_read_number(row, number.0));
            number
        });
        self.certifications.store(certifications + 2, Release);
        drop(inside);
        self.txn.waiter.wake([CERTIFICATION]);
        self.txn.commit(passed?, cx);
        Ok(())
    }

    /// Fails if the writer would complete a dangerous structure. Otherwise returns its earliest T3,
    /// if it has one.
    fn certify_writer(&mut self) -> Result<Option<CommitNo>, Abort> {
        self.current.clear();
        let mut out_conflict = None;
        for (row, overwrite) in self.txn.overwrites() {
            match overwrite {
                None => self.current.push(row),
                Some(pivot) if pivot.earliest_out_conflict.is_some() => return Err(BEFORE_PIVOT),
                Some(writer) => {
                    out_conflict = Some(writer.number.min(out_conflict.unwrap_or(writer.number)))
                }
            }
        }
        let mut written = self.txn.snapshot.versions.written.iter();
        if out_conflict.is_some_and(|out_conflict| {
            written.any(|(row, _)| row.header.protocol_word.load(Relaxed) >= out_conflict.0)
        }) {
            return Err(PIVOT);
        }
        Ok(out_conflict)
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for SsiTxn<'a, P> {
    type Header = SnapshotHeader<P>;

    #[inline]
    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        self.txn.begin(attempt, cx);
    }

    #[inline]
    fn read(
        &mut self,
        row: SnapshotRow<'a, P>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        if purpose == Purpose::Update {
            self.txn.snapshot.lock_unchanged(row)?;
        }
        self.txn.read(row, image);
        Ok(())
    }

    #[inline]
    fn modify(
        &mut self,
        row: SnapshotRow<'a, P>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.txn.snapshot.lock_unchanged(row)?;
        let changed = self.txn.snapshot.versions.modify(row, change, image, cx);
        // The first updater wins, so nobody concurrent can replace a row that this changed. A
        // change that did not apply is only a read, which can start an edge.
        if !changed {
            self.txn.read(row, image);
        }
        Ok(changed)
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        if self.txn.snapshot.versions.written.is_empty() {
            self.commit_reader(cx)?;
        } else {
            self.commit_writer(cx)?;
        }
        self.txn.end(cx);
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        cx.add_waits(&mut self.txn.waiter);
        self.txn.snapshot.abort(cx);
    }
}
