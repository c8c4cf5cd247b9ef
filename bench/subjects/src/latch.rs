//! The `latch` kernel: take one latch, hold it, release it, pause.
//!
//! Checking every acquisition against shared data would add a cache miss to each, and that is as
//! much as a good latch costs. So every holder *reads* a witness word on entry and on exit, which
//! hits in its cache, and only some holders mark it. Whoever overlaps a marked section sees the mark.
//! Outside the window every section is marked.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use lockbench_harness::{Edge, Findings, Meter, Op, Subject, Totals};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError};
use lockbench_kernels::Platform;
use lockbench_kernels::latch::{
    Cohort, Empty, FetchAdd, Latch, Mcs, Parking, Std, Swap, Ticket, Ttas, Waiting,
};
use lockbench_kernels::platform::{Atomic, Nanos};

use crate::busy_delay::BusyDelay;
use crate::definition::{About, Built, Definition, Kind, Needs, Setup, Variant};
use crate::usage::Usage;

const LONGEST: Duration = Duration::from_millis(100);
const HOLD: Param<Duration> =
    Param::duration("hold", "0", Duration::ZERO..=LONGEST, "Modelled work while holding the latch");
const PAUSE: Param<Duration> =
    Param::duration("pause", "0", Duration::ZERO..=LONGEST, "Modelled work between acquisitions");
const LINES: Param<u64> =
    Param::count("lines", "0", 0..=1_024, "Shared cache lines that each holder updates");
const PASSES: Param<u64> = Param::count(
    "passes",
    "64",
    0..=65_535,
    "cohort: the most hand-overs in a row within a socket",
);

/// A client times its delays once in so many operations. It marks one in `clients` of those, since
/// a mark costs every client a miss.
const SAMPLE_EVERY: u32 = 128;
const UNMARKED: u64 = 0;

pub(super) struct Latches;

