//! What `copy-free` and `sequence` share: a hash in which finished transactions stay, stamped with
//! their commit number, until every view sees them.
//!
//! Ids and stamps come from one clock, so a view's number is also its upper bound. Its lower bound
//! is an id below which all had finished, which the cleaner keeps fresh. A writer between the
//! bounds is looked up, and is seen if it is absent or stamped below the view's number.
//!
//! | An entry's word | Meaning |
//! |---|---|
//! | `ACTIVE` | not finished |
//! | an announced draw | being stamped (`copy-free`) |
//! | `PREPARED` and a number | its stamp will be at least this; `AWAITED` if a reader sleeps on it |
//! | a number | its stamp |
//!
//! All but a stamp compare above any view's number.
//!
//! The cleaner erases the entries that every view sees. A long reader would make the hash grow
//! without end, so its view is *converted*: it is handed the list of writers that it does not see,
//! and stops holding entries back. A worker whose backlog is full does this work itself, so memory
//! stays bounded when one cleaner cannot keep up with many workers.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use super::views::{Copied, ViewSlot, Views};
use super::{Config, Tally, ViewWorker, Visibility};
use crate::cache_line::{hot, padded};
use crate::cost::search_steps;
use crate::lock_free::{Clock, MapWorker, SplitMap};
use crate::platform::{Access, Atomic, AtomicInt, Mutex, Platform};
use crate::trx_table::{CommitNo, Ids, Trx, TrxId};
use crate::worker_slot::{Seat, Seats};

pub(super) const ACTIVE: u64 = 1 << 62;
pub(super) const PREPARED: u64 = 1 << 61;
pub(super) const AWAITED: u64 = 1 << 60;
const LAST_STAMP: u64 = AWAITED - 1;

/// Whether an entry in `state` may yet be stamped on either side of `view`.
#[inline]
pub(super) fn is_undecided(state: u64, view: u64) -> bool {
    state & PREPARED != 0 && state & LAST_STAMP < view
}

/// One question about a writer.
#[derive(Clone, Copy)]
pub(super) struct Check {
    pub(super) writer: u64,
    pub(super) view: u64,
    pub(super) seat: usize,
}

/// How a variant numbers its views, and gets a stamp into an entry.
pub(super) trait Rule<P: Platform>: Send + Sync + 'static {
    fn view_number(clock: &Clock<P>) -> u64;

    fn prepare(clock: &Clock<P>, map: &mut MapWorker<'_, P>, id: u64);

    fn stamp(&self, clock: &Clock<P>, map: &mut MapWorker<'_, P>, id: u64) -> u64;

    /// The writer's word, once that settles which side of the view it is on. `None` if absent.
    fn look_up(
        &self,
        clock: &Clock<P>,
        map: &mut MapWorker<'_, P>,
        check: Check,
        tally: &mut Tally,
    ) -> Option<u64>;
}

#[derive(Clone, Copy)]
struct Finished {
    id: u64,
    stamp: u64,
}

/// What one worker shares with whoever cleans.
struct Desk<P: Platform> {
    /// Its entries that are stamped but not erased, oldest first.
    backlog: Mutex<P, VecDeque<Finished>>,
    /// The copy of its view, until it picks that up.
    copy: Mutex<P, Copied>,
}

pub(super) struct Stamped<P: Platform, R> {
    rule: R,
    ids: Ids<P>,
    map: SplitMap<P>,
    /// Every id below this has been stamped.
    low: Box<CachePadded<P::AtomicU64>>,
    views: Views<P>,
    desks: Box<[CachePadded<Desk<P>>]>,
    /// Held while converting, so that a stale copy never replaces a newer one.
    converting: Box<CachePadded<Mutex<P, ()>>>,
    seats: Seats,
    most_backlog: usize,
}

impl<P: Platform, R: Rule<P>> Stamped<P, R> {
    pub(super) fn new(config: Config, rule: R) -> Self {
        let desk = || Desk { backlog: Mutex::default(), copy: Mutex::default() };
        Self {
            rule,
            ids: Ids::new(config.workers, "global clock"),
            map: SplitMap::new(config.workers),
            low: hot::<P, _>(Atomic::new(1), "lowest active id"),
            views: Views::new(config.workers),
            desks: padded::<P, _>(config.workers, "finished transactions", desk),
            converting: hot::<P, _>(Mutex::default(), "view conversion mutex"),
            seats: Seats::new(config.workers),
            most_backlog: config.backlog.max(1),
        }
    }

    /// Entries stamped below this are seen by every view that looks them up.
    fn erasable_below(&self) -> u64 {
        self.views.oldest_unconverted(self.ids.clock.read())
    }

    #[cfg(test)]
    pub(super) fn entries(&self) -> usize {
        let mut entries = 0;
        self.map.worker().for_each(|_, _| entries += 1);
        entries
    }
}

impl<P: Platform, R: Rule<P>> Visibility for Stamped<P, R> {
    fn worker(&self) -> Box<dyn ViewWorker + '_> {
        let seat = self.seats.claim();
        Box::new(Worker {
            shared: self,
            map: self.map.worker(),
            slot: self.views.slot(seat.index()),
            low: 0,
            copy: None,
            erasing: Vec::new(),
            tally: Tally::default(),
            seat,
        })
    }

    fn horizon(&self) -> CommitNo {
        self.views.horizon(self.ids.clock.read())
    }
}

