//! The traits that every transaction table implements, and the types in their signatures.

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
    pub(super) id: TrxId,
    /// Which of its worker's slots holds it. Only the `slots` variant uses this.
    pub(super) slot: usize,
}

impl Trx {
    /// The transaction with this id, for an implementation of [`TrxWorker::begin`] or
    /// [`ViewWorker::begin`](crate::visibility::ViewWorker::begin) to return. It adds nothing to
    /// any table.
    pub fn new(id: TrxId) -> Self {
        Self { id, slot: 0 }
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
pub(super) const UNPREPARED: u64 = 0;

/// The panic message of a worker that is handed a transaction that it did not begin.
pub(crate) const WRONG_WORKER: &str = "a transaction goes back to the worker that began it";

impl Status {
    #[inline]
    pub(super) fn from_word(number: u64) -> Self {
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
    /// Draws an id and adds it to the table.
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
