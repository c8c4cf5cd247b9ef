//! The loop that runs and measures one client's operations.
//!
//! An operation may take only a few nanoseconds, so the loop must add almost nothing to it. It runs
//! operations in batches. After each one it only reads the shared phase word and decrements a
//! counter. It leaves this inlined path to read the clock and update the statistics only when the
//! batch is over, the phase has changed, or the operation reported how it spent its time.
//!
//! All statistics cover the same window. An operation counts if it *ends* inside the window, and an
//! abort or a tally counts if it happens inside it. Time that an operation reports, such as a wait,
//! is scaled by the fraction of the operation that lay inside the window:
//!
//! ```text
//! phase        WARMING_UP    |      MEASURING      |    STOPPING
//! operations      [--a--][---b---][--c--][---------d---------]
//! completed          no     yes     yes            no
//! reported time     none    half    all           half
//! ```

mod edge;
pub(crate) mod latency;
mod pacer;
mod quota;
pub(crate) mod signals;
pub(crate) mod stats;
pub(crate) mod timeline;

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, Moment, Nanos, Section};

use crate::record::{IDLE, USER_ABORT, WAITING, WASTED};
pub use edge::Edge;
use latency::Sampler;
use pacer::Pacer;
pub use pacer::Rate;
pub use quota::Quota;
use signals::{MEASURING, STOPPING, Signals, WARMING_UP};
use stats::ClientStats;

/// A client's identity, and the loop that measures it.
pub struct Meter<'a, P: Platform> {
    signals: &'a Signals<P>,
    on_edge: &'a mut dyn FnMut(Edge),
    info: ClientInfo,
    stats: ClientStats,
    sampler: Sampler,
    /// The schedule of an open loop, in which every operation is timed.
    pacer: Option<Pacer>,
    /// The phase in which the current operation began.
    phase: u32,
    /// The latest reading of the clock.
    clock: Moment,
    /// Whether the current operation began at `clock`.
    timed: bool,
    /// The thread's total latch wait when it was last added to the statistics, or `None` if latch
    /// waits are not timed.
    latch_waits: Option<Nanos>,
}

/// A client's identity, and the settings that it gets from the trial.
#[derive(Clone, Copy)]
pub(crate) struct ClientInfo {
    pub(crate) id: usize,
    pub(crate) clients: usize,
    pub(crate) socket: usize,
    pub(crate) seed: u64,
    pub(crate) rate: Option<Rate>,
    pub(crate) quota: Option<Quota>,
}

impl<'a, P: Platform> Meter<'a, P> {
    pub(crate) fn new(
        signals: &'a Signals<P>,
        on_edge: &'a mut dyn FnMut(Edge),
        info: ClientInfo,
        types: usize,
    ) -> Self {
        let mut stats = ClientStats::new(types);
        stats.separate_group = (info.id >= info.clients).then_some("extra");
        let sampler = Sampler::new(!info.seed);
        Self {
            signals,
            on_edge,
            info,
            stats,
            sampler,
            pacer: info.rate.map(|rate| Pacer::new(rate, info.id, info.clients)),
            phase: WARMING_UP,
            clock: Moment(0),
            timed: true,
            latch_waits: Some(Nanos::ZERO),
        }
    }

    /// This client's number, from 0. Extra clients have [`clients`](Self::clients) and above.
    pub fn id(&self) -> usize {
        self.info.id
    }

    /// The trial's thread count, without extra clients.
    pub fn clients(&self) -> usize {
        self.info.clients
    }

    /// The socket that this client runs on, from 0. An unpinned client gets the one that it started
    /// on.
    pub fn socket(&self) -> usize {
        self.info.socket
    }

    /// A seed that no other client of this trial has.
    pub fn seed(&self) -> u64 {
        self.info.seed
    }

    /// Reports this client's results under `group`, and leaves them out of the trial's main
    /// results.
    pub fn set_apart(&mut self, group: &'static str) {
        self.stats.separate_group = Some(group);
    }

    /// Leaves waits for mutexes and latches untimed, for a subject that measures a latch itself.
    /// Otherwise they count as waiting.
    #[doc(hidden)]
    pub fn ignore_latch_waits(&mut self) {
        self.latch_waits = None;
    }

