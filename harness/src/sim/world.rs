//! The state of a running simulation: every thread's clock, and who waits for what.
//!
//! The thread whose clock is earliest runs, until it is past another's. An access takes effect in
//! that order, at once; its cost then moves the thread's clock. Nothing here switches stacks:
//! [`context`](super::context) does, when a function here says so.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::Location;

use rustc_hash::FxHashMap;

use super::agenda::{Agenda, ThreadId};
use super::cpus::Cpu;
use super::hardware::{Hardware, Instruction, Pipeline, Work};
use super::line::LINE_BYTES;
use super::shaker::Shaker;
use super::time::Picos;

/// How far a timed thread may run past the others before it gives way. No write could reach it
/// from another core in this time, and it saves most switches between cache hits.
const LOOKAHEAD: Picos = Picos::from_nanos(10);

/// What decides how long things take.
pub(super) enum Model {
    Timed(Box<Hardware>),
    /// Chance alone. Nothing depends on an address, and every thread has a CPU.
    Shaken(Shaker),
}

/// What a thread is doing. The addresses are those of the words waited on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Running,
    Sleeping,
    Parked(usize),
    Locking(usize),
    Spinning(usize),
    Ended,
}

pub(super) struct Thread {
    pub(super) state: State,
    /// Where it last began to wait, or retried.
    pub(super) place: Option<&'static Location<'static>>,
    /// The addresses of the mutexes that it holds.
    pub(super) holds: Vec<usize>,
    /// How long it has waited for latches, once it has asked for that to be timed.
    pub(super) latch_waits: Option<Picos>,
    /// Its clock when it last stopped running.
    clock: Picos,
    pipeline: Pipeline,
    floats: bool,
    /// Whether it waits in a queue of `sleepers` or `spinners`.
    queued: bool,
    slice_ends: Picos,
}

impl Thread {
    pub(super) fn new(cpu: Cpu, floats: bool) -> Self {
        let mut pipeline = Pipeline::default();
        pipeline.cpu = cpu;
        Self {
            state: State::Running,
            place: None,
            holds: Vec::new(),
            latch_waits: None,
            clock: Picos::ZERO,
            pipeline,
            floats,
            queued: false,
            slice_ends: Picos::NEVER,
        }
    }
}

pub(super) struct World {
    pub(super) threads: Vec<Thread>,
    pub(super) model: Model,
    agenda: Agenda,
    current: ThreadId,
    /// The clock of the current thread.
    pub(super) now: Picos,
    /// Past this time the current thread must give way, to another or to its time slice's end.
    horizon: Picos,
    lookahead: Picos,
    /// Sleepers by address. Spinners by line when timed, and by address when shaken.
    sleepers: FxHashMap<usize, VecDeque<ThreadId>>,
    spinners: FxHashMap<usize, VecDeque<ThreadId>>,
    pub(super) steps: u64,
    /// The step at which the run counts as a livelock, and how far progress moves it.
    last_step: u64,
    patience: u64,
    pub(super) halted: bool,
}

impl World {
    pub(super) fn new(threads: Vec<Thread>, model: Model, patience: u64) -> Self {
        let mut agenda = Agenda::new(threads.len());
        (0..threads.len()).for_each(|thread| agenda.set(ThreadId(thread), Picos::ZERO));
        Self {
            lookahead: if matches!(model, Model::Timed(_)) { LOOKAHEAD } else { Picos::ZERO },
            threads,
            model,
            agenda,
            current: ThreadId(0),
            now: Picos::ZERO,
            horizon: Picos::ZERO,
            sleepers: FxHashMap::default(),
            spinners: FxHashMap::default(),
            steps: 0,
            last_step: patience,
            patience,
            halted: false,
        }
    }

    #[inline]
    pub(super) fn me(&mut self) -> &mut Thread {
        &mut self.threads[self.current.0]
    }

    pub(super) fn progress(&mut self) {
        self.last_step = self.steps.saturating_add(self.patience);
    }

    #[inline]
    pub(super) fn out_of_patience(&self) -> bool {
        self.steps > self.last_step
    }

    /// Makes the thread that is due first the current one.
    #[inline]
    pub(super) fn advance(&mut self) -> Option<ThreadId> {
        let (thread, due) = self.agenda.first()?;
        (self.current, self.now) = (thread, due);
        self.look_ahead();
        Some(thread)
    }

    #[inline]
    fn look_ahead(&mut self) {
        let others = self.agenda.first_but(self.current) + self.lookahead;
        self.horizon = others.min(self.me().slice_ends);
    }

    /// Begins a step. Returns whether the thread must give way first.
    #[inline]
    pub(super) fn step(&mut self) -> bool {
        self.steps += 1;
        if let Model::Shaken(shaker) = &mut self.model {
            self.now += shaker.delay(self.current, self.now);
        }
        self.now > self.horizon || self.out_of_patience()
    }

    /// Books the current thread to go on at `due`, or when woken.
    #[inline]
    pub(super) fn stop_until(&mut self, due: Picos) {
        self.me().clock = self.now;
        self.agenda.set(self.current, due.max(self.now));
    }

    fn wake(&mut self, thread: ThreadId, at: Picos) {
        let at = at.max(self.threads[thread.0].clock);
        self.threads[thread.0].queued = false;
        if at < self.agenda.due(thread) {
            self.agenda.set(thread, at);
            self.horizon = self.horizon.min(at + self.lookahead);
        }
    }

    #[inline]
    pub(super) fn charge(&mut self, work: Work, count: u64) {
        if let Model::Timed(hardware) = &self.model {
            self.now += hardware.cost(work, self.threads[self.current.0].pipeline.cpu).times(count);
        }
    }

