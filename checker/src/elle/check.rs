//! Checks a list-append history against an isolation level.
//!
//! The longest read of each key gives its version order, and every other read must be a prefix of
//! it. Neighbours in that order give the write-write edges. Each read then gives a write-read edge
//! from the appender of its last element, and an anti-dependency on the appender of the next. A
//! read of the whole known list has an anti-dependency on every append that nobody read, and those
//! edges go through a [`SegmentTree`]. Finally the graph is searched for cycles.

use rustc_hash::FxHashMap;

use super::history::{Append, Atom, History, KeyId, Step, TxnStatus};
use crate::graph::{
    Choice, ConflictItem, Dependency, Edge, Explainer, Graph, Moment, NONE, Node, OpenChoices,
    ReadKind, SegmentTree, TopologicalOrder,
};
use crate::verdict::Findings;
use crate::{Anomaly, Guarantees, Level, Verdict};

impl History {
    /// Holds the history to an isolation level. A transaction of unknown outcome counts as
    /// committed if one of its appends was read. The order of the file constrains nothing.
    pub fn check(&self, level: Level) -> Verdict {
        let mut check = ListAppendCheck {
            history: self,
            graph: Graph::new(self.txns.len() as Node),
            findings: Findings::default(),
            committed: self.txns.iter().map(|txn| txn.status == TxnStatus::Committed).collect(),
            last_seen_in: vec![NONE; self.appends.len()],
            lists: 0,
        };
        let mut orders: Vec<KeyOrder> =
            (0..).zip(&self.keys).map(|(id, _)| check.version_order(id)).collect();
        check.report_incompatible_reads(&mut orders);
        let unread = check.add_overwrites(&mut orders);
        for (node, _) in (0..).zip(&self.txns) {
            check.check_reads(node, &orders, &unread);
        }

        // Snapshot isolation forbids concurrent appends to a key, so the order of unread appends
        // matters there. At the other levels, any order of them will do.
        let open = UnreadAppends { history: self, orders: &orders };
        let has_choices = level == Level::Snapshot && orders.iter().any(|key| key.unread.len() > 1);
        let guarantees = Guarantees::new(level);
        let outcome = check.graph.check(guarantees, has_choices.then_some(&open), self);
        let committed = check.committed.iter().filter(|&&committed| committed).count() as u64;
        Verdict {
            level,
            guarantees,
            committed,
            aborted: self.txns.len() as u64 - committed,
            findings: check.findings.with_cycle(outcome.cycle),
            undecided: outcome.undecided,
            untested: Vec::new(),
        }
    }

    fn append(&self, id: u32) -> &Append {
        &self.appends[id as usize]
    }

    fn show_key(&self, key: KeyId) -> String {
        format!("key {}", self.show(self.keys[key as usize].name))
    }
}

/// What is known of a key's version order.
#[derive(Default)]
struct KeyOrder {
    /// The appends of the longest read. It is `None` if the key's reads were reported as anomalous.
    read: Option<Vec<u32>>,
    /// The committed appends that nobody read, in ascending order. Only each transaction's last
    /// append to the key is listed.
    unread: Vec<u32>,
    /// Where `unread` starts among the leaves of the segment tree.
    first_leaf: usize,
}

struct ListAppendCheck<'a> {
    history: &'a History,
    graph: Graph,
    findings: Findings,
    committed: Vec<bool>,
    /// For each append, the number of the latest list in which [`trace`](Self::trace) saw it.
    last_seen_in: Vec<u32>,
    /// How many lists have been traced.
    lists: u32,
}

