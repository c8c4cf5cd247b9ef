use std::sync::Mutex;

use super::{Config, Handles, Variant};
use crate::Platform;
use crate::platform::model::{Loom, Model, Plain, threads};
use crate::platform::{Moment, Native};
use crate::trx_table::CommitNo;

const NEVER: Moment = Moment(u64::MAX);

#[test]
fn each_record_is_purged_once_and_only_below_the_horizon() {
    const EACH: u64 = 2_000;
    for &variant in Variant::ALL {
        let config = Config { batch: 7, backlog: 16, ..Config::new(3, 4) };
        let Handles { producers, mut coordinator, purgers } = variant.build::<Native, u64>(config);
        let purged = Mutex::new(Vec::new());
        std::thread::scope(|scope| {
            for (index, mut producer) in (0..).zip(producers) {
                scope.spawn(move || {
                    for number in 0..EACH {
                        if !producer.append(CommitNo(number), 3 * number + index) {
                            assert!(producer.wait_for_room(NEVER));
                        }
                    }
                });
            }
            for mut purger in purgers {
                let keep = |_, record| purged.lock().expect("no thread panics").push(record);
                scope.spawn(move || while purger.purge_next(keep) {});
            }
            let mut total = 0;
            for horizon in (0..=EACH).step_by(5) {
                while total < 3 * horizon {
                    total += coordinator.run_round(CommitNo(horizon)) as u64;
                    Native::yield_now();
                }
                assert_eq!(coordinator.run_round(CommitNo(horizon)), 0, "{variant:?}");
                assert_eq!(purged.lock().expect("no thread panics").len() as u64, 3 * horizon);
            }
            drop(coordinator);
        });
        let mut purged = purged.into_inner().expect("no thread panics");
        purged.sort_unstable();
        assert!(purged.into_iter().eq(0..3 * EACH), "{variant:?}");
    }
}

#[test]
fn a_wait_for_room_ends_at_its_deadline() {
    let config = Config { backlog: 1, ..Config::new(1, 1) };
    let mut producer = Variant::Global.build::<Native, ()>(config).producers.remove(0);
    assert!(!producer.append(CommitNo(1), ()));
    assert!(!producer.wait_for_room(Native::now()));
}

/// Two rounds and a close, with a record for each purger in the first. Each record is plain data
/// that the coordinator writes before and after.
fn rounds<const PURGERS: usize>(variant: Variant) {
    let rows = [(); PURGERS].map(|()| Plain::new(0));
    let config = Config { batch: 1, ..Config::new(1, PURGERS) };
    let Handles { mut producers, coordinator, mut purgers } = variant.build::<Loom, usize>(config);
    let mut coordinator = Some(coordinator);
    let mut lead = || {
        let mut coordinator = coordinator.take().expect("runs once");
        for round in [&rows[..], &rows[..2 - PURGERS]] {
            for (index, row) in round.iter().enumerate() {
                row.set(1);
                producers[0].append(CommitNo(0), index);
            }
            assert_eq!(coordinator.run_round(CommitNo(1)), round.len());
            assert!(round.iter().all(|row| row.get() == 2));
        }
    };
    let purge = |_, index: usize| rows[index].set(rows[index].get() + 1);
    match &mut purgers[..] {
        [only] => threads([&mut lead, &mut || while only.purge_next(purge) {}]),
        [first, second] => {
            threads([&mut lead, &mut || while first.purge_next(purge) {}, &mut || {
                while second.purge_next(purge) {}
            }])
        }
        _ => unreachable!("one or two purgers"),
    }
}

#[test]
fn model_of_rounds() {
    for variant in [Variant::Global, Variant::Partitioned] {
        Model::new().preemptions(3).check(move || rounds::<1>(variant));
        Model::new().preemptions(1).check(move || rounds::<2>(variant));
    }
    let partitioned = || rounds::<1>(Variant::Partitioned);
    Model::new().fails_without("purge_queue/partitioned.rs", "store(state", partitioned);
    Model::new().fails_without("purge_queue/handles.rs", "unfinished.fetch_sub(", partitioned);
}

/// Loom cannot see inside the injector, so this covers only the wake-up that closes.
#[test]
fn model_of_closing_the_library_queue() {
    Model::new().check(|| {
        let Handles { coordinator, mut purgers, .. } =
            Variant::Crossbeam.build::<Loom, ()>(Config::new(1, 1));
        let mut coordinator = Some(coordinator);
        threads([&mut || drop(coordinator.take()), &mut || {
            assert!(!purgers[0].purge_next(|_, ()| ()));
        }]);
    });
}

#[test]
fn model_of_waiting_for_room() {
    Model::new().check(|| {
        let config = Config { backlog: 1, ..Config::new(1, 1) };
        let Handles { mut producers, coordinator, mut purgers } =
            Variant::Partitioned.build::<Loom, ()>(config);
        assert!(!producers[0].append(CommitNo(0), ()));
        let mut coordinator = Some(coordinator);
        threads([
            &mut || assert!(producers[0].wait_for_room(NEVER)),
            &mut || assert_eq!(coordinator.take().expect("runs once").run_round(CommitNo(1)), 1),
            &mut || while purgers[0].purge_next(|_, ()| ()) {},
        ]);
    });
}
