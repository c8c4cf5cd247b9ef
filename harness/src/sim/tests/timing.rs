//! Timed simulations. Each test runs a small program that isolates one part of the cost model.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Atomic, AtomicInt, Mutex, Nanos, Parker};
use lockbench_profiles::machine::Machine;

use super::{SimParker, Word};
use crate::sim::{Outcome, Simulated, Simulation, context};

pub(super) const SIBLING: usize = 48;
pub(super) const NEIGHBOUR: usize = 1;
pub(super) const REMOTE: usize = 24;

pub(super) fn machine() -> Machine {
    Machine::find("xeon-8275cl").unwrap()
}

/// Runs `body` on each of `cpus`, with its index and the value that `build` made.
fn on<T: 'static>(
    cpus: &[usize],
    build: impl Fn() -> T,
    body: impl Fn(usize, &T) + 'static,
) -> Outcome {
    run_on(Simulation::timed(&machine(), 1), cpus, build, body)
}

/// The same, in a simulation of the caller's.
pub(super) fn run_on<T: 'static>(
    simulation: Simulation,
    cpus: &[usize],
    build: impl Fn() -> T,
    body: impl Fn(usize, &T) + 'static,
) -> Outcome {
    let run = simulation.run_with((Box::new(build()), body), |(shared, body), threads| {
        for (index, &cpu) in cpus.iter().enumerate() {
            threads.spawn_on(Some(cpu), "thread", move || body(index, shared));
        }
    });
    run.unwrap().1
}

/// The work between two additions outlasts the time for which the machine's cores keep a line.
fn add(word: &Word, times: u64) {
    (0..times).for_each(|_| _ = (word.fetch_add(1, Relaxed), Simulated::compute(4)));
}

pub(super) fn near(found: f64, expected: f64) -> bool {
    (found / expected - 1.0).abs() < 0.15
}

#[test]
fn a_hand_over_costs_by_distance_and_spinning_takes_no_steps() {
    let hand_over = |other| {
        let outcome = on(&[0, other], Word::default, |me, turn| {
            for round in 0..500 {
                turn.spin_while(Acquire, |turn| turn != 2 * round + me as u64);
                turn.store(2 * round + me as u64 + 1, Release);
            }
        });
        assert!(outcome.steps < 5_000);
        outcome.elapsed.0 as f64 / 1_000.0
    };
    let [sibling, socket, cross] = [SIBLING, NEIGHBOUR, REMOTE].map(hand_over);
    let machine = machine();
    assert!(sibling < socket / 2.0);
    // The writer takes the line back, and the reader fetches it again.
    assert!(near(cross - socket, 2.0 * (machine.cross_transfer_ns - machine.socket_transfer_ns)));
}

#[test]
fn a_crowd_is_served_at_the_service_rate_not_the_latency() {
    let cpus: Vec<_> = (0..24).collect();
    let outcome = on(&cpus, Word::default, |_, word| add(word, 200));
    assert!(near(outcome.elapsed.0 as f64 / 4_800.0, machine().socket_service_ns));
    assert_eq!(outcome.traffic.transfers().cross_socket, 0);
}

#[test]
fn false_sharing_shows_under_the_name_of_the_line() {
    let packed = || {
        let words = Box::new([(); 8].map(|()| Word::default()));
        Simulated::label(&*words, "counters");
        words
    };
    let padded = || [(); 8].map(|()| CachePadded::new(Word::default()));
    let cpus = [0, 1, 2, 3, 24, 25, 26, 27];
    let packed = on(&cpus, packed, |me, words| add(&words[me], 500));
    let padded = on(&cpus, padded, |me, words| add(&words[me], 500));
    assert!(packed.elapsed.0 > 10 * padded.elapsed.0);
    assert_eq!(padded.traffic.transfers().count, 0);
    let counters = packed.traffic.lines["counters"];
    assert!(counters.count > 3_500 && counters.cross_socket > 0);
}

#[test]
fn readers_share_a_line() {
    let cpus: Vec<_> = (0..48).collect();
    let outcome = on(&cpus, Word::default, |_, word| (0..100).for_each(|_| _ = word.load(Relaxed)));
    // Nobody has written it, so the first reader on each socket goes to memory.
    assert_eq!((outcome.traffic.memory_reads, outcome.traffic.transfers().count), (2, 46));
}

#[test]
fn siblings_share_a_core() {
    let work = |other| {
        let body =
            |_, _: &()| (0..100).for_each(|_| _ = (Simulated::compute(1_000), Simulated::now()));
        on(&[0, other], || (), body).elapsed.0 as f64
    };
    assert!(near(work(SIBLING) / work(NEIGHBOUR), machine().sibling_slowdown));
}

