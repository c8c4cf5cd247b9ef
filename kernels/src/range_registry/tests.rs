use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Outcome::{Aborted, Committed};
use super::descriptors::RecordNo;
use super::lists::WriterLists;
use super::ring::Rings;
use super::{Config, Conflict, Outcome, RangeId, RangeWorker, Variant, WHOLE_RANGE, Write};
use crate::platform::Native;
use crate::platform::model::{Loom, Model, Plain, threads};

/// Each range holds a hundred keys.
fn write(key: u64) -> Write {
    Write { range: RangeId((key / 100) as u32), key }
}

fn run(worker: &mut dyn RangeWorker, keys: &[u64], outcome: Outcome) {
    worker.register(&keys.iter().copied().map(write).collect::<Vec<_>>());
    worker.finish(outcome);
}

/// Runs `script` on each variant, with a scanner and two writers.
fn each_variant(config: Config, script: impl Fn(Variant, [&mut dyn RangeWorker; 3])) {
    for &variant in Variant::ALL {
        println!("{variant:?}");
        let registry = variant.build::<Native>(config);
        script(
            variant,
            [&mut *registry.worker(), &mut *registry.worker(), &mut *registry.worker()],
        );
    }
}

fn roomy() -> Config {
    Config::new(3, 4, 64)
}

#[test]
fn a_transaction_does_not_conflict_with_itself() {
    each_variant(roomy(), |_, [scanner, ..]| {
        scanner.observe(RangeId(0), WHOLE_RANGE);
        scanner.register(&[write(5), write(105)]);
        scanner.observe(RangeId(1), WHOLE_RANGE);
        assert_eq!((scanner.validate(), scanner.examined()), (Ok(()), 0));
    });
}

#[test]
fn a_writer_registers_once_in_each_range() {
    each_variant(roomy(), |variant, [scanner, writer, _]| {
        scanner.observe(RangeId(0), 50..=59);
        run(writer, &[1, 201, 2, 3], Committed);
        run(writer, &[301], Committed);
        assert_eq!(scanner.validate(), Ok(()));
        assert_eq!(scanner.examined(), if variant == Variant::GlobalList { 2 } else { 1 });
    });
}

#[test]
fn a_scan_whose_start_was_overwritten_fails() {
    each_variant(Config::new(3, 1, 3), |_, [scanner, writer, _]| {
        run(writer, &[1], Committed);
        scanner.observe(RangeId(0), 50..=59);
        (0..3).for_each(|_| run(writer, &[1], Committed));
        assert_eq!(scanner.validate(), Ok(()), "a full ring has lost nothing");
        run(writer, &[1], Committed);
        assert_eq!(scanner.validate(), Err(Conflict::Overflow));
    });
}

/// The second writer has its position, and the slot still holds the first.
#[test]
fn a_slot_that_is_taken_but_not_filled_is_not_read() {
    let (rings, mut slots) = (Rings::<Native>::new(Config::new(1, 1, 1)), Vec::new());
    rings.append(0, RecordNo(7), |_| ());
    rings.append(0, RecordNo(8), |position| {
        assert_eq!(rings.read(0, position..u64::MAX, &mut slots), Err(Conflict::Unknown));
    });
    assert_eq!((rings.read(0, 1..u64::MAX, &mut slots), slots), (Ok(()), vec![RecordNo(8)]));
}

#[test]
fn a_reused_descriptor_is_not_mistaken_for_the_registered_one() {
    each_variant(Config { keys_per_worker: 2, ..roomy() }, |_, [scanner, writer, _]| {
        scanner.observe(RangeId(0), 50..=59);
        run(writer, &[55], Committed);
        run(writer, &[101, 201], Aborted);
        assert_eq!(scanner.validate(), Err(Conflict::Overflow));
    });
}

