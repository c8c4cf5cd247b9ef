//! The baseline, InnoDB's read view: a copy of the active ids, taken under their mutex.
//!
//! A visibility check compares the writer's id with two bounds, and at worst does a binary search
//! in private memory, so it is as cheap as a check can be. Opening costs a copy of every active id,
//! during which nobody can begin or finish.

use super::open_views::{CopiedView, OpenViews, ViewSlot};
use super::{Tally, ViewWorker, Visibility};
use crate::Platform;
use crate::trx_table::{CommitNo, MutexArray, Trx, TrxId};
use crate::worker_slot::WorkerSlot;

pub(super) struct CopyVisibility<P: Platform> {
    table: MutexArray<P>,
    views: OpenViews<P>,
}

impl<P: Platform> CopyVisibility<P> {
    pub(super) fn new(workers: usize) -> Self {
        Self { table: MutexArray::new(workers), views: OpenViews::new(workers) }
    }
}

impl<P: Platform> Visibility for CopyVisibility<P> {
    fn worker(&self) -> Box<dyn ViewWorker + '_> {
        let worker_slot = self.table.claim_worker_slot();
        Box::new(CopyWorker {
            table: &self.table,
            view_slot: self.views.slot(worker_slot.index()),
            view: CopiedView::default(),
            tally: Tally::default(),
            _worker_slot: worker_slot,
        })
    }

    fn horizon(&self) -> CommitNo {
        let now = self.table.lock().limit();
        self.views.horizon(now)
    }
}

#[repr(align(128))]
struct CopyWorker<'a, P: Platform> {
    table: &'a MutexArray<P>,
    view_slot: ViewSlot<'a, P>,
    view: CopiedView,
    tally: Tally,
    /// This field is last, so that the view is closed before the worker slot is freed.
    _worker_slot: WorkerSlot<'a>,
}

impl<P: Platform> ViewWorker for CopyWorker<'_, P> {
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
        self.view_slot.open_locked(array.limit())
    }

    fn sees(&mut self, writer: TrxId) -> bool {
        self.view.sees::<P>(writer, &mut self.tally)
    }

    fn close_view(&mut self) {
        self.view_slot.close();
    }

    fn tally(&self) -> Tally {
        self.tally
    }
}
