//! The lock table alone: transactions that take some locks and release them all.

#[cfg(feature = "berkeley-db")]
mod berkeley_db;
pub(crate) mod manager;
mod watch;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::{Keys, Random};
use lockbench_core::locks;
use lockbench_harness::{Edge, Findings, Meter, Op, Subject, Totals};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError, Params, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{Age, LockKey, LockTable, MAX_LOCKERS, Mode};
use rand::{RngExt, SeedableRng};

use crate::definition::{About, Built, Definition, Kind, Needs, Setup, Variant};
use manager::{Detector, LockClient, LockManager};
use watch::{ExclusionCheck, ExclusionChecker};

const LOCKS: Param<u64> =
    Param::count("locks", "10", 1..=1_000, "Different keys that a transaction locks");
const KEYS: Param<u64> = Param::count("keys", "1M", 1..=1_000_000_000_000, "Keys to draw from");
const THETA: Param<f64> =
    Param::number("theta", "0", 0.0..=5.0, "Zipf skew of the keys; 0 is uniform");
const READS: Param<f64> = Param::share("reads", "0", "Share of the locks that are shared");
const PREFETCH: Param<bool> =
    Param::switch("prefetch", true, "Prefetch a transaction's hash cells before its first lock");

const WAITS: &str = "waits";

pub(super) struct LockHash;

impl Definition for LockHash {
    fn about(&self) -> About {
        About {
            name: "lock-hash",
            kind: Kind::Kernel,
            summary: "A lock table with wait queues and a deadlock detector",
            operation: "One lock taken and released. A latency sample is a whole transaction",
            variants: vec![
                Variant::new("global", "One mutex over the whole hash"),
                Variant::new(
                    "sharded",
                    "A mutex for each range of cells, as in InnoDB 8 and TDSQL",
                ),
                Variant::new("bucket", "A latch inside each cell's cache line"),
                #[cfg(feature = "peers")]
                Variant::new("dashmap", "The same locks, kept in a DashMap")
                    .native_only("DashMap's locks would block the simulator's one real thread"),
                #[cfg(feature = "berkeley-db")]
                Variant::new("berkeley-db", "Berkeley DB's lock manager, in `shards` partitions")
                    .on_request()
                    .native_only("Berkeley DB's mutexes would block the simulator's one thread"),
            ],
            params: vec![
                LOCKS.spec(),
                KEYS.spec(),
                THETA.spec(),
                READS.spec(),
                PREFETCH.spec(),
                locks::CELLS.spec(),
                locks::SHARDS.spec(),
                locks::GRANT.spec(),
                locks::TIMEOUT.spec(),
                locks::SPIN.spec(),
            ],
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let (locks, keys) = (setup.params.get(LOCKS), setup.params.get(KEYS));
        if locks > keys {
            return Err(
                LOCKS.invalid(format!("{locks} is more than keys={keys}; lower it or raise keys"))
            );
        }
        Ok(Needs::memory(locks::memory_bytes(setup.params)).max_threads(MAX_LOCKERS))
    }

    fn in_force(&self, setup: &Setup<'_>, values: &mut InForce) {
        /// The highest power of two that `shards` takes.
        const MOST_DASHMAP_SHARDS: u64 = 1 << 19;
        match setup.variant {
            "global" | "bucket" => values.ignore(&[locks::SHARDS.spec()]),
            "sharded" => locks::a_cell_for_each_shard(setup.params, values),
            "dashmap" => {
                values.ignore(&[locks::CELLS.spec()]);
                let shards = setup.params.get(locks::SHARDS).next_power_of_two();
                let shards = Value::Count(shards.clamp(2, MOST_DASHMAP_SHARDS));
                values.change(
                    locks::SHARDS,
                    shards,
                    "a DashMap's shards are a power of two, from 2; give one",
                );
            }
            "berkeley-db" => {
                values.ignore(&[
                    PREFETCH.spec(),
                    locks::GRANT.spec(),
                    locks::TIMEOUT.spec(),
                    locks::SPIN.spec(),
                ]);
                locks::a_cell_for_each_shard(setup.params, values);
            }
            _ => {}
        }
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let params = setup.params;
        #[cfg(feature = "berkeley-db")]
        if setup.variant == "berkeley-db" {
            let [locks, cells, partitions] =
                [LOCKS, locks::CELLS, locks::SHARDS].map(|param| params.get(param) as u32);
            let (clients, cells) = (setup.threads as u32, cells.max(partitions));
            let sizes = berkeley_db::Sizes { clients, locks, cells, partitions };
            return Ok(lock_hash(berkeley_db::BerkeleyDb::open(sizes)?, setup));
        }
        let mut config = locks::table_config(params, setup.threads, setup.cpus);
        config.latching = locks::latching(setup.variant, params);
        #[cfg(feature = "peers")]
        if setup.variant == "dashmap" {
            let shards = params.get(locks::SHARDS) as usize;
            config.latching = lockbench_kernels::lock_table::Latching::DashMap(shards);
        }
        Ok(lock_hash(LockTable::<P>::new(config), setup))
    }
}

/// A trial of the `lock-hash` kernel around this lock manager.
pub fn lock_hash<P: Platform>(manager: impl LockManager, setup: &Setup<'_>) -> Box<dyn Subject<P>> {
    Box::new(LockHashTrial::new(manager, setup.params))
}

struct LockHashTrial<M> {
    table: M,
    watch: ExclusionCheck,
    keys: Keys,
    locks: usize,
    reads: f64,
    prefetch: bool,
    /// The detector's passes at each [`Edge`] of the window.
    passes: [AtomicU64; 2],
}

impl<M: LockManager> LockHashTrial<M> {
    fn new(table: M, params: &Params) -> Self {
        Self {
            table,
            watch: ExclusionCheck::new(params.get(KEYS)),
            keys: Keys::new(params.get(KEYS), params.get(THETA)),
            locks: params.get(LOCKS) as usize,
            reads: params.get(READS),
            prefetch: params.get(PREFETCH),
            passes: Default::default(),
        }
    }
}

struct LockHashClient<'a, M: LockManager> {
    subject: &'a LockHashTrial<M>,
    locker: M::Client<'a>,
    watcher: ExclusionChecker<'a>,
    random: Random,
    keys: Vec<u64>,
    modes: Vec<Mode>,
    finished: u64,
    /// It has aborted before. Only then are attempts timed, since the clock costs as much as a lock.
    aborts: bool,
}

