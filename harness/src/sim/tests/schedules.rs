//! Perturbed and steady schedules: what they find, and how they report it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::{panic, thread};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, Moment, Mutex, Nanos, Native, Parker};

use super::{SimParker, Word};
use crate::sim::{Cause, Failure, Simulated, Simulation, progress};

fn interleaving(seed: u64) -> Vec<usize> {
    let shared = (Word::new(0), RefCell::new(Vec::new()));
    let run = Simulation::perturbed(seed).run_with(shared, |(word, order), threads| {
        let body = move |id| {
            for _ in 0..3 {
                word.fetch_add(1, SeqCst);
                order.borrow_mut().push(id);
            }
        };
        (0..2).for_each(|id| threads.spawn("adder", move || body(id)));
    });
    let ((_, order), _) = run.unwrap();
    order.take()
}

#[test]
fn seeds_reach_every_interleaving_and_each_replays() {
    let seen: BTreeSet<_> = (0..1_000).map(interleaving).collect();
    assert_eq!(seen.len(), 20, "three steps merge with three in 20 ways");
    assert!((0..50).all(|seed| interleaving(seed) == interleaving(seed)));
}

#[test]
fn a_thread_can_stall_while_another_takes_a_thousand_steps() {
    let stalls = |seed| {
        let shared = (Word::new(0), Cell::new(0));
        let run = Simulation::perturbed(seed).run_with(shared, |(word, widest), threads| {
            let watch = move || {
                let before = word.load(SeqCst);
                widest.set(widest.get().max(word.load(SeqCst) - before));
            };
            threads.spawn("adder", || (0..3_000).for_each(|_| _ = word.fetch_add(1, SeqCst)));
            threads.spawn("watcher", move || (0..50).for_each(|_| watch()));
        });
        run.is_ok_and(|((_, widest), _)| widest.get() >= 1_000)
    };
    assert!((0..200).any(stalls));
}

#[test]
fn the_mutex_excludes_and_loses_no_wake_up() {
    for seed in 0..300 {
        let total = Mutex::<Simulated, u32>::new(0);
        let add = |total: &Mutex<Simulated, u32>| {
            let mut total = total.try_lock().unwrap_or_else(|| total.lock());
            let seen = *total;
            Simulated::busy(Nanos(700));
            *total = seen + 1;
        };
        let run = Simulation::perturbed(seed).run_with(total, |total, threads| {
            (0..5).for_each(|_| threads.spawn("adder", move || (0..6).for_each(|_| add(total))));
        });
        let (total, _) = run.unwrap();
        assert_eq!(*total.lock(), 30, "seed {seed}");
    }
}

fn opposite_orders(seed: u64) -> Option<Failure> {
    let simulation = Simulation::perturbed(seed);
    let locks = [(); 2].map(Mutex::<Simulated, ()>::new);
    let run = simulation.run_with(locks, |locks, threads| {
        Simulated::label(&locks[0], "north");
        Simulated::label(&locks[1], "south");
        threads.spawn("ann", || drop((locks[0].lock(), locks[1].lock())));
        threads.spawn("bob", || drop((locks[1].lock(), locks[0].lock())));
    });
    run.err()
}

#[test]
fn a_deadlock_names_its_seed_and_who_waits_for_whom() {
    let failure = (0..100).find_map(opposite_orders).unwrap();
    assert_eq!(failure.cause, Cause::Deadlock);
    assert_eq!(opposite_orders(failure.seed).as_ref(), Some(&failure));
    let text = failure.to_string();
    assert!(text.starts_with(&format!("deadlock with seed {}", failure.seed)), "{text}");
    assert!(
        text.contains("ann waits for \"south\", held by bob, at harness/src/sim/tests"),
        "{text}"
    );
    assert!(text.contains("bob waits for \"north\", held by ann"), "{text}");
}

#[test]
fn the_shared_value_outlives_a_deadlock_for_the_real_threads_that_borrow_it() {
    let value = Arc::new(7);
    let alive = Arc::downgrade(&value);
    let ((go, await_go), (answer, await_answer)) = (mpsc::channel(), mpsc::channel());
    let run = Simulation::steady().run_with(value, |value, threads| {
        threads.spawn("lender", move || {
            thread::scope(|scope| {
                scope.spawn(move || await_go.recv().map(|()| answer.send(**value)));
                SimParker::default().park();
            });
        });
    });
    assert_eq!(run.unwrap_err().cause, Cause::Deadlock);
    assert_eq!(alive.strong_count(), 1);
    go.send(()).unwrap();
    assert_eq!(await_answer.recv(), Ok(7));
}

