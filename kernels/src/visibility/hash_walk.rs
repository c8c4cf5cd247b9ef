//! MariaDB's read view: no mutex, but still a sorted copy of every active id.
//!
//! A walk takes time, and transactions finish during it. It could pass a writer while that is
//! active, and then miss a second that overwrote the first's rows and has finished too. Such a view
//! would see an effect without its cause. So we add to the design: each worker keeps its latest
//! finishes with their commit numbers, and a view corrects its walk from them, to the instant at
//! which it read the clock. That costs a view two more cache lines for each worker.
//!
//! A walk so slow that some worker's history has been overwritten starts again. From the third
//! attempt it makes finishers wait, so that it cannot starve.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::views::{Copied, ViewSlot, Views};
use super::{Config, Tally, ViewWorker, Visibility};
use crate::cache_line::{Lines, hot, padded};
use crate::cost::search_steps;
use crate::lock_free::Clock;
use crate::platform::{Atomic, Mutex, Platform};
use crate::trx_table::{CommitNo, Trx, TrxId, TrxTable, TrxWorker};
use crate::worker_slot::{Seat, Seats};

/// The finishes that each worker keeps. A power of two.
pub(super) const HISTORY: usize = 512;

struct Finish<P: Platform> {
    id: P::AtomicU64,
    number: P::AtomicU64,
}

/// One worker's latest finishes, in a ring.
struct History<P: Platform> {
    /// How many there have ever been.
    count: P::AtomicU64,
    ring: Lines<Finish<P>>,
}

impl<P: Platform> History<P> {
    #[inline]
    fn at(&self, position: u64) -> &Finish<P> {
        &self.ring[position as usize & (self.ring.len() - 1)]
    }
}

/// Holds finishers back for a starving view. It aids progress only, so it needs no ordering.
struct Gate<P: Platform> {
    shut: P::AtomicU32,
    lock: Mutex<P, ()>,
}

pub(super) struct HashWalk<P: Platform> {
    table: Box<dyn TrxTable>,
    clock: Clock<P>,
    histories: Box<[CachePadded<History<P>>]>,
    gate: Box<CachePadded<Gate<P>>>,
    views: Views<P>,
    seats: Seats,
}

impl<P: Platform> HashWalk<P> {
    pub(super) fn new(config: Config, history: usize) -> Self {
        let unused = |_| Finish { id: Atomic::new(0), number: Atomic::new(0) };
        let history = || {
            let ring = Lines::new(history, unused);
            P::label(&*ring, "latest finishes");
            History { count: Atomic::new(0), ring }
        };
        Self {
            table: config.table.build::<P>(config.workers),
            clock: Clock::new("global clock"),
            histories: padded::<P, _>(config.workers, "latest finishes", history),
            gate: hot::<P, _>(Gate { shut: Atomic::new(0), lock: Mutex::default() }, "view gate"),
            views: Views::new(config.workers),
            seats: Seats::new(config.workers),
        }
    }
}

impl<P: Platform> Visibility for HashWalk<P> {
    fn worker(&self) -> Box<dyn ViewWorker + '_> {
        let seat = self.seats.claim();
        Box::new(Worker {
            shared: self,
            table: self.table.worker(),
            slot: self.views.slot(seat.index()),
            view: Copied::default(),
            late: Vec::new(),
            tally: Tally::default(),
            seat,
        })
    }

    fn horizon(&self) -> CommitNo {
        self.views.horizon(self.clock.read())
    }
}

#[repr(align(128))]
struct Worker<'a, P: Platform> {
    shared: &'a HashWalk<P>,
    table: Box<dyn TrxWorker + 'a>,
    slot: ViewSlot<'a, P>,
    view: Copied,
    /// Scratch: the ids that finished after the view's instant, and that its walk missed.
    late: Vec<TrxId>,
    tally: Tally,
    /// Last, so that the view is closed before the seat is free.
    seat: Seat<'a>,
}

impl<P: Platform> Worker<'_, P> {
    /// Returns `None` if a history was overwritten meanwhile.
    fn try_open(&mut self) -> Option<CommitNo> {
        let shared = self.shared;
        let number = self.slot.open(|| shared.clock.read());
        self.view.limit = self.table.snapshot(&mut self.view.unseen);
        self.late.clear();
        for history in &shared.histories {
            self.correct(history, number)?;
        }
        if !self.late.is_empty() {
            self.view.unseen.append(&mut self.late);
            P::compute(self.view.unseen.len());
            // The stable sort merges a short tail into a sorted run in one pass.
            self.view.unseen.sort();
        }
        self.tally.ids_copied += self.view.unseen.len() as u64;
        Some(number)
    }

    /// Goes back through one worker's finishes to the first that the view sees. Only that one can
    /// be both seen and still in the table.
    fn correct(&mut self, history: &History<P>, view: CommitNo) -> Option<()> {
        for position in (0..history.count.load(Acquire)).rev() {
            let finish = history.at(position);
            let seen = self.shared.clock.settled(&finish.number) < view.0;
            let id = TrxId(finish.id.load(Acquire));
            if history.count.load(Relaxed) - position >= history.ring.len() as u64 {
                return None;
            }
            P::compute(search_steps(self.view.unseen.len()));
            match self.view.unseen.binary_search(&id) {
                Ok(listed) if seen => drop(self.view.unseen.remove(listed)),
                Err(_) if !seen && id < self.view.limit => self.late.push(id),
                _ => {}
            }
            if seen {
                break;
            }
        }
        Some(())
    }

    #[cold]
    fn open_behind_gate(&mut self) -> CommitNo {
        let gate = &self.shared.gate;
        let _held = gate.lock.lock();
        gate.shut.store(1, Relaxed);
        loop {
            if let Some(number) = self.try_open() {
                gate.shut.store(0, Relaxed);
                return number;
            }
        }
    }
}

impl<P: Platform> ViewWorker for Worker<'_, P> {
    fn begin(&mut self) -> Trx {
        self.table.begin()
    }

    fn finish(&mut self, trx: Trx) -> CommitNo {
        let HashWalk { clock, histories, gate, .. } = self.shared;
        if gate.shut.load(Relaxed) != 0 {
            drop(gate.lock.lock());
        }
        let history = &histories[self.seat.index()];
        let position = history.count.load(Relaxed);
        let finish = history.at(position);
        finish.id.store(trx.id().0, Release);
        let announcement = Clock::<P>::announce(&finish.number, position);
        history.count.store(position + 1, Release);
        let number = clock.fill(&finish.number, announcement);
        self.table.finish(trx);
        CommitNo(number)
    }

    fn open_view(&mut self) -> CommitNo {
        self.try_open().or_else(|| self.try_open()).unwrap_or_else(|| self.open_behind_gate())
    }

    fn sees(&mut self, writer: TrxId) -> bool {
        self.view.sees::<P>(writer, &mut self.tally)
    }

    fn close_view(&mut self) {
        self.slot.close();
    }

    fn tally(&self) -> Tally {
        self.tally
    }
}
