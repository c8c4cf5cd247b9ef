//! The purge queue alone: clients append undo records, and background threads purge them.
//!
//! Commit numbers are readings of the clock, so the clients share no counter, and the oldest view
//! is always `view-age` old. A client whose backlog is full waits, but until then appends can
//! outrun the purge, so a record counts only when it is purged.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use lockbench_harness::{Edge, Findings, Meter, Subject, Totals};
use lockbench_input::params::{Param, ParamError};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Moment, Nanos};
use lockbench_kernels::purge_queue::{
    self, Config, Coordinator, Dispatch, Handles, Producer, Purger,
};
use lockbench_kernels::trx_table::CommitNo;

use crate::definition::{About, Built, Definition, Kind, Needs, Setup, Variant};
use crate::interval_timer::IntervalTimer;
use crate::ratio::ratio;
use crate::usage::Usage;
use crate::violation::Violation;

const WORKERS: Param<u64> = Param::count("workers", "4", 1..=1_024, "Purge worker threads");
const BATCH: Param<u64> = Param::count("batch", "300", 1..=1_000_000, "Most records in a task");
const BACKLOG: Param<u64> =
    Param::count("backlog", "8192", 1..=1_000_000_000, "Unpurged records at which a client waits");
const VIEW_AGE: Param<Duration> = Param::duration(
    "view-age",
    "100us",
    Duration::ZERO..=Duration::from_secs(1),
    "Age of the oldest view, which needs every younger record",
);
const RECORD_DELAY: Param<Duration> = Param::duration(
    "record-delay",
    "0ns",
    Duration::ZERO..=Duration::from_micros(100),
    "Modelled work to purge one record",
);

/// What one client manages on a fast CPU.
const APPENDS_PER_SECOND: f64 = 15e6;
/// How long the coordinator rests after finding nothing to purge.
const IDLE: Nanos = Nanos::from_micros(20);
/// How often a client that waits for room looks whether the trial is over.
const PATIENCE: Nanos = Nanos::from_millis(100);

pub(super) struct PurgeQueues;

impl Definition for PurgeQueues {
    fn about(&self) -> About {
        let describe = |&variant: &purge_queue::Variant| {
            let description = match variant {
                purge_queue::Variant::Global => "One lock to wake and one for tasks, as in InnoDB",
                purge_queue::Variant::Partitioned => "A wake-up and a queue for each, as in TDSQL",
                _ => "crossbeam's lock-free queue, and a wake-up for each worker",
            };
            Variant::new(variant.name(), description)
        };
        let counts = [WORKERS, BATCH, BACKLOG].map(Param::spec);
        About {
            name: "purge-queue",
            kind: Kind::Kernel,
            summary: "Hands old versions to purge workers. The threads are the producers",
            operation: "One undo record purged. Latency and fairness are those of the appends",
            variants: purge_queue::Variant::ALL.iter().map(describe).collect(),
            params: [&counts[..], &[VIEW_AGE.spec(), RECORD_DELAY.spec()]].concat(),
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let waiting = setup.params.get(BACKLOG).saturating_mul(setup.threads as u64);
        let in_tasks = setup.params.get(WORKERS) * setup.params.get(BATCH);
        let each = 2 * size_of::<(CommitNo, Undo)>() as u64;
        let bytes = |waiting: u64| waiting.saturating_add(in_tasks).saturating_mul(each);
        let cpu_seconds = setup.length.as_secs_f64() * setup.threads.min(setup.cpus) as f64;
        let appended =
            ((cpu_seconds * APPENDS_PER_SECOND) as u64).min(setup.effort.unwrap_or(u64::MAX));
        let usage = Usage {
            peak_bytes: Some(bytes(waiting.min(appended))),
            background_threads: 1 + setup.params.get(WORKERS) as usize,
            drain: setup.params.get(VIEW_AGE),
            ..Usage::PLAIN
        };
        Ok(Needs::memory(bytes(waiting)).using(usage))
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let variant =
            purge_queue::Variant::ALL.iter().find(|variant| variant.name() == setup.variant);
        let variant = *variant.ok_or("the kernel has no such variant")?;
        Ok(Box::new(PurgeTrial::<P>::new(|config| variant.build(config), setup)))
    }
}

/// A trial of the `purge-queue` kernel, whose tasks reach the purgers through what `build` makes.
pub fn purge_queue<P: Platform>(
    build: impl FnOnce(Config) -> Box<dyn Dispatch>,
    setup: &Setup<'_>,
) -> Box<dyn Subject<P>> {
    Box::new(PurgeTrial::<P>::new(|config| Handles::new(config, build(config)), setup))
}

#[derive(Clone, Copy)]
struct Undo {
    serial: u64,
    committed: Moment,
}

/// A fingerprint of some records, in any order. Losing one and repeating another changes it.
#[derive(Clone, Copy, Default, PartialEq)]
struct Checksum {
    count: u64,
    sum: u64,
}

impl Checksum {
    #[inline]
    fn of(serial: u64) -> Self {
        let product = u128::from(serial) * 0x9E37_79B9_7F4A_7C15;
        Self { count: 1, sum: (product >> 64) as u64 ^ product as u64 }
    }

