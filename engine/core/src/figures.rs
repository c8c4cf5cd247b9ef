//! The engine's own figures, as ratios of what its clients tally.

use lockbench_kernels::platform::Nanos;

/// A figure to report: one tally over another, or over the commits.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Figure {
    /// Its name.
    pub name: &'static str,
    /// Its unit.
    pub unit: &'static str,
    /// The tally above the line.
    pub tally: &'static str,
    /// The tally below the line, or `None` for the commits.
    pub per: Option<&'static str>,
}

impl Figure {
    /// A tally for each commit, under the tally's own name.
    pub const fn per_commit(tally: &'static str) -> Self {
        Self { name: tally, unit: "per commit", tally, per: None }
    }

    pub const fn ratio(
        name: &'static str,
        tally: &'static str,
        per: &'static str,
        unit: &'static str,
    ) -> Self {
        Self { name, unit, tally, per: Some(per) }
    }
}

/// A delay that stands in for something real, and the tallies that show what it achieved.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ModelledDelay {
    /// The parameter that asked for it.
    pub name: &'static str,
    /// Its length, as asked for.
    pub asked: Nanos,
    /// The tally of how often it happened.
    pub times: &'static str,
    /// The tally of the nanoseconds that it took in all.
    pub total_ns: &'static str,
}

/// Names of the engine's tallies.
pub mod tally {
    pub(crate) const ACKS: &str = "replica acknowledgements";
    pub(crate) const ACK_NS: &str = "replica acknowledgement ns";
    pub const CROSS_SHARD: &str = "cross-shard commits";
    pub const SHARD_TRIPS: &str = "shard round trips";
    pub(crate) const SHARD_TRIP_NS: &str = "shard round trip ns";
    pub const FLUSHES: &str = "flushes";
    pub const FLUSH_NS: &str = "flush ns";
    pub const LOG_RECORDS: &str = "log records";
    pub const OP_DELAYS: &str = "op delays";
    pub const OP_DELAY_NS: &str = "op delay ns";
}

/// Names of the parts that a client's time is split into, beside useful and wasted.
pub mod part {
    pub const WAITING: &str = "waiting";
    pub(crate) const LOG: &str = "log";
    pub(crate) const REPLICA: &str = "replica";
    pub(crate) const TWO_PHASE: &str = "two-phase commit";
    pub(crate) const BACK_OFF: &str = "back-off";
    pub(crate) const OP_DELAY: &str = "op-delay";
}
