//! The discrete-event scheduler: every thread's virtual clock, and who waits for what.
//!
//! The thread whose clock is earliest runs, until its clock passes another thread's. Each access
//! takes effect at once, in that order, and its cost is then added to the thread's clock. A thread
//! that blocks is scheduled for its deadline, if it has one, and joins a wait queue for the address
//! that it waits on. Waking it schedules it for an earlier time. If no unfinished thread is
//! scheduled at all, the simulation has deadlocked.
//!
//! This file only keeps the state and makes the decisions. [`context`](super::context) switches
//! stacks when a function here says that it must.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::Location;

use lockbench_kernels::platform::{Section, Work};
use rustc_hash::FxHashMap;

use super::cpus::VirtualCpu;
use super::event_queue::{EventQueue, ThreadId};
use super::hardware::{FixedCost, Hardware, Instruction, Pipeline};
use super::line::LINE_BYTES;
use super::perturber::Perturber;
use super::prices::Account;
use super::time::Picos;

/// How far a thread in a timed simulation may run ahead of the others before it must let them run.
/// No write could reach it from another core in this time, and allowing it avoids most thread
/// switches between cache hits.
const LOOKAHEAD: Picos = Picos::from_nanos(10);

/// What decides how long things take.
pub(super) enum CostModel {
    Timed(Box<Hardware>),
    /// Steps take a random or a constant time. No cost depends on an address, and every thread has
    /// a CPU.
    Untimed(Perturber),
}

/// What a thread is doing. The addresses are those of the words waited on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ThreadState {
    Running,
    Sleeping,
    Parked(usize),
    Locking(usize),
    Spinning(usize),
    Ended,
}

pub(super) struct VirtualThread {
    pub(super) state: ThreadState,
    /// The place in the source where it last began to wait, or retried.
    pub(super) wait_location: Option<&'static Location<'static>>,
    /// The addresses of the mutexes that it holds.
    pub(super) held_mutexes: Vec<usize>,
    /// How long it has waited for latches, once it has asked for that to be timed.
    pub(super) latch_waits: Option<Picos>,
    /// The part of the code that it is in, which sets the prices of its work.
    pub(super) section: Section,
    /// Its clock when it last stopped running.
    clock: Picos,
    pipeline: Pipeline,
    unpinned: bool,
    /// Whether it waits in a queue of `sleepers` or `spinners`.
    queued: bool,
    slice_ends: Picos,
}

impl VirtualThread {
    pub(super) fn new(cpu: VirtualCpu, unpinned: bool) -> Self {
        let mut pipeline = Pipeline::default();
        pipeline.cpu = cpu;
        Self {
            state: ThreadState::Running,
            wait_location: None,
            held_mutexes: Vec::new(),
            latch_waits: None,
            section: Section::Background,
            clock: Picos::ZERO,
            pipeline,
            unpinned,
            queued: false,
            slice_ends: Picos::NEVER,
        }
    }
}

pub(super) struct Scheduler {
    pub(super) threads: Vec<VirtualThread>,
    pub(super) model: CostModel,
    /// `None` unless the simulation has prices.
    pub(super) account: Option<Box<Account>>,
    event_queue: EventQueue,
    current: ThreadId,
    /// The clock of the current thread.
    pub(super) now: Picos,
    /// Once its clock passes this time the current thread may have to stop, either because another
    /// thread is earlier or because its time slice has ended.
    horizon: Picos,
    lookahead: Picos,
    /// The wait queues. Sleepers are keyed by address. Spinners are keyed by cache line in a timed
    /// simulation, where any write to the line makes them read again, and otherwise by address.
    sleepers: FxHashMap<usize, VecDeque<ThreadId>>,
    spinners: FxHashMap<usize, VecDeque<ThreadId>>,
    pub(super) steps: u64,
    /// The step past which the run counts as a livelock. Each sign of progress moves it to
    /// `livelock_steps` after the current step.
    livelock_limit: u64,
    livelock_steps: u64,
    pub(super) halted: bool,
}

