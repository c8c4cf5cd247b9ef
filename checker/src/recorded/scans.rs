//! Infers what a scan saw at the keys that it did not return.
//!
//! A key's life is a series of *spells*, in which it has a row. A scan that passed the key lies
//! outside every spell. If the spell began with the load, the scan follows its delete; if it never
//! ends, the scan precedes its insert. Those edges go through fans, so a scan costs a logarithm of
//! the keys that it passes. Any other spell leaves a choice, which the graph's search settles.

use std::ops::{Range, RangeInclusive};

use super::Item;
use super::index::Index;
use super::live::LiveSet;
use super::log::{Op, OpKind};
use super::roots::Roots;
use super::table_use::TableUse;
use super::write::WriteId;
use crate::graph::{
    Adjacency, Choice, Choices, Dependency, Edge, Fan, Graph, Moment, NONE, Node, Order, Via,
};
use crate::verdict::Findings;
use crate::{Anomaly, Guarantees};

/// The most spells in a scan's way to report at once, which keeps a round linear.
const SPELLS_A_ROUND: usize = 8;

/// Spells of one kind, in order of item.
#[derive(Default)]
struct Spells {
    /// The items as [`sortable`] numbers, which a binary search compares without branching.
    items: Vec<u128>,
    /// The insert that starts each spell and the delete that ends it, or `NONE`.
    bounds: Vec<(WriteId, WriteId)>,
}

impl Spells {
    fn within(&self, keys: &RangeInclusive<Item>) -> Range<usize> {
        let (first, last) = (sortable(*keys.start()), sortable(*keys.end()));
        let start = self.items.partition_point(|&item| item < first);
        if self.items.get(start).is_none_or(|&item| item > last) {
            return start..start;
        }
        start..self.items.partition_point(|&item| item <= last)
    }
}

fn sortable(item: Item) -> u128 {
    u128::from(item.table.0) << 64 | u128::from(item.key)
}

/// The spells of the scanned tables' keys.
#[derive(Default)]
struct Lives {
    permanent: Spells,
    loaded_then_deleted: Spells,
    inserted_for_good: Spells,
    passing: Spells,
    /// For each final write over a row, the insert of that row, or `NONE` if it was loaded.
    row_since: Vec<Option<WriteId>>,
}

impl Lives {
    fn new(index: &Index, roots: &Roots, tables: &TableUse) -> Self {
        let known = |item: Item| tables.is_scanned(item) && !roots.broken.contains(&item);
        let mut roots: Vec<_> = roots.iter().filter(|root| known(root.item())).collect();
        roots.sort_unstable_by_key(|root| sortable(root.item()));
        let mut lives = Self { row_since: vec![None; index.writes.len()], ..Self::default() };
        for root in roots {
            let item = root.item();
            let mut since = root.present.then_some(NONE);
            let mut id = root.next.write;
            while id != NONE {
                let write = index.write(id);
                lives.row_since[id as usize] = since;
                match (since, write.present) {
                    (None, true) => since = Some(id),
                    (Some(insert), false) => {
                        lives.add(item, insert, id);
                        since = None;
                    }
                    _ => {}
                }
                id = write.next.write;
            }
            if let Some(insert) = since {
                lives.add(item, insert, NONE);
            }
        }
        lives
    }

    fn add(&mut self, item: Item, insert: WriteId, delete: WriteId) {
        let spells = match (insert, delete) {
            (NONE, NONE) => &mut self.permanent,
            (NONE, _) => &mut self.loaded_then_deleted,
            (_, NONE) => &mut self.inserted_for_good,
            _ => &mut self.passing,
        };
        spells.items.push(sortable(item));
        spells.bounds.push((insert, delete));
    }
}

/// The deletes that scans are sure to have seen, though they listed no tombstone: those of the
/// loaded rows that they passed.
#[derive(Default)]
pub(super) struct PassedDeletes {
    pub(super) deletes: Vec<WriteId>,
    /// A scanner, and a run of `deletes` that it saw. These are kept only to judge durability.
    pub(super) runs: Vec<(Node, Range<usize>)>,
}

