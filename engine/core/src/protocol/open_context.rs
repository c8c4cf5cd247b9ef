//! What a protocol is told when it is opened.

use crate::procedure::Procedure;
use crate::settings::Setup;
use crate::storage::TableSpec;

/// The trial that a protocol is opened for.
#[non_exhaustive]
pub struct OpenContext<'a> {
    /// The parameters and the clients, which here include the workload's extra ones.
    pub setup: Setup<'a>,
    /// The workload's tables. A table's id is its place in this list.
    pub tables: &'a [TableSpec],
    /// The workload's transaction types.
    pub procedures: &'a [Procedure],
}

impl<'a> OpenContext<'a> {
    #[doc(hidden)]
    pub fn new(setup: Setup<'a>, tables: &'a [TableSpec], procedures: &'a [Procedure]) -> Self {
        Self { setup, tables, procedures }
    }
}
