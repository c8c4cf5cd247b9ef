//! The rows of the open transactions, from which readers learn which ids to ask about.
//!
//! Each open transaction has its id on one row. A client replaces that id *before* it finishes the
//! transaction. So a kernel is wrong if it calls an id finished while the id is still on its row.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Release};

use lockbench_core::keys::Random;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Atomic;
use lockbench_kernels::trx_table::{Trx, TrxId};
use rand::Rng;

/// Unused words between two clients' rows, so that they share no cache line.
const GAP: usize = 16;

pub(crate) struct Row<P: Platform>(P::AtomicU64);

impl<P: Platform> Row<P> {
    #[inline]
    pub(crate) fn writer(&self) -> TrxId {
        TrxId(self.0.load(Acquire))
    }
}

pub(crate) struct Rows<P: Platform> {
    rows: Box<[Row<P>]>,
    /// The clients that have any rows.
    owners: usize,
    /// Each has this many, and the first `remainder` have one more.
    each: usize,
    remainder: usize,
}

impl<P: Platform> Rows<P> {
    /// `active` rows, at least 1, dealt out to `clients`.
    pub(crate) fn new(clients: usize, active: usize) -> Self {
        let (owners, each) = (clients.min(active), active / clients);
        let rows: Box<[_]> =
            (0..GAP + owners * (each + GAP)).map(|_| Row(Atomic::new(0))).collect();
        P::label(&*rows, "rows' writer ids");
        Self { rows, owners, each, remainder: active % clients }
    }

    #[inline]
    fn of(&self, client: usize) -> &[Row<P>] {
        let start = (GAP + client * (self.each + GAP)).min(self.rows.len());
        &self.rows[start..][..self.each + usize::from(client < self.remainder)]
    }

    /// Any client's row.
    #[inline]
    pub(crate) fn draw(&self, random: &mut Random) -> &Row<P> {
        let bits = random.next_u64();
        let below = |bits: u64, bound: usize| ((bits * bound as u64) >> 32) as usize;
        let rows = self.of(below(bits >> 32, self.owners));
        &rows[below(bits & u64::from(u32::MAX), rows.len())]
    }

    /// Begins a transaction on each of the client's rows.
    pub(crate) fn fill(&self, client: usize, mut begin: impl FnMut() -> Trx) -> Open<'_, P> {
        let rows = self.of(client);
        let open: VecDeque<_> = rows.iter().map(|_| begin()).collect();
        rows.iter().zip(&open).for_each(|(row, trx)| row.0.store(trx.id().0, Release));
        Open { rows, open, next: 0 }
    }

    /// The ids on all rows, in order.
    pub(crate) fn writers(&self) -> Vec<TrxId> {
        let rows = (0..self.owners).flat_map(|client| self.of(client));
        let mut writers: Vec<_> = rows.map(Row::writer).collect();
        writers.sort_unstable();
        writers
    }
}

/// One client's open transactions, oldest first.
pub(crate) struct Open<'a, P: Platform> {
    rows: &'a [Row<P>],
    open: VecDeque<Trx>,
    /// The row of the oldest.
    next: usize,
}

impl<P: Platform> Open<'_, P> {
    /// Puts `new` in place of the oldest, and returns that to be finished. A client with no rows
    /// gets `new` back.
    #[inline]
    pub(crate) fn replace_oldest(&mut self, new: Trx) -> Trx {
        let Some(oldest) = self.open.pop_front() else { return new };
        self.rows[self.next].0.store(new.id().0, Release);
        self.next = if self.next + 1 == self.rows.len() { 0 } else { self.next + 1 };
        self.open.push_back(new);
        oldest
    }

    #[inline]
    pub(crate) fn oldest(&self) -> Option<&Trx> {
        self.open.front()
    }
}
