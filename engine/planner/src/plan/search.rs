//! The order of the tables that gives the lowest contention score.
//!
//! Procedures that share no table are ordered apart. For each group, local search finds a good order
//! from several starts, and branch and bound then proves it best or finds a better one. The effort
//! is counted, not timed, so every machine finds the same plan.

use lockbench_core::TableId;
use lockbench_core::keys::Random;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use super::layout::{self, Cost};
use super::needs::{LockOrder, Needs};
use super::precedence::{Precedence, TableSet};

/// The work allowed, in units of about one step laid out.
const EFFORT: usize = 6_000_000;
const MOST_STARTS: usize = 24;
/// A procedure with at most this many locks left to order is bounded by trying them all.
const EXACT_BOUND_LOCKS: usize = 5;

/// The tables that `statics` lock, in order, and whether no other order scores lower.
pub(super) fn best_order(statics: &[&Needs<'_>], precedence: &Precedence) -> (Vec<TableId>, bool) {
    let mut groups: Vec<TableSet> = Vec::new();
    for needs in statics.iter().filter(|needs| !needs.tables.is_empty()) {
        let met = groups.extract_if(.., |group| group.meets(needs.tables));
        let joined = met.fold(needs.tables, |all, group| all | group);
        groups.push(joined);
    }
    groups.sort_by_key(|group| group.iter().count());

    let (mut order, mut proven, mut effort) = (Vec::new(), true, EFFORT);
    for (done, &tables) in groups.iter().enumerate() {
        let members = statics.iter().filter(|needs| needs.tables.meets(tables));
        let share = effort / (groups.len() - done);
        let members = members.map(|needs| Member::new(needs)).collect();
        let mut search = Search { members, precedence, tables, effort: Effort(share) };
        let (best, whole) = search.run();
        order.extend(best.order);
        proven &= whole;
        effort -= share - search.effort.0;
    }
    (order, proven)
}

struct Effort(usize);

impl Effort {
    fn spend(&mut self, units: usize) {
        self.0 = self.0.saturating_sub(units);
    }
}

/// One procedure, and what has been worked out about it.
struct Member<'a> {
    needs: &'a Needs<'a>,
    least_score: u128,
    /// The effort of laying it out.
    size: usize,
    costs: FxHashMap<LockOrder, Cost>,
    bounds: FxHashMap<LockOrder, u128>,
}

impl<'a> Member<'a> {
    fn new(needs: &'a Needs<'a>) -> Self {
        let links: usize = needs.locks.iter().map(|it| it.sources.len() + it.steps.len()).sum();
        let size = 4 * needs.procedure.steps.len() + links;
        let (costs, bounds) = Default::default();
        Self { needs, least_score: needs.least_score(), size, costs, bounds }
    }

    fn cost(&mut self, order: LockOrder, effort: &mut Effort) -> Cost {
        effort.spend(4 + order.len() * (1 + order.len() / 8));
        *self.costs.entry(order).or_insert_with_key(|order| {
            effort.spend(self.size);
            layout::cost(self.needs, order)
        })
    }

    /// No order of its locks that starts with `first` scores lower than this.
    fn bound(&mut self, first: LockOrder, precedence: &Precedence, effort: &mut Effort) -> u128 {
        let locks = &self.needs.locks;
        effort.spend(4 + first.len());
        match locks.len() - first.len() {
            0 => return self.cost(first, effort).score,
            left if left > EXACT_BOUND_LOCKS => return self.least_score,
            _ => {}
        }
        if let Some(&known) = self.bounds.get(&first) {
            return known;
        }
        let rest = || (0..locks.len() as u8).filter(|at| !first.contains(at));
        let table = |at: u8| locks[usize::from(at)].table;
        let unplaced: TableSet = rest().map(table).collect();
        let ready = rest().filter(|&at| !precedence.before(table(at)).meets(unplaced));
        let longer = ready.map(|at| first.iter().copied().chain([at]).collect());
        let bound = longer.map(|order| self.bound(order, precedence, effort)).min();
        let bound = bound.expect("the precedence has no cycle");
        self.bounds.insert(first, bound);
        bound
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    cost: Cost,
    order: Vec<TableId>,
}

struct Search<'a> {
    members: Vec<Member<'a>>,
    precedence: &'a Precedence,
    tables: TableSet,
    effort: Effort,
}

