//! What a protocol implements.
//!
//! A protocol sees whole rows and opaque images. Indexes, inserts and deletes, the log's format,
//! the history and retries are shared, and are not its business.

use std::ops::RangeInclusive;

use lockbench_kernels::lock_table::Age;
use lockbench_kernels::platform::Platform;

use crate::context::{Change, Context};
use crate::figures::Figure;
use crate::log::Release;
use crate::procedure::Call;
use crate::storage::{Header, Row, Store};
use crate::worker::Worker;
use crate::{Abort, TableId};

/// The state that a protocol's clients share.
pub(crate) trait Protocol<P: Platform>: Send + Sync + 'static {
    /// What it keeps in every row. It starts as zeros.
    type Header: Header;
    /// One client's side of it.
    type Control<'a>: Control<'a, P, Header = Self::Header>;

    /// What `release=auto` stands for.
    const RELEASE: Release;

    fn control<'a>(&'a self, store: &'a Store<Self::Header>, client: usize) -> Self::Control<'a>;

    /// The name of each thread that it needs beside the clients.
    fn background_threads(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// The whole body of the thread at `index` in that list.
    fn background(&self, _store: &Store<Self::Header>, _index: usize) {}

    /// Makes every [`background`](Self::background) return. The clients have ended.
    fn stop_background(&self) {}

    /// Who waits for what, for the report of a hang.
    fn waits(&self) -> String {
        String::new()
    }

    /// What to report from its [tallies](Context::tally).
    fn figures(&self) -> Vec<Figure> {
        Vec::new()
    }

    /// Copies a row's newest committed image. Every thread has ended.
    fn settled_image(&self, row: Row<'_, Self::Header>, image: &mut [u64]) {
        row.load::<P>(image);
    }

    /// Checks its own invariants. Every thread has ended.
    fn check(&self) -> Result<(), String> {
        Ok(())
    }
}

/// What is known of an attempt before it starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attempt {
    /// Unique to the transaction, and kept across its retries.
    pub(crate) age: Age,
}

/// Why a row is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Read,
    /// It will be written later.
    Update,
    /// It is one of the rows in a scan's range, or the row whose gap that range starts in.
    Scan,
}

/// Runs one client's attempts: `begin`, accesses, and then a `commit` that succeeds or an `abort`.
/// An error from any method, `commit` included, is followed by `abort`.
///
/// An attempt may come back to a row, and must then see its own writes.
pub(crate) trait Control<'a, P: Platform>: Sized {
    type Header: Header;

    /// Whether the worker [keeps phantoms out of trees](crate::worker::gaps) through this protocol's
    /// reads and writes. Turn it off if the protocol is not serializable, or protects ranges itself.
    const GUARDS_GAPS: bool = true;

    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>);

    /// Runs a transaction's steps. Only a protocol that looks ahead needs its own.
    #[inline]
    fn execute(worker: &mut Worker<'a, P, Self>, call: &mut Call<'_>) -> Result<(), Abort> {
        call.run_in_order(worker)
    }

    /// Copies the image that this attempt should see into `image`.
    fn read(
        &mut self,
        row: Row<'a, Self::Header>,
        purpose: Purpose,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<(), Abort>;

    /// Reads the row into `image`, passes that to [`Context::apply`] and returns its answer. If that
    /// is true, `image` must be [installed](Context::install) now or at commit.
    fn modify(
        &mut self,
        row: Row<'a, Self::Header>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort>;

    /// A scan is about to look for the rows of a range. Returns the last of these keys that it may
    /// go up to. If it gets that far, it calls again with the rest.
    #[inline]
    fn begin_scan(
        &mut self,
        _table: TableId,
        keys: &RangeInclusive<u64>,
        _cx: &mut Context<'_, P>,
    ) -> Result<u64, Abort> {
        Ok(*keys.end())
    }

    /// The scan has ended. One that reached its limit covered the keys up to its last row.
    #[inline]
    fn end_scan(
        &mut self,
        _table: TableId,
        _covered: &RangeInclusive<u64>,
        _cx: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        Ok(())
    }

    /// Commits. It calls [`Context::append`] once it can no longer fail, and before anyone who has
    /// seen or overwritten its writes can do the same. Then it calls [`Context::await_release`], and
    /// only then lets go of what it holds.
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort>;

    /// Checks the reads of an attempt that chose to roll back, just before its `abort`. After an
    /// error it is retried, since it may have decided on rows that never held together, or on a
    /// write that was undone.
    #[inline]
    fn confirm_reads(&mut self, _cx: &mut Context<'_, P>) -> Result<(), Abort> {
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, P>);
}