    #[inline]
    fn add(&mut self, other: Self) {
        *self = Self { count: self.count + other.count, sum: self.sum.wrapping_add(other.sum) };
    }
}

/// What purgers did inside the window.
#[derive(Default)]
struct Work {
    tasks: u64,
    records: u64,
    lag_ns: u128,
    worst_lag: Nanos,
    /// The time of the modelled work, and its records, in tasks that also began inside the window.
    delayed: Nanos,
    delayed_records: u64,
}

impl Work {
    fn add(&mut self, other: &Self) {
        self.tasks += other.tasks;
        self.records += other.records;
        self.lag_ns += other.lag_ns;
        self.worst_lag = self.worst_lag.max(other.worst_lag);
        self.delayed += other.delayed;
        self.delayed_records += other.delayed_records;
    }
}

/// The handles that threads take when they start, and the figures that they leave when they end.
struct SharedState<P: Platform> {
    producers: Vec<Producer<P, Undo>>,
    coordinator: Option<Coordinator<P, Undo>>,
    purgers: Vec<Purger<P, Undo>>,
    appended: Checksum,
    purged: Checksum,
    work: Work,
}

struct PurgeTrial<P: Platform> {
    state: Mutex<SharedState<P>>,
    workers: usize,
    view_age: Nanos,
    record_delay: Nanos,
    measuring: AtomicBool,
    idle: IntervalTimer<P>,
    violation: Violation,
}

impl<P: Platform> PurgeTrial<P> {
    fn new(build: impl FnOnce(Config) -> Handles<P, Undo>, setup: &Setup<'_>) -> Self {
        let params = setup.params;
        let mut config = Config::new(setup.threads, params.get(WORKERS) as usize);
        (config.batch, config.backlog) = (params.get(BATCH) as usize, params.get(BACKLOG) as usize);
        let handles = build(config);
        Self {
            state: Mutex::new(SharedState {
                producers: handles.producers,
                coordinator: Some(handles.coordinator),
                purgers: handles.purgers,
                appended: Checksum::default(),
                purged: Checksum::default(),
                work: Work::default(),
            }),
            workers: config.purgers,
            view_age: params.get(VIEW_AGE).into(),
            record_delay: params.get(RECORD_DELAY).into(),
            measuring: AtomicBool::new(false),
            idle: IntervalTimer::new(),
            violation: Violation::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, SharedState<P>> {
        self.state.lock().expect("nothing panics while holding this mutex")
    }

    fn coordinate(&self) {
        let mut coordinator = self.state().coordinator.take().expect("one coordinator");
        let horizon = || CommitNo(P::now().0.saturating_sub(self.view_age.0));
        while coordinator.run_round(horizon()) > 0 || self.idle.sleep(IDLE) {}
        // The clients have ended. Purge the rest, once no view needs it.
        let end = CommitNo(P::now().0 + 1);
        while horizon() < end {
            P::sleep(self.view_age + Nanos(1));
        }
        while coordinator.run_round(end) > 0 {}
    }

    fn purge(&self) {
        let mut purger = self.state().purgers.pop().expect("a handle for each worker");
        let (mut purged, mut work) = (Checksum::default(), Work::default());
        loop {
            let (mut task, mut began) = (Work { tasks: 1, ..Work::default() }, None);
            let open = purger.purge_next(|_, undo| {
                let (now, inside) =
                    *began.get_or_insert_with(|| (P::now(), self.measuring.load(Relaxed)));
                self.violation.unless(undo.committed + self.view_age < now, || {
                    "a record was purged while the oldest view needed it".to_owned()
                });
                purged.add(Checksum::of(undo.serial));
                task.records += 1;
                task.lag_ns += u128::from((now - undo.committed).0);
                task.worst_lag = task.worst_lag.max(now - undo.committed);
                if self.record_delay > Nanos::ZERO {
                    P::busy(self.record_delay);
                    let took = P::now() - now;
                    if inside {
                        (task.delayed, task.delayed_records) = (took, task.records);
                    }
                }
            });
            if !open {
                break;
            }
            if self.measuring.load(Relaxed) {
                work.add(&task);
            }
        }
        let mut state = self.state();
        state.purged.add(purged);
        state.work.add(&work);
    }
}

impl<P: Platform> Subject<P> for PurgeTrial<P> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let mut producer = self.state().producers.pop().expect("a handle for each client");
        let (first_serial, mut appended) = ((meter.id() as u64 + 1) << 44, Checksum::default());
        meter.drive(|op| {
            let undo = Undo { serial: first_serial + appended.count, committed: P::now() };
            appended.add(Checksum::of(undo.serial));
            if !producer.append(CommitNo(undo.committed.0), undo) {
                while !producer.wait_for_room(P::now() + PATIENCE) && !op.stopping() {}
                op.waited(P::now() - undo.committed);
            }
            op.complete(1);
        });
        self.state().appended.add(appended);
    }

