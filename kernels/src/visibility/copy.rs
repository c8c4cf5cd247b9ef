//! The baseline, InnoDB's read view: a copy of the active ids, taken under their mutex.
//!
//! A check is two bounds and a binary search in private memory, so it is as cheap as a check can
//! be. Opening costs a copy of every active id, during which nobody can begin or finish.

use super::views::{Copied, ViewSlot, Views};
use super::{Tally, ViewWorker, Visibility};
use crate::platform::Platform;
use crate::trx_table::{CommitNo, MutexArray, Trx, TrxId};
use crate::worker_slot::Seat;

pub(super) struct Copying<P: Platform> {
    table: MutexArray<P>,
    views: Views<P>,
}

impl<P: Platform> Copying<P> {
    pub(super) fn new(workers: usize) -> Self {
        Self { table: MutexArray::new(workers), views: Views::new(workers) }
    }
}

impl<P: Platform> Visibility for Copying<P> {
    fn worker(&self) -> Box<dyn ViewWorker + '_> {
        let seat = self.table.claim_seat();
        Box::new(Worker {
            table: &self.table,
            slot: self.views.slot(seat.index()),
            view: Copied::default(),
            tally: Tally::default(),
            _seat: seat,
        })
    }

    fn horizon(&self) -> CommitNo {
        let now = self.table.lock().limit();
        self.views.horizon(now)
    }
}

#[repr(align(128))]
struct Worker<'a, P: Platform> {
    table: &'a MutexArray<P>,
    slot: ViewSlot<'a, P>,
    view: Copied,
    tally: Tally,
    /// Last, so that the view is closed before the seat is free.
    _seat: Seat<'a>,
}

impl<P: Platform> ViewWorker for Worker<'_, P> {
    fn begin(&mut self) -> Trx {
        self.table.lock().begin::<P>()
    }

    fn finish(&mut self, trx: Trx) -> CommitNo {
        let mut array = self.table.lock();
        array.finish::<P>(trx);
        CommitNo(array.draw())
    }

    fn open_view(&mut self) -> CommitNo {
        let array = self.table.lock();
        self.view.limit = array.snapshot::<P>(&mut self.view.unseen);
        self.tally.ids_copied += self.view.unseen.len() as u64;
        self.slot.open_locked(array.limit())
    }

    fn sees(&mut self, writer: TrxId) -> bool {
        self.view.sees::<P>(writer, &mut self.tally)
    }

    fn close_view(&mut self) {
        self.slot.close();
    }

    fn tally(&self) -> Tally {
        self.tally
    }
}
