//! Classifies and names an anomaly by the first cycle that the judge `dli` finds, as 3TS does.
//!
//! Of the cycles that close at that step, we take one with the fewest transactions, then the fewest
//! items, and between two transactions the most severe conflict.

use std::fmt;

use smallvec::SmallVec;

use super::judges::first_cycle;
use super::{History, ItemId, MAX_ITEMS, MAX_TXNS, Op, TxnId, members};

/// The most severe kind of edge in an anomaly's cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Class {
    /// A write over uncommitted data.
    Wat,
    /// A read of uncommitted data, and no write over it.
    Rat,
    /// Neither.
    Iat,
}

/// The size of an anomaly's cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Size {
    /// Two transactions and one item.
    Sda,
    /// Two transactions and two items.
    Dda,
    /// More transactions.
    Mda,
}

/// A kind of anomaly. It displays as `IAT SDA lost update, committed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Anomaly {
    /// The most severe kind of edge in its cycle.
    pub class: Class,
    /// How many transactions and items its cycle has.
    pub size: Size,
    /// The name of its pattern of edges.
    pub name: &'static str,
    /// Whether the cycle has two transactions, of which one had committed before the other closed
    /// it.
    pub committed: bool,
}

impl fmt::Display for Anomaly {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tags = format!("{:?} {:?}", self.class, self.size).to_uppercase();
        let suffix = if self.committed { ", committed" } else { "" };
        out.pad(&format!("{tags} {}{suffix}", self.name))
    }
}

/// Two accesses of one item by different transactions, the most severe kind first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Conflict {
    WriteWrite,
    WriteRead,
    ReadWrite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct EdgeLabel {
    /// The first transaction had committed by the second access.
    source_committed: bool,
    conflict: Conflict,
    item: ItemId,
}

impl EdgeLabel {
    fn class(self) -> Class {
        match (self.source_committed, self.conflict) {
            (false, Conflict::WriteWrite) => Class::Wat,
            (false, Conflict::WriteRead) => Class::Rat,
            _ => Class::Iat,
        }
    }

    fn severity(&self) -> (Class, Conflict) {
        (self.class(), self.conflict)
    }
}

/// The anomaly in a history, or nothing if `dli` accepts it.
pub fn classify(history: &History) -> Option<Anomaly> {
    let ops = &history.ops()[..=first_cycle(history)?];
    let last = ops[ops.len() - 1];
    let (closer, edges) = (last.txn(), edges(ops));
    if last.item().is_none() {
        return Some(closed_by_ending(closer, &edges));
    }
    let mut before = [0; MAX_TXNS];
    for edge in &edges {
        before[edge.to.index()] |= edge.from.bit();
    }
    let cycle = shortest_cycle(closer, &before);
    let labels = |from: usize, to: usize| {
        let joins = move |edge: &&ConflictEdge| (edge.from.index(), edge.to.index()) == (from, to);
        edges.iter().filter(joins).map(|edge| edge.label)
    };
    const JOINED: &str = "each step of a cycle is an edge";
    if let [first, second] = cycle[..] {
        let closing = labels(second, first).min_by_key(EdgeLabel::severity).expect(JOINED);
        let opening = labels(first, second)
            .min_by_key(|label| (label.item != closing.item, label.severity()));
        return Some(classify_pair(opening.expect(JOINED), closing));
    }
    let step = |at: usize| {
        labels(cycle[at], cycle[(at + 1) % cycle.len()]).min_by_key(EdgeLabel::severity)
    };
    let steps: SmallVec<[EdgeLabel; 8]> =
        (0..cycle.len()).map(|at| step(at).expect(JOINED)).collect();
    let any_read_only = cycle.iter().any(|&txn| history.summaries[txn].writes == 0);
    Some(classify_longer_cycle(&steps, any_read_only))
}

struct ConflictEdge {
    from: TxnId,
    to: TxnId,
    label: EdgeLabel,
}

