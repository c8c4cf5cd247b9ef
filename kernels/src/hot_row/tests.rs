//! Scripted schedules. Random ones run in the `lockbench` package, on the simulator.

use std::sync::Mutex;
use std::thread::{self, Scope};

use super::*;
use crate::lock_table::LockKey;
use crate::lock_table::tests::{StopDetector, until_waiting};
use crate::platform::{Nanos, Native};

type Client<'a> = HotLocker<'a, Native>;

struct Bench {
    rows: HotRows<Native>,
    events: Mutex<Vec<String>>,
}

fn row<'a>(key: u64) -> Resource<'a, Native> {
    LockKey(key).into()
}

impl Bench {
    /// Locker number `index`, as old as its number, having updated `keys`.
    fn updated(&self, index: usize, keys: &[u64]) -> Client<'_> {
        let mut client = self.rows.locker(index);
        client.set_age(Age(index as u64));
        keys.iter().for_each(|&key| client.update(row(key), || ()).unwrap());
        client
    }

    fn note(&self, what: &str, client: usize) {
        self.events.lock().unwrap().push(format!("{what} {client}"));
    }

    /// Commits, or rolls back if that or `so_far` fails.
    fn finish(&self, index: usize, client: &mut Client<'_>, so_far: Result<(), Denied>) {
        if let Err(denied) = so_far.and_then(|()| client.commit(|| self.note("commit", index))) {
            client.roll_back(|| self.note(denied.name(), index));
        }
        client.release_all();
    }

    /// Runs `rest` and finishes the transaction on another thread. Returns once that one waits.
    fn blocks_in<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        (index, mut client): (usize, Client<'scope>),
        rest: impl FnOnce(&mut Client<'scope>) -> Result<(), Denied> + Send + 'scope,
    ) {
        scope.spawn(move || {
            let so_far = rest(&mut client);
            self.finish(index, &mut client, so_far);
        });
        until_waiting(self.rows.table(), index);
    }
}

/// Runs a script beside a detector, and returns its events.
fn play(
    config: Config,
    script: impl for<'scope> FnOnce(&'scope Bench, &'scope Scope<'scope, '_>),
) -> String {
    let rows = HotRows::new(lock_table::Config::new(8), config);
    let bench = Bench { rows, events: Mutex::default() };
    thread::scope(|outer| {
        outer.spawn(|| bench.rows.run_detector());
        let _stop = StopDetector(bench.rows.table());
        thread::scope(|scope| script(&bench, scope));
        // Every row is idle now, so this ends.
        while bench.rows.promotions().promoted > bench.rows.promotions().demoted {
            thread::sleep(Nanos::from_millis(1).into());
        }
    });
    assert_eq!(bench.rows.table().entries(), 0);
    bench.events.into_inner().unwrap().join(", ")
}

fn always_hot(strategy: Strategy) -> Config {
    Config { threshold: 0, queue_timeout: Nanos(u64::MAX), ..Config::new(strategy) }
}

#[test]
fn members_commit_in_the_order_of_their_updates() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let [mut leader, second, third] = [0, 1, 2].map(|index| bench.updated(index, &[1]));
        bench.blocks_in(scope, (2, third), |_| Ok(()));
        bench.blocks_in(scope, (1, second), |_| Ok(()));
        assert_eq!(leader.take_tally().groups, 1);
        bench.finish(0, &mut leader, Ok(()));
    });
    assert_eq!(events, "commit 0, commit 1, commit 2");
}

#[test]
fn a_rollback_takes_later_updaters_with_it_newest_first() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let [mut leader, mut second, third] = [0, 1, 2].map(|index| bench.updated(index, &[1]));
        let fourth = bench.updated(3, &[1]);
        bench.blocks_in(scope, (2, third), |_| Ok(()));
        bench.blocks_in(scope, (3, fourth), |_| Ok(()));
        bench.finish(1, &mut second, Err(Denied::Conflict));
        bench.finish(0, &mut leader, Ok(()));
    });
    assert_eq!(events, "cascade 3, cascade 2, conflict 1, commit 0");
}

#[test]
fn a_read_for_update_joins_the_group_and_keeps_the_next_writer_out_until_its_update() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let (mut leader, mut reader) = (bench.updated(0, &[1]), bench.updated(1, &[]));
        reader.read_for_update(row(1), || bench.note("read", 1)).unwrap();
        bench.blocks_in(scope, (2, bench.updated(2, &[])), |next| next.update(row(1), || ()));
        reader.update(row(1), || bench.note("update", 1)).unwrap();
        bench.finish(0, &mut leader, Ok(()));
        bench.finish(1, &mut reader, Ok(()));
    });
    assert_eq!(events, "read 1, update 1, commit 0, commit 1, commit 2");
}

#[test]
fn a_rollback_reaches_one_that_only_read_for_update() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let (mut leader, mut reader) = (bench.updated(0, &[1]), bench.updated(1, &[]));
        reader.read_for_update(row(1), || ()).unwrap();
        bench.blocks_in(scope, (1, reader), |reader| reader.confirm_reads());
        bench.finish(0, &mut leader, Err(Denied::Conflict));
    });
    assert_eq!(events, "cascade 1, conflict 0");
}

#[test]
fn a_cascade_crosses_rows() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let mut first = bench.updated(0, &[1]);
        let (second, third) = (bench.updated(1, &[1, 2]), bench.updated(2, &[2]));
        bench.blocks_in(scope, (1, second), |_| Ok(()));
        bench.blocks_in(scope, (2, third), |_| Ok(()));
        bench.finish(0, &mut first, Err(Denied::Conflict));
    });
    assert_eq!(events, "cascade 2, cascade 1, conflict 0");
}

