//! The grant rules, under every latching and with embedded words.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU64};
use std::thread::{self, Scope, ScopedJoinHandle};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Mode::{Exclusive, Shared};
use super::wait_slot::LockerId;
use super::*;
use crate::platform::{Nanos, Native};

const KEYS: usize = 8;

/// A key's number, and a mode.
type Lock = (usize, Mode);

/// Blocks until locker number `index` waits.
pub(crate) fn until_waiting(table: &LockTable<Native>, index: usize) {
    while !table.wait_slots[LockerId(index as u16)].is_waiting() {
        thread::yield_now();
    }
}

/// Stops a table's detector when dropped, so that a failed assertion does not hang its test.
pub(crate) struct StopDetector<'a>(pub(crate) &'a LockTable<Native>);

impl Drop for StopDetector<'_> {
    fn drop(&mut self) {
        self.0.stop_detector();
    }
}

struct Bench {
    table: LockTable<Native>,
    words: Option<[LockWord<Native>; KEYS]>,
    /// The lockers that [`Bench::queue`] started, in the order that they were granted.
    granted: Mutex<Vec<usize>>,
}

impl Bench {
    fn key(&self, key: usize) -> Resource<'_, Native> {
        let id = LockKey(key as u64);
        self.words.as_ref().map_or(id.into(), |words| Resource::embedded(id, &words[key]))
    }

    /// Locker number `index`, as old as its number, holding `locks`.
    fn holding(&self, index: usize, locks: &[Lock]) -> Locker<'_, Native> {
        let mut locker = self.table.locker(index);
        locker.set_age(Age(index as u64));
        for &(key, mode) in locks {
            locker.acquire(self.key(key), mode).unwrap();
        }
        locker
    }

    /// Has `locker` request a lock and then end its transaction. Returns once it waits or is done.
    fn queue<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        mut locker: Locker<'scope, Native>,
        (key, mode): Lock,
    ) -> ScopedJoinHandle<'scope, Result<(), Denied>> {
        let id = locker.id;
        let request = scope.spawn(move || {
            locker.acquire(self.key(key), mode)?;
            self.granted.lock().unwrap().push(id.index());
            Ok(())
        });
        while !request.is_finished() && !self.table.wait_slots[id].is_waiting() {
            thread::yield_now();
        }
        request
    }

    fn granted(&self) -> Vec<usize> {
        self.granted.lock().unwrap().clone()
    }
}

/// Runs `test` on each kind of table, with a detector, and checks that no lock is left.
fn on_every_table(
    configure: impl Fn(&mut Config),
    test: impl for<'scope> Fn(&'scope Bench, &'scope Scope<'scope, '_>),
) {
    use Latching::{Bucket, Global, Sharded};
    let tables = [
        (Global, false),
        (Sharded(2), false),
        (Bucket, false),
        (Bucket, true),
        #[cfg(feature = "peers")]
        (Latching::DashMap(2), false),
    ];
    for (latching, embedded) in tables {
        // Two cells for eight keys, so that they spill.
        let mut config = Config { latching, cells: 2, ..Config::new(8) };
        configure(&mut config);
        let words = embedded.then(Default::default);
        let bench = Bench { table: LockTable::new(config), words, granted: Mutex::default() };
        thread::scope(|outer| {
            outer.spawn(|| bench.table.run_detector());
            let _stop = StopDetector(&bench.table);
            thread::scope(|scope| test(&bench, scope));
        });
        assert_eq!(bench.table.entries(), 0);
        assert!(bench.words.iter().flatten().all(LockWord::is_free));
    }
}

fn refusing(config: &mut Config) {
    config.on_conflict = OnConflict::Refuse;
}

#[test]
fn only_shared_locks_go_together() {
    on_every_table(refusing, |bench, _| {
        for (first, second) in [Shared, Exclusive].map(|a| [(a, Shared), (a, Exclusive)]).concat() {
            let _holder = bench.holding(0, &[(0, first)]);
            let granted = bench.holding(1, &[]).acquire(bench.key(0), second).is_ok();
            assert_eq!(granted, (first, second) == (Shared, Shared));
        }
    });
}

#[test]
fn a_writer_meets_every_reader_of_a_biased_lock() {
    let config = Config { read_bias: true, on_conflict: OnConflict::Refuse, ..Config::new(8) };
    let words = Some(Default::default());
    let bench = Bench { table: LockTable::new(config), words, granted: Mutex::default() };
    let write = |locker: &mut Locker<'_, Native>| {
        let granted = bench.holding(7, &[]).acquire(bench.key(0), Exclusive).is_ok();
        locker.release_all();
        granted
    };
    for upgrades in [false, true] {
        let first: Vec<_> = (0..5).map(|index| bench.holding(index, &[(0, Shared); 2])).collect();
        let mut later = [5, 6].map(|index| bench.holding(index, &[(0, Shared); 2]));
        drop(first);
        assert_eq!(bench.table.entries(), 0, "the later readers need no queue");
        if upgrades {
            assert_eq!(later[0].acquire(bench.key(0), Exclusive), Err(Denied::Conflict));
            later[1].release_all();
            assert_eq!(later[0].acquire(bench.key(0), Exclusive), Ok(()));
        } else {
            assert!(!write(&mut later[1]));
        }
        assert!(!write(&mut later[0]) && write(&mut later[0]));
        assert!(bench.table.entries() == 0 && bench.words.iter().flatten().all(LockWord::is_free));
    }
}

