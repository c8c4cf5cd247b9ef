//! One run of a subject, from starting its threads to filling in its record, on any platform.
//!
//! A runner makes a [`Trial`], and gives a thread to each [`client`](Trial::client), to each
//! [`background`](Trial::background) and to [`coordinate`](Trial::coordinate). When the last
//! returns, [`conclude`](Trial::conclude) fills in the record. Real and virtual threads differ in
//! nothing else.
//!
//! The coordinator takes the trial through these stages, under a watchdog that detects hangs:
//!
//! ```text
//! set-up --> start barrier --> warm-up --> window --> drain --> background threads stop
//! ```
//!
//! Only the window is measured. In the drain, clients finish the operations that they have begun.

mod counted;
mod state;
mod summary;
mod watchdog;

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::{Acquire, Release};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Parker};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use crate::Subject;
#[doc(hidden)]
pub use crate::meter::Quota;
pub use crate::meter::Rate;
use crate::meter::{ClientInfo, Edge, Meter};
use crate::record::{Flag, Record};
use state::SharedState;
pub use watchdog::Hang;
use watchdog::Watchdog;

/// A warm-up that is sized by a step budget is first checked after this long.
const SHORTEST_WARM_UP: Nanos = Nanos::from_micros(20);

/// The size and length of a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    /// Clients, without the subject's extra ones.
    pub threads: usize,
    /// The source of each client's seed.
    pub seed: u64,
    /// How long the clients run before the window opens.
    pub warmup: Nanos,
    /// How long the window stays open.
    pub duration: Nanos,
    /// How long the trial may go without progress before it counts as hung.
    pub patience: Nanos,
    /// The load of an open loop. Without it, each operation starts as the last one ends.
    pub rate: Option<Rate>,
}

/// A subject, and the state that its threads share while it is measured.
pub struct Trial<P: Platform> {
    subject: Box<dyn Subject<P>>,
    plan: Plan,
    /// If given, it ends the warm-up and the window in place of a coordinator.
    quota: Option<Quota>,
    types: Vec<String>,
    state: SharedState<P>,
}

/// The progress of a warm-up that is sized by a budget of simulated steps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum WarmUp {
    Running,
    /// It has used its share of the budget, which fixes the window's length, but it goes on because
    /// the caches are still filling.
    Filling,
    Done,
}

impl<P: Platform> Trial<P> {
    /// A trial that has not started.
    pub fn new(subject: Box<dyn Subject<P>>, plan: Plan) -> Self {
        let clients = plan.threads + subject.extra_clients();
        let names = subject.background_threads();
        Self {
            plan,
            quota: None,
            types: subject.transaction_types(),
            state: SharedState::new(clients, names),
            subject,
        }
    }

    /// What is being measured.
    pub fn subject(&self) -> &dyn Subject<P> {
        &*self.subject
    }

    /// How many client threads it needs, extra ones included.
    pub fn clients(&self) -> usize {
        self.state.results().client_stats.len()
    }

