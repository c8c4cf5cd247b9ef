//! ROCC's design: a lock-free circular array for each range.
//!
//! A writer takes the next *position* with one fetch-and-add on the range's head, and then fills
//! the slot at that position, modulo the ring's length, with a reference to its descriptor. The
//! number of positions taken is the range's *version*. A scanner notes the version before its scan,
//! and at validation reads the slots from there to the current version. It writes nothing, so scans
//! of a range do not slow each other down.
//!
//! Taking a position and filling its slot are two steps, so a validator can meet a slot that still
//! holds an older writer. To detect that, each slot records its *lap*: which trip round the ring
//! wrote it. Here the ring has four slots, and writers a, b and c have registered.
//!
//! ```text
//!                                         version   slot 0   slot 1   slot 2   slot 3
//!                                                   (lap:writer)
//! 1  scanner observes version 3              3       1:a      1:b      1:c      0:-
//! 2  d takes position 3, and fills slot 3    4       1:a      1:b      1:c      1:d
//! 3  e takes position 4                      5       1:a      1:b      1:c      1:d
//! 4  scanner validates positions 3 and 4:
//!      slot 3 has lap 1, as expected
//!      slot 0 has lap 1, not 2: it spins
//! 5  e fills slot 0                          5       2:e      1:b      1:c      1:d
//! 6  scanner examines the keys of d and e
//! ```
//!
//! If step 5 does not come within 2 µs, validation fails with [`Conflict::Unknown`]. If the version
//! had reached 8 before step 4, position 7 would have claimed d's slot, and validation would fail
//! with [`Conflict::Overflow`]. It also does so if a slot has any lap but the expected one or the
//! one before.
//!
//! | Word | High bits | Low bits |
//! |---|---|---|
//! | a range's head | its version (48) | its unfinished writers (16) |
//! | a slot | its lap, from 1, modulo 256 (8) | its descriptor's first record (24) |
//!
//! The lap alone is not proof: it repeats after 256 trips, and a writer that was descheduled for a
//! whole lap may overwrite a newer slot. So the validator also checks that the descriptor's own tag
//! names the position that it expects.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use super::descriptors::{MAX_RECORDS, RECORD_BITS, RecordNo};
use super::lists::{ListHead, WriterLists};
use super::{Config, Conflict, RangeId};
use crate::Platform;
use crate::cache_line::{AlignedSlice, padded_slice};
use crate::platform::{Atomic, AtomicInt, Nanos};

const VERSION_SHIFT: u32 = 16;

/// How long a validator waits for a writer to fill the slot that it has taken.
const SLOT_FILL_TIMEOUT: Nanos = Nanos::from_micros(2);

struct Ring<P: Platform> {
    head: P::AtomicU64,
    slots: AlignedSlice<P::AtomicU32>,
}

impl<P: Platform> Ring<P> {
    /// The slot of `position`, and the lap that marks it as filled.
    #[inline]
    fn locate(&self, position: u64) -> (&P::AtomicU32, u8) {
        let len = self.slots.len() as u64;
        (&self.slots[(position % len) as usize], (position / len + 1) as u8)
    }

    #[inline]
    fn descriptor_at(&self, position: u64) -> Result<RecordNo, Conflict> {
        let (slot, lap) = self.locate(position);
        let lap_of = |word: u32| (word >> RECORD_BITS) as u8;
        let unfilled = |word| lap_of(word) == lap.wrapping_sub(1);
        let word =
            slot.spin_while_for(Acquire, SLOT_FILL_TIMEOUT, unfilled).ok_or(Conflict::Unknown)?;
        let first = RecordNo(word % MAX_RECORDS as u32);
        if lap_of(word) == lap { Ok(first) } else { Err(Conflict::Overflow) }
    }
}

pub(super) struct Rings<P: Platform> {
    rings: Box<[CachePadded<Ring<P>>]>,
    /// What a registration adds to a head: one version, and one unfinished writer if those are
    /// counted.
    head_increment: u64,
}

impl<P: Platform> Rings<P> {
    pub(super) fn new(config: Config) -> Self {
        let ring = || {
            let slots = AlignedSlice::new(config.ring, |_| Atomic::new(0));
            P::label(&*slots, "range slots");
            Ring { head: Atomic::new(0), slots }
        };
        let head_increment = 1 << VERSION_SHIFT | u64::from(!config.scans_meet_locks);
        Self { rings: padded_slice::<P, _>(config.ranges, "range versions", ring), head_increment }
    }
}

impl<P: Platform> WriterLists for Rings<P> {
    type Platform = P;

    #[inline]
    fn list_of(range: RangeId) -> usize {
        range.0 as usize
    }

    #[inline]
    fn append(&self, list: usize, first: RecordNo, set_position: impl FnOnce(u64)) -> u64 {
        let ring = &self.rings[list];
        let position = ring.head.fetch_add(self.head_increment, Release) >> VERSION_SHIFT;
        set_position(position);
        let (slot, lap) = ring.locate(position);
        slot.store(u32::from(lap) << RECORD_BITS | first.0, Release);
        position
    }

    #[inline]
    fn prefetch(&self, list: usize) {
        P::prefetch_for_write((&raw const self.rings[list].head).cast());
    }

    #[inline]
    fn prefetch_slot(&self, list: usize) {
        let (slot, _) = self.rings[list].locate(self.head(list).version);
        P::prefetch_for_write(std::ptr::from_ref(slot).cast());
    }

    #[inline]
    fn mark_finished(&self, list: usize) {
        self.rings[list].head.fetch_sub(1, Release);
    }

    #[inline]
    fn head(&self, list: usize) -> ListHead {
        let head = self.rings[list].head.load(Acquire);
        ListHead { version: head >> VERSION_SHIFT, unfinished: u32::from(head as u16) }
    }

    #[inline]
    fn read(&self, list: usize, at: Range<u64>, slots: &mut Vec<RecordNo>) -> Result<(), Conflict> {
        let (ring, version) = (&self.rings[list], self.head(list).version);
        if version.wrapping_sub(at.start) > ring.slots.len() as u64 {
            return Err(Conflict::Overflow);
        }
        for position in at.start..at.end.min(version) {
            slots.push(ring.descriptor_at(position)?);
        }
        Ok(())
    }
}
