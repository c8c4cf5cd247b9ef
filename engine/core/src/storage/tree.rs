//! An ordered index from keys to slots, which only grows.
//!
//! The truth is a sorted, lock-free list with a node for each slot, headed by slot 0. A B+-tree
//! (scc's `TreeIndex`) finds a node at or before a key, and may lag behind the list. So a key
//! enters the index at one compare-and-swap, and a scan can ask at any moment, for the price of a
//! load, what follows the row that it has just read. Phantom protection rests on both.

use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Work};

use super::region::Zeroed;
use super::sim_hooks::SimHooks;
use super::slots::Slot;
use super::tree_lines::TreeLines;
use crate::RowId;

/// The node before every key. As a node's successor, it means the end.
const HEAD: Slot = 0;

struct Node {
    key: AtomicU64,
    next: AtomicU32,
    /// See [`gaps`](crate::execution::gaps).
    settled: AtomicBool,
}

pub(super) struct TreeIndex {
    nodes: Zeroed<Node>,
    tree: scc::TreeIndex<u64, Slot>,
    hooks: SimHooks,
    /// Only in a simulation.
    lines: Option<Box<TreeLines>>,
}

impl TreeIndex {
    /// A node, and an entry in a part-filled leaf.
    pub(super) const BYTES_PER_ROW: usize = size_of::<Node>() + 32;

    pub(super) fn new<P: Platform>(most: u64, hooks: SimHooks) -> io::Result<Self> {
        // SAFETY: a node is atomic integers and a flag.
        let nodes: Zeroed<Node> = unsafe { Zeroed::new::<P>(most as usize)? };
        P::label(&*nodes, "tree link");
        let lines = P::VIRTUAL.then(|| TreeLines::new::<P>(most, hooks).map(Box::new));
        let index = Self { nodes, tree: scc::TreeIndex::new(), hooks, lines: lines.transpose()? };
        index.node(HEAD).key.store(RowId::LAST_KEY, Relaxed);
        index.settle(HEAD);
        // Asked for the floor of a key above all others, the tree searches every one of its leaves.
        index.tree.insert_sync(u64::MAX, HEAD).expect("the tree is empty");
        Ok(index)
    }

    #[inline]
    fn node(&self, slot: Slot) -> &Node {
        &self.nodes[slot as usize]
    }

    /// The head's is [`RowId::LAST_KEY`], which no other node may have.
    #[inline]
    pub(super) fn key(&self, slot: Slot) -> u64 {
        self.node(slot).key.load(Relaxed)
    }

    #[inline]
    pub(super) fn next(&self, slot: Slot) -> Option<Slot> {
        self.hooks.touch(Work::Access, &self.node(slot).key, Access::Read);
        Some(self.node(slot).next.load(Acquire)).filter(|&next| next != HEAD)
    }

    #[inline]
    pub(super) fn is_settled(&self, slot: Slot) -> bool {
        self.node(slot).settled.load(Acquire)
    }

    #[inline]
    pub(super) fn settle(&self, slot: Slot) {
        self.node(slot).settled.store(true, Release);
    }

    /// The last node whose key is at most `key`, or else the head.
    pub(super) fn floor(&self, key: u64) -> Slot {
        let near = self.floor_in_tree(key);
        if let Some(lines) = &self.lines {
            self.hooks.note(Work::TreeFloor);
            lines.search(near);
        }
        self.walk(near, key).0
    }

    /// As [`floor`](Self::floor), but it may lag behind the list.
    fn floor_in_tree(&self, key: u64) -> Slot {
        // The guard belongs to the real thread, so it must not live across a note.
        self.tree.range(..=key, &scc::Guard::new()).next_back().map_or(HEAD, |(_, &slot)| slot)
    }

    /// The node before this one, which must not be the head.
    pub(super) fn before(&self, slot: Slot) -> Slot {
        self.key(slot).checked_sub(1).map_or(HEAD, |key| self.floor(key))
    }

    /// Goes on from `at` to the floor of `key`. Returns that, and its successor at the time.
    fn walk(&self, mut at: Slot, key: u64) -> (Slot, Option<Slot>) {
        loop {
            match self.next(at) {
                Some(next) if self.key(next) <= key => at = next,
                next => return (at, next),
            }
        }
    }

    /// It may miss a key whose addition has not returned.
    #[inline]
    pub(super) fn find(&self, key: u64) -> Option<Slot> {
        let found = self.tree.peek_with(&key, |_, &slot| slot);
        if let Some(lines) = &self.lines {
            lines.search(found.unwrap_or_else(|| self.floor_in_tree(key)));
        }
        found
    }

    /// The key's slot, which is `new()` unless it has one or another thread gets there first.
    /// `near` saves a search if it is a settled node before the key.
    pub(super) fn find_or_add(
        &self,
        key: u64,
        near: Option<Slot>,
        mut new: impl FnMut() -> Slot,
    ) -> Slot {
        let near = near.filter(|&near| self.is_settled(near) && self.key(near) < key);
        let (mut from, mut taken) = (near.unwrap_or_else(|| self.floor(key)), None);
        loop {
            let (before, after) = self.walk(from, key);
            if self.key(before) == key {
                return before;
            }
            let (slot, after) = (*taken.get_or_insert_with(&mut new), after.unwrap_or(HEAD));
            self.node(slot).key.store(key, Relaxed);
            self.node(slot).next.store(after, Relaxed);
            self.hooks.touch(Work::Access, &self.node(before).key, Access::Write);
            if self.node(before).next.compare_exchange(after, slot, AcqRel, Acquire).is_ok() {
                self.lines.iter().for_each(|lines| lines.insert(slot, before));
                self.tree.insert_sync(key, slot).expect("only one thread links a key");
                return slot;
            }
            from = before;
        }
    }
}

#[cfg(test)]
mod tests {
    use lockbench_kernels::platform::Native;

    use super::*;

    #[test]
    fn the_simulated_tree_is_as_deep_as_the_real_one() {
        const ROWS: u32 = 50_000;
        let (most, hooks) = (u64::from(ROWS) + 1, SimHooks::new::<Native>());
        let mut index = TreeIndex::new::<Native>(most, hooks).unwrap();
        index.lines = Some(Box::new(TreeLines::new::<Native>(most, hooks).unwrap()));
        for slot in 1..=ROWS {
            index.find_or_add(slot.into(), None, || slot);
            if [300, 3_000, ROWS].contains(&slot) {
                // The library does not count its leaves as a level.
                let levels = index.lines.as_ref().unwrap().levels();
                assert_eq!(levels, index.tree.depth() + 1, "{slot} rows");
            }
        }
    }
}