impl Scheduler {
    pub(super) fn new(threads: Vec<VirtualThread>, model: CostModel, livelock_steps: u64) -> Self {
        let mut event_queue = EventQueue::new(threads.len());
        (0..threads.len()).for_each(|thread| _ = event_queue.set(ThreadId(thread), Picos::ZERO));
        Self {
            lookahead: if matches!(model, CostModel::Timed(_)) { LOOKAHEAD } else { Picos::ZERO },
            threads,
            model,
            account: None,
            event_queue,
            current: ThreadId(0),
            now: Picos::ZERO,
            horizon: Picos::ZERO,
            sleepers: FxHashMap::default(),
            spinners: FxHashMap::default(),
            steps: 0,
            livelock_limit: livelock_steps,
            livelock_steps,
            halted: false,
        }
    }

    #[inline]
    pub(super) fn current_thread(&mut self) -> &mut VirtualThread {
        &mut self.threads[self.current.0]
    }

    pub(super) fn progress(&mut self) {
        self.livelock_limit = self.steps.saturating_add(self.livelock_steps);
    }

    #[inline]
    pub(super) fn past_livelock_limit(&self) -> bool {
        self.steps > self.livelock_limit
    }

    /// Makes the thread that is due first the current one.
    #[inline]
    pub(super) fn advance(&mut self) -> Option<ThreadId> {
        let (thread, due) = self.event_queue.first()?;
        (self.current, self.now) = (thread, due);
        // No other thread is due sooner. Finding out how much later is put off until it matters.
        self.set_horizon(due);
        Some(thread)
    }

    #[inline]
    fn set_horizon(&mut self, others: Picos) {
        self.horizon = (others + self.lookahead).min(self.current_thread().slice_ends);
    }

    /// Schedules the current thread for its own clock. Returns whether it may go on after all.
    #[inline]
    pub(super) fn requeue(&mut self) -> bool {
        self.current_thread().clock = self.now;
        let others = self.event_queue.set(self.current, self.now);
        self.set_horizon(others);
        self.now <= self.horizon && !self.past_livelock_limit()
    }

    /// Begins a step. Returns whether the thread must first let another run.
    #[inline]
    pub(super) fn step(&mut self) -> bool {
        self.steps += 1;
        if let CostModel::Untimed(perturber) = &mut self.model {
            self.now += perturber.delay(self.current, self.now);
        }
        self.now > self.horizon || self.past_livelock_limit()
    }

    /// Begins a step that is an access. The thread need not let another run first if it `runs_on`.
    #[inline]
    pub(super) fn step_to(
        &mut self,
        runs_on: impl FnOnce(&Hardware, &Pipeline, Picos) -> bool,
    ) -> bool {
        self.step()
            && !matches!(&self.model, CostModel::Timed(hardware)
                if runs_on(hardware, &self.threads[self.current.0].pipeline, self.now))
    }

    /// Schedules the current thread to resume at `due`, unless it is woken sooner.
    #[inline]
    pub(super) fn suspend_until(&mut self, due: Picos) {
        self.current_thread().clock = self.now;
        self.event_queue.set(self.current, due.max(self.now));
    }

    /// Schedules a waiting thread to resume at `at`, unless it is already due sooner.
    fn wake(&mut self, thread: ThreadId, at: Picos) {
        let at = at.max(self.threads[thread.0].clock);
        self.threads[thread.0].queued = false;
        if at < self.event_queue.due(thread) {
            self.event_queue.set(thread, at);
            self.horizon = self.horizon.min(at + self.lookahead);
        }
    }

    #[inline]
    pub(super) fn charge(&mut self, work: FixedCost, count: u64) {
        if let CostModel::Timed(hardware) = &self.model {
            self.now += hardware.cost(work, self.threads[self.current.0].pipeline.cpu).times(count);
        }
    }

