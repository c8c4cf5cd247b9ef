//! A client's loop.
//!
//! After each operation the loop reads the phase word and counts down. Only when the phase has
//! changed, the countdown has run out or the operation reported time does it leave the inlined path.
//!
//! Everything belongs to one window. An operation counts if it *ends* inside it; an abort or a
//! tally, if it happens inside it. The time that an operation reports is cut to the share of the
//! operation that lay inside it.

mod edge;
pub(crate) mod latency;
pub(crate) mod ledger;
mod pace;
pub(crate) mod signals;
pub(crate) mod timeline;

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use lockbench_kernels::platform::{Atomic, Moment, Nanos, Platform};

use crate::record::{IDLE, USER_ABORT, WAITING, WASTED};
pub use edge::Edge;
use latency::Sampler;
use ledger::Ledger;
use pace::Pace;
pub use pace::Rate;
use signals::{MEASURING, STOPPING, Signals, WARMING};

/// A client's identity, and the loop that measures it.
pub struct Meter<'a, P: Platform> {
    signals: &'a Signals<P>,
    on_edge: &'a mut dyn FnMut(Edge),
    seat: Seat,
    ledger: Ledger,
    sampler: Sampler,
    /// The schedule of an open loop, in which every operation is timed.
    pace: Option<Pace>,
    /// The phase in which the current operation began.
    phase: u32,
    /// The latest reading of the clock.
    clock: Moment,
    /// Whether the current operation began at `clock`.
    timed: bool,
    /// The thread's latch waits when they were last booked, or `None` if they are not timed.
    latch_waits: Option<Nanos>,
}

/// Who a client is.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub(crate) id: usize,
    pub(crate) clients: usize,
    pub(crate) socket: usize,
    pub(crate) seed: u64,
    pub(crate) rate: Option<Rate>,
}

impl<'a, P: Platform> Meter<'a, P> {
    pub(crate) fn new(
        signals: &'a Signals<P>,
        on_edge: &'a mut dyn FnMut(Edge),
        seat: Seat,
        types: usize,
    ) -> Self {
        let mut ledger = Ledger::new(types);
        ledger.apart = (seat.id >= seat.clients).then_some("extra");
        let sampler = Sampler::new(!seat.seed);
        Self {
            signals,
            on_edge,
            seat,
            ledger,
            sampler,
            pace: seat.rate.map(|rate| Pace::new(rate, seat.id, seat.clients)),
            phase: WARMING,
            clock: Moment(0),
            timed: true,
            latch_waits: Some(Nanos::ZERO),
        }
    }

    /// This client's number, from 0. Extra clients have [`clients`](Self::clients) and above.
    pub fn id(&self) -> usize {
        self.seat.id
    }

    /// The trial's thread count, without extra clients.
    pub fn clients(&self) -> usize {
        self.seat.clients
    }

    /// The socket that this client runs on, from 0. One that floats gets its starting socket.
    pub fn socket(&self) -> usize {
        self.seat.socket
    }

    /// A seed that no other client of this trial has.
    pub fn seed(&self) -> u64 {
        self.seat.seed
    }

    /// Reports this client's figures under `group`, and leaves them out of the trial's own.
    pub fn set_apart(&mut self, group: &'static str) {
        self.ledger.apart = Some(group);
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
        let word = self.signals.phase();
        let mut left = self.begin();
        while left > 0 {
            let (phase, mut earlier) = (self.phase, 0);
            left = loop {
                let ledger = &mut self.ledger;
                let mut op = Op { word, ledger, completed: 0, of_type: None, spent: false };
                operation(&mut op);
                let Op { completed, of_type, spent, .. } = op;
                let now = word.load(Relaxed);
                left -= 1;
                if left == 0 || now != phase || spent {
                    break self.settle(now, left, earlier, completed, of_type);
                }
                earlier += completed;
                if let Some(index) = of_type {
                    self.ledger.types[index].completed += completed;
                }
            };
        }
    }

    /// Passes the barrier. Returns how many operations to run before settling.
    fn begin(&mut self) -> u32 {
        self.signals.await_start(self.seat.id);
        if let Some(booked) = &mut self.latch_waits {
            P::time_latch_waits();
            *booked = P::latch_waits();
        }
        // A client that gets no CPU until the trial is over still starts no operation.
        self.phase = self.signals.phase().load(Acquire);
        if self.phase == MEASURING {
            (self.on_edge)(Edge::Open);
        }
        self.clock = P::now();
        self.sampler.start(self.clock);
        // Clients that are set apart are the scenery, and keep their own pace.
        self.pace.take_if(|_| self.ledger.apart.is_some());
        self.await_turn(None)
    }

    /// Waits until the next operation of an open loop is due, after one that `completed` so many.
    /// Returns 1 to run it, or 0 to stop.
    fn await_turn(&mut self, completed: Option<u64>) -> u32 {
        let Some(pace) = &mut self.pace else { return u32::from(self.phase != STOPPING) };
        completed.inspect(|&completed| pace.advance(completed));
        let (due, began) = (pace.due(self.signals.start()), P::now());
        self.clock = began;
        while self.clock < due && self.phase != STOPPING {
            pace.nap::<P>(due - self.clock);
            self.signals.beat(self.seat.id);
            let phase = self.signals.phase().load(Acquire);
            if self.phase == WARMING && phase != WARMING {
                self.ledger.forget_warm_up();
                (self.on_edge)(Edge::Open);
            }
            if phase == STOPPING {
                (self.on_edge)(Edge::Close);
            }
            (self.phase, self.clock) = (phase, P::now());
        }
        let (opened, closed) = self.signals.window_seen();
        self.ledger.time_ns.add(IDLE, (self.clock.min(closed) - began.max(opened)).0);
        self.ledger.backlog = self.clock.min(closed) - due;
        self.ledger.answered_after = self.clock - due;
        u32::from(self.phase != STOPPING)
    }

