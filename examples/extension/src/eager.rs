//! Optimistic reads with eager write locks.
//!
//! A write locks its row at once, and keeps the new image private. A read only notes the row's
//! version, which the commit checks again. Nobody waits: meeting another's lock is an abort. So
//! unlike `silo`, it finds a write-write conflict before it has done the rest of its work.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use lockbench_engine::Abort;
use lockbench_engine::protocols::{
    self, About, Attempt, Change, Context, HeaderWords, OpenContext, Opened, Protocol,
    ProtocolFactory, Purpose, RowMap, Storage, TxnManager, WriteBuffer,
};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt};

/// One word in each row: the lock in bit 0, and above it a count of the row's committed writes.
type Header<P> = HeaderWords<P, 1>;
type Row<'a, P> = protocols::Row<'a, Header<P>>;
const LOCKED: u64 = 1;
const ONE_VERSION: u64 = 2;

const BUSY: Abort = Abort::because("locked");
const OVERWRITTEN: Abort = Abort::because("overwritten");

pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new("eager", "Optimistic reads; a write locks its row at once");

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        protocols::assemble::<P, _>(Eager, open_cx)
    }
}

/// Its clients share nothing but the rows.
struct Eager;

impl<P: Platform> Protocol<P> for Eager {
    type Header = Header<P>;
    type TxnManager<'a> = EagerTxn<'a, P>;
    const RELEASE: protocols::Release = protocols::Release::Append;

    fn txn_manager<'a>(&'a self, _: &'a Storage<Header<P>>, _client: usize) -> EagerTxn<'a, P> {
        EagerTxn { reads: Vec::new(), locked: RowMap::default(), writes: WriteBuffer::default() }
    }
}

struct EagerTxn<'a, P: Platform> {
    /// Each row that was read without its lock, and the version that it had.
    reads: Vec<(Row<'a, P>, u64)>,
    locked: RowMap<Row<'a, P>>,
    writes: WriteBuffer<'a, Header<P>>,
}

impl<'a, P: Platform> TxnManager<'a, P> for EagerTxn<'a, P> {
    type Header = Header<P>;

    fn begin(&mut self, _: Attempt, _: &mut Context<'_, P>) {}

    fn read(
        &mut self,
        row: Row<'a, P>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        let [word] = &row.header.0;
        if self.writes.read(row.id, image) {
            return Ok(());
        }
        if !self.locked.contains(row.id) {
            let locks = purpose == Purpose::Update;
            // Paired with the load in `confirm_reads`: of two transactions that each lock what the
            // other has read, at least one sees the other's lock.
            let version = if locks { word.fetch_or(LOCKED, SeqCst) } else { word.load(Acquire) };
            if version & LOCKED != 0 {
                return Err(BUSY);
            } else if locks {
                self.locked.get_or_insert(row.id, row);
            } else {
                self.reads.push((row, version));
            }
        }
        // Without the lock this copy may be torn. Then the version has changed, and the commit fails.
        row.load::<P>(image);
        Ok(())
    }

    fn modify(
        &mut self,
        row: Row<'a, P>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.read(row, Purpose::Update, image, cx)?;
        Ok(self.writes.apply(row, change, image, cx))
    }

    fn confirm_reads(&mut self, _: &mut Context<'_, P>) -> Result<(), Abort> {
        // Paired with the fence in `commit`: whoever copied any of a new image sees its lock.
        P::fence(Acquire);
        let unchanged = |&(row, version): &(Row<'a, P>, u64)| {
            let own_lock = if self.locked.contains(row.id) { LOCKED } else { 0 };
            row.header.0[0].load(SeqCst) == version | own_lock
        };
        if self.reads.iter().all(unchanged) { Ok(()) } else { Err(OVERWRITTEN) }
    }

    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.confirm_reads(cx)?;
        cx.append();
        cx.await_release();
        P::fence(Release);
        self.writes.images().for_each(|(row, image)| cx.install(row, image));
        self.end(ONE_VERSION);
        Ok(())
    }

    fn abort(&mut self, _: &mut Context<'_, P>) {
        self.end(0);
    }
}

impl<P: Platform> EagerTxn<'_, P> {
    /// Unlocks every row, and adds `step` to its version.
    fn end(&mut self, step: u64) {
        for (_, row) in self.locked.entries() {
            let [word] = &row.header.0;
            word.store(word.load(Relaxed) - LOCKED + step, Release);
        }
        self.reads.clear();
        self.locked.clear();
        self.writes.clear();
    }
}