    /// Waits for the other clients, then calls `operation` until the trial stops.
    ///
    /// One call is one latency sample, so it should hold all the retries of a transaction.
    #[inline(always)]
    pub fn drive(&mut self, mut operation: impl FnMut(&mut Op<'_, P>)) {
        let phase_word = self.signals.phase();
        let mut left = self.begin();
        while left > 0 {
            let (phase, mut earlier) = (self.phase, 0);
            left = loop {
                let stats = &mut self.stats;
                let mut op =
                    Op { phase_word, stats, completed: 0, of_type: None, reported_time: false };
                P::enter(Section::Operation);
                operation(&mut op);
                let Op { completed, of_type, reported_time, .. } = op;
                let now = phase_word.load(Relaxed);
                left -= 1;
                if left == 0 || now != phase || reported_time {
                    break self.record_batch(now, left, earlier, completed, of_type);
                }
                earlier += completed;
                if let Some(index) = of_type {
                    self.stats.types[index].completed += completed;
                }
            };
        }
    }

    /// Waits at the start barrier. Returns the size of the first batch, or 0 to stop.
    fn begin(&mut self) -> u32 {
        self.signals.await_start(self.info.id);
        if let Some(recorded) = &mut self.latch_waits {
            P::time_latch_waits();
            *recorded = P::latch_waits();
        }
        // A client that gets no CPU until the trial is over still starts no operation.
        self.phase = self.signals.phase().load(Acquire);
        if self.phase == MEASURING {
            (self.on_edge)(Edge::Open);
        }
        self.clock = P::now();
        self.sampler.start(self.clock);
        // Clients that are reported separately only supply background load, so the open loop's rate
        // does not apply to them.
        self.pacer.take_if(|_| self.stats.separate_group.is_some());
        self.info.quota.map_or_else(|| self.await_next_operation(None), |quota| quota.warm_up)
    }

    /// In an open loop, waits until the next operation is due. `completed` is what the previous
    /// call of the operation completed, if there was one. Returns 1 to run the next, or 0 to stop.
    fn await_next_operation(&mut self, completed: Option<u64>) -> u32 {
        let Some(pacer) = &mut self.pacer else { return u32::from(self.phase != STOPPING) };
        completed.inspect(|&completed| pacer.advance(completed));
        let (due, began) = (pacer.due(self.signals.start()), P::now());
        self.clock = began;
        while self.clock < due && self.phase != STOPPING {
            pacer.wait_briefly::<P>(due - self.clock);
            self.signals.heartbeat(self.info.id);
            let phase = self.signals.phase().load(Acquire);
            if self.phase == WARMING_UP && phase != WARMING_UP {
                self.stats.discard_warm_up();
                (self.on_edge)(Edge::Open);
            }
            if phase == STOPPING {
                (self.on_edge)(Edge::Close);
            }
            (self.phase, self.clock) = (phase, P::now());
        }
        let (opened, closed) = self.signals.window_relaxed();
        self.stats.time_ns.add(IDLE, (self.clock.min(closed) - began.max(opened)).0);
        self.stats.backlog = self.clock.min(closed) - due;
        self.stats.answered_after = self.clock - due;
        u32::from(self.phase != STOPPING)
    }

    /// Adds a batch to the statistics. Its last operation ended in `phase` and reported `completed`
    /// completions, those before it reported `earlier`, and `left` of the batch were not run.
    /// Returns the size of the next batch, or 0 to stop.
    #[inline(never)]
    fn record_batch(
        &mut self,
        phase: u32,
        left: u32,
        earlier: u64,
        completed: u64,
        of_type: Option<usize>,
    ) -> u32 {
        if let Some(quota) = self.info.quota {
            self.stats.completed_ever += earlier + completed;
            self.stats.commit_pending_time(0.0);
            if left > 0 {
                return left;
            }
            return quota.next_batch(self.signals, &mut self.phase, self.on_edge);
        }
        let crossed = phase != self.phase;
        let ended = if self.timed || crossed { P::now() } else { self.clock };
        let reported = self.stats.total_pending_time();
        // Latch waits are added only after `reported` is read. That must be the time of the last
        // operation alone, and these waits may be spread over the whole batch.
        if let Some(recorded) = &mut self.latch_waits {
            let total = P::latch_waits();
            self.stats.pending_time.add(WAITING, (total - std::mem::replace(recorded, total)).0);
        }
        let first = self.stats.completed_ever + earlier == 0;
        self.stats.completed_ever += earlier + completed;
        if self.phase == MEASURING {
            self.stats.completed += earlier;
            self.stats.slices.add(self.clock - self.signals.window_relaxed().0, earlier);
        }
        if crossed {
            self.record_phase_change(phase, ended);
        } else {
            self.stats.commit_pending_time(if phase == MEASURING { 1.0 } else { 0.0 });
        }
        if phase == MEASURING && completed > 0 {
            self.stats.started_cold |= first;
            self.stats.latency(of_type).saw_at_least(reported);
            self.stats.completed += completed;
            self.stats.slices.add(ended - self.signals.window_relaxed().0, completed);
            if let Some(index) = of_type {
                self.stats.types[index].completed += completed;
            }
        }
        // Latency is sampled in the warm-up too, and then discarded, so that the histograms have
        // done their allocating before the window opens.
        let latency = ended - self.clock + std::mem::take(&mut self.stats.answered_after);
        if self.timed && completed > 0 && phase != STOPPING {
            self.stats.latency(of_type).record(latency, self.sampler.weight());
        }
        self.signals.heartbeat(self.info.id);
        self.phase = phase;
        if self.pacer.is_some() {
            return self.await_next_operation(Some(completed));
        }
        if phase == STOPPING {
            return 0;
        }
        let untimed = if self.timed { self.sampler.skip(ended) } else { left };
        self.timed = untimed == 0;
        self.clock = if self.timed { P::now() } else { ended };
        untimed.max(1)
    }

    /// Handles an operation that began in one phase and `ended` in a later one.
    #[cold]
    fn record_phase_change(&mut self, phase: u32, ended: Moment) {
        let (opened, closed) = self.signals.window();
        if self.phase == WARMING_UP {
            self.stats.discard_warm_up();
            (self.on_edge)(Edge::Open);
        }
        // An operation that was not timed lasted at least as long as the time that it reported.
        let length = if self.timed { ended - self.clock } else { self.stats.total_pending_time() };
        let began = Moment(ended.0.saturating_sub(length.0));
        let inside = ended.min(closed) - began.max(opened);
        self.stats.commit_pending_time(inside.0 as f64 / length.0.max(1) as f64);
        if phase == STOPPING {
            (self.on_edge)(Edge::Close);
            // Untimed operations are short, so if the last clock reading is long ago, the time
            // since then is attributed to the last of them.
            self.stats.unfinished = Some(closed - self.clock);
        }
    }

    /// Returns the statistics, and whether the client ran until the trial stopped.
    pub(crate) fn into_stats(self) -> (ClientStats, bool) {
        (self.stats, self.phase == STOPPING)
    }
}

/// Where one operation reports what it did.
pub struct Op<'a, P: Platform> {
    phase_word: &'a P::AtomicU32,
    stats: &'a mut ClientStats,
    completed: u64,
    of_type: Option<usize>,
    reported_time: bool,
}

