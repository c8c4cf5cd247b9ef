//! The state of one client's transaction under a snapshot protocol: its read view, its row locks
//! and the versions that it has written.
//!
//! A read takes no lock. It follows the row's version chain to the newest version that the view
//! sees. A write locks the row, saves the old image in the client's undo space, and changes the row
//! in place. A transaction gets an id only at its first write, and its versions carry that id.
//! [`TxnVersions::finish`] makes them all visible at once, to the views opened afterwards. A
//! rollback restores the saved images first. Under `si`, for example:
//!
//! ```text
//! T1                                       T2
//! opens its view                           opens its view
//!                                          locks x, saves its image a, writes b
//! reads x: follows the chain to a
//!                                          finishes, and releases the lock
//! reads x: still a, as its view is older
//! locks x to write it
//! aborts, since its view does not see b
//! ```
//!
//! `innodb` locks without that last check, so there T1 would go on to update `b`.

use lockbench_core::Abort;
use lockbench_core::protocol::{Attempt, Change, Context};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Mode;
use lockbench_kernels::trx_table::{CommitNo, Trx, TrxId};
use lockbench_kernels::visibility::{ViewWorker, Visibility};

use super::header::SnapshotRow;
use crate::locking::frame::LockingTxn;
use crate::multiversion::versions::{OLD_READS, OldVersion, SavedImage, UndoSpace, VersionTs};

/// A concurrent transaction has committed a write of the row.
const WRITE_CONFLICT: Abort = Abort::because("write-conflict");

/// One client's transaction. The locks are a separate field, so that a closure that runs under a
/// lock can borrow all the rest.
pub(crate) struct SnapshotTxn<'a, P: Platform> {
    pub(crate) locks: LockingTxn<'a, P>,
    pub(crate) versions: TxnVersions<'a, P>,
}

/// The attempt's view, and the versions that it has made.
pub(crate) struct TxnVersions<'a, P: Platform> {
    visibility: &'a dyn Visibility,
    pub(crate) views: Box<dyn ViewWorker + 'a>,
    pub(crate) undo: UndoSpace<'a, P>,
    /// The commit number of the read view, while it is open.
    view: Option<CommitNo>,
    /// The transaction's entry in the table of active transactions, made at its first write.
    trx: Option<Trx>,
    timestamp: VersionTs,
    /// The rows written, each with the version that it replaced.
    pub(crate) written: Vec<(SnapshotRow<'a, P>, OldVersion<'a>)>,
    old_reads: u64,
}

impl<'a, P: Platform> SnapshotTxn<'a, P> {
    pub(super) fn new(
        locks: LockingTxn<'a, P>,
        visibility: &'a dyn Visibility,
        undo: UndoSpace<'a, P>,
    ) -> Self {
        let versions = TxnVersions {
            visibility,
            views: visibility.worker(),
            undo,
            view: None,
            trx: None,
            timestamp: VersionTs::NOBODY,
            written: Vec::new(),
            old_reads: 0,
        };
        Self { locks, versions }
    }

    /// Reclaims the client's own old versions, and takes the snapshot.
    #[inline]
    pub(crate) fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        let TxnVersions { visibility, undo, .. } = &mut self.versions;
        undo.reclaim(|| visibility.horizon().0, cx);
        self.locks.locker.set_age(attempt.age);
        self.versions.view();
    }

    /// Locks a row until the attempt ends.
    #[inline]
    pub(crate) fn lock(&mut self, row: SnapshotRow<'a, P>) -> Result<(), Abort> {
        let lock = self.locks.lock_in(row.id, &row.header.lock);
        Ok(self.locks.locker.read(lock, Mode::Exclusive, || ())?)
    }

    /// Locks a row, and fails unless its newest version is in the snapshot: the first updater wins.
    #[inline]
    pub(crate) fn lock_unchanged(&mut self, row: SnapshotRow<'a, P>) -> Result<(), Abort> {
        self.lock(row)?;
        let (timestamp, TxnVersions { views, timestamp: own, .. }) =
            (row.header.chain.head().timestamp(), &mut self.versions);
        if timestamp == *own || views.sees(TrxId(timestamp.0)) {
            Ok(())
        } else {
            Err(WRITE_CONFLICT)
        }
    }

    /// Calls `update` once the attempt may change the row. Under group locking, the row's lock may
    /// be shared with the rest of a group.
    #[inline]
    pub(crate) fn update<R>(
        &mut self,
        row: SnapshotRow<'a, P>,
        update: impl FnOnce(&mut TxnVersions<'a, P>) -> R,
    ) -> Result<R, Abort> {
        let lock = self.locks.lock_in(row.id, &row.header.lock);
        Ok(self.locks.locker.update(lock, || update(&mut self.versions))?)
    }

    /// Closes the view and releases the locks.
    #[inline]
    pub(crate) fn end(&mut self, cx: &mut Context<'_, P>) {
        self.versions.close_view();
        self.versions.written.clear();
        self.locks.release(cx);
        cx.tally(OLD_READS, std::mem::take(&mut self.versions.old_reads));
    }

    /// Rolls back every write, and ends the attempt. It does not order the rollback within a group,
    /// so `innodb` has an abort of its own.
    pub(crate) fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.versions.roll_back();
        self.versions.finish();
        self.end(cx);
    }
}

