//! What `copy-free` and `sequence` share: a hash in which finished transactions stay, stamped with
//! their commit number, until every view sees them.
//!
//! A *stamp* is a commit number. Ids and stamps come from one clock, so a view's number is also the
//! upper bound of the ids that it can see. Its lower bound is an id below which every transaction
//! had finished, which the cleaner raises periodically. A writer between the bounds is looked up,
//! and is seen if it is absent or stamped below the view's number.
//!
//! | An entry's word | Meaning |
//! |---|---|
//! | `ACTIVE` | not finished |
//! | an announced draw | being stamped (`copy-free`) |
//! | `PREPARED` and a number | its stamp will be at least this; `AWAITED` if a reader sleeps on it |
//! | a number | its stamp |
//!
//! Every value other than a stamp is greater than any view's number, so one comparison decides.
//!
//! The cleaner erases the entries that every view sees. A long reader would make the hash grow
//! without end, so its view is *converted*: it is given a list of the writers that it does not see,
//! as a copied view has, and no longer keeps entries from being erased. A worker whose backlog is
//! full does this work itself, so memory stays bounded when one cleaner cannot keep up with many
//! workers.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use super::open_views::{CopiedView, OpenViews, ViewSlot};
use super::{Config, Tally, ViewWorker, Visibility};
use crate::Platform;
use crate::cache_line::{padded_box, padded_slice};
use crate::cost::search_steps;
use crate::lock_free::{Clock, MapHandle, SplitOrderedMap};
use crate::platform::{Access, Atomic, AtomicInt, Mutex};
use crate::trx_table::{CommitNo, IdAllocator, Trx, TrxId};
use crate::worker_slot::{WorkerSlot, WorkerSlots};

pub(super) const ACTIVE: u64 = 1 << 62;
pub(super) const PREPARED: u64 = 1 << 61;
pub(super) const AWAITED: u64 = 1 << 60;
const MAX_STAMP: u64 = AWAITED - 1;

/// Whether an entry in `state` is prepared, and its stamp could still turn out to be below `view`
/// or not.
#[inline]
pub(super) fn is_undecided(state: u64, view: u64) -> bool {
    state & PREPARED != 0 && state & MAX_STAMP < view
}

/// One visibility check: whether the view with number `view`, which belongs to `worker`, sees
/// `writer`.
#[derive(Clone, Copy)]
pub(super) struct VisibilityCheck {
    pub(super) writer: u64,
    pub(super) view: u64,
    pub(super) worker: usize,
}

