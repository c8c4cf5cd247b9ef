//! The judges that look for a cycle of conflicting accesses.

use super::inline_vec::filled;
use super::partial_order::Precedence;
use crate::small::{History, Op, members};

/// The textbook test, on the committed transactions.
pub(super) fn conflict_serializable(history: &History) -> bool {
    closing_step::<false>(history, history.committers()).is_none()
}

/// The step at which the graph of `dli` first has a cycle.
pub(in crate::small) fn first_cycle(history: &History) -> Option<usize> {
    closing_step::<true>(history, u64::MAX)
}

/// Builds the precedence graph step by step, and returns the step that first closes a cycle. The
/// graph covers the set `live`, from which transactions drop out as they abort. Each access gets an
/// edge from the earlier ones that conflict with it. With `ENDINGS`, a commit or abort counts as a
/// write of every item that its transaction wrote, though only an abort conflicts with the readers.
fn closing_step<const ENDINGS: bool>(history: &History, mut live: u64) -> Option<usize> {
    let mut order = Precedence::new(history.txns());
    let (mut readers, mut writers) = (filled(0u64, history.items()), filled(0u64, history.items()));
    let (readers, writers) = (&mut readers[..], &mut writers[..]);
    history.ops().iter().position(|&op| {
        let txn = op.txn();
        if live & txn.bit() == 0 {
            return false;
        }
        let written = || members(history.summaries[txn.index()].writes);
        let earlier = match op {
            Op::Read(_, item) => {
                readers[item.index()] |= txn.bit();
                writers[item.index()]
            }
            Op::Write(_, item) => {
                writers[item.index()] |= txn.bit();
                writers[item.index()] | readers[item.index()]
            }
            _ if !ENDINGS => 0,
            Op::Commit(_) => written().fold(0, |set, item| set | writers[item]),
            Op::Abort(_) => {
                live &= !txn.bit();
                written().fold(0, |set, item| set | writers[item] | readers[item])
            }
        };
        !order.put(earlier & live & !txn.bit(), txn.index())
    })
}
