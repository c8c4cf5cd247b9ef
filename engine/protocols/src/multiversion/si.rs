//! Snapshot isolation: every read comes from the moment that the attempt began, and of two
//! concurrent writers of a row only the first commits.
//!
//! A writer takes the row's lock, waiting if need be, and aborts if the row has changed since its
//! snapshot. Readers take no lock, write nothing to the row and never abort. It is not
//! serializable: two transactions may each overwrite what the other read (write skew).
//!
//! Unlike under `innodb`, an update never acts on a row that is newer than the snapshot. `ssi` is
//! this protocol with one more check at commit.
//!
//! Source: Berenson and others, "A Critique of ANSI SQL Isolation Levels" (SIGMOD 1995). As in
//! PostgreSQL, the first *updater* wins rather than the first committer, and a deadlock among
//! writers is broken by the detector. Each client reclaims its own old versions.

use lockbench_core::Abort;
use lockbench_core::protocol::{
    About, Attempt, Change, Context, Isolation, OpenContext, Opened, ProtocolFactory, Purpose,
    TxnManager,
};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;

use super::snapshots::{self, SnapshotHeader, SnapshotProtocol, SnapshotRow, SnapshotTxn};

/// Opens `si`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        snapshots::about("si", "Snapshot isolation; the first updater of a row wins")
            .with_isolation(Isolation::Snapshot);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        snapshots::open::<P>(FirstUpdaterWins, Strategy::Plain, open_cx)
    }
}

struct FirstUpdaterWins;

impl<P: Platform> SnapshotProtocol<P> for FirstUpdaterWins {
    type TxnManager<'a> = SiTxn<'a, P>;

    fn txn_manager<'a>(&'a self, snapshot: SnapshotTxn<'a, P>, _: usize) -> SiTxn<'a, P> {
        SiTxn(snapshot)
    }
}

struct SiTxn<'a, P: Platform>(SnapshotTxn<'a, P>);

impl<'a, P: Platform> TxnManager<'a, P> for SiTxn<'a, P> {
    type Header = SnapshotHeader<P>;
    const GUARDS_GAPS: bool = false;

    #[inline]
    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        self.0.begin(attempt, cx);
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
            self.0.lock_unchanged(row)?;
        }
        self.0.versions.read(row, image);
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
        self.0.lock_unchanged(row)?;
        Ok(self.0.versions.modify(row, change, image, cx))
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.0.versions.close_view();
        cx.append();
        cx.await_release();
        self.0.versions.finish();
        self.0.end(cx);
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.0.abort(cx);
    }
}
