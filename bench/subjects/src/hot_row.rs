//! Hot-row locking alone: transactions over a few bare counters, with no tables and no log.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use lockbench_core::keys::Random;
use lockbench_core::{locks, pause};
use lockbench_harness::{Findings, Meter, Op, Subject, Totals};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::{HotLocker, HotRows, Strategy};
use lockbench_kernels::lock_table::{Age, Denied, LockKey, MAX_LOCKERS, Mode};
use lockbench_kernels::platform::{Access, Nanos};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::definition::{About, Built, Definition, Kind, Needs, Setup, Variant};
use crate::usage::Usage;

const HOT_ROWS: Param<u64> =
    Param::count("hot-rows", "1", 1..=64, "Rows that every transaction touches, in random order");
const READS: Param<f64> = Param::share("reads", "0", "Share of transactions that only read");
const ROLLBACK: Param<f64> =
    Param::share("rollback", "0", "Share of writers that roll themselves back");
const HOLD: Param<Duration> = Param::duration(
    "hold",
    "0",
    Duration::ZERO..=Duration::from_secs(1),
    "Modelled delay between a writer's commit and its release: busy below 50us, asleep from there on",
);

const WAITS: &str = "waits";
const HOT_UPDATES: &str = "hot updates";
const GROUPS: &str = "groups";
const FALLBACKS: &str = "queue timeouts";
const HOLDS: &str = "holds";
const HOLD_NS: &str = "hold ns";

pub(super) struct HotRow;

fn strategy(setup: &Setup<'_>) -> Strategy {
    match setup.variant {
        "queue" => Strategy::Queue,
        "group" => Strategy::Group,
        _ => Strategy::Plain,
    }
}

impl Definition for HotRow {
    fn about(&self) -> About {
        About {
            name: "hot-row",
            kind: Kind::Kernel,
            summary: "Queue and group locking on rows that everybody writes",
            operation: "One committed transaction, which adds one to each hot row or reads them all",
            variants: vec![
                Variant::new("detect", "The plain lock table, with deadlock detection"),
                Variant::new(
                    "queue",
                    "Writers sleep in front of the lock table; a release admits one",
                ),
                Variant::new("group", "Writers update in turn under one leader's lock"),
            ],
            params: vec![
                HOT_ROWS.spec(),
                READS.spec(),
                ROLLBACK.spec(),
                HOLD.spec(),
                locks::HOT_THRESHOLD.spec(),
                locks::GROUP_SIZE.spec(),
                locks::QUEUE_TIMEOUT.spec(),
                locks::CELLS.spec(),
                locks::GRANT.spec(),
                locks::TIMEOUT.spec(),
                locks::SPIN.spec(),
            ],
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let usage = Usage { delay: setup.params.get(HOLD), ..Usage::PLAIN };
        Ok(Needs::memory(setup.params.get(locks::CELLS) * 64).max_threads(MAX_LOCKERS).using(usage))
    }

    fn in_force(&self, setup: &Setup<'_>, values: &mut InForce) {
        locks::hot_rows_in_force(strategy(setup), values);
        let writes = setup.params.get(READS) < 1.0;
        values.only_with(ROLLBACK, "reads below 1", writes);
        values.only_with(HOLD, "reads below 1", writes);
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let (params, strategy) = (setup.params, strategy(setup));
        let table = locks::table_config(params, setup.threads, setup.cpus);
        Ok(Box::new(HotRowTrial::<P> {
            rows: HotRows::new(table, locks::hot_config(params, strategy)),
            strategy,
            counters: Counters::new::<P>(params.get(HOT_ROWS) as usize),
            reads: params.get(READS),
            rollback: params.get(ROLLBACK),
            hold: params.get(HOLD).into(),
        }))
    }
}

/// The rows, and what the committed transactions say of them.
///
/// Every writer adds one to every row. So a committed transaction must have seen one value in all
/// of them, and `n` committed writers must have seen 0 to `n - 1` once each.
struct Counters {
    rows: Box<[CachePadded<AtomicU64>]>,
    expected: Mutex<ExpectedCounts>,
}

#[derive(Default)]
struct ExpectedCounts {
    writers: u64,
    /// The wrapping sum of the values that writers saw.
    sum_seen: u64,
    /// Committed transactions that saw different values in different rows.
    torn: u64,
}

impl ExpectedCounts {
    fn commit(&mut self, seen: &[u64], writes: bool) {
        self.torn += u64::from(seen.iter().any(|&value| value != seen[0]));
        if writes {
            self.writers += 1;
            self.sum_seen = self.sum_seen.wrapping_add(seen[0]);
        }
    }
}

impl Counters {
    fn new<P: Platform>(rows: usize) -> Self {
        let rows: Box<[_]> = (0..rows).map(|_| CachePadded::default()).collect();
        P::label(&*rows, "hot row");
        Self { rows, expected: Mutex::default() }
    }

