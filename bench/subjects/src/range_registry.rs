//! Range validation alone: point writers, and scanners that validate against them.
//!
//! One key in sixteen has a row: a counter that each committed write raises. A scan reads its rows,
//! and reads them again just before validating. If they changed and validation passes, the registry
//! has missed a writer.

use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use lockbench_core::keys::{Keys, Random};
use lockbench_harness::{Findings, Meter, Op, Subject, Totals};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, Nanos};
use lockbench_kernels::range_registry::{
    self, Config, Conflict, Outcome, RangeId, RangeRegistry, RangeWorker, Write,
};
use rand::{RngExt, SeedableRng};

use crate::definition::{About, Built, Definition, Kind, Needs, Setup, Variant};
use crate::violation::Violation;

const KEYS: Param<u64> = Param::count("keys", "1M", 1..=4_000_000_000, "Keys in the table");
const RANGES: Param<u64> =
    Param::count("ranges", "1024", 1..=Config::MOST_RANGES as u64, "Logical ranges");
const RING: Param<u64> =
    Param::count("ring", "1024", 1..=Config::MOST_RING as u64, "Slots in each range's list");
const THETA: Param<f64> =
    Param::number("theta", "0", 0.0..=5.0, "Zipf skew of written keys and scan starts");
const WRITES: Param<u64> = Param::count("writes", "5", 0..=1_000, "Keys that a transaction writes");
const SCANS: Param<f64> = Param::share("scans", "0.1", "Share of the transactions that also scan");
const SCAN: Param<u64> = Param::count("scan", "100", 1..=4_000_000_000, "Keys in a scan");
const ROW_DELAY: Param<Duration> = Param::duration(
    "row-delay",
    "0ns",
    Duration::ZERO..=Duration::from_micros(100),
    "Modelled work for each scanned key",
);

const KEYS_PER_ROW: u64 = 16;
const MOST_WORKERS: usize = 16_384;
/// A scan is retried at once this many times. Then it sleeps before each attempt, since the writer
/// in its way may be waiting for a CPU.
const EAGER_RETRIES: u32 = 3;
const BACK_OFF: Nanos = Nanos::from_micros(20);

const VALIDATIONS: &str = "validations";
const EXAMINED: &str = "entries examined";
const OVERFLOWS: &str = "overflows";
const DELAYED_NS: &str = "delayed ns";

pub(super) struct Registries;

fn config(setup: &Setup<'_>) -> Config {
    let (ranges, ring) = (setup.params.get(RANGES) as usize, setup.params.get(RING) as usize);
    Config::new(setup.threads, ranges, ring)
}

fn variant(setup: &Setup<'_>) -> range_registry::Variant {
    let named = range_registry::Variant::ALL.iter().find(|variant| variant.name() == setup.variant);
    *named.expect("a variant that `about` lists")
}

