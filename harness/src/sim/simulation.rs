//! Sets up virtual threads and runs them to their end.
//!
//! A [`Simulation`] holds the settings. Running it builds a [`Scheduler`] with the chosen cost
//! model and a [`Fiber`] for each thread. The main loop then resumes whichever thread is earliest
//! in virtual time, until all have ended or it detects a deadlock, a livelock or a panic.

use std::cell::RefCell;
use std::collections::BTreeSet;

use lockbench_kernels::platform::Nanos;
use lockbench_profiles::machine::Machine;

use super::caches::Caches;
use super::context::{self, Fiber};
use super::cpus::{CpuPool, VirtualCpu};
use super::failure::{self, Cause, Failure};
use super::hardware::Hardware;
use super::perturber::Perturber;
use super::prices::{self, Account, Prices};
use super::scheduler::{CostModel, Scheduler, VirtualThread};
use super::scope::SimulationScope;
use super::traffic::Traffic;
use crate::trial::panic_message;

const DEFAULT_LIVELOCK_STEPS: u64 = 10_000_000;

#[derive(Debug)]
enum Mode {
    Timed(Box<Machine>),
    Perturbed,
    Steady,
}

/// One run of some virtual threads, on this real thread.
///
/// Make it *before* the structures that the threads share. From then on their labels are kept and,
/// under [`LineAllocator`](super::LineAllocator), their memory is laid out repeatably.
#[derive(Debug)]
#[must_use]
pub struct Simulation {
    mode: Mode,
    seed: u64,
    livelock_steps: u64,
    pool: Option<Vec<usize>>,
    homes: Option<Vec<usize>>,
    footprint_bytes: Option<u64>,
    prices: Option<Box<Prices>>,
    _scope: SimulationScope,
}

/// The threads of a simulation. They start together, once all are spawned.
pub struct Threads<'env> {
    names: Vec<String>,
    pins: Vec<Option<usize>>,
    bodies: Vec<Box<dyn FnOnce() + 'env>>,
    progress: Box<dyn Fn() -> u64 + 'env>,
}

impl<'env> Threads<'env> {
    /// Adds a thread that is not pinned, and so runs on any free CPU.
    pub fn spawn(&mut self, name: impl Into<String>, body: impl FnOnce() + 'env) {
        self.spawn_on(None, name, body);
    }

    /// Adds a thread that is pinned to `cpu`, if one is given. It never waits for that CPU, even if
    /// others use it too. Only a timed simulation has CPUs.
    pub(crate) fn spawn_on(
        &mut self,
        cpu: Option<usize>,
        name: impl Into<String>,
        body: impl FnOnce() + 'env,
    ) {
        self.names.push(name.into());
        self.pins.push(cpu);
        self.bodies.push(Box::new(body));
    }

    /// Counts any change in what `progress` returns as progress.
    pub(super) fn watch(&mut self, progress: impl Fn() -> u64 + 'env) {
        self.progress = Box::new(progress);
    }
}

/// A simulation in which every thread ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The virtual time at which the last thread ended.
    pub elapsed: Nanos,
    /// Calls into the platform at which another thread could have run.
    pub steps: u64,
    /// What moved between the caches. It is empty unless the simulation was timed.
    pub traffic: Traffic,
}

impl Simulation {
    /// Every call into the platform takes the time that it would on `machine`. The code between
    /// the calls is estimated, by the machine's `hit-ns`, `step-ns` and `library-call-ns`.
    pub fn timed(machine: &Machine, seed: u64) -> Self {
        Self::new(Mode::Timed(Box::new(machine.clone())), seed)
    }

    /// As [`timed`](Self::timed), but the code between the calls is charged at these prices.
    #[doc(hidden)]
    pub fn priced(machine: &Machine, prices: &Prices, seed: u64) -> Self {
        let prices = Some(Box::new(*prices));
        Self { prices, ..Self::timed(&prices::without_estimates(machine), seed) }
    }

    /// Any access, lock or wake-up may be delayed, by nanoseconds or by up to 1.3 ms. A step takes
    /// under 10 µs on average, so allow for that in timeouts.
    pub fn perturbed(seed: u64) -> Self {
        Self::new(Mode::Perturbed, seed)
    }

    /// Every step takes 20 ns and sleeps are exact, for scripted schedules.
    pub fn steady() -> Self {
        Self::new(Mode::Steady, 0)
    }

    fn new(mode: Mode, seed: u64) -> Self {
        let _scope = SimulationScope::open();
        Self {
            mode,
            seed,
            livelock_steps: DEFAULT_LIVELOCK_STEPS,
            pool: None,
            homes: None,
            footprint_bytes: None,
            prices: None,
            _scope,
        }
    }

