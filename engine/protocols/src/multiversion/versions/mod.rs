//! Several versions of a row: the newest in the row itself, and older ones in a [`Chain`].
//!
//! A writer copies the image that it replaces into its own [`UndoSpace`], and writes in place. So
//! the usual read touches the row alone, and loading, recovery and prefetching know of no versions.
//!
//! # Why old versions can be freed without unlinking them
//!
//! A reader goes from one version to the next older only if it cannot see the first one's writer.
//! That older version lives in the same writer's undo space, which is reused only once every
//! present and future reader sees that writer. So a link may dangle, but a dangling link is never
//! followed.

mod chain;
mod timestamp;
mod undo;

use lockbench_core::{Figure, Setup};
use lockbench_input::params::ParamError;

pub(crate) use chain::{Chain, Head};
pub(crate) use timestamp::VersionTs;
pub(crate) use undo::{OldVersion, SavedImage, UNDO_BYTES, UndoPool, UndoSpace, in_force};

/// The name of the counter of reads that returned an old version.
pub(crate) const OLD_READS: &str = "reads of old versions";

pub(crate) fn figures() -> [Figure; 3] {
    [OLD_READS, undo::ALLOCATED, undo::STALLS].map(Figure::per_commit)
}

/// The most memory that old versions take in a trial.
pub(crate) fn memory_bytes(setup: &Setup<'_>) -> Result<u64, ParamError> {
    const BYTES_PER_CPU_SECOND: f64 = 4e9;
    let written = (BYTES_PER_CPU_SECOND * setup.length.as_secs_f64()) as u64;
    Ok(setup.params.get(UNDO_BYTES).min(written) * setup.cpus.min(setup.clients) as u64)
}
