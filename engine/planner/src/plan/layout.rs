//! The best chain for one procedure, given the order of its locks.
//!
//! Each lock is first put as late as the order allows. Nothing can be released before the last lock
//! is taken, so it may pay to take the late ones sooner: the *lock point* is moved to wherever the
//! score is lowest. Each lock is then released as early as is safe.

use std::iter::Sum;
use std::ops::Add;

use lockbench_core::TableId;
use smallvec::{SmallVec, smallvec};

use super::chain::Hop;
use super::requirements::{self, Requirements};

type Indexes = SmallVec<[usize; 24]>;

/// What a chain costs. The later fields only break ties.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cost {
    pub(super) score: u128,
    /// How many steps run earlier than they are written.
    moved: u64,
    /// The sum, over the locks, of each one's weight times the number of locks requested after it.
    exposure: u128,
}

impl Add for Cost {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self {
            score: self.score + other.score,
            moved: self.moved + other.moved,
            exposure: self.exposure + other.exposure,
        }
    }
}

impl Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::default(), Add::add)
    }
}

/// When a procedure takes and releases each lock. A *position* is the number of steps that have
/// run.
struct Layout {
    /// The steps, in the order that they run.
    steps: Indexes,
    /// For each position, the number of operations before it.
    operations_before: Indexes,
    /// The position at which each lock is taken, in lock order.
    acquired_at: Indexes,
    /// The position at which each lock can be released, in lock order.
    released_at: Indexes,
    cost: Cost,
}

impl Layout {
    /// Finds the best layout for locks taken in `order`, which must respect the procedure's
    /// precedence.
    fn new(requirements: &Requirements<'_>, order: &[u8]) -> Self {
        const NOT_YET: usize = usize::MAX;
        let all = &requirements.procedure.steps;
        let locks = || order.iter().map(|&at| &requirements.locks[usize::from(at)]);
        // For each step, how many of the locks must be taken before it starts.
        let mut required: Indexes = smallvec![0; all.len()];
        locks().enumerate().for_each(|(rank, lock)| required[lock.steps[0]] = rank + 1);

        let mut ended: Indexes = smallvec![NOT_YET; all.len()];
        let (mut steps, mut acquired_at, mut moved) = (Indexes::new(), Indexes::new(), 0);
        let mut run = |step: usize, steps: &mut Indexes| {
            let due = ended[step] == NOT_YET;
            if due {
                steps.push(step);
                ended[step] = steps.len();
            }
            due
        };
        for (step, &required) in required.iter().enumerate() {
            for lock in locks().take(required).skip(acquired_at.len()) {
                moved += lock.sources.iter().filter(|&&it| run(it, &mut steps)).count() as u64;
                acquired_at.push(steps.len());
            }
            run(step, &mut steps);
        }
        let mut operations_before: Indexes = smallvec![0];
        steps.iter().for_each(|&step| {
            operations_before
                .push(operations_before[operations_before.len() - 1] + all[step].uses.len())
        });

        let end_of = |steps: &[usize]| steps.iter().map(|&step| ended[step]).max().unwrap_or(0);
        let keys_known = locks().map(|lock| end_of(&lock.sources)).max().unwrap_or(0);
        // A transaction that has released a lock can no longer roll back, so nothing is released
        // before the last step that may abort.
        let aborts = all.iter().zip(&ended).filter(|(step, _)| step.may_abort);
        let decided = aborts.map(|(_, &end)| end).max().unwrap_or(0);
        let mut released_at: Indexes =
            locks().map(|lock| end_of(&lock.steps).max(decided)).collect();

        let score = |point: usize| -> u128 {
            let span = |rank: usize| {
                operations_before[released_at[rank].max(point)]
                    - operations_before[acquired_at[rank].min(point)]
            };
            locks().enumerate().map(|(rank, lock)| lock.weight * span(rank) as u128).sum()
        };
        // The score is convex in the lock point, so walk back from the latest while it may fall.
        let mut point = acquired_at.last().copied().unwrap_or(0);
        let mut lowest = score(point);
        for earlier in (keys_known..point).rev() {
            match score(earlier) {
                score if score < lowest => (point, lowest) = (earlier, score),
                score if score > lowest => break,
                _ => {}
            }
        }
        acquired_at.iter_mut().for_each(|position| *position = point.min(*position));
        released_at.iter_mut().for_each(|position| *position = point.max(*position));
        let exposure = locks().rev().zip(0..).map(|(lock, later)| lock.weight * later).sum();
        Self {
            steps,
            operations_before,
            acquired_at,
            released_at,
            cost: Cost { score: lowest, moved, exposure },
        }
    }
}

pub(super) fn cost(requirements: &Requirements<'_>, order: &[u8]) -> Cost {
    Layout::new(requirements, order).cost
}

/// The chain of the best layout for `order`. A lock that cannot be refused is taken at its first
/// use, and kept until the commit.
pub(super) fn chain(requirements: &Requirements<'_>, order: &[u8]) -> Vec<Hop> {
    let Layout { steps, operations_before, acquired_at, released_at, .. } =
        Layout::new(requirements, order);
    let lock = |table| Hop::Lock(table, requirements::mode(requirements.procedure, table));
    let due = |positions: &Indexes, position: usize| -> Vec<TableId> {
        let ranks = (0..order.len()).filter(|&rank| positions[rank] == position);
        ranks.map(|rank| requirements.locks[usize::from(order[rank])].table).collect()
    };
    let (mut hops, mut locked) = (Vec::new(), requirements.tables);
    for (position, &step) in steps.iter().enumerate() {
        hops.extend(due(&acquired_at, position).into_iter().map(lock));
        if operations_before[position] < operations_before[steps.len()] {
            hops.extend(due(&released_at, position).into_iter().map(Hop::Unlock));
        }
        for &(table, _) in &requirements.procedure.steps[step].uses {
            hops.extend((!locked.contains(table)).then(|| lock(table)));
            locked = locked.with(table);
        }
        hops.push(Hop::Run(step));
    }
    hops
}