#[test]
fn the_shared_value_is_returned_on_success_and_leaked_if_the_scheduler_panics() {
    let value = Arc::new(());
    drop(Simulation::steady().run_with(Arc::clone(&value), |_, _| ()).unwrap());
    assert_eq!(Arc::strong_count(&value), 1);
    let unwound = panic::catch_unwind(|| {
        Simulation::steady()
            .run_with(Arc::clone(&value), |_, threads| threads.watch(|| panic!("on purpose")))
    });
    assert!(unwound.is_err());
    assert_eq!(Arc::strong_count(&value), 2);
}

#[test]
fn endless_parks_and_spins_are_deadlocks() {
    let shared = (SimParker::default(), Word::new(0));
    let run = Simulation::steady().run_with(shared, |(parker, word), threads| {
        threads.spawn("sleeper", || parker.park());
        threads.spawn("spinner", || _ = word.spin_while(SeqCst, |value| value == 0));
    });
    let failure = run.unwrap_err();
    assert_eq!(failure.cause, Cause::Deadlock);
    assert!(failure.waits[0].starts_with("sleeper is parked on a parker at"), "{failure}");
    assert!(failure.waits[1].starts_with("spinner spins on a word at"), "{failure}");
}

#[test]
fn retrying_without_progress_is_a_livelock() {
    let retry = |between: fn()| {
        let body = move || (0..5_000).for_each(|_| _ = (Simulated::relax(), between()));
        Simulation::perturbed(1)
            .patience(1_000)
            .run_with((), |(), threads| threads.spawn("retrier", body))
    };
    assert_eq!(retry(|| ()).unwrap_err().cause, Cause::Livelock);
    assert_eq!(retry(progress).unwrap().1.steps, 5_000);
}

#[test]
fn a_panic_is_an_error_and_releases_its_locks() {
    let lock = Rc::new(Mutex::<Simulated, ()>::new(()));
    let shared = (Rc::clone(&lock), SimParker::default());
    let run = Simulation::perturbed(7).run_with(shared, |(lock, parker), threads| {
        threads.spawn("bystander", || parker.park());
        threads.spawn("culprit", || {
            let _held = lock.lock();
            panic!("on purpose");
        });
    });
    let expected = Cause::Panic { thread: "culprit".into(), message: "on purpose".into() };
    assert_eq!(run.err().map(|failure| failure.cause), Some(expected));
    assert!(lock.try_lock().is_some() && !thread::panicking());
}

#[test]
fn a_driver_that_sleeps_lets_the_others_run_until_they_block() {
    let shared = (SimParker::default(), Cell::new(0));
    let hour = Nanos::from_millis(3_600_000);
    let run = Simulation::steady().run_with(shared, |(parker, stage), threads| {
        threads.spawn("driver", move || {
            for expected in 1..=3 {
                Simulated::sleep(hour);
                assert_eq!(stage.get(), expected);
                parker.unpark();
            }
        });
        threads.spawn("worker", || (1..=3).for_each(|next| _ = (stage.set(next), parker.park())));
    });
    assert_eq!(run.unwrap().1.elapsed.0 / hour.0, 3);
}

#[test]
fn timed_waits_end_at_their_deadlines() {
    let body = || {
        let (parker, word) = (SimParker::default(), Word::new(0));
        assert!(!parker.park_until(Moment(5_000)));
        assert!((5_000..5_100).contains(&Simulated::now().0));
        assert_eq!(word.spin_while_for(SeqCst, Nanos(5_000), |value| value == 0), None);
        assert!((10_000..10_200).contains(&Simulated::now().0));
    };
    Simulation::steady().run_with((), |(), threads| threads.spawn("waiter", body)).unwrap();
}

#[test]
fn the_platform_works_outside_a_virtual_thread() {
    let (parker, word) = (SimParker::default(), Word::new(1));
    assert_eq!((word.fetch_add(1, SeqCst), word.load(SeqCst)), (1, 2));
    Simulated::sleep(Nanos(u64::MAX));
    Simulated::busy(Nanos(u64::MAX));
    assert!(!parker.park_until(Moment(u64::MAX)));
    parker.unpark();
    parker.park();
    assert_eq!(Simulated::now(), Moment(0));
}

#[test]
fn layouts_are_the_native_ones() {
    fn layouts<P: Platform>() -> [std::alloc::Layout; 5] {
        use std::alloc::Layout;
        [
            Layout::new::<P::AtomicU32>(),
            Layout::new::<P::AtomicU64>(),
            Layout::new::<P::AtomicPtr<u8>>(),
            Layout::new::<P::RawMutex>(),
            Layout::new::<P::Parker>(),
        ]
    }
    assert_eq!(layouts::<Simulated>(), layouts::<Native>());
    // SAFETY: both are documented to be valid as zero bytes.
    let (word, lock): (Word, Mutex<Simulated, ()>) = unsafe { std::mem::zeroed() };
    assert!(word.load(SeqCst) == 0 && lock.try_lock().is_some());
}
