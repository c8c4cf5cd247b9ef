//! The order of the tables that gives the lowest contention score.
//!
//! Procedures that share no table are ordered independently. For each group, local search finds a
//! good order from several starts, and branch and bound then proves it best or finds a better one.
//! The work is counted, not timed, so every machine finds the same plan.

use lockbench_core::TableId;
use lockbench_core::keys::Random;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use super::layout::{self, Cost};
use super::precedence::{Precedence, TableSet};
use super::requirements::{LockOrder, Requirements};

/// The work allowed, in units of about one step laid out.
const WORK_BUDGET: usize = 6_000_000;
const MOST_STARTS: usize = 24;
/// A procedure with at most this many locks left to order is bounded by trying them all.
const EXACT_BOUND_LOCKS: usize = 5;

/// The tables that `statics` lock, in order, and whether no other order scores lower.
pub(super) fn best_order(
    statics: &[&Requirements<'_>],
    precedence: &Precedence,
) -> (Vec<TableId>, bool) {
    let mut groups: Vec<TableSet> = Vec::new();
    for requirements in statics.iter().filter(|requirements| !requirements.tables.is_empty()) {
        let met = groups.extract_if(.., |group| group.intersects(requirements.tables));
        let joined = met.fold(requirements.tables, |all, group| all | group);
        groups.push(joined);
    }
    groups.sort_by_key(|group| group.iter().count());

    let (mut order, mut proven, mut budget) = (Vec::new(), true, WORK_BUDGET);
    for (done, &tables) in groups.iter().enumerate() {
        let procedures =
            statics.iter().filter(|requirements| requirements.tables.intersects(tables));
        let share = budget / (groups.len() - done);
        let procedures = procedures.map(|requirements| ProcedureCosts::new(requirements)).collect();
        let mut search = Search { procedures, precedence, tables, budget: Budget(share) };
        let (best, exhaustive) = search.run();
        order.extend(best.order);
        proven &= exhaustive;
        budget -= share - search.budget.0;
    }
    (order, proven)
}

/// The units of work that the search has left.
struct Budget(usize);

impl Budget {
    fn spend(&mut self, units: usize) {
        self.0 = self.0.saturating_sub(units);
    }
}

/// One procedure, with the costs and lower bounds that have been computed for orders of its locks.
struct ProcedureCosts<'a> {
    requirements: &'a Requirements<'a>,
    score_lower_bound: u128,
    /// The units of work that laying it out takes.
    size: usize,
    costs: FxHashMap<LockOrder, Cost>,
    bounds: FxHashMap<LockOrder, u128>,
}

impl<'a> ProcedureCosts<'a> {
    fn new(requirements: &'a Requirements<'a>) -> Self {
        let links: usize =
            requirements.locks.iter().map(|it| it.sources.len() + it.steps.len()).sum();
        let size = 4 * requirements.procedure.steps.len() + links;
        let (costs, bounds) = Default::default();
        Self {
            requirements,
            score_lower_bound: requirements.score_lower_bound(),
            size,
            costs,
            bounds,
        }
    }

    fn cost(&mut self, order: LockOrder, budget: &mut Budget) -> Cost {
        budget.spend(4 + order.len() * (1 + order.len() / 8));
        *self.costs.entry(order).or_insert_with_key(|order| {
            budget.spend(self.size);
            layout::cost(self.requirements, order)
        })
    }

    /// A lower bound on the score of every order of its locks that starts with `prefix`.
    fn bound(&mut self, prefix: LockOrder, precedence: &Precedence, budget: &mut Budget) -> u128 {
        let locks = &self.requirements.locks;
        budget.spend(4 + prefix.len());
        match locks.len() - prefix.len() {
            0 => return self.cost(prefix, budget).score,
            left if left > EXACT_BOUND_LOCKS => return self.score_lower_bound,
            _ => {}
        }
        if let Some(&known) = self.bounds.get(&prefix) {
            return known;
        }
        let rest = || (0..locks.len() as u8).filter(|at| !prefix.contains(at));
        let table = |at: u8| locks[usize::from(at)].table;
        let unplaced: TableSet = rest().map(table).collect();
        let ready = rest().filter(|&at| !precedence.before(table(at)).intersects(unplaced));
        let longer = ready.map(|at| prefix.iter().copied().chain([at]).collect());
        let bound = longer.map(|order| self.bound(order, precedence, budget)).min();
        let bound = bound.expect("the precedence has no cycle");
        self.bounds.insert(prefix, bound);
        bound
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    cost: Cost,
    order: Vec<TableId>,
}

struct Search<'a> {
    procedures: Vec<ProcedureCosts<'a>>,
    precedence: &'a Precedence,
    tables: TableSet,
    budget: Budget,
}

