//! Checks acknowledgements against the clocks at which commits became durable.
//!
//! A crash must not lose a commit that a client was told of, or one that an acknowledged transaction
//! depends on. Nor may it keep a write and lose a commit which that write depends on. A transaction
//! depends on the commits that it read or overwrote, and of those only the last to become durable
//! matters.

use rustc_hash::FxHashSet;

use super::index::Index;
use super::log::{NEVER, OpKind};
use super::scans::PassedDeletes;
use super::write::WriteId;
use crate::Anomaly;
use crate::graph::{NONE, Node};
use crate::verdict::Findings;

/// A version that a transaction depends on. The greatest is the last to become durable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Need {
    durable: u64,
    write: WriteId,
    how: How,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum How {
    Overwrote,
    Scanned,
    Read,
}

/// Reports what came too early, and tells whether any commit has a durable clock.
pub(super) fn judge(index: &Index, passed: &PassedDeletes, findings: &mut Findings) -> bool {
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
    let needs = last_needs(index, &clocks, passed);
    for (node, attempt, _) in index.history.each_attempt().filter(|entry| entry.1.committed) {
        let (own, need, ended) = (clocks[node as usize], needs[node as usize], attempt.ended);
        let id = || index.attempt_id(node);
        let is_early = |durable| durable == NEVER || ended < durable;
        if let Some(own) = own.filter(|&own| is_early(own)) {
            findings.note(Anomaly::EarlyAcknowledgement, || {
                format!("{} was acknowledged at {ended}, but {}.", id(), became_durable(own))
            });
        } else if let Some(need) = need.filter(|need| is_early(need.durable)) {
            findings.note(Anomaly::EarlyAcknowledgement, || {
                format!("{} was acknowledged at {ended}, but {}.", id(), explain(index, need))
            });
        }
        let writes = index.first_write(node) < index.first_write(node + 1);
        if let (true, Some(own), Some(need)) = (writes, own, need)
            && own < need.durable
        {
            findings.note(Anomaly::DurableOutOfOrder, || {
                format!("{} became durable at {own}, but {}.", id(), explain(index, need))
            });
        }
    }
    true
}

/// For each node, the version that it depends on which is the last to become durable.
fn last_needs(index: &Index, clocks: &[Option<u64>], passed: &PassedDeletes) -> Vec<Option<Need>> {
    let need = |write: WriteId, how| {
        clocks[index.write(write).owner as usize].map(|durable| Need { durable, write, how })
    };
    let mut needs = vec![None; clocks.len()];
    let mut depend = |node: Node, need: Option<Need>| {
        if need.is_some_and(|need| index.write(need.write).owner != node) {
            needs[node as usize] = need.max(needs[node as usize]);
        }
    };
    for (node, _, ops) in index.history.each_attempt().filter(|entry| entry.1.committed) {
        for op in ops {
            let how = match op.kind {
                OpKind::Read | OpKind::LockingRead => How::Read,
                OpKind::Row => How::Scanned,
                OpKind::Installed { .. } => How::Overwrote,
                OpKind::Buffered { .. } | OpKind::Scan => continue,
            };
            depend(node, index.source(op.item(), op.seen()).and_then(|write| need(write, how)));
        }
    }

    // To replace an aborted version is to overwrite the committed one beneath it. A version that
    // was put in mid-chain came after the one above it, which therefore owes it nothing.
    let beneath = index.history.logs.iter().flat_map(|log| &log.beneath);
    let spliced: FxHashSet<_> = beneath.filter_map(|&(version, _)| index.locate(version)).collect();
    for (id, write) in (0..).zip(&index.writes) {
        if write.next.owner != NONE && !spliced.contains(&id) {
            depend(write.next.owner, need(id, How::Overwrote));
        }
    }

    // A segment tree of the deletes, laid out as a fan's is, gives the last of any run of them.
    let leaves = passed.deletes.len();
    let mut tree = vec![None; leaves];
    tree.extend(passed.deletes.iter().map(|&delete| need(delete, How::Scanned)));
    for slot in (1..leaves).rev() {
        tree[slot] = tree[2 * slot].max(tree[2 * slot + 1]);
    }
    for (scanner, run) in &passed.runs {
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
    needs
}

fn explain(index: &Index, Need { durable, write, how }: Need) -> String {
    let (writer, deed) = (index.writer(write), index.deed(write));
    let item = index.show(index.write(write).item());
    let dependence = match how {
        How::Overwrote => format!("overwrote {writer}'s {deed} of {item}"),
        How::Scanned => format!("scanned {item} and saw {writer}'s {deed}"),
        How::Read => format!("read {item} and saw {writer}'s {deed}"),
    };
    format!("it {dependence}, which {}", became_durable(durable))
}

fn became_durable(clock: u64) -> String {
    match clock {
        NEVER => "never became durable".to_owned(),
        _ => format!("became durable only at {clock}"),
    }
}
