//! What a subject's own instructions cost: a price for each piece of [`Work`] in each [`Section`].
//!
//! Prices are in instructions, so they are the same on every machine. The machine's
//! `instruction-ns` turns them into time, along with the instructions that a core starts and throws
//! away after each mispredicted branch.

use std::ops::{Index, IndexMut};

use lockbench_kernels::platform::{Section, Work};
use lockbench_profiles::machine::Machine;

/// The instructions that a misprediction wastes: a pipeline of about 17 stages, each six wide.
const MISPREDICTION_INSTRUCTIONS: f64 = 100.0;

/// A value for each piece of work in each section.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ByWork<T>([[T; Work::ALL.len()]; Section::ALL.len()]);

/// Instructions for each piece of work.
pub type Prices = ByWork<f64>;

/// How often each piece of work was done.
pub type WorkDone = ByWork<u64>;

impl<T> Index<(Section, Work)> for ByWork<T> {
    type Output = T;

    #[inline]
    fn index(&self, (section, work): (Section, Work)) -> &T {
        &self.0[section as usize][work as usize]
    }
}

impl<T> IndexMut<(Section, Work)> for ByWork<T> {
    #[inline]
    fn index_mut(&mut self, (section, work): (Section, Work)) -> &mut T {
        &mut self.0[section as usize][work as usize]
    }
}

impl<T: Copy> ByWork<T> {
    /// Every value with its place, section by section.
    pub fn iter(&self) -> impl Iterator<Item = ((Section, Work), T)> {
        let places = Section::ALL.iter().flat_map(|&s| Work::ALL.iter().map(move |&w| (s, w)));
        places.map(|place| (place, self[place]))
    }
}

impl Prices {
    /// The instructions that `done` is charged in `section`.
    pub fn charge(&self, done: &WorkDone, section: Section) -> f64 {
        Work::ALL.iter().map(|&work| self[(section, work)] * done[(section, work)] as f64).sum()
    }
}

/// A number of instructions, in thousandths.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct MilliInstructions(pub(super) u64);

/// The prices of one simulation, and the work that all its threads have done.
pub(super) struct Account {
    prices: Prices,
    /// The same, with what mispredictions waste.
    started: ByWork<MilliInstructions>,
    pub(super) done: WorkDone,
}

impl Account {
    pub(super) fn new(prices: &Prices) -> Self {
        let mut started = ByWork::default();
        for ((section, work), price) in prices.iter() {
            let wasted = prices[(section, Work::Misprediction)] * MISPREDICTION_INSTRUCTIONS;
            started[(section, work)] = MilliInstructions((price * (1e3 + wasted)).round() as u64);
        }
        Self { prices: *prices, started, done: WorkDone::default() }
    }

    /// Notes `count` pieces of work, and returns the instructions that the core starts for them.
    #[inline]
    pub(super) fn add(&mut self, place: (Section, Work), count: u64) -> MilliInstructions {
        self.done[place] = self.done[place].saturating_add(count);
        MilliInstructions(self.started[place].0.saturating_mul(count))
    }

    /// The price of all the work done, in whole instructions.
    pub(super) fn instructions(&self) -> u64 {
        Section::ALL.iter().map(|&it| self.prices.charge(&self.done, it)).sum::<f64>() as u64
    }
}

/// `machine` without the costs that stand in for instructions where there are no prices. What is
/// left of a call into a library is the atomic instruction that nearly every one contains.
pub(super) fn without_estimates(machine: &Machine) -> Machine {
    /// The least span that still moves a clock.
    const PICOSECOND_NS: f64 = 1e-3;
    let mut machine = machine.clone();
    (machine.step_ns, machine.hit_ns) = (PICOSECOND_NS, PICOSECOND_NS);
    machine.library_call_ns = machine.atomic_ns;
    machine
}