#[test]
fn a_full_group_makes_the_next_writer_lead_another() {
    let events = play(Config { group_size: 2, ..always_hot(Strategy::Group) }, |bench, scope| {
        let [mut leader, mut follower] = [0, 1].map(|index| bench.updated(index, &[1]));
        bench.blocks_in(scope, (2, bench.updated(2, &[])), |next| {
            next.update(row(1), || ())?;
            assert_eq!(next.take_tally().groups, 1);
            Ok(())
        });
        assert_eq!(
            bench.rows.describe_waits(),
            "client 2 waits for admission to hot key 0x1, held by client 0\n"
        );
        bench.finish(0, &mut leader, Ok(()));
        bench.finish(1, &mut follower, Ok(()));
    });
    assert_eq!(events, "commit 0, commit 1, commit 2");
}

#[test]
fn a_reader_waits_out_an_update_left_by_the_previous_group() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let [mut leader, mut follower] = [0, 1].map(|index| bench.updated(index, &[1]));
        bench.finish(0, &mut leader, Ok(()));
        bench.blocks_in(scope, (2, bench.updated(2, &[])), |reader| {
            reader.read(row(1), Mode::Shared, || bench.note("read", 2))
        });
        bench.finish(1, &mut follower, Err(Denied::Conflict));
    });
    assert_eq!(events, "commit 0, conflict 1, read 2, commit 2");
}

#[test]
fn a_leader_lets_an_update_in_progress_finish_before_it_releases() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let (leader, mut follower) = (bench.updated(0, &[1]), bench.updated(1, &[]));
        let update = follower.update(row(1), || {
            bench.blocks_in(scope, (0, leader), |_| Ok(()));
            assert_eq!(bench.rows.table().entries(), 1);
        });
        bench.finish(1, &mut follower, update);
    });
    assert_eq!(events, "commit 0, commit 1");
}

#[test]
fn a_second_update_first_rolls_back_those_who_saw_the_first() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let [mut leader, follower] = [0, 1].map(|index| bench.updated(index, &[1]));
        bench.blocks_in(scope, (1, follower), |_| Ok(()));
        let again = leader.update(row(1), || bench.note("again", 0));
        bench.finish(0, &mut leader, again);
    });
    assert_eq!(events, "cascade 1, again 0, commit 0");
}

#[test]
fn hot_rows_taken_in_opposite_orders_wound_the_later_transaction() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        let (mut first, second) = (bench.updated(0, &[1]), bench.updated(1, &[2, 1]));
        bench.blocks_in(scope, (1, second), |_| Ok(()));
        let crossed = first.update(row(2), || ());
        bench.finish(0, &mut first, crossed);
    });
    assert_eq!(events, "wounded 1, commit 0");
}

#[test]
fn a_cycle_through_a_commit_dependency_and_an_ordinary_lock_is_broken() {
    let events = play(always_hot(Strategy::Group), |bench, scope| {
        // The follower is the older, yet is the victim: the leader's rollback would take both.
        let (mut leader, mut follower) = (bench.updated(1, &[1]), bench.updated(0, &[1]));
        follower.read(row(2), Mode::Exclusive, || ()).unwrap();
        bench.blocks_in(scope, (0, follower), |_| Ok(()));
        let ordinary = leader.read(row(2), Mode::Exclusive, || ());
        bench.finish(1, &mut leader, ordinary);
    });
    assert_eq!(events, "deadlock 0, commit 1");
}

#[test]
fn a_cycle_through_front_queues_is_broken() {
    let events = play(always_hot(Strategy::Queue), |bench, scope| {
        let (mut older, younger) = (bench.updated(0, &[1]), bench.updated(1, &[2]));
        bench.blocks_in(scope, (1, younger), |younger| younger.update(row(1), || ()));
        let crossed = older.update(row(2), || ());
        bench.finish(0, &mut older, crossed);
    });
    assert_eq!(events, "deadlock 1, commit 0");
}

#[test]
fn a_writer_that_times_out_in_the_front_queue_goes_to_the_lock_table() {
    let config = Config { queue_timeout: Nanos::from_millis(1), ..always_hot(Strategy::Queue) };
    let events = play(config, |bench, scope| {
        let mut holder = bench.updated(0, &[1]);
        bench.blocks_in(scope, (1, bench.updated(1, &[])), |late| {
            late.update(row(1), || ())?;
            assert_eq!(late.take_tally().fallbacks, 1);
            Ok(())
        });
        while !bench.rows.describe_waits().contains("the lock on") {
            thread::yield_now();
        }
        bench.finish(0, &mut holder, Ok(()));
    });
    assert_eq!(events, "commit 0, commit 1");
}

#[test]
fn a_release_promotes_a_row_only_with_more_waiters_than_the_threshold() {
    for strategy in [Strategy::Queue, Strategy::Group] {
        for (waiters, promoted) in [(2, 0), (3, 1)] {
            let events = play(Config { threshold: 2, ..Config::new(strategy) }, |bench, scope| {
                let mut holder = bench.updated(0, &[1]);
                for index in 1..=waiters {
                    let waiter = (index, bench.updated(index, &[]));
                    bench.blocks_in(scope, waiter, |waiter| waiter.update(row(1), || ()));
                }
                bench.finish(0, &mut holder, Ok(()));
                assert_eq!(bench.rows.promotions().promoted, promoted);
            });
            assert_eq!(events.matches("commit").count(), 1 + waiters);
        }
    }
}
