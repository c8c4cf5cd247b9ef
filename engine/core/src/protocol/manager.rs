//! One client's side of a protocol.

use std::ops::RangeInclusive;

use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Age;

use crate::access::{Change, Purpose};
use crate::context::Context;
use crate::procedure::{Call, Target};
use crate::settings::Settings;
use crate::storage::{Header, Link, Row, Storage};
use crate::{Abort, TableId};

/// What is known of an attempt before it starts.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    /// Unique to the transaction, and kept across its retries.
    pub age: Age,
}

/// Runs one client's attempts: `begin`, accesses, and then a `commit` that succeeds or an `abort`.
/// An error from any method, `commit` included, is followed by `abort`.
///
/// An attempt may come back to a row, and must then see its own writes.
pub trait TxnManager<'a, P: Platform>: Sized {
    /// The same as its protocol's.
    type Header: Header;

    /// Whether the engine keeps phantoms out of tree indexes, by having scans and inserts also access
    /// the row before their keys. Turn it off if the protocol is not serializable, or protects ranges itself.
    const GUARDS_GAPS: bool = true;

    /// Starts an attempt.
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

    /// Undoes whatever the attempt wrote, and releases whatever it holds.
    fn abort(&mut self, cx: &mut Context<'_, P>);
}

/// One client's [`TxnManager`], with the tables and the context that it works with. It is the
/// [`Transaction`](crate::Transaction) that the steps of a workload run against.
pub struct Worker<'a, P: Platform, C: TxnManager<'a, P>> {
    /// The tables.
    pub storage: &'a Storage<C::Header>,
    /// The client's side of the protocol.
    pub manager: C,
    /// The engine's services.
    pub cx: Context<'a, P>,
    #[doc(hidden)]
    pub settings: Settings,
    /// Room for the image of the statement in hand.
    pub(crate) image: Box<[u64]>,
    pub(crate) targets: Vec<Target>,
    /// The rows that prefetching looked up, and how many of them the attempt has reached.
    pub(crate) found: Vec<Row<'a, C::Header>>,
    pub(crate) reached: usize,
    /// The new tree rows whose gaps this attempt has guarded, each with the [pass](Context::pass) that
    /// did so. If the attempt commits, those of its last pass become
    /// [settled](crate::execution::gaps).
    pub(crate) settling: Vec<(Link<'a, C::Header>, u64)>,
}
