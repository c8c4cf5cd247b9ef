//! A lock-free hash index from keys to slots, which only grows.
//!
//! A bucket is one cache line with five keys, so a look-up nearly always costs one miss. A full
//! bucket gets four children, chosen by two more bits of the hash. So a table that outgrows its
//! estimate is never rebuilt, and its look-ups lengthen only with the logarithm of the excess.
//!
//! An entry is claimed by setting its key, and filled by setting its slot; neither changes again.
//! Whoever finds a claimed entry empty may fill it, so nobody waits for the claimant.

use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Work};

use super::region::Zeroed;
use super::sim_hooks::SimHooks;
use super::slots::Slot;

const ENTRIES: usize = 5;
const EXPECTED_PER_BUCKET: u64 = 3;
const CHILD_BITS: u32 = 2;
const CHILDREN: usize = 1 << CHILD_BITS;

#[repr(C, align(64))]
struct Bucket {
    /// Each key plus one, claimed from the left. Zero is free.
    keys: [AtomicU64; ENTRIES],
    slots: [AtomicU32; ENTRIES],
    /// The number of its family of children, from 1. Zero is none.
    family: AtomicU32,
}

pub(super) struct HashIndex {
    /// The roots, and then the families.
    buckets: Zeroed<Bucket>,
    roots: usize,
    families: CachePadded<AtomicU32>,
    hooks: SimHooks,
}

/// Bits for choosing children. They are independent of the root, and differ for any two keys.
fn path_of(key: u64) -> u64 {
    let mixed = (key ^ key >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    mixed ^ mixed >> 31
}

/// Sets a word that is still zero to `new()`. Returns what it then holds.
fn fill(word: &AtomicU32, new: impl FnOnce() -> u32) -> u32 {
    match word.load(Acquire) {
        0 => {
            let new = new();
            word.compare_exchange(0, new, AcqRel, Acquire).err().unwrap_or(new)
        }
        filled => filled,
    }
}

impl HashIndex {
    /// Roots take 21 bytes a row. Random keys add about 7 in children.
    pub(super) const BYTES_PER_ROW: usize = 28;

    /// The address space that [`new`](Self::new) reserves.
    pub(super) fn reserved_bytes(expected: u64, most: u64) -> u64 {
        (expected.div_ceil(EXPECTED_PER_BUCKET) + most).saturating_mul(size_of::<Bucket>() as u64)
    }

    pub(super) fn new<P: Platform>(expected: u64, most: u64, hooks: SimHooks) -> io::Result<Self> {
        let roots = expected.div_ceil(EXPECTED_PER_BUCKET).max(1) as usize;
        // SAFETY: a bucket is atomic integers.
        let buckets = unsafe { Zeroed::new::<P>(roots + most as usize)? };
        P::label(&*buckets, "hash bucket");
        Ok(Self { buckets, roots, families: CachePadded::default(), hooks })
    }

    /// Fibonacci hashing, which spreads runs of keys evenly.
    #[inline]
    fn root(&self, key: u64) -> &Bucket {
        let hash = key.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        &self.buckets[((u128::from(hash) * self.roots as u128) >> 64) as usize]
    }

    fn child(&self, family: u32, key: u64, depth: u32) -> &Bucket {
        let choice = path_of(key).rotate_right(depth * CHILD_BITS) as usize % CHILDREN;
        &self.buckets[self.roots + (family as usize - 1) * CHILDREN + choice]
    }

    #[inline]
    pub(super) fn prefetch<P: Platform>(&self, key: u64) {
        P::prefetch(std::ptr::from_ref(self.root(key)).cast());
    }

    #[inline]
    pub(super) fn find(&self, key: u64) -> Option<Slot> {
        let (mut bucket, mut depth) = (self.root(key), 0);
        loop {
            self.hooks.touch(Work::HashProbe, &bucket.keys[0], Access::Read);
            // Which entry matches cannot be predicted, so compare them all without branching.
            let matches = bucket.keys.iter().rev().fold(0u32, |matches, entry| {
                matches << 1 | u32::from(entry.load(Acquire) == key + 1)
            });
            if let Some(slot) = bucket.slots.get(matches.trailing_zeros() as usize) {
                return Some(slot.load(Acquire)).filter(|&slot| slot != 0);
            }
            match bucket.family.load(Acquire) {
                0 => return None,
                family => (bucket, depth) = (self.child(family, key, depth), depth + 1),
            }
        }
    }

    /// The key's slot, which is `new()` unless it has one or another thread gets there first.
    pub(super) fn find_or_add(&self, key: u64, new: impl FnOnce() -> Slot) -> Slot {
        let (mut bucket, mut depth) = (self.root(key), 0);
        loop {
            self.hooks.touch(Work::HashProbe, &bucket.keys[0], Access::Write);
            for (entry, slot) in bucket.keys.iter().zip(&bucket.slots) {
                let owner = match entry.load(Acquire) {
                    0 => entry.compare_exchange(0, key + 1, AcqRel, Acquire).err(),
                    owner => Some(owner),
                };
                if owner.is_none_or(|owner| owner == key + 1) {
                    return fill(slot, new);
                }
            }
            let family = fill(&bucket.family, || self.families.fetch_add(1, Relaxed) + 1);
            (bucket, depth) = (self.child(family, key, depth), depth + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use lockbench_kernels::platform::Native;

    use super::*;

    #[test]
    fn a_thousandfold_overflow_adds_only_a_few_levels() {
        const KEYS: u32 = 30_000;
        let index = HashIndex::new::<Native>(30, 2 * u64::from(KEYS), SimHooks::new::<Native>());
        let index = index.unwrap();
        let key = |number: u32| u64::from(number) << 20;
        (1..=KEYS).for_each(|number| assert_eq!(index.find_or_add(key(number), || number), number));
        assert_eq!(index.find(key(KEYS + 1)), None);
        for number in 1..=KEYS {
            assert_eq!(index.find(key(number)), Some(number));
            let (mut bucket, mut depth) = (index.root(key(number)), 0);
            while let family @ 1.. = bucket.family.load(Relaxed) {
                (bucket, depth) = (index.child(family, key(number), depth), depth + 1);
            }
            assert!(depth <= 8, "key {number} lies {depth} levels down");
        }
    }
}