impl<P: Platform> Op<'_, P> {
    /// Reports `count` more operations completed, or one commit. A call that completes nothing
    /// gives no latency sample.
    #[inline(always)]
    pub fn complete(&mut self, count: u64) {
        self.completed += count;
    }

    /// Names the transaction's type by its index in
    /// [`Subject::transaction_types`](crate::Subject::transaction_types). Call it before any abort.
    /// It does nothing for a subject that names no types.
    #[inline(always)]
    pub fn set_type(&mut self, index: usize) {
        self.of_type = (!self.stats.types.is_empty()).then_some(index);
    }

    /// Reports an aborted attempt.
    #[inline]
    pub fn abort(&mut self, cause: &'static str) {
        if self.measuring() {
            self.stats.abort(self.of_type, cause);
        }
    }

    /// Reports a rollback that the workload intended. It completes nothing.
    #[inline]
    pub fn user_rollback(&mut self) {
        self.abort(USER_ABORT);
    }

    /// Reports time spent waiting for another transaction.
    #[inline]
    pub fn waited(&mut self, span: Nanos) {
        self.spent(WAITING, span);
    }

    /// Reports time spent on an attempt that aborted, less what was reported as another part.
    #[inline]
    pub fn wasted(&mut self, span: Nanos) {
        self.spent(WASTED, span);
    }

    /// Reports time spent on a named activity, such as `log`. These parts of a client's time must
    /// not overlap, and time that is in none of them counts as useful. Report it even if the
    /// operation is given up. Waits for the platform's mutex are counted as waiting without being
    /// reported.
    #[inline]
    pub fn spent(&mut self, part: &'static str, span: Nanos) {
        if span > Nanos::ZERO {
            self.stats.pending_time.add(part, span.0);
            self.reported_time = true;
        }
    }

    /// Reports that the operation is acknowledged `span` after this client has moved on, as with an
    /// asynchronous commit. That adds to its latency, but takes none of the client's time.
    #[inline]
    pub fn answered_after(&mut self, span: Nanos) {
        self.stats.answered_after += span;
        self.reported_time = true;
    }

    /// Adds to a named sum, which [`Totals`](crate::Totals) hands to the subject afterwards.
    #[inline]
    pub fn tally(&mut self, name: &'static str, amount: u64) {
        if self.measuring() {
            self.stats.tallies.add(name, amount);
        }
    }

    /// Whether the window is open.
    #[inline]
    pub fn measuring(&self) -> bool {
        self.phase_word.load(Relaxed) == MEASURING
    }

    /// Whether the window has closed. A retry loop should then give up.
    #[inline]
    pub fn stopping(&self) -> bool {
        self.phase_word.load(Relaxed) == STOPPING
    }
}
