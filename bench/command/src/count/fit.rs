//! Finds the prices at which the work of each run comes to its counted instructions.
//!
//! Each section of each run gives one equation: the sum of its work times the prices should be its
//! count. They are solved together by non-negative least squares, on errors relative to the size of
//! the run. No time is involved, measured or published.
//!
//! Each also gives an equation for the section's rate of mispredicted branches, which is likewise a
//! sum over the tables.
//!
//! Counts cannot always tell two prices apart. If every operation makes three accesses, its
//! instructions might belong to its entry or to them. A small penalty on large prices then spreads the
//! instructions evenly over the operation, so that some fall inside its critical sections.

use std::collections::BTreeMap;

use lockbench_kernels::platform::{Section, Work};
use lockbench_profiles::prices::Selector;

use super::sample::Sample;
use crate::prices::{PriceList, Table};

/// The share of the counts that the penalty may leave uncharged.
const PENALTY: f64 = 0.004;
/// The most mispredictions that are believed, for each instruction of a run. Valgrind's predictor has a short
/// memory, and misses the end of a loop that a real one would learn. In a tiny operation, one such
/// loop would outweigh everything else.
pub(super) const MOST_MISPREDICTED: f64 = 0.01;
const MOST_SWEEPS: usize = 3_000;
/// The fit ends once no price moves by this many instructions.
const SETTLED: f64 = 1e-3;

/// The table of the indexes, which are the same code under every workload and protocol.
pub(super) fn index_table() -> Selector {
    Selector::new("workload")
}

fn is_index_work(work: Work) -> bool {
    matches!(work, Work::HashProbe | Work::TreeNode | Work::TreeFloor | Work::TreeInsert)
}

/// The proportions in which instructions are spread where the counts leave that open.
fn usual_size(work: Work) -> f64 {
    match work {
        Work::Word => 0.03,
        Work::Step | Work::Prefetch | Work::Result => 0.2,
        Work::LibraryCall | Work::TreeFloor | Work::TreeInsert => 3.0,
        Work::Entry
        | Work::Item
        | Work::Access
        | Work::HashProbe
        | Work::TreeNode
        | Work::Misprediction => 1.0,
    }
}

/// Fits the tables of these `selectors`. All the others stay as they are in `list`.
pub(super) fn fit(samples: &[Sample<'_>], selectors: &[Selector], list: &PriceList) -> Vec<Table> {
    let empty = |selector: &Selector| Table { selector: selector.clone(), prices: Vec::new() };
    let mut tables = Vec::from_iter(selectors.iter().map(empty));
    let mut fixed = list.clone();
    fixed.replace(tables.clone());

    let (mut unknowns, mut residuals) = (BTreeMap::<_, Unknown>::new(), Vec::new());
    for Sample { run, done, counted } in samples.iter().filter(|sample| !sample.run.held_out) {
        let counts = &counted.instructions;
        let (payer, total) = (run.payer(), counts.total() as f64);
        let paid = fixed.of(payer);
        let own = selectors.iter().enumerate().filter(|(_, it)| payer.is_selected_by(it));
        let own = Vec::from_iter(own.map(|(table, it)| (table, *it == index_table())));
        for &section in Section::ALL.iter().filter(|&&it| it != Section::Background) {
            // A small section matters less than a large one, but more than its share.
            let scale = (total * (counts[section] as f64 + 0.1 * total)).sqrt().max(1.0);
            let mut equation = |amounts: &[(Work, f64)], unpaid: f64| {
                let terms = amounts.iter().filter(|(_, amount)| *amount > 0.0).flat_map(
                    |&(work, amount)| {
                        let tables = own.iter().filter(move |it| it.1 == is_index_work(work));
                        tables.map(move |&(table, _)| (table, work, amount / scale))
                    },
                );
                let size: f64 = terms.clone().map(|(_, work, it)| it * usual_size(work)).sum();
                for (table, work, amount) in terms {
                    let unknown = unknowns.entry((table, section, work)).or_default();
                    unknown.terms.push((residuals.len(), amount));
                    unknown.penalty += PENALTY * amount * size / usual_size(work);
                }
                residuals.push(unpaid / scale);
            };
            let count = counts[section] as f64;
            let amounts = Work::ALL.iter().map(|&work| (work, done[(section, work)] as f64));
            equation(&Vec::from_iter(amounts), count - paid.charge(done, section));

            let wrong = (counted.mispredictions[section] as f64).min(MOST_MISPREDICTED * total);
            let (work, thousands) = (Work::Misprediction, count / 1e3);
            equation(&[(work, thousands)], wrong - thousands * paid[(section, work)]);
        }
    }

    for _ in 0..MOST_SWEEPS {
        let moves = unknowns.values_mut().map(|unknown| unknown.improve(&mut residuals));
        if moves.fold(0.0, f64::max) < SETTLED {
            break;
        }
    }
    for ((table, section, work), Unknown { price, .. }) in unknowns {
        let digits = if price < 10.0 { 100.0 } else { 1.0 };
        let price = (price * digits).round() / digits;
        tables[table].prices.extend((price > 0.0).then_some(((section, work), price)));
    }
    tables
}

/// One price that is being fitted.
#[derive(Default)]
struct Unknown {
    price: f64,
    /// Each equation that it is in, with its coefficient there.
    terms: Vec<(usize, f64)>,
    penalty: f64,
}

impl Unknown {
    /// Moves to the best price, given all the others. Returns how far it moved.
    fn improve(&mut self, residuals: &mut [f64]) -> f64 {
        let (mut slope, mut curvature) = (-self.penalty * self.price, self.penalty);
        for &(equation, amount) in &self.terms {
            slope += amount * residuals[equation];
            curvature += amount * amount;
        }
        let step = (slope / curvature).max(-self.price);
        if step != 0.0 {
            self.price += step;
            self.terms.iter().for_each(|&(equation, amount)| residuals[equation] -= amount * step);
        }
        step.abs()
    }
}