impl Definition for Latches {
    fn about(&self) -> About {
        About {
            name: "latch",
            kind: Kind::Kernel,
            summary: "One latch that every thread wants",
            operation: "one acquisition and release, with its hold and the pause after it",
            variants: vec![
                Variant::new("swap", "Spins on an atomic swap"),
                Variant::new("ttas", "Spins on a read, and swaps when the latch looks free"),
                Variant::new("ticket", "First come, first served; all waiters read one line"),
                Variant::new("mcs", "A queue in which each waiter spins on its own line"),
                Variant::new("cohort", "An MCS queue for each socket, under a ticket latch"),
                Variant::new("parking-lot", "parking_lot's mutex: spins briefly, then sleeps"),
                Variant::new("std", "The standard library's mutex")
                    .native_only("it sleeps in the kernel, past the simulator"),
                Variant::new("fetch-add", "An add and a subtract that exclude nobody").floor(),
                Variant::new("empty", "No latch: the cost of the harness").floor(),
            ],
            params: vec![HOLD.spec(), PAUSE.spec(), LINES.spec(), PASSES.spec()],
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        // Every client that is waiting when the window closes still takes its turn.
        let (hold, pause) = (setup.params.get(HOLD), setup.params.get(PAUSE));
        let (delay, drain) = (hold + pause, hold * setup.threads as u32 + pause);
        Ok(Needs::memory(1 << 20).using(Usage {
            background_threads: 0,
            delay,
            drain,
            ..Usage::PLAIN
        }))
    }

    fn in_force(&self, setup: &Setup<'_>, values: &mut InForce) {
        if setup.variant != "cohort" {
            values.ignore(&[PASSES.spec()]);
        }
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let waiting = if setup.threads > setup.cpus { Waiting::Yield } else { Waiting::Spin };
        let passes = u16::try_from(setup.params.get(PASSES))?;
        Ok(match setup.variant {
            "swap" => latch(Swap::<P>::new(waiting), setup),
            "ttas" => latch(Ttas::<P>::new(waiting), setup),
            "ticket" => latch(Ticket::<P>::new(waiting), setup),
            "mcs" => latch(Mcs::<P>::new(waiting), setup),
            "cohort" => latch(Cohort::<P>::new(setup.sockets, passes, waiting), setup),
            "parking-lot" => latch(Parking::<P>::default(), setup),
            "std" if !P::VIRTUAL => latch(Std::default(), setup),
            "fetch-add" => latch(FetchAdd::<P>::default(), setup),
            "empty" => latch(Empty, setup),
            other => return Err(format!("`{other}` cannot run on this platform").into()),
        })
    }
}

struct LatchTrial<P: Platform, L> {
    latch: CachePadded<L>,
    /// One more than the id of the client inside a marked section.
    witness: CachePadded<P::AtomicU64>,
    /// Each counts the acquisitions, with a separate load and store.
    lines: Box<[CachePadded<P::AtomicU64>]>,
    hold: BusyDelay,
    pause: BusyDelay,
    clients: usize,
    overlaps: AtomicU64,
}

/// A trial of the `latch` kernel around this latch.
pub fn latch<P: Platform>(latch: impl Latch + 'static, setup: &Setup<'_>) -> Box<dyn Subject<P>> {
    let trial = Box::new(LatchTrial::<P, _> {
        latch: CachePadded::new(latch),
        witness: CachePadded::default(),
        lines: (0..setup.params.get(LINES)).map(|_| CachePadded::default()).collect(),
        hold: BusyDelay::new(setup.params.get(HOLD).into()),
        pause: BusyDelay::new(setup.params.get(PAUSE).into()),
        clients: setup.threads,
        overlaps: AtomicU64::new(0),
    });
    P::label(&trial.latch, "latch");
    P::label(&trial.witness, "exclusion check");
    P::label(&*trial.lines, "guarded data");
    trial
}

impl<P: Platform, L: Latch> LatchTrial<P, L> {
    #[inline(always)]
    fn expect(&self, mark: u64) {
        if L::EXCLUDES && self.witness.load(Relaxed) != mark {
            self.overlaps.fetch_add(1, Relaxed);
        }
    }

    /// The critical section around `hold`. The latch alone orders its accesses.
    #[inline(always)]
    fn section<R>(&self, mark: u64, hold: impl FnOnce() -> R) -> R {
        self.expect(UNMARKED);
        if mark != UNMARKED {
            self.witness.store(mark, Relaxed);
        }
        self.lines.iter().for_each(|line| line.store(line.load(Relaxed) + 1, Relaxed));
        let held = hold();
        self.expect(mark);
        if mark != UNMARKED {
            self.witness.store(UNMARKED, Relaxed);
        }
        held
    }

