//! The rows that recent commits wrote, for backward validation.
//!
//! The list is a ring, so its memory is fixed however long a transaction is held up. A transaction
//! aborts if the ring has overwritten entries that were added after it began. Validators read it
//! without a lock; committers add to it one at a time. A committer has latched its rows by then, so
//! an attempt that begins later waits for their new images, and need not check them.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::OpenContext;
use lockbench_core::protocol::RowMap;
use lockbench_core::{Abort, RowId, Setup, locks};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, Spec, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Atomic;

use super::buffered::{OVERWRITTEN, TIME_VALIDATION};
use super::critical_section::{CriticalGuard, CriticalSection};

const RECENT_WRITES: Param<u64> = Param::count(
    "recent-writes",
    "65536",
    1..=1 << 22,
    "Written rows that backward validation remembers, rounded up to a power of two",
);

pub(crate) const PARAMS: &[Spec] =
    &[locks::SPIN.spec(), TIME_VALIDATION.spec(), RECENT_WRITES.spec()];

fn slots(setup: &Setup<'_>) -> u64 {
    setup.params.get(RECENT_WRITES).next_power_of_two()
}

pub(crate) fn in_force(open_cx: &OpenContext<'_>, values: &mut InForce) {
    let why = "the ring's size is a power of two; give one";
    values.change(RECENT_WRITES, Value::Count(slots(&open_cx.setup)), why);
}

/// More rows were written during the attempt than the ring holds.
const OVERTAKEN: Abort = Abort::because("overtaken");

const SLOTS_PER_LINE: u64 = 8;
/// How many slots ahead of itself a validator prefetches.
const FETCHED_AHEAD: u64 = 8 * SLOTS_PER_LINE;

/// Two positions in the ring, counted in entries ever added. They only grow, and `published <=
/// reserved`.
struct Cursors<P: Platform> {
    /// The slots of the entries below this may have been written to.
    reserved: P::AtomicU64,
    /// Entries below this can be read.
    published: P::AtomicU64,
}

pub(crate) struct RecentWrites<P: Platform> {
    cursors: Box<CachePadded<Cursors<P>>>,
    ring: Box<[P::AtomicU64]>,
    section: CriticalSection<P>,
}

impl<P: Platform> RecentWrites<P> {
    pub(crate) fn new(setup: &Setup<'_>) -> Self {
        let zero = || P::AtomicU64::new(0);
        let cursors = Cursors { reserved: zero(), published: zero() };
        let ring = (0..slots(setup)).map(|_| zero()).collect();
        let section = CriticalSection::new(setup, "validation mutex");
        let recent = Self { cursors: Box::new(CachePadded::new(cursors)), ring, section };
        P::label(&*recent.cursors, "end of the recent writes");
        P::label(&*recent.ring, "recent writes");
        recent
    }

    pub(crate) fn read_set(&self, client: usize) -> ReadSet<'_, P> {
        ReadSet { recent: self, client, rows: RowMap::default(), checked: 0 }
    }

    #[inline]
    fn slot(&self, position: u64) -> &P::AtomicU64 {
        &self.ring[position as usize & (self.ring.len() - 1)]
    }
}

/// Proof that the caller is in the critical section, so that nobody else adds to the recent writes.
pub(crate) struct AppendGuard<'a, P: Platform> {
    recent: &'a RecentWrites<P>,
    _inside: CriticalGuard<'a, P>,
}

impl<P: Platform> AppendGuard<'_, P> {
    /// Appends a committer's latched rows to the ring, and leaves the critical section.
    #[inline]
    pub(crate) fn append(self, rows: impl ExactSizeIterator<Item = RowId>) {
        let recent = self.recent;
        let start = recent.cursors.published.load(Relaxed);
        let end = start + rows.len() as u64;
        recent.cursors.reserved.store(end, Relaxed);
        // Paired with the fence in `ReadSet::catch_up`.
        P::fence(Release);
        (start..).zip(rows).for_each(|(position, row)| recent.slot(position).store(row.0, Relaxed));
        recent.cursors.published.store(end, Release);
    }
}

/// The rows that an attempt has read, and how far they have been checked against the recent writes.
pub(crate) struct ReadSet<'a, P: Platform> {
    recent: &'a RecentWrites<P>,
    client: usize,
    rows: RowMap<()>,
    checked: u64,
}

impl<'a, P: Platform> ReadSet<'a, P> {
    #[inline]
    pub(crate) fn begin(&mut self) {
        self.rows.clear();
        self.checked = self.recent.cursors.published.load(Acquire);
    }

    #[inline]
    pub(crate) fn add(&mut self, row: RowId) {
        self.rows.get_or_insert(row, ());
    }

    #[inline]
    pub(crate) fn enter(&self) -> AppendGuard<'a, P> {
        AppendGuard { recent: self.recent, _inside: self.recent.section.enter(self.client) }
    }

    /// Enters the critical section with every published write checked. It keeps checking as it
    /// moves up the queue. Otherwise each committer would check all those ahead of it inside the
    /// section, while the rest waited.
    #[inline]
    pub(crate) fn enter_caught_up(
        &mut self,
        examined: &mut usize,
    ) -> Result<AppendGuard<'a, P>, Abort> {
        let (recent, mut verdict) = (self.recent, Ok(()));
        let inside = recent.section.enter_preparing(self.client, &[16, 4, 1], || {
            verdict = verdict.and_then(|()| self.catch_up(examined));
        });
        verdict.and_then(|()| self.catch_up(examined))?;
        Ok(AppendGuard { recent, _inside: inside })
    }

    /// Checks the read set against the writes published since the last call, or since `begin`. Call
    /// it only after the attempt's last read.
    #[inline]
    pub(crate) fn catch_up(&mut self, examined: &mut usize) -> Result<(), Abort> {
        let RecentWrites { cursors, ring, .. } = self.recent;
        let end = cursors.published.load(Acquire);
        let start = std::mem::replace(&mut self.checked, end);
        let overtaken = || cursors.reserved.load(Relaxed) - start > ring.len() as u64;
        if start == end || self.rows.entries().is_empty() {
            return Ok(());
        } else if overtaken() {
            return Err(OVERTAKEN);
        }
        let fetch = |position| P::prefetch(std::ptr::from_ref(self.recent.slot(position)).cast());
        (start..end.min(start + FETCHED_AHEAD))
            .step_by(SLOTS_PER_LINE as usize)
            .skip(1)
            .for_each(fetch);
        let conflict = (start..end).any(|position| {
            if (position - start) % SLOTS_PER_LINE == 0 && position + FETCHED_AHEAD < end {
                fetch(position + FETCHED_AHEAD);
            }
            *examined += 1;
            self.rows.contains(RowId(self.recent.slot(position).load(Relaxed)))
        });
        // Paired with the fence in `append`: if a slot was overwritten, `reserved` shows it.
        P::fence(Acquire);
        match (overtaken(), conflict) {
            (true, _) => Err(OVERTAKEN),
            (false, true) => Err(OVERWRITTEN),
            (false, false) => Ok(()),
        }
    }
}
