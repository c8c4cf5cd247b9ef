//! The judges that look for a serial order with the same committed reads and final state.
//!
//! This is view serializability. Trying every order would be too slow beyond about ten
//! transactions. Instead, each read puts its source before its reader, and every other writer of
//! the item before the source or after the reader (Papadimitriou's polygraph). Most of these
//! constraints are decided by the others, and we branch on the rest.

use super::inline_vec::filled;
use super::partial_order::Precedence;
use crate::small::{History, ItemId, Op, TxnId, members};

/// What a read sees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Visibility {
    Uncommitted,
    Committed,
    Snapshot,
}

/// `writer` must not come between `source` and `reader`.
#[derive(Clone, Copy)]
struct NotBetween {
    writer: u8,
    source: u8,
    reader: u8,
}

type Constraints = Vec<NotBetween>;

pub(super) fn accepts(history: &History, visibility: Visibility) -> bool {
    let committers = history.committers();
    let mut writers = filled(0u64, history.items());
    for txn in members(committers) {
        for item in members(history.summaries[txn].writes) {
            writers[item] |= 1 << txn;
        }
    }
    let mut order = Precedence::new(history.txns());
    let mut constraints = Constraints::new();
    let mut written = filled(0u32, history.txns());
    let mut last_writer = filled(None, history.items());
    for (at, &op) in history.ops().iter().enumerate() {
        if committers & op.txn().bit() == 0 {
            continue;
        }
        match op {
            Op::Write(txn, item) => {
                written[txn.index()] |= item.bit();
                last_writer[item.index()] = Some(txn);
            }
            Op::Commit(txn) if visibility != Visibility::Uncommitted => {
                members(written[txn.index()]).for_each(|item| last_writer[item] = Some(txn));
            }
            Op::Read(reader, item) => {
                let source = source(history, visibility, at, reader, item);
                if written[reader.index()] & item.bit() != 0 {
                    if visibility == Visibility::Uncommitted && source != Some(reader) {
                        return false;
                    }
                    continue;
                }
                let other_writers = writers[item.index()] & !reader.bit();
                let Some(source) = source else {
                    if members(other_writers).all(|other| order.put(reader.bit(), other)) {
                        continue;
                    }
                    return false;
                };
                // No serial order shows an aborted write, or one that its writer replaced.
                if committers & source.bit() == 0
                    || history.ops()[at..].contains(&Op::Write(source, item))
                    || !order.put(source.bit(), reader.index())
                {
                    return false;
                }
                constraints.extend(members(other_writers & !source.bit()).map(|writer| {
                    NotBetween { writer: writer as u8, source: source.0, reader: reader.0 }
                }));
            }
            Op::Commit(_) | Op::Abort(_) => {}
        }
    }
    let same_final_state = last_writer.iter().zip(&writers).all(|(last, writers)| {
        last.is_none_or(|last| order.put(writers & !last.bit(), last.index()))
    });
    same_final_state && (constraints.is_empty() || is_satisfiable(order, constraints))
}

/// Whose write the read at step `at` sees, leaving aside a buffered write of the reader's own.
fn source(
    history: &History,
    visibility: Visibility,
    at: usize,
    reader: TxnId,
    item: ItemId,
) -> Option<TxnId> {
    let mut past = &history.ops()[..at];
    if visibility == Visibility::Snapshot {
        past = &past[..past.iter().position(|op| op.txn() == reader).unwrap_or(at)];
    }
    let mut aborted = 0;
    past.iter().rev().find_map(|&op| match (op, visibility) {
        (Op::Abort(txn), _) => {
            aborted |= txn.bit();
            None
        }
        (Op::Write(txn, written), Visibility::Uncommitted) => {
            (written == item && aborted & txn.bit() == 0).then_some(txn)
        }
        (Op::Commit(txn), Visibility::Committed | Visibility::Snapshot) => {
            (history.summaries[txn.index()].writes & item.bit() != 0).then_some(txn)
        }
        _ => None,
    })
}

/// Whether `order` can be extended to satisfy every constraint.
fn is_satisfiable(mut order: Precedence, mut constraints: Constraints) -> bool {
    loop {
        let (open, mut possible) = (constraints.len(), true);
        constraints.retain(|constraint| {
            let [writer, source, reader] = constraint.indexes();
            if order.holds(source, writer) {
                possible &= order.put(1 << reader, writer);
            } else if order.holds(writer, reader) {
                possible &= order.put(1 << writer, source);
            } else {
                return !order.holds(writer, source) && !order.holds(reader, writer);
            }
            false
        });
        if !possible || constraints.is_empty() {
            return possible;
        }
        if constraints.len() < open {
            continue;
        }
        // Branch on one constraint, and recurse only into those connected to it, so that the costs
        // of independent parts of a history add up instead of multiplying.
        let connected = take_connected(&order, &mut constraints);
        let [writer, source, reader] = connected[0].indexes();
        let mut ways = [(writer, source), (reader, writer)];
        if writer > source {
            ways.reverse();
        }
        let works = |(first, second): (usize, usize)| {
            let mut order = order.clone();
            order.put(1 << first, second) && is_satisfiable(order, connected.clone())
        };
        if !ways.into_iter().any(works) {
            return false;
        }
    }
}

/// Removes and returns the constraints that could lie on one cycle with the first.
fn take_connected(order: &Precedence, constraints: &mut Constraints) -> Constraints {
    let mut possible = order.clone();
    for [writer, source, reader] in constraints.iter().map(|constraint| constraint.indexes()) {
        let _cyclic = (possible.put(1 << writer, source), possible.put(1 << reader, writer));
    }
    let first = usize::from(constraints[0].writer);
    let (connected, rest) = constraints.iter().copied().partition(|constraint| {
        let writer = usize::from(constraint.writer);
        possible.holds(first, writer) && possible.holds(writer, first)
    });
    *constraints = rest;
    connected
}

impl NotBetween {
    fn indexes(self) -> [usize; 3] {
        [self.writer, self.source, self.reader].map(usize::from)
    }
}
