//! Enumerates every history of a shape.
//!
//! Transactions and items are numbered in order of first access, so no two histories differ only by
//! renaming. Each sequence of accesses is then crossed with every way to end its transactions.

use rustc_hash::FxHashMap;

use super::{Endings, History, Op, Shape, members};

/// The first accesses of some histories.
#[derive(Clone, Debug, Default)]
pub(super) struct Prefix {
    accesses: Vec<Op>,
    txns: usize,
    items: usize,
}

impl Prefix {
    /// Calls `visit` with each prefix that is one access longer, and can still be completed.
    fn each_longer<E>(
        &mut self,
        shape: Shape,
        mut visit: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        let (txns, items) = (self.txns, self.items);
        let must_start_one = shape.ops - self.accesses.len() == shape.txns - txns;
        for txn in if must_start_one { txns } else { 0 }..shape.txns.min(txns + 1) {
            for item in 0..shape.items.min(items + 1) {
                for op in [false, true].map(|writes| Op::access(writes, txn, item)) {
                    if self.accesses.last() != Some(&op) {
                        self.accesses.push(op);
                        (self.txns, self.items) = (txns.max(txn + 1), items.max(item + 1));
                        visit(self)?;
                        self.accesses.pop();
                    }
                }
            }
        }
        (self.txns, self.items) = (txns, items);
        Ok(())
    }
}

/// Splits the histories among enough prefixes to keep many threads evenly busy.
pub(super) fn prefixes(shape: Shape) -> Vec<Prefix> {
    const ENOUGH: usize = 4096;
    let mut prefixes = vec![Prefix::default()];
    while prefixes.len() < ENOUGH && prefixes[0].accesses.len() < shape.ops {
        for mut prefix in std::mem::take(&mut prefixes) {
            let Ok(()) = prefix.each_longer::<std::convert::Infallible>(shape, |longer| {
                prefixes.push(longer.clone());
                Ok(())
            });
        }
    }
    prefixes
}

/// Shows `visit` every history that starts with `prefix`.
pub(super) fn visit<E>(
    shape: Shape,
    prefix: &Prefix,
    visit: &mut impl FnMut(&History) -> Result<(), E>,
) -> Result<(), E> {
    let mut enumerator = Enumerator { shape, ops: Vec::new(), history: History::default(), visit };
    enumerator.complete(&mut prefix.clone())
}

struct Enumerator<'a, F> {
    shape: Shape,
    ops: Vec<Op>,
    history: History,
    visit: &'a mut F,
}

impl<E, F: FnMut(&History) -> Result<(), E>> Enumerator<'_, F> {
    fn complete(&mut self, prefix: &mut Prefix) -> Result<(), E> {
        if prefix.accesses.len() < self.shape.ops {
            return prefix.each_longer(self.shape, |longer| self.complete(longer));
        }
        self.place_endings(&prefix.accesses, 0)
    }

    /// Visits every way to interleave commits and aborts with the remaining `accesses`. `done` is
    /// the set of transactions that have made their last access, and have yet to end.
    fn place_endings(&mut self, accesses: &[Op], done: u64) -> Result<(), E> {
        if accesses.is_empty() && done == 0 {
            self.history.assign_plain(&self.ops);
            return (self.visit)(&self.history);
        }
        if let [next, rest @ ..] = accesses {
            let is_last = rest.iter().all(|op| op.txn() != next.txn());
            self.then(*next, rest, if is_last { done | next.txn().bit() } else { done })?;
        }
        if accesses.is_empty() || self.shape.endings == Endings::Anywhere {
            for txn in members(done) {
                self.then(Op::ending(false, txn), accesses, done & !(1 << txn))?;
                if self.shape.aborts {
                    self.then(Op::ending(true, txn), accesses, done & !(1 << txn))?;
                }
            }
        }
        Ok(())
    }

    fn then(&mut self, op: Op, accesses: &[Op], done: u64) -> Result<(), E> {
        self.ops.push(op);
        self.place_endings(accesses, done)?;
        self.ops.pop();
        Ok(())
    }
}

/// How many histories a shape has, without walking them. It is exact up to 2^53.
///
/// It counts by dynamic programming from the last access backward. In that direction a transaction
/// first appears at its last access, where the count is multiplied by the number of positions that
/// its commit or abort can take.
pub(super) fn count(shape: Shape) -> f64 {
    let outcomes = if shape.aborts { 2.0 } else { 1.0 };
    let mut ways = FxHashMap::from_iter([((0, 0), 1.0)]);
    for later in 0..shape.ops {
        for ((txns, items), count) in std::mem::take(&mut ways) {
            let passable = if shape.endings == Endings::Anywhere { later } else { 0 };
            let endings = (1 + txns + passable) as f64 * outcomes;
            let (old_txn, old_item) = (txns as f64, items as f64);
            let repeat = if later > 0 { 1.0 } else { 0.0 };
            for (state, choices) in [
                ((txns, items), 2.0 * old_txn * old_item - repeat),
                ((txns, items + 1), 2.0 * old_txn),
                ((txns + 1, items), 2.0 * old_item * endings),
                ((txns + 1, items + 1), 2.0 * endings),
            ] {
                if state.0 <= shape.txns && state.1 <= shape.items && choices > 0.0 {
                    *ways.entry(state).or_insert(0.0) += count * choices;
                }
            }
        }
    }
    ways.iter().filter(|((txns, _), _)| *txns == shape.txns).map(|(_, count)| count).sum()
}