#[test]
fn more_readers_than_a_thin_lock_names_keep_a_writer_out() {
    on_every_table(refusing, |bench, _| {
        let readers: Vec<_> = (0..7).map(|index| bench.holding(index, &[(0, Shared)])).collect();
        let mut writer = bench.holding(7, &[]);
        for reader in readers {
            assert_eq!(writer.acquire(bench.key(0), Exclusive), Err(Denied::Conflict));
            drop(reader);
        }
        assert_eq!(writer.acquire(bench.key(0), Exclusive), Ok(()));
    });
}

#[test]
fn a_holder_may_ask_again_and_upgrades_only_when_alone() {
    on_every_table(refusing, |bench, _| {
        let mut locker = bench.holding(0, &[(0, Shared), (0, Shared)]);
        let mut other = bench.holding(1, &[(0, Shared)]);
        assert_eq!(locker.acquire(bench.key(0), Exclusive), Err(Denied::Conflict));
        assert!(other.release(LockKey(0)) && !other.release(LockKey(0)));
        assert_eq!(locker.acquire(bench.key(0), Exclusive), Ok(()));
        assert_eq!(locker.acquire(bench.key(0), Shared), Ok(()));
        assert_eq!(other.acquire(bench.key(0), Shared), Err(Denied::Conflict));
    });
}

#[test]
fn keys_that_spill_out_of_their_cell_are_still_locked() {
    on_every_table(refusing, |bench, _| {
        let _holder = bench.holding(0, &std::array::from_fn::<_, KEYS, _>(|key| (key, Exclusive)));
        let mut other = bench.holding(1, &[]);
        assert!((0..KEYS).all(|key| other.acquire(bench.key(key), Shared).is_err()));
    });
}

#[test]
fn a_reader_does_not_pass_a_waiting_writer() {
    on_every_table(
        |_| (),
        |bench, scope| {
            let holder = bench.holding(0, &[(0, Shared)]);
            let requests = [(1, Exclusive), (2, Shared), (3, Exclusive)]
                .map(|(index, mode)| bench.queue(scope, bench.holding(index, &[]), (0, mode)));
            assert_eq!(
                bench.table.describe_waits(),
                "clients 1, 2, 3 wait for the lock on key 0x0, held by client 0\n"
            );
            drop(holder);
            requests.into_iter().for_each(|request| request.join().unwrap().unwrap());
            assert_eq!(bench.granted(), [1, 2, 3]);
        },
    );
}

#[test]
fn an_upgrade_goes_ahead_of_earlier_waiters() {
    on_every_table(
        |_| (),
        |bench, scope| {
            let (other, upgrader) =
                (bench.holding(0, &[(0, Shared)]), bench.holding(1, &[(0, Shared)]));
            let writer = bench.queue(scope, bench.holding(2, &[]), (0, Exclusive));
            bench.queue(scope, upgrader, (0, Exclusive));
            drop(other);
            writer.join().unwrap().unwrap();
            assert_eq!(bench.granted(), [1, 2]);
        },
    );
}

#[test]
fn a_waiter_that_times_out_leaves_the_queue() {
    on_every_table(
        |config| config.timeout = Some(Nanos::from_millis(2)),
        |bench, _| {
            let _holder = bench.holding(0, &[(0, Shared)]);
            let mut writer = bench.holding(1, &[]);
            assert_eq!(writer.acquire(bench.key(0), Exclusive), Err(Denied::Timeout));
            assert_eq!(writer.take_waits().count, 1);
            assert_eq!(bench.holding(2, &[]).acquire(bench.key(0), Shared), Ok(()));
        },
    );
}

/// Has each locker make its request, and checks that the youngest alone is a victim.
fn expect_deadlock(parties: &[(Lock, Lock)]) {
    on_every_table(
        |_| (),
        |bench, scope| {
            let lockers: Vec<_> = parties
                .iter()
                .enumerate()
                .map(|(at, party)| bench.holding(at, &[party.0]))
                .collect();
            // The youngest asks first, so it is not the one to close the cycle.
            let asking = lockers.into_iter().zip(parties).rev();
            let requests: Vec<_> =
                asking.map(|(locker, party)| bench.queue(scope, locker, party.1)).collect();
            let results: Vec<_> = requests.into_iter().map(|asked| asked.join().unwrap()).collect();
            assert_eq!(results[0], Err(Denied::Deadlock));
            assert!(results[1..].iter().all(Result::is_ok), "{results:?}");
        },
    );
}