    /// Charges the current thread for the instructions of some work.
    #[inline]
    pub(super) fn note(&mut self, work: Work, count: u64) {
        if let (Some(account), CostModel::Timed(hardware)) = (&mut self.account, &self.model) {
            let thread = &self.threads[self.current.0];
            let price = account.add((thread.section, work), count);
            self.now += hardware.instructions(price, thread.pipeline.cpu);
        }
    }

    /// In a timed simulation, sets the current thread's clock to the time that `cost` returns, and
    /// wakes the threads that spin on any line that it wrote.
    #[inline]
    pub(super) fn run_on_hardware(
        &mut self,
        cost: impl FnOnce(&mut Hardware, &mut Pipeline, Picos) -> Picos,
    ) {
        if let CostModel::Timed(hardware) = &mut self.model {
            hardware.caches.bandwidth.present = self.now.min(self.horizon - self.lookahead);
            self.now = cost(hardware, &mut self.threads[self.current.0].pipeline, self.now);
            if !hardware.spinner_wakeups.is_empty() {
                self.wake_pending_spinners();
            }
        }
    }

    #[inline]
    pub(super) fn execute(&mut self, instruction: Instruction, address: usize) {
        if let CostModel::Timed(_) = self.model {
            self.run_on_hardware(|hardware, pipeline, now| {
                hardware.execute(pipeline, instruction, address, now)
            });
        } else if instruction != Instruction::Load {
            self.wake_spinners(address, self.now);
        }
    }

    fn wake_pending_spinners(&mut self) {
        while let Some((line, at)) =
            self.hardware().and_then(|hardware| hardware.spinner_wakeups.pop())
        {
            self.wake_spinners(line, at);
        }
    }

    fn wake_spinners(&mut self, key: usize, at: Picos) {
        while let Some(thread) = self.spinners.get_mut(&key).and_then(VecDeque::pop_front) {
            let latency = self.hardware().map_or(Picos::ZERO, Hardware::spin_latency);
            self.wake(thread, at + latency);
        }
    }

    /// Wakes the thread that has slept longest on `address`. Returns whether others remain.
    pub(super) fn wake_sleeper(&mut self, address: usize) -> bool {
        let Some(queue) = self.sleepers.get_mut(&address) else { return false };
        let (first, others) = (queue.pop_front(), !queue.is_empty());
        if !others {
            self.sleepers.remove(&address);
        }
        if let Some(thread) = first {
            let latency = self.hardware().map_or(Picos::ZERO, Hardware::wake_latency);
            self.wake(thread, self.now + latency);
        }
        others
    }

    pub(super) fn hardware(&mut self) -> Option<&mut Hardware> {
        match &mut self.model {
            CostModel::Timed(hardware) => Some(hardware),
            CostModel::Untimed(_) => None,
        }
    }

    fn queue_of(&mut self, state: ThreadState) -> Option<&mut VecDeque<ThreadId>> {
        match state {
            ThreadState::Parked(address) | ThreadState::Locking(address) => {
                Some(self.sleepers.entry(address).or_default())
            }
            ThreadState::Spinning(address) => {
                let grain = if self.hardware().is_some() { LINE_BYTES } else { 1 };
                Some(self.spinners.entry(address / grain).or_default())
            }
            ThreadState::Running | ThreadState::Sleeping | ThreadState::Ended => None,
        }
    }

    /// Begins to wait in `state`, until woken or until `deadline`. A spinner keeps its CPU.
    pub(super) fn begin_wait(&mut self, state: ThreadState, mut deadline: Picos) {
        let (current, cpu) = (self.current, self.current_thread().pipeline.cpu);
        let queued = self.queue_of(state).map(|queue| queue.push_back(current)).is_some();
        (self.current_thread().state, self.current_thread().queued) = (state, queued);
        if let ThreadState::Spinning(address) = state {
            deadline = deadline.min(self.current_thread().slice_ends);
            if let Some(hardware) = self.hardware() {
                hardware.caches.watch(address);
                hardware.cpus.stop_work(cpu);
            }
        } else {
            deadline += self.hardware().map_or(Picos::ZERO, |hardware| hardware.timer_slack);
            self.leave_cpu();
        }
        self.suspend_until(deadline);
    }

