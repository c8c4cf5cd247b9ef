//! The table of active ids alone: a mix of transactions, look-ups and scans for the minimum.

use lockbench_core::keys::Random;
use lockbench_harness::{Findings, Meter, Subject, Totals};
use lockbench_input::in_force::{Exempt, InForce};
use lockbench_input::params::{Param, ParamError, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::trx_table::{self, TrxId, TrxTable, TrxWorker};
use rand::{RngExt, SeedableRng};

use crate::definition::{About, Built, Definition, Kind, Needs, Setup, Variant};
use crate::open_rows::Rows;
use crate::usage::Usage;
use crate::violation::Violation;

const ACTIVE: Param<u64> =
    Param::count("active", "1", 1..=10_000_000, "Open transactions; each client has at least one");
const LOOKUPS: Param<f64> =
    Param::share("lookups", "0.2", "Share of the operations that look an id up");
const SCANS: Param<f64> =
    Param::share("scans", "0.001", "Share of the operations that find the minimum id");

pub(super) struct TrxTables;

impl Definition for TrxTables {
    fn about(&self) -> About {
        let describe = |&variant: &trx_table::Variant| {
            let description = match variant {
                trx_table::Variant::MutexArray => "A sorted array under one mutex, as in InnoDB",
                trx_table::Variant::SplitOrdered => "A lock-free hash that grows, as in TDSQL",
                trx_table::Variant::Slots => "A padded slot for each thread, which readers scan",
                _ => "A library's lock-free hash map",
            };
            Variant::new(variant.name(), description)
        };
        About {
            name: "trx-table",
            kind: Kind::Kernel,
            summary: "The table of active transaction ids",
            operation: "One transaction (begin, prepare and commit), look-up or minimum-id scan",
            variants: trx_table::Variant::ALL.iter().map(describe).collect(),
            params: vec![ACTIVE.spec(), LOOKUPS.spec(), SCANS.spec()],
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let (lookups, scans) = (setup.params.get(LOOKUPS), setup.params.get(SCANS));
        if lookups + scans > 1.0 + f64::EPSILON {
            let problem = format!("{lookups} and scans={scans} add up to more than 1; lower one");
            return Err(LOOKUPS.invalid(problem));
        }
        // Each client may have a thousand erased entries waiting to be reused.
        let bytes = |each: u64| each * setup.params.get(ACTIVE) + 100_000 * setup.threads as u64;
        // The arrays have no node for each transaction. An outside variant is estimated as the
        // first, so the allocator is asked to have room for the most.
        let in_array = matches!(setup.variant, "mutex-array" | "slots");
        let (peak_bytes, heap_bytes) = (in_array.then(|| bytes(64)), Some(bytes(256)));
        Ok(Needs::memory(bytes(256)).using(Usage { peak_bytes, heap_bytes, ..Usage::PLAIN }))
    }

    fn in_force(&self, setup: &Setup<'_>, values: &mut InForce) {
        let active = Value::Count(setup.params.get(ACTIVE).max(setup.threads as u64));
        values.change_except(
            Exempt::Unset,
            ACTIVE,
            active,
            "each client has a transaction open; give at least the thread count",
        );
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let variant =
            trx_table::Variant::ALL.iter().find(|variant| variant.name() == setup.variant);
        let variant = *variant.ok_or("the kernel has no such variant")?;
        Ok(trx_table(variant.build::<P>(setup.threads), setup))
    }
}

/// A trial of the `trx-table` kernel around this table. Each client makes one worker.
pub fn trx_table<P: Platform>(table: Box<dyn TrxTable>, setup: &Setup<'_>) -> Box<dyn Subject<P>> {
    Box::new(TrxTableTrial::<P>::new(table, setup))
}

struct TrxTableTrial<P: Platform> {
    table: Box<dyn TrxTable>,
    rows: Rows<P>,
    lookups: f64,
    scans: f64,
    violation: Violation,
}

impl<P: Platform> TrxTableTrial<P> {
    fn new(table: Box<dyn TrxTable>, setup: &Setup<'_>) -> Self {
        let active = (setup.params.get(ACTIVE) as usize).max(setup.threads);
        Self {
            table,
            rows: Rows::new(setup.threads, active),
            lookups: setup.params.get(LOOKUPS),
            scans: setup.params.get(SCANS),
            violation: Violation::default(),
        }
    }

    #[inline]
    fn look_up_a_row(&self, worker: &mut dyn TrxWorker, random: &mut Random) {
        let row = self.rows.draw(random);
        let id = row.writer();
        let kept = worker.look_up(id).is_some() || row.writer() != id;
        self.violation.unless(kept, || format!("a look-up missed the active id {}", id.0));
    }
}

impl<P: Platform> Subject<P> for TrxTableTrial<P> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let mut worker = self.table.worker();
        let mut open = self.rows.fill(meter.id(), || worker.begin());
        let mut random = Random::seed_from_u64(meter.seed());
        let mut finished = TrxId(0);
        let Self { lookups, scans, ref violation, .. } = *self;
        meter.drive(|op| {
            let drawn: f64 = random.random();
            if drawn >= lookups + scans {
                let oldest = open.replace_oldest(worker.begin());
                finished = oldest.id();
                worker.prepare(&oldest);
                worker.finish(oldest);
            } else if drawn < scans {
                let min = worker.min_id();
                let bounds = open.oldest().is_none_or(|own| min <= own.id());
                violation.unless(bounds, || format!("the minimum {} passed an active id", min.0));
            } else if drawn < scans + lookups / 2.0 {
                self.look_up_a_row(&mut *worker, &mut random);
            } else {
                let gone = worker.look_up(finished).is_none();
                violation
                    .unless(gone, || format!("a look-up found the finished id {}", finished.0));
            }
            op.complete(1);
        });
    }

    fn finish(&self, _: &Totals) -> Findings {
        let (open, mut listed) = (self.rows.writers(), Vec::new());
        self.table.worker().snapshot(&mut listed);
        self.violation.unless(listed == open, || {
            let lost = open.iter().filter(|id| listed.binary_search(id).is_err()).count();
            let (listed, open) = (listed.len(), open.len());
            format!("the table ends with {listed} ids for {open} open transactions, {lost} lost")
        });
        Findings::new(self.violation.verdict()).stat("active", open.len() as f64, "transactions")
    }
}

