//! Checks a recorded history against an isolation level and any further guarantees.
//!
//! The check builds the dependency graph in stages, and each stage reports the anomalies that it
//! can see without a cycle, such as a read of an aborted write.
//!
//! 1. [`Index`] numbers the attempts and their writes.
//! 2. [`version_order`] orders each item's versions, which gives the write-write edges.
//! 3. [`ReadCheck`] finds the write that each read saw, which gives the write-read edges and the
//!    anti-dependencies.
//! 4. [`scans`] adds the edges for the keys at which a scan found no row.
//! 5. Each guarantee beyond the level is checked by a module of its own.
//! 6. The graph is searched for a cycle that the level forbids.

use super::index::{BATCH, Index};
use super::initial::InitialVersions;
use super::log::{Op, OpKind};
use super::own_writes::OwnWrites;
use super::table_use::{Absence, TableUse};
use super::write::{Successor, WriteId, WriteStatus};
use super::{
    History, Version, atomic_updates, durability, own_commits, real_time, scans, version_order,
};
use crate::graph::{Dependency, Edge, Graph, NONE, Node, OpenChoices, ReadKind};
use crate::verdict::{Findings, Untested};
use crate::{Anomaly, Guarantees, Level, Verdict};

impl History {
    /// Holds the history to an isolation level. What aborted attempts read is not judged.
    pub fn check(&self, level: Level) -> Verdict {
        self.check_guarantees(Guarantees::new(level))
    }

    /// As [`check`](Self::check), for a level and whatever else the store promises.
    pub fn check_guarantees(&self, guarantees: Guarantees) -> Verdict {
        let Guarantees { level, snapshot_reads, .. } = guarantees;
        let mut index = Index::new(self);
        let mut graph = Graph::new(index.nodes());
        graph.reserve(self.logs.iter().map(|log| log.ops.len()).sum());
        let mut findings = Findings::default();
        let mut initial = version_order::derive(&mut index, &mut graph, &mut findings);
        let tables = TableUse::of(self);

        let mut reads = ReadCheck {
            index: &index,
            initial: &mut initial,
            graph: &mut graph,
            findings: &mut findings,
            tables: &tables,
            snapshot_reads,
            own: OwnWrites::new(index.max_writes),
            batch: Vec::with_capacity(BATCH),
        };
        let mut committed = 0;
        for (node, _, ops) in self.each_attempt().filter(|(_, attempt, _)| attempt.committed) {
            committed += 1;
            reads.check_attempt(node, ops);
        }
        reads.check_batch();

        let (open, implied) =
            scans::infer(&index, &initial, &tables, guarantees, &mut graph, &mut findings);

        let mut untested = Vec::new();
        if snapshot_reads {
            atomic_updates::check(&index, &initial, &mut findings);
        }
        if guarantees.own_commits {
            own_commits::check(&index, &initial, &tables, &mut findings);
        }
        if guarantees.real_time && !real_time::add_edges(&index, &mut graph, &mut findings) {
            untested.push(Untested::RealTime);
        }
        if guarantees.durability && !durability::check(&index, &implied, &mut findings) {
            untested.push(Untested::Durability);
        }

        // Read committed ignores anti-dependencies, so every open choice can be met by placing the
        // scan before the key's first insert.
        let choices = open.as_ref().filter(|_| level > Level::ReadCommitted || snapshot_reads);
        let outcome = graph.check(guarantees, choices.map(|open| open as &dyn OpenChoices), &index);
        Verdict {
            level,
            guarantees,
            committed,
            aborted: u64::from(index.nodes()) - committed,
            findings: findings.with_cycle(outcome.cycle),
            undecided: outcome.undecided,
            untested,
        }
    }
}

/// Checks each read of the committed attempts, and adds its edges to the graph.
struct ReadCheck<'a> {
    index: &'a Index<'a>,
    initial: &'a mut InitialVersions,
    graph: &'a mut Graph,
    findings: &'a mut Findings,
    tables: &'a TableUse,
    snapshot_reads: bool,
    own: OwnWrites,
    /// Reads of other attempts' versions, each with its reader. They are checked in batches, so
    /// that their cache misses overlap.
    batch: Vec<(Node, &'a Op)>,
}