    /// The names of the background threads that it needs.
    pub fn background_threads(&self) -> Vec<&'static str> {
        self.state.background.iter().map(|&(name, _)| name).collect()
    }

    /// The body of client `id`. It calls `on_edge` between two operations when it notices each end
    /// of the window, so as many operations lie between the calls as the client is credited with.
    /// Returns whether the client counts in the trial's main results, rather than in a separate
    /// group.
    pub fn client(&self, id: usize, socket: usize, on_edge: &mut dyn FnMut(Edge)) -> bool {
        // Hashing the trial's seed first keeps trials with consecutive seeds from giving their
        // clients the same random streams.
        let mix = |seed| Xoshiro256PlusPlus::seed_from_u64(seed).next_u64();
        let seed = mix(mix(self.plan.seed).wrapping_add(id as u64));
        let Plan { threads: clients, rate, .. } = self.plan;
        let info = ClientInfo { id, clients, socket, seed, rate, quota: self.quota };
        let mut meter = Meter::new(&self.state.signals, on_edge, info, self.types.len());
        let returned =
            self.catch_panic(&format!("client {id}"), || self.subject.client(&mut meter));
        let (stats, stopped) = meter.into_stats();
        if returned.is_some() && !stopped {
            self.abandon(format!("client {id} returned before the trial stopped"));
        }
        let counts = stats.separate_group.is_none();
        self.state.results().client_stats[id] = Some(stats);
        self.state.signals.end(id);
        counts
    }

    /// The body of the background thread at `index`.
    pub fn background(&self, index: usize) {
        let (name, ended) = &self.state.background[index];
        self.state.signals.arrive();
        self.catch_panic(&format!("the {name} thread"), || self.subject.background(index));
        ended.store(true, Release);
        self.state.signals.coordinator.unpark();
    }

    /// Starts the clients together, opens and closes the window, and waits for every thread to
    /// end. It calls `on_edge` just after each end of the window.
    ///
    /// After an error some threads are still running, and may never end.
    pub fn coordinate(&self, on_edge: &mut dyn FnMut(Edge)) -> Result<(), Hang> {
        self.coordinate_until(None::<fn() -> WarmUp>, on_edge)
    }

    /// As [`coordinate`](Self::coordinate), but the warm-up ends once `warm` says so, and the window
    /// shrinks in proportion.
    pub(crate) fn coordinate_until(
        &self,
        warm: Option<impl FnMut() -> WarmUp>,
        on_edge: &mut dyn FnMut(Edge),
    ) -> Result<(), Hang> {
        let signals = &self.state.signals;
        let clock_cost = clock_cost::<P>();
        self.state.results().clock_cost = clock_cost;
        let mut edge = |edge| {
            self.catch_panic("the window hook", || self.subject.window(edge));
            on_edge(edge);
        };
        let mut watchdog = Watchdog::new(&self.state, self.plan.patience);
        let ready = watchdog
            .wait_until("during set-up", || signals.unready() == 0 || self.state.abandoned());
        let start = signals.release();
        let measured = ready.and_then(|()| {
            let Plan { warmup, mut duration, .. } = self.plan;
            let mut span = warmup;
            if let Some(mut warm) = warm {
                span = Nanos::ZERO;
                let mut share = None;
                while span < warmup && !self.state.abandoned() {
                    let state = warm();
                    share = share.or((state != WarmUp::Running).then_some(span));
                    if state == WarmUp::Done {
                        break;
                    }
                    span = warmup.min(SHORTEST_WARM_UP.max(span + Nanos(span.0 / 4)));
                    watchdog.sleep_until("in the warm-up", start + span)?;
                }
                if let Some(share) = share {
                    duration = Nanos((duration.0 as f64 * share.0 as f64 / warmup.0 as f64) as u64);
                }
            }
            watchdog.sleep_until("in the warm-up", start + span)?;
            signals.open();
            edge(Edge::Open);
            watchdog.sleep_until("in the window", signals.window_relaxed().0 + duration)
        });
        signals.close();
        measured?;
        edge(Edge::Close);
        watchdog.wait_until("after the window closed", || signals.all_ended())?;
        let drain = P::now() - signals.window_relaxed().1;
        self.state.results().drain = drain;
        self.catch_panic("stopping the background threads", || self.subject.stop_background());
        let stopped = || self.state.background.iter().all(|(_, ended)| ended.load(Acquire));
        watchdog.wait_until("after the clients ended", stopped)
    }

    /// Fails the trial and ends it early, as when a thread cannot be started.
    pub(crate) fn abandon(&self, reason: String) {
        self.state.results().faults.push(reason);
        self.state.signals.coordinator.unpark();
    }

    /// Writes the figures and the verdict into `record`, given what
    /// [`coordinate`](Self::coordinate) returned. The subject's check runs only if every thread
    /// ended well. Otherwise the trial has no figures.
    pub fn conclude(&self, outcome: Result<(), Hang>, record: &mut Record) {
        if outcome.is_ok() && !self.state.abandoned() {
            let (opened, closed) = self.state.signals.window_relaxed();
            let totals =
                summary::write(&self.state.results(), &self.types, closed - opened, record);
            if let Some(findings) = self.catch_panic("the check", || self.subject.finish(&totals)) {
                if let Some(completed) = findings.completed {
                    record.completed = completed;
                    record.throughput = completed as f64 / record.seconds.max(f64::MIN_POSITIVE);
                }
                record.flags.extend(findings.unwritten.then_some(Flag::Unwritten));
                record.stats.extend(findings.stats);
                record.delays.extend(findings.delays);
                findings.check.unwrap_or_else(|violation| record.fail(violation));
            }
            if record.completed == 0 {
                record.flag(Flag::CompletedNothing);
            }
            record.flag_unsteadiness();
        }
        let results = self.state.results();
        // One bug can make a thousand clients fail alike, so only the first few are reported.
        results.faults.iter().take(3).for_each(|fault| record.fail(fault));
        if results.panicked {
            record.flag(Flag::Panicked);
        }
        if let Err(hang) = outcome {
            record.flag(Flag::Hung);
            record.fail(hang);
        }
    }

    /// A number that rises as the clients end operations.
    pub(crate) fn progress(&self) -> u64 {
        self.state.signals.progress()
    }

    /// Runs the subject's code, and turns a panic into a failed trial.
    fn catch_panic<T>(&self, who: &str, code: impl FnOnce() -> T) -> Option<T> {
        let payload = match panic::catch_unwind(AssertUnwindSafe(code)) {
            Ok(value) => return Some(value),
            Err(payload) => payload,
        };
        // A payload that is not a message means that a runner is unwinding a virtual thread, so it
        // must not be caught.
        let Some(message) = panic_message(&*payload) else { panic::resume_unwind(payload) };
        self.state.results().panicked = true;
        self.abandon(format!("{who} panicked: {message}"));
        None
    }
}

/// The text of a panic, if it has one.
pub fn panic_message(payload: &(dyn Any + Send)) -> Option<&str> {
    payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str))
}

/// The cost of one clock read: the best of a few batches, since any may be interrupted.
fn clock_cost<P: Platform>() -> Nanos {
    const READS: u64 = 16;
    let batch = |_| {
        let first = P::now();
        let last = (0..READS).fold(first, |_, _| P::now());
        Nanos((last - first).0 / READS)
    };
    (0..4).map(batch).min().unwrap_or_default()
}

#[cfg(test)]
mod tests;
