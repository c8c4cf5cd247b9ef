//! A padded slot for each worker, after PostgreSQL's process array.
//!
//! A worker writes only its own line, so begin and finish share nothing but the id counter. Every
//! question scans all the slots. A worker with several transactions active gets further slots,
//! which the scans then cover too.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::interface::UNPREPARED;
use super::walk::Walk;
use super::{CommitNo, FOREIGN, Status, Trx, TrxId, TrxTable, TrxWorker};
use crate::cache_line::padded;
use crate::lock_free::{Clock, Segments};
use crate::platform::{Atomic, Platform};
use crate::worker_slot::{Seat, Seats};

/// The id in an empty slot.
const VACANT: u64 = u64::MAX >> 1;

struct Slot<P: Platform> {
    id: P::AtomicU64,
    number: P::AtomicU64,
}

impl<P: Platform> Slot<P> {
    fn vacant() -> Self {
        Self { id: Atomic::new(VACANT), number: Atomic::new(UNPREPARED) }
    }
}

/// One worker's slots.
#[repr(C)]
struct Row<P: Platform> {
    /// How many slots have ever been used.
    used: P::AtomicU32,
    first: Slot<P>,
    further: Segments<P, Slot<P>>,
}

impl<P: Platform> Row<P> {
    #[inline]
    fn slot(&self, place: usize) -> &Slot<P> {
        match place.checked_sub(1) {
            None => &self.first,
            Some(further) => self.further.get(further, |_| Slot::vacant()),
        }
    }

    /// The used slots, a run of neighbours at a time.
    #[inline]
    fn runs(&self) -> impl Iterator<Item = &[Slot<P>]> {
        let further = self.used.load(Acquire) as usize - 1;
        std::iter::once(std::slice::from_ref(&self.first)).chain(self.further.runs(further))
    }
}

pub(super) struct Slots<P: Platform> {
    clock: Clock<P>,
    rows: Box<[CachePadded<Row<P>>]>,
    seats: Seats,
}

impl<P: Platform> Slots<P> {
    pub(super) fn new(workers: usize) -> Self {
        let row = || Row { used: Atomic::new(1), first: Slot::vacant(), further: Segments::new() };
        let rows = padded::<P, _>(workers, "id slots", row);
        Self { clock: Clock::new("id counter"), rows, seats: Seats::new(workers) }
    }

    #[inline]
    fn runs(&self) -> impl Iterator<Item = &[Slot<P>]> {
        self.rows.iter().flat_map(|row| row.runs())
    }
}

impl<P: Platform> TrxTable for Slots<P> {
    fn worker(&self) -> Box<dyn TrxWorker + '_> {
        let seat = self.seats.claim();
        let row = &self.rows[seat.index()];
        let used = 0..row.used.load(Relaxed) as usize;
        let vacant = used.filter(|&place| row.slot(place).id.load(Relaxed) == VACANT).collect();
        Box::new(Worker { table: self, row, vacant, seat })
    }
}

#[repr(align(128))]
struct Worker<'a, P: Platform> {
    table: &'a Slots<P>,
    row: &'a Row<P>,
    vacant: Vec<usize>,
    seat: Seat<'a>,
}

impl<'a, P: Platform> Worker<'a, P> {
    #[inline]
    fn slot_of(&self, trx: &Trx) -> &'a Slot<P> {
        let slot = self.row.slot(trx.place);
        assert!(slot.id.load(Relaxed) == trx.id.0, "{FOREIGN}");
        slot
    }

    #[cold]
    fn add_slot(&self) -> usize {
        let place = self.row.used.load(Relaxed);
        self.row.slot(place as usize);
        self.row.used.store(place + 1, Release);
        place as usize
    }
}

impl<P: Platform> Walk<P> for Worker<'_, P> {
    fn walk(&mut self, mut visit: impl FnMut(u64)) -> u64 {
        let clock = &self.table.clock;
        let limit = clock.read();
        self.table.runs().flatten().for_each(|slot| visit(clock.settled(&slot.id)));
        limit
    }
}

impl<P: Platform> TrxWorker for Worker<'_, P> {
    fn begin(&mut self) -> Trx {
        let place = self.vacant.pop().unwrap_or_else(|| self.add_slot());
        let slot = self.row.slot(place);
        slot.number.store(UNPREPARED, Release);
        Trx { id: TrxId(self.table.clock.draw_into(&slot.id, self.seat.fresh_tag())), place }
    }

    fn prepare(&mut self, trx: &Trx) -> CommitNo {
        let number = self.table.clock.draw();
        self.slot_of(trx).number.store(number, Release);
        CommitNo(number)
    }

    fn finish(&mut self, trx: Trx) {
        self.slot_of(&trx).id.store(VACANT, Release);
        self.vacant.push(trx.place);
    }

    fn look_up(&mut self, id: TrxId) -> Option<Status> {
        let holds_id = |slot: &&Slot<P>| slot.id.load(Acquire) == id.0 && id.0 != VACANT;
        let slot = self.table.runs().find_map(|run| run.iter().find(holds_id))?;
        let number = slot.number.load(Acquire);
        // The number may be that of the slot's next transaction.
        holds_id(&slot).then(|| Status::of(number))
    }

    fn min_id(&mut self) -> TrxId {
        self.min_by_walking()
    }

    fn snapshot(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        self.snapshot_by_walking(active)
    }
}
