//! A client as its caller sees it: it runs transactions, and tells an observer how they went.

use lockbench_kernels::platform::Nanos;

/// Hears what a transaction went through.
pub trait Observer {
    /// A transaction of the procedure at this place in the workload's list starts.
    fn started(&mut self, procedure: usize);

    /// An attempt aborted, having spent `wasted` on its own work.
    fn aborted(&mut self, cause: &'static str, wasted: Nanos);

    /// Time went on something other than the transaction's own work.
    fn spent(&mut self, part: &'static str, span: Nanos);

    /// The commit's answer follows this long after its thread has moved on to another connection.
    fn answered_after(&mut self, _span: Nanos) {}

    /// Adds to a sum behind one of the database's figures.
    fn tally(&mut self, name: &'static str, amount: u64);

    /// Whether to give a transaction up rather than retry it.
    fn stopping(&self) -> bool;
}

/// How a transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It committed, durably.
    Committed,
    /// It rolled itself back, as the workload intended.
    RolledBack,
    /// It aborted, and the observer was stopping.
    GivenUp,
}

/// One client's connection to a database.
pub trait Client {
    /// Draws a transaction and runs it to its end.
    fn run_next(&mut self, observer: &mut dyn Observer) -> Outcome;
}
