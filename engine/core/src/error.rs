//! Why a database could not be opened.

use std::error::Error;
use std::io;
use std::path::PathBuf;

use lockbench_input::params::ParamError;

/// Why a database could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The parameters do not go together.
    #[error(transparent)]
    Param(#[from] ParamError),
    /// The tables could not be mapped.
    #[error(
        "cannot reserve memory for the tables: {0}; use fewer rows or a shorter duration, or raise `ulimit -v`"
    )]
    Memory(io::Error),
    /// The log could not be created or read.
    #[error("cannot use the log {}: {cause}; check the folder and its free space", path.display())]
    Log {
        /// The log's file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The lock plan failed its check.
    #[error("the lock plan is unsafe, which is a bug in lockbench: {0}")]
    Plan(#[source] Box<dyn Error + Send + Sync>),
}
