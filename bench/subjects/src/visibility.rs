//! Read views alone: each operation opens one and checks some writers against it.

use std::sync::Mutex;
use std::time::Duration;

use lockbench_core::keys::Random;
use lockbench_harness::{Findings, Meter, Op, Subject, Totals};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;
use lockbench_kernels::trx_table::TrxId;
use lockbench_kernels::visibility::{self, CLEANING_INTERVAL, Tally, ViewWorker, Visibility};
use rand::{RngExt, SeedableRng};

use crate::definition::{About, Built, Definition, Kind, Needs, Setup, Variant};
use crate::interval_timer::IntervalTimer;
use crate::open_rows::{Open, Rows};
use crate::ratio::ratio;
use crate::usage::Usage;
use crate::violation::Violation;

const ACTIVE: Param<u64> = Param::count("active", "100", 1..=10_000_000, "Open transactions");
const CHECKS: Param<u64> = Param::count("checks", "10", 0..=1_000_000, "Checks in each view");
const BETWEEN: Param<f64> =
    Param::share("between", "0.2", "Share of the checks that fall between the view's bounds");
const WRITES: Param<f64> =
    Param::share("writes", "0.1", "Share of the operations that also begin and commit a writer");
const PREPARE: Param<Duration> = Param::duration(
    "prepare",
    "0ns",
    Duration::ZERO..=Duration::from_secs(1),
    "Modelled delay between a writer's prepare and its commit",
);
const READERS: Param<u64> =
    Param::count("readers", "0", 0..=1_024, "Long readers, on top of the threads");
const READER_TIME: Param<Duration> = Param::duration(
    "reader-time",
    "100ms",
    Duration::from_micros(1)..=Duration::from_secs(3_600),
    "How long each long reader keeps its view",
);
const BACKLOG: Param<u64> = Param::count(
    "backlog",
    "1024",
    1..=100_000_000,
    "Finished transactions that each thread may leave in the hash before old views are converted",
);

/// The writer of the loaded rows, below every view's bounds.
const LOADER: TrxId = TrxId(0);
/// The most that one client manages.
const OPERATIONS_PER_SECOND: f64 = 10e6;
const PREPARED_NS: &str = "prepared ns";
const PREPARES: &str = "prepares";

pub(super) struct Views;

impl Definition for Views {
    fn about(&self) -> About {
        let describe = |&variant: &visibility::Variant| {
            let description = match variant {
                visibility::Variant::Copy => "Copies the active ids under a mutex, as in InnoDB",
                visibility::Variant::HashWalk => "Walks a lock-free hash and sorts, as in MariaDB",
                visibility::Variant::CopyFree => "Reads a clock and looks writers up, as in TXSQL",
                _ => "Draws from a global sequence and waits for prepared writers, as in TDSQL",
            };
            Variant::new(variant.name(), description)
        };
        let counts = [ACTIVE, CHECKS, READERS, BACKLOG].map(Param::spec);
        let others = [BETWEEN.spec(), WRITES.spec(), PREPARE.spec(), READER_TIME.spec()];
        About {
            name: "visibility",
            kind: Kind::Kernel,
            summary: "Read views, and their checks of which writers a snapshot sees",
            operation: "One view opened, its checks, and its close",
            variants: visibility::Variant::ALL.iter().map(describe).collect(),
            params: [counts, others].concat(),
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let params = setup.params;
        let workers = setup.threads as u64 + params.get(READERS);
        // Any view may be a copy, in a vector with as much again to spare.
        let (active, backlog) = (params.get(ACTIVE), params.get(BACKLOG));
        let bytes =
            |workers: u64, each: u64| workers.saturating_mul(each).saturating_add(160 * active);
        let sized = bytes(workers, 16 * active + 128 * backlog + 100_000);
        // Only a long reader keeps finished transactions in the hash, until its view closes.
        let held = if params.get(READERS) > 0 {
            params.get(READER_TIME)
        } else {
            CLEANING_INTERVAL.into()
        };
        let finished =
            held.min(setup.length).as_secs_f64() * OPERATIONS_PER_SECOND * params.get(WRITES);
        let backlogs = setup.threads as u64 * (128 * backlog.min(finished as u64) + 100_000);
        let usage = Usage {
            peak_bytes: Some(bytes(workers, 16 * active).saturating_add(backlogs + 64 * active)),
            extra_clients: params.get(READERS) as usize,
            ..Usage::PLAIN
        };
        Ok(Needs::memory(sized).using(usage))
    }

    fn in_force(&self, setup: &Setup<'_>, values: &mut InForce) {
        let params = setup.params;
        let variant = visibility::Variant::ALL.iter().find(|it| it.name() == setup.variant);
        if variant.is_some_and(|variant| !variant.has_cleaner()) {
            values.ignore(&[BACKLOG.spec()]);
        }
        values.only_with(BACKLOG, "writes above 0", params.get(WRITES) > 0.0);
        values.only_with(PREPARE, "writes above 0", params.get(WRITES) > 0.0);
        values.only_with(BETWEEN, "checks above 0", params.get(CHECKS) > 0);
        values.only_with(READER_TIME, "readers above 0", params.get(READERS) > 0);
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let variant =
            visibility::Variant::ALL.iter().find(|variant| variant.name() == setup.variant);
        let variant = *variant.ok_or("the kernel has no such variant")?;
        Ok(visibility(|config| variant.build::<P>(config), variant.has_cleaner(), setup))
    }
}

/// A trial of the `visibility` kernel around the read views that `build` makes. If they have a
/// cleaner, a background thread calls [`ViewWorker::clean`] at intervals.
pub fn visibility<P: Platform>(
    build: impl FnOnce(visibility::Config) -> Box<dyn Visibility>,
    has_cleaner: bool,
    setup: &Setup<'_>,
) -> Box<dyn Subject<P>> {
    Box::new(VisibilityTrial::<P>::new(build, has_cleaner, setup))
}

struct VisibilityTrial<P: Platform> {
    visibility: Box<dyn Visibility>,
    has_cleaner: bool,
    rows: Rows<P>,
    checks: u64,
    between: f64,
    writes: f64,
    prepare: Nanos,
    readers: usize,
    reader_time: Nanos,
    cleaner: IntervalTimer<P>,
    violation: Violation,
    /// Each ended thread's views (none for a long reader or the cleaner) and slow steps.
    tallies: Mutex<Vec<(u64, Tally)>>,
}

impl<P: Platform> VisibilityTrial<P> {
    fn new(
        build: impl FnOnce(visibility::Config) -> Box<dyn Visibility>,
        has_cleaner: bool,
        setup: &Setup<'_>,
    ) -> Self {
        let params = setup.params;
        let readers = params.get(READERS) as usize;
        let mut config =
            visibility::Config::new(setup.threads + readers + usize::from(has_cleaner));
        config.backlog = params.get(BACKLOG) as usize;
        Self {
            visibility: build(config),
            has_cleaner,
            rows: Rows::new(setup.threads, params.get(ACTIVE) as usize),
            checks: params.get(CHECKS),
            between: params.get(BETWEEN),
            writes: params.get(WRITES),
            prepare: params.get(PREPARE).into(),
            readers,
            reader_time: params.get(READER_TIME).into(),
            cleaner: IntervalTimer::new(),
            violation: Violation::default(),
            tallies: Mutex::default(),
        }
    }

