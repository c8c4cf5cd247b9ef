//! Runs one trial of a subject on virtual threads.
//!
//! The clients, the background threads and the coordinator each get a virtual thread, and run the
//! same [`Trial`] code as on real threads. What differs is the trial's length. The real time that a
//! simulation takes depends on its steps, not on its virtual time, so a trial can be given a budget
//! of steps, its [effort](Stage::effort). The warm-up then ends when it has used its share of the
//! budget, and the window is scaled to match.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

use lockbench_kernels::platform::Nanos;
use lockbench_profiles::machine::Machine;

use super::caches::MissCounts;
use super::{Simulated, Simulation, Traffic, WorkDone, context};
use crate::record::{Background, ContendedLine, Flag, Record};
use crate::topology::{Pin, PinError, Placement, Topology};
use crate::trial::{Hang, Plan, Quota, Trial, WarmUp};
use crate::{Edge, Subject};

/// Converts the watchdog's timeout into a livelock limit: this many steps without a finished
/// operation count as one second.
const STEPS_PER_SECOND: f64 = 5e6;
/// The warm-up may use up to this many times its share of the step budget, if the clients have not
/// yet finished [`MIN_OPERATIONS`]. The retries of one slow commit can use up a whole share.
const MAX_OVERRUN_FACTOR: u64 = 10;
const MIN_OPERATIONS: u64 = 16;
/// The warm-up may also use up to this many times the whole budget while the caches are still
/// filling, which is while over one miss in [`MISSES_PER_FIRST_TOUCH`] is on a line that no core
/// has used. Measuring sooner would understate costs, because once a line has been used it lies in
/// some core's cache, and costs the other cores more.
const MAX_FILLING_FACTOR: u64 = 2;
const MISSES_PER_FIRST_TOUCH: u32 = 16;
const MAX_REPORTED_LINES: usize = 8;

/// The CPUs of `machine`.
pub fn topology(machine: &Machine) -> Topology {
    Topology::uniform(machine.sockets, machine.cores_per_socket, machine.threads_per_core)
}

/// Where and how a simulated trial runs.
#[derive(Clone, Copy, Debug)]
pub struct Stage<'a> {
    /// The machine's CPUs.
    pub topology: &'a Topology,
    /// The order in which the clients take them.
    pub pin: &'a Pin,
    /// About how many steps the trial should take. The plan's warm-up and window are then upper
    /// bounds, and shrink in proportion. Virtual time is a poor budget: a millisecond is a million
    /// steps for a latch, and a hundred for a commit that waits for its log.
    pub effort: Option<u64>,
}

/// What the virtual threads of a trial share.
struct SimulatedTrial {
    trial: Trial<Simulated>,
    /// The traffic inside the window, once that has closed.
    traffic: RefCell<Option<Traffic>>,
    /// The instructions that were charged inside it, if the simulation has prices.
    instructions: Cell<Option<u64>>,
    /// The hang that the watchdog found, if it found one.
    hang: Cell<Option<Hang>>,
}

impl SimulatedTrial {
    /// The body of the coordinator's thread.
    fn coordinate(&self, plan: Plan, effort: Option<u64>) {
        let mut on_edge = |edge| {
            let counted =
                context::with(|scheduler| Some(scheduler.hardware()?.caches.traffic.take()));
            self.traffic.replace(counted.flatten().filter(|_| edge == Edge::Close));
            self.instructions.set(take_work().map(|(_, instructions)| instructions));
        };
        let warm = effort.map(|effort| warm_up_monitor(&self.trial, plan, effort));
        if let Err(found) = self.trial.coordinate_until(warm, &mut on_edge) {
            self.hang.set(Some(found));
            context::halt();
        }
    }
}

/// The work done since the last call, and its price in instructions.
fn take_work() -> Option<(WorkDone, u64)> {
    context::with(|scheduler| {
        let account = scheduler.account.as_mut()?;
        let instructions = account.instructions();
        Some((std::mem::take(&mut account.done), instructions))
    })?
}

