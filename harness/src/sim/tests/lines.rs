//! Timed simulations of a few lines that move between cores.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Atomic, AtomicInt, Mutex, Nanos};
use lockbench_profiles::machine::Machine;

use super::Word;
use super::timing::{NEIGHBOUR, REMOTE, machine, near, run_on};
use crate::sim::{Simulated, Simulation, context};

/// A header and an image, on two lines.
#[derive(Default)]
#[repr(C, align(64))]
struct Row {
    header: Word,
    image: [u64; 15],
}

fn add(word: &Word, times: u64) {
    (0..times).for_each(|_| _ = word.fetch_add(1, Relaxed));
}

fn clock_ns() -> f64 {
    context::with(|scheduler| scheduler.now.0).unwrap() as f64 / 1e3
}

/// The mean time of `timed` on rows that another socket has written, each after `prepare`.
fn on_remote_rows(prepare: fn(&Row), timed: fn(&Row)) -> f64 {
    let total = Rc::new(Cell::new(0.0));
    let sum = Rc::clone(&total);
    let build = || Vec::from_iter((0..100).map(|_| Row::default()));
    run_on(Simulation::timed(&machine(), 1), &[REMOTE, 0], build, move |me, rows| {
        if me == 0 {
            return rows.iter().for_each(|row| Simulated::touch(row, Access::Write));
        }
        Simulated::busy(Nanos(100_000));
        for row in rows {
            prepare(row);
            let began = clock_ns();
            timed(row);
            sum.set(sum.get() + clock_ns() - began);
        }
    });
    total.get() / 100.0
}

#[test]
fn a_prefetch_for_writing_saves_the_second_transfer_but_must_arrive() {
    fn start(row: &Row) -> *const u8 {
        std::ptr::from_ref(row).cast()
    }
    let (machine, lock) = (machine(), |row: &Row| add(&row.header, 1));
    let early =
        |row: &Row| (Simulated::prefetch_for_write(start(row)), Simulated::busy(Nanos(500))).1;
    let for_reading = |row: &Row| (Simulated::prefetch(start(row)), Simulated::busy(Nanos(500))).1;
    let late = |row: &Row| Simulated::prefetch_for_write(start(row));
    assert!(on_remote_rows(early, lock) <= machine.atomic_ns);
    assert!(near(on_remote_rows(for_reading, lock), machine.cross_transfer_ns));
    assert!(near(on_remote_rows(late, lock), machine.cross_transfer_ns));
}

#[test]
fn the_rest_of_a_row_arrives_with_its_header() {
    let read = |row: &Row| (row.header.load(Acquire), Simulated::touch(&row.image, Access::Read)).1;
    assert!(near(on_remote_rows(|_| (), read), machine().cross_transfer_ns));
}

#[test]
fn writing_a_row_that_was_read_delays_only_the_next_fence() {
    fn write(row: &Row) {
        Simulated::touch(row, Access::Write);
    }
    let read = |row: &Row| Simulated::touch(row, Access::Read);
    let fence = |row: &Row| (write(row), Simulated::fence(std::sync::atomic::Ordering::SeqCst)).1;
    let transfer_ns = machine().cross_transfer_ns;
    assert!(on_remote_rows(read, write) < transfer_ns / 4.0);
    assert!(on_remote_rows(read, fence) > transfer_ns);
    assert!(on_remote_rows(|_| (), write) > transfer_ns);
}

#[test]
fn a_transfer_costs_least_within_a_domain() {
    let machine = Machine::find("epyc-7r13").unwrap();
    let transfer_ns = |other| {
        let outcome =
            run_on(Simulation::timed(&machine, 1), &[0, other], Word::default, |me, word| {
                Simulated::busy(Nanos(1_000 * me as u64));
                (0..50).for_each(|_| (add(word, 1), Simulated::busy(Nanos(2_000))).1);
            });
        let transfers = outcome.traffic.transfers();
        assert_eq!(transfers.cross_socket > 0, other >= machine.cores_per_socket);
        transfers.time.0 as f64 / transfers.count as f64
    };
    assert!(near(transfer_ns(7), machine.domain_transfer_ns));
    assert!(near(transfer_ns(8), machine.socket_transfer_ns));
    assert!(near(transfer_ns(48), machine.cross_transfer_ns));
}

#[test]
fn a_core_keeps_a_contended_line_for_as_many_additions_as_fit() {
    let mut machine = machine();
    machine.keep_ns = 5.0 * machine.atomic_ns;
    let simulation = Simulation::timed(&machine, 1);
    let outcome = run_on(simulation, &[0, NEIGHBOUR], Word::default, |_, word| add(word, 5_000));
    let turns = outcome.traffic.transfers().count as f64;
    // `calibrate` reads the two constants from a real machine's turns by these equations.
    assert!(near(10_000.0 / turns, 5.0 + 1.5));
    assert!(near(
        outcome.elapsed.0 as f64 / turns,
        5.5 * machine.atomic_ns + machine.socket_service_ns
    ));
}

#[test]
fn a_core_that_keeps_one_line_does_not_jump_the_queue_for_another() {
    let mut machine = machine();
    machine.keep_ns = 10_000.0;
    let build = || [Row::default(), Row::default()];
    run_on(Simulation::timed(&machine, 1), &[0, REMOTE], build, |me, [kept, flag]| {
        if me == 0 {
            Simulated::busy(Nanos(1_000));
            kept.header.fetch_add(1, Relaxed);
            assert_eq!(flag.header.load(Acquire), 1, "it was set during the miss");
        } else {
            kept.header.fetch_add(1, Relaxed);
            flag.header.load(Relaxed);
            Simulated::busy(Nanos(1_050 - clock_ns() as u64));
            flag.header.store(1, Release);
        }
    });
}

#[test]
fn a_mutex_starves_none_of_eight_threads() {
    let shares = Rc::new([const { Cell::new(0) }; 8]);
    let counted = Rc::clone(&shares);
    let (simulation, cpus) = (Simulation::timed(&machine(), 1), Vec::from_iter(0..8));
    run_on(simulation, &cpus, Mutex::<Simulated, u32>::default, move |me, total| {
        loop {
            let mut total = total.lock();
            if *total == 8_000 {
                return;
            }
            *total += 1;
            counted[me].set(counted[me].get() + 1);
        }
    });
    assert!(shares.iter().all(|share| share.get() > 500), "{shares:?}");
}