    /// Lets the hardware, if there is any, move the current thread's clock.
    #[inline]
    pub(super) fn run(&mut self, work: impl FnOnce(&mut Hardware, &mut Pipeline, Picos) -> Picos) {
        if let Model::Timed(hardware) = &mut self.model {
            self.now = work(hardware, &mut self.threads[self.current.0].pipeline, self.now);
            if !hardware.disturbed.is_empty() {
                self.wake_disturbed();
            }
        }
    }

    #[inline]
    pub(super) fn execute(&mut self, instruction: Instruction, address: usize) {
        if let Model::Timed(_) = self.model {
            self.run(|hardware, pipeline, now| {
                hardware.execute(pipeline, instruction, address, now)
            });
        } else if instruction != Instruction::Load {
            self.wake_spinners(address, self.now);
        }
    }

    fn wake_disturbed(&mut self) {
        while let Some((line, at)) = self.hardware().and_then(|hardware| hardware.disturbed.pop()) {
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
            Model::Timed(hardware) => Some(hardware),
            Model::Shaken(_) => None,
        }
    }

    fn queue_of(&mut self, state: State) -> Option<&mut VecDeque<ThreadId>> {
        match state {
            State::Parked(address) | State::Locking(address) => {
                Some(self.sleepers.entry(address).or_default())
            }
            State::Spinning(address) => {
                let grain = if self.hardware().is_some() { LINE_BYTES } else { 1 };
                Some(self.spinners.entry(address / grain).or_default())
            }
            State::Running | State::Sleeping | State::Ended => None,
        }
    }

    /// Begins to wait in `state`, until woken or until `deadline`. A spinner keeps its CPU.
    pub(super) fn begin_wait(&mut self, state: State, mut deadline: Picos) {
        let (current, cpu) = (self.current, self.me().pipeline.cpu);
        let queued = self.queue_of(state).map(|queue| queue.push_back(current)).is_some();
        (self.me().state, self.me().queued) = (state, queued);
        if let State::Spinning(address) = state {
            deadline = deadline.min(self.me().slice_ends);
            if let Some(hardware) = self.hardware() {
                hardware.caches.watch(address);
                hardware.cpus.stop_work(cpu);
            }
        } else {
            deadline += self.hardware().map_or(Picos::ZERO, |hardware| hardware.timer_slack);
            self.leave_cpu();
        }
        self.stop_until(deadline);
    }

    /// Ends a wait. Returns whether the thread has a CPU.
    pub(super) fn end_wait(&mut self) -> bool {
        let (current, cpu) = (self.current, self.me().pipeline.cpu);
        let state = std::mem::replace(&mut self.me().state, State::Running);
        if std::mem::take(&mut self.me().queued)
            && let Some(queue) = self.queue_of(state)
        {
            queue.retain(|&thread| thread != current);
        }
        let spun = matches!(state, State::Spinning(_));
        if spun && let Some(hardware) = self.hardware() {
            hardware.cpus.start_work(cpu);
        }
        spun
    }

    /// Takes a CPU, or queues for one and returns false. Then call [`begin_slice`](Self::begin_slice).
    pub(super) fn ask_for_cpu(&mut self) -> bool {
        let me = &mut self.threads[self.current.0];
        if let (Model::Timed(hardware), true) = (&mut self.model, me.floats) {
            let Some(cpu) = hardware.cpus.take(self.current, me.pipeline.cpu) else {
                self.stop_until(Picos::NEVER);
                return false;
            };
            me.pipeline.cpu = cpu;
        }
        true
    }

    pub(super) fn begin_slice(&mut self) {
        let cpu = self.me().pipeline.cpu;
        if let Some(hardware) = self.hardware() {
            hardware.cpus.start_work(cpu);
            self.renew_slice();
        }
    }

    pub(super) fn renew_slice(&mut self) {
        if self.me().floats
            && let Some(slice) = self.hardware().map(|hardware| hardware.time_slice)
        {
            self.me().slice_ends = self.now + slice;
            self.look_ahead();
        }
    }

    #[inline]
    pub(super) fn slice_left(&mut self) -> Picos {
        self.me().slice_ends - self.now
    }

    /// Whether another thread is queued for the current one's CPU.
    pub(super) fn cpu_wanted(&mut self) -> bool {
        self.me().floats && self.hardware().is_some_and(|hardware| hardware.cpus.anyone_queued())
    }

    pub(super) fn leave_cpu(&mut self) {
        let (cpu, floats) = (self.me().pipeline.cpu, self.me().floats);
        let Model::Timed(hardware) = &mut self.model else { return };
        let switched = self.now + hardware.cost(Work::Switch, cpu);
        hardware.cpus.stop_work(cpu);
        if floats && let Some(next) = hardware.cpus.give(cpu) {
            self.threads[next.0].pipeline.cpu = cpu;
            self.wake(next, switched);
        }
    }

    pub(super) fn end_thread(&mut self) {
        self.me().state = State::Ended;
        self.leave_cpu();
        self.stop_until(Picos::NEVER);
        self.progress();
    }

    pub(super) fn has_deadline(&self, thread: ThreadId) -> bool {
        self.threads[thread.0].queued && self.agenda.due(thread) != Picos::NEVER
    }

    pub(super) fn latest_clock(&self) -> Picos {
        self.threads.iter().map(|thread| thread.clock).fold(self.now, Picos::max)
    }

    pub(super) fn allocated(&mut self, bytes: Range<usize>) {
        let cpu = self.me().pipeline.cpu;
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
