//! Certification: checking a transaction's snapshot reads when it commits, one writer at a time, as
//! `ssi` and `wsi` do.
//!
//! Writers become visible in the order in which they are certified. Were the two orders to differ,
//! a snapshot could hold a later commit without an earlier one, and close a cycle.
//!
//! | When | A writer that has passed becomes visible | Its number is |
//! |---|---|---|
//! | usually | at once, inside the critical section | the visibility kernel's |
//! | it must first be durable | afterwards, in its turn | the count of those who have passed |
//!
//! A cross-shard writer is certified before it votes, since it cannot fail after the decision. It
//! becomes visible before its two phases, or every later writer would wait for them. Whoever sees
//! its writes meanwhile commits only after it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::Setup;
use lockbench_core::protocol::{Attempt, Context};
use lockbench_core::waiting::{Awaited, Waiter, Waiting};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Atomic};
use lockbench_kernels::trx_table::CommitNo;

use super::header::SnapshotRow;
use super::txn::SnapshotTxn;
use crate::multiversion::versions::VersionTs;
use crate::optimistic::frame::critical_section::{CriticalGuard, CriticalSection};

pub(crate) struct Certifier<P: Platform> {
    section: CriticalSection<P>,
    /// How many writers have passed certification, if they become visible only later. It changes
    /// inside the critical section.
    passed: Box<CachePadded<P::AtomicU64>>,
    /// Twice the number of those writers that are visible, plus one while the next is becoming
    /// visible.
    published: Box<CachePadded<P::AtomicU64>>,
    waiting: Waiting<P>,
}

impl<P: Platform> Certifier<P> {
    pub(crate) fn new(setup: &Setup<'_>) -> Self {
        let (passed, published) = (Box::default(), Box::default());
        P::label(&*passed, "commit order");
        P::label(&*published, "commit order");
        Self {
            section: CriticalSection::new(setup, "commit mutex"),
            passed,
            published,
            waiting: Waiting::new(setup),
        }
    }

    pub(crate) fn txn<'a>(
        &'a self,
        snapshot: SnapshotTxn<'a, P>,
        client: usize,
    ) -> CertifiedTxn<'a, P> {
        let waiter = self.waiting.waiter(client);
        CertifiedTxn {
            snapshot,
            certifier: self,
            client,
            waiter,
            first_unseen: CommitNo(0),
            reads: Vec::new(),
        }
    }
}

/// The commit that replaced a version.
#[derive(Clone, Copy)]
pub(crate) struct Overwrite {
    pub(crate) number: CommitNo,
    /// The earliest commit that had, by then, replaced a version that this transaction read. That
    /// is its earliest outgoing read-write conflict.
    pub(crate) earliest_out_conflict: Option<CommitNo>,
}

/// A snapshot transaction that keeps its read set, so that it can be certified.
pub(crate) struct CertifiedTxn<'a, P: Platform> {
    pub(crate) snapshot: SnapshotTxn<'a, P>,
    certifier: &'a Certifier<P>,
    client: usize,
    pub(crate) waiter: Waiter<'a, P>,
    /// No commit from this number on is in the snapshot.
    pub(crate) first_unseen: CommitNo,
    reads: Vec<(SnapshotRow<'a, P>, VersionTs)>,
}

impl<'a, P: Platform> CertifiedTxn<'a, P> {
    #[inline]
    pub(crate) fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        self.reads.clear();
        self.snapshot.begin(attempt, cx);
        self.first_unseen = if cx.holds_until_durable() {
            CommitNo(self.certifier.published.load(Acquire).div_ceil(2) + 1)
        } else {
            self.snapshot.versions.view()
        };
    }

    #[inline]
    pub(crate) fn read(&mut self, row: SnapshotRow<'a, P>, image: &mut [u64]) {
        self.reads.push((row, self.snapshot.versions.read(row, image)));
    }

    #[inline]
    pub(crate) fn rows_read(&self) -> impl Iterator<Item = SnapshotRow<'a, P>> {
        self.reads.iter().map(|&(row, _)| row)
    }

    /// Each row read, with the commit that replaced the version read, if there is one. It finds
    /// every commit whose certification the caller knows to have ended.
    #[inline]
    pub(crate) fn overwrites(
        &self,
    ) -> impl Iterator<Item = (SnapshotRow<'a, P>, Option<Overwrite>)> {
        assert!(self.snapshot.versions.has_view(), "reads are tested while their view is open");
        self.reads.iter().map(|&(row, timestamp)| {
            // SAFETY: the view of the reads is open, so the horizon is at or below each writer
            // above the version read, unless that is this attempt. A version that was read is never
            // rolled back.
            let replaced = unsafe { row.header.chain.find(timestamp) };
            let overwrite = replaced.and_then(|version| {
                // Commit numbers start at 1.
                let [number, earliest_out_conflict] = version
                    .overwriter()
                    .each_ref()
                    .map(|word| Some(CommitNo(word.load(Relaxed))).filter(|number| number.0 != 0));
                Some(Overwrite { number: number?, earliest_out_conflict })
            });
            (row, overwrite)
        })
    }

    /// Enters the critical section in which writers are certified.
    #[inline]
    pub(crate) fn enter(&self, cx: &mut Context<'_, P>) -> CriticalGuard<'a, P> {
        cx.follow_writers();
        self.certifier.section.enter(self.client)
    }

    /// Gives a commit number to a writer that has passed certification, and stores its
    /// [`Overwrite`] in each version that it replaced. [`commit`](Self::commit) must follow,
    /// outside the critical section.
    #[inline]
    pub(crate) fn pass(
        &mut self,
        _: &CriticalGuard<'_, P>,
        earliest_out_conflict: Option<CommitNo>,
        cx: &Context<'_, P>,
    ) -> CommitNo {
        let versions = &mut self.snapshot.versions;
        let number = if cx.holds_until_durable() {
            let number = self.certifier.passed.load(Relaxed) + 1;
            self.certifier.passed.store(number, Relaxed);
            CommitNo(number)
        } else {
            versions.finish().expect("a writer has begun")
        };
        for (_, replaced) in &versions.written {
            let overwriter = replaced.overwriter();
            P::touch(overwriter, Access::Write);
            overwriter[0].store(number.0, Relaxed);
            overwriter[1].store(earliest_out_conflict.unwrap_or_default().0, Relaxed);
        }
        number
    }

    /// Logs a writer that has passed, and makes it visible if it is not yet. It may then release
    /// its locks.
    #[inline]
    pub(crate) fn commit(&mut self, number: CommitNo, cx: &mut Context<'_, P>) {
        self.snapshot.versions.close_view();
        let (hidden, early) = (cx.holds_until_durable(), cx.is_cross_shard());
        if hidden && early {
            self.publish(number);
        }
        cx.append();
        cx.await_release();
        if hidden && !early {
            self.publish(number);
        }
    }

    #[inline]
    pub(crate) fn end(&mut self, cx: &mut Context<'_, P>) {
        cx.add_waits(&mut self.waiter);
        self.snapshot.end(cx);
    }

    /// Waits until every writer with a lower number is visible, and then makes this one visible.
    fn publish(&mut self, CommitNo(number): CommitNo) {
        let (published, turn) = (&**self.certifier.published, 2 * (number - 1));
        self.waiter.wait_while(Awaited::Turn(number), published, |published| published != turn);
        // Relaxed is enough: the visibility kernel orders any snapshot that holds this commit after
        // the store.
        published.store(turn + 1, Relaxed);
        self.snapshot.versions.finish();
        published.store(turn + 2, Release);
        self.waiter.wake([Awaited::Turn(number + 1)]);
    }
}