impl Simulation {
    /// Runs a quota of operations on one client. Returns the work done in the counted ones, and the
    /// time that they took. The simulation must be [priced](Self::priced).
    #[doc(hidden)]
    pub fn run_quota(
        self,
        subject: Box<dyn Subject<Simulated>>,
        quota: Quota,
    ) -> Result<(WorkDone, Nanos), String> {
        let shared = (Trial::counted(subject, quota), Cell::new(Default::default()));
        let run =
            self.run_with(shared, |(trial, found): &(_, Cell<(WorkDone, Nanos)>), threads| {
                let mut on_edge = move |_| {
                    let now = context::with(|scheduler| scheduler.now.nanos()).unwrap_or_default();
                    found.set((take_work().unwrap_or_default().0, now - found.get().1));
                };
                threads.spawn("client 0", move || trial.counted_client(&mut on_edge));
                for (index, name) in trial.background_threads().into_iter().enumerate() {
                    threads.spawn(format!("the {name} thread"), move || trial.background(index));
                }
                threads.watch(|| trial.progress());
            });
        let ((trial, found), _) = run.map_err(|failure| failure.to_string())?;
        trial.fault().map_or(Ok(found.get()), Err)
    }
    /// Runs `subject`, which must have been built after this simulation, and fills in `record`.
    /// A hang, a livelock or a panic fails the record's check.
    pub fn run_trial(
        self,
        subject: Box<dyn Subject<Simulated>>,
        plan: Plan,
        stage: Stage<'_>,
        record: &mut Record,
    ) -> Result<(), PinError> {
        let state = Rc::new(SimulatedTrial {
            trial: Trial::new(subject, plan),
            traffic: RefCell::new(None),
            instructions: Cell::new(None),
            hang: Cell::new(None),
        });
        let SimulatedTrial { trial, traffic, instructions, hang } = &*state;
        let names = trial.background_threads();
        let placement = Placement::new(stage.topology, stage.pin, trial.clients(), names.len())?;
        placement.describe(record);
        let pool = &placement.pool;
        let simulation = self
            .floating_over(pool.iter().map(|cpu| cpu.id).collect())
            .patience((plan.patience.as_seconds() * STEPS_PER_SECOND) as u64);

        // After a failure `run_with` leaks its clone, so the subject is never dropped. Its threads
        // stopped half-way, and its destructors could not rely on anything.
        let run = simulation.run_with(Rc::clone(&state), |state, threads| {
            let trial = &state.trial;
            for (id, cpu) in placement.clients.iter().enumerate() {
                let socket = cpu.unwrap_or(pool[id % pool.len()]).socket;
                let body = move || _ = trial.client(id, socket, &mut |_| ());
                threads.spawn_on(cpu.map(|cpu| cpu.id), format!("client {id}"), body);
            }
            for (index, spare) in placement.background.iter().enumerate() {
                // A scheduler favours a thread that mostly sleeps, so these never queue for a CPU.
                let cpu = spare.unwrap_or(pool[pool.len() - 1 - index % pool.len()]);
                let name = format!("the {} thread", names[index]);
                threads.spawn_on(Some(cpu.id), name, move || trial.background(index));
            }
            let effort = stage.effort;
            let coordinate = move || state.coordinate(plan, effort);
            threads.spawn_on(Some(pool[0].id), "the harness", coordinate);
            threads.watch(|| trial.progress());
        });

        let ended = run.is_ok();
        let outcome = run.map(drop).map_err(|failure| {
            let waits = panic::catch_unwind(AssertUnwindSafe(|| trial.subject().waits()));
            let found = hang.take().map_or_else(String::new, |hang| format!("{hang}\n"));
            Hang::new(format!("{found}{failure}")).with_waits(&waits.unwrap_or_default())
        });
        if !simulation.is_timed() {
            record.flag(Flag::Perturbed);
        }
        trial.conclude(outcome, record);
        record.background = (names.iter().zip(&placement.background))
            .map(|(&name, cpu)| Background {
                name: name.to_owned(),
                cpu: cpu.map(|cpu| cpu.id),
                ..Background::default()
            })
            .collect();

        if let Some(traffic) = traffic.take().filter(|_| ended) {
            write_traffic(&traffic, record);
            record.counters.extend(instructions.get().map(|it| ("instructions".into(), Some(it))));
        }
        Ok(())
    }
}

/// Returns a function that says how far the warm-up has got. It counts steps and operations from
/// its own first call.
fn warm_up_monitor(trial: &Trial<Simulated>, plan: Plan, effort: u64) -> impl FnMut() -> WarmUp {
    let share = plan.warmup.as_seconds() / (plan.warmup + plan.duration).as_seconds();
    let share = (effort as f64 * share) as u64;
    // Each call comes a quarter later in the warm-up than the one before, so the miss counts from
    // three calls ago cover about the latest half of it.
    let (mut start, mut earlier) = (None, [MissCounts::default(); 3]);
    move || {
        let now = (context::with(|scheduler| scheduler.steps).unwrap_or(0), trial.progress());
        let start = *start.get_or_insert(now);
        let (steps, operations) = (now.0 - start.0, now.1.wrapping_sub(start.1));
        let misses =
            context::with(|scheduler| scheduler.hardware()?.caches.misses_if_data_fits()).flatten();
        let filling = misses.is_some_and(|misses| {
            earlier.rotate_left(1);
            let earlier = std::mem::replace(&mut earlier[2], misses);
            let first_touches = misses.first_touches.wrapping_sub(earlier.first_touches);
            first_touches > misses.all.wrapping_sub(earlier.all) / MISSES_PER_FIRST_TOUCH
        });
        if steps < share || operations < MIN_OPERATIONS && steps / MAX_OVERRUN_FACTOR < share {
            WarmUp::Running
        } else if filling && steps / MAX_FILLING_FACTOR < effort {
            WarmUp::Filling
        } else {
            WarmUp::Done
        }
    }
}

fn write_traffic(traffic: &Traffic, record: &mut Record) {
    let all = traffic.transfers();
    let counters = [
        ("line-transfers", all.count),
        ("cross-socket-transfers", all.cross_socket),
        ("memory-reads", traffic.memory_reads),
        ("shared-accesses", traffic.accesses),
    ];
    record.counters.extend(counters.map(|(name, count)| (name.to_owned(), Some(count))));
    let lines = traffic.lines.iter().map(|(&name, transfers)| ContendedLine {
        name: name.to_owned(),
        lines: transfers.lines,
        transfers: transfers.count,
        cross_socket_transfers: transfers.cross_socket,
        stall_ns: transfers.time.0,
    });
    record.contended_lines = lines.collect();
    record.contended_lines.sort_by_key(|line| Reverse(line.stall_ns));
    record.contended_lines.truncate(MAX_REPORTED_LINES);
}
