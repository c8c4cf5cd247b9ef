//! Registration and validation, over any variant's lists.

use std::ops::{Range, RangeInclusive};
use std::sync::atomic::Ordering::SeqCst;

use super::descriptors::{CellNo, Descriptors, Reading, Run};
use super::lists::{Head, Lists};
use super::{Config, Conflict, Outcome, RangeId, RangeRegistry, RangeWorker, Write};
use crate::cost::search_steps;
use crate::platform::Platform;
use crate::worker_slot::{Seat, Seats};

pub(super) struct Registry<L: Lists> {
    lists: L,
    descriptors: Descriptors<L::Platform>,
    ranges: usize,
    tracks_unfinished: bool,
    /// With fewer ranges than workers, a list's line would be lost again before it was used.
    prefetches: bool,
    seats: Seats,
}

impl<L: Lists> Registry<L> {
    pub(super) fn new(config: Config, lists: L) -> Self {
        let descriptors = Descriptors::new(config);
        let (tracks_unfinished, seats) = (!config.scans_meet_locks, Seats::new(config.workers));
        let prefetches = config.ranges >= config.workers;
        Self { lists, descriptors, ranges: config.ranges, tracks_unfinished, prefetches, seats }
    }

    #[inline]
    fn list_of(&self, range: RangeId) -> usize {
        assert!((range.0 as usize) < self.ranges, "no {range:?} among {} ranges", self.ranges);
        L::list_of(range)
    }

    /// Visits the keys of the descriptor at `first`, unless it is no longer that of `position`.
    #[inline]
    fn read_descriptor(
        &self,
        (list, position): (usize, u64),
        first: CellNo,
        mut visit: impl FnMut(Reading),
    ) -> Option<()> {
        let mut cell = first;
        loop {
            let reading = self.descriptors.read(cell)?;
            if !reading.tag.is_at(position) || L::list_of(reading.tag.range()) != list {
                return None;
            }
            visit(reading);
            if !reading.tag.has_more() {
                return Some(());
            }
            cell = self.descriptors.after(cell, 1);
        }
    }
}

impl<L: Lists> RangeRegistry for Registry<L> {
    fn worker(&self) -> Box<dyn RangeWorker + '_> {
        let seat = self.seats.claim();
        Box::new(Worker {
            registry: self,
            own: Run { first: self.descriptors.log_start(seat.index()), len: 0 },
            registered: Vec::new(),
            windows: Vec::new(),
            predicates: Vec::new(),
            unwritten: Vec::new(),
            sorted: Vec::new(),
            slots: Vec::new(),
            examined: 0,
            seat,
        })
    }
}

struct Predicate {
    range: RangeId,
    keys: RangeInclusive<u64>,
}

/// One list, watched from one version on, for some of the worker's predicates.
struct Window {
    list: usize,
    since: u64,
    predicates: Range<usize>,
    /// Where the keys of the writers then unfinished are. `None` if some are not known.
    unwritten: Option<Range<usize>>,
}

#[repr(align(128))]
struct Worker<'a, L: Lists> {
    registry: &'a Registry<L>,
    /// The cells of the transaction's writes. Empty, but at the right place, until it registers.
    own: Run,
    /// The list and position of each of its registrations, in order.
    registered: Vec<(usize, u64)>,
    windows: Vec<Window>,
    predicates: Vec<Predicate>,
    unwritten: Vec<Reading>,
    /// Scratch for `register`.
    sorted: Vec<Write>,
    /// Scratch for reading lists.
    slots: Vec<CellNo>,
    examined: u64,
    seat: Seat<'a>,
}

impl<L: Lists> Worker<'_, L> {
    /// Notes the keys of the list's unfinished writers. Returns whether it could tell them all.
    #[cold]
    fn note_unfinished(&mut self, list: usize, head: Head) -> bool {
        let noted = self.unwritten.len();
        if self.note_among_latest(list, head) {
            return true;
        }
        self.unwritten.truncate(noted);
        let descriptors = &self.registry.descriptors;
        let mut others = descriptors.all_current().enumerate();
        others.all(|(seat, run)| {
            let readings = descriptors.cells_of(run).map(|cell| descriptors.glance(cell));
            if seat != self.seat.index() {
                self.unwritten.extend(readings.filter(|read| L::list_of(read.tag.range()) == list));
            }
            descriptors.fits(run) || seat == self.seat.index()
        })
    }

    /// The short cut: the unfinished writers are usually the latest. One that is undecided now was
    /// counted in `head`, so finding as many is finding them all.
    fn note_among_latest(&mut self, list: usize, head: Head) -> bool {
        let latest = head.version.saturating_sub(u64::from(head.unfinished))..head.version;
        self.slots.clear();
        self.registry.lists.read(list, latest.clone(), &mut self.slots).is_ok()
            && latest.zip(&self.slots).all(|(position, &first)| {
                let mut undecided = true;
                let read = self.registry.read_descriptor((list, position), first, |reading| {
                    undecided &= reading.tag.is_undecided();
                    self.unwritten.push(reading);
                });
                read.is_some() && undecided && !self.registered.contains(&(list, position))
            })
    }

    fn validate_window(&mut self, window: usize) -> Result<(), Conflict> {
        let Self { registry, slots, .. } = self;
        let Window { list, since, ref predicates, ref unwritten } = self.windows[window];
        let predicates = &self.predicates[predicates.clone()];
        let scanned = |read: Reading| {
            L::Platform::compute(predicates.len());
            predicates.iter().any(|p| p.range == read.tag.range() && p.keys.contains(&read.key))
        };
        let aborted = |read| registry.descriptors.tag_now(read).is_some_and(|tag| tag.is_aborted());
        let unwritten = &self.unwritten[unwritten.clone().ok_or(Conflict::Unknown)?];
        if unwritten.iter().any(|&read| scanned(read) && !aborted(read)) {
            return Err(Conflict::Overlap);
        }

        slots.clear();
        registry.lists.read(list, since..u64::MAX, slots)?;
        for (position, &first) in (since..).zip(&*slots) {
            if self.registered.binary_search(&(list, position)).is_ok() {
                continue;
            }
            self.examined += 1;
            let mut overlaps = false;
            let read = registry.read_descriptor((list, position), first, |read| {
                overlaps |= !read.tag.is_aborted() && scanned(read);
            });
            if overlaps {
                return Err(Conflict::Overlap);
            }
            read.ok_or(Conflict::Overflow)?;
        }
        Ok(())
    }
}

