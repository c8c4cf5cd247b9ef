//! A lock-free hash from ids to one shared word each: Shalev and Shavit's split-ordered list.
//!
//! All entries lie in one linked list, sorted by their hash with its bits reversed. The entries of
//! any bucket are then neighbours at every table size, and a bucket is a shortcut into the list.
//! Doubling the table moves nothing: each new bucket is linked in, when first used, in the middle
//! of its parent's entries. The list is Harris's: an entry is erased by marking its own `next`
//! pointer, and anyone may then unlink it.
//!
//! Departures from the paper: a bucket's node lies in the bucket array, which saves a cache miss,
//! and a thread that finds another still linking that node starts from the parent bucket instead.
//! Workers add to the count of entries in batches, so that no line is written by every insert. As
//! in the paper, the table never shrinks.

use std::ptr::{NonNull, null_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::SegmentedArray;
use super::epoch::{NodePool, PoolHandle};
use crate::Platform;
use crate::cache_line::padded_box;
use crate::platform::{Atomic, AtomicInt};

const ENTRIES_PER_BUCKET: i64 = 2;
const MAX_BUCKETS: u64 = 1 << 30;
/// A worker adds its net number of inserts to the shared count once that reaches this size, or as
/// soon as an insert passes `LONG_CHAIN` nodes.
const COUNT_BATCH: i64 = 32;
const LONG_CHAIN: usize = 6;

/// The low bit of `next`, set once the node's own entry is erased.
const ERASED: usize = 1;

// A bucket's states.
const UNUSED: u32 = 0;
const LINKING: u32 = 1;
const LINKED: u32 = 2;

#[repr(C)]
struct ListNode<P: Platform> {
    /// The key by which the list is sorted. It is odd for an entry and even for a bucket.
    sort_key: u64,
    next: P::AtomicPtr<ListNode<P>>,
}

#[repr(C, align(64))]
struct MapEntry<P: Platform> {
    node: ListNode<P>,
    id: u64,
    word: P::AtomicU64,
}

#[repr(C)]
struct BucketNode<P: Platform> {
    node: ListNode<P>,
    state: P::AtomicU32,
}

impl<P: Platform> BucketNode<P> {
    fn new(index: usize) -> Self {
        let node =
            ListNode { sort_key: (index as u64).reverse_bits(), next: Atomic::new(null_mut()) };
        Self { node, state: Atomic::new(if index == 0 { LINKED } else { UNUSED }) }
    }
}

/// Permutes the numbers below 2^63, so that no two ids have the same sort key.
#[inline]
fn hash(id: u64) -> u64 {
    let spread = id.wrapping_mul(0x9E37_79B9_7F4A_7C15) & (u64::MAX >> 1);
    spread ^ (spread >> 32)
}

#[inline]
fn entry_sort_key(id: u64) -> u64 {
    hash(id).reverse_bits() | 1
}

/// A `next` pointer without its mark, and whether it was marked.
#[inline]
fn unmark<T>(next: *mut T) -> (*mut T, bool) {
    (next.map_addr(|address| address & !ERASED), next.addr() & ERASED != 0)
}

pub(crate) struct SplitOrderedMap<P: Platform> {
    table: Box<CachePadded<BucketTable<P>>>,
    /// Roughly the number of entries, as a wrapping signed number.
    count: Box<CachePadded<P::AtomicU64>>,
    pool: NodePool<P, MapEntry<P>>,
}

struct BucketTable<P: Platform> {
    /// The number of buckets in use, which is a power of two.
    size: P::AtomicU64,
    buckets: SegmentedArray<P, BucketNode<P>>,
}

impl<P: Platform> SplitOrderedMap<P> {
    pub(crate) fn new(workers: usize) -> Self {
        Self::with_sizes(workers, workers.next_power_of_two() as u64, 64)
    }

    /// A map that starts with `buckets` buckets, and reclaims `batch` entries at a time.
    pub(super) fn with_sizes(workers: usize, buckets: u64, batch: usize) -> Self {
        let table = BucketTable { size: Atomic::new(buckets), buckets: SegmentedArray::new() };
        let map = Self {
            table: padded_box::<P, _>(table, "id hash directory"),
            count: padded_box::<P, _>(Atomic::new(0), "id hash count"),
            pool: NodePool::new(workers, batch),
        };
        map.bucket(0);
        map
    }

    pub(crate) fn worker(&self) -> MapHandle<'_, P> {
        MapHandle { map: self, pool: self.pool.handle(), uncounted: 0 }
    }

    #[cfg(test)]
    pub(super) fn buckets(&self) -> u64 {
        self.table.size.load(Relaxed)
    }

    #[inline]
    fn bucket(&self, index: usize) -> &BucketNode<P> {
        self.table.buckets.get(index, BucketNode::new)
    }
}