impl Search<'_> {
    /// Returns the best order found, and whether the search was whole.
    fn run(&mut self) -> (Candidate, bool) {
        let (reserve, mut random) = (self.effort.0 / 2, Random::seed_from_u64(0));
        let mut best = self.descend(self.arranged(|_| 0));
        // Two tables have no order that one descent does not try.
        let starts = if best.order.len() > 2 { MOST_STARTS } else { 1 };
        for _ in 1..starts {
            if self.effort.0 > reserve {
                let start = self.arranged(|choices| random.random_range(0..choices));
                best = best.min(self.descend(start));
            }
        }
        let mut bounds = vec![0; self.members.len()];
        self.tighten(&mut bounds, &[], self.tables);
        let whole = self.branch(&mut Vec::new(), self.tables, &bounds, &mut best);
        (self.descend(best.order), whole)
    }

    fn ready(&self, left: TableSet) -> Vec<TableId> {
        left.iter().filter(|&table| !self.precedence.before(table).meets(left)).collect()
    }

    /// An order that respects the precedence. `choose` picks among the tables that may come next.
    fn arranged(&self, mut choose: impl FnMut(usize) -> usize) -> Vec<TableId> {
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
        self.effort.spend(self.members.len() * order.len() / 4);
        let cost = |it: &mut Member<'_>| it.cost(it.needs.in_order(order), &mut self.effort);
        self.members.iter_mut().map(cost).sum()
    }

    /// Moves each table to its best place, until none gains by it.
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
        let companions = self.companions(table);
        for place in first..=last {
            if self.effort.0 > 0 && (place == first || companions.contains(others[place - 1])) {
                let order = [&others[..place], &[table], &others[place..]].concat();
                let cost = self.cost(&order);
                if cost < best.cost {
                    *best = Candidate { cost, order };
                }
            }
        }
    }

    /// The tables that some procedure locks along with this one.
    fn companions(&self, table: TableId) -> TableSet {
        let sets = self.members.iter().map(|member| member.needs.tables);
        sets.filter(|set| set.contains(table)).fold(TableSet::default(), |all, set| all | set)
    }

    /// Works out again the bounds of the members that lock any of `changed`.
    fn tighten(&mut self, bounds: &mut [u128], first: &[TableId], changed: TableSet) {
        self.effort.spend(self.members.len() + first.len());
        for (member, bound) in self.members.iter_mut().zip(bounds) {
            if member.needs.tables.meets(changed) {
                let own = member.needs.in_order(first);
                *bound = member.bound(own, self.precedence, &mut self.effort);
            }
        }
    }

    /// Tries the orders that start with `first`. Returns false if the effort ran out.
    fn branch(
        &mut self,
        first: &mut Vec<TableId>,
        left: TableSet,
        bounds: &[u128],
        best: &mut Candidate,
    ) -> bool {
        if bounds.iter().sum::<u128>() >= best.cost.score {
            return true;
        }
        if left.is_empty() {
            *best = Candidate { cost: self.cost(first), order: first.clone() };
            return true;
        }
        // Swapping neighbours that no procedure locks together changes nothing: try one way only.
        let last = first.last().map(|&last| (last, self.companions(last)));
        let is_new = |&next: &TableId| last.is_none_or(|(it, set)| it < next || set.contains(next));
        self.ready(left).into_iter().filter(is_new).all(|next| {
            first.push(next);
            let mut bounds = bounds.to_vec();
            self.tighten(&mut bounds, first, TableSet::default().with(next));
            let whole = self.effort.0 > 0 && self.branch(first, left.without(next), &bounds, best);
            first.pop();
            whole
        })
    }
}
