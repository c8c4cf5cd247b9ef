//! Checks acknowledgements against the clocks at which commits became durable.
//!
//! A crash must not lose a commit that a client was told of, or one that an acknowledged transaction
//! depends on. Nor may it keep a write and lose a commit which that write depends on. A transaction
//! depends on the commits that it read or overwrote, and of those only the last to become durable
//! matters.

use rustc_hash::FxHashSet;

use super::index::Index;
use super::log::{NEVER, OpKind};
use super::scans::ImpliedDeletes;
use super::write::WriteId;
use crate::Anomaly;
use crate::graph::{NONE, Node};
use crate::verdict::Findings;

/// A version that a transaction depends on. The greatest is the last to become durable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Prerequisite {
    durable: u64,
    write: WriteId,
    access: AccessKind,
}

/// How a transaction came to depend on a version.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum AccessKind {
    Overwrote,
    Scanned,
    Read,
}

/// Reports each transaction that was acknowledged, or became durable, too early. Returns whether
/// any commit has a durable clock.
pub(super) fn check(index: &Index, implied: &ImpliedDeletes, findings: &mut Findings) -> bool {
    let mut clocks = Vec::with_capacity(index.nodes() as usize);
    for log in &index.history.logs {
        let attempts = log.each_attempt();
        clocks.extend(
            attempts.map(|(id, attempt, _)| log.durable_at(id).filter(|_| attempt.committed)),
        );
    }
    if clocks.iter().all(Option::is_none) {
        return false;
    }
    let prerequisites = last_prerequisites(index, &clocks, implied);
    for (node, attempt, _) in index.history.each_attempt().filter(|entry| entry.1.committed) {
        let (own, prerequisite, ended) =
            (clocks[node as usize], prerequisites[node as usize], attempt.ended);
        let id = || index.attempt_id(node);
        let is_early = |durable| durable == NEVER || ended < durable;
        if let Some(own) = own.filter(|&own| is_early(own)) {
            findings.note(Anomaly::EarlyAcknowledgement, || {
                format!("{} was acknowledged at {ended}, but {}.", id(), became_durable(own))
            });
        } else if let Some(prerequisite) =
            prerequisite.filter(|prerequisite| is_early(prerequisite.durable))
        {
            findings.note(Anomaly::EarlyAcknowledgement, || {
                format!(
                    "{} was acknowledged at {ended}, but {}.",
                    id(),
                    explain(index, prerequisite)
                )
            });
        }
        let writes = index.first_write(node) < index.first_write(node + 1);
        if let (true, Some(own), Some(prerequisite)) = (writes, own, prerequisite)
            && own < prerequisite.durable
        {
            findings.note(Anomaly::DurableOutOfOrder, || {
                format!("{} became durable at {own}, but {}.", id(), explain(index, prerequisite))
            });
        }
    }
    true
}

/// For each node, the version that it depends on which is the last to become durable.
fn last_prerequisites(
    index: &Index,
    clocks: &[Option<u64>],
    implied: &ImpliedDeletes,
) -> Vec<Option<Prerequisite>> {
    let prerequisite = |write: WriteId, access| {
        clocks[index.write(write).owner as usize].map(|durable| Prerequisite {
            durable,
            write,
            access,
        })
    };
    let mut prerequisites = vec![None; clocks.len()];
    let mut depend = |node: Node, prerequisite: Option<Prerequisite>| {
        if prerequisite.is_some_and(|prerequisite| index.write(prerequisite.write).owner != node) {
            prerequisites[node as usize] = prerequisite.max(prerequisites[node as usize]);
        }
    };
    for (node, _, ops) in index.history.each_attempt().filter(|entry| entry.1.committed) {
        for op in ops {
            let access = match op.kind {
                OpKind::Read | OpKind::LockingRead => AccessKind::Read,
                OpKind::Row => AccessKind::Scanned,
                OpKind::Installed { .. } => AccessKind::Overwrote,
                OpKind::Buffered { .. } | OpKind::Scan => continue,
            };
            depend(
                node,
                index.source(op.item(), op.seen()).and_then(|write| prerequisite(write, access)),
            );
        }
    }

    // To replace an aborted version is to overwrite the committed one beneath it. A version that
    // was spliced into a chain was installed after its successor, so the successor does not depend
    // on it.
    let beneath = index.history.logs.iter().flat_map(|log| &log.spliced);
    let spliced: FxHashSet<_> = beneath.filter_map(|&(version, _)| index.locate(version)).collect();
    for (id, write) in (0..).zip(&index.writes) {
        if write.next.owner != NONE && !spliced.contains(&id) {
            depend(write.next.owner, prerequisite(id, AccessKind::Overwrote));
        }
    }

    // A segment tree over the deletes gives the last to become durable in any range of them. Its
    // layout is that of the graph's `SegmentTree`.
    let leaves = implied.deletes.len();
    let mut tree = vec![None; leaves];
    tree.extend(implied.deletes.iter().map(|&delete| prerequisite(delete, AccessKind::Scanned)));
    for slot in (1..leaves).rev() {
        tree[slot] = tree[2 * slot].max(tree[2 * slot + 1]);
    }
    for (scanner, run) in &implied.runs {
        let (mut low, mut high) = (run.start + leaves, run.end + leaves);
        while low < high {
            if low % 2 == 1 {
                depend(*scanner, tree[low]);
            }
            if high % 2 == 1 {
                depend(*scanner, tree[high - 1]);
            }
            (low, high) = (low.div_ceil(2), high / 2);
        }
    }
    prerequisites
}

fn explain(index: &Index, Prerequisite { durable, write, access }: Prerequisite) -> String {
    let (writer, write_kind) = (index.writer(write), index.write_kind(write));
    let item = index.show(index.write(write).item());
    let dependence = match access {
        AccessKind::Overwrote => format!("overwrote {writer}'s {write_kind} of {item}"),
        AccessKind::Scanned => format!("scanned {item} and saw {writer}'s {write_kind}"),
        AccessKind::Read => format!("read {item} and saw {writer}'s {write_kind}"),
    };
    format!("it {dependence}, which {}", became_durable(durable))
}

fn became_durable(clock: u64) -> String {
    match clock {
        NEVER => "never became durable".to_owned(),
        _ => format!("became durable only at {clock}"),
    }
}