#[repr(align(128))]
struct Worker<'a, P: Platform, R> {
    shared: &'a Stamped<P, R>,
    map: MapWorker<'a, P>,
    slot: ViewSlot<'a, P>,
    /// The open view's lower bound.
    low: u64,
    /// The open view's copy, once converted.
    copy: Option<Copied>,
    /// Scratch: the entries being erased.
    erasing: Vec<Finished>,
    tally: Tally,
    /// Last, so that the view is closed before the seat is free.
    seat: Seat<'a>,
}

impl<P: Platform, R: Rule<P>> Worker<'_, P, R> {
    /// Visits each entry's id and word, and the ids on their way in. Returns a limit below which
    /// no unerased id was missed.
    fn walk(&mut self, mut visit: impl FnMut(u64, u64)) -> u64 {
        let ids = &self.shared.ids;
        let limit = ids.visit_entering(|id| visit(id, ACTIVE));
        self.map.for_each(|id, word| visit(id, ids.clock.settled(word)));
        limit
    }

    fn raise_low_bound(&mut self) {
        let low = &self.shared.low;
        let oldest = self.map.with(low.load(Acquire), |word| word.load(Acquire));
        if oldest.is_some_and(|state| state > LAST_STAMP) {
            return;
        }
        let mut least = u64::MAX;
        let limit = self.walk(|id, state| {
            if state > LAST_STAMP {
                least = least.min(id);
            }
        });
        low.fetch_max(least.min(limit), Release);
    }

    /// Erases the desk's entries stamped below `below`. If half a backlog is still held back,
    /// returns the stamp that views must pass to free most of it.
    fn erase(&mut self, desk: &Desk<P>, below: u64) -> Option<u64> {
        let mut backlog = desk.backlog.lock();
        let erasable = backlog.partition_point(|finished| finished.stamp < below);
        let taken = backlog.drain(..erasable).inspect(|_| P::compute(1));
        self.erasing.extend(taken);
        let crowded = backlog.len() >= self.shared.most_backlog.div_ceil(2);
        let wanted = crowded.then(|| backlog[backlog.len() * 3 / 4].stamp);
        drop(backlog);
        for finished in self.erasing.drain(..) {
            self.map.remove(finished.id);
        }
        wanted
    }

    /// Cleans one desk, converting the views in the way. Returns whether it is still crowded.
    fn tidy(&mut self, desk: &Desk<P>, below: u64) -> bool {
        self.erase(desk, below).is_some_and(|stamp| {
            self.convert_views_up_to(stamp);
            self.erase(desk, self.shared.erasable_below()).is_some()
        })
    }

    #[cold]
    fn convert_views_up_to(&mut self, stamp: u64) {
        let shared = self.shared;
        let _alone = shared.converting.lock();
        let old: Vec<_> = shared.views.unconverted().filter(|&(_, view)| view <= stamp).collect();
        let Some(oldest) = old.iter().map(|&(_, view)| view).min() else { return };
        // With more workers than CPUs the cleaner starves, and the walk would be mostly dead entries.
        let below = shared.erasable_below();
        shared.desks.iter().for_each(|desk| _ = self.erase(desk, below));
        let mut entries = Vec::new();
        self.walk(|id, state| {
            if id < stamp && state >= oldest {
                entries.push((id, state));
            }
        });
        P::compute(entries.len() * (search_steps(entries.len()) + old.len()));
        entries.sort_unstable();
        for (seat, view) in old {
            let unseen = entries.iter().filter(|&&(id, state)| id < view && state >= view);
            // A prepared writer has no side yet. This view's turn comes once it has.
            if unseen.clone().any(|&(_, state)| is_undecided(state, view)) {
                continue;
            }
            let unseen = unseen.map(|&(id, _)| TrxId(id)).collect();
            // If the view closed during the walk the copy may be wrong, but then it is not marked.
            *shared.desks[seat].copy.lock() = Copied { unseen, limit: TrxId(view) };
            self.tally.conversions += u64::from(shared.views.mark_converted(seat, view));
        }
    }

    #[cold]
    fn answer_from_new_copy(&mut self, writer: TrxId) -> bool {
        let copy = std::mem::take(&mut *self.shared.desks[self.seat.index()].copy.lock());
        P::touch(copy.unseen.as_slice(), Access::Read);
        self.tally.ids_copied += copy.unseen.len() as u64;
        self.copy.insert(copy).sees::<P>(writer, &mut self.tally)
    }

    #[inline(never)]
    fn sees_between_bounds(&mut self, writer: TrxId) -> bool {
        if let Some(copy) = &self.copy {
            return copy.sees::<P>(writer, &mut self.tally);
        }
        self.tally.searches += 1;
        let Stamped { rule, ids, .. } = self.shared;
        let check = Check { writer: writer.0, view: self.slot.number(), seat: self.seat.index() };
        match rule.look_up(&ids.clock, &mut self.map, check, &mut self.tally) {
            Some(state) => state < check.view,
            // Asked after the look-up: the mark is set before any entry that we need is erased.
            None if self.slot.is_converted() => self.answer_from_new_copy(writer),
            None => true,
        }
    }
}

