//! Epoch-based reuse of a lock-free structure's nodes (after Fraser, "Practical lock-freedom").
//!
//! A worker *pins* the global epoch while it holds pointers into the structure. The epoch advances
//! only when every pinned worker has seen its present value. A node unlinked in epoch `e` is
//! therefore out of everyone's reach at `e + 2`.
//!
//! Unlike crossbeam-epoch, this keeps its state in a worker value and in platform atomics, so a
//! simulator sees its traffic. Nodes are reused rather than freed: memory stays at its high-water
//! mark until the pool is dropped, and the steady state never calls the allocator for a node.

use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use crate::cache_line::{hot, padded};
use crate::platform::{Access, Atomic, Mutex, Platform};
use crate::worker_slot::{Seat, Seats};

/// A pin word outside any operation. Epochs start at 1.
const UNPINNED: u64 = 0;
/// A worker with this many batches waiting gives up its CPU, in case a pinned worker needs it.
const MOST_WAITING: usize = 16;
/// A worker with this many reusable batches passes further ones to the workers that allocate.
const MOST_KEPT: usize = 4;

/// An unlinked node, which is freed if dropped.
struct Unlinked<T>(NonNull<T>);

// SAFETY: it owns the node. Other threads may still read it, hence `Sync`.
unsafe impl<T: Send + Sync> Send for Unlinked<T> {}

impl<T> Drop for Unlinked<T> {
    fn drop(&mut self) {
        // SAFETY: the node came from a box. It is dropped only with its pool, which no worker
        // borrows any longer.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// One worker's nodes.
struct Stock<T> {
    retired: Vec<Unlinked<T>>,
    /// Full batches, oldest first, each with the epoch in which it was closed.
    waiting: VecDeque<(u64, Vec<Unlinked<T>>)>,
    reusable: Vec<Unlinked<T>>,
}

impl<T> Default for Stock<T> {
    fn default() -> Self {
        Self { retired: Vec::new(), waiting: VecDeque::new(), reusable: Vec::new() }
    }
}

pub(super) struct Pool<P: Platform, T> {
    epoch: Box<CachePadded<P::AtomicU64>>,
    pins: Box<[CachePadded<P::AtomicU64>]>,
    spare: Box<CachePadded<Mutex<P, Vec<Unlinked<T>>>>>,
    /// What each seat's last worker left behind. Locked only to make or drop a worker.
    left: parking_lot::Mutex<Vec<Stock<T>>>,
    seats: Seats,
    batch: usize,
}

impl<P: Platform, T: Send + Sync> Pool<P, T> {
    /// A pool whose workers try to advance the epoch once for each `batch` nodes that they retire.
    pub(super) fn new(workers: usize, batch: usize) -> Self {
        Self {
            epoch: hot::<P, _>(Atomic::new(1), "reclamation epoch"),
            pins: padded::<P, _>(workers, "reclamation pins", || Atomic::new(UNPINNED)),
            spare: hot::<P, _>(Mutex::default(), "spare nodes"),
            left: parking_lot::Mutex::new((0..workers).map(|_| Stock::default()).collect()),
            seats: Seats::new(workers),
            batch,
        }
    }

    pub(super) fn recycler(&self) -> Recycler<'_, P, T> {
        let seat = self.seats.claim();
        let stock = std::mem::take(&mut self.left.lock()[seat.index()]);
        Recycler { pool: self, pin: &self.pins[seat.index()], stock, fresh: 0, seat }
    }

    /// Advances the epoch from `epoch` if no worker is pinned earlier. Returns the epoch.
    fn advance(&self, epoch: u64) -> u64 {
        let caught_up = |pinned| pinned == UNPINNED || pinned == epoch;
        if !self.pins.iter().all(|pin| caught_up(pin.load(Acquire))) {
            return epoch;
        }
        self.epoch.compare_exchange(epoch, epoch + 1, AcqRel, Acquire).err().unwrap_or(epoch + 1)
    }
}

/// One worker's access to a [`Pool`].
pub(super) struct Recycler<'a, P: Platform, T> {
    pool: &'a Pool<P, T>,
    pin: &'a P::AtomicU64,
    stock: Stock<T>,
    /// Nodes to allocate before looking among the spare ones again.
    fresh: usize,
    seat: Seat<'a>,
}

impl<P: Platform, T: Send + Sync> Recycler<'_, P, T> {
    /// Until [`unpin`](Self::unpin), no node that this worker can reach is reused.
    #[inline]
    pub(super) fn pin(&mut self) {
        self.pin.store(self.pool.epoch.load(Relaxed), Release);
        // Pairs with the fence in `collect`: either it sees this pin, or we see its unlinks.
        P::fence(SeqCst); // after pinning
    }

    #[inline]
    pub(super) fn unpin(&mut self) {
        self.pin.store(UNPINNED, Release);
        if self.stock.retired.len() >= self.pool.batch {
            self.collect();
        }
    }

    /// Moves `value` to the heap. It is the caller's until retired, or freed as a `Box`.
    #[inline]
    pub(super) fn allocate(&mut self, value: T) -> NonNull<T> {
        if self.stock.reusable.is_empty() && self.fresh == 0 {
            self.take_spares();
        }
        let node = match self.stock.reusable.pop() {
            Some(old) => {
                let node = std::mem::ManuallyDrop::new(old).0;
                // SAFETY: two epochs have passed since it was unlinked, so nobody else reads it.
                unsafe { *node.as_ptr() = value };
                node
            }
            None => {
                self.fresh -= 1;
                NonNull::from(Box::leak(Box::new(value)))
            }
        };
        // SAFETY: it was just written.
        P::touch(unsafe { node.as_ref() }, Access::Write);
        node
    }

    /// Reuses `node` once no worker can still be reading it.
    ///
    /// # Safety
    ///
    /// It came from [`allocate`](Self::allocate) on this pool, no worker that pins from now on can
    /// reach it, and it is retired once.
    #[inline]
    pub(super) unsafe fn retire(&mut self, node: NonNull<T>) {
        self.stock.retired.push(Unlinked(node));
    }

    #[cold]
    fn take_spares(&mut self) {
        let mut spare = self.pool.spare.lock();
        let kept = spare.len().saturating_sub(self.pool.batch);
        self.stock.reusable.extend(spare.drain(kept..));
        if self.stock.reusable.is_empty() {
            self.fresh = self.pool.batch;
        }
    }

    #[cold]
    fn collect(&mut self) {
        let Self { pool, stock, .. } = self;
        // Pairs with the fence in `pin`. The first orders our unlinks before the epoch that we
        // label them with, and the second orders that epoch before our look at the pins.
        P::fence(SeqCst);
        let mut epoch = pool.epoch.load(Acquire);
        let batch = std::mem::replace(&mut stock.retired, Vec::with_capacity(pool.batch));
        stock.waiting.push_back((epoch, batch));
        if stock.waiting[0].0 + 2 > epoch {
            P::fence(SeqCst);
            epoch = pool.advance(epoch);
        }
        while let Some((_, batch)) = stock.waiting.pop_front_if(|(closed, _)| *closed + 2 <= epoch)
        {
            if stock.reusable.len() < MOST_KEPT * pool.batch {
                stock.reusable.extend(batch);
            } else {
                pool.spare.lock().extend(batch);
            }
        }
        if stock.waiting.len() > MOST_WAITING {
            P::yield_now();
        }
    }
}

impl<P: Platform, T> Drop for Recycler<'_, P, T> {
    fn drop(&mut self) {
        self.pool.left.lock()[self.seat.index()] = std::mem::take(&mut self.stock);
    }
}
