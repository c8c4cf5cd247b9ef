//! The SLW-graph and its cycles.
//!
//! A cycle goes from a lock that a transaction holds, along its chain to one that it wants, across
//! a w-edge to a lock that another holds, and so on round. The other may be a second instance of
//! the same procedure.
//!
//! Two locks on a table have a w-edge unless both are for inserts, which commute, or nobody writes
//! the table. The paper also spares two shared locks. But a reader queues behind a waiting writer,
//! and so waits for the readers that the writer waits for.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use lockbench_core::TableId;
use lockbench_core::procedure::{Procedure, Step, Use};
use lockbench_kernels::lock_table::Mode;

use super::chain::Hop;
use super::table::Table;

/// The procedures under plain two-phase locking: each lock is taken as its step runs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AsWritten {
    /// The chain of each procedure. A lock is followed by the step that it is for.
    pub chains: Vec<Vec<Hop>>,
    /// For each pair of tables that a procedure can be stuck between, a shortest cycle through it.
    pub deadlocks: Vec<Deadlock>,
    /// Whether there were more than [`MOST_DEADLOCKS`](Self::MOST_DEADLOCKS) to list.
    pub more_deadlocks: bool,
}

/// An SLW-cycle.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deadlock {
    /// At least two transactions. Each waits for the next, and the last for the first.
    pub waits: Vec<Wait>,
}

/// One transaction's part in a deadlock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Wait {
    /// The index of its procedure.
    pub procedure: usize,
    /// The index in its chain of the lock that it holds.
    pub holds: usize,
    /// The index of the lock that it waits for. In a loop, that may be the same as `holds`.
    pub wants: usize,
}

impl AsWritten {
    /// The most cycles that are listed.
    pub const MOST_DEADLOCKS: usize = 100;

    /// Builds the graph, and finds its cycles.
    pub fn new(tables: &[Table], procedures: &[Procedure]) -> Self {
        let mut graph = Graph::new(tables, procedures);
        let chain = |(index, procedure): (usize, &Procedure)| {
            let (mut hops, mut locks) = (Vec::new(), Vec::new());
            for (at, step) in procedure.steps.iter().enumerate() {
                for (table, mode) in new_locks(&procedure.steps, at) {
                    locks.push((graph.node(hops.len(), table, [step]), at));
                    hops.push(Hop::Lock(table, mode));
                }
                hops.push(Hop::Run(at));
            }
            for &(held, first) in &locks {
                for &(wanted, second) in locks.iter().filter(|&&(_, second)| second >= first) {
                    let (earlier, later) = (&procedure.steps[first], &procedure.steps[second]);
                    if first == second && (earlier.repeats || held.hop != wanted.hop)
                        || first < second && !earlier.excludes(later)
                    {
                        graph.add_edge(index, held, wanted);
                    }
                }
            }
            hops
        };
        let chains = procedures.iter().enumerate().map(chain).collect();
        let mut deadlocks = graph.cycles(Self::MOST_DEADLOCKS + 1);
        let more_deadlocks = deadlocks.len() > Self::MOST_DEADLOCKS;
        deadlocks.truncate(Self::MOST_DEADLOCKS);
        deadlocks.sort_by_key(|deadlock| deadlock.waits.len());
        Self { chains, deadlocks, more_deadlocks }
    }
}

/// The locks that the step at `index` may have to ask for.
fn new_locks(steps: &[Step], index: usize) -> Vec<(TableId, Mode)> {
    let modes = |step: &Step| {
        let mode = |kind: Use| if kind.writes() { Mode::Exclusive } else { Mode::Shared };
        step.uses.iter().map(|&(table, kind)| (table, mode(kind))).collect::<Vec<_>>()
    };
    let step = &steps[index];
    let surely_locked = |(at, earlier): &(usize, &Step)| {
        step.revisits == Some(earlier.revisits.unwrap_or(*at))
            && (!earlier.conditional || !earlier.arms.is_empty())
            && earlier.arms.iter().all(|arm| step.arms.contains(arm))
    };
    let earlier = steps[..index].iter().enumerate().filter(surely_locked);
    let mut held: Vec<_> = earlier.flat_map(|(_, earlier)| modes(earlier)).collect();
    let mut locks = modes(step);
    locks.retain(|&(table, mode)| {
        let new = !held.iter().any(|&(other, has)| other == table && has >= mode);
        held.push((table, mode));
        new
    });
    locks
}

