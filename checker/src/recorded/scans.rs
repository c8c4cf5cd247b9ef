//! Infers what a scan saw at the keys for which it returned no row.
//!
//! A log lists the rows that a scan returned, but need not list the deleted rows that it skipped.
//! So we work out the intervals during which each key had a row. Each starts with the load or an
//! insert, and ends with a delete or never. A scan that covered a key and returned nothing for it
//! must lie outside every such interval:
//!
//! | The row was | So the scan |
//! |---|---|
//! | loaded, and never deleted | missed it, which is an anomaly |
//! | loaded, and then deleted | follows the delete (a write-read edge) |
//! | inserted, and never deleted | precedes the insert (an anti-dependency) |
//! | inserted, and then deleted | precedes the insert *or* follows the delete |
//!
//! The edges of the second and third case go through segment trees, so a scan's cost is logarithmic
//! in the number of keys that it covers. The last case leaves a choice, which the graph's solver
//! makes.

use std::ops::{Range, RangeInclusive};

use super::Item;
use super::bit_set::BitSet;
use super::index::Index;
use super::initial::InitialVersions;
use super::log::{Op, OpKind};
use super::table_use::TableUse;
use super::write::WriteId;
use crate::graph::{
    Adjacency, Choice, Dependency, Edge, Graph, Moment, NONE, Node, OpenChoices, ReadKind,
    SegmentTree, TopologicalOrder,
};
use crate::verdict::Findings;
use crate::{Anomaly, Guarantees};

/// The most violated choices to report at once for one range of a scan, which keeps each round of
/// the solver linear.
const MAX_VIOLATIONS_PER_SCAN: usize = 8;

/// Intervals during which a key had a row, sorted by item. All are of one of the four kinds.
#[derive(Default)]
struct Intervals {
    /// The item of each interval as its [`sort_key`], which a binary search compares without
    /// branching.
    items: Vec<u128>,
    /// The insert that starts each interval and the delete that ends it. The insert is `NONE` for a
    /// loaded row, and the delete is `NONE` for a row that stays.
    bounds: Vec<(WriteId, WriteId)>,
}

impl Intervals {
    /// The indexes of the intervals whose items lie in `keys`.
    fn within(&self, keys: &RangeInclusive<Item>) -> Range<usize> {
        let (first, last) = (sort_key(*keys.start()), sort_key(*keys.end()));
        let start = self.items.partition_point(|&item| item < first);
        if self.items.get(start).is_none_or(|&item| item > last) {
            return start..start;
        }
        start..self.items.partition_point(|&item| item <= last)
    }
}

fn sort_key(item: Item) -> u128 {
    u128::from(item.table.0) << 64 | u128::from(item.key)
}

/// The intervals during which each key of the scanned tables had a row, by how they start and end.
#[derive(Default)]
struct RowLifetimes {
    loaded_and_kept: Intervals,
    loaded_then_deleted: Intervals,
    inserted_and_kept: Intervals,
    inserted_then_deleted: Intervals,
    /// For each final write over a row, the insert of that row, or `NONE` if it was loaded.
    row_since: Vec<Option<WriteId>>,
}

impl RowLifetimes {
    fn new(index: &Index, initial: &InitialVersions, tables: &TableUse) -> Self {
        let known = |item: Item| tables.is_scanned(item) && !initial.unordered.contains(&item);
        let mut initial: Vec<_> = initial.iter().filter(|loaded| known(loaded.item())).collect();
        initial.sort_unstable_by_key(|loaded| sort_key(loaded.item()));
        let mut lifetimes = Self { row_since: vec![None; index.writes.len()], ..Self::default() };
        for loaded in initial {
            let item = loaded.item();
            let mut since = loaded.present.then_some(NONE);
            let mut id = loaded.next.write;
            while id != NONE {
                let write = index.write(id);
                lifetimes.row_since[id as usize] = since;
                match (since, write.present) {
                    (None, true) => since = Some(id),
                    (Some(insert), false) => {
                        lifetimes.add(item, insert, id);
                        since = None;
                    }
                    _ => {}
                }
                id = write.next.write;
            }
            if let Some(insert) = since {
                lifetimes.add(item, insert, NONE);
            }
        }
        lifetimes
    }

