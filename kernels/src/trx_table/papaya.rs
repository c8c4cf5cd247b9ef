//! A library's design, for comparison: the ids are in papaya's lock-free hash map.
//!
//! It draws ids as `split-ordered` does, so the two differ in the map alone. No platform call is
//! made while the map is pinned, since papaya pins per real thread.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use rustc_hash::FxBuildHasher;

use super::interface::UNPREPARED;
use super::walk::WalkIds;
use super::{CommitNo, IdAllocator, Status, Trx, TrxId, TrxTable, TrxWorker, WRONG_WORKER};
use crate::Platform;
use crate::worker_slot::{WorkerSlot, WorkerSlots};

type PapayaMap = papaya::HashMap<u64, AtomicU64, FxBuildHasher>;

pub(super) struct Papaya<P: Platform> {
    ids: IdAllocator<P>,
    map: PapayaMap,
    worker_slots: WorkerSlots,
}

impl<P: Platform> Papaya<P> {
    pub(super) fn new(workers: usize) -> Self {
        // Each erase leaves a tombstone until the table is rebuilt, so a tiny table would be
        // rebuilt all the time. A walk must wait for a rebuild, for which papaya advises blocking.
        let map = papaya::HashMap::builder()
            .hasher(FxBuildHasher)
            .capacity(64 * workers)
            .resize_mode(papaya::ResizeMode::Blocking)
            .build();
        Self {
            ids: IdAllocator::new(workers, "id counter"),
            map,
            worker_slots: WorkerSlots::new(workers),
        }
    }

    #[inline]
    fn map(&self) -> &PapayaMap {
        P::library_call();
        &self.map
    }
}

impl<P: Platform> TrxTable for Papaya<P> {
    fn worker(&self) -> Box<dyn TrxWorker + '_> {
        Box::new(PapayaWorker { table: self, worker_slot: self.worker_slots.claim() })
    }
}

#[repr(align(128))]
struct PapayaWorker<'a, P: Platform> {
    table: &'a Papaya<P>,
    worker_slot: WorkerSlot<'a>,
}

impl<P: Platform> WalkIds<P> for PapayaWorker<'_, P> {
    fn walk(&mut self, mut visit: impl FnMut(u64)) -> u64 {
        let limit = self.table.ids.visit_inserting(&mut visit);
        let visited = self.table.map().pin().keys().map(|&id| visit(id)).count();
        P::compute(visited);
        limit
    }
}

impl<P: Platform> TrxWorker for PapayaWorker<'_, P> {
    fn begin(&mut self) -> Trx {
        let id = self.table.ids.draw(&mut self.worker_slot, |id| {
            self.table.map().pin().insert(id, AtomicU64::new(UNPREPARED));
        });
        Trx::new(TrxId(id))
    }

    fn prepare(&mut self, trx: &Trx) -> CommitNo {
        let number = self.table.ids.clock.draw();
        self.table.map().pin().get(&trx.id.0).expect(WRONG_WORKER).store(number, Release);
        CommitNo(number)
    }

    fn finish(&mut self, trx: Trx) {
        self.table.map().pin().remove(&trx.id.0).expect(WRONG_WORKER);
    }

    fn look_up(&mut self, id: TrxId) -> Option<Status> {
        self.table.map().pin().get(&id.0).map(|word| Status::from_word(word.load(Acquire)))
    }

    fn min_id(&mut self) -> TrxId {
        self.min_by_walking()
    }

    fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        self.snapshot_by_walking(active)
    }
}
