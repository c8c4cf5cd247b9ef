use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::Relaxed;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::SplitOrderedMap;
use crate::platform::model::{Loom, Model, threads};
use crate::platform::{Atomic, Native};

#[test]
fn the_hash_agrees_with_a_map_while_it_grows() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let map = SplitOrderedMap::<Native>::new(1);
    let mut worker = map.worker();
    let mut expected = BTreeMap::new();
    for id in 1..20_000 {
        worker.insert(id, id * 3);
        expected.insert(id, id * 3);
        let [erased, asked] = [(); 2].map(|()| random.random_range(0..id + 2));
        assert_eq!(worker.remove(erased), expected.remove(&erased).is_some());
        assert_eq!(worker.with(asked, |word| word.load(Relaxed)), expected.get(&asked).copied());
    }
    let mut walked = BTreeMap::new();
    worker.for_each(|id, word| assert!(walked.insert(id, word.load(Relaxed)).is_none()));
    assert_eq!(walked, expected);
    assert!(map.buckets() as usize >= expected.len() / 3, "{} buckets", map.buckets());
}

#[test]
fn entries_erased_by_one_worker_are_reused_by_another() {
    let map = SplitOrderedMap::<Native>::new(2);
    let (mut inserter, mut eraser) = (map.worker(), map.worker());
    let mut addresses = BTreeSet::new();
    for id in 1..50_000 {
        inserter.insert(id, 0);
        addresses.extend(inserter.with(id, |word| std::ptr::from_ref(word).addr()));
        assert!(eraser.remove(id));
    }
    assert!(addresses.len() < 1_000, "{} entries were allocated", addresses.len());
}

/// Two workers link buckets, insert beside each other, and erase the same entry.
fn neighbours() {
    let map = SplitOrderedMap::<Loom>::with_sizes(2, 2, 64);
    let (mut left, mut right) = (map.worker(), map.worker());
    left.insert(1, 10);
    let mut erased = [false; 2];
    let [by_left, by_right] = &mut erased;
    threads([
        &mut || {
            left.insert(2, 20);
            *by_left = left.remove(1);
        },
        &mut || {
            *by_right = right.remove(1);
            right.insert(3, 30);
        },
    ]);
    assert_ne!(erased[0], erased[1]);
    let mut found = BTreeMap::new();
    left.for_each(|id, word| _ = found.insert(id, word.load(Relaxed)));
    assert_eq!(found, BTreeMap::from([(2, 20), (3, 30)]));
}

#[test]
fn model_of_inserts_and_erases() {
    Model::new().reordering_loads().check(neighbours);
    Model::new().fails_without("lock_free/split_ordered_map.rs", ".next.load(Acquire)", neighbours);
}

/// Two workers need the same new segment of buckets.
fn growth() {
    let map = SplitOrderedMap::<Loom>::with_sizes(2, 8, 64);
    let (mut left, mut right) = (map.worker(), map.worker());
    threads([&mut || left.insert(1, 10), &mut || right.insert(5, 50)]);
    for id in [1, 5] {
        assert_eq!(left.with(id, |word| word.load(Relaxed)), Some(id * 10));
    }
}

#[test]
fn model_of_growth() {
    Model::new().check(growth);
    Model::new().fails_without("lock_free/segmented_array.rs", "starts[segment].load(", growth);
}

/// A reader looks at an entry while its owner erases it, and goes on until it may be reused.
fn reuse() {
    let map = SplitOrderedMap::<Loom>::with_sizes(2, 1, 1);
    let (mut owner, mut reader) = (map.worker(), map.worker());
    owner.insert(1, 10);
    owner.insert(2, 20);
    threads([
        &mut || {
            owner.remove(1);
            owner.remove(2);
            owner.insert(3, 30);
        },
        &mut || assert!(matches!(reader.with(1, |word| word.load(Relaxed)), None | Some(10))),
    ]);
}

#[test]
fn model_of_reclamation() {
    let model = Model::new().checking_frees();
    model.reordering_loads().check(reuse);
    for needed in ["after pinning", "store(UNPINNED", "pin.load("] {
        model.fails_without("lock_free/epoch.rs", needed, reuse);
    }
}