impl<L: Lists> RangeWorker for Worker<'_, L> {
    fn observe(&mut self, range: RangeId, keys: RangeInclusive<u64>) {
        let list = self.registry.list_of(range);
        let index = self.predicates.len();
        self.predicates.push(Predicate { range, keys });
        if let Some(window) = self.windows.last_mut().filter(|window| window.list == list) {
            window.predicates.end += 1;
            return;
        }
        let head = self.registry.lists.head(list);
        let noted = self.unwritten.len();
        let known = head.unfinished == 0 || self.note_unfinished(list, head);
        let unwritten = known.then_some(noted..self.unwritten.len());
        let predicates = index..index + 1;
        self.windows.push(Window { list, since: head.version, predicates, unwritten });
    }

    fn narrow(&mut self, keys: RangeInclusive<u64>) {
        if let Some(latest) = self.predicates.last_mut() {
            latest.keys = keys;
        }
    }

    fn prefetch(&self, range: RangeId) {
        self.registry.lists.prefetch(self.registry.list_of(range));
    }

    fn register(&mut self, writes: &[Write]) {
        assert!(self.own.len == 0, "a transaction registers its writes once");
        let registry = self.registry;
        let descriptors = &registry.descriptors;
        self.sorted.clear();
        self.sorted.extend_from_slice(writes);
        L::Platform::compute(writes.len() * search_steps(writes.len()));
        self.sorted.sort_unstable_by_key(|write| registry.list_of(write.range));

        self.own.len = u32::try_from(writes.len()).expect("fewer than 2^32 writes");
        let same_list = |a: &Write, b: &Write| L::list_of(a.range) == L::list_of(b.range);
        for (at, cell) in descriptors.cells_of(self.own).enumerate() {
            let write = self.sorted[at];
            let more = self.sorted.get(at + 1).is_some_and(|next| same_list(&write, next));
            descriptors.write(cell, write, more);
        }
        if registry.tracks_unfinished {
            descriptors.set_current(self.seat.index(), self.own);
        }

        // An append is an atomic, which waits for all before it, so its misses would come in turn.
        let lists = self.sorted.chunk_by(same_list).map(|group| L::list_of(group[0].range));
        if registry.prefetches && lists.clone().nth(1).is_some() {
            lists.clone().for_each(|list| registry.lists.prefetch(list));
            lists.for_each(|list| registry.lists.prefetch_slot(list));
        }
        let mut first = self.own.first;
        for group in self.sorted.chunk_by(same_list) {
            let list = registry.list_of(group[0].range);
            // With no cells of its own, the slot leads to another registration's, and is refused.
            let len = if descriptors.fits(self.own) { group.len() as u32 } else { 0 };
            let place = |position| descriptors.place(Run { first, len }, position);
            self.registered.push((list, registry.lists.append(list, first, place)));
            first = descriptors.after(first, len);
        }
    }

    fn validate(&mut self) -> Result<(), Conflict> {
        if !self.windows.is_empty() {
            // Pairs with itself: of two that each write what the other scanned, one sees the other.
            L::Platform::fence(SeqCst);
        }
        (0..self.windows.len()).try_for_each(|window| self.validate_window(window))
    }

    fn finish(&mut self, outcome: Outcome) {
        let &Registry { ref lists, ref descriptors, tracks_unfinished, .. } = self.registry;
        if self.own.len > 0 {
            // To a validator, a committed writer and an undecided one are alike.
            if tracks_unfinished || outcome == Outcome::Aborted {
                descriptors.decide(self.own, outcome);
            }
            self.own = Run { first: descriptors.after(self.own.first, self.own.len), len: 0 };
            if tracks_unfinished {
                descriptors.set_current(self.seat.index(), self.own);
                self.registered.iter().for_each(|&(list, _)| lists.leave(list));
            }
            self.registered.clear();
        }
        self.windows.clear();
        self.predicates.clear();
        self.unwritten.clear();
    }

    fn examined(&self) -> u64 {
        self.examined
    }
}

impl<L: Lists> Drop for Worker<'_, L> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.finish(Outcome::Committed);
        }
    }
}