/// How a variant numbers its views, and gets a stamp into an entry.
pub(super) trait StampingRule<P: Platform>: Send + Sync + 'static {
    fn view_number(clock: &Clock<P>) -> u64;

    fn prepare(clock: &Clock<P>, map: &mut MapHandle<'_, P>, id: u64);

    fn stamp(&self, clock: &Clock<P>, map: &mut MapHandle<'_, P>, id: u64) -> u64;

    /// Returns the word of the writer's entry, waiting until that decides whether the view sees it.
    /// Returns `None` if there is no entry.
    fn look_up(
        &self,
        clock: &Clock<P>,
        map: &mut MapHandle<'_, P>,
        check: VisibilityCheck,
        tally: &mut Tally,
    ) -> Option<u64>;
}

#[derive(Clone, Copy)]
struct BacklogEntry {
    id: u64,
    stamp: u64,
}

/// The state that one worker shares with the threads that clean the hash.
struct CleanupState<P: Platform> {
    /// The worker's entries that are stamped but not yet erased, oldest first.
    backlog: Mutex<P, VecDeque<BacklogEntry>>,
    /// The copy that a conversion made of the worker's view, until the worker takes it.
    copy: Mutex<P, CopiedView>,
}

pub(super) struct StampedVisibility<P: Platform, R> {
    rule: R,
    ids: IdAllocator<P>,
    map: SplitOrderedMap<P>,
    /// Every id below this has been stamped.
    low: Box<CachePadded<P::AtomicU64>>,
    views: OpenViews<P>,
    cleanups: Box<[CachePadded<CleanupState<P>>]>,
    /// Held while converting, so that a stale copy never replaces a newer one.
    converting: Box<CachePadded<Mutex<P, ()>>>,
    worker_slots: WorkerSlots,
    max_backlog: usize,
}

impl<P: Platform, R: StampingRule<P>> StampedVisibility<P, R> {
    pub(super) fn new(config: Config, rule: R) -> Self {
        let cleanup = || CleanupState { backlog: Mutex::default(), copy: Mutex::default() };
        Self {
            rule,
            ids: IdAllocator::new(config.workers, "global clock"),
            map: SplitOrderedMap::new(config.workers),
            low: padded_box::<P, _>(Atomic::new(1), "lowest active id"),
            views: OpenViews::new(config.workers),
            cleanups: padded_slice::<P, _>(config.workers, "finished transactions", cleanup),
            converting: padded_box::<P, _>(Mutex::default(), "view conversion mutex"),
            worker_slots: WorkerSlots::new(config.workers),
            max_backlog: config.backlog.max(1),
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

impl<P: Platform, R: StampingRule<P>> Visibility for StampedVisibility<P, R> {
    fn worker(&self) -> Box<dyn ViewWorker + '_> {
        let worker_slot = self.worker_slots.claim();
        Box::new(StampedWorker {
            visibility: self,
            map: self.map.worker(),
            view_slot: self.views.slot(worker_slot.index()),
            low: 0,
            copy: None,
            erasing: Vec::new(),
            tally: Tally::default(),
            worker_slot,
        })
    }

    fn horizon(&self) -> CommitNo {
        self.views.horizon(self.ids.clock.read())
    }
}

#[repr(align(128))]
struct StampedWorker<'a, P: Platform, R> {
    visibility: &'a StampedVisibility<P, R>,
    map: MapHandle<'a, P>,
    view_slot: ViewSlot<'a, P>,
    /// The open view's lower bound.
    low: u64,
    /// The open view's copy, once converted.
    copy: Option<CopiedView>,
    /// Scratch space for the entries being erased.
    erasing: Vec<BacklogEntry>,
    tally: Tally,
    /// This field is last, so that the view is closed before the worker slot is freed.
    worker_slot: WorkerSlot<'a>,
}

impl<P: Platform, R: StampingRule<P>> StampedWorker<'_, P, R> {
    /// Visits each entry's id and word, and the ids that are still being inserted. Returns a limit
    /// below which no unerased id was missed.
    fn walk(&mut self, mut visit: impl FnMut(u64, u64)) -> u64 {
        let ids = &self.visibility.ids;
        let limit = ids.visit_inserting(|id| visit(id, ACTIVE));
        self.map.for_each(|id, word| visit(id, ids.clock.resolve(word)));
        limit
    }

    /// Raises the shared lower bound to the smallest unstamped id. It skips the walk if the
    /// transaction at the current bound has not finished.
    fn raise_low_bound(&mut self) {
        let low = &self.visibility.low;
        let oldest = self.map.with(low.load(Acquire), |word| word.load(Acquire));
        if oldest.is_some_and(|state| state > MAX_STAMP) {
            return;
        }
        let mut least = u64::MAX;
        let limit = self.walk(|id, state| {
            if state > MAX_STAMP {
                least = least.min(id);
            }
        });
        low.fetch_max(least.min(limit), Release);
    }

    /// Erases the entries of one worker's backlog that are stamped below `below`. If the backlog is
    /// still at least half full, returns the stamp that views must pass for most of it to be
    /// erased.
    fn erase(&mut self, cleanup: &CleanupState<P>, below: u64) -> Option<u64> {
        let mut backlog = cleanup.backlog.lock();
        let erasable = backlog.partition_point(|finished| finished.stamp < below);
        let taken = backlog.drain(..erasable).inspect(|_| P::compute(1));
        self.erasing.extend(taken);
        let half_full = backlog.len() >= self.visibility.max_backlog.div_ceil(2);
        let wanted = half_full.then(|| backlog[backlog.len() * 3 / 4].stamp);
        drop(backlog);
        for finished in self.erasing.drain(..) {
            self.map.remove(finished.id);
        }
        wanted
    }

    /// Cleans one worker's backlog, converting the views that prevent that. Returns whether the
    /// backlog is still at least half full.
    fn clean_backlog(&mut self, cleanup: &CleanupState<P>, below: u64) -> bool {
        self.erase(cleanup, below).is_some_and(|stamp| {
            self.convert_views_up_to(stamp);
            self.erase(cleanup, self.visibility.erasable_below()).is_some()
        })
    }

    /// Gives a copy to each open view whose number is at most `stamp`.
    #[cold]
    fn convert_views_up_to(&mut self, stamp: u64) {
        let visibility = self.visibility;
        let _alone = visibility.converting.lock();
        let old: Vec<_> =
            visibility.views.unconverted().filter(|&(_, view)| view <= stamp).collect();
        let Some(oldest) = old.iter().map(|&(_, view)| view).min() else { return };
        // Erase first: with more workers than CPUs the cleaner starves, and the walk would
        // otherwise visit mostly erasable entries.
        let below = visibility.erasable_below();
        visibility.cleanups.iter().for_each(|cleanup| _ = self.erase(cleanup, below));
        let mut entries = Vec::new();
        self.walk(|id, state| {
            if id < stamp && state >= oldest {
                entries.push((id, state));
            }
        });
        P::compute(entries.len() * (search_steps(entries.len()) + old.len()));
        entries.sort_unstable();
        for (worker, view) in old {
            let unseen = entries.iter().filter(|&&(id, state)| id < view && state >= view);
            // It is not yet known whether this view sees a prepared writer, so a later pass must
            // convert it.
            if unseen.clone().any(|&(_, state)| is_undecided(state, view)) {
                continue;
            }
            let unseen = unseen.map(|&(id, _)| TrxId(id)).collect();
            // If the view closed during the walk the copy may be wrong, but then marking it fails
            // and the copy is never used.
            *visibility.cleanups[worker].copy.lock() = CopiedView { unseen, limit: TrxId(view) };
            self.tally.conversions += u64::from(visibility.views.mark_converted(worker, view));
        }
    }

    #[cold]
    fn answer_from_new_copy(&mut self, writer: TrxId) -> bool {
        let copy =
            std::mem::take(&mut *self.visibility.cleanups[self.worker_slot.index()].copy.lock());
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
        let StampedVisibility { rule, ids, .. } = self.visibility;
        let check = VisibilityCheck {
            writer: writer.0,
            view: self.view_slot.number(),
            worker: self.worker_slot.index(),
        };
        match rule.look_up(&ids.clock, &mut self.map, check, &mut self.tally) {
            Some(state) => state < check.view,
            // The flag is read after the look-up, because a view is marked as converted before any
            // entry that it needs is erased.
            None if self.view_slot.is_converted() => self.answer_from_new_copy(writer),
            None => true,
        }
    }
}

impl<P: Platform, R: StampingRule<P>> ViewWorker for StampedWorker<'_, P, R> {
    fn begin(&mut self) -> Trx {
        let id = self.visibility.ids.draw(&mut self.worker_slot, |id| self.map.insert(id, ACTIVE));
        Trx::new(TrxId(id))
    }

    fn prepare(&mut self, trx: &Trx) {
        R::prepare(&self.visibility.ids.clock, &mut self.map, trx.id().0);
    }

    fn finish(&mut self, trx: Trx) -> CommitNo {
        let (visibility, id) = (self.visibility, trx.id().0);
        let stamp = visibility.rule.stamp(&visibility.ids.clock, &mut self.map, id);
        let cleanup = &visibility.cleanups[self.worker_slot.index()];
        let mut backlog = cleanup.backlog.lock();
        backlog.push_back(BacklogEntry { id, stamp });
        let full = backlog.len() >= visibility.max_backlog;
        drop(backlog);
        if full && self.clean_backlog(cleanup, visibility.erasable_below()) {
            // The view that holds the backlog up is still being opened, or depends on a prepared
            // writer. The thread concerned may need this CPU.
            P::yield_now();
        }
        CommitNo(stamp)
    }

    fn open_view(&mut self) -> CommitNo {
        self.copy = None;
        // Read before the clock, so that all ids below it were stamped before the view.
        self.low = self.visibility.low.load(Acquire);
        self.view_slot.open(|| R::view_number(&self.visibility.ids.clock))
    }

    fn sees(&mut self, writer: TrxId) -> bool {
        writer.0 < self.low
            || (writer.0 < self.view_slot.number() && self.sees_between_bounds(writer))
    }

    fn close_view(&mut self) {
        self.view_slot.close();
    }

    fn clean(&mut self) {
        let visibility = self.visibility;
        let below = visibility.erasable_below();
        for cleanup in &visibility.cleanups {
            self.clean_backlog(cleanup, below);
        }
        self.raise_low_bound();
    }

    fn tally(&self) -> Tally {
        self.tally
    }
}
