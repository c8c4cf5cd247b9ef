//! Numbers a history's attempts and writes, so that a stamp leads to its write without hashing.
//!
//! Attempts are numbered client by client, and an attempt's number is its node in the dependency
//! graph. Writes are numbered in the same order. A stamp such as `T3.17.2` names a client, one of
//! its attempts and one of that attempt's writes, so two array lookups find the write:
//! `first_writes[first_nodes[3] + 17] + (2 - 1)`.

use std::hint::black_box;

use super::log::{Attempt, Op};
use super::own_writes::OwnWrites;
use super::write::{Successor, Write, WriteId, WriteStatus};
use super::{AttemptId, History, Item, Seen, Version};
use crate::graph::{ConflictItem, Dependency, Edge, Explainer, Node, ReadKind};
use crate::syntax::excerpt;

pub(super) struct Index<'a> {
    pub(super) history: &'a History,
    /// The first node of each client id, and one past the last.
    first_nodes: Vec<Node>,
    /// The first write of each node, and one past the last.
    first_writes: Vec<WriteId>,
    pub(super) writes: Vec<Write>,
    /// The most writes in one attempt.
    pub(super) max_writes: usize,
}

/// How many operations to [`prefetch`](Index::prefetch) for at a time.
pub(super) const BATCH: usize = 256;

impl<'a> Index<'a> {
    pub(super) fn new(history: &'a History) -> Self {
        let mut first_nodes = vec![0];
        for log in &history.logs {
            let first = first_nodes[first_nodes.len() - 1];
            first_nodes.resize(usize::from(log.client.0) + 1, first);
            first_nodes.push(first + log.attempts.len() as Node);
        }
        let mut first_writes = Vec::with_capacity(history.attempts() + 1);
        let mut total = 0;
        for log in &history.logs {
            first_writes.extend(log.attempts.iter().map(|attempt| total + attempt.first_write));
            total += log.writes.len() as WriteId;
        }
        first_writes.push(total);
        let max_writes = first_writes.windows(2).map(|pair| pair[1] - pair[0]).max();
        let max_writes = max_writes.unwrap_or(0) as usize;

        let mut writes: Vec<Write> = Vec::with_capacity(total as usize);
        let mut own = OwnWrites::new(max_writes);
        let mut ops = write_ops(history);
        for (owner, attempt, _) in history.each_attempt() {
            let ids = first_writes[owner as usize]..first_writes[owner as usize + 1];
            own.begin(ids.start);
            let status = if attempt.committed {
                WriteStatus::Final { direct: false }
            } else {
                WriteStatus::Aborted
            };
            for (id, op) in ids.zip(&mut ops) {
                if attempt.committed
                    && let Some(earlier) = own.insert(op.item(), id, &writes)
                {
                    writes[earlier as usize].status = WriteStatus::Intermediate;
                }
                let (key, table, present) = (op.key, op.table, op.leaves_row() == Some(true));
                let next = Successor::NONE;
                writes.push(Write { key, table, owner, next, present, status });
            }
        }
        Self { history, first_nodes, first_writes, writes, max_writes }
    }

    /// Loads the writes that some stamps name into the cache. Checking an operation takes branches
    /// that depend on its write, so its cache miss would otherwise overlap with no other.
    pub(super) fn prefetch(&self, versions: impl Iterator<Item = Version>) {
        let (mut ids, mut count) = ([0; BATCH], 0);
        for version in versions.take(BATCH) {
            let AttemptId { client, serial } = version.attempt();
            let first = self.first_nodes.get(usize::from(client.0)).unwrap_or(&0);
            let first = self.first_writes.get((first + serial) as usize).unwrap_or(&0);
            ids[count] = (first + version.write()).saturating_sub(1);
            count += 1;
        }
        let writes = ids[..count].iter().filter_map(|&id| self.writes.get(id as usize));
        black_box(writes.fold(0, |sum, write| sum ^ write.key ^ u64::from(write.is_final())));
    }

    pub(super) fn nodes(&self) -> Node {
        self.first_writes.len() as Node - 1
    }

    pub(super) fn first_write(&self, node: Node) -> WriteId {
        self.first_writes[node as usize]
    }

    #[inline]
    pub(super) fn write(&self, id: WriteId) -> &Write {
        &self.writes[id as usize]
    }

