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

use crate::Platform;
use crate::cache_line::{padded_box, padded_slice};
use crate::platform::{Access, Atomic, Mutex};
use crate::worker_slot::{WorkerSlot, WorkerSlots};

/// The value of a worker's pin word while it is outside any operation. Epochs start at 1.
const UNPINNED: u64 = 0;
/// A worker with more than this many batches in limbo gives up its CPU, in case a pinned worker
/// needs it.
const MAX_LIMBO_BATCHES: usize = 16;
/// A worker with this many reusable batches passes further ones to the workers that allocate.
const MAX_FREE_BATCHES: usize = 4;

/// An unlinked node, which is freed if dropped.
struct RetiredNode<T>(NonNull<T>);

// SAFETY: it owns the node. Other threads may still read it, hence `Sync`.
unsafe impl<T: Send + Sync> Send for RetiredNode<T> {}

impl<T> Drop for RetiredNode<T> {
    fn drop(&mut self) {
        // SAFETY: the node came from a box. It is dropped only with its pool, which no worker
        // borrows any longer.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// The nodes that one worker has unlinked, in the three stages on their way to reuse.
struct NodeLists<T> {
    /// The batch that is being filled.
    retired: Vec<RetiredNode<T>>,
    /// Full batches that other workers may still be reading, oldest first, each with the epoch in
    /// which it was closed.
    limbo: VecDeque<(u64, Vec<RetiredNode<T>>)>,
    /// Nodes that no worker can reach any longer.
    free: Vec<RetiredNode<T>>,
}

impl<T> Default for NodeLists<T> {
    fn default() -> Self {
        Self { retired: Vec::new(), limbo: VecDeque::new(), free: Vec::new() }
    }
}

/// The epoch, the workers' pins, and the reusable nodes that workers pass to each other.
pub(super) struct NodePool<P: Platform, T> {
    epoch: Box<CachePadded<P::AtomicU64>>,
    pins: Box<[CachePadded<P::AtomicU64>]>,
    spare: Box<CachePadded<Mutex<P, Vec<RetiredNode<T>>>>>,
    /// The node lists of the worker slots that are not in use. It is locked only to create or drop
    /// a worker.
    idle_lists: parking_lot::Mutex<Vec<NodeLists<T>>>,
    worker_slots: WorkerSlots,
    batch: usize,
}

impl<P: Platform, T: Send + Sync> NodePool<P, T> {
    /// A pool whose workers try to advance the epoch once for each `batch` nodes that they retire.
    pub(super) fn new(workers: usize, batch: usize) -> Self {
        Self {
            epoch: padded_box::<P, _>(Atomic::new(1), "reclamation epoch"),
            pins: padded_slice::<P, _>(workers, "reclamation pins", || Atomic::new(UNPINNED)),
            spare: padded_box::<P, _>(Mutex::default(), "spare nodes"),
            idle_lists: parking_lot::Mutex::new(
                (0..workers).map(|_| NodeLists::default()).collect(),
            ),
            worker_slots: WorkerSlots::new(workers),
            batch,
        }
    }

    pub(super) fn handle(&self) -> PoolHandle<'_, P, T> {
        let worker_slot = self.worker_slots.claim();
        let lists = std::mem::take(&mut self.idle_lists.lock()[worker_slot.index()]);
        PoolHandle {
            pool: self,
            pin: &self.pins[worker_slot.index()],
            lists,
            allocations_before_refill: 0,
            worker_slot,
        }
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

/// One worker's access to a [`NodePool`].
pub(super) struct PoolHandle<'a, P: Platform, T> {
    pool: &'a NodePool<P, T>,
    pin: &'a P::AtomicU64,
    lists: NodeLists<T>,
    /// How many new nodes to allocate before checking the pool's spare nodes again.
    allocations_before_refill: usize,
    worker_slot: WorkerSlot<'a>,
}

impl<P: Platform, T: Send + Sync> PoolHandle<'_, P, T> {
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
        if self.lists.retired.len() >= self.pool.batch {
            self.collect();
        }
    }

    /// Moves `value` to the heap. It is the caller's until retired, or freed as a `Box`.
    #[inline]
    pub(super) fn allocate(&mut self, value: T) -> NonNull<T> {
        if self.lists.free.is_empty() && self.allocations_before_refill == 0 {
            self.refill();
        }
        let node = match self.lists.free.pop() {
            Some(old) => {
                let node = std::mem::ManuallyDrop::new(old).0;
                // SAFETY: two epochs have passed since it was unlinked, so nobody else reads it.
                unsafe { *node.as_ptr() = value };
                node
            }
            None => {
                self.allocations_before_refill -= 1;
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
        self.lists.retired.push(RetiredNode(node));
    }

    /// Takes up to a batch of nodes from the pool's spare ones.
    #[cold]
    fn refill(&mut self) {
        let mut spare = self.pool.spare.lock();
        let kept = spare.len().saturating_sub(self.pool.batch);
        self.lists.free.extend(spare.drain(kept..));
        if self.lists.free.is_empty() {
            self.allocations_before_refill = self.pool.batch;
        }
    }

    /// Closes the current batch, tries to advance the epoch, and makes every batch that is two
    /// epochs old reusable.
    #[cold]
    fn collect(&mut self) {
        let Self { pool, lists, .. } = self;
        // Pairs with the fence in `pin`. The first fence here orders our unlinks before the epoch
        // that we label them with, and the second orders that epoch before our look at the pins.
        P::fence(SeqCst);
        let mut epoch = pool.epoch.load(Acquire);
        let batch = std::mem::replace(&mut lists.retired, Vec::with_capacity(pool.batch));
        lists.limbo.push_back((epoch, batch));
        if lists.limbo[0].0 + 2 > epoch {
            P::fence(SeqCst);
            epoch = pool.advance(epoch);
        }
        while let Some((_, batch)) = lists.limbo.pop_front_if(|(closed, _)| *closed + 2 <= epoch) {
            if lists.free.len() < MAX_FREE_BATCHES * pool.batch {
                lists.free.extend(batch);
            } else {
                pool.spare.lock().extend(batch);
            }
        }
        if lists.limbo.len() > MAX_LIMBO_BATCHES {
            P::yield_now();
        }
    }
}

impl<P: Platform, T> Drop for PoolHandle<'_, P, T> {
    fn drop(&mut self) {
        self.pool.idle_lists.lock()[self.worker_slot.index()] = std::mem::take(&mut self.lists);
    }
}
