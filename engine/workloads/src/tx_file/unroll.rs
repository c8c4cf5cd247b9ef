//! Unrolls a transaction's loops, so that running it is a walk along a list.

use lockbench_core::TableId;
use lockbench_core::procedure::{Procedure, Use};
use lockbench_planner::tx::code::{Code, Likelihood, Statement, Value, mix};

const MOST_OPERATIONS: usize = 10_000;

/// Whether a hash falls in the lowest `share` of its range.
#[inline]
pub(super) fn below(hash: u64, share: f64) -> bool {
    ((hash >> 11) as f64) < share * (1u64 << 53) as f64
}

#[derive(Clone, Copy)]
pub(super) struct Probabilities {
    pub(super) branch: f64,
    pub(super) rollback: f64,
}

/// A [`Value`] in one iteration of its loops.
pub(super) struct Formula {
    pub(super) salt: u64,
    pub(super) inputs: bool,
    /// The indexes of the operations whose results it depends on.
    pub(super) results: Vec<usize>,
}

pub(super) struct BranchCondition {
    pub(super) condition: Formula,
    share: f64,
    holds: bool,
}

impl BranchCondition {
    #[inline]
    pub(super) fn passes(&self, hash: u64) -> bool {
        below(hash, self.share) == self.holds
    }
}

/// A statement in one iteration of its loops.
pub(super) struct Operation {
    /// Its index among all the operations of its procedure.
    pub(super) index: usize,
    /// `None` is a rollback.
    pub(super) access: Option<(TableId, Use)>,
    pub(super) key: Formula,
    pub(super) guards: Vec<BranchCondition>,
    /// Its key is known before its step starts.
    pub(super) known_ahead: bool,
}

pub(super) struct Unrolled {
    pub(super) steps: Vec<Vec<Operation>>,
    pub(super) operations: usize,
    /// The index of each operation that inserts, and its table.
    pub(super) inserts: Vec<(usize, TableId)>,
}

impl Unrolled {
    /// Unrolls each loop into `list` iterations. Fails with a message if that makes too many
    /// operations.
    pub(super) fn new(
        code: &Code,
        procedure: &Procedure,
        list: usize,
        probabilities: Probabilities,
    ) -> Result<Self, String> {
        let (mut firsts, mut operations) = (Vec::new(), 0usize);
        for statement in &code.statements {
            firsts.push(operations);
            operations =
                operations.saturating_add(list.saturating_pow(statement.loops.len() as u32));
        }
        if operations > MOST_OPERATIONS {
            let name = &procedure.name;
            return Err(format!(
                "the loops of {name} would make more than {MOST_OPERATIONS} operations; lower it"
            ));
        }
        let steps = procedure.steps.iter().map(|_| Vec::new()).collect();
        let mut unrolled = Self { steps, operations, inserts: Vec::new() };
        let unroller = Unroller { statements: &code.statements, firsts, list, probabilities };
        unroller.unroll(0..code.statements.len(), &mut Vec::new(), &mut unrolled);
        Ok(unrolled)
    }

    pub(super) fn inserts_into(&self, table: TableId) -> u64 {
        self.inserts.iter().filter(|&&(_, into)| into == table).count() as u64
    }
}

struct Unroller<'a> {
    statements: &'a [Statement],
    /// By statement: the index of its first operation.
    firsts: Vec<usize>,
    list: usize,
    probabilities: Probabilities,
}

impl Unroller<'_> {
    /// `iterations` holds the current iteration of each loop around all these statements.
    fn unroll(
        &self,
        mut block: std::ops::Range<usize>,
        iterations: &mut Vec<usize>,
        into: &mut Unrolled,
    ) {
        while let Some(at) = block.next() {
            let (statement, depth) = (&self.statements[at], iterations.len());
            let Some(inner) = statement.loops.get(depth) else {
                let operation = self.operation(at, iterations);
                if let Some((table, Use::Insert)) = statement.access {
                    into.inserts.push((operation.index, table));
                }
                into.steps[statement.step].push(operation);
                continue;
            };
            let inside = |&other: &usize| self.statements[other].loops.get(depth) == Some(inner);
            block.start += block.clone().take_while(inside).count();
            for iteration in 0..self.list {
                iterations.push(iteration);
                self.unroll(at..block.start, iterations, into);
                iterations.pop();
            }
        }
    }

    fn operation(&self, at: usize, iterations: &[usize]) -> Operation {
        let Statement { access, key, guards, loops, step, .. } = &self.statements[at];
        // A result from a loop that has ended is that of its last iteration.
        let index = |other: usize| {
            let iteration = |(depth, number): (usize, &usize)| match loops.get(depth) {
                Some(own) if own == number => iterations[depth],
                _ => self.list - 1,
            };
            let iterations = self.statements[other].loops.iter().enumerate().map(iteration);
            self.firsts[other]
                + iterations.fold(0, |index, iteration| index * self.list + iteration)
        };
        let formula = |value: &Value| {
            let own_iterations = value.iterations.iter().filter_map(|&depth| iterations.get(depth));
            Formula {
                salt: own_iterations
                    .fold(value.salt, |hash, &iteration| mix(hash, iteration as u64)),
                inputs: value.inputs,
                results: value.results.iter().map(|&other| index(other)).collect(),
            }
        };
        let conditions = guards.iter().map(|guard| BranchCondition {
            // A condition always depends on the inputs too. Otherwise a row that failed a check
            // once would always fail it.
            condition: Formula { inputs: true, ..formula(&guard.condition) },
            share: match guard.likelihood {
                Likelihood::Ordinary => self.probabilities.branch,
                Likelihood::Seldom => self.probabilities.rollback,
                Likelihood::Mostly => 1.0 - self.probabilities.rollback,
            },
            holds: guard.arm.holds,
        });
        let found_here = key.results.iter().any(|&other| self.statements[other].step == *step);
        Operation {
            index: index(at),
            access: *access,
            key: formula(key),
            guards: conditions.collect(),
            known_ahead: key.carried.is_empty() && !found_here,
        }
    }
}
