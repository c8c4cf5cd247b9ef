//! The parameters of the lock kernels, which mean the same alone and inside a protocol.

use std::time::Duration;

use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, Params, Value};
use lockbench_kernels::hot_row::{self, Strategy};
use lockbench_kernels::lock_table::{self, GrantOrder, Latching};
use lockbench_kernels::platform::Nanos;

const LONGEST_WAIT: Duration = Duration::from_secs(3_600);

/// `cells`
pub const CELLS: Param<u64> =
    Param::count("cells", "8k", 1..=100_000_000, "Cells in the lock hash, a cache line each");

/// `shards`
pub const SHARDS: Param<u64> =
    Param::count("shards", "512", 1..=1_000_000, "Mutexes over the sharded lock hash");

/// `grant`
pub const GRANT: Param<&str> = Param::choice(
    "grant",
    &["fifo", "cats"],
    "Who gets a lock next: the first to ask, or the waiter that blocks the most others",
);

/// `lock-timeout`
pub const TIMEOUT: Param<Value> = Param::duration(
    "lock-timeout",
    "none",
    Duration::from_micros(1)..=LONGEST_WAIT,
    "A transaction that waits this long for a lock aborts",
)
.or_words(&["none"]);

/// `spin`
pub const SPIN: Param<Value> = Param::duration(
    "spin",
    "auto",
    Duration::ZERO..=Duration::from_millis(100),
    "How long a waiter spins before it sleeps; auto is 50us + 10us a client if each has a CPU, else 0",
)
.or_words(&["auto"]);

/// `read-bias`
pub const READ_BIAS: Param<bool> = Param::switch(
    "read-bias",
    true,
    "A row with over four readers keeps further ones in slots of their own, not in a queue",
);

/// `hot-threshold`
pub const HOT_THRESHOLD: Param<u64> = Param::count(
    "hot-threshold",
    "32",
    0..=1_000_000,
    "A release that finds more waiters than this makes the row hot; 0 makes every written row hot",
);

/// `group-size`
pub const GROUP_SIZE: Param<u64> = Param::count(
    "group-size",
    "64",
    1..=1_000_000,
    "The most transactions that update a hot row under one leader's lock, the leader included",
);

/// `queue-timeout`
pub const QUEUE_TIMEOUT: Param<Duration> = Param::duration(
    "queue-timeout",
    "1s",
    Duration::from_micros(1)..=LONGEST_WAIT,
    "A writer that waits this long in a hot row's queue goes to the lock table instead",
);

/// The latching that a variant's name stands for. It reads [`SHARDS`].
pub fn latching(name: &str, params: &Params) -> Latching {
    match name {
        "global" => Latching::Global,
        "sharded" => Latching::Sharded(params.get(SHARDS) as usize),
        _ => Latching::Bucket,
    }
}

/// A table for `clients` that share `cpus`. It reads [`CELLS`], [`GRANT`], [`TIMEOUT`] and [`SPIN`].
pub fn table_config(params: &Params, clients: usize, cpus: usize) -> lock_table::Config {
    let mut config = lock_table::Config::new(clients);
    config.cells = params.get(CELLS) as usize;
    config.order = if params.get(GRANT) == "cats" { GrantOrder::Cats } else { GrantOrder::Fifo };
    if let Value::Duration(timeout) = params.get(TIMEOUT) {
        config.timeout = Some(timeout.into());
    }
    config.spin = spin(params, clients, cpus);
    config
}

/// How long to spin before sleeping. It reads [`SPIN`].
pub fn spin(params: &Params, clients: usize, cpus: usize) -> Nanos {
    match params.get(SPIN) {
        Value::Duration(spin) => spin.into(),
        // Longer than it takes to wake a full queue one by one. With less, one sleeper makes all
        // those behind it sleep too, and the queue never recovers.
        _ if clients <= cpus => Nanos::from_micros(50 + 10 * clients as u64),
        _ => Nanos::ZERO,
    }
}

/// How to treat hot rows. It reads [`HOT_THRESHOLD`], [`GROUP_SIZE`] and [`QUEUE_TIMEOUT`].
pub fn hot_config(params: &Params, strategy: Strategy) -> hot_row::Config {
    let mut config = hot_row::Config::new(strategy);
    config.threshold = params.get(HOT_THRESHOLD) as usize;
    config.group_size = params.get(GROUP_SIZE) as usize;
    config.queue_timeout = params.get(QUEUE_TIMEOUT).into();
    config
}

/// The rule of a sharded lock hash. It reads [`CELLS`] and [`SHARDS`].
pub fn a_cell_for_each_shard(params: &Params, values: &mut InForce) {
    let cells = Value::Count(params.get(CELLS).max(params.get(SHARDS)));
    let why = "each shard needs a cell, and a larger table is faster in itself; to compare shard \
               counts, set `cells` to the highest of them";
    values.change(CELLS, cells, why);
}

/// Which parameters of [`hot_config`] a strategy has no use for.
pub fn hot_rows_in_force(strategy: Strategy, values: &mut InForce) {
    match strategy {
        Strategy::Queue => values.ignore(&[GROUP_SIZE.spec()]),
        Strategy::Group => values.ignore(&[QUEUE_TIMEOUT.spec()]),
        _ => values.ignore(&[HOT_THRESHOLD.spec(), GROUP_SIZE.spec(), QUEUE_TIMEOUT.spec()]),
    }
}

/// The memory of a lock hash. It reads [`CELLS`] and [`SHARDS`].
pub fn memory_bytes(params: &Params) -> u64 {
    params.get(CELLS) * 64 + params.get(SHARDS) * 192
}