impl ListAppendCheck<'_> {
    fn version_order(&mut self, id: KeyId) -> KeyOrder {
        let key = &self.history.keys[id as usize];
        KeyOrder { read: self.trace(key.reader, id, &key.longest), ..KeyOrder::default() }
    }

    /// Finds the append that wrote each element of a list. Returns `None`, and reports why, if no
    /// valid history could have produced the list.
    fn trace(&mut self, reader: Node, key: KeyId, list: &[Atom]) -> Option<Vec<u32>> {
        let history = self.history;
        self.lists += 1;
        let mut appends = Vec::with_capacity(list.len());
        for &element in list {
            let mut report = |anomaly, problem: &dyn Fn() -> String| {
                self.findings.note(anomaly, || {
                    let (reader, key) = (history.name(reader), history.show_key(key));
                    format!("{reader} read {key} and saw {}{}.", history.show(element), problem())
                });
            };
            let Some(&id) = history.append_of.get(&(key, element)) else {
                report(Anomaly::GarbageRead, &|| ", which nobody appended".into());
                continue;
            };
            let Append { txn, previous, .. } = *history.append(id);
            if std::mem::replace(&mut self.last_seen_in[id as usize], self.lists) == self.lists {
                report(Anomaly::DuplicateElement, &|| " twice".into());
            } else if history.txns[txn as usize].status == TxnStatus::Failed {
                report(Anomaly::AbortedRead, &|| {
                    format!(" from {}, which failed", history.name(txn))
                });
            } else if previous != NONE && self.last_seen_in[previous as usize] != self.lists {
                report(Anomaly::IncompatibleOrder, &|| {
                    let (earlier, writer) =
                        (history.show(history.append(previous).element), history.name(txn));
                    format!(" with no {earlier} before it, though {writer} appended that first")
                });
            } else {
                self.committed[txn as usize] = true;
                appends.push(id);
            }
        }
        (appends.len() == list.len()).then_some(appends)
    }

    /// Reports the reads that disagree with their key's longest one.
    fn report_incompatible_reads(&mut self, orders: &mut [KeyOrder]) {
        let history = self.history;
        for (reader, txn) in (0..).zip(&history.txns) {
            for step in &history.steps[txn.steps.clone()] {
                let &Step::IncompatibleRead { key, list } = step else { continue };
                let (list, known) =
                    (&history.incompatible_reads[list as usize], &history.keys[key as usize]);
                self.trace(reader, key, list);
                orders[key as usize].read = None;
                self.findings.note(Anomaly::IncompatibleOrder, || {
                    let at = list.iter().zip(&known.longest).take_while(|(a, b)| a == b).count();
                    format!(
                        "Element {} of {} was {} for {}, but {} for {}.",
                        at + 1,
                        history.show_key(key),
                        history.show(list[at]),
                        history.name(reader),
                        history.show(known.longest[at]),
                        history.name(known.reader),
                    )
                });
            }
        }
    }

    /// Adds the write-write edges, and returns a segment tree over the appends that nobody read.
    fn add_overwrites(&mut self, orders: &mut [KeyOrder]) -> SegmentTree {
        let history = self.history;
        for (id, append) in (0..).zip(&history.appends) {
            if append.last
                && self.committed[append.txn as usize]
                && self.last_seen_in[id as usize] == NONE
            {
                orders[append.key as usize].unread.push(id);
            }
        }
        let mut leaves = Vec::new();
        for order in orders {
            let Some(read) = &order.read else {
                order.unread.clear();
                continue;
            };
            let known = read.windows(2).map(|pair| (pair[0], pair[1]));
            let open = order.unread.iter().filter_map(|&id| Some((*read.last()?, id)));
            for (older, newer) in known.chain(open) {
                self.graph.add(overwrite(history, older, newer));
            }
            order.first_leaf = leaves.len();
            leaves.extend(order.unread.iter().map(|&id| (history.append(id).txn, id)));
        }
        SegmentTree::new(&mut self.graph, Dependency::Anti, ReadKind::Key, leaves)
    }

    /// Checks the reads of one transaction, and adds their write-read edges and anti-dependencies.
    fn check_reads(&mut self, reader: Node, orders: &[KeyOrder], unread: &SegmentTree) {
        let history = self.history;
        let mut own = FxHashMap::default();
        for &step in &history.steps[history.txns[reader as usize].steps.clone()] {
            let (key, length) = match step {
                Step::Append(id) => {
                    own.insert(history.append(id).key, id);
                    continue;
                }
                Step::Read { key, length } => (key, length as usize),
                Step::IncompatibleRead { .. } => continue,
            };
            let order = &orders[key as usize];
            let Some(read) = &order.read else { continue };
            let newest = read[..length].last().copied();
            let mut report = |anomaly, id, before: &str, after: &str| {
                self.findings.note(anomaly, || {
                    let Append { txn, element, .. } = *history.append(id);
                    let (reader, key) = (history.name(reader), history.show_key(key));
                    let (writer, element) = (history.name(txn), history.show(element));
                    format!(
                        "{reader} read {key}, and the list {before} {writer}'s {element}{after}."
                    )
                });
            };
            if let Some(&id) = own.get(&key) {
                if newest != Some(id) {
                    report(Anomaly::OwnWrite, id, "did not end in", ", its own latest append");
                }
                continue;
            }
            if let Some(id) = newest {
                let source = history.append(id);
                if source.txn == reader {
                    report(Anomaly::OwnWrite, id, "ended in", ", which it had yet to append");
                    continue;
                }
                if !source.last {
                    report(Anomaly::IntermediateRead, id, "ended in", ", though more followed it");
                    continue;
                }
                self.graph.add(Edge::new(source.txn, Dependency::Read, reader, id));
            }
            if let Some(&next) = read.get(length) {
                self.graph.add(Edge::new(reader, Dependency::Anti, history.append(next).txn, next));
                continue;
            }
            let before = order.unread.partition_point(|&id| history.append(id).txn < reader);
            let after = order.unread.partition_point(|&id| history.append(id).txn <= reader);
            for run in [0..before, after..order.unread.len()] {
                let leaves = order.first_leaf + run.start..order.first_leaf + run.end;
                unread.link(&mut self.graph, reader, leaves);
            }
        }
    }
}

