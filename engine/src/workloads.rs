//! The built-in workloads, and the interface for writing another.
//!
//! A [`Workload`] declares tables and procedures, loads the rows, gives each client a [`Program`]
//! and checks the result. An [`About`] gives it a name and parameters.

use std::sync::Arc;

use lockbench_core::Setup;
#[doc(inline)]
pub use lockbench_core::workload::{About, Index, Program, Rows, TableSpec, Workload};
use lockbench_input::params::{ParamError, Spec};
use lockbench_planner::tx::TxFile;
#[doc(inline)]
pub use lockbench_workloads::ALL;
use lockbench_workloads::tx_file;

/// Where a workload comes from.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Source<'a> {
    /// Rust code: a workload of [`ALL`], or your own.
    BuiltIn(&'a About),
    /// A user's own transactions, on generated tables.
    File(&'a Arc<TxFile>),
}

impl Source<'_> {
    /// Its own parameters, beside the [engine's](crate::params).
    pub fn params(self) -> &'static [Spec] {
        match self {
            Self::BuiltIn(about) => about.params,
            Self::File(_) => tx_file::PARAMS,
        }
    }

    #[doc(hidden)]
    pub fn make(self, setup: &Setup<'_>) -> Result<Box<dyn Workload>, ParamError> {
        match self {
            Self::BuiltIn(about) => about.make(setup),
            Self::File(file) => tx_file::new(file, setup),
        }
    }
}

impl<'a> From<&'a About> for Source<'a> {
    fn from(about: &'a About) -> Self {
        Self::BuiltIn(about)
    }
}
