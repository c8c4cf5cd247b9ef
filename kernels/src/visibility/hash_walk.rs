//! MariaDB's read view: no mutex, but still a sorted copy of every active id.
//!
//! A view is built by walking the lock-free table of active ids, and transactions finish during the
//! walk. The walk could list a writer as active, and then miss a second writer that overwrote the
//! first's rows and has finished too. Such a view would see the second writer but not the first, on
//! which it depends.
//!
//! So we add to the design. Each worker keeps a history of its latest finished transactions, with
//! their commit numbers. A view reads the clock before its walk, and afterwards corrects its list
//! from the histories, so that the list is as of that reading: it adds the writers that finished
//! later but were missed, and removes those that finished earlier but were still in the table. That
//! costs a view two more cache lines for each worker.
//!
//! A walk so slow that some worker's history has been overwritten starts again. From the third
//! attempt it blocks the transactions that want to finish, so that it cannot starve.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::open_views::{CopiedView, OpenViews, ViewSlot};
use super::{Config, Tally, ViewWorker, Visibility};
use crate::Platform;
use crate::cache_line::{AlignedSlice, padded_box, padded_slice};
use crate::cost::search_steps;
use crate::lock_free::Clock;
use crate::platform::{Atomic, Mutex};
use crate::trx_table::{CommitNo, Trx, TrxId, TrxTable, TrxWorker};
use crate::worker_slot::{WorkerSlot, WorkerSlots};

/// How many finished transactions each worker's history holds. It is a power of two.
pub(super) const HISTORY: usize = 512;

struct FinishRecord<P: Platform> {
    id: P::AtomicU64,
    number: P::AtomicU64,
}

/// One worker's latest finished transactions, in a ring buffer.
struct FinishHistory<P: Platform> {
    /// How many records have ever been appended.
    count: P::AtomicU64,
    ring: AlignedSlice<FinishRecord<P>>,
}

impl<P: Platform> FinishHistory<P> {
    #[inline]
    fn at(&self, position: u64) -> &FinishRecord<P> {
        &self.ring[position as usize & (self.ring.len() - 1)]
    }
}

/// Blocks finishing transactions while a view that keeps failing to open tries again. It affects
/// only progress, not correctness, so the flag needs no memory ordering.
struct StarvationLock<P: Platform> {
    held: P::AtomicU32,
    lock: Mutex<P, ()>,
}

pub(super) struct HashWalk<P: Platform> {
    table: Box<dyn TrxTable>,
    clock: Clock<P>,
    histories: Box<[CachePadded<FinishHistory<P>>]>,
    starvation: Box<CachePadded<StarvationLock<P>>>,
    views: OpenViews<P>,
    worker_slots: WorkerSlots,
}

impl<P: Platform> HashWalk<P> {
    pub(super) fn new(config: Config, history: usize) -> Self {
        let unused = |_| FinishRecord { id: Atomic::new(0), number: Atomic::new(0) };
        let history = || {
            let ring = AlignedSlice::new(history, unused);
            P::label(&*ring, "latest finishes");
            FinishHistory { count: Atomic::new(0), ring }
        };
        Self {
            table: config.table.build::<P>(config.workers),
            clock: Clock::new("global clock"),
            histories: padded_slice::<P, _>(config.workers, "latest finishes", history),
            starvation: padded_box::<P, _>(
                StarvationLock { held: Atomic::new(0), lock: Mutex::default() },
                "view gate",
            ),
            views: OpenViews::new(config.workers),
            worker_slots: WorkerSlots::new(config.workers),
        }
    }
}

impl<P: Platform> Visibility for HashWalk<P> {
    fn worker(&self) -> Box<dyn ViewWorker + '_> {
        let worker_slot = self.worker_slots.claim();
        Box::new(HashWalkWorker {
            visibility: self,
            table: self.table.worker(),
            view_slot: self.views.slot(worker_slot.index()),
            view: CopiedView::default(),
            missed: Vec::new(),
            tally: Tally::default(),
            worker_slot,
        })
    }

    fn horizon(&self) -> CommitNo {
        self.views.horizon(self.clock.read())
    }
}

#[repr(align(128))]
struct HashWalkWorker<'a, P: Platform> {
    visibility: &'a HashWalk<P>,
    table: Box<dyn TrxWorker + 'a>,
    view_slot: ViewSlot<'a, P>,
    view: CopiedView,
    /// Scratch space for the ids that finished after the view read the clock, and that its walk
    /// missed.
    missed: Vec<TrxId>,
    tally: Tally,
    /// This field is last, so that the view is closed before the worker slot is freed.
    worker_slot: WorkerSlot<'a>,
}

impl<P: Platform> HashWalkWorker<'_, P> {
    /// Makes one attempt to open a view. Returns `None` if a history was overwritten meanwhile.
    fn try_open(&mut self) -> Option<CommitNo> {
        let visibility = self.visibility;
        let number = self.view_slot.open(|| visibility.clock.read());
        self.view.limit = self.table.snapshot(&mut self.view.unseen);
        self.missed.clear();
        for history in &visibility.histories {
            self.correct_from_history(history, number)?;
        }
        if !self.missed.is_empty() {
            self.view.unseen.append(&mut self.missed);
            P::compute(self.view.unseen.len());
            // The stable sort merges a short tail into a sorted run in one pass.
            self.view.unseen.sort();
        }
        self.tally.ids_copied += self.view.unseen.len() as u64;
        Some(number)
    }

    /// Corrects the view from one worker's history, going back from the newest record to the first
    /// that the view sees. A worker finishes one transaction at a time, so no older one can still
    /// have been in the table. Returns `None` if a record was overwritten.
    fn correct_from_history(&mut self, history: &FinishHistory<P>, view: CommitNo) -> Option<()> {
        for position in (0..history.count.load(Acquire)).rev() {
            let finish = history.at(position);
            let seen = self.visibility.clock.resolve(&finish.number) < view.0;
            let id = TrxId(finish.id.load(Acquire));
            if history.count.load(Relaxed) - position >= history.ring.len() as u64 {
                return None;
            }
            P::compute(search_steps(self.view.unseen.len()));
            match self.view.unseen.binary_search(&id) {
                Ok(listed) if seen => drop(self.view.unseen.remove(listed)),
                Err(_) if !seen && id < self.view.limit => self.missed.push(id),
                _ => {}
            }
            if seen {
                break;
            }
        }
        Some(())
    }

    #[cold]
    fn open_blocking_finishers(&mut self) -> CommitNo {
        let starvation = &self.visibility.starvation;
        let _held = starvation.lock.lock();
        starvation.held.store(1, Relaxed);
        loop {
            if let Some(number) = self.try_open() {
                starvation.held.store(0, Relaxed);
                return number;
            }
        }
    }
}

impl<P: Platform> ViewWorker for HashWalkWorker<'_, P> {
    fn begin(&mut self) -> Trx {
        self.table.begin()
    }

    fn finish(&mut self, trx: Trx) -> CommitNo {
        let HashWalk { clock, histories, starvation, .. } = self.visibility;
        if starvation.held.load(Relaxed) != 0 {
            drop(starvation.lock.lock());
        }
        let history = &histories[self.worker_slot.index()];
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
        self.try_open()
            .or_else(|| self.try_open())
            .unwrap_or_else(|| self.open_blocking_finishers())
    }

    fn sees(&mut self, writer: TrxId) -> bool {
        self.view.sees::<P>(writer, &mut self.tally)
    }

    fn close_view(&mut self) {
        self.view_slot.close();
    }

    fn tally(&self) -> Tally {
        self.tally
    }
}