    /// Ends a wait. Returns whether the thread has a CPU.
    pub(super) fn end_wait(&mut self) -> bool {
        let (current, cpu) = (self.current, self.current_thread().pipeline.cpu);
        let state = std::mem::replace(&mut self.current_thread().state, ThreadState::Running);
        if std::mem::take(&mut self.current_thread().queued)
            && let Some(queue) = self.queue_of(state)
        {
            queue.retain(|&thread| thread != current);
        }
        let spun = matches!(state, ThreadState::Spinning(_));
        if spun && let Some(hardware) = self.hardware() {
            hardware.cpus.start_work(cpu);
        }
        spun
    }

    /// Takes a CPU, or joins the run queue and returns false. Once the thread has a CPU, the caller
    /// must call [`begin_slice`](Self::begin_slice).
    pub(super) fn ask_for_cpu(&mut self) -> bool {
        let thread = &mut self.threads[self.current.0];
        if let (CostModel::Timed(hardware), true) = (&mut self.model, thread.unpinned) {
            let Some(cpu) = hardware.cpus.acquire(self.current, thread.pipeline.cpu) else {
                self.suspend_until(Picos::NEVER);
                return false;
            };
            thread.pipeline.cpu = cpu;
        }
        true
    }

    pub(super) fn begin_slice(&mut self) {
        let cpu = self.current_thread().pipeline.cpu;
        if let Some(hardware) = self.hardware() {
            hardware.cpus.start_work(cpu);
            self.renew_slice();
        }
    }

    pub(super) fn renew_slice(&mut self) {
        if self.current_thread().unpinned
            && let Some(slice) = self.hardware().map(|hardware| hardware.time_slice)
        {
            self.current_thread().slice_ends = self.now + slice;
            self.requeue();
        }
    }

    #[inline]
    pub(super) fn slice_left(&mut self) -> Picos {
        self.current_thread().slice_ends - self.now
    }

    /// Whether another thread is queued for the current one's CPU.
    pub(super) fn cpu_wanted(&mut self) -> bool {
        self.current_thread().unpinned
            && self.hardware().is_some_and(|hardware| hardware.cpus.anyone_queued())
    }

    pub(super) fn leave_cpu(&mut self) {
        let (cpu, unpinned) = (self.current_thread().pipeline.cpu, self.current_thread().unpinned);
        let CostModel::Timed(hardware) = &mut self.model else { return };
        let switched = self.now + hardware.cost(FixedCost::Switch, cpu);
        hardware.cpus.stop_work(cpu);
        if unpinned && let Some(next) = hardware.cpus.release(cpu) {
            self.threads[next.0].pipeline.cpu = cpu;
            self.wake(next, switched);
        }
    }

    pub(super) fn end_thread(&mut self) {
        self.current_thread().state = ThreadState::Ended;
        self.leave_cpu();
        self.suspend_until(Picos::NEVER);
        self.progress();
    }

    pub(super) fn has_deadline(&self, thread: ThreadId) -> bool {
        self.threads[thread.0].queued && self.event_queue.due(thread) != Picos::NEVER
    }

    pub(super) fn latest_clock(&self) -> Picos {
        self.threads.iter().map(|thread| thread.clock).fold(self.now, Picos::max)
    }

    pub(super) fn allocated(&mut self, bytes: Range<usize>) {
        let cpu = self.current_thread().pipeline.cpu;
        if let Some(hardware) = self.hardware() {
            hardware.caches.allocated(bytes, cpu);
        }
    }

    pub(super) fn forget(&mut self, bytes: Range<usize>) {
        if let Some(hardware) = self.hardware() {
            hardware.caches.forget(bytes);
        }
    }
}