    fn add(&mut self, item: Item, insert: WriteId, delete: WriteId) {
        let intervals = match (insert, delete) {
            (NONE, NONE) => &mut self.loaded_and_kept,
            (NONE, _) => &mut self.loaded_then_deleted,
            (_, NONE) => &mut self.inserted_and_kept,
            _ => &mut self.inserted_then_deleted,
        };
        intervals.items.push(sort_key(item));
        intervals.bounds.push((insert, delete));
    }
}

/// The deletes that scans must have seen, though they listed no tombstone: those of the loaded rows
/// that they covered and did not return.
#[derive(Default)]
pub(super) struct ImpliedDeletes {
    pub(super) deletes: Vec<WriteId>,
    /// A scanning transaction, and a range of `deletes` that it saw. These are kept only if
    /// durability is checked.
    pub(super) runs: Vec<(Node, Range<usize>)>,
}

/// Adds the edges that the scans are sure to have, and returns the choices that remain.
pub(super) fn infer<'a>(
    index: &'a Index<'a>,
    initial: &InitialVersions,
    tables: &TableUse,
    guarantees: Guarantees,
    graph: &mut Graph,
    findings: &mut Findings,
) -> (Option<OpenScans<'a>>, ImpliedDeletes) {
    if !tables.any_scanned() {
        return (None, ImpliedDeletes::default());
    }
    let lifetimes = RowLifetimes::new(index, initial, tables);
    let leaf = |id| (index.write(id).owner, id);
    let deletes =
        lifetimes.loaded_then_deleted.bounds.iter().map(|interval| leaf(interval.1)).collect();
    let inserts =
        lifetimes.inserted_and_kept.bounds.iter().map(|interval| leaf(interval.0)).collect();
    let mut scans = ScanCheck {
        index,
        lifetimes: &lifetimes,
        guarantees,
        deletes: SegmentTree::new(graph, Dependency::Read, ReadKind::Scan, deletes),
        inserts: SegmentTree::new(graph, Dependency::Anti, ReadKind::Scan, inserts),
        graph,
        findings,
        gaps: Vec::new(),
        deletes_seen: Vec::new(),
    };
    for (node, attempt, ops) in index.history.each_attempt() {
        if attempt.committed && ops.iter().any(|op| op.kind == OpKind::Scan) {
            scans.check_attempt(node, ops);
        }
    }
    let ScanCheck { gaps, deletes_seen: runs, .. } = scans;
    let deletes = lifetimes.loaded_then_deleted.bounds.iter().map(|interval| interval.1).collect();
    let open = (!gaps.is_empty())
        .then(|| OpenScans::new(index, lifetimes.inserted_then_deleted.bounds, gaps));
    (open, ImpliedDeletes { deletes, runs })
}

/// Checks the scans of the committed attempts, and adds their edges to the graph.
struct ScanCheck<'a> {
    index: &'a Index<'a>,
    lifetimes: &'a RowLifetimes,
    guarantees: Guarantees,
    deletes: SegmentTree,
    inserts: SegmentTree,
    graph: &'a mut Graph,
    findings: &'a mut Findings,
    gaps: Vec<(Node, Range<usize>)>,
    deletes_seen: Vec<(Node, Range<usize>)>,
}