impl<P: Platform> Drop for SplitOrderedMap<P> {
    fn drop(&mut self) {
        let mut at = self.bucket(0).node.next.load(Relaxed);
        while !at.is_null() {
            // SAFETY: no worker is left. An entry still in the list was never retired, so it is
            // ours to free, and `allocate` made it as a box.
            unsafe {
                let (next, _) = unmark((*at).next.load(Relaxed));
                if (*at).sort_key & 1 == 1 {
                    drop(Box::from_raw(at.cast::<MapEntry<P>>()));
                }
                at = next;
            }
        }
    }
}

/// Where a sort key belongs in the list. Its pointers are valid while the worker stays pinned.
struct ListPosition<P: Platform> {
    before: *const ListNode<P>,
    /// The first node whose sort key is not smaller, or null.
    after: *mut ListNode<P>,
    /// How many nodes the search passed.
    passed: usize,
}

/// One worker's access to a [`SplitOrderedMap`]. Ids are below 2^63.
pub(crate) struct MapHandle<'a, P: Platform> {
    map: &'a SplitOrderedMap<P>,
    pool: PoolHandle<'a, P, MapEntry<P>>,
    uncounted: i64,
}

impl<'a, P: Platform> MapHandle<'a, P> {
    /// Adds `id`, which must never have been added before.
    pub(crate) fn insert(&mut self, id: u64, word: u64) {
        let node = ListNode { sort_key: entry_sort_key(id), next: Atomic::new(null_mut()) };
        let entry = self.pool.allocate(MapEntry { node, id, word: Atomic::new(word) });
        self.pool.pin();
        let start = self.start_of(id);
        // SAFETY: we are pinned, and the entry is new.
        let passed = unsafe { self.link_in(start, entry.as_ptr().cast()) };
        self.pool.unpin();
        self.count(1, passed >= LONG_CHAIN);
    }

    /// Erases `id`, and returns whether this call did so.
    pub(crate) fn remove(&mut self, id: u64) -> bool {
        let sort_key = entry_sort_key(id);
        self.pool.pin();
        let start = self.start_of(id);
        // SAFETY: we are pinned, so every node that `seek` returns stays valid. A node with an odd
        // sort key is an entry, and only the thread that unlinks an entry retires it.
        let removed = unsafe {
            loop {
                let ListPosition { before, after: found, .. } = self.seek(start, sort_key);
                if found.is_null() || (*found).sort_key != sort_key {
                    break false;
                }
                let (next, _) = unmark((*found).next.load(Acquire));
                let marked = next.map_addr(|address| address | ERASED);
                if (*found).next.compare_exchange(next, marked, AcqRel, Relaxed).is_ok() {
                    if !self.unlink(before, found, next) {
                        self.seek(start, sort_key);
                    }
                    break true;
                }
            }
        };
        self.pool.unpin();
        self.count(-i64::from(removed), false);
        removed
    }

    /// Calls `visit` on the word of `id`, if it is present. `visit` must not wait long.
    #[inline]
    pub(crate) fn with<R>(&mut self, id: u64, visit: impl FnOnce(&P::AtomicU64) -> R) -> Option<R> {
        let sort_key = entry_sort_key(id);
        self.pool.pin();
        let mut at = self.start_of(id).next.load(Acquire);
        // SAFETY: we are pinned, so each node reached stays valid. A node with an odd sort key is
        // an entry.
        let result = unsafe {
            loop {
                let Some(node) = at.as_ref() else { break None };
                let (next, erased) = unmark(node.next.load(Acquire));
                if node.sort_key >= sort_key {
                    let present = node.sort_key == sort_key && !erased;
                    break present.then(|| visit(&(*at.cast::<MapEntry<P>>()).word));
                }
                at = next;
            }
        };
        self.pool.unpin();
        result
    }

    /// Visits every entry that is present throughout the call, and perhaps some that come or go.
    pub(crate) fn for_each(&mut self, mut visit: impl FnMut(u64, &P::AtomicU64)) {
        self.pool.pin();
        let mut at = self.map.bucket(0).node.next.load(Acquire);
        // SAFETY: we are pinned, so each node reached stays valid.
        while let Some(node) = unsafe { at.as_ref() } {
            let (next, erased) = unmark(node.next.load(Acquire));
            if node.sort_key & 1 == 1 && !erased {
                // SAFETY: a node with an odd sort key is an entry.
                let entry = unsafe { &*at.cast::<MapEntry<P>>() };
                visit(entry.id, &entry.word);
            }
            at = next;
        }
        self.pool.unpin();
    }