impl<M: LockManager> LockHashClient<'_, M> {
    /// Draws a transaction, and retries it at once until it has had all its locks.
    #[inline]
    fn transact<P: Platform>(&mut self, op: &mut Op<'_, P>) {
        let subject = self.subject;
        subject.keys.draw_distinct(&mut self.random, subject.locks, &mut self.keys);
        if subject.reads > 0.0 {
            let shared = || self.random.random_bool(subject.reads);
            let modes = std::iter::repeat_with(shared)
                .map(|s| if s { Mode::Shared } else { Mode::Exclusive });
            self.modes.iter_mut().zip(modes).for_each(|(mode, drawn)| *mode = drawn);
        }
        if subject.prefetch {
            self.keys.iter().for_each(|&key| subject.table.prefetch(LockKey(key)));
        }
        // A client that has finished less is the older, so a victim catches up in the end.
        let age = Age(self.finished);
        loop {
            let start = self.aborts.then(P::now_less_latch_waits);
            let granted = |key, mode| self.watcher.locked(key, mode);
            let result = self.locker.lock_all(age, &self.keys, &self.modes, granted);
            self.watcher.releasing();
            let waits = self.locker.unlock_all();
            if waits.count > 0 {
                op.waited(waits.time);
                op.tally(WAITS, waits.count);
            }
            let Err(denied) = result else { break };
            self.aborts = true;
            op.abort(denied.name());
            if let Some(start) = start {
                op.wasted(P::now_less_latch_waits() - start - waits.time);
            }
            if op.stopping() {
                return;
            }
        }
        self.finished += 1;
        op.complete(subject.locks as u64);
    }
}

impl<P: Platform, M: LockManager> Subject<P> for LockHashTrial<M> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let mut client = LockHashClient {
            subject: self,
            locker: self.table.client(meter.id()),
            watcher: self.watch.watcher(),
            random: Random::seed_from_u64(meter.seed()),
            keys: Vec::new(),
            modes: vec![Mode::Exclusive; self.locks],
            finished: 0,
            aborts: false,
        };
        meter.drive(|op| client.transact(op));
    }

    fn background_threads(&self) -> Vec<&'static str> {
        self.table.detector().map(|_| "detector").into_iter().collect()
    }

    fn background(&self, _: usize) {
        self.table.detector().into_iter().for_each(Detector::run);
    }

    fn stop_background(&self) {
        self.table.detector().into_iter().for_each(Detector::stop);
    }

    fn window(&self, edge: Edge) {
        self.passes[edge as usize]
            .store(self.table.detector().map_or(0, Detector::passes), Relaxed);
    }

    fn waits(&self) -> String {
        self.table.detector().map(Detector::waits).unwrap_or_default()
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let left = match self.table.entries() {
            0 => Ok(()),
            left => Err(format!("{left} keys are still locked after every transaction ended")),
        };
        let [before, after] = self.passes.each_ref().map(|passes| passes.load(Relaxed));
        let passes = after.saturating_sub(before) as f64 / totals.window().as_seconds();
        // A manager that breaks deadlocks out of sight also waits out of sight.
        let seen = self.table.detector();
        Findings::new(self.watch.verdict().and(left))
            .stat(WAITS, seen.and(totals.per_operation(WAITS)), "per lock")
            .stat("detector passes", seen.and(Some(passes)), "per second")
    }
}