impl<'a> ReadCheck<'a> {
    fn check_attempt(&mut self, reader: Node, ops: &'a [Op]) {
        let index = self.index;
        let mut next_write = index.first_write(reader);
        self.own.begin(next_write);
        for (at, op) in ops.iter().enumerate() {
            if op.leaves_row().is_some() {
                self.own.insert(op.item(), next_write, &index.writes);
                next_write += 1;
                continue;
            }
            // In the usual update, the next operation overwrites exactly the version that was read.
            // That version was checked when the write was put in order, so the read can be skipped.
            let is_update = |write: &Op| {
                write.replaced() == Some(op.seen())
                    && write.item() == op.item()
                    && index.write(next_write).status == (WriteStatus::Final { direct: true })
            };
            match self.own.get(op.item(), &index.writes) {
                _ if op.kind == OpKind::Scan => {}
                Some(own) => self.check_own_read(reader, op, own),
                None if ops.get(at + 1).is_some_and(is_update) && self.write_covers(op) => {}
                None => self.batch.push((reader, op)),
            }
            if self.batch.len() == BATCH {
                self.check_batch();
            }
        }
    }

    /// Whether the write-write edge from overwriting the version that `read` saw makes the read's
    /// own edges redundant. Under snapshot reads it does not for a plain read, since only that read
    /// shows that the version is in the snapshot.
    #[inline]
    fn write_covers(&self, read: &Op) -> bool {
        !self.snapshot_reads || read.kind == OpKind::LockingRead
    }

    fn check_own_read(&mut self, reader: Node, op: &Op, own: WriteId) {
        if self.index.source(op.item(), op.seen()) != Some(own) {
            let problem = format!("not its own write {}", self.index.stamp(own));
            self.report(Anomaly::OwnWrite, reader, op, &problem);
        }
    }

    fn check_batch(&mut self) {
        let mut batch = std::mem::take(&mut self.batch);
        self.index.prefetch(batch.iter().map(|(_, op)| op.version));
        self.initial.prefetch(batch.iter().map(|&(_, op)| op));
        batch.drain(..).for_each(|(reader, op)| self.check(reader, op));
        self.batch = batch;
    }

    #[inline]
    fn check(&mut self, reader: Node, op: &Op) {
        let index = self.index;
        let via = match op.kind {
            OpKind::Row => ReadKind::Scan,
            OpKind::LockingRead if self.snapshot_reads => ReadKind::Lock,
            _ => ReadKind::Key,
        };
        let (source, next) = if op.version == Version::LOADED {
            (None, self.after_loaded(reader, op))
        } else {
            let Some(id) = index.source(op.item(), op.seen()) else {
                return self.report(Anomaly::GarbageRead, reader, op, "which nobody wrote there");
            };
            let write = index.write(id);
            let (anomaly, problem) = match write.status {
                _ if write.owner == reader => {
                    (Some(Anomaly::OwnWrite), "which it had yet to write")
                }
                WriteStatus::Aborted => (Some(Anomaly::AbortedRead), "whose writer aborted"),
                WriteStatus::Intermediate => {
                    (Some(Anomaly::IntermediateRead), "whose writer went on to write it again")
                }
                WriteStatus::Final { .. } => (None, ""),
            };
            if let Some(anomaly) = anomaly {
                return self.report(anomaly, reader, op, problem);
            }
            (Some((write.owner, id)), write.next)
        };
        // If the reader overwrote this very version, the write-write edge already orders it.
        if next.owner == reader && self.write_covers(op) {
            return;
        }
        if let Some((writer, id)) = source {
            self.graph.add(Edge::new(writer, Dependency::Read, reader, id).via(via));
        }
        if next.owner != NONE && via != ReadKind::Lock {
            self.graph.add(Edge::new(reader, Dependency::Anti, next.owner, next.write).via(via));
        }
    }

    /// The successor of the loaded version that `op` read. It also checks that all transactions
    /// agree on whether the key was loaded with a row.
    fn after_loaded(&mut self, reader: Node, op: &Op) -> Successor {
        let loaded = match self.tables.absence(op.item()) {
            Absence::Never => self.initial.get(op.item()).copied(),
            _ => Some(*self.initial.entry(op.item(), op.found)),
        };
        let Some(loaded) = loaded else { return Successor::NONE };
        if loaded.present != op.found {
            let others = if loaded.present { "a row" } else { "no row" };
            let problem = format!("where another transaction found {others} at that version");
            self.report(Anomaly::MissedRow, reader, op, &problem);
        }
        loaded.next
    }

    #[cold]
    fn report(&mut self, anomaly: Anomaly, reader: Node, op: &Op, problem: &str) {
        self.findings.note(anomaly, || {
            let (reader, item) = (self.index.attempt_id(reader), self.index.show(op.item()));
            let state = if op.found { "" } else { " (no row)" };
            format!("{reader} read {item} and saw version `{}`{state}, {problem}.", op.version)
        });
    }
}
