//! Writer descriptors: the keys and the outcome behind each registration.
//!
//! Each worker writes its keys round a log of its own, a *cell* for each key. A descriptor is a run
//! of cells, and a list's slot holds the 24-bit number of the first. So a slot takes 4 bytes, half
//! of the paper's pointer, and nothing is ever allocated or collected. A cell's tag says which
//! registration it belongs to, which is how a reader learns that it has been reused.
//!
//! | Bits of a tag | Meaning |
//! |---|---|
//! | 0-1 | `BLANK` (the key is being replaced), `UNDECIDED`, `COMMITTED` or `ABORTED` |
//! | 2 | `MORE`: the next cell belongs to the same descriptor |
//! | 3 | `PLACED`: the position is filled in |
//! | 4-27 | the key's range |
//! | 28-63 | the registration's position in its list, modulo 2^36 |

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::{Config, Outcome, RangeId, Write};
use crate::cache_line::{Lines, padded};
use crate::platform::{Atomic, Platform};

pub(super) const CELL_BITS: u32 = 24;
pub(super) const MOST_CELLS: usize = 1 << CELL_BITS;

const STATE: u64 = 3;
const BLANK: u64 = 0;
const UNDECIDED: u64 = 1;
const COMMITTED: u64 = 2;
const ABORTED: u64 = 3;
const MORE: u64 = 4;
const PLACED: u64 = 8;
const RANGE_SHIFT: u32 = 4;
const POSITION_SHIFT: u32 = 28;

/// The number of a cell, among those of all workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct CellNo(pub(super) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tag(u64);

impl Tag {
    /// An undecided write that has no position yet.
    #[inline]
    pub(super) fn new(range: RangeId, more: bool) -> Self {
        Self(u64::from(range.0) << RANGE_SHIFT | if more { MORE } else { 0 } | UNDECIDED)
    }

    #[inline]
    pub(super) fn range(self) -> RangeId {
        RangeId((self.0 >> RANGE_SHIFT) as u32 & (Config::MOST_RANGES as u32 - 1))
    }

    #[inline]
    pub(super) fn has_more(self) -> bool {
        self.0 & MORE != 0
    }

    #[inline]
    pub(super) fn is_at(self, position: u64) -> bool {
        self.0 & PLACED != 0 && (self.0 ^ position << POSITION_SHIFT) >> POSITION_SHIFT == 0
    }

    #[inline]
    pub(super) fn is_undecided(self) -> bool {
        self.0 & STATE == UNDECIDED
    }

    #[inline]
    pub(super) fn is_aborted(self) -> bool {
        self.0 & STATE == ABORTED
    }

    /// Whether both belong to one registration, whatever has become of it.
    #[inline]
    fn same_place(self, other: Self) -> bool {
        self.0 & PLACED != 0 && self.0 & !STATE == other.0 & !STATE
    }
}

/// A cell as it was read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) cell: CellNo,
    pub(super) tag: Tag,
    pub(super) key: u64,
}

struct Cell<P: Platform> {
    tag: P::AtomicU64,
    key: P::AtomicU64,
}

/// Consecutive cells of one worker's log.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Run {
    pub(super) first: CellNo,
    pub(super) len: u32,
}

pub(super) struct Descriptors<P: Platform> {
    cells: Lines<Cell<P>>,
    /// Each worker's unfinished transaction as a packed [`Run`], which is empty between them. One
    /// that is longer than a log has no cells.
    current: Box<[CachePadded<P::AtomicU64>]>,
    /// The cells in each log. A power of two.
    log_len: u32,
}

impl<P: Platform> Descriptors<P> {
    pub(super) fn new(config: Config) -> Self {
        let blank = |_| Cell { tag: Atomic::new(BLANK), key: Atomic::new(0) };
        let cells = Lines::new(config.workers * config.keys_per_worker, blank);
        P::label(&*cells, "writer descriptors");
        let current = padded::<P, _>(config.workers, "unfinished writers", || Atomic::new(0));
        Self { cells, current, log_len: config.keys_per_worker as u32 }
    }

    pub(super) fn log_start(&self, seat: usize) -> CellNo {
        CellNo(seat as u32 * self.log_len)
    }

    #[inline]
    pub(super) fn fits(&self, run: Run) -> bool {
        run.len <= self.log_len
    }

    /// The cell `steps` further round the same log.
    #[inline]
    pub(super) fn after(&self, cell: CellNo, steps: u32) -> CellNo {
        let within = self.log_len - 1;
        CellNo(cell.0 & !within | cell.0.wrapping_add(steps) & within)
    }

    /// The cells of `run`, or none if it does not fit.
    #[inline]
    pub(super) fn cells_of(&self, run: Run) -> impl Iterator<Item = CellNo> {
        (0..if self.fits(run) { run.len } else { 0 }).map(move |step| self.after(run.first, step))
    }

    #[inline]
    fn cell(&self, number: CellNo) -> &Cell<P> {
        &self.cells[number.0 as usize]
    }

    /// Reuses a cell of the caller's own log.
    #[inline]
    pub(super) fn write(&self, number: CellNo, write: Write, more: bool) {
        let cell = self.cell(number);
        cell.tag.store(BLANK, Release);
        cell.key.store(write.key, Release);
        cell.tag.store(Tag::new(write.range, more).0, Release);
    }

    /// Records the position of the caller's own registration.
    #[inline]
    pub(super) fn place(&self, run: Run, position: u64) {
        self.retag(run, |tag| tag | PLACED | position << POSITION_SHIFT);
    }

    #[inline]
    pub(super) fn decide(&self, run: Run, outcome: Outcome) {
        let state = if outcome == Outcome::Aborted { ABORTED } else { COMMITTED };
        self.retag(run, |tag| tag & !STATE | state);
    }

    #[inline]
    fn retag(&self, run: Run, change: impl Fn(u64) -> u64) {
        for number in self.cells_of(run) {
            let tag = &self.cell(number).tag;
            tag.store(change(tag.load(Relaxed)), Release);
        }
    }

    #[inline]
    pub(super) fn set_current(&self, seat: usize, run: Run) {
        self.current[seat].store(u64::from(run.len) << 32 | u64::from(run.first.0), Release);
    }

    /// Every worker's unfinished transaction.
    pub(super) fn all_current(&self) -> impl Iterator<Item = Run> {
        let packed = self.current.iter().map(|current| current.load(Acquire));
        packed.map(|packed| Run { first: CellNo(packed as u32), len: (packed >> 32) as u32 })
    }

    /// Reads a cell of an unfinished transaction. If that finishes meanwhile, the key may be one of
    /// a later transaction's.
    #[inline]
    pub(super) fn glance(&self, number: CellNo) -> Reading {
        let cell = self.cell(number);
        let tag = Tag(cell.tag.load(Acquire));
        Reading { cell: number, tag, key: cell.key.load(Acquire) }
    }

    /// Reads a placed cell, unless it is being reused.
    #[inline]
    pub(super) fn read(&self, number: CellNo) -> Option<Reading> {
        let reading = self.glance(number);
        self.tag_now(reading).map(|tag| Reading { tag, ..reading })
    }

    /// The cell's present tag, if it is known to be still of the same registration.
    #[inline]
    pub(super) fn tag_now(&self, reading: Reading) -> Option<Tag> {
        Some(Tag(self.cell(reading.cell).tag.load(Acquire))).filter(|&t| t.same_place(reading.tag))
    }
}