    fn submit(&self, views: u64, worker: &dyn ViewWorker) {
        let tally = worker.tally();
        self.tallies.lock().expect("a push does not panic").push((views, tally));
    }

    /// Keeps one view for a long time, asking about the same writers again and again.
    fn read_for_long(&self, worker: &mut dyn ViewWorker, random: &mut Random, op: &mut Op<'_, P>) {
        let end = P::now() + self.reader_time;
        let before = [(); 16].map(|()| self.rows.draw(random).writer());
        let view = worker.open_view();
        let first = before.map(|id| worker.sees(id));
        while P::now() < end && !op.stopping() {
            P::sleep((end - P::now()).min(Nanos::from_millis(1)));
            let same = before.map(|id| worker.sees(id)) == first;
            self.violation.unless(same, || "a long reader's view changed its answer".to_owned());
        }
        let needed = self.visibility.horizon() <= view;
        self.violation.unless(needed, || "the purge horizon passed an open view".to_owned());
        worker.close_view();
        op.complete(1);
    }
}

struct VisibilityClient<'a, P: Platform> {
    subject: &'a VisibilityTrial<P>,
    worker: &'a mut dyn ViewWorker,
    open: Open<'a, P>,
    random: Random,
    /// The fraction of a check between the bounds that is carried to the next view.
    owed: f64,
    committed: TrxId,
    /// The part of the worker's waits that has been reported.
    waited: Nanos,
}

impl<P: Platform> VisibilityClient<'_, P> {
    #[inline]
    fn view(&mut self, op: &mut Op<'_, P>) {
        let VisibilityTrial { ref rows, ref violation, checks, between, writes, .. } =
            *self.subject;
        self.owed += checks as f64 * between;
        let inside = (self.owed as u64).min(checks);
        self.owed -= inside as f64;

        self.worker.open_view();
        for _ in 0..inside {
            let row = rows.draw(&mut self.random);
            let id = row.writer();
            let rightly = !self.worker.sees(id) || row.writer() != id;
            violation.unless(rightly, || format!("a view saw the active writer {}", id.0));
        }
        for _ in inside..checks {
            violation.unless(self.worker.sees(LOADER), || "a view missed a loaded row".to_owned());
        }
        if self.random.random::<f64>() < writes {
            self.commit(op);
        }
        self.worker.close_view();
        if self.subject.prepare > Nanos::ZERO {
            let waited = self.worker.tally().waited;
            op.waited(waited - std::mem::replace(&mut self.waited, waited));
        }
        op.complete(1);
    }

    /// Commits a writer under the open view, which must see the one before but not this one.
    fn commit(&mut self, op: &mut Op<'_, P>) {
        let VisibilityTrial { ref violation, prepare, .. } = *self.subject;
        let new = self.worker.begin();
        if prepare > Nanos::ZERO {
            // Its id stays on its row meanwhile, so that readers meet it.
            self.worker.prepare(self.open.oldest().unwrap_or(&new));
            let start = P::now();
            P::sleep(prepare);
            op.tally(PREPARED_NS, (P::now() - start).0);
            op.tally(PREPARES, 1);
        }
        let trx = self.open.replace_oldest(new);
        let (earlier, id) = (std::mem::replace(&mut self.committed, trx.id()), trx.id());
        self.worker.finish(trx);
        let (early, late) = (self.worker.sees(earlier), self.worker.sees(id));
        violation.unless(early, || format!("a view missed the committed writer {}", earlier.0));
        violation.unless(!late, || format!("a view saw writer {}, which committed later", id.0));
    }
}