/// The conflicts between the accesses in `ops`.
fn edges(ops: &[Op]) -> SmallVec<[ConflictEdge; 32]> {
    let mut edges = SmallVec::new();
    let (mut readers, mut writers) = ([0u64; MAX_ITEMS], [0u64; MAX_ITEMS]);
    let (mut committed, mut aborted) = (0, 0);
    for &op in ops {
        let to = op.txn();
        let mut join = |set: u64, conflict, item| {
            for from in members(set & !aborted & !to.bit()).map(|txn| TxnId(txn as u8)) {
                let label =
                    EdgeLabel { source_committed: committed & from.bit() != 0, conflict, item };
                edges.push(ConflictEdge { from, to, label });
            }
        };
        match op {
            Op::Read(_, item) => {
                join(writers[item.index()], Conflict::WriteRead, item);
                readers[item.index()] |= to.bit();
            }
            Op::Write(_, item) => {
                join(writers[item.index()], Conflict::WriteWrite, item);
                join(readers[item.index()], Conflict::ReadWrite, item);
                writers[item.index()] |= to.bit();
            }
            Op::Commit(_) => committed |= to.bit(),
            Op::Abort(_) => aborted |= to.bit(),
        }
    }
    edges
}

/// Classifies a cycle that a commit or an abort closed. Such a step adds an edge only from a
/// transaction that overwrote or read an uncommitted write of the one that ends.
fn closed_by_ending(ender: TxnId, edges: &[ConflictEdge]) -> Anomaly {
    let overwritten = |edge: &ConflictEdge| edge.from == ender && edge.label.class() == Class::Wat;
    let (class, name) = match edges.iter().any(overwritten) {
        true => (Class::Wat, "dirty write"),
        false => (Class::Rat, "dirty read"),
    };
    Anomaly { class, size: Size::Sda, name, committed: false }
}

/// The transactions of a shortest cycle, from `start` on. `before` gives the set of each
/// transaction's direct predecessors.
fn shortest_cycle(start: TxnId, before: &[u64; MAX_TXNS]) -> SmallVec<[usize; 8]> {
    // Walk backward a layer at a time, then pick a way forward through the layers.
    let mut layers: SmallVec<[u64; 8]> = SmallVec::new();
    let mut layer = before[start.index()];
    while layer & start.bit() == 0 {
        layers.push(layer);
        layer = members(layer).fold(0, |set, txn| set | before[txn]);
    }
    let mut cycle = SmallVec::from_slice(&[start.index()]);
    for &layer in layers.iter().rev() {
        let latest = cycle[cycle.len() - 1];
        cycle.extend(members(layer).find(|&txn| before[txn] >> latest & 1 == 1));
    }
    cycle
}

fn classify_pair(opening: EdgeLabel, closing: EdgeLabel) -> Anomaly {
    use Conflict::{ReadWrite as Rw, WriteRead as Wr, WriteWrite as Ww};
    let size = if opening.item == closing.item { Size::Sda } else { Size::Dda };
    let name = match (size, opening.conflict, closing.conflict) {
        (Size::Sda, Ww, Wr) => "lost self-update",
        (Size::Sda, Ww, _) => "full write",
        (Size::Sda, Wr, _) => "intermediate read",
        (Size::Sda, Rw, Wr) => "non-repeatable read",
        (Size::Sda, Rw, _) => "lost update",
        (_, Ww, Ww) => "full-write skew",
        (_, Wr, Ww) => "double-write skew 1",
        (_, Ww, Wr) => "double-write skew 2",
        (_, Rw, Ww) => "read-write skew 1",
        (_, Ww, Rw) => "read-write skew 2",
        (_, Rw, Wr) => "read skew",
        (_, Wr, Rw) => "read skew 2",
        (_, Wr, Wr) => "write-read skew",
        (_, Rw, Rw) => "write skew",
    };
    Anomaly {
        class: opening.class().min(closing.class()),
        size,
        name,
        committed: closing.source_committed,
    }
}

fn classify_longer_cycle(steps: &[EdgeLabel], any_read_only: bool) -> Anomaly {
    let count = |conflict| steps.iter().filter(|label| label.conflict == conflict).count();
    let name = match (steps.len(), count(Conflict::ReadWrite), count(Conflict::WriteRead)) {
        (3, 1, 2) => "causality violation",
        (3, 2, 1) if any_read_only => "read-only anomaly",
        (4, 2, 2) if steps[0].conflict == steps[2].conflict => "long fork",
        _ => "step",
    };
    let class = steps.iter().map(|label| label.class()).fold(Class::Iat, Class::min);
    Anomaly { class, size: Size::Mda, name, committed: false }
}