/// The locks on one table that have the same w-edges.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct LockClass {
    table: TableId,
    /// Whether the locks are only for inserts, so that each is on a row of its own.
    commutes: bool,
}

/// A lock in a chain.
#[derive(Clone, Copy)]
pub(super) struct Node {
    hop: usize,
    class: LockClass,
}

pub(super) struct Graph<'a> {
    tables: &'a [Table],
    written: BTreeSet<TableId>,
    /// Keyed by the class of the lock held, the class of the lock wanted, and the procedure. The
    /// value is that procedure's first such pair of locks.
    waits: BTreeMap<LockClass, BTreeMap<LockClass, BTreeMap<usize, Wait>>>,
}

impl<'a> Graph<'a> {
    pub(super) fn new(tables: &'a [Table], procedures: &[Procedure]) -> Self {
        let uses = procedures.iter().flat_map(|it| &it.steps).flat_map(|step| &step.uses);
        let written = uses.filter(|(_, kind)| kind.writes()).map(|&(table, _)| table).collect();
        Self { tables, written, waits: BTreeMap::new() }
    }

    /// The lock at `hop`, which serves these steps.
    pub(super) fn node<'s>(
        &self,
        hop: usize,
        table: TableId,
        steps: impl IntoIterator<Item = &'s Step>,
    ) -> Node {
        let mut uses = steps.into_iter().flat_map(|step| &step.uses);
        let inserts = uses.all(|&(used, kind)| used != table || kind == Use::Insert);
        let commutes = inserts && !self.tables[table.index()].guards_gaps;
        Node { hop, class: LockClass { table, commutes } }
    }

    /// Records that a procedure may ask for `wanted` while it has `held`.
    pub(super) fn add_edge(&mut self, procedure: usize, held: Node, wanted: Node) {
        if self.written.contains(&held.class.table) && self.written.contains(&wanted.class.table) {
            let pair = self.waits.entry(held.class).or_default().entry(wanted.class).or_default();
            pair.entry(procedure).or_insert(Wait { procedure, holds: held.hop, wants: wanted.hop });
        }
    }

    /// Up to `most` different cycles.
    pub(super) fn cycles(&self, most: usize) -> Vec<Deadlock> {
        let (mut found, mut paths) = (BTreeSet::new(), BTreeMap::new());
        for (&held, wanted) in &self.waits {
            for (&wanted, waits) in wanted {
                let paths = paths.entry(wanted).or_insert_with(|| self.paths_from(wanted));
                let Some(path) = paths.get(&held) else { continue };
                for &wait in waits.values() {
                    // If the path is empty, the procedure waits for a second instance of itself.
                    let others = if path.is_empty() { &[wait][..] } else { path };
                    let mut cycle = [&[wait], others].concat();
                    let start = (0..cycle.len()).min_by_key(|&at| cycle[at]);
                    cycle.rotate_left(start.unwrap_or(0));
                    if found.len() < most {
                        found.insert(cycle);
                    }
                }
            }
        }
        found.into_iter().map(|waits| Deadlock { waits }).collect()
    }

    /// A breadth-first search. For each class of lock whose holder a request for `wanted` may come
    /// to wait for, it returns the shortest path of waiting transactions in between.
    fn paths_from(&self, wanted: LockClass) -> BTreeMap<LockClass, Vec<Wait>> {
        let mut paths = BTreeMap::new();
        let (mut queue, mut queued) = (VecDeque::from([(wanted, Vec::new())]), BTreeSet::new());
        while let Some((wanted, path)) = queue.pop_front() {
            for held in [false, true].map(|commutes| LockClass { commutes, ..wanted }) {
                if held.commutes && wanted.commutes || paths.contains_key(&held) {
                    continue;
                }
                for (&next, waits) in self.waits.get(&held).into_iter().flatten() {
                    if let Some(&wait) = waits.values().next().filter(|_| queued.insert(next)) {
                        queue.push_back((next, [&path[..], &[wait]].concat()));
                    }
                }
                paths.insert(held, path.clone());
            }
        }
        paths
    }
}