#[test]
fn two_parties_deadlock() {
    expect_deadlock(&[((0, Exclusive), (1, Exclusive)), ((1, Exclusive), (0, Shared))]);
}

#[test]
fn three_parties_deadlock() {
    expect_deadlock(&[0, 1, 2].map(|key| ((key, Exclusive), ((key + 1) % 3, Exclusive))));
}

#[test]
fn two_upgrades_deadlock() {
    expect_deadlock(&[((0, Shared), (0, Exclusive)); 2]);
}

#[test]
fn a_reader_stuck_behind_a_writer_can_be_in_a_deadlock() {
    on_every_table(
        |_| (),
        |bench, scope| {
            let (reader, late) =
                (bench.holding(0, &[(0, Shared)]), bench.holding(2, &[(1, Exclusive)]));
            bench.queue(scope, bench.holding(1, &[]), (0, Exclusive));
            let late = bench.queue(scope, late, (0, Shared));
            bench.queue(scope, reader, (1, Exclusive));
            assert_eq!(late.join().unwrap(), Err(Denied::Deadlock));
        },
    );
}

#[test]
fn cats_prefers_the_waiter_that_blocks_others() {
    for (order, first) in [(GrantOrder::Fifo, 1), (GrantOrder::Cats, 2)] {
        on_every_table(
            |config| config.order = order,
            |bench, scope| {
                let holder = bench.holding(0, &[(0, Exclusive)]);
                let light = bench.queue(scope, bench.holding(1, &[]), (0, Exclusive));
                bench.queue(scope, bench.holding(2, &[(1, Exclusive)]), (0, Exclusive));
                bench.queue(scope, bench.holding(3, &[]), (1, Exclusive));
                while order == GrantOrder::Cats && bench.table.wait_slots[LockerId(2)].weight() == 0
                {
                    thread::yield_now();
                }
                drop(holder);
                light.join().unwrap().unwrap();
                assert_eq!(bench.granted()[0], first);
            },
        );
    }
}

#[test]
fn a_rule_by_age_can_wound_and_can_die() {
    let rule = |me, other| if me < other { Verdict::Wound } else { Verdict::Die };
    on_every_table(
        |config| config.on_conflict = OnConflict::ByAge(rule),
        |bench, scope| {
            let mut holder = bench.holding(1, &[(0, Exclusive)]);
            assert_eq!(bench.holding(2, &[]).acquire(bench.key(0), Shared), Err(Denied::Conflict));
            let older = bench.queue(scope, bench.holding(0, &[]), (0, Shared));
            assert_eq!(holder.acquire(bench.key(1), Shared), Err(Denied::Wounded));
            holder.release_all();
            older.join().unwrap().unwrap();
            assert_eq!(holder.acquire(bench.key(1), Shared), Ok(()));
        },
    );
}

#[test]
fn random_transactions_exclude_each_other_and_all_finish() {
    const WRITER: i32 = -1_000;
    for order in [GrantOrder::Fifo, GrantOrder::Cats, GrantOrder::Oldest] {
        let (inside, clock) = (<[AtomicI32; KEYS]>::default(), AtomicU64::new(0));
        let transaction = |bench: &Bench, index, random: &mut Xoshiro256PlusPlus| {
            let mut locker = bench.holding(index, &[]);
            locker.set_age(Age(clock.fetch_add(1, Relaxed)));
            for _ in 0..4 {
                let key = random.random_range(0..KEYS);
                let (mode, mark) = if random.random() { (Shared, 1) } else { (Exclusive, WRITER) };
                if locker.acquire(bench.key(key), mode).is_err() {
                    return;
                }
                let others = inside[key].fetch_add(mark, Relaxed);
                assert!(others == 0 || (mode == Shared && others > 0));
                if random.random_ratio(1, 8) {
                    thread::yield_now();
                }
                inside[key].fetch_sub(mark, Relaxed);
            }
        };
        on_every_table(
            |config| config.order = order,
            |bench, _| {
                thread::scope(|scope| {
                    for index in 0..8 {
                        let mut random = Xoshiro256PlusPlus::seed_from_u64(index as u64);
                        let transaction = &transaction;
                        scope.spawn(move || {
                            (0..60).for_each(|_| transaction(bench, index, &mut random))
                        });
                    }
                });
            },
        );
    }
}

#[test]
fn a_victims_lock_goes_to_the_transaction_that_it_was_chosen_for() {
    on_every_table(
        |_| (),
        |bench, scope| {
            let [older, victim] = [0, 1].map(|index| bench.holding(index, &[(index, Exclusive)]));
            let bystander = bench.queue(scope, bench.holding(2, &[]), (1, Exclusive));
            bench.queue(scope, older, (1, Exclusive));
            bench.queue(scope, victim, (0, Exclusive));
            bystander.join().unwrap().unwrap();
            assert_eq!(bench.granted(), [0, 2]);
        },
    );
}