impl ScanCheck<'_> {
    /// Splits the range of each scan at the keys that it returned or that its attempt writes, and
    /// checks the empty ranges in between.
    fn check_attempt(&mut self, scanner: Node, ops: &[Op]) {
        let mut next_write = self.index.first_write(scanner);
        let ids = next_write..self.index.first_write(scanner + 1);
        let mut own: Vec<_> = ids.map(|id| (self.index.write(id).item(), id)).collect();
        own.sort_unstable();
        let mut known = Vec::new();
        for (at, op) in ops.iter().enumerate() {
            next_write += u32::from(op.leaves_row().is_some());
            let (low, high) = (op.key, op.version.to_bits());
            if op.kind != OpKind::Scan || low > high {
                continue;
            }
            let item = |key| Item { table: op.table, key };
            let rows = ops[at + 1..].iter().take_while(|row| row.kind == OpKind::Row);
            known.clear();
            known.extend(rows.map(|row| row.key).filter(|key| (low..=high).contains(key)));
            known.sort_unstable();
            let returned = known.len();
            let own = &own[own.partition_point(|write| write.0 < item(low))..];
            let own = &own[..own.partition_point(|write| write.0 <= item(high))];
            for writes in own.chunk_by(|a, b| a.0 == b.0) {
                if known[..returned].binary_search(&writes[0].0.key).is_err() {
                    known.push(writes[0].0.key);
                    self.check_own_key(scanner, writes, next_write);
                }
            }
            known.sort_unstable();
            let mut from = Some(low);
            for &key in &known {
                if let Some(from) = from.filter(|&from| from < key) {
                    self.check_empty_range(scanner, item(from)..=item(key - 1));
                }
                from = key.checked_add(1);
            }
            if let Some(from) = from.filter(|&from| from <= high) {
                self.check_empty_range(scanner, item(from)..=item(high));
            }
        }
    }

    /// Handles a range of keys in which the scan found no row. Its own attempt writes none of them,
    /// unless the range is a single key.
    fn check_empty_range(&mut self, scanner: Node, keys: RangeInclusive<Item>) {
        let lifetimes = self.lifetimes;
        if let Some(missed) = lifetimes.loaded_and_kept.within(&keys).next() {
            let item =
                Item { key: lifetimes.loaded_and_kept.items[missed] as u64, ..*keys.start() };
            self.report(Anomaly::MissedRow, scanner, item, NEVER_DELETED);
        }
        let deleted = lifetimes.loaded_then_deleted.within(&keys);
        if self.guarantees.durability && !deleted.is_empty() {
            self.deletes_seen.push((scanner, deleted.clone()));
        }
        self.deletes.link(self.graph, scanner, deleted);
        self.inserts.link(self.graph, scanner, lifetimes.inserted_and_kept.within(&keys));
        let open = lifetimes.inserted_then_deleted.within(&keys);
        if !open.is_empty() {
            self.gaps.push((scanner, open));
        }
    }

    /// Handles a key at which the scan found no row, and which its own attempt writes. The `writes`
    /// below `next_write` came before the scan, and the others after it.
    fn check_own_key(&mut self, scanner: Node, writes: &[(Item, WriteId)], next_write: WriteId) {
        let (item, last) = writes[writes.len() - 1];
        if let Some(&(_, latest)) = writes.iter().rfind(|write| write.1 < next_write) {
            if self.index.write(latest).present {
                self.report(Anomaly::OwnWrite, scanner, item, "it had written one itself");
            }
            return;
        }
        // The scan saw the key without a row at some time before its own write. The latest such
        // time constrains the order least, so we assume that one.
        match self.lifetimes.row_since[last as usize] {
            None => {}
            Some(NONE) => return self.report(Anomaly::MissedRow, scanner, item, NEVER_DELETED),
            Some(insert) => self.graph.add(missed(self.index, scanner, insert)),
        }
        // Under snapshot reads, the versions that precede its write need not be in its snapshot.
        // The key's earlier inserts and deletes then constrain the scan as any other key's do.
        if self.guarantees.snapshot_reads {
            self.check_empty_range(scanner, item..=item);
        }
    }

    fn report(&mut self, anomaly: Anomaly, scanner: Node, item: Item, though: &str) {
        self.findings.note(anomaly, || {
            let (scanner, item) = (self.index.attempt_id(scanner), self.index.show(item));
            format!("{scanner} scanned {item} and found no row, though {though}.")
        });
    }
}

