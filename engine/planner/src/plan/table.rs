//! A table, as the planner sees it.

use lockbench_core::storage::TableSpec;

/// The most tables that can be analysed together.
pub const MOST_TABLES: usize = u128::BITS as usize;

/// What the analysis knows of a table. Its [`TableId`](lockbench_core::TableId) is its index in the
/// list.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Table {
    /// Its name in messages.
    pub name: String,
    /// The number of its rows. A lock on a smaller table adds more to the contention score.
    pub rows: u64,
    /// Whether its writes may lock neighbouring rows, to keep phantoms out of scans.
    pub guards_gaps: bool,
}

impl Table {
    /// A table whose statements lock only the rows that they name.
    pub fn new(name: impl Into<String>, rows: u64) -> Self {
        Self { name: name.into(), rows: rows.max(1), guards_gaps: false }
    }

    /// The planner's view of one of a workload's tables.
    pub fn of(spec: &TableSpec) -> Self {
        Self { guards_gaps: spec.guards_gaps(), ..Self::new(spec.name, spec.expected_rows) }
    }
}