#[test]
fn a_writer_that_registered_before_the_scan_but_had_not_written_is_seen() {
    // With 0 later writers it is the latest, and with 9 its slot has been overwritten.
    for (later, outcome) in [(0, Committed), (0, Aborted), (9, Committed), (9, Aborted)] {
        each_variant(Config::new(3, 1, 4), |_, [scanner, slow, other]| {
            slow.register(&[write(55)]);
            (0..later).for_each(|_| run(other, &[56], Committed));
            scanner.observe(RangeId(0), WHOLE_RANGE);
            scanner.narrow(50..=59);
            slow.finish(outcome);
            assert_eq!(scanner.validate().is_ok(), outcome == Aborted);
            scanner.narrow(56..=59);
            assert_eq!(scanner.validate(), Ok(()));
        });
    }
}

/// More writers than a head could count as unfinished.
#[test]
fn scans_that_meet_locks_validate_only_the_later_writers() {
    each_variant(Config { scans_meet_locks: true, ..roomy() }, |_, [scanner, writer, slow]| {
        (0..70_000).for_each(|_| run(writer, &[55], Committed));
        slow.register(&[write(55)]);
        scanner.observe(RangeId(0), 50..=59);
        run(writer, &[56], Aborted);
        assert_eq!((scanner.validate(), scanner.examined()), (Ok(()), 1));
        run(writer, &[56], Committed);
        assert_eq!(scanner.validate(), Err(Conflict::Overlap));
    });
}

#[test]
fn an_undecided_writer_conflicts_until_it_aborts() {
    each_variant(roomy(), |_, [scanner, writer, _]| {
        scanner.observe(RangeId(2), WHOLE_RANGE);
        writer.register(&[write(299)]);
        assert_eq!(scanner.validate(), Err(Conflict::Overlap));
        writer.finish(Aborted);
        assert_eq!(scanner.validate(), Ok(()));
    });
}

#[test]
fn a_writer_with_too_many_keys_conflicts_with_others_but_not_itself() {
    each_variant(Config { keys_per_worker: 2, ..roomy() }, |_, [before, bulk, during]| {
        before.observe(RangeId(0), 3..=3);
        bulk.observe(RangeId(0), WHOLE_RANGE);
        bulk.register(&[write(1), write(2), write(3)]);
        during.observe(RangeId(0), 3..=3);
        assert_eq!(bulk.validate(), Ok(()));
        bulk.finish(Committed);
        assert!(before.validate().is_err() && during.validate().is_err());
    });
}

#[test]
fn validation_is_exact_on_random_schedules() {
    /// An outcome, and the step at which it came.
    type Ending = (Outcome, usize);
    #[derive(Default)]
    struct Client {
        scan: Option<(std::ops::RangeInclusive<u64>, usize)>,
        writing: Option<usize>,
    }
    each_variant(Config::new(3, 4, 1_000), |_, mut workers| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(9);
        let mut clients: [Client; 3] = Default::default();
        let mut writers: Vec<([u64; 3], Option<Ending>)> = Vec::new();
        let mut verdicts = [0; 2];
        for step in 0..6_000 {
            let me = random.random_range(0..3);
            let (worker, client) = (&mut workers[me], &mut clients[me]);
            if client.scan.is_none() {
                let first = random.random_range(0..340);
                let keys = first..=first + random.random_range(0..60);
                for range in first / 100..=keys.end() / 100 {
                    worker.observe(RangeId(range as u32), keys.clone());
                }
                client.scan = Some((keys, step));
            } else if let Some(own) = client.writing.take() {
                let (keys, began) = client.scan.take().expect("it scanned first");
                let conflicts = writers.iter().enumerate().any(|(index, (written, ended))| {
                    let live = ended.is_none_or(|(outcome, at)| outcome == Committed && at > began);
                    index != own && live && written.iter().any(|key| keys.contains(key))
                });
                let expected = if conflicts { Err(Conflict::Overlap) } else { Ok(()) };
                assert_eq!(worker.validate(), expected, "step {step}");
                let outcome = if conflicts { Aborted } else { Committed };
                verdicts[usize::from(conflicts)] += 1;
                worker.finish(outcome);
                writers[own].1 = Some((outcome, step));
            } else {
                let keys = [(); 3].map(|()| random.random_range(0..400));
                worker.register(&keys.map(write));
                client.writing = Some(writers.len());
                writers.push((keys, None));
            }
        }
        assert!(verdicts.iter().all(|&count| count > 200), "{verdicts:?}");
    });
}

