//! The parameters that switch the paper's four optimisations.

use lockbench_input::params::Param;

pub(super) const RETIRE_READS: Param<bool> =
    Param::switch("bamboo-retire-reads", true, "A read retires as it is granted, saving a latch");
pub(super) const TAIL: Param<f64> = Param::share(
    "bamboo-tail",
    "0.15",
    "Writes in this last share of a transaction do not retire; 0 retires them all",
);
pub(super) const OLD_READS: Param<bool> = Param::switch(
    "bamboo-old-reads",
    true,
    "An older reader takes an earlier version instead of wounding a younger writer",
);
pub(super) const LATE_TIMESTAMPS: Param<bool> = Param::switch(
    "bamboo-late-timestamps",
    true,
    "A transaction draws its timestamp at its first conflict, not at its start",
);

/// The three optimisations that change how a lock is granted. [`TAIL`] only decides when it
/// retires.
#[derive(Clone, Copy)]
pub(super) struct Options {
    pub(super) retire_reads: bool,
    pub(super) old_reads: bool,
    pub(super) late_timestamps: bool,
}