    fn get<P: Platform>(&self, row: usize) -> u64 {
        P::touch(&*self.rows[row], Access::Read);
        self.rows[row].load(Relaxed)
    }

    /// Not atomic, so that only the lock keeps it right. Returns the old value.
    fn change<P: Platform>(&self, row: usize, change: impl FnOnce(u64) -> u64) -> u64 {
        let old = self.rows[row].load(Relaxed);
        P::touch(&*self.rows[row], Access::Write);
        self.rows[row].store(change(old), Relaxed);
        old
    }

    fn submit(&self, own: &ExpectedCounts) {
        let mut all = self.expected.lock().expect("no client panics under it");
        all.writers += own.writers;
        all.sum_seen = all.sum_seen.wrapping_add(own.sum_seen);
        all.torn += own.torn;
    }

    fn verdict(&self) -> Result<(), String> {
        let ExpectedCounts { writers, sum_seen, torn } =
            *self.expected.lock().expect("no client panics under it");
        let each_once = (u128::from(writers) * u128::from(writers.saturating_sub(1)) / 2) as u64;
        if let Some(value) = self.rows.iter().map(|row| row.load(Relaxed)).find(|&v| v != writers) {
            Err(format!("a hot row is at {value} after {writers} committed updates"))
        } else if sum_seen != each_once {
            Err("the committed updates did not see each value once".to_owned())
        } else if torn > 0 {
            Err(format!("{torn} committed transactions saw hot rows that disagreed"))
        } else {
            Ok(())
        }
    }
}

struct HotRowTrial<P: Platform> {
    rows: HotRows<P>,
    strategy: Strategy,
    counters: Counters,
    reads: f64,
    rollback: f64,
    hold: Nanos,
}

struct HotRowClient<'a, P: Platform> {
    subject: &'a HotRowTrial<P>,
    locker: HotLocker<'a, P>,
    random: Random,
    order: Vec<usize>,
    /// The values of the first rows in `order`, as this attempt found them.
    seen: Vec<u64>,
    expected: ExpectedCounts,
}