fn read_rows(simulation: Simulation, rows: usize, passes: usize, prefetch: bool) -> f64 {
    let table = vec![[0u8; 64]; rows];
    let body = move || {
        for batch in (0..passes).flat_map(|_| table.chunks(16)) {
            batch.iter().filter(|_| prefetch).for_each(|row| Simulated::prefetch(row.as_ptr()));
            batch.iter().for_each(|row| Simulated::touch(row, Access::Read));
        }
    };
    let run = simulation.run_with((), |(), threads| threads.spawn_on(Some(0), "reader", body));
    let ((), outcome) = run.unwrap();
    outcome.elapsed.0 as f64 / (rows * passes) as f64
}

#[test]
fn memory_is_cold_or_remote_unless_prefetched_or_cached() {
    let machine = machine();
    let timed = || Simulation::timed(&machine, 1);
    assert!(near(read_rows(timed(), 1_024, 1, false), machine.memory_ns));
    assert!(near(read_rows(timed().memory_on(vec![1]), 1_024, 1, false), machine.remote_memory_ns));
    assert!(near(read_rows(timed().warm(1 << 20), 1_024, 1, false), machine.shared_cache_ns));
    assert!(near(read_rows(timed().warm(1 << 40), 1_024, 1, false), machine.memory_ns));
    assert!(read_rows(timed(), 1_024, 1, true) < machine.memory_ns / 4.0);
    assert!(read_rows(timed(), 64, 200, false) < 2.0 * machine.hit_ns);
}

#[test]
fn caches_have_a_capacity_and_so_does_the_table_of_lines() {
    let mut machine = machine();
    (machine.private_cache_kib, machine.shared_cache_kib) = (4, 64);
    let timed = || Simulation::timed(&machine, 1);
    assert!(near(read_rows(timed(), 512, 100, false), machine.shared_cache_ns));
    assert!(near(read_rows(timed(), 4_096, 4, false), machine.memory_ns));
    let (simulation, table) = (timed(), vec![[0u8; 64]; 50_000]);
    let body = move || {
        Simulated::touch(&table[..], Access::Write);
        let known = context::with(|scheduler| scheduler.hardware().unwrap().caches.lines_known());
        assert!(known.unwrap() <= 2 * 1_024 + 1);
    };
    simulation.run_with((), |(), threads| threads.spawn("writer", body)).unwrap();
}

#[test]
fn a_wake_up_costs_the_waker_a_call_and_the_sleeper_a_delay() {
    let times = Rc::new([Cell::new(0.0), Cell::new(0.0)]);
    let [called, woke] = &*Rc::clone(&times);
    on(&[0, NEIGHBOUR], SimParker::default, move |me, parker| {
        if me == 0 {
            Simulated::busy(Nanos(10_000));
            parker.unpark();
        } else {
            parker.park();
        }
        times[me].set(Simulated::now().0 as f64 - 10_000.0);
    });
    assert!(near(called.get(), machine().wake_call_ns));
    assert!(near(woke.get(), machine().wake_latency_ns));
}

#[test]
fn more_threads_than_cpus_take_turns_but_sleep_together() {
    let crowd = |body: fn(Nanos)| {
        let run = Simulation::timed(&machine(), 1).run_with((), |(), threads| {
            (0..1_024).for_each(|_| threads.spawn("client", move || body(Nanos::from_millis(30))));
        });
        run.unwrap().1.elapsed.as_seconds()
    };
    assert!(near(crowd(Simulated::busy), 0.030 * 1_024.0 / 96.0));
    assert!(near(crowd(Simulated::sleep), 0.030));
}

#[test]
fn a_spinner_is_preempted_for_the_thread_that_it_waits_for() {
    let simulation = Simulation::timed(&machine(), 1).floating_over(vec![0]);
    let run = simulation.run_with(Word::new(0), |word, threads| {
        threads.spawn("spinner", || _ = word.spin_while(Acquire, |value| value == 0));
        threads.spawn("writer", || word.store(1, Release));
    });
    assert!(near(run.unwrap().1.elapsed.0 as f64, machine().time_slice_ns));
}

#[test]
fn the_state_of_the_heap_changes_nothing() {
    let churn = |garbage: usize| {
        let _garbage: Vec<_> =
            (0..garbage).map(|size| vec![0u8; size * 7 % 200]).step_by(2).collect();
        let build = Mutex::<Simulated, Vec<Vec<Word>>>::default;
        on(&[0, 1, 24, 48], build, |me, list| {
            for round in 0..200 {
                let mut list = list.lock();
                list.iter().flatten().for_each(|word| add(word, 1));
                list.push((0..=(me + round) % 11).map(|_| Word::default()).collect());
                if list.len() > 4 {
                    list.remove(0);
                }
            }
        })
    };
    let first = churn(0);
    assert!(first.traffic.transfers().count > 100);
    assert_eq!(churn(333), first);
    assert_eq!(std::thread::spawn(move || churn(41)).join().unwrap(), first);
}
