//! Loom models of the hand-offs between the writers of a hot row.

use super::*;
use crate::lock_table::LockKey;
use crate::platform::model::{Loom, Model, Plain, threads};

/// Two transactions each add one to a hot row. The first may then roll back.
fn two_writers(strategy: Strategy, first_rolls_back: bool) -> impl Fn() + Send + Sync {
    move || {
        let mut table = lock_table::Config::new(2);
        table.cells = 1;
        let config = Config { threshold: 0, buckets: 1, ..Config::new(strategy) };
        let (rows, number) = (HotRows::<Loom>::new(table, config), Plain::new(0));
        let add = |index, rolls_back: bool| {
            let mut locker = rows.locker(index);
            let step = |by: i32| number.set(number.get() + by);
            locker.update(LockKey(1).into(), || step(1)).unwrap();
            let committed = !rolls_back && locker.commit(|| ()).is_ok();
            if !committed {
                locker.roll_back(|| step(-1));
            }
            locker.release_all();
            i32::from(committed)
        };
        let (mut first, mut second) = (0, 0);
        threads([&mut || first = add(0, first_rolls_back), &mut || second = add(1, false)]);
        assert_eq!(number.get(), first + second);
        assert!(first_rolls_back || number.get() == 2);
    }
}

#[test]
fn a_release_admits_the_next_from_the_queue() {
    Model::new().check(two_writers(Strategy::Queue, false));
}

#[test]
fn a_turn_is_passed_and_commits_follow_it() {
    Model::new().check(two_writers(Strategy::Group, false));
    let model = two_writers(Strategy::Group, false);
    Model::new().fails_without("lock_table/wait_slot.rs", "state.fetch_and(!KIND, Release)", model);
}

#[test]
fn a_rollback_cascades() {
    Model::new().check(two_writers(Strategy::Group, true));
}
