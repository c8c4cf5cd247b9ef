//! Registration and validation, over any variant's lists.
//!
//! To register, a writer sorts its keys by list, writes them to its own descriptor log, and appends
//! one descriptor to each list. To observe a range, a scanner opens a [`ScanWindow`] at the list's
//! current version. Validation then compares the scanned keys with two sets of writers: those that
//! registered since that version, which it finds in the list, and those that had registered but not
//! finished when the window was opened. The keys of the second set are copied at that time, since
//! the list may have wrapped by the time of validation.

use std::ops::{Range, RangeInclusive};
use std::sync::atomic::Ordering::SeqCst;

use super::descriptors::{Descriptors, RecordNo, RecordSnapshot, RecordSpan};
use super::lists::{ListHead, WriterLists};
use super::{Config, Conflict, Outcome, RangeId, RangeRegistry, RangeWorker, Write};
use crate::Platform;
use crate::cost::search_steps;
use crate::worker_slot::{WorkerSlot, WorkerSlots};

pub(super) struct Registry<L: WriterLists> {
    lists: L,
    descriptors: Descriptors<L::Platform>,
    ranges: usize,
    tracks_unfinished: bool,
    /// Whether to prefetch the lists before a registration. With fewer ranges than workers, another
    /// core would take a prefetched line away before it was used.
    prefetches: bool,
    worker_slots: WorkerSlots,
}

impl<L: WriterLists> Registry<L> {
    pub(super) fn new(config: Config, lists: L) -> Self {
        let descriptors = Descriptors::new(config);
        let (tracks_unfinished, worker_slots) =
            (!config.scans_meet_locks, WorkerSlots::new(config.workers));
        let prefetches = config.ranges >= config.workers;
        Self {
            lists,
            descriptors,
            ranges: config.ranges,
            tracks_unfinished,
            prefetches,
            worker_slots,
        }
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
        first: RecordNo,
        mut visit: impl FnMut(RecordSnapshot),
    ) -> Option<()> {
        let mut record = first;
        loop {
            let snapshot = self.descriptors.read(record)?;
            if !snapshot.tag.is_at(position) || L::list_of(snapshot.tag.range()) != list {
                return None;
            }
            visit(snapshot);
            if !snapshot.tag.has_more() {
                return Some(());
            }
            record = self.descriptors.after(record, 1);
        }
    }
}

impl<L: WriterLists> RangeRegistry for Registry<L> {
    fn worker(&self) -> Box<dyn RangeWorker + '_> {
        let worker_slot = self.worker_slots.claim();
        Box::new(RegistryWorker {
            registry: self,
            own: RecordSpan { first: self.descriptors.log_start(worker_slot.index()), len: 0 },
            registered: Vec::new(),
            windows: Vec::new(),
            predicates: Vec::new(),
            unfinished_keys: Vec::new(),
            sorted: Vec::new(),
            slots: Vec::new(),
            examined: 0,
            worker_slot,
        })
    }
}

/// The keys of one range that the transaction has scanned.
struct Predicate {
    range: RangeId,
    keys: RangeInclusive<u64>,
}

/// The part of one list that validation must examine: the registrations from version `since` on,
/// against some of the worker's predicates.
struct ScanWindow {
    list: usize,
    since: u64,
    predicates: Range<usize>,
    /// Where the worker's `unfinished_keys` has the keys of the writers that were unfinished when
    /// the window was opened. It is `None` if some of those keys are not known.
    unfinished_keys: Option<Range<usize>>,
}

#[repr(align(128))]
struct RegistryWorker<'a, L: WriterLists> {
    registry: &'a Registry<L>,
    /// The records of the transaction's writes. Until it registers, the span is empty and starts at
    /// the log's next record.
    own: RecordSpan,
    /// The list and position of each of its registrations, in order.
    registered: Vec<(usize, u64)>,
    windows: Vec<ScanWindow>,
    predicates: Vec<Predicate>,
    unfinished_keys: Vec<RecordSnapshot>,
    /// Scratch for `register`.
    sorted: Vec<Write>,
    /// Scratch for reading lists.
    slots: Vec<RecordNo>,
    examined: u64,
    worker_slot: WorkerSlot<'a>,
}