const NEVER_DELETED: &str = "one was loaded and nobody had deleted it";

/// The anti-dependency of a scan on an insert that it did not see.
fn missed(index: &Index, scanner: Node, insert: WriteId) -> Edge {
    Edge::new(scanner, Dependency::Anti, index.write(insert).owner, insert).via(ReadKind::Scan)
}

/// The scans that found no row at keys which were inserted and later deleted. Each came before the
/// insert or after the delete, and the solver has to choose which.
pub(super) struct OpenScans<'a> {
    index: &'a Index<'a>,
    intervals: Vec<(WriteId, WriteId)>,
    /// A scanning transaction, and a range of `intervals` that it must lie outside of.
    gaps: Vec<(Node, Range<usize>)>,
    /// The events, sorted by node, so that each round of the solver reads their positions
    /// sequentially.
    events: Adjacency<(Node, Event)>,
}

/// An insert or a delete with its index in `intervals`, or a scan with its index in `gaps`.
#[derive(Clone, Copy)]
enum Event {
    Insert(u32),
    Delete(u32),
    Scan(u32),
}

impl Default for Event {
    fn default() -> Self {
        Self::Scan(0)
    }
}

impl<'a> OpenScans<'a> {
    fn new(
        index: &'a Index<'a>,
        intervals: Vec<(WriteId, WriteId)>,
        gaps: Vec<(Node, Range<usize>)>,
    ) -> Self {
        let mut events = Vec::with_capacity(2 * intervals.len() + gaps.len());
        for (interval, &(insert, delete)) in (0..).zip(&intervals) {
            events.push((index.write(insert).owner, Event::Insert(interval)));
            events.push((index.write(delete).owner, Event::Delete(interval)));
        }
        events.extend((0..).zip(&gaps).map(|(gap, &(scanner, _))| (scanner, Event::Scan(gap))));
        let by_node = events.iter().map(|&(node, event)| (node, (node, event)));
        Self { index, intervals, gaps, events: Adjacency::new(index.nodes() as usize, by_node) }
    }
}

impl OpenChoices for OpenScans<'_> {
    fn hint(&self, transaction: Node, moment: Moment) -> (u64, u32) {
        let (id, attempt) = self.index.attempt(transaction);
        (if moment == Moment::Begin { attempt.began } else { attempt.ended }, id.serial)
    }

    /// Replays the inserts, deletes and scans in `order`. A scan violates a choice if a row exists
    /// at that point in a range where it found none.
    fn violated_by(&self, order: &TopologicalOrder) -> Vec<Choice> {
        let placed = self.events.entries().iter().map(|&(node, event)| {
            let moment =
                if matches!(event, Event::Scan(_)) { Moment::Begin } else { Moment::Commit };
            (order.position(node, moment), event)
        });
        let mut live = BitSet::new(self.intervals.len());
        let mut violated = Vec::new();
        for &event in Adjacency::new(order.vertices(), placed).entries() {
            match event {
                Event::Insert(interval) => live.set(interval as usize, true),
                Event::Delete(interval) => live.set(interval as usize, false),
                Event::Scan(gap) => {
                    let (scanner, ref run) = self.gaps[gap as usize];
                    let next =
                        |from| live.first_from(from).filter(|interval| run.contains(interval));
                    let overlapping =
                        std::iter::successors(next(run.start), |interval| next(interval + 1));
                    for interval in overlapping.take(MAX_VIOLATIONS_PER_SCAN) {
                        let (insert, delete) = self.intervals[interval];
                        let deleter = self.index.write(delete).owner;
                        let saw = Edge::new(deleter, Dependency::Read, scanner, delete);
                        violated
                            .push([missed(self.index, scanner, insert), saw.via(ReadKind::Scan)]);
                    }
                }
            }
        }
        violated
    }
}