    /// The write that was given this stamp, if there is one.
    #[inline]
    pub(super) fn locate(&self, version: Version) -> Option<WriteId> {
        let AttemptId { client, serial } = version.attempt();
        let nodes = self.first_nodes.get(usize::from(client.0)..usize::from(client.0) + 2)?;
        let node = Some(nodes[0] + serial).filter(|&node| node < nodes[1])?;
        let id = self.first_write(node) + version.write().checked_sub(1)?;
        (id < self.first_write(node + 1)).then_some(id)
    }

    /// The write that left `seen` at `item`, if any did.
    #[inline]
    pub(super) fn source(&self, item: Item, seen: Seen) -> Option<WriteId> {
        self.locate(seen.version)
            .filter(|&id| self.write(id).item() == item && self.write(id).present == seen.present)
    }

    pub(super) fn attempt_id(&self, node: Node) -> AttemptId {
        let client = self.first_nodes.partition_point(|&first| first <= node) - 1;
        let serial = node - self.first_nodes[client];
        AttemptId { client: super::ClientId(client as u16), serial }
    }

    pub(super) fn attempt(&self, node: Node) -> (AttemptId, &'a Attempt) {
        let id = self.attempt_id(node);
        (id, &self.log(id).attempts[id.serial as usize])
    }

    /// What one write replaced, if it was installed.
    pub(super) fn replaced(&self, id: WriteId) -> Option<Seen> {
        let owner = self.write(id).owner;
        let (attempt_id, attempt) = self.attempt(owner);
        let log = self.log(attempt_id);
        let in_log = attempt.first_write + (id - self.first_write(owner));
        log.ops[log.writes[in_log as usize] as usize].replaced()
    }

    fn log(&self, id: AttemptId) -> &'a super::ClientLog {
        let logs = &self.history.logs;
        &logs[logs.partition_point(|log| log.client < id.client)]
    }

    pub(super) fn stamp(&self, id: WriteId) -> Version {
        let owner = self.write(id).owner;
        Version::new(self.attempt_id(owner), id - self.first_write(owner) + 1)
    }

    pub(super) fn writer(&self, id: WriteId) -> AttemptId {
        self.attempt_id(self.write(id).owner)
    }

    /// An item as `accounts[7]`.
    pub(super) fn show(&self, Item { table, key }: Item) -> String {
        match self.history.tables.get(usize::from(table.0)) {
            Some(name) => format!("{}[{key}]", excerpt(name)),
            None => format!("table{}[{key}]", table.0),
        }
    }

    /// Whether a write was an `update`, an `insert` or a `delete`.
    pub(super) fn write_kind(&self, id: WriteId) -> &'static str {
        match (self.replaced(id).is_none_or(|old| old.present), self.write(id).present) {
            (true, true) => "update",
            (false, true) => "insert",
            (_, false) => "delete",
        }
    }
}

/// The operation of each write, in order of [`WriteId`].
pub(super) fn write_ops(history: &History) -> impl Iterator<Item = &Op> {
    history.logs.iter().flat_map(|log| log.writes.iter().map(|&at| &log.ops[at as usize]))
}

impl Explainer for Index<'_> {
    type Item = Item;

    fn name(&self, transaction: Node) -> String {
        self.attempt_id(transaction).to_string()
    }

    fn conflict_item(&self, edge: &Edge) -> ConflictItem<Item> {
        let phantom = edge.via == ReadKind::Scan && self.write_kind(edge.write) != "update";
        ConflictItem { item: self.write(edge.write).item(), phantom }
    }

    fn reason(&self, edge: &Edge) -> String {
        let (first, second) = (self.name(edge.from), self.name(edge.to));
        if edge.dependency == Dependency::RealTime {
            let (ended, began) = (self.attempt(edge.from).1.ended, self.attempt(edge.to).1.began);
            return format!("{first} committed at {ended} and {second} began at {began}");
        }
        let (item, write_kind) =
            (self.show(self.write(edge.write).item()), self.write_kind(edge.write));
        let looked = if edge.via == ReadKind::Scan { "scanned" } else { "read" };
        match edge.dependency {
            Dependency::Read if edge.via == ReadKind::Lock => {
                format!("{second} read {item} for update and saw {first}'s {write_kind}")
            }
            Dependency::Read => format!("{second} {looked} {item} and saw {first}'s {write_kind}"),
            Dependency::Anti => {
                format!("{first} {looked} {item} and missed {second}'s {write_kind}")
            }
            _ => format!("{first} wrote {item} and {second} later overwrote it"),
        }
    }
}