impl<P: Platform> HotRowClient<'_, P> {
    /// Draws a transaction, and retries it at once until it ends as it meant to.
    fn transact(&mut self, op: &mut Op<'_, P>) {
        let subject = self.subject;
        let writes = !self.random.random_bool(subject.reads);
        let rolls_back = writes && self.random.random_bool(subject.rollback);
        self.order.shuffle(&mut self.random);
        let mut start = P::now_less_latch_waits();
        self.locker.set_age(Age((start + P::latch_waits()).0));
        loop {
            let result = self.access(writes);
            let result =
                result.and_then(|()| if rolls_back { Ok(()) } else { self.locker.commit(|| ()) });
            if result.is_err() || rolls_back {
                self.undo(writes);
            } else if writes && subject.hold > Nanos::ZERO {
                let held = pause::<P>(subject.hold);
                op.spent("hold", held);
                op.tally(HOLDS, 1);
                op.tally(HOLD_NS, held.0);
            }
            let waited = self.release(op);
            match result {
                Ok(()) if rolls_back => return op.user_rollback(),
                Ok(()) => break,
                Err(denied) => op.abort(denied.name()),
            }
            let end = P::now_less_latch_waits();
            op.wasted(end - std::mem::replace(&mut start, end) - waited);
            if op.stopping() {
                return;
            }
        }
        self.expected.commit(&self.seen, writes);
        op.complete(1);
    }

    fn access(&mut self, writes: bool) -> Result<(), Denied> {
        let counters = &self.subject.counters;
        self.seen.clear();
        for &row in &self.order {
            let lock = LockKey(row as u64).into();
            self.seen.push(if writes {
                self.locker.update(lock, || counters.change::<P>(row, |old| old + 1))?
            } else {
                self.locker.read(lock, Mode::Shared, || counters.get::<P>(row))?
            });
        }
        Ok(())
    }

    fn undo(&mut self, writes: bool) {
        self.locker.roll_back(|| {
            for (&row, &old) in self.order.iter().zip(&self.seen).filter(|_| writes) {
                self.subject.counters.change::<P>(row, |_| old);
            }
        });
    }

    /// Ends the attempt, and returns how long it waited.
    fn release(&mut self, op: &mut Op<'_, P>) -> Nanos {
        self.locker.release_all();
        let tally = self.locker.take_tally();
        op.waited(tally.waits.time);
        for (name, amount) in [
            (WAITS, tally.waits.count),
            (HOT_UPDATES, tally.hot_updates),
            (GROUPS, tally.groups),
            (FALLBACKS, tally.fallbacks),
        ] {
            if amount > 0 {
                op.tally(name, amount);
            }
        }
        tally.waits.time
    }
}

impl<P: Platform> Subject<P> for HotRowTrial<P> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let mut client = HotRowClient {
            subject: self,
            locker: self.rows.locker(meter.id()),
            random: Random::seed_from_u64(meter.seed()),
            order: (0..self.counters.rows.len()).collect(),
            seen: Vec::new(),
            expected: ExpectedCounts::default(),
        };
        meter.drive(|op| client.transact(op));
        self.counters.submit(&client.expected);
    }

    fn background_threads(&self) -> Vec<&'static str> {
        vec!["detector"]
    }

    fn background(&self, _: usize) {
        self.rows.run_detector();
    }

    fn stop_background(&self) {
        self.rows.table().stop_detector();
    }

    fn waits(&self) -> String {
        self.rows.describe_waits()
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let per_commit = |name, applies: bool| totals.per_operation(name).filter(|_| applies);
        let (held, holds) = totals.delay(HOLD_NS, HOLDS);
        Findings::new(self.counters.verdict())
            .stat(WAITS, per_commit(WAITS, true), "per commit")
            .stat(
                HOT_UPDATES,
                per_commit(HOT_UPDATES, self.strategy != Strategy::Plain),
                "per commit",
            )
            .stat(FALLBACKS, per_commit(FALLBACKS, self.strategy == Strategy::Queue), "per commit")
            .stat("group size", totals.ratio(HOT_UPDATES, GROUPS), "updates")
            .delay("hold", self.hold, held, holds)
    }
}

#[cfg(test)]
mod tests {
    use lockbench_kernels::platform::Native;

    use super::*;

    /// The verdict on two rows left at `values` by writers that saw `commits`.
    fn verdict(values: [u64; 2], commits: &[[u64; 2]]) -> Result<(), String> {
        let (counters, mut expected) = (Counters::new::<Native>(2), ExpectedCounts::default());
        (0..2).for_each(|row| _ = counters.change::<Native>(row, |_| values[row]));
        commits.iter().for_each(|seen| expected.commit(seen, true));
        counters.submit(&expected);
        counters.verdict()
    }

    #[test]
    fn lost_updates_dirty_values_and_crossed_orders_are_caught() {
        assert_eq!(verdict([2, 2], &[[1, 1], [0, 0]]), Ok(()));
        assert!(verdict([1, 1], &[[0, 0], [0, 0]]).unwrap_err().contains("is at 1"));
        assert!(verdict([2, 2], &[[0, 0], [2, 2]]).unwrap_err().contains("each value once"));
        assert!(verdict([2, 2], &[[0, 1], [1, 0]]).unwrap_err().contains("disagreed"));
    }
}