impl Definition for Registries {
    fn about(&self) -> About {
        let describe = |&variant: &range_registry::Variant| {
            let description = match variant {
                range_registry::Variant::GlobalList => "One list of all writers, under one mutex",
                range_registry::Variant::MutexRanges => "A list and a mutex for each range",
                _ => "A lock-free circular array for each range, as in ROCC",
            };
            Variant::new(variant.name(), description)
        };
        let counts = [KEYS, RANGES, RING, WRITES, SCAN].map(Param::spec);
        About {
            name: "range-registry",
            kind: Kind::Kernel,
            summary: "Lists of recent writers, against which scans are validated",
            operation: "One committed transaction: its writes registered, and any scan validated",
            variants: range_registry::Variant::ALL.iter().map(describe).collect(),
            params: [&counts[..], &[SCANS.spec(), THETA.spec(), ROW_DELAY.spec()]].concat(),
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let keys = setup.params.get(KEYS);
        for param in [RANGES, SCAN] {
            let value = setup.params.get(param);
            if value > keys {
                let problem = format!("{value} is more than keys={keys}; lower it or raise keys");
                return Err(param.invalid(problem));
            }
        }
        let (variant, config) = (variant(setup), config(setup));
        let spanned = setup.params.get(SCAN) * config.ranges as u64 / keys;
        let predicates = (256 * spanned).saturating_mul(setup.threads as u64);
        let bytes = (variant.bytes(config) + 4 * keys / KEYS_PER_ROW).saturating_add(predicates);
        Ok(Needs::memory(bytes).max_threads(MOST_WORKERS))
    }

    fn in_force(&self, setup: &Setup<'_>, values: &mut InForce) {
        let scans = setup.params.get(SCANS) > 0.0;
        values.only_with(SCAN, "scans above 0", scans);
        values.only_with(ROW_DELAY, "scans above 0", scans);
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let variant = variant(setup);
        Ok(range_registry(|config| (variant.build::<P>(config), variant.bytes(config)), setup))
    }
}

/// A trial of the `range-registry` kernel. `build` makes the registry, and says how many bytes it
/// takes.
pub fn range_registry<P: Platform>(
    build: impl FnOnce(Config) -> (Box<dyn RangeRegistry>, u64),
    setup: &Setup<'_>,
) -> Box<dyn Subject<P>> {
    Box::new(RegistryTrial::<P>::new(build, setup))
}

struct RegistryTrial<P: Platform> {
    registry: Box<dyn RangeRegistry>,
    registry_bytes: u64,
    rows: Box<[P::AtomicU32]>,
    draws: Keys,
    keys: u64,
    ranges: u64,
    writes: u64,
    scans: f64,
    scan: u64,
    row_delay: Nanos,
    violation: Violation,
}

impl<P: Platform> RegistryTrial<P> {
    fn new(build: impl FnOnce(Config) -> (Box<dyn RangeRegistry>, u64), setup: &Setup<'_>) -> Self {
        let (params, keys) = (setup.params, setup.params.get(KEYS));
        let rows: Box<[_]> = (0..keys.div_ceil(KEYS_PER_ROW)).map(|_| Atomic::new(0)).collect();
        P::label(&*rows, "rows");
        let (registry, registry_bytes) = build(config(setup));
        Self {
            registry,
            registry_bytes,
            rows,
            draws: Keys::new(keys, params.get(THETA)),
            keys,
            ranges: params.get(RANGES),
            writes: params.get(WRITES),
            scans: params.get(SCANS),
            scan: params.get(SCAN),
            row_delay: params.get(ROW_DELAY).into(),
            violation: Violation::default(),
        }
    }

    #[inline]
    fn range_of(&self, key: u64) -> RangeId {
        RangeId((key * self.ranges / self.keys) as u32)
    }

    /// The sum of the rows among `keys`, which changes with any write to them.
    fn read_rows(&self, keys: &RangeInclusive<u64>) -> u32 {
        let first = keys.start().div_ceil(KEYS_PER_ROW) as usize;
        let rows = &self.rows[first..(keys.end() / KEYS_PER_ROW + 1) as usize];
        rows.iter().fold(0, |sum, row| sum.wrapping_add(row.load(Acquire)))
    }

    #[inline]
    fn commit(&self, worker: &mut dyn RangeWorker, writes: &[Write]) {
        for write in writes.iter().filter(|write| write.key.is_multiple_of(KEYS_PER_ROW)) {
            self.rows[(write.key / KEYS_PER_ROW) as usize].fetch_add(1, Release);
        }
        worker.finish(Outcome::Committed);
    }

    /// Scans, registers and validates.
    fn attempt(
        &self,
        worker: &mut dyn RangeWorker,
        keys: &RangeInclusive<u64>,
        writes: &[Write],
        op: &mut Op<'_, P>,
    ) -> Result<(), Conflict> {
        for range in self.range_of(*keys.start()).0..=self.range_of(*keys.end()).0 {
            worker.observe(RangeId(range), keys.clone());
        }
        let seen = self.read_rows(keys);
        if self.row_delay > Nanos::ZERO {
            let start = P::now();
            P::busy(Nanos(self.row_delay.0 * self.scan));
            op.tally(DELAYED_NS, (P::now() - start).0);
        }
        worker.register(writes);
        let (changed, examined) = (self.read_rows(keys) != seen, worker.examined());
        let verdict = worker.validate();
        self.violation.unless(!changed || verdict.is_err(), || {
            format!("a scan of keys {keys:?} passed validation, though a writer had changed them")
        });
        op.tally(VALIDATIONS, 1);
        op.tally(EXAMINED, worker.examined() - examined);
        verdict
    }