    #[cold]
    fn sample(&self, worker: &mut L::Worker, mark: u64, inside: bool) -> [Nanos; 2] {
        let held = self.latch.with(worker, || self.section(mark, || self.hold.sample::<P>(inside)));
        [held, self.pause.sample::<P>(inside)]
    }
}

impl<P: Platform, L: Latch> Subject<P> for LatchTrial<P, L> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        meter.ignore_latch_waits();
        let mut worker = self.latch.worker(meter.socket());
        let (id, clients, hold, pause) =
            (meter.id(), meter.clients(), self.hold.asked, self.pause.asked);
        if !L::EXCLUDES && hold + pause == Nanos::ZERO && self.lines.is_empty() {
            // A bare floor has nothing to check or to time.
            return meter.drive(|op| {
                self.latch.with(&mut worker, || ());
                op.complete(1);
            });
        }
        let (mut countdown, mut samples) = (1, id);
        meter.drive(|op: &mut Op<'_, P>| {
            countdown -= 1;
            if countdown > 0 {
                self.latch
                    .with(&mut worker, || self.section(UNMARKED, || self.hold.pass::<P>(hold)));
                self.pause.pass::<P>(pause);
            } else {
                let measuring = op.measuring();
                samples += usize::from(measuring);
                let marks = L::EXCLUDES && (!measuring || samples.is_multiple_of(clients));
                let mark = if marks { id as u64 + 1 } else { UNMARKED };
                let [held, paused] = self.sample(&mut worker, mark, measuring);
                op.tally("samples", 1);
                op.tally("hold", held.0);
                op.tally("pause", paused.0);
                countdown = if measuring { SAMPLE_EVERY } else { 1 };
            }
            op.complete(1);
        });
    }

    fn window(&self, edge: Edge) {
        self.hold.window(edge);
        self.pause.window(edge);
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let acquisitions = totals.completed_ever();
        let mut counts = self.lines.iter().map(|line| line.load(Relaxed));
        let check = match (self.overlaps.load(Relaxed), counts.find(|&n| n != acquisitions)) {
            _ if !L::EXCLUDES => Ok(()),
            (0, None) => Ok(()),
            (0, Some(count)) => {
                Err(format!("{acquisitions} holders left a guarded count at {count}"))
            }
            (seen, _) => Err(format!("holders met another inside the latch {seen} times")),
        };
        // A sample is some nanoseconds off, which shows if the delay is nearly all of an operation.
        // So no mean may exceed what the window has room for. Each client's first operation began
        // before it.
        let (operations, clients) = (totals.completed(), self.clients as u64);
        let room = (totals.window().0 * clients).checked_div(operations.saturating_sub(clients));
        [("hold", &self.hold), ("pause", &self.pause)].into_iter().fold(
            Findings::new(check),
            |findings, (name, delay)| {
                let mean = delay.mean(totals.delay(name, "samples"), operations);
                let total = mean.unwrap_or_default().min(Nanos(room.unwrap_or(u64::MAX)));
                findings.delay(name, delay.asked, total, mean.is_some().into())
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use lockbench_harness::record::Record;
    use lockbench_harness::sim::{Simulated, Simulation, Stage};
    use lockbench_harness::topology::{Pin, Topology};
    use lockbench_harness::trial::Plan;
    use lockbench_input::params::Params;

    use super::*;

    /// Tests and sets in two steps.
    #[derive(Default)]
    struct Racy(<Simulated as Platform>::AtomicU32);

    impl Latch for Racy {
        type Worker = ();

        fn worker(&self, _socket: usize) {}

        fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
            self.0.spin_while(Relaxed, |held| held != 0);
            self.0.store(1, Relaxed);
            let result = section();
            self.0.store(0, Relaxed);
            result
        }
    }

    fn failure(latch: impl Latch + 'static, warmup: Nanos) -> Option<String> {
        let simulation = Simulation::perturbed(1);
        let params = Params::new(&Latches.about().params, [("hold", "100ns")]).unwrap();
        let setup = Setup {
            variant: "",
            params: &params,
            threads: 3,
            cpus: 4,
            sockets: 1,
            seed: 1,
            length: Duration::ZERO,
            scratch: Path::new(""),
            verify: false,
            keep_history: false,
            headroom: None,
            effort: None,
        };
        let (duration, patience) = (Nanos::from_millis(10), Nanos::from_millis(1_000));
        let plan = Plan { threads: 3, seed: 1, warmup, duration, patience, rate: None };
        let stage =
            Stage { topology: &Topology::uniform(1, 4, 1), pin: &Pin::default(), effort: None };
        let mut record = Record::default();
        simulation.run_trial(super::latch(latch, &setup), plan, stage, &mut record).unwrap();
        assert!(record.completed > 0);
        record.failure
    }

    #[test]
    fn the_check_catches_a_latch_that_tests_and_sets_in_two_steps() {
        for warmup in [Nanos::ZERO, Nanos::from_millis(1)] {
            assert!(failure(Racy::default(), warmup).unwrap().contains("met another inside"));
            assert_eq!(failure(Ttas::<Simulated>::new(Waiting::Spin), warmup), None);
        }
    }
}