impl<L: WriterLists> RegistryWorker<'_, L> {
    /// Copies the keys of the list's unfinished writers, searching every worker's current
    /// transaction if need be. Returns whether it found them all.
    #[cold]
    fn note_unfinished(&mut self, list: usize, head: ListHead) -> bool {
        let noted = self.unfinished_keys.len();
        if self.note_among_latest(list, head) {
            return true;
        }
        self.unfinished_keys.truncate(noted);
        let descriptors = &self.registry.descriptors;
        let mut others = descriptors.all_current().enumerate();
        others.all(|(worker, span)| {
            let snapshots =
                descriptors.records_of(span).map(|record| descriptors.read_unvalidated(record));
            if worker != self.worker_slot.index() {
                self.unfinished_keys
                    .extend(snapshots.filter(|read| L::list_of(read.tag.range()) == list));
            }
            descriptors.fits(span) || worker == self.worker_slot.index()
        })
    }

    /// The fast path of `note_unfinished`: the unfinished writers are usually the latest in the
    /// list. A writer that is undecided now was counted as unfinished in `head`, so if the latest
    /// `head.unfinished` writers are all undecided, there are no others.
    fn note_among_latest(&mut self, list: usize, head: ListHead) -> bool {
        let latest = head.version.saturating_sub(u64::from(head.unfinished))..head.version;
        self.slots.clear();
        self.registry.lists.read(list, latest.clone(), &mut self.slots).is_ok()
            && latest.zip(&self.slots).all(|(position, &first)| {
                let mut undecided = true;
                let read = self.registry.read_descriptor((list, position), first, |snapshot| {
                    undecided &= snapshot.tag.is_undecided();
                    self.unfinished_keys.push(snapshot);
                });
                read.is_some() && undecided && !self.registered.contains(&(list, position))
            })
    }

    fn validate_window(&mut self, window: usize) -> Result<(), Conflict> {
        let Self { registry, slots, .. } = self;
        let ScanWindow { list, since, ref predicates, ref unfinished_keys } = self.windows[window];
        let predicates = &self.predicates[predicates.clone()];
        let scanned = |read: RecordSnapshot| {
            L::Platform::compute(predicates.len());
            predicates.iter().any(|p| p.range == read.tag.range() && p.keys.contains(&read.key))
        };
        let aborted = |read| registry.descriptors.tag_now(read).is_some_and(|tag| tag.is_aborted());
        let unfinished_keys =
            &self.unfinished_keys[unfinished_keys.clone().ok_or(Conflict::Unknown)?];
        if unfinished_keys.iter().any(|&read| scanned(read) && !aborted(read)) {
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

impl<L: WriterLists> RangeWorker for RegistryWorker<'_, L> {
    fn observe(&mut self, range: RangeId, keys: RangeInclusive<u64>) {
        let list = self.registry.list_of(range);
        let index = self.predicates.len();
        self.predicates.push(Predicate { range, keys });
        if let Some(window) = self.windows.last_mut().filter(|window| window.list == list) {
            window.predicates.end += 1;
            return;
        }
        let head = self.registry.lists.head(list);
        let noted = self.unfinished_keys.len();
        let known = head.unfinished == 0 || self.note_unfinished(list, head);
        let unfinished_keys = known.then_some(noted..self.unfinished_keys.len());
        let predicates = index..index + 1;
        self.windows.push(ScanWindow { list, since: head.version, predicates, unfinished_keys });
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
        for (at, record) in descriptors.records_of(self.own).enumerate() {
            let write = self.sorted[at];
            let more = self.sorted.get(at + 1).is_some_and(|next| same_list(&write, next));
            descriptors.write(record, write, more);
        }
        if registry.tracks_unfinished {
            descriptors.set_current(self.worker_slot.index(), self.own);
        }

        // An append is an atomic read-modify-write, which waits for all earlier memory accesses.
        // Without prefetching, the lists' cache misses would therefore come one after another.
        let lists = self.sorted.chunk_by(same_list).map(|group| L::list_of(group[0].range));
        if registry.prefetches && lists.clone().nth(1).is_some() {
            lists.clone().for_each(|list| registry.lists.prefetch(list));
            lists.for_each(|list| registry.lists.prefetch_slot(list));
        }
        let mut first = self.own.first;
        for group in self.sorted.chunk_by(same_list) {
            let list = registry.list_of(group[0].range);
            // A transaction that is too large for the log has no records. Its slot then leads to
            // another registration's record, whose tag makes a validator fail.
            let len = if descriptors.fits(self.own) { group.len() as u32 } else { 0 };
            let set_position =
                |position| descriptors.set_position(RecordSpan { first, len }, position);
            self.registered.push((list, registry.lists.append(list, first, set_position)));
            first = descriptors.after(first, len);
        }
    }

    fn validate(&mut self) -> Result<(), Conflict> {
        if !self.windows.is_empty() {
            // This pairs with the same fence in another validator: if two transactions each write
            // what the other scanned, at least one sees the other's registration.
            L::Platform::fence(SeqCst);
        }
        (0..self.windows.len()).try_for_each(|window| self.validate_window(window))
    }

    fn finish(&mut self, outcome: Outcome) {
        let &Registry { ref lists, ref descriptors, tracks_unfinished, .. } = self.registry;
        if self.own.len > 0 {
            // A validator treats a committed writer like an undecided one, so a commit need be
            // recorded only if unfinished writers are tracked.
            if tracks_unfinished || outcome == Outcome::Aborted {
                descriptors.set_outcome(self.own, outcome);
            }
            self.own =
                RecordSpan { first: descriptors.after(self.own.first, self.own.len), len: 0 };
            if tracks_unfinished {
                descriptors.set_current(self.worker_slot.index(), self.own);
                self.registered.iter().for_each(|&(list, _)| lists.mark_finished(list));
            }
            self.registered.clear();
        }
        self.windows.clear();
        self.predicates.clear();
        self.unfinished_keys.clear();
    }

    fn examined(&self) -> u64 {
        self.examined
    }
}

impl<L: WriterLists> Drop for RegistryWorker<'_, L> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.finish(Outcome::Committed);
        }
    }
}
