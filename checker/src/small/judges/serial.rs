//! The judges that look for a serial order with the same committed reads and final state.
//!
//! Trying every order would stop at about ten transactions. Instead, each read puts its source
//! before its reader, and every other writer of the item before the source or after the reader
//! (Papadimitriou's polygraph). Most such choices force each other, and we branch on the rest.

use super::inline_vec::few;
use super::partial_order::Precedence;
use crate::small::{History, ItemId, Op, TxnId, members};

/// What a read sees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reads {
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

type Choices = Vec<NotBetween>;

pub(super) fn accepts(history: &History, reads: Reads) -> bool {
    let committers = history.committers();
    let mut writers = few(0u64, history.items());
    for txn in members(committers) {
        for item in members(history.summaries[txn].writes) {
            writers[item] |= 1 << txn;
        }
    }
    let mut order = Precedence::new(history.txns());
    let mut choices = Choices::new();
    let mut written = few(0u32, history.txns());
    let mut last_writer = few(None, history.items());
    for (at, &op) in history.ops().iter().enumerate() {
        if committers & op.txn().bit() == 0 {
            continue;
        }
        match op {
            Op::Write(txn, item) => {
                written[txn.index()] |= item.bit();
                last_writer[item.index()] = Some(txn);
            }
            Op::Commit(txn) if reads != Reads::Uncommitted => {
                members(written[txn.index()]).for_each(|item| last_writer[item] = Some(txn));
            }
            Op::Read(reader, item) => {
                let source = source(history, reads, at, reader, item);
                if written[reader.index()] & item.bit() != 0 {
                    if reads == Reads::Uncommitted && source != Some(reader) {
                        return false;
                    }
                    continue;
                }
                let rivals = writers[item.index()] & !reader.bit();
                let Some(source) = source else {
                    if members(rivals).all(|rival| order.put(reader.bit(), rival)) {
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
                choices.extend(members(rivals & !source.bit()).map(|writer| NotBetween {
                    writer: writer as u8,
                    source: source.0,
                    reader: reader.0,
                }));
            }
            Op::Commit(_) | Op::Abort(_) => {}
        }
    }
    let same_final_state = last_writer.iter().zip(&writers).all(|(last, writers)| {
        last.is_none_or(|last| order.put(writers & !last.bit(), last.index()))
    });
    same_final_state && (choices.is_empty() || can_choose(order, choices))
}

/// Whose write the read at step `at` sees, leaving aside a buffered write of the reader's own.
fn source(
    history: &History,
    reads: Reads,
    at: usize,
    reader: TxnId,
    item: ItemId,
) -> Option<TxnId> {
    let mut past = &history.ops()[..at];
    if reads == Reads::Snapshot {
        past = &past[..past.iter().position(|op| op.txn() == reader).unwrap_or(at)];
    }
    let mut aborted = 0;
    past.iter().rev().find_map(|&op| match (op, reads) {
        (Op::Abort(txn), _) => {
            aborted |= txn.bit();
            None
        }
        (Op::Write(txn, written), Reads::Uncommitted) => {
            (written == item && aborted & txn.bit() == 0).then_some(txn)
        }
        (Op::Commit(txn), Reads::Committed | Reads::Snapshot) => {
            (history.summaries[txn.index()].writes & item.bit() != 0).then_some(txn)
        }
        _ => None,
    })
}

/// Whether `order` can be extended to meet every choice.
fn can_choose(mut order: Precedence, mut choices: Choices) -> bool {
    loop {
        let (open, mut possible) = (choices.len(), true);
        choices.retain(|choice| {
            let [writer, source, reader] = choice.indexes();
            if order.holds(source, writer) {
                possible &= order.put(1 << reader, writer);
            } else if order.holds(writer, reader) {
                possible &= order.put(1 << writer, source);
            } else {
                return !order.holds(writer, source) && !order.holds(reader, writer);
            }
            false
        });
        if !possible || choices.is_empty() {
            return possible;
        }
        if choices.len() < open {
            continue;
        }
        // Branch on one choice, and on no others than are tied to it, so that independent parts
        // of a history add up their costs instead of multiplying them.
        let tied = take_tied(&order, &mut choices);
        let [writer, source, reader] = tied[0].indexes();
        let mut ways = [(writer, source), (reader, writer)];
        if writer > source {
            ways.reverse();
        }
        let works = |(first, second): (usize, usize)| {
            let mut order = order.clone();
            order.put(1 << first, second) && can_choose(order, tied.clone())
        };
        if !ways.into_iter().any(works) {
            return false;
        }
    }
}

/// Removes the choices that could lie on one cycle with the first.
fn take_tied(order: &Precedence, choices: &mut Choices) -> Choices {
    let mut possible = order.clone();
    for [writer, source, reader] in choices.iter().map(|choice| choice.indexes()) {
        let _cyclic = (possible.put(1 << writer, source), possible.put(1 << reader, writer));
    }
    let first = usize::from(choices[0].writer);
    let (tied, rest) = choices.iter().copied().partition(|choice| {
        let writer = usize::from(choice.writer);
        possible.holds(first, writer) && possible.holds(writer, first)
    });
    *choices = rest;
    tied
}

impl NotBetween {
    fn indexes(self) -> [usize; 3] {
        [self.writer, self.source, self.reader].map(usize::from)
    }
}
