//! The table of active transaction ids (TDSQL, VLDB 2024, section 3.3.2).
//!
//! A transaction draws an id when it begins and stays in the table until it finishes. Others look
//! ids up (is this row's writer still active?), ask for the smallest, or copy them all.
//!
//! Every variant guarantees that an id is never missed. From the moment it is drawn until
//! [`finish`](TrxWorker::finish) is called, it bounds [`min_id`](TrxWorker::min_id), and it is in
//! every [`snapshot`](TrxWorker::snapshot) whose limit is past it. Ids rise, but may skip numbers.
//!
//! ```
//! use lockbench_kernels::platform::Native;
//! use lockbench_kernels::trx_table::{Status, Variant};
//!
//! let table = Variant::SplitOrdered.build::<Native>(2);
//! let (mut writer, mut reader) = (table.worker(), table.worker());
//!
//! let trx = writer.begin();
//! let id = trx.id();
//! assert_eq!(reader.min_id(), id);
//! let number = writer.prepare(&trx);
//! assert_eq!(reader.look_up(id), Some(Status::Prepared(number)));
//! writer.finish(trx);
//! assert_eq!(reader.look_up(id), None);
//! ```

mod ids;
mod mutex_array;
#[cfg(feature = "peers")]
mod papaya;
mod slots;
mod split_ordered;

pub(crate) use ids::Ids;
pub(crate) use mutex_array::MutexArray;

use crate::cost::search_steps;
use crate::platform::Platform;

/// A transaction's id. Ids start at 1, so 0 can stand for the writer of loaded rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TrxId(pub u64);

/// A place in the order of commits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CommitNo(pub u64);

/// An active transaction. Give it back to the worker that began it.
#[derive(Debug)]
#[must_use = "a transaction stays active until it is finished"]
pub struct Trx {
    id: TrxId,
    /// Where the table keeps it, if the table needs telling.
    place: usize,
}

impl Trx {
    pub(crate) fn new(id: u64) -> Self {
        Self { id: TrxId(id), place: 0 }
    }

    /// The id to put on the rows that it writes.
    #[inline]
    pub fn id(&self) -> TrxId {
        self.id
    }
}

/// What the table holds for an id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It has no commit number yet.
    Running,
    /// It was given this number at prepare.
    Prepared(CommitNo),
}

/// The commit number in the entry of a running transaction.
const UNPREPARED: u64 = 0;

/// What a worker says when handed a transaction that it did not begin.
pub(crate) const FOREIGN: &str = "a transaction goes back to the worker that began it";

impl Status {
    #[inline]
    fn of(number: u64) -> Self {
        if number == UNPREPARED { Self::Running } else { Self::Prepared(CommitNo(number)) }
    }
}

/// A table of active transactions, shared by its workers.
pub trait TrxTable: Send + Sync {
    /// A handle for one thread.
    ///
    /// # Panics
    ///
    /// If as many handles are alive as the table was built for.
    fn worker(&self) -> Box<dyn TrxWorker + '_>;
}

/// One thread's access to a [`TrxTable`]. It may have any number of transactions active.
pub trait TrxWorker: Send {
    /// Draws an id and enters it.
    fn begin(&mut self) -> Trx;

    /// Draws a commit number and stores it with the id.
    fn prepare(&mut self, trx: &Trx) -> CommitNo;

    /// Erases the id, on commit or rollback.
    fn finish(&mut self, trx: Trx);

    /// The status of an id that `begin` has returned, or `None` once it has finished.
    fn look_up(&mut self, id: TrxId) -> Option<Status>;

    /// The smallest active id, or the next to be drawn. Every smaller id has finished.
    fn min_id(&mut self) -> TrxId;

    /// Replaces `active` by the active ids below the returned limit, in order. Ids drawn later are
    /// at or past the limit.
    ///
    /// One that finishes during the call may be listed or not, so this is not yet a consistent
    /// read view: [`visibility`](crate::visibility) makes it one.
    fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId;
}

/// The designs of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// A sorted array under one mutex, as in InnoDB.
    MutexArray,
    /// A lock-free hash that grows, as in TDSQL.
    SplitOrdered,
    /// A padded slot for each worker, which readers scan.
    Slots,
    /// The papaya crate's hash map.
    #[cfg(feature = "peers")]
    Papaya,
}

impl Variant {
    /// Every variant, the baseline first.
    pub const ALL: &[Self] = &[
        Self::MutexArray,
        Self::SplitOrdered,
        Self::Slots,
        #[cfg(feature = "peers")]
        Self::Papaya,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::MutexArray => "mutex-array",
            Self::SplitOrdered => "split-ordered",
            Self::Slots => "slots",
            #[cfg(feature = "peers")]
            Self::Papaya => "papaya",
        }
    }

    /// An empty table for up to `workers` handles at a time.
    pub fn build<P: Platform>(self, workers: usize) -> Box<dyn TrxTable> {
        match self {
            Self::MutexArray => Box::new(MutexArray::<P>::new(workers)),
            Self::SplitOrdered => Box::new(split_ordered::SplitOrdered::<P>::new(workers)),
            Self::Slots => Box::new(slots::Slots::<P>::new(workers)),
            #[cfg(feature = "peers")]
            Self::Papaya => Box::new(papaya::Papaya::<P>::new(workers)),
        }
    }
}

/// A table whose ids are found by visiting them all, in no order.
trait Walk<P: Platform> {
    /// Returns a limit, having visited every active id below it. It may visit an id twice, and
    /// numbers past the limit.
    fn walk(&mut self, visit: impl FnMut(u64)) -> u64;

    fn min_by_walking(&mut self) -> TrxId {
        let mut least = u64::MAX;
        let limit = self.walk(|id| least = least.min(id));
        TrxId(least.min(limit))
    }

    fn snapshot_by_walking(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        active.clear();
        let limit = TrxId(self.walk(|id| active.push(TrxId(id))));
        P::compute(active.len() * search_steps(active.len()));
        active.sort_unstable();
        active.truncate(active.partition_point(|&id| id < limit));
        active.dedup();
        limit
    }
}

#[cfg(test)]
mod tests;
