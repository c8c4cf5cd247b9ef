//! Shows a simulator the cache lines that a search of the B+-tree reads.
//!
//! The tree is a library's, so its own accesses cannot be seen. This stands in for it with a tree of
//! the same shape, whose nodes are only addresses. A search touches one node on each level, each
//! after the one above. The upper levels therefore stay in the caches, the lower ones of a large
//! table miss, and an insertion takes its leaf away from every other core.
//!
//! A row belongs to the leaf of the row before it, until that leaf splits. Leaves are numbered as
//! they appear, and [`FANOUT`] neighbours in that order share a parent.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Work};

use super::region::Zeroed;
use super::sim_hooks::SimHooks;
use super::slots::Slot;

/// The library's nodes have room for 15 entries, and keys that are loaded in order nearly fill them.
const FANOUT: u32 = 15;
const LEAF_ROWS: u8 = 14;

/// Four lines, of which a search reads about three: two of keys, and the one with its entry.
#[repr(C, align(64))]
struct Node {
    read: [AtomicU64; 24],
    unread: [AtomicU64; 8],
}

pub(super) struct TreeLines {
    /// The leaves, then the level above, and so on.
    nodes: Zeroed<Node>,
    most_leaves: u32,
    newest_leaf: AtomicU32,
    /// Indexed by slot.
    leaf_of: Zeroed<AtomicU32>,
    /// Indexed by leaf: the rows that it has gained since it last split.
    gained: Zeroed<AtomicU8>,
    hooks: SimHooks,
}

/// The number of nodes on each level of a tree with this many leaves, from the leaves up.
fn widths(leaves: u32) -> impl Iterator<Item = u32> {
    std::iter::successors(Some(leaves), |&width| (width > 1).then(|| width.div_ceil(FANOUT)))
}

impl TreeLines {
    pub(super) fn new<P: Platform>(most_rows: u64, hooks: SimHooks) -> io::Result<Self> {
        let most_leaves = (most_rows / u64::from(LEAF_ROWS) + 1) as u32;
        let all = widths(most_leaves).map(|width| width as usize).sum();
        // SAFETY: all three hold only atomic integers.
        let (nodes, leaf_of, gained) = unsafe {
            let gained = Zeroed::new::<P>(most_leaves as usize)?;
            (Zeroed::new::<P>(all)?, Zeroed::new::<P>(most_rows as usize)?, gained)
        };
        P::label(&*nodes, "tree node");
        Ok(Self { nodes, most_leaves, newest_leaf: 0.into(), leaf_of, gained, hooks })
    }

    pub(super) fn levels(&self) -> usize {
        widths(self.newest_leaf.load(Relaxed) + 1).count()
    }

    /// A search that ends in the leaf of `slot`.
    pub(super) fn search(&self, slot: Slot) {
        let leaf = self.leaf_of[slot as usize].load(Relaxed);
        for level in (0..self.levels()).rev() {
            let first: usize = widths(self.most_leaves).take(level).map(|it| it as usize).sum();
            let place = u64::from(leaf) / u64::from(FANOUT).pow(level as u32);
            self.hooks.note(Work::TreeNode);
            self.hooks.fetch(&self.nodes[first + place as usize].read, Access::Read);
        }
    }

    /// The insertion of `slot`, whose key follows that of `before`.
    pub(super) fn insert(&self, slot: Slot, before: Slot) {
        let mut leaf = self.leaf_of[before as usize].load(Relaxed);
        if self.gained[leaf as usize].fetch_add(1, Relaxed) + 1 == LEAF_ROWS {
            self.gained[leaf as usize].store(0, Relaxed);
            leaf = self.newest_leaf.fetch_add(1, Relaxed) + 1;
        }
        self.leaf_of[slot as usize].store(leaf, Relaxed);
        self.search(before);
        self.hooks.note(Work::TreeInsert);
        self.hooks.fetch(&self.nodes[leaf as usize].read, Access::Write);
    }
}
