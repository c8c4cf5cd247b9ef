//! A padded slot for each worker, after PostgreSQL's process array.
//!
//! A worker writes only its own line, so begin and finish share nothing but the id counter. Every
//! look-up, minimum and snapshot scans all the slots. A worker with several transactions active
//! gets further slots, which the scans then cover too.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::interface::UNPREPARED;
use super::walk::WalkIds;
use super::{CommitNo, Status, Trx, TrxId, TrxTable, TrxWorker, WRONG_WORKER};
use crate::Platform;
use crate::cache_line::padded_slice;
use crate::lock_free::{Clock, SegmentedArray};
use crate::platform::Atomic;
use crate::worker_slot::{WorkerSlot, WorkerSlots};

/// The id in an empty slot.
const VACANT: u64 = u64::MAX >> 1;

struct TrxSlot<P: Platform> {
    id: P::AtomicU64,
    number: P::AtomicU64,
}

impl<P: Platform> TrxSlot<P> {
    fn vacant() -> Self {
        Self { id: Atomic::new(VACANT), number: Atomic::new(UNPREPARED) }
    }
}

/// One worker's slots.
#[repr(C)]
struct SlotGroup<P: Platform> {
    /// How many slots have ever been used.
    used: P::AtomicU32,
    first: TrxSlot<P>,
    overflow: SegmentedArray<P, TrxSlot<P>>,
}

impl<P: Platform> SlotGroup<P> {
    #[inline]
    fn slot(&self, index: usize) -> &TrxSlot<P> {
        match index.checked_sub(1) {
            None => &self.first,
            Some(overflow) => self.overflow.get(overflow, |_| TrxSlot::vacant()),
        }
    }

    /// The used slots, as contiguous slices.
    #[inline]
    fn chunks(&self) -> impl Iterator<Item = &[TrxSlot<P>]> {
        let overflow = self.used.load(Acquire) as usize - 1;
        std::iter::once(std::slice::from_ref(&self.first)).chain(self.overflow.chunks(overflow))
    }
}

pub(super) struct Slots<P: Platform> {
    clock: Clock<P>,
    groups: Box<[CachePadded<SlotGroup<P>>]>,
    worker_slots: WorkerSlots,
}

impl<P: Platform> Slots<P> {
    pub(super) fn new(workers: usize) -> Self {
        let group = || SlotGroup {
            used: Atomic::new(1),
            first: TrxSlot::vacant(),
            overflow: SegmentedArray::new(),
        };
        let groups = padded_slice::<P, _>(workers, "id slots", group);
        Self { clock: Clock::new("id counter"), groups, worker_slots: WorkerSlots::new(workers) }
    }

    #[inline]
    fn chunks(&self) -> impl Iterator<Item = &[TrxSlot<P>]> {
        self.groups.iter().flat_map(|group| group.chunks())
    }
}

impl<P: Platform> TrxTable for Slots<P> {
    fn worker(&self) -> Box<dyn TrxWorker + '_> {
        let worker_slot = self.worker_slots.claim();
        let group = &self.groups[worker_slot.index()];
        let used = 0..group.used.load(Relaxed) as usize;
        let vacant = used.filter(|&index| group.slot(index).id.load(Relaxed) == VACANT).collect();
        Box::new(SlotsWorker { table: self, group, vacant, worker_slot })
    }
}

#[repr(align(128))]
struct SlotsWorker<'a, P: Platform> {
    table: &'a Slots<P>,
    group: &'a SlotGroup<P>,
    vacant: Vec<usize>,
    worker_slot: WorkerSlot<'a>,
}

impl<'a, P: Platform> SlotsWorker<'a, P> {
    #[inline]
    fn slot_of(&self, trx: &Trx) -> &'a TrxSlot<P> {
        let slot = self.group.slot(trx.slot);
        assert!(slot.id.load(Relaxed) == trx.id.0, "{WRONG_WORKER}");
        slot
    }

    #[cold]
    fn add_slot(&self) -> usize {
        let index = self.group.used.load(Relaxed);
        self.group.slot(index as usize);
        self.group.used.store(index + 1, Release);
        index as usize
    }
}

impl<P: Platform> WalkIds<P> for SlotsWorker<'_, P> {
    fn walk(&mut self, mut visit: impl FnMut(u64)) -> u64 {
        let clock = &self.table.clock;
        let limit = clock.read();
        self.table.chunks().flatten().for_each(|slot| visit(clock.resolve(&slot.id)));
        limit
    }
}

impl<P: Platform> TrxWorker for SlotsWorker<'_, P> {
    fn begin(&mut self) -> Trx {
        let index = self.vacant.pop().unwrap_or_else(|| self.add_slot());
        let slot = self.group.slot(index);
        slot.number.store(UNPREPARED, Release);
        Trx {
            id: TrxId(self.table.clock.draw_into(&slot.id, self.worker_slot.next_token())),
            slot: index,
        }
    }

    fn prepare(&mut self, trx: &Trx) -> CommitNo {
        let number = self.table.clock.draw();
        self.slot_of(trx).number.store(number, Release);
        CommitNo(number)
    }

    fn finish(&mut self, trx: Trx) {
        self.slot_of(&trx).id.store(VACANT, Release);
        self.vacant.push(trx.slot);
    }

    fn look_up(&mut self, id: TrxId) -> Option<Status> {
        let holds_id = |slot: &&TrxSlot<P>| slot.id.load(Acquire) == id.0 && id.0 != VACANT;
        let slot = self.table.chunks().find_map(|chunk| chunk.iter().find(holds_id))?;
        let number = slot.number.load(Acquire);
        // The number may be that of the slot's next transaction.
        holds_id(&slot).then(|| Status::from_word(number))
    }

    fn min_id(&mut self) -> TrxId {
        self.min_by_walking()
    }

    fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        self.snapshot_by_walking(active)
    }
}
