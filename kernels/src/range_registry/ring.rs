//! ROCC's design: a lock-free circular array for each range.
//!
//! A writer takes a position with one fetch-and-add, then fills its slot. A scanner only reads, so
//! scans of a range do not slow each other down.
//!
//! A slot in the array would be a second cache line for each writer to fetch. So, as in a write
//! buffer, the latest [`STAGED`] positions have *staging slots* in the head's own line. The writer
//! of the last of them moves the whole *batch* to the array. A writer that finds its staging slot
//! out of step with its batch, early or late, writes to the array itself, so nobody waits and
//! nothing is lost. With fewer ranges than workers a head's line is fought over, and a writer would
//! have lost it before it could use it again; then nothing is staged.
//!
//! | Word | High bits | Low bits |
//! |---|---|---|
//! | a range's head | its version (48) | its unfinished writers (16) |
//! | a slot | its lap, from 1, modulo 256 (8) | its descriptor's first cell (24) |
//! | a staging slot | its batch, modulo 128 (7), and whether it is filled (1) | the same |
//!
//! The lap tells a slot not yet filled from one that is. Laps and batches repeat, and a writer that
//! slept for long may overwrite a newer slot, but the descriptor's own tag has the last word.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use crossbeam_utils::CachePadded;

use super::descriptors::{CELL_BITS, CellNo, MOST_CELLS};
use super::worker::{Head, Lists};
use super::{Config, Conflict, RangeId};
use crate::platform::{Atomic, AtomicInt, Nanos, Platform};
use crate::shared::{Lines, padded};

const VERSION_SHIFT: u32 = 16;
/// How long a validator gives a running writer to fill the slot that it has taken.
const PATIENCE: Nanos = Nanos::from_micros(2);

/// As many as fit beside the head.
pub(super) const STAGED: u64 = 14;
const FILLED: u32 = 1 << CELL_BITS;
const BATCH_SHIFT: u32 = CELL_BITS + 1;
const BATCHES: u64 = 1 << (u32::BITS - BATCH_SHIFT);

/// A staging slot that awaits a writer of this batch.
#[inline]
fn vacant(batch: u64) -> u32 {
    ((batch % BATCHES) as u32) << BATCH_SHIFT
}

#[inline]
fn cell_in(word: u32) -> CellNo {
    CellNo(word % MOST_CELLS as u32)
}

#[repr(C)]
struct Ring<P: Platform> {
    head: P::AtomicU64,
    staging: [P::AtomicU32; STAGED as usize],
    slots: Lines<P::AtomicU32>,
}

impl<P: Platform> Ring<P> {
    /// The slot of `position`, and the lap that marks it as filled.
    #[inline]
    fn locate(&self, position: u64) -> (&P::AtomicU32, u8) {
        let len = self.slots.len() as u64;
        (&self.slots[(position % len) as usize], (position / len + 1) as u8)
    }

    #[inline]
    fn fill(&self, position: u64, first: CellNo) {
        let (slot, lap) = self.locate(position);
        slot.store(u32::from(lap) << CELL_BITS | first.0, Release);
    }

    #[inline]
    fn stage(&self, position: u64, first: CellNo) {
        let (batch, at) = (position / STAGED, position % STAGED);
        let filled = vacant(batch) | FILLED | first.0;
        let slot = &self.staging[at as usize];
        if slot.compare_exchange(vacant(batch), filled, AcqRel, Acquire).is_err() {
            self.fill(position, first);
        }
        if at == STAGED - 1 {
            self.drain(batch);
        }
    }

    /// Moves `batch`, and what is left of earlier ones, to the array.
    fn drain(&self, batch: u64) {
        for (at, slot) in (0..).zip(&self.staging) {
            let mut word = slot.load(Acquire);
            while let age = batch.wrapping_sub((word >> BATCH_SHIFT).into()) % BATCHES
                && age < BATCHES / 2
            {
                if word & FILLED != 0 {
                    self.fill(batch.saturating_sub(age) * STAGED + at, cell_in(word));
                }
                match slot.compare_exchange(word, vacant(batch + 1), AcqRel, Acquire) {
                    Ok(_) => break,
                    Err(changed) => word = changed,
                }
            }
        }
    }

