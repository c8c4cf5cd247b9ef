//! TDSQL's design: the ids in a lock-free hash, each with its commit number.
//!
//! Begin, prepare, finish and look-up cost the same however many transactions are active. The
//! minimum and a snapshot walk the whole hash, which is the new cost.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::interface::UNPREPARED;
use super::walk::Walk;
use super::{CommitNo, FOREIGN, Ids, Status, Trx, TrxId, TrxTable, TrxWorker};
use crate::lock_free::{MapWorker, SplitMap};
use crate::platform::{Atomic, Platform};
use crate::worker_slot::{Seat, Seats};

pub(super) struct SplitOrdered<P: Platform> {
    ids: Ids<P>,
    map: SplitMap<P>,
    seats: Seats,
}

impl<P: Platform> SplitOrdered<P> {
    pub(super) fn new(workers: usize) -> Self {
        let ids = Ids::new(workers, "id counter");
        Self { ids, map: SplitMap::new(workers), seats: Seats::new(workers) }
    }
}

impl<P: Platform> TrxTable for SplitOrdered<P> {
    fn worker(&self) -> Box<dyn TrxWorker + '_> {
        Box::new(Worker { ids: &self.ids, seat: self.seats.claim(), map: self.map.worker() })
    }
}

#[repr(align(128))]
struct Worker<'a, P: Platform> {
    ids: &'a Ids<P>,
    map: MapWorker<'a, P>,
    seat: Seat<'a>,
}

impl<P: Platform> Walk<P> for Worker<'_, P> {
    fn walk(&mut self, mut visit: impl FnMut(u64)) -> u64 {
        let limit = self.ids.visit_entering(&mut visit);
        self.map.for_each(|id, _| visit(id));
        limit
    }
}

impl<P: Platform> TrxWorker for Worker<'_, P> {
    fn begin(&mut self) -> Trx {
        Trx::new(self.ids.draw(&mut self.seat, |id| self.map.insert(id, UNPREPARED)))
    }

    fn prepare(&mut self, trx: &Trx) -> CommitNo {
        let number = self.ids.clock.draw();
        self.map.with(trx.id.0, |word| word.store(number, Release)).expect(FOREIGN);
        CommitNo(number)
    }

    fn finish(&mut self, trx: Trx) {
        assert!(self.map.remove(trx.id.0), "{FOREIGN}");
    }

    fn look_up(&mut self, id: TrxId) -> Option<Status> {
        self.map.with(id.0, |word| Status::of(word.load(Acquire)))
    }

    fn min_id(&mut self) -> TrxId {
        self.min_by_walking()
    }

    fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        self.snapshot_by_walking(active)
    }
}