impl<'a, P: Platform> TxnVersions<'a, P> {
    /// Opens the attempt's view if it is not open, and returns its commit number.
    #[inline]
    pub(crate) fn view(&mut self) -> CommitNo {
        *self.view.get_or_insert_with(|| self.views.open_view())
    }

    pub(super) fn has_view(&self) -> bool {
        self.view.is_some()
    }

    #[inline]
    pub(crate) fn close_view(&mut self) {
        if self.view.take().is_some() {
            self.views.close_view();
        }
    }

    /// The timestamp of the attempt's versions, or [`VersionTs::NOBODY`] before its first write.
    #[inline]
    pub(crate) fn timestamp(&self) -> VersionTs {
        self.timestamp
    }

    /// Copies the attempt's own version of a row, or else the one in its view. Returns its
    /// timestamp.
    #[inline]
    pub(crate) fn read(&mut self, row: SnapshotRow<'a, P>, image: &mut [u64]) -> VersionTs {
        self.view();
        let sees = |timestamp: VersionTs| {
            timestamp == self.timestamp || self.views.sees(TrxId(timestamp.0))
        };
        // SAFETY: the open view holds the horizon at or below each writer that it does not see.
        let (timestamp, old) = unsafe { row.header.chain.read(row, image, sees) };
        self.old_reads += u64::from(old);
        timestamp
    }

    /// Changes the newest version of a row, which the caller must have locked. Returns whether the
    /// change applied.
    #[inline]
    pub(crate) fn modify(
        &mut self,
        row: SnapshotRow<'a, P>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> bool {
        row.load::<P>(image);
        let own = row.header.chain.head().timestamp() == self.timestamp;
        let replaced = (!own).then(|| self.undo.save(image));
        let changed = cx.apply(row.id, change, image);
        if changed {
            replaced.into_iter().for_each(|replaced| self.push(row, replaced));
            cx.install(row, image);
        }
        changed
    }

    /// Adds a version of this attempt's to a row that the caller has locked. The caller then writes
    /// the new image into the row.
    #[inline]
    pub(crate) fn push(&mut self, row: SnapshotRow<'a, P>, replaced: SavedImage<'a>) {
        self.timestamp = VersionTs(self.trx.get_or_insert_with(|| self.views.begin()).id().0);
        let chain = &row.header.chain;
        let replaced = chain.push(chain.head(), replaced, self.timestamp, false);
        self.written.push((row, replaced));
    }

    /// Tells the visibility kernel that a two-phase commit has begun.
    pub(crate) fn prepare(&mut self) {
        self.trx.iter().for_each(|trx| self.views.prepare(trx));
    }

    pub(crate) fn roll_back(&mut self) {
        self.written.drain(..).for_each(|(row, replaced)| row.header.chain.pop(row, replaced));
    }

    /// Makes the attempt's versions, if it has made any, visible. Returns their commit number.
    #[inline]
    pub(crate) fn finish(&mut self) -> Option<CommitNo> {
        let number = self.views.finish(self.trx.take()?);
        self.undo.seal(number.0);
        self.timestamp = VersionTs::NOBODY;
        Some(number)
    }
}