    /// Retries the same scan until it is valid. Returns `false` if the trial ends first.
    fn scan_until_valid(
        &self,
        worker: &mut dyn RangeWorker,
        first: u64,
        writes: &[Write],
        op: &mut Op<'_, P>,
    ) -> bool {
        let first = first.min(self.keys - self.scan);
        let mut retries = 0;
        while let Err(conflict) = self.attempt(worker, &(first..=first + self.scan - 1), writes, op)
        {
            worker.finish(Outcome::Aborted);
            op.tally(OVERFLOWS, u64::from(conflict == Conflict::Overflow));
            op.abort(match conflict {
                Conflict::Overlap => "overlap",
                Conflict::Overflow => "overflow",
                _ => "unknown-writer",
            });
            if op.stopping() {
                return false;
            }
            retries += 1;
            if retries > EAGER_RETRIES {
                P::sleep(BACK_OFF);
            }
        }
        true
    }
}

impl<P: Platform> Subject<P> for RegistryTrial<P> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let worker = &mut *self.registry.worker();
        let mut random = Random::seed_from_u64(meter.seed());
        let mut writes = Vec::new();
        meter.drive(|op| {
            let keys = (0..self.writes).map(|_| self.draws.draw(&mut random));
            writes.clear();
            writes.extend(keys.map(|key| Write { range: self.range_of(key), key }));
            let scans = random.random::<f64>() < self.scans;
            op.set_type(usize::from(scans));
            if !scans {
                worker.register(&writes);
            } else if !self.scan_until_valid(worker, self.draws.draw(&mut random), &writes, op) {
                return;
            }
            self.commit(worker, &writes);
            op.complete(1);
        });
    }

    fn transaction_types(&self) -> Vec<String> {
        vec!["point".to_owned(), "scan".to_owned()]
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let (delayed, scans) = totals.delay(DELAYED_NS, VALIDATIONS);
        Findings::new(self.violation.verdict())
            .stat(EXAMINED, totals.ratio(EXAMINED, VALIDATIONS), "per validation")
            .stat(OVERFLOWS, totals.ratio(OVERFLOWS, VALIDATIONS), "share")
            .stat("registry size", self.registry_bytes as f64 / 1e6, "MB")
            .delay("row-delay", self.row_delay, delayed, scans * self.scan)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trials::{all_pass, is_caught};
    use lockbench_harness::sim::Simulated;

    fn crowded(ring: &str) -> [(&str, &str); 6] {
        let sizes = [("keys", "256"), ("ranges", "4"), ("scan", "40"), ("writes", "2")];
        [sizes[0], sizes[1], sizes[2], sizes[3], ("scans", "0.5"), ("ring", ring)]
    }

    #[test]
    fn every_variant_passes_on_perturbed_schedules_whether_or_not_its_rings_wrap() {
        for (ring, cause) in [("64", "overlap"), ("1", "overflow")] {
            let records = all_pass(&Registries, &crowded(ring));
            assert!(records.iter().any(|record| record.aborts.contains_key(cause)), "no {cause}");
        }
    }

    /// Registers only the first write of each transaction.
    struct Forgetful<T>(T);

    impl RangeRegistry for Forgetful<Box<dyn RangeRegistry>> {
        fn worker(&self) -> Box<dyn RangeWorker + '_> {
            Box::new(Forgetful(self.0.worker()))
        }
    }

    impl RangeWorker for Forgetful<Box<dyn RangeWorker + '_>> {
        fn observe(&mut self, range: RangeId, keys: RangeInclusive<u64>) {
            self.0.observe(range, keys);
        }
        fn narrow(&mut self, keys: RangeInclusive<u64>) {
            self.0.narrow(keys);
        }
        fn register(&mut self, writes: &[Write]) {
            self.0.register(&writes[..1]);
        }
        fn validate(&mut self) -> Result<(), Conflict> {
            self.0.validate()
        }
        fn finish(&mut self, outcome: Outcome) {
            self.0.finish(outcome);
        }
        fn examined(&self) -> u64 {
            self.0.examined()
        }
    }

    #[test]
    fn the_check_catches_a_missed_writer() {
        let settings = [("keys", "64"), ("ranges", "4"), ("scan", "20"), ("writes", "16")];
        is_caught(&Registries, &settings, "a writer had changed them", |setup| {
            let sound =
                RegistryTrial::new(|config| (variant(setup).build::<Simulated>(config), 0), setup);
            RegistryTrial { registry: Box::new(Forgetful(sound.registry)), scans: 0.5, ..sound }
        });
    }
}
