use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::copy_free::CopyFree;
use super::hash_walk::HashWalk;
use super::stamped::StampedVisibility;
use super::{Config, Variant, Visibility};
use crate::platform::Native;
use crate::trx_table::{self, CommitNo, Trx, TrxId};

/// Every variant, and `hash-walk` over every table, sized so that the rare paths are common.
fn cramped(workers: usize) -> Vec<(String, Box<dyn Visibility>)> {
    let config = Config { backlog: 4, ..Config::new(workers) };
    let variants = Variant::ALL.iter().map(|v| (v.name().to_owned(), v.build::<Native>(config)));
    let walks = trx_table::Variant::ALL.iter().map(|&table| {
        let walk: Box<dyn Visibility> =
            Box::new(HashWalk::<Native>::new(Config { table, ..config }, 2));
        (format!("hash-walk over {}", table.name()), walk)
    });
    variants.chain(walks).collect()
}

#[test]
fn every_variant_agrees_with_a_model_on_random_schedules() {
    const WORKERS: usize = 4;
    for (seed, (name, visibility)) in
        (0..20).flat_map(|seed| cramped(WORKERS).into_iter().map(move |variant| (seed, variant)))
    {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut workers: Vec<_> = (0..WORKERS).map(|_| visibility.worker()).collect();
        let mut open: [Vec<Trx>; WORKERS] = Default::default();
        // The model: a view sees the writers that finished at an earlier step.
        let mut opened_at = [None; WORKERS];
        let mut finished = BTreeMap::from([(TrxId(0), (0, CommitNo(0)))]);
        let mut ids = vec![TrxId(0)];
        for step in 1..600 {
            let me = random.random_range(0..WORKERS);
            let worker = &mut workers[me];
            match random.random_range(0..16) {
                0..6 => {
                    open[me].push(worker.begin());
                    ids.extend(open[me].last().map(Trx::id));
                }
                6..12 if !open[me].is_empty() => {
                    let trx = open[me].swap_remove(random.random_range(0..open[me].len()));
                    if random.random() {
                        worker.prepare(&trx);
                    }
                    finished.insert(trx.id(), (step, worker.finish(trx)));
                }
                12 | 13 => opened_at[me] = Some((step, worker.open_view())),
                14 => (opened_at[me], ()) = (None, worker.close_view()),
                _ => worker.clean(),
            }
            let oldest = opened_at.iter().flatten().map(|&(_, number)| number).min();
            let newest = finished.values().map(|&(_, number)| number).max();
            let horizon = Some(visibility.horizon());
            assert!(if oldest.is_some() { horizon == oldest } else { horizon > newest }, "{name}");
            let Some((opened, view)) = opened_at[me] else { continue };
            for &id in &ids {
                let expected = finished.get(&id).is_some_and(|&(at, _)| at < opened);
                assert_eq!(worker.sees(id), expected, "{name}, seed {seed}, step {step}, {id:?}");
                assert_eq!(finished.get(&id).is_some_and(|&(_, no)| no < view), expected);
            }
        }
    }
}

#[test]
fn under_real_threads_a_view_sees_exactly_the_commits_below_its_number() {
    const THREADS: usize = 4;
    for (name, visibility) in cramped(THREADS) {
        let rows: [AtomicU64; THREADS] = Default::default();
        let run = |me: usize| {
            let (mut worker, mut commits, mut answers) = (visibility.worker(), vec![], vec![]);
            for round in 0..2_000 {
                let trx = worker.begin();
                rows[me].store(trx.id().0, Release);
                let view = worker.open_view();
                let asked = rows.each_ref().map(|row| TrxId(row.load(Acquire)));
                let first = asked.map(|id| worker.sees(id));
                worker.prepare(&trx);
                commits.push((trx.id(), worker.finish(trx)));
                if round % 16 == 0 {
                    std::thread::yield_now();
                    worker.clean();
                }
                assert!(visibility.horizon() <= view, "{name}: the horizon passed an open view");
                assert_eq!(asked.map(|id| worker.sees(id)), first, "{name}: an answer changed");
                answers.extend(asked.into_iter().zip(first).map(|(id, seen)| (view, id, seen)));
            }
            (commits, answers)
        };
        let (commits, answers): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..THREADS).map(|me| scope.spawn(move || run(me))).collect();
            threads.into_iter().map(|thread| thread.join().expect("no thread panics")).unzip()
        });
        let numbers: BTreeMap<_, _> = commits.into_iter().flatten().collect();
        for (view, id, seen) in answers.into_iter().flatten() {
            assert_eq!(seen, numbers.get(&id).is_none_or(|&number| number < view), "{name}");
        }
    }
}

#[test]
fn a_long_reader_is_converted_and_no_longer_pins_the_hash() {
    let visibility =
        StampedVisibility::<Native, _>::new(Config { backlog: 8, ..Config::new(3) }, CopyFree);
    let (mut writer, mut reader) = (visibility.worker(), visibility.worker());
    let (early, late) = (writer.begin(), writer.begin());
    let (early_id, late_id) = (early.id(), late.id());
    writer.finish(early);
    let view = reader.open_view();
    writer.finish(late);
    for _ in 0..1_000 {
        let trx = writer.begin();
        writer.finish(trx);
        assert!(visibility.entries() <= 8);
    }
    assert_eq!(writer.tally().conversions, 1);
    assert!(reader.sees(early_id) && !reader.sees(late_id));
    assert_eq!(visibility.horizon(), view, "its old versions are still needed");
}

#[test]
fn only_the_copying_variants_do_more_for_more_active_transactions() {
    for &variant in Variant::ALL {
        let visibility = variant.build::<Native>(Config::new(1));
        let mut worker = visibility.worker();
        let _open: Vec<_> = (0..10_000).map(|_| worker.begin()).collect();
        worker.open_view();
        assert_eq!(worker.tally().ids_copied, if variant.has_cleaner() { 0 } else { 10_000 });
    }
}

#[test]
fn a_writer_prepared_after_the_view_is_not_waited_for() {
    let visibility = Variant::Sequence.build::<Native>(Config::new(2));
    let (mut writer, mut reader) = (visibility.worker(), visibility.worker());
    let trx = writer.begin();
    reader.open_view();
    writer.prepare(&trx);
    assert!(!reader.sees(trx.id()));
    assert_eq!(reader.tally().waits, 0);
}
