//! TDSQL's design: the ids in a lock-free hash, each with its commit number.
//!
//! Begin, prepare, finish and look-up cost the same however many transactions are active. The
//! minimum and a snapshot walk the whole hash, which is the new cost.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::interface::UNPREPARED;
use super::walk::WalkIds;
use super::{CommitNo, IdAllocator, Status, Trx, TrxId, TrxTable, TrxWorker, WRONG_WORKER};
use crate::Platform;
use crate::lock_free::{MapHandle, SplitOrderedMap};
use crate::platform::Atomic;
use crate::worker_slot::{WorkerSlot, WorkerSlots};

pub(super) struct SplitOrdered<P: Platform> {
    ids: IdAllocator<P>,
    map: SplitOrderedMap<P>,
    worker_slots: WorkerSlots,
}

impl<P: Platform> SplitOrdered<P> {
    pub(super) fn new(workers: usize) -> Self {
        let ids = IdAllocator::new(workers, "id counter");
        Self { ids, map: SplitOrderedMap::new(workers), worker_slots: WorkerSlots::new(workers) }
    }
}

impl<P: Platform> TrxTable for SplitOrdered<P> {
    fn worker(&self) -> Box<dyn TrxWorker + '_> {
        Box::new(SplitOrderedWorker {
            ids: &self.ids,
            worker_slot: self.worker_slots.claim(),
            map: self.map.worker(),
        })
    }
}

#[repr(align(128))]
struct SplitOrderedWorker<'a, P: Platform> {
    ids: &'a IdAllocator<P>,
    map: MapHandle<'a, P>,
    worker_slot: WorkerSlot<'a>,
}

impl<P: Platform> WalkIds<P> for SplitOrderedWorker<'_, P> {
    fn walk(&mut self, mut visit: impl FnMut(u64)) -> u64 {
        let limit = self.ids.visit_inserting(&mut visit);
        self.map.for_each(|id, _| visit(id));
        limit
    }
}

impl<P: Platform> TrxWorker for SplitOrderedWorker<'_, P> {
    fn begin(&mut self) -> Trx {
        let id = self.ids.draw(&mut self.worker_slot, |id| self.map.insert(id, UNPREPARED));
        Trx::new(TrxId(id))
    }

    fn prepare(&mut self, trx: &Trx) -> CommitNo {
        let number = self.ids.clock.draw();
        self.map.with(trx.id.0, |word| word.store(number, Release)).expect(WRONG_WORKER);
        CommitNo(number)
    }

    fn finish(&mut self, trx: Trx) {
        assert!(self.map.remove(trx.id.0), "{WRONG_WORKER}");
    }

    fn look_up(&mut self, id: TrxId) -> Option<Status> {
        self.map.with(id.0, |word| Status::from_word(word.load(Acquire)))
    }

    fn min_id(&mut self) -> TrxId {
        self.min_by_walking()
    }

    fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        self.snapshot_by_walking(active)
    }
}