    /// Reports a livelock after this many steps in which no thread ended or called
    /// [`progress`](super::progress). The default is ten million.
    pub fn patience(self, steps: u64) -> Self {
        Self { livelock_steps: steps, ..self }
    }

    /// Confines the floating threads to these CPUs, which they fill in this order.
    pub(crate) fn floating_over(self, cpus: Vec<usize>) -> Self {
        Self { pool: Some(cpus).filter(|cpus| !cpus.is_empty()), ..self }
    }

    /// Spreads the data over the memory of these sockets, instead of those that have threads.
    #[cfg(test)]
    pub(crate) fn memory_on(self, sockets: Vec<usize>) -> Self {
        Self { homes: Some(sockets).filter(|sockets| !sockets.is_empty()), ..self }
    }

    /// Starts with warm shared caches, as if the threads had long been using this much data at
    /// random. A short simulation would otherwise see little but its own first misses.
    pub fn warm(self, footprint_bytes: u64) -> Self {
        Self { footprint_bytes: Some(footprint_bytes), ..self }
    }

    pub(super) fn is_timed(&self) -> bool {
        matches!(self.mode, Mode::Timed(_))
    }

    /// Runs the threads that `spawn` adds, until all have ended, and gives `shared` back.
    ///
    /// The threads may borrow from `shared`, and from nothing else that could be freed. After a
    /// failure the other threads are left where they stood: what they own is leaked, and what they
    /// locked stays locked. `shared` is leaked with them, as it is if this call panics, because a
    /// real thread that one of them started may still be using it. To look at it after a failure,
    /// pass an [`Rc`](std::rc::Rc) and keep a clone.
    ///
    /// `shared` is moved to the heap before `spawn` is called. A
    /// [label](lockbench_kernels::Platform::label) belongs to an address, so label the
    /// value's own fields inside `spawn`.
    ///
    /// ```
    /// # use std::cell::Cell;
    /// # use lockbench_harness::sim::Simulation;
    /// let (count, _) = Simulation::steady().run_with(Cell::new(0), |count, threads| {
    ///     threads.spawn("writer", || count.set(1));
    /// })?;
    /// assert_eq!(count.get(), 1);
    /// # Ok::<(), lockbench_harness::sim::Failure>(())
    /// ```
    ///
    /// A thread cannot borrow a local variable of the caller:
    ///
    /// ```compile_fail,E0597
    /// # use std::cell::Cell;
    /// # use lockbench_harness::sim::Simulation;
    /// let count = Cell::new(0);
    /// Simulation::steady().run_with((), |_, threads| {
    ///     threads.spawn("writer", || count.set(1));
    /// })?;
    /// # Ok::<(), lockbench_harness::sim::Failure>(())
    /// ```
    ///
    /// One borrow is beyond the compiler's reach, as with any stackful coroutine. Thread-local
    /// values belong to the real thread and end with it, so a virtual thread must not lend one to
    /// another real thread across a call into the platform.
    ///
    /// # Panics
    ///
    /// If called from a virtual thread, or given a CPU that the machine lacks.
    pub fn run_with<T: 'static>(
        &self,
        shared: T,
        spawn: impl for<'a> FnOnce(&'a T, &mut Threads<'a>),
    ) -> Result<(T, Outcome), Failure> {
        // A raw pointer has no destructor, so an early return or a panic leaks the value.
        let shared = Box::into_raw(Box::new(shared));
        // SAFETY: the pointer is that of a live box. `spawn` accepts any lifetime, so its threads
        // borrow only from that box or from `'static` data, and the box is freed only after `Ok`.
        let outcome = unsafe { self.run_unchecked(|threads| spawn(&*shared, threads)) }?;
        // SAFETY: every thread has ended and `spawn` could keep no reference, so none is left.
        Ok((*unsafe { Box::from_raw(shared) }, outcome))
    }

    /// As [`run_with`](Self::run_with), but the threads may borrow anything from the caller.
    ///
    /// This is unsound. After a failure the unfinished threads are leaked, while their borrows end
    /// when this returns. If one of them stopped inside [`std::thread::scope`], the real threads of
    /// that scope go on using memory that the caller may free.
    ///
    /// # Panics
    ///
    /// If called from a virtual thread, or given a CPU that the machine lacks.
    #[deprecated(
        note = "unsound: after a failure, a real thread that a virtual thread started can outlive \
                what it borrows; use `run_with`, which owns the shared data and leaks it instead"
    )]
    pub fn run<'env>(&self, spawn: impl FnOnce(&mut Threads<'env>)) -> Result<Outcome, Failure> {
        // SAFETY: not guaranteed, which is why this is deprecated. A leaked virtual thread never
        // runs again, so only a real thread that it lent a borrow to can use one after we return.
        unsafe { self.run_unchecked(spawn) }
    }

    /// # Safety
    ///
    /// Unless this returns `Ok`, whatever the threads borrow must stay borrowed for ever.
    unsafe fn run_unchecked<'env>(
        &self,
        spawn: impl FnOnce(&mut Threads<'env>),
    ) -> Result<Outcome, Failure> {
        let mut threads = Threads {
            names: Vec::new(),
            pins: Vec::new(),
            bodies: Vec::new(),
            progress: Box::new(|| 0),
        };
        spawn(&mut threads);
        let Threads { names, pins, bodies, progress } = threads;
        context::begin();
        let mut scheduler = self.new_scheduler(&pins);
        scheduler.account = self.prices.as_deref().map(Account::new).map(Box::new);
        let scheduler = RefCell::new(scheduler);
        // SAFETY: `Ok` is returned only if every fiber ended. In every other case the caller keeps
        // the borrows valid.
        let fibers = bodies.into_iter().map(|body| unsafe { Fiber::new(body) });
        let cause = match fibers.collect::<Result<Vec<_>, _>>() {
            Ok(mut fibers) => schedule(&scheduler, &mut fibers, &names, &progress),
            Err(error) => Some(Cause::NoStack(error.to_string())),
        };
        let mut scheduler = scheduler.into_inner();
        let elapsed = scheduler.latest_clock().nanos();
        if let Some(cause) = cause {
            let waits = failure::waits(&scheduler, &names);
            return Err(Failure { cause, seed: self.seed, elapsed, waits });
        }
        let traffic = scheduler.hardware().map(|hardware| hardware.caches.traffic.take());
        Ok(Outcome { elapsed, steps: scheduler.steps, traffic: traffic.unwrap_or_default() })
    }

    fn new_scheduler(&self, pins: &[Option<usize>]) -> Scheduler {
        let perturber = match &self.mode {
            Mode::Timed(machine) => return self.new_timed_scheduler(machine, pins),
            Mode::Perturbed => Perturber::new(self.seed, pins.len()),
            Mode::Steady => Perturber::constant(),
        };
        let threads =
            pins.iter().map(|_| VirtualThread::new(VirtualCpu::default(), false)).collect();
        Scheduler::new(threads, CostModel::Untimed(perturber), self.livelock_steps)
    }

    fn new_timed_scheduler(&self, machine: &Machine, pins: &[Option<usize>]) -> Scheduler {
        let pool = self.pool.clone().unwrap_or_else(|| (0..machine.threads()).collect());
        let mut starts = pool.iter().copied().cycle();
        let cpus: Vec<VirtualCpu> = pins
            .iter()
            .map(|pin| VirtualCpu::of(machine, pin.or_else(|| starts.next()).unwrap_or(0)))
            .collect();
        let used: BTreeSet<u8> = cpus.iter().map(|cpu| cpu.socket).collect();
        let homes = match &self.homes {
            Some(sockets) => sockets.iter().map(|&socket| socket as u8).collect(),
            None => used.iter().copied().collect(),
        };
        let mut caches = Caches::new(machine, used.len(), homes, self.seed);
        if let Some(bytes) = self.footprint_bytes {
            caches.warm(bytes);
        }
        let pool =
            CpuPool::new(machine.cores(), pool.iter().map(|&id| VirtualCpu::of(machine, id)));
        let hardware = Hardware::new(machine, caches, pool, self.seed);
        let threads =
            cpus.into_iter().zip(pins).map(|(cpu, pin)| VirtualThread::new(cpu, pin.is_none()));
        Scheduler::new(threads.collect(), CostModel::Timed(Box::new(hardware)), self.livelock_steps)
    }
}

/// Resumes whichever thread is due, until all have ended or something else stops them.
fn schedule(
    scheduler: &RefCell<Scheduler>,
    fibers: &mut [Fiber<'_>],
    names: &[String],
    progress: &dyn Fn() -> u64,
) -> Option<Cause> {
    let mut seen = progress();
    let mut unended = fibers.len();
    while unended > 0 {
        let thread = {
            let mut scheduler = scheduler.borrow_mut();
            if scheduler.halted {
                return Some(Cause::Halted);
            }
            if scheduler.past_livelock_limit() {
                if std::mem::replace(&mut seen, progress()) == seen {
                    return Some(Cause::Livelock);
                }
                scheduler.progress();
            }
            let Some(thread) = scheduler.advance() else { return Some(Cause::Deadlock) };
            thread.0
        };
        match fibers[thread].resume(scheduler) {
            None => {}
            Some(Ok(())) => unended -= 1,
            Some(Err(payload)) => {
                let message = panic_message(&*payload).unwrap_or("no message").to_owned();
                return Some(Cause::Panic { thread: names[thread].clone(), message });
            }
        }
    }
    None
}