impl<P: Platform> Subject<P> for VisibilityTrial<P> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let worker = &mut *self.visibility.worker();
        let mut random = Random::seed_from_u64(meter.seed());
        let mut views = 0;
        if meter.id() >= meter.clients() {
            meter.set_apart("long readers");
            return meter.drive(|op| self.read_for_long(worker, &mut random, op));
        }
        let open = self.rows.fill(meter.id(), || worker.begin());
        let mut client = VisibilityClient {
            subject: self,
            worker,
            open,
            random,
            owed: 0.0,
            waited: Nanos::ZERO,
            committed: LOADER,
        };
        meter.drive(|op| {
            client.view(op);
            views += 1;
        });
        self.submit(views, client.worker);
    }

    fn extra_clients(&self) -> usize {
        self.readers
    }

    fn background_threads(&self) -> Vec<&'static str> {
        Vec::from_iter(self.has_cleaner.then_some("cleaner"))
    }

    fn background(&self, _: usize) {
        let mut worker = self.visibility.worker();
        while self.cleaner.sleep(CLEANING_INTERVAL) {
            worker.clean();
        }
        self.submit(0, &*worker);
    }

    fn stop_background(&self) {
        self.cleaner.stop();
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let tallies = self.tallies.lock().expect("a push does not panic");
        let views = tallies.iter().map(|(views, _)| views).sum();
        let per_view = |count: fn(&Tally) -> u64| {
            ratio(tallies.iter().map(|(_, tally)| count(tally)).sum(), views)
        };
        let conversions = per_view(|tally| tally.conversions).filter(|_| self.has_cleaner);
        let (prepared, prepares) = totals.delay(PREPARED_NS, PREPARES);
        Findings::new(self.violation.verdict())
            .stat("ids copied", per_view(|tally| tally.ids_copied), "per view")
            .stat("searches", per_view(|tally| tally.searches), "per view")
            .stat("waits for prepared writers", per_view(|tally| tally.waits), "per view")
            .stat("conversions", conversions.map(|share| share * 1e6), "per million views")
            .delay("prepare", self.prepare, prepared, prepares)
    }
}

#[cfg(test)]
mod tests {
    use lockbench_harness::sim::Simulated;
    use lockbench_kernels::trx_table::{CommitNo, Trx};

    use super::*;
    use crate::trials::{all_pass, is_caught};

    const BUSY: &[(&str, &str)] = &[
        ("active", "3"),
        ("between", "0.8"),
        ("writes", "0.6"),
        ("prepare", "30us"),
        ("readers", "2"),
        ("reader-time", "500us"),
        ("backlog", "2"),
    ];

    #[test]
    fn every_variant_passes_on_perturbed_schedules_with_waits_and_conversions() {
        let records = all_pass(&Views, BUSY);
        for stat in ["conversions", "waits for prepared writers"] {
            let mut values = records.iter().filter_map(|record| record.stats.get(stat));
            assert!(values.any(|stat| stat.value > 0.0), "no {stat}");
        }
    }

    /// Answers each check from a fresh view, as read committed would.
    struct Fickle<T>(T);

    impl Visibility for Fickle<Box<dyn Visibility>> {
        fn worker(&self) -> Box<dyn ViewWorker + '_> {
            Box::new(Fickle(self.0.worker()))
        }
        fn horizon(&self) -> CommitNo {
            CommitNo(0)
        }
    }

    impl ViewWorker for Fickle<Box<dyn ViewWorker + '_>> {
        fn begin(&mut self) -> Trx {
            self.0.begin()
        }
        fn finish(&mut self, trx: Trx) -> CommitNo {
            self.0.finish(trx)
        }
        fn open_view(&mut self) -> CommitNo {
            self.0.open_view()
        }
        fn sees(&mut self, writer: TrxId) -> bool {
            self.0.open_view();
            self.0.sees(writer)
        }
        fn close_view(&mut self) {}
        fn tally(&self) -> Tally {
            Tally::default()
        }
    }

    #[test]
    fn the_check_catches_a_view_that_changes_its_answer() {
        is_caught(&Views, BUSY, "which committed later", |setup| {
            let variant = visibility::Variant::ALL[0];
            let build = |config| variant.build::<Simulated>(config);
            let sound = VisibilityTrial::new(build, variant.has_cleaner(), setup);
            VisibilityTrial { visibility: Box::new(Fickle(sound.visibility)), ..sound }
        });
    }
}
