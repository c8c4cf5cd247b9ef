//! The traits that every design of read view implements, and the types in their signatures.

use crate::platform::Nanos;
use crate::trx_table::{CommitNo, Trx, TrxId};

/// How often a background thread should call [`ViewWorker::clean`].
pub const CLEANING_INTERVAL: Nanos = Nanos::from_millis(1);

/// The transactions and views of one database, shared by its workers.
pub trait Visibility: Send + Sync {
    /// A handle for one thread.
    ///
    /// # Panics
    ///
    /// If as many handles are alive as [`Config::workers`](super::Config::workers).
    fn worker(&self) -> Box<dyn ViewWorker + '_>;

    /// Every open and future view sees the commits below this number. It never falls.
    fn horizon(&self) -> CommitNo;
}

/// One thread's access to a [`Visibility`]: any number of transactions, and one view at a time.
/// Dropping it closes the view.
pub trait ViewWorker: Send {
    /// Begins a transaction that will write.
    fn begin(&mut self) -> Trx;

    /// Enters the first phase of a two-phase commit. Optional: `finish` prepares if need be.
    ///
    /// Under [`Variant::Sequence`](super::Variant::Sequence) readers may wait from here until
    /// `finish`, so in between this thread must not wait for any reader, nor call
    /// [`sees`](Self::sees).
    fn prepare(&mut self, _trx: &Trx) {}

    /// Ends the transaction, and makes its rows visible to later views.
    fn finish(&mut self, trx: Trx) -> CommitNo;

    /// Opens a view in place of any that is open, and returns its number.
    fn open_view(&mut self) -> CommitNo;

    /// Whether the open view sees `writer`, which is 0 or an id that `begin` has returned.
    /// Without an open view the answer means nothing.
    fn sees(&mut self, writer: TrxId) -> bool;

    /// Closes the view, if one is open.
    fn close_view(&mut self);

    /// One pass of background work, for a variant that [has a
    /// cleaner](super::Variant::has_cleaner). If it is never called, answers stay correct and
    /// memory stays bounded, but more checks need a look-up.
    fn clean(&mut self) {}

    /// What this handle has done so far.
    fn tally(&self) -> Tally;
}

/// How often one worker has taken each of the slow paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Ids copied into views.
    pub ids_copied: u64,
    /// Checks that the view's bounds did not answer.
    pub searches: u64,
    /// Checks that slept until a prepared writer finished.
    pub waits: u64,
    /// How long they slept.
    pub waited: Nanos,
    /// Long readers' views that this worker converted to copies.
    pub conversions: u64,
}
