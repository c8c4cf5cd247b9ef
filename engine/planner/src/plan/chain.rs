//! A procedure's *chain*: the sequence in which it takes locks, runs steps and releases locks.

use lockbench_core::TableId;
use lockbench_kernels::lock_table::Mode;

/// A node of a transaction's chain in the SLW-graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    /// Locks rows of a table, in the strongest mode that any of them needs. In a plan, these are
    /// all the rows that the transaction will use there, in the order of their keys.
    Lock(TableId, Mode),
    /// Runs the step at this index in the procedure.
    Run(usize),
    /// Releases the rows of a table before the commit.
    Unlock(TableId),
}

/// How one procedure is to run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Treatment {
    /// It follows this chain, and never aborts for a conflict.
    Static(Vec<Hop>),
    /// It runs as written, and gives way to the static procedures. The text says why it has no
    /// plan.
    Dynamic(String),
}