/// Adds the edges that the scans are sure to have, and returns the choices that remain.
pub(super) fn infer<'a>(
    index: &'a Index<'a>,
    roots: &Roots,
    tables: &TableUse,
    guarantees: Guarantees,
    graph: &mut Graph,
    findings: &mut Findings,
) -> (Option<OpenScans<'a>>, PassedDeletes) {
    if !tables.any_scanned() {
        return (None, PassedDeletes::default());
    }
    let lives = Lives::new(index, roots, tables);
    let leaf = |id| (index.write(id).owner, id);
    let deletes = lives.loaded_then_deleted.bounds.iter().map(|spell| leaf(spell.1)).collect();
    let inserts = lives.inserted_for_good.bounds.iter().map(|spell| leaf(spell.0)).collect();
    let mut scans = Scans {
        index,
        lives: &lives,
        guarantees,
        deletes: Fan::new(graph, Dependency::Read, Via::Scan, deletes),
        inserts: Fan::new(graph, Dependency::Anti, Via::Scan, inserts),
        graph,
        findings,
        gaps: Vec::new(),
        deletes_seen: Vec::new(),
    };
    for (node, attempt, ops) in index.history.each_attempt() {
        if attempt.committed && ops.iter().any(|op| op.kind == OpKind::Scan) {
            scans.judge_attempt(node, ops);
        }
    }
    let Scans { gaps, deletes_seen: runs, .. } = scans;
    let deletes = lives.loaded_then_deleted.bounds.iter().map(|spell| spell.1).collect();
    let open = (!gaps.is_empty()).then(|| OpenScans::new(index, lives.passing.bounds, gaps));
    (open, PassedDeletes { deletes, runs })
}

struct Scans<'a> {
    index: &'a Index<'a>,
    lives: &'a Lives,
    guarantees: Guarantees,
    deletes: Fan,
    inserts: Fan,
    graph: &'a mut Graph,
    findings: &'a mut Findings,
    gaps: Vec<(Node, Range<usize>)>,
    deletes_seen: Vec<(Node, Range<usize>)>,
}