impl<P: Platform, R: Rule<P>> ViewWorker for Worker<'_, P, R> {
    fn begin(&mut self) -> Trx {
        Trx::new(self.shared.ids.draw(&mut self.seat, |id| self.map.insert(id, ACTIVE)))
    }

    fn prepare(&mut self, trx: &Trx) {
        R::prepare(&self.shared.ids.clock, &mut self.map, trx.id().0);
    }

    fn finish(&mut self, trx: Trx) -> CommitNo {
        let (shared, id) = (self.shared, trx.id().0);
        let stamp = shared.rule.stamp(&shared.ids.clock, &mut self.map, id);
        let desk = &shared.desks[self.seat.index()];
        let mut backlog = desk.backlog.lock();
        backlog.push_back(Finished { id, stamp });
        let full = backlog.len() >= shared.most_backlog;
        drop(backlog);
        if full && self.tidy(desk, shared.erasable_below()) {
            // A view that is half open, or waits on a prepared writer, may need this CPU.
            P::yield_now();
        }
        CommitNo(stamp)
    }

    fn open_view(&mut self) -> CommitNo {
        self.copy = None;
        // Read before the clock, so that all ids below it were stamped before the view.
        self.low = self.shared.low.load(Acquire);
        self.slot.open(|| R::view_number(&self.shared.ids.clock))
    }

    fn sees(&mut self, writer: TrxId) -> bool {
        writer.0 < self.low || (writer.0 < self.slot.number() && self.sees_between_bounds(writer))
    }

    fn close_view(&mut self) {
        self.slot.close();
    }

    fn clean(&mut self) {
        let shared = self.shared;
        let below = shared.erasable_below();
        for desk in &shared.desks {
            self.tidy(desk, below);
        }
        self.raise_low_bound();
    }

    fn tally(&self) -> Tally {
        self.tally
    }
}
