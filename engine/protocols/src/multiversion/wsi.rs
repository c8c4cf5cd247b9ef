//! Write-snapshot isolation: snapshot reads, and a writer commits only if nothing that it *read*
//! has been overwritten since its snapshot.
//!
//! Where `si` looks for write-write conflicts, this looks for read-write ones, and is serializable:
//! a writer's place in the order is its commit, and a reader's is its snapshot. Writes stay private
//! until the commit, concurrent blind writes of a row all succeed, and a read-only transaction is
//! never validated. Unlike `ssi`, it aborts on a single read-write conflict. Unlike `bocc`, it
//! reads old versions, which is what spares the readers.
//!
//! Source: Yabandeh and Gómez Ferro, "A Critique of Snapshot Isolation" (EuroSys 2012). The status
//! oracle is a critical section here, and its table of last commits is the version chains. Before
//! it enters that section, a writer locks its rows, in order, and puts its versions in place.

use lockbench_core::Abort;
use lockbench_core::protocol::{
    About, Attempt, Change, Context, OpenContext, Opened, ProtocolFactory, Purpose, TxnManager,
    WriteBuffer,
};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;

use super::snapshots::{
    self, CertifiedTxn, Certifier, SnapshotHeader, SnapshotProtocol, SnapshotRow, SnapshotTxn,
};

/// Opens `wsi`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        snapshots::about("wsi", "Snapshot reads; a writer aborts if what it read was overwritten");

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        snapshots::open::<P>(Wsi(Certifier::new(&open_cx.setup)), Strategy::Plain, open_cx)
    }
}

/// A commit since the snapshot has replaced a version that this transaction read.
const STALE_READ: Abort = Abort::because("stale-read");

struct Wsi<P: Platform>(Certifier<P>);

impl<P: Platform> SnapshotProtocol<P> for Wsi<P> {
    type TxnManager<'a> = WsiTxn<'a, P>;

    fn txn_manager<'a>(&'a self, snapshot: SnapshotTxn<'a, P>, client: usize) -> WsiTxn<'a, P> {
        let (txn, writes) = (self.0.txn(snapshot, client), WriteBuffer::default());
        WsiTxn { txn, writes, sorted: Vec::new(), replaced: Vec::new() }
    }
}

struct WsiTxn<'a, P: Platform> {
    txn: CertifiedTxn<'a, P>,
    writes: WriteBuffer<'a, SnapshotHeader<P>>,
    /// Scratch: the rows written, in the order of locking.
    sorted: Vec<SnapshotRow<'a, P>>,
    /// Scratch: an image that is being replaced.
    replaced: Vec<u64>,
}

impl<P: Platform> WsiTxn<'_, P> {
    #[inline]
    fn validate_reads(&self) -> Result<(), Abort> {
        let stale = self.txn.overwrites().any(|(_, overwrite)| overwrite.is_some());
        if stale { Err(STALE_READ) } else { Ok(()) }
    }

    fn commit_writer(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.sorted.clear();
        self.sorted.extend(self.writes.rows());
        self.sorted.sort_unstable_by_key(|row| row.id);
        self.sorted.iter().try_for_each(|&row| self.txn.snapshot.lock(row))?;
        // Most writers that will fail do so here, without entering the critical section. For the
        // others this warms the cache.
        self.validate_reads()?;
        let versions = &mut self.txn.snapshot.versions;
        for (row, image) in self.writes.images() {
            self.replaced.resize(row.words(), 0);
            row.load::<P>(&mut self.replaced);
            let replaced = versions.undo.save(&self.replaced);
            versions.push(row, replaced);
            cx.install(row, image);
        }
        let inside = self.txn.enter(cx);
        self.validate_reads()?;
        let number = self.txn.pass(&inside, None, cx);
        drop(inside);
        self.txn.commit(number, cx);
        Ok(())
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for WsiTxn<'a, P> {
    type Header = SnapshotHeader<P>;

    #[inline]
    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        self.writes.clear();
        self.txn.begin(attempt, cx);
    }

    #[inline]
    fn read(
        &mut self,
        row: SnapshotRow<'a, P>,
        _: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        if !self.writes.read(row.id, image) {
            self.txn.read(row, image);
        }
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
        if !matches!(change, Change::Write(_)) {
            self.read(row, Purpose::Update, image, cx)?;
        }
        Ok(self.writes.apply(row, change, image, cx))
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        if self.writes.is_empty() {
            cx.append();
        } else {
            self.commit_writer(cx)?;
        }
        self.txn.end(cx);
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.txn.snapshot.abort(cx);
    }
}