    fn background_threads(&self) -> Vec<&'static str> {
        [vec!["purge coordinator"], vec!["purge worker"; self.workers]].concat()
    }

    fn background(&self, index: usize) {
        if index == 0 { self.coordinate() } else { self.purge() }
    }

    fn stop_background(&self) {
        self.idle.stop();
    }

    fn window(&self, edge: Edge) {
        self.measuring.store(edge == Edge::Open, Relaxed);
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let SharedState { appended, purged, ref work, .. } = *self.state();
        self.violation.unless(appended == purged, || {
            let (appended, purged) = (appended.count, purged.count);
            format!("not each record was purged once: {appended} appended, {purged} purged")
        });
        let purged_any = work.records > 0;
        Findings::new(self.violation.verdict())
            .completed(work.records)
            .stat("purge lag", work.lag_ns as f64 / work.records as f64, "ns")
            .stat("worst purge lag", purged_any.then_some(work.worst_lag.0 as f64), "ns")
            .stat(
                "appended",
                totals.completed() as f64 / totals.window().as_seconds(),
                "per second",
            )
            .stat("records", ratio(work.records, work.tasks), "per task")
            .delay("record-delay", self.record_delay, work.delayed, work.delayed_records)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trials::{all_pass, is_caught, run};

    const SMALL: &[(&str, &str)] = &[("workers", "3"), ("batch", "4"), ("backlog", "16")];

    #[test]
    fn every_variant_passes_on_perturbed_schedules_and_lags_by_at_least_the_oldest_view() {
        for record in all_pass(&PurgeQueues, SMALL) {
            assert!(record.stats["purge lag"].value > 100_000.0);
        }
    }

    #[test]
    fn records_that_are_appended_but_not_yet_purged_do_not_count() {
        let settings = [("view-age", "1s"), ("backlog", "64")];
        let record = run(&PurgeQueues, ("global", 0), &settings, |setup| {
            Box::new(PurgeTrial::new(|config| purge_queue::Variant::ALL[0].build(config), setup))
        });
        assert!(record.completed == 0 && record.stats["appended"].value > 0.0);
    }

    #[test]
    fn the_check_catches_a_lost_a_repeated_and_an_early_record() {
        let (old, young) = (Moment(0), Moment(u64::MAX / 2));
        for (queued, expected, committed, said) in [
            (None, Some(1), old, "purged once"),
            (Some(1), None, old, "purged once"),
            (Some(1), Some(2), old, "purged once"),
            (Some(1), Some(1), young, "the oldest view needed it"),
        ] {
            is_caught(&PurgeQueues, SMALL, said, |setup| {
                let running =
                    PurgeTrial::new(|config| purge_queue::Variant::ALL[0].build(config), setup);
                let mut state = running.state();
                if let Some(serial) = queued {
                    state.producers[0].append(CommitNo(0), Undo { serial, committed });
                }
                state.appended = expected.map(Checksum::of).unwrap_or_default();
                drop(state);
                running
            });
        }
    }
}
