//! Priced simulations: instructions become time, in the section that ran them.

use std::sync::atomic::Ordering::Relaxed;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, Section, Work};

use super::Word;
use super::timing::{NEIGHBOUR, SIBLING, machine, near, run_on};
use crate::sim::{Prices, Simulated, Simulation};

const TURNS: u64 = 2_000;

/// The time of one `turn`, on each of `cpus`, which have a word each.
fn turn_ns(prices: &[(Section, Work, f64)], cpus: &[usize], turn: fn(&Word)) -> f64 {
    let mut table = Prices::default();
    prices.iter().for_each(|&(section, work, price)| table[(section, work)] = price);
    let body = move |_, (): &()| {
        let word = Box::<Word>::default();
        (0..TURNS).for_each(|_| turn(&word));
    };
    let outcome = run_on(Simulation::priced(&machine(), &table, 1), cpus, || (), body);
    outcome.elapsed.0 as f64 / TURNS as f64
}

fn read(word: &Word) {
    Simulated::enter(Section::Read);
    word.load(Relaxed);
    word.load(Relaxed);
}

#[test]
fn work_takes_its_sections_price_at_the_machines_speed() {
    let prices = [
        (Section::Read, Work::Entry, 100.0),
        (Section::Read, Work::Access, 50.0),
        (Section::Write, Work::Access, 9_000.0),
    ];
    let alone = 200.0 * machine().instruction_ns;
    assert!(near(turn_ns(&prices, &[0, NEIGHBOUR], read), alone));
    assert!(near(turn_ns(&prices, &[0, SIBLING], read), alone * machine().sibling_slowdown));
    let branchy = [&prices[..], &[(Section::Read, Work::Misprediction, 10.0)]].concat();
    assert!(near(turn_ns(&branchy, &[0], read), 2.0 * alone));
}

#[test]
fn half_of_an_atomic_overlaps_with_the_work_before_it() {
    let add = |word: &Word| _ = word.fetch_add(1, Relaxed);
    let (atomic, work) = (machine().atomic_ns, 100.0 * machine().instruction_ns);
    assert!(near(turn_ns(&[], &[0], add), atomic));
    let after_work = turn_ns(&[(Section::Background, Work::Access, 100.0)], &[0], add);
    assert!(near(after_work - work, atomic / 2.0), "{after_work}");
}
