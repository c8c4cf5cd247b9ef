//! What a workload implements.

use lockbench_input::in_force::InForce;
use lockbench_input::params::{ParamError, Spec};

use crate::procedure::Procedure;
pub use crate::procedure::Program;
use crate::settings::Setup;
pub use crate::storage::{Index, TableSpec};
use crate::{RowId, TableId};

type Constructor = fn(&Setup<'_>) -> Result<Box<dyn Workload>, ParamError>;

/// The description of a workload.
#[derive(Clone, Copy, Debug)]
pub struct About {
    /// The name that `run` takes.
    pub name: &'static str,
    /// One line on what it is.
    pub summary: &'static str,
    /// One line on what a commit is.
    pub transaction: &'static str,
    /// Its own parameters, beside the engine's.
    pub params: &'static [Spec],
    new: Constructor,
}

impl About {
    /// A workload with these fields. `new` checks its parameters and makes it. That happens for every
    /// point before any work starts, so it must be quick and load nothing.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        transaction: &'static str,
        params: &'static [Spec],
        new: Constructor,
    ) -> Self {
        Self { name, summary, transaction, params, new }
    }

    #[doc(hidden)]
    pub fn make(&self, setup: &Setup<'_>) -> Result<Box<dyn Workload>, ParamError> {
        (self.new)(setup)
    }
}

/// Tables, transactions over them, and what must hold afterwards.
pub trait Workload: Send + Sync {
    /// A table's [`TableId`] is its place in this list.
    fn tables(&self) -> Vec<TableSpec>;

    /// Its transaction types.
    fn procedures(&self) -> Vec<Procedure>;

    /// Clients that it runs beside the setup's, such as readers. Their numbers come last.
    fn extra_clients(&self) -> usize {
        0
    }

    /// How large its transactions are, for estimates of memory and time.
    #[doc(hidden)]
    fn transaction_size(&self) -> TransactionSize {
        TransactionSize::new(1, 1)
    }
    /// Says which of its parameters it does not read, and which it runs at another value than the
    /// given one.
    fn in_force(&self, _values: &mut InForce) {}

    /// Fills the tables, before any client starts.
    fn load(&self, rows: &dyn Rows);

    /// One client's transactions, which follow from `seed`. When it is dropped, it hands in whatever
    /// [`check`](Self::check) needs.
    fn program(&self, client: usize, seed: u64) -> Box<dyn Program + '_>;

    /// Says which invariant is broken, if any.
    fn check(&self, rows: &dyn Rows) -> Result<(), String>;
}

/// The rows that a workload's transactions touch.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct TransactionSize {
    /// The statements of a transaction, on average.
    pub(crate) statements: u64,
    /// The rows that its scans cover, on average.
    pub(crate) scanned_rows: u64,
    /// The rows that the largest transaction touches.
    pub(crate) most_rows: u64,
    pub(crate) most_writes: u64,
    /// Beyond this many, more CPUs commit no more.
    pub(crate) most_cpus: usize,
}

impl TransactionSize {
    /// This many statements, each on one row, of which up to `most_writes` write.
    pub fn new(statements: u64, most_writes: u64) -> Self {
        let most_rows = statements.max(most_writes);
        Self { statements, scanned_rows: 0, most_rows, most_writes, most_cpus: usize::MAX }
    }

    /// The same, but this `share` of the transactions also scan `rows`.
    pub fn scanning(self, share: f64, rows: u64) -> Self {
        let most_rows = self.most_rows.saturating_add(if share > 0.0 { rows } else { 0 });
        let scanned_rows = self.scanned_rows.saturating_add((share * rows as f64) as u64);
        Self { scanned_rows, most_rows, ..self }
    }

    /// The same, but their conflicts keep at most this many CPUs busy.
    pub fn on_at_most(self, most_cpus: usize) -> Self {
        Self { most_cpus, ..self }
    }
}

/// The rows, while no transaction runs.
pub trait Rows: Sync {
    /// Makes a row present, with these fields.
    fn load(&self, row: RowId, fields: &[u64]);

    /// The fields of a row if it is present, copied into `room`.
    fn get<'b>(&self, row: RowId, room: &'b mut Vec<u64>) -> Option<&'b [u64]>;

    /// Shows `visit` each present row of a tree, in order, with its key. In any other table it would
    /// try every key that there is room for.
    fn for_each(&self, table: TableId, visit: &mut dyn FnMut(u64, &[u64]));

    /// Runs `job` for each of `0..parts`, on as many threads as help. What a part loads must follow
    /// from its number alone.
    fn in_parallel(&self, parts: u64, job: &(dyn Fn(u64) + Sync));
}