#[cfg(test)]
mod tests {
    use lockbench_harness::sim::Simulated;
    use lockbench_kernels::trx_table::{CommitNo, Status, Trx};

    use super::*;
    use crate::trials::{all_pass, is_caught};

    const MIXED: &[(&str, &str)] = &[("active", "10"), ("lookups", "0.3"), ("scans", "0.2")];

    #[test]
    fn every_variant_passes_on_perturbed_schedules() {
        all_pass(&TrxTables, MIXED);
    }

    #[derive(Clone, Copy, PartialEq)]
    enum Bug {
        LookUpMisses,
        MinimumTooHigh,
        LosesAnId,
    }

    struct Broken<T>(T, Bug);

    impl TrxTable for Broken<Box<dyn TrxTable>> {
        fn worker(&self) -> Box<dyn TrxWorker + '_> {
            Box::new(Broken(self.0.worker(), self.1))
        }
    }

    impl TrxWorker for Broken<Box<dyn TrxWorker + '_>> {
        fn begin(&mut self) -> Trx {
            self.0.begin()
        }
        fn prepare(&mut self, trx: &Trx) -> CommitNo {
            self.0.prepare(trx)
        }
        fn finish(&mut self, trx: Trx) {
            self.0.finish(trx);
        }
        fn look_up(&mut self, id: TrxId) -> Option<Status> {
            self.0.look_up(id).filter(|_| self.1 != Bug::LookUpMisses || !id.0.is_multiple_of(3))
        }
        fn min_id(&mut self) -> TrxId {
            TrxId(self.0.min_id().0 + u64::from(self.1 == Bug::MinimumTooHigh))
        }
        fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId {
            let limit = self.0.snapshot(active);
            active.pop_if(|_| self.1 == Bug::LosesAnId);
            limit
        }
    }

    #[test]
    fn the_check_catches_seeded_bugs() {
        for (bug, expected) in [
            (Bug::LookUpMisses, "missed the active id"),
            (Bug::MinimumTooHigh, "passed an active id"),
            (Bug::LosesAnId, "9 ids for 10 open transactions, 1 lost"),
        ] {
            is_caught(&TrxTables, MIXED, expected, |setup| {
                let sound = TrxTableTrial::new(
                    trx_table::Variant::ALL[0].build::<Simulated>(setup.threads),
                    setup,
                );
                TrxTableTrial { table: Box::new(Broken(sound.table, bug)), ..sound }
            });
        }
    }
}