    /// The descriptor of `position` if it is staged. `None` if it is, or will be, in the array.
    #[inline]
    fn staged_at(&self, position: u64) -> Result<Option<CellNo>, Conflict> {
        let (slot, vacant) =
            (&self.staging[(position % STAGED) as usize], vacant(position / STAGED));
        // A writer that came before its batch's turn has left the staging slot vacant for good.
        if slot.load(Acquire) == vacant && self.is_filled(position) {
            return Ok(None);
        }
        match slot.spin_while_for(Acquire, PATIENCE, |word| word == vacant) {
            Some(word) => {
                Ok((word >> CELL_BITS == (vacant | FILLED) >> CELL_BITS).then(|| cell_in(word)))
            }
            None if self.is_filled(position) => Ok(None),
            None => Err(Conflict::Unknown),
        }
    }

    fn is_filled(&self, position: u64) -> bool {
        let (slot, lap) = self.locate(position);
        (slot.load(Acquire) >> CELL_BITS) as u8 == lap
    }

    #[inline]
    fn descriptor_at(&self, position: u64) -> Result<CellNo, Conflict> {
        let (slot, lap) = self.locate(position);
        let lap_of = |word: u32| (word >> CELL_BITS) as u8;
        let unfilled = |word| lap_of(word) == lap.wrapping_sub(1);
        let word = slot.spin_while_for(Acquire, PATIENCE, unfilled).ok_or(Conflict::Unknown)?;
        if lap_of(word) == lap { Ok(cell_in(word)) } else { Err(Conflict::Overflow) }
    }
}

pub(super) struct Rings<P: Platform> {
    rings: Box<[CachePadded<Ring<P>>]>,
    /// What a registration adds to a head.
    one_writer: u64,
    stages: bool,
}

impl<P: Platform> Rings<P> {
    pub(super) fn new(config: Config) -> Self {
        let ring = || {
            let slots = Lines::new(config.ring, |_| Atomic::new(0));
            P::label(&*slots, "range slots");
            Ring { head: Atomic::new(0), staging: std::array::from_fn(|_| Atomic::new(0)), slots }
        };
        Self {
            rings: padded::<P, _>(config.ranges, "range versions", ring),
            one_writer: 1 << VERSION_SHIFT | u64::from(!config.scans_meet_locks),
            // A batch must fit in the array.
            stages: config.ranges >= config.workers && config.ring as u64 >= STAGED,
        }
    }
}

impl<P: Platform> Lists for Rings<P> {
    type Platform = P;

    #[inline]
    fn list_of(range: RangeId) -> usize {
        range.0 as usize
    }

    #[inline]
    fn append(&self, list: usize, first: CellNo, place: impl FnOnce(u64)) -> u64 {
        let ring = &self.rings[list];
        let position = ring.head.fetch_add(self.one_writer, Release) >> VERSION_SHIFT;
        place(position);
        if self.stages {
            ring.stage(position, first);
        } else {
            ring.fill(position, first);
        }
        position
    }

    #[inline]
    fn prefetch(&self, list: usize) {
        P::prefetch((&raw const self.rings[list].head).cast());
    }

    #[inline]
    fn leave(&self, list: usize) {
        self.rings[list].head.fetch_sub(1, Release);
    }

    #[inline]
    fn head(&self, list: usize) -> Head {
        let head = self.rings[list].head.load(Acquire);
        Head { version: head >> VERSION_SHIFT, unfinished: u32::from(head as u16) }
    }

    #[inline]
    fn read(&self, list: usize, at: Range<u64>, slots: &mut Vec<CellNo>) -> Result<(), Conflict> {
        let (ring, version) = (&self.rings[list], self.head(list).version);
        if version.wrapping_sub(at.start) > ring.slots.len() as u64 {
            return Err(Conflict::Overflow);
        }
        for position in at.start..at.end.min(version) {
            let may_be_staged = self.stages && version - position < STAGED * BATCHES / 2;
            let staged = if may_be_staged { ring.staged_at(position)? } else { None };
            slots.push(staged.map_or_else(|| ring.descriptor_at(position), Ok)?);
        }
        Ok(())
    }
}
