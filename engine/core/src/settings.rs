//! What a database is opened with, and the parameters of the engine itself.

use std::path::Path;
use std::time::Duration;

use lockbench_input::params::{Param, Params, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;

const LONGEST_DELAY: Duration = Duration::from_secs(1);

pub const COMMIT: Param<Value> = Param::duration(
    "commit",
    "none",
    Duration::ZERO..=LONGEST_DELAY,
    "No log, a real fdatasync, or a modelled flush of this length that concurrent commits share",
)
.or_words(&["none", "fsync"]);

pub const OP_DELAY: Param<Duration> = Param::duration(
    "op-delay",
    "0",
    Duration::ZERO..=LONGEST_DELAY,
    "Modelled delay after each statement: busy below 50us, asleep from there on",
);

pub(crate) const PREFETCH: Param<bool> = Param::switch(
    "prefetch",
    true,
    "Prefetch the rows whose keys are among a transaction's inputs, and ahead of a scan",
);

/// The conditions of one trial.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setup<'a> {
    /// A value for each of the engine's parameters, the protocols', and for each of the workload's.
    pub params: &'a Params,
    /// Client threads.
    pub clients: usize,
    /// The CPUs that they share.
    pub cpus: usize,
    /// The seed of the loaded data.
    pub seed: u64,
    /// How long the clients will run, which bounds how far tables grow.
    pub length: Duration,
    /// Another such bound: about how many simulated steps they will take.
    pub effort: Option<u64>,
    /// Where `commit=fsync` keeps its log.
    pub folder: &'a Path,
    /// Whether to record the history.
    pub record: bool,
    /// Set if address space is short: tables reserve only this many times their likely growth.
    #[doc(hidden)]
    pub headroom: Option<u64>,
}

impl<'a> Setup<'a> {
    /// An unrecorded second, with a CPU for each client.
    pub fn new(params: &'a Params, clients: usize) -> Self {
        let (length, folder) = (Duration::from_secs(1), Path::new("."));
        Self {
            params,
            clients,
            cpus: clients,
            seed: 0,
            length,
            effort: None,
            folder,
            record: false,
            headroom: None,
        }
    }

    /// The same, after `change`. Other crates cannot use the `..` syntax on a setup.
    #[doc(hidden)]
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    /// The most transactions that the trial could run, if a CPU manages `per_cpu_second` of them.
    pub fn most_transactions(&self, per_cpu_second: f64) -> u64 {
        const FASTEST_FSYNC: Duration = Duration::from_micros(5);
        const FEWEST_STEPS_PER_SECOND: f64 = 10e6;
        let flush = match self.params.get(COMMIT) {
            Value::Duration(flush) => flush,
            Value::Word("fsync") => FASTEST_FSYNC,
            _ => Duration::ZERO,
        };
        let per_client = 1.0 / flush.max(self.params.get(OP_DELAY)).as_secs_f64();
        let by_cpus = per_cpu_second * self.cpus.min(self.clients) as f64;
        let by_time = by_cpus.min(per_client * self.clients as f64) * self.length.as_secs_f64();
        // A transaction that takes longer on a CPU also takes more steps.
        let by_steps = |steps| steps as f64 * (per_cpu_second / FEWEST_STEPS_PER_SECOND);
        self.effort.map(by_steps).map_or(by_time, |most| most.min(by_time)) as u64
    }
}

/// The engine's parameters, read once.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub op_delay: Nanos,
    pub(crate) prefetch: bool,
}

impl Settings {
    pub(crate) fn new(params: &Params) -> Self {
        Self { op_delay: params.get(OP_DELAY).into(), prefetch: params.get(PREFETCH) }
    }
}

/// Lets `span` pass: asleep, unless it is shorter than a sleep can be. Returns how long it took.
pub fn pause<P: Platform>(span: Nanos) -> Nanos {
    const SHORTEST_SLEEP: Nanos = Nanos::from_micros(50);
    let start = P::now();
    if span < SHORTEST_SLEEP {
        P::busy(span)
    } else {
        P::sleep(span)
    }
    P::now() - start
}
