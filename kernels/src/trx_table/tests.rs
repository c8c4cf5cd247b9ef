use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::{Status, Trx, TrxId, Variant};
use crate::platform::Native;
use crate::platform::model::{Loom, Model, Plain, threads};

#[test]
fn every_variant_agrees_with_a_sorted_map() {
    for &variant in Variant::ALL {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
        let table = variant.build::<Native>(3);
        let mut workers: Vec<_> = (0..3).map(|_| (table.worker(), Vec::<Trx>::new())).collect();
        let (mut expected, mut newest, mut listed) = (BTreeMap::new(), 0, Vec::new());
        for _ in 0..5_000 {
            let (worker, open) = &mut workers[random.random_range(0..3)];
            let chosen = random.random_range(0..open.len().max(1));
            match random.random_range(0..6) {
                0..3 => {
                    open.push(worker.begin());
                    let id = open[open.len() - 1].id();
                    assert!(id.0 > std::mem::replace(&mut newest, id.0));
                    expected.insert(id, Status::Running);
                }
                _ if open.is_empty() => {}
                3 => {
                    let number = worker.prepare(&open[chosen]);
                    expected.insert(open[chosen].id(), Status::Prepared(number));
                }
                _ => {
                    expected.remove(&open[chosen].id());
                    worker.finish(open.swap_remove(chosen));
                }
            }
            let asked = TrxId(random.random_range(0..newest + 2));
            assert_eq!(worker.look_up(asked), expected.get(&asked).copied(), "{variant:?}");
            let limit = worker.snapshot(&mut listed);
            assert!(limit.0 > newest && listed.iter().eq(expected.keys()), "{variant:?}");
            assert_eq!(worker.min_id(), listed.first().copied().unwrap_or(limit), "{variant:?}");
        }
    }
}

#[test]
fn a_transaction_outlives_its_worker() {
    for &variant in Variant::ALL {
        let table = variant.build::<Native>(1);
        let abandoned = table.worker().begin().id();
        let mut worker = table.worker();
        let next = worker.begin();
        worker.finish(next);
        assert_eq!(worker.min_id(), abandoned, "{variant:?}");
    }
}

#[test]
fn real_threads_never_miss_an_open_id() {
    for &variant in Variant::ALL {
        let table = variant.build::<Native>(4);
        let run = || {
            let (mut worker, mut listed, mut floor) = (table.worker(), Vec::new(), TrxId(0));
            for _ in 0..10_000 {
                let trx = worker.begin();
                assert!(trx.id() >= floor, "{variant:?} drew an id below an earlier limit");
                assert!(worker.min_id() <= trx.id(), "{variant:?}");
                floor = worker.snapshot(&mut listed);
                assert!(listed.contains(&trx.id()) && listed.len() < 100, "{variant:?}");
                worker.finish(trx);
            }
        };
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(run))));
        let mut left = Vec::new();
        table.worker().snapshot(&mut left);
        assert_eq!(left, [], "{variant:?}");
    }
}

/// A snapshot races with a begin, and must list the id or put it past its limit.
fn drawn_but_not_inserted(variant: Variant) {
    let table = variant.build::<Loom>(2);
    let (mut writer, mut reader) = (table.worker(), table.worker());
    let (mut id, mut limit, mut listed) = (TrxId(0), TrxId(0), Vec::new());
    threads([&mut || id = writer.begin().id(), &mut || limit = reader.snapshot(&mut listed)]);
    assert!(id >= limit || listed == [id]);
}

#[test]
fn model_of_an_id_drawn_but_not_inserted() {
    let model = Model::new().preemptions(3);
    let hash = || drawn_but_not_inserted(Variant::SplitOrdered);
    let slots = || drawn_but_not_inserted(Variant::Slots);
    model.check(hash);
    model.check(slots);
    model.fails_without("trx_table/id_allocator.rs", "word.store(IDLE", hash);
    model.fails_without("lock_free/clock.rs", "self.0.load(", hash);
    model.fails_without("lock_free/clock.rs", "self.0.fetch_add(", slots);
}

/// Whoever finds a transaction gone must see what it wrote.
fn gone_means_written(variant: Variant) {
    let table = variant.build::<Loom>(2);
    let (mut writer, mut reader) = (table.worker(), table.worker());
    let (row, mut trx) = (Plain::new(0), Some(writer.begin()));
    let id = trx.as_ref().map(Trx::id).expect("just begun");
    threads([
        &mut || {
            row.set(1);
            writer.finish(trx.take().expect("runs once"));
        },
        &mut || assert!(reader.look_up(id).is_some() || row.get() == 1),
    ]);
}

#[test]
fn model_of_a_look_up_beside_a_finish() {
    let hash = || gone_means_written(Variant::SplitOrdered);
    let slots = || gone_means_written(Variant::Slots);
    Model::new().reordering_loads().check(hash);
    Model::new().check(slots);
    Model::new().reordering_loads().fails_without(
        "lock_free/split_ordered_map.rs",
        ".next.load(",
        hash,
    );
    Model::new().fails_without("trx_table/slots.rs", "id.store(VACANT", slots);
}
