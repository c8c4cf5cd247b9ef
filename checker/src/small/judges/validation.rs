//! The judges that are optimistic protocols. Each reads from a snapshot, buffers its writes and
//! validates at commit. A transaction that fails is rolled back, and the history goes on without
//! it.

use super::inline_vec::filled;
use crate::small::{History, Op, members};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ValidationRule {
    Backward,
    WriteSnapshot,
    Forward,
    SerializableSnapshot,
}

#[derive(Clone, Copy, Default)]
struct TxnState {
    /// The items that it has read so far, not counting reads of its own writes.
    reads: u32,
    writes: u32,
    /// The transactions that had committed when it began.
    snapshot: u64,
    /// The transactions with a read-write edge to this one, and whether it has one to another.
    /// An edge is noted when its writer commits or, for a later read, when its reader does.
    edges_in: u64,
    edge_out: bool,
}

/// How many commits the rule turns into aborts.
pub(super) fn rollbacks(history: &History, rule: ValidationRule) -> u32 {
    let mut states = filled(TxnState::default(), history.txns());
    let states = &mut states[..];
    let (mut active, mut committed, mut rollbacks) = (0u64, 0u64, 0);
    for &op in history.ops() {
        let txn = op.txn();
        let state = &mut states[txn.index()];
        if active & txn.bit() == 0 {
            active |= txn.bit();
            state.snapshot = committed;
        }
        match op {
            Op::Read(_, item) => state.reads |= item.bit() & !state.writes,
            Op::Write(_, item) => state.writes |= item.bit(),
            Op::Abort(_) => active &= !txn.bit(),
            Op::Commit(_) => {
                active &= !txn.bit();
                if validate(states, rule, txn.index(), active, committed) {
                    committed |= txn.bit();
                } else {
                    rollbacks += 1;
                }
            }
        }
    }
    rollbacks
}

fn validate(
    states: &mut [TxnState],
    rule: ValidationRule,
    txn: usize,
    active: u64,
    committed: u64,
) -> bool {
    let own = states[txn];
    let since_begin = committed & !own.snapshot;
    let writers_of =
        |items: u32| filter_set(states, since_begin, |other| other.writes & items != 0);
    let readers_among = |set: u64| filter_set(states, set, |other| other.reads & own.writes != 0);
    match rule {
        ValidationRule::Backward => writers_of(own.reads) == 0,
        ValidationRule::WriteSnapshot => own.writes == 0 || writers_of(own.reads) == 0,
        ValidationRule::Forward => readers_among(active) == 0,
        ValidationRule::SerializableSnapshot => {
            let (edges_in, edges_out) =
                (readers_among(active | since_begin), writers_of(own.reads));
            let has_edge_in = |other: &TxnState| other.edges_in & (active | committed) != 0;
            if writers_of(own.writes) != 0
                || (edges_in != 0 && edges_out != 0)
                || filter_set(states, edges_out, |writer| writer.edge_out) != 0
                || filter_set(states, edges_in & committed, has_edge_in) != 0
            {
                return false;
            }
            (states[txn].edges_in, states[txn].edge_out) = (edges_in, edges_out != 0);
            members(edges_in).for_each(|reader| states[reader].edge_out = true);
            members(edges_out).for_each(|writer| states[writer].edges_in |= 1 << txn);
            true
        }
    }
}

/// The members of `set` that pass `test`.
fn filter_set(states: &[TxnState], set: u64, test: impl Fn(&TxnState) -> bool) -> u64 {
    members(set).filter(|&txn| test(&states[txn])).map(|txn| 1 << txn).sum()
}