impl Search<'_> {
    /// Returns the best order found, and whether the search was exhaustive.
    fn run(&mut self) -> (Candidate, bool) {
        let (reserve, mut random) = (self.budget.0 / 2, Random::seed_from_u64(0));
        let mut best = self.descend(self.topological_order(|_| 0));
        // With at most two tables, one descent tries every order.
        let starts = if best.order.len() > 2 { MOST_STARTS } else { 1 };
        for _ in 1..starts {
            if self.budget.0 > reserve {
                let start = self.topological_order(|choices| random.random_range(0..choices));
                best = best.min(self.descend(start));
            }
        }
        let mut bounds = vec![0; self.procedures.len()];
        self.update_bounds(&mut bounds, &[], self.tables);
        let exhaustive = self.branch(&mut Vec::new(), self.tables, &bounds, &mut best);
        (self.descend(best.order), exhaustive)
    }

    fn ready(&self, left: TableSet) -> Vec<TableId> {
        left.iter().filter(|&table| !self.precedence.before(table).intersects(left)).collect()
    }

    /// An order that respects the precedence. `choose` picks among the tables that may come next.
    fn topological_order(&self, mut choose: impl FnMut(usize) -> usize) -> Vec<TableId> {
        let (mut order, mut left) = (Vec::new(), self.tables);
        while !left.is_empty() {
            let ready = self.ready(left);
            let next = ready[choose(ready.len())];
            order.push(next);
            left = left.without(next);
        }
        order
    }

    fn cost(&mut self, order: &[TableId]) -> Cost {
        self.budget.spend(self.procedures.len() * order.len() / 4);
        let cost = |it: &mut ProcedureCosts<'_>| {
            it.cost(it.requirements.in_order(order), &mut self.budget)
        };
        self.procedures.iter_mut().map(cost).sum()
    }

    /// Local search: moves each table to its best position, until no move lowers the cost.
    fn descend(&mut self, order: Vec<TableId>) -> Candidate {
        let mut best = Candidate { cost: self.cost(&order), order };
        loop {
            let before = best.cost;
            self.tables.iter().for_each(|table| self.relocate(table, &mut best));
            if best.cost == before {
                return best;
            }
        }
    }

    fn relocate(&mut self, table: TableId, best: &mut Candidate) {
        let others: Vec<_> = best.order.iter().copied().filter(|&it| it != table).collect();
        let before = |later: TableId, earlier| self.precedence.before(later).contains(earlier);
        let first = others.iter().rposition(|&it| before(table, it)).map_or(0, |at| at + 1);
        let last = others.iter().position(|&it| before(it, table)).unwrap_or(others.len());
        let locked_with = self.locked_with(table);
        for index in first..=last {
            if self.budget.0 > 0 && (index == first || locked_with.contains(others[index - 1])) {
                let order = [&others[..index], &[table], &others[index..]].concat();
                let cost = self.cost(&order);
                if cost < best.cost {
                    *best = Candidate { cost, order };
                }
            }
        }
    }

    /// The tables that some procedure locks along with this one.
    fn locked_with(&self, table: TableId) -> TableSet {
        let sets = self.procedures.iter().map(|procedure| procedure.requirements.tables);
        sets.filter(|set| set.contains(table)).fold(TableSet::default(), |all, set| all | set)
    }

    /// Recomputes the lower bounds of the procedures that lock any table in `changed`.
    fn update_bounds(&mut self, bounds: &mut [u128], prefix: &[TableId], changed: TableSet) {
        self.budget.spend(self.procedures.len() + prefix.len());
        for (procedure, bound) in self.procedures.iter_mut().zip(bounds) {
            if procedure.requirements.tables.intersects(changed) {
                let own = procedure.requirements.in_order(prefix);
                *bound = procedure.bound(own, self.precedence, &mut self.budget);
            }
        }
    }

    /// Branch and bound over the orders that start with `prefix`. Returns false if the budget ran
    /// out.
    fn branch(
        &mut self,
        prefix: &mut Vec<TableId>,
        left: TableSet,
        bounds: &[u128],
        best: &mut Candidate,
    ) -> bool {
        if bounds.iter().sum::<u128>() >= best.cost.score {
            return true;
        }
        if left.is_empty() {
            *best = Candidate { cost: self.cost(prefix), order: prefix.clone() };
            return true;
        }
        // Swapping neighbours that no procedure locks together changes nothing: try one way only.
        let last = prefix.last().map(|&last| (last, self.locked_with(last)));
        let is_new = |&next: &TableId| last.is_none_or(|(it, set)| it < next || set.contains(next));
        self.ready(left).into_iter().filter(is_new).all(|next| {
            prefix.push(next);
            let mut bounds = bounds.to_vec();
            self.update_bounds(&mut bounds, prefix, TableSet::default().with(next));
            let exhaustive =
                self.budget.0 > 0 && self.branch(prefix, left.without(next), &bounds, best);
            prefix.pop();
            exhaustive
        })
    }
}
