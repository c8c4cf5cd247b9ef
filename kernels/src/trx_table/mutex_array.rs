//! The baseline: InnoDB's sorted array of ids, under one mutex.
//!
//! Ids are drawn under the mutex, so appending keeps the array sorted, and the smallest is the
//! first. The array is a ring buffer: an erase moves the shorter side, where InnoDB moves all later
//! ids.

use std::collections::VecDeque;

use crossbeam_utils::CachePadded;

use super::interface::UNPREPARED;
use super::{CommitNo, Status, Trx, TrxId, TrxTable, TrxWorker, WRONG_WORKER};
use crate::Platform;
use crate::cache_line::padded_box;
use crate::cost::search_steps;
use crate::platform::{Access, Mutex, MutexGuard};
use crate::worker_slot::{WorkerSlot, WorkerSlots};

pub(crate) struct MutexArray<P: Platform> {
    array: Box<CachePadded<Mutex<P, IdArray>>>,
    worker_slots: WorkerSlots,
}

/// What the mutex guards.
pub(crate) struct IdArray {
    /// The source of both ids and commit numbers.
    next: u64,
    ids: VecDeque<TrxId>,
    /// The commit number of each id. Kept apart, so that a snapshot copies ids alone.
    numbers: VecDeque<u64>,
}

impl<P: Platform> MutexArray<P> {
    pub(crate) fn new(workers: usize) -> Self {
        let array = IdArray { next: 1, ids: VecDeque::new(), numbers: VecDeque::new() };
        Self {
            array: padded_box::<P, _>(Mutex::new(array), "id array mutex"),
            worker_slots: WorkerSlots::new(workers),
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, P, IdArray> {
        self.array.lock()
    }

    pub(crate) fn claim_worker_slot(&self) -> WorkerSlot<'_> {
        self.worker_slots.claim()
    }
}

/// Tells the simulator of an access to the items `from..to` of a ring buffer.
#[inline]
fn touch<P: Platform, T>(ring: &VecDeque<T>, from: usize, to: usize, access: Access) {
    let (front, back) = ring.as_slices();
    let boundary = front.len();
    let parts = [
        &front[from.min(boundary)..to.min(boundary)],
        &back[from.max(boundary) - boundary..to.max(boundary) - boundary],
    ];
    for part in parts.into_iter().filter(|part| !part.is_empty()) {
        if access == Access::Write {
            P::label(part, "id array");
        }
        P::touch(part, access);
    }
}

impl IdArray {
    /// The next number to be drawn.
    pub(crate) fn limit(&self) -> u64 {
        self.next
    }

    #[inline]
    pub(crate) fn draw(&mut self) -> u64 {
        self.next += 1;
        self.next - 1
    }

    #[inline]
    pub(crate) fn begin<P: Platform>(&mut self) -> Trx {
        let trx = Trx::new(TrxId(self.draw()));
        self.ids.push_back(trx.id);
        self.numbers.push_back(UNPREPARED);
        self.touch_entries::<P>(self.ids.len() - 1, self.ids.len());
        trx
    }

    #[inline]
    pub(crate) fn finish<P: Platform>(&mut self, trx: Trx) {
        let at = self.find::<P>(trx.id).expect(WRONG_WORKER);
        let len = self.ids.len();
        let (from, to) = if at < len / 2 { (0, at + 1) } else { (at, len) };
        self.touch_entries::<P>(from, to);
        self.ids.remove(at);
        self.numbers.remove(at);
    }

    #[inline]
    pub(crate) fn snapshot<P: Platform>(&self, active: &mut Vec<TrxId>) -> TrxId {
        touch::<P, _>(&self.ids, 0, self.ids.len(), Access::Read);
        let (front, back) = self.ids.as_slices();
        active.clear();
        active.extend_from_slice(front);
        active.extend_from_slice(back);
        TrxId(self.next)
    }

    #[inline]
    fn find<P: Platform>(&self, id: TrxId) -> Option<usize> {
        P::compute(search_steps(self.ids.len()));
        let probe = |probed: &TrxId| {
            P::touch(probed, Access::Read);
            probed.cmp(&id)
        };
        self.ids.binary_search_by(probe).ok()
    }

    #[inline]
    fn touch_entries<P: Platform>(&self, from: usize, to: usize) {
        touch::<P, _>(&self.ids, from, to, Access::Write);
        touch::<P, _>(&self.numbers, from, to, Access::Write);
    }
}

impl<P: Platform> TrxTable for MutexArray<P> {
    fn worker(&self) -> Box<dyn TrxWorker + '_> {
        Box::new(MutexArrayWorker { table: self, _worker_slot: self.claim_worker_slot() })
    }
}

struct MutexArrayWorker<'a, P: Platform> {
    table: &'a MutexArray<P>,
    _worker_slot: WorkerSlot<'a>,
}

impl<P: Platform> TrxWorker for MutexArrayWorker<'_, P> {
    fn begin(&mut self) -> Trx {
        self.table.lock().begin::<P>()
    }

    fn prepare(&mut self, trx: &Trx) -> CommitNo {
        let mut array = self.table.lock();
        let at = array.find::<P>(trx.id).expect(WRONG_WORKER);
        let number = array.draw();
        P::touch(&array.numbers[at], Access::Write);
        array.numbers[at] = number;
        CommitNo(number)
    }

    fn finish(&mut self, trx: Trx) {
        self.table.lock().finish::<P>(trx);
    }

    fn look_up(&mut self, id: TrxId) -> Option<Status> {
        let array = self.table.lock();
        let number = &array.numbers[array.find::<P>(id)?];
        P::touch(number, Access::Read);
        Some(Status::from_word(*number))
    }

    fn min_id(&mut self) -> TrxId {
        let array = self.table.lock();
        let first = array.ids.front().inspect(|&first| P::touch(first, Access::Read));
        first.copied().unwrap_or(TrxId(array.next))
    }

    fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        self.table.lock().snapshot::<P>(active)
    }
}
