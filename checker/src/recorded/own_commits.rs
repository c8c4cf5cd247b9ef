//! Checks that a client sees what its earlier transactions committed.
//!
//! This is the session guarantee "read your writes". Each read is compared with the newest version
//! of its item that the client has committed, by their ranks in the item's version order. The check
//! adds no edges to the graph, because a protocol such as TicToc may serialize a client's
//! transactions out of order where they share no row.
//!
//! A scan that returned nothing at a key is at fault if the client had left a row there, and no
//! later delete explains its absence.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::index::Index;
use super::initial::InitialVersions;
use super::log::{Op, OpKind};
use super::own_writes::OwnWrites;
use super::table_use::TableUse;
use super::write::WriteId;
use super::{Item, Version};
use crate::Anomaly;
use crate::graph::{NONE, Node};
use crate::verdict::Findings;

pub(super) fn check(
    index: &Index,
    initial: &InitialVersions,
    tables: &TableUse,
    findings: &mut Findings,
) {
    let ranks = ranks(index, initial);
    let mut own = OwnWrites::new(index.max_writes);
    let mut first = 0;
    for log in &index.history.logs {
        let nodes = first..first + log.attempts.len() as Node;
        first = nodes.end;
        let mut client = ClientCheck {
            index,
            ranks: &ranks,
            findings,
            own: &mut own,
            nodes: nodes.clone(),
            newest: FxHashMap::default(),
            must_return: BTreeMap::new(),
        };
        for (node, (_, attempt, ops)) in nodes.zip(log.each_attempt()) {
            if attempt.committed {
                client.check_attempt(node, ops);
                client.record_writes(node, tables);
            }
        }
    }
}

/// Where a version stands in its item's order.
#[derive(Clone, Copy)]
struct VersionRank {
    /// The position in the order, from 1, as the loaded version is 0. It is `NONE` for a write that
    /// is not final, or whose item has no valid order.
    rank: u32,
    /// The least and the greatest node among those that deleted the item, in this version or a
    /// later one.
    least_deleter: Node,
    greatest_deleter: Node,
}

/// The rank of each write, by [`WriteId`].
fn ranks(index: &Index, initial: &InitialVersions) -> Vec<VersionRank> {
    let unranked = VersionRank { rank: NONE, least_deleter: NONE, greatest_deleter: 0 };
    let mut ranks = vec![unranked; index.writes.len()];
    let mut chain = Vec::new();
    for loaded in initial.iter().filter(|loaded| !initial.unordered.contains(&loaded.item())) {
        let mut id = loaded.next.write;
        while id != NONE {
            chain.push(id);
            id = index.write(id).next.write;
        }
        let mut ranked = unranked;
        while let Some(id) = chain.pop() {
            let write = index.write(id);
            ranked.rank = chain.len() as u32 + 1;
            if !write.present {
                ranked.least_deleter = ranked.least_deleter.min(write.owner);
                ranked.greatest_deleter = ranked.greatest_deleter.max(write.owner);
            }
            ranks[id as usize] = ranked;
        }
    }
    ranks
}

/// The state of the check as it goes through one client's attempts in order.
struct ClientCheck<'a> {
    index: &'a Index<'a>,
    ranks: &'a [VersionRank],
    findings: &'a mut Findings,
    /// The current attempt's writes so far.
    own: &'a mut OwnWrites,
    /// The client's attempts.
    nodes: Range<Node>,
    /// The newest version of each item that the client has committed, as (rank, write).
    newest: FxHashMap<Item, (u32, WriteId)>,
    /// The entries of `newest` that are in scanned tables and that no other client goes on to
    /// delete. A scan must return these rows until the client deletes them, so visiting them costs
    /// no more than the scan's result.
    must_return: BTreeMap<Item, WriteId>,
}

impl ClientCheck<'_> {
    fn check_attempt(&mut self, reader: Node, ops: &[Op]) {
        let mut next_write = self.index.first_write(reader);
        self.own.begin(next_write);
        for (at, op) in ops.iter().enumerate() {
            match op.kind {
                OpKind::Read | OpKind::LockingRead | OpKind::Row => self.check_read(reader, op),
                OpKind::Scan => self.check_scan(reader, op, &ops[at + 1..]),
                OpKind::Buffered { .. } | OpKind::Installed { .. } => {
                    self.own.insert(op.item(), next_write, &self.index.writes);
                    next_write += 1;
                }
            }
        }
    }

    fn check_read(&mut self, reader: Node, op: &Op) {
        let (index, item) = (self.index, op.item());
        let Some(&(least, committed)) = self.newest.get(&item) else { return };
        let rank = match op.version {
            Version::LOADED => 0,
            _ => index.source(item, op.seen()).map_or(NONE, |id| self.ranks[id as usize].rank),
        };
        if rank < least && self.own.get(item, &index.writes).is_none() {
            let looked = if op.kind == OpKind::Row { "scanned" } else { "read" };
            self.report(reader, committed, |item| {
                format!("{looked} {item} and saw version `{}`", op.version)
            });
        }
    }

    /// Looks for a row that the scan left out. Its rows are at the start of `rest`.
    fn check_scan(&mut self, scanner: Node, scan: &Op, rest: &[Op]) {
        let (first, last) = (scan.item(), Item { key: scan.version.to_bits(), ..scan.item() });
        if first > last {
            return;
        }
        let rows = rest.iter().take_while(|row| row.kind == OpKind::Row);
        let mut returned: Vec<u64> = rows.map(|row| row.key).collect();
        returned.sort_unstable();
        let missed = self.must_return.range(first..=last).find(|&(&item, _)| {
            returned.binary_search(&item.key).is_err()
                && self.own.get(item, &self.index.writes).is_none()
        });
        if let Some((_, &committed)) = missed {
            self.report(scanner, committed, |item| format!("scanned {item} and found no row"));
        }
    }

    fn record_writes(&mut self, writer: Node, tables: &TableUse) {
        for id in self.index.first_write(writer)..self.index.first_write(writer + 1) {
            let (item, ranked) = (self.index.write(id).item(), self.ranks[id as usize]);
            if ranked.rank == NONE {
                continue;
            }
            let newest = self.newest.entry(item).or_default();
            *newest = (ranked.rank, id).max(*newest);
            if newest.1 != id || !tables.is_scanned(item) {
                continue;
            }
            // Only the client's own later attempts delete it, if anybody does.
            if ranked.least_deleter > writer && ranked.greatest_deleter < self.nodes.end {
                self.must_return.insert(item, id);
            } else {
                self.must_return.remove(&item);
            }
        }
    }

    #[cold]
    fn report(
        &mut self,
        reader: Node,
        committed: WriteId,
        observation: impl FnOnce(String) -> String,
    ) {
        let index = self.index;
        self.findings.note(Anomaly::MissedOwnCommit, || {
            format!(
                "{} {}, though its client had already committed the newer version `{}`.",
                index.attempt_id(reader),
                observation(index.show(index.write(committed).item())),
                index.stamp(committed)
            )
        });
    }
}