impl Scans<'_> {
    fn judge_attempt(&mut self, scanner: Node, ops: &[Op]) {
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
                    self.passed_own(scanner, writes, next_write);
                }
            }
            known.sort_unstable();
            let mut from = Some(low);
            for &key in &known {
                if let Some(from) = from.filter(|&from| from < key) {
                    self.passed(scanner, item(from)..=item(key - 1));
                }
                from = key.checked_add(1);
            }
            if let Some(from) = from.filter(|&from| from <= high) {
                self.passed(scanner, item(from)..=item(high));
            }
        }
    }

    /// The scan found no row at these keys. Its own attempt writes none of them, unless there is
    /// just one.
    fn passed(&mut self, scanner: Node, keys: RangeInclusive<Item>) {
        let lives = self.lives;
        if let Some(missed) = lives.permanent.within(&keys).next() {
            let item = Item { key: lives.permanent.items[missed] as u64, ..*keys.start() };
            self.report(Anomaly::MissedRow, scanner, item, NEVER_DELETED);
        }
        let deleted = lives.loaded_then_deleted.within(&keys);
        if self.guarantees.durability && !deleted.is_empty() {
            self.deletes_seen.push((scanner, deleted.clone()));
        }
        self.deletes.link(self.graph, scanner, deleted);
        self.inserts.link(self.graph, scanner, lives.inserted_for_good.within(&keys));
        let open = lives.passing.within(&keys);
        if !open.is_empty() {
            self.gaps.push((scanner, open));
        }
    }

    /// The scan found no row at a key that its attempt writes, before `next_write` or from it on.
    fn passed_own(&mut self, scanner: Node, writes: &[(Item, WriteId)], next_write: WriteId) {
        let (item, last) = writes[writes.len() - 1];
        if let Some(&(_, latest)) = writes.iter().rfind(|write| write.1 < next_write) {
            if self.index.write(latest).present {
                self.report(Anomaly::OwnWrite, scanner, item, "it had written one itself");
            }
            return;
        }
        // It saw an absence from before its own write, and the latest one asks the least.
        match self.lives.row_since[last as usize] {
            None => {}
            Some(NONE) => return self.report(Anomaly::MissedRow, scanner, item, NEVER_DELETED),
            Some(insert) => self.graph.add(missed(self.index, scanner, insert)),
        }
        // Under snapshot reads the versions beneath its write need not be in its snapshot, so the
        // key's earlier inserts and deletes bind the scan as any other key's do.
        if self.guarantees.snapshot_reads {
            self.passed(scanner, item..=item);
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

fn missed(index: &Index, scanner: Node, insert: WriteId) -> Edge {
    Edge::new(scanner, Dependency::Anti, index.write(insert).owner, insert).via(Via::Scan)
}

/// Scans that passed keys which were inserted and later deleted.
pub(super) struct OpenScans<'a> {
    index: &'a Index<'a>,
    spells: Vec<(WriteId, WriteId)>,
    /// A scanner, and a run of `spells` that it must lie outside of.
    gaps: Vec<(Node, Range<usize>)>,
    /// In order of node, so that a round reads their places in sequence.
    events: Adjacency<(Node, Event)>,
}

/// An insert or delete with its spell, or a scan with its gap.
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
        spells: Vec<(WriteId, WriteId)>,
        gaps: Vec<(Node, Range<usize>)>,
    ) -> Self {
        let mut events = Vec::with_capacity(2 * spells.len() + gaps.len());
        for (spell, &(insert, delete)) in (0..).zip(&spells) {
            events.push((index.write(insert).owner, Event::Insert(spell)));
            events.push((index.write(delete).owner, Event::Delete(spell)));
        }
        events.extend((0..).zip(&gaps).map(|(gap, &(scanner, _))| (scanner, Event::Scan(gap))));
        let by_node = events.iter().map(|&(node, event)| (node, (node, event)));
        Self { index, spells, gaps, events: Adjacency::new(index.nodes() as usize, by_node) }
    }
}

impl Choices for OpenScans<'_> {
    fn hint(&self, transaction: Node, moment: Moment) -> (u64, u32) {
        let (id, attempt) = self.index.attempt(transaction);
        (if moment == Moment::Begin { attempt.began } else { attempt.ended }, id.serial)
    }

    /// Replays the inserts, deletes and scans in `order`.
    fn broken_by(&self, order: &Order) -> Vec<Choice> {
        let placed = self.events.entries().iter().map(|&(node, event)| {
            let moment =
                if matches!(event, Event::Scan(_)) { Moment::Begin } else { Moment::Commit };
            (order.place(node, moment), event)
        });
        let mut live = LiveSet::new(self.spells.len());
        let mut broken = Vec::new();
        for &event in Adjacency::new(order.places(), placed).entries() {
            match event {
                Event::Insert(spell) => live.set(spell as usize, true),
                Event::Delete(spell) => live.set(spell as usize, false),
                Event::Scan(gap) => {
                    let (scanner, ref run) = self.gaps[gap as usize];
                    let next = |from| live.first_from(from).filter(|spell| run.contains(spell));
                    let in_the_way =
                        std::iter::successors(next(run.start), |spell| next(spell + 1));
                    for spell in in_the_way.take(SPELLS_A_ROUND) {
                        let (insert, delete) = self.spells[spell];
                        let deleter = self.index.write(delete).owner;
                        let saw = Edge::new(deleter, Dependency::Read, scanner, delete);
                        broken.push([missed(self.index, scanner, insert), saw.via(Via::Scan)]);
                    }
                }
            }
        }
        broken
    }
}