    /// The node of a bucket that precedes `id` in the list, where a search for it can start. The
    /// worker must be pinned.
    #[inline]
    fn start_of(&mut self, id: u64) -> &'a ListNode<P> {
        self.start_at((hash(id) & (self.map.table.size.load(Relaxed) - 1)) as usize)
    }

    #[inline]
    fn start_at(&mut self, index: usize) -> &'a ListNode<P> {
        let bucket = self.map.bucket(index);
        if bucket.state.load(Acquire) == LINKED { &bucket.node } else { self.link_bucket(index) }
    }

    #[cold]
    fn link_bucket(&mut self, index: usize) -> &'a ListNode<P> {
        let bucket = self.map.bucket(index);
        let parent = self.start_at(index & !(1 << index.ilog2()));
        if bucket.state.compare_exchange(UNUSED, LINKING, Relaxed, Relaxed).is_err() {
            return parent;
        }
        // SAFETY: our caller is pinned, and we alone link this bucket, which outlives the list.
        unsafe { self.link_in(parent, std::ptr::from_ref(&bucket.node).cast_mut()) };
        bucket.state.store(LINKED, Release);
        &bucket.node
    }

    /// Puts `new` in its place after `start`. Returns how many nodes lay between the two.
    ///
    /// # Safety
    ///
    /// The worker is pinned. `new` is a bucket or an allocated entry, and not yet in the list.
    #[inline]
    unsafe fn link_in(&mut self, start: &ListNode<P>, new: *mut ListNode<P>) -> usize {
        // SAFETY: by the caller's promise.
        unsafe {
            loop {
                let ListPosition { before, after, passed } = self.seek(start, (*new).sort_key);
                (*new).next.store(after, Relaxed);
                if (*before).next.compare_exchange(after, new, Release, Relaxed).is_ok() {
                    return passed;
                }
            }
        }
    }

    /// Finds where `sort_key` belongs, unlinking the erased entries on the way.
    ///
    /// # Safety
    ///
    /// The worker is pinned, and `start` is a linked bucket.
    #[inline]
    unsafe fn seek(&mut self, start: &ListNode<P>, sort_key: u64) -> ListPosition<P> {
        'restart: loop {
            let mut position =
                ListPosition { before: start, after: start.next.load(Acquire), passed: 0 };
            // SAFETY: we are pinned, so each node reached stays valid.
            while let Some(node) = unsafe { position.after.as_ref() } {
                let (next, erased) = unmark(node.next.load(Acquire));
                if erased {
                    // SAFETY: we are pinned, and only entries are ever marked.
                    if !unsafe { self.unlink(position.before, position.after, next) } {
                        continue 'restart;
                    }
                } else if node.sort_key >= sort_key {
                    break;
                } else {
                    position.before = position.after;
                    position.passed += 1;
                }
                position.after = next;
            }
            return position;
        }
    }

    /// Takes `erased` out of the list and retires it, unless `before` no longer leads to it.
    ///
    /// # Safety
    ///
    /// The worker is pinned, and `erased` is a marked entry that leads to `next`.
    #[inline]
    unsafe fn unlink(
        &mut self,
        before: *const ListNode<P>,
        erased: *mut ListNode<P>,
        next: *mut ListNode<P>,
    ) -> bool {
        // SAFETY: the exchange succeeds for one thread only, and leaves the entry unreachable.
        unsafe {
            let unlinked = (*before).next.compare_exchange(erased, next, Release, Relaxed).is_ok();
            if unlinked {
                self.pool.retire(NonNull::new_unchecked(erased.cast()));
            }
            unlinked
        }
    }

    #[inline]
    fn count(&mut self, change: i64, urgent: bool) {
        self.uncounted += change;
        if urgent || self.uncounted.abs() >= COUNT_BATCH {
            let change = std::mem::take(&mut self.uncounted);
            let count = self.map.count.fetch_add(change as u64, Relaxed) as i64 + change;
            let size = &self.map.table.size;
            let buckets = size.load(Relaxed);
            if count > ENTRIES_PER_BUCKET * buckets as i64 && buckets < MAX_BUCKETS {
                size.fetch_max(2 * buckets, Relaxed);
            }
        }
    }
}