    /// Books the operation that just ended in `phase`, and `earlier` completions before it.
    /// Returns how many operations to run before settling again, or 0 to stop.
    #[inline(never)]
    fn settle(
        &mut self,
        phase: u32,
        left: u32,
        earlier: u64,
        completed: u64,
        of_type: Option<usize>,
    ) -> u32 {
        let crossed = phase != self.phase;
        let ended = if self.timed || crossed { P::now() } else { self.clock };
        let reported = self.ledger.unbooked_time();
        // After `reported`, which is of one operation, since these may be spread over many.
        if let Some(booked) = &mut self.latch_waits {
            let total = P::latch_waits();
            self.ledger.unbooked.add(WAITING, (total - std::mem::replace(booked, total)).0);
        }
        let first = self.ledger.completed_ever + earlier == 0;
        self.ledger.completed_ever += earlier + completed;
        if self.phase == MEASURING {
            self.ledger.completed += earlier;
            self.ledger.slices.add(self.clock - self.signals.window_seen().0, earlier);
        }
        if crossed {
            self.cross(phase, ended);
        } else {
            self.ledger.book_time(if phase == MEASURING { 1.0 } else { 0.0 });
        }
        if phase == MEASURING && completed > 0 {
            self.ledger.started_cold |= first;
            self.ledger.latency(of_type).saw_at_least(reported);
            self.ledger.completed += completed;
            self.ledger.slices.add(ended - self.signals.window_seen().0, completed);
            if let Some(index) = of_type {
                self.ledger.types[index].completed += completed;
            }
        }
        // Samples of the warm-up are taken too, and dropped, so that histograms have grown by then.
        let latency = ended - self.clock + std::mem::take(&mut self.ledger.answered_after);
        if self.timed && completed > 0 && phase != STOPPING {
            self.ledger.latency(of_type).record(latency, self.sampler.weight());
        }
        self.signals.beat(self.seat.id);
        self.phase = phase;
        if self.pace.is_some() {
            return self.await_turn(Some(completed));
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
    fn cross(&mut self, phase: u32, ended: Moment) {
        let (opened, closed) = self.signals.window();
        if self.phase == WARMING {
            self.ledger.forget_warm_up();
            (self.on_edge)(Edge::Open);
        }
        // An operation that was not timed lasted at least as long as the time that it reported.
        let length = if self.timed { ended - self.clock } else { self.ledger.unbooked_time() };
        let began = Moment(ended.0.saturating_sub(length.0));
        let inside = ended.min(closed) - began.max(opened);
        self.ledger.book_time(inside.0 as f64 / length.0.max(1) as f64);
        if phase == STOPPING {
            (self.on_edge)(Edge::Close);
            // Untimed operations are short, so a long silence belongs to the last of them.
            self.ledger.unfinished = Some(closed - self.clock);
        }
    }

    /// The books, and whether the client ran until the trial stopped.
    pub(crate) fn close(self) -> (Ledger, bool) {
        (self.ledger, self.phase == STOPPING)
    }
}

/// Where one operation reports what it did.
pub struct Op<'a, P: Platform> {
    word: &'a P::AtomicU32,
    ledger: &'a mut Ledger,
    completed: u64,
    of_type: Option<usize>,
    spent: bool,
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
        self.of_type = (!self.ledger.types.is_empty()).then_some(index);
    }

    /// Reports an aborted attempt.
    #[inline]
    pub fn abort(&mut self, cause: &'static str) {
        if self.measuring() {
            self.ledger.abort(self.of_type, cause);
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

    /// Reports time spent on a named part, such as `log`. Parts must not overlap; what none of
    /// them claims is useful time. Report it even if the operation is given up. Waits for the
    /// platform's mutex are counted as waiting without being reported.
    #[inline]
    pub fn spent(&mut self, part: &'static str, span: Nanos) {
        if span > Nanos::ZERO {
            self.ledger.unbooked.add(part, span.0);
            self.spent = true;
        }
    }

    /// Reports that the operation's answer follows `span` after this client has moved on. That is
    /// part of its latency, but none of the client's time.
    #[inline]
    pub fn answered_after(&mut self, span: Nanos) {
        self.ledger.answered_after += span;
        self.spent = true;
    }

    /// Adds to a named sum, which [`Totals`](crate::Totals) hands to the subject afterwards.
    #[inline]
    pub fn tally(&mut self, name: &'static str, amount: u64) {
        if self.measuring() {
            self.ledger.tallies.add(name, amount);
        }
    }

    /// Whether the window is open.
    #[inline]
    pub fn measuring(&self) -> bool {
        self.word.load(Relaxed) == MEASURING
    }

    /// Whether the window has closed. A retry loop should then give up.
    #[inline]
    pub fn stopping(&self) -> bool {
        self.word.load(Relaxed) == STOPPING
    }
}