fn overwrite(history: &History, older: u32, newer: u32) -> Edge {
    Edge::new(history.append(older).txn, Dependency::Overwrite, history.append(newer).txn, newer)
}

/// The appends that nobody read, whose order the solver has to choose.
struct UnreadAppends<'a> {
    history: &'a History,
    orders: &'a [KeyOrder],
}

impl OpenChoices for UnreadAppends<'_> {
    /// Transactions are numbered in order of completion, so that order is the first one to try.
    fn hint(&self, transaction: Node, moment: Moment) -> (u64, u32) {
        (transaction.into(), moment as u32)
    }

    fn violated_by(&self, order: &TopologicalOrder) -> Vec<Choice> {
        let position = |id, moment| order.position(self.history.append(id).txn, moment);
        let mut violated = Vec::new();
        for key in self.orders.iter().filter(|key| key.unread.len() > 1) {
            let mut appends = key.unread.clone();
            appends.sort_unstable_by_key(|&id| position(id, Moment::Commit));
            for &[first, second] in appends.array_windows() {
                if position(second, Moment::Begin) < position(first, Moment::Commit) {
                    violated.push(
                        [(first, second), (second, first)]
                            .map(|(a, b)| overwrite(self.history, a, b)),
                    );
                }
            }
        }
        violated
    }
}

impl Explainer for History {
    type Item = KeyId;

    fn name(&self, transaction: Node) -> String {
        format!("T{}", self.txns[transaction as usize].label)
    }

    fn conflict_item(&self, edge: &Edge) -> ConflictItem<KeyId> {
        ConflictItem { item: self.append(edge.write).key, phantom: false }
    }

    fn reason(&self, edge: &Edge) -> String {
        let (first, second) = (self.name(edge.from), self.name(edge.to));
        let append = self.append(edge.write);
        let (key, element) = (self.show_key(append.key), self.show(append.element));
        match edge.dependency {
            Dependency::Read => {
                format!("{second} read {key} and saw {first}'s append of {element}")
            }
            Dependency::Anti => {
                format!("{first} read {key} and missed {second}'s append of {element}")
            }
            _ => format!("{second} appended {element} to {key} after {first}'s append"),
        }
    }
}