#[test]
fn the_papers_sizes_take_about_half_of_its_memory() {
    assert!(Variant::Ring.bytes(Config::new(40, 16_384, 5_000)) < 350_000_000);
}

fn tiny(ring: usize) -> Config {
    Config { keys_per_worker: 1, ..Config::new(2, 2, ring) }
}

/// Each writes the range that the other scanned. They must not both commit.
fn write_skew() {
    let registry = Variant::Ring.build::<Loom>(tiny(2));
    let [mut left, mut right] = [0, 1].map(|range| {
        let mut worker = registry.worker();
        worker.observe(RangeId(range), WHOLE_RANGE);
        worker
    });
    let commits = |worker: &mut dyn RangeWorker, key| {
        worker.register(&[write(key)]);
        worker.validate().is_ok()
    };
    let (mut a, mut b) = (false, false);
    threads([&mut || a = commits(&mut *left, 100), &mut || b = commits(&mut *right, 0)]);
    assert!(!(a && b));
}

#[test]
fn model_of_write_skew() {
    Model::new().check(write_skew);
    Model::new().fails_without("range_registry/worker.rs", "fence(SeqCst)", write_skew);
}

/// A writer of a scanned key is known to have registered. The validator races with a second write,
/// of a harmless key, that takes the same record (and with `ring` 1, the same slot).
fn reuse(ring: usize) {
    let registry = Variant::Ring.build::<Loom>(tiny(ring));
    let (mut scanner, mut writer) = (registry.worker(), registry.worker());
    scanner.observe(RangeId(0), 50..=59);
    run(&mut *writer, &[55], Committed);
    threads([&mut || assert!(scanner.validate().is_err()), &mut || {
        run(&mut *writer, &[if ring == 1 { 1 } else { 101 }], Committed);
    }]);
}

#[test]
fn model_of_reused_slots_and_descriptors() {
    Model::new().check(|| reuse(1));
    Model::new().check(|| reuse(2));
    Model::new().fails_without("range_registry/descriptors.rs", "record.key.store(", || reuse(2));
}

/// A slot that is taken but not filled still holds the harmless writer of the lap before.
#[test]
fn model_of_a_slot_not_yet_filled() {
    Model::new().check(|| {
        let registry = Variant::Ring.build::<Loom>(Config { keys_per_worker: 2, ..tiny(1) });
        let (mut scanner, mut writer) = (registry.worker(), registry.worker());
        run(&mut *writer, &[1], Committed);
        scanner.observe(RangeId(0), 50..=59);
        threads([&mut || writer.register(&[write(55)]), &mut || {
            assert!(scanner.validate().is_err() || scanner.examined() == 0);
        }]);
    });
}

/// A scan begins at any point of an insert that registered earlier. If it passes, it saw the row.
fn insert_beside_observe() {
    let registry = Variant::Ring.build::<Loom>(tiny(2));
    let (mut scanner, mut writer) = (registry.worker(), registry.worker());
    let row = Plain::new(0);
    writer.register(&[write(55)]);
    threads([
        &mut || {
            row.set(1);
            writer.finish(Committed);
        },
        &mut || {
            scanner.observe(RangeId(0), 50..=59);
            assert!(scanner.validate().is_err() || row.get() == 1);
        },
    ]);
}

#[test]
fn model_of_an_insert_beside_a_new_scan() {
    Model::new().check(insert_beside_observe);
    Model::new().fails_without("range_registry/ring.rs", "head.fetch_sub(", insert_beside_observe);
}
