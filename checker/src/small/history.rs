//! A small history, with a summary of each transaction.

use std::fmt;

/// A transaction. They are numbered from 0 in order of their first access, whatever numbers the
/// history was written with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TxnId(pub(super) u8);

impl TxnId {
    /// A number below [`History::txns`].
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub(super) fn bit(self) -> u64 {
        1 << self.0
    }
}

/// An item. They are numbered from 0 in order of their first access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ItemId(pub(super) u8);

impl ItemId {
    /// A number below [`History::items`].
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub(super) fn bit(self) -> u32 {
        1 << self.0
    }
}

/// One step of a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// `R0a`
    Read(TxnId, ItemId),
    /// `W0a`
    Write(TxnId, ItemId),
    /// `C0`
    Commit(TxnId),
    /// `A0`
    Abort(TxnId),
}

impl Op {
    /// Whose step it is.
    pub fn txn(self) -> TxnId {
        let (Self::Read(txn, _) | Self::Write(txn, _) | Self::Commit(txn) | Self::Abort(txn)) =
            self;
        txn
    }

    /// What it reads or writes.
    pub fn item(self) -> Option<ItemId> {
        match self {
            Self::Read(_, item) | Self::Write(_, item) => Some(item),
            Self::Commit(_) | Self::Abort(_) => None,
        }
    }

    pub(super) fn access(writes: bool, txn: usize, item: usize) -> Self {
        let (txn, item) = (TxnId(txn as u8), ItemId(item as u8));
        if writes { Self::Write(txn, item) } else { Self::Read(txn, item) }
    }

    pub(super) fn ending(aborts: bool, txn: usize) -> Self {
        if aborts { Self::Abort(TxnId(txn as u8)) } else { Self::Commit(TxnId(txn as u8)) }
    }
}

/// What the judges ask about a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct TxnSummary {
    /// The number that it was written with.
    pub(super) label: u64,
    /// The set of the items that it writes, as a bit for each.
    pub(super) writes: u32,
    pub(super) commits: bool,
}

/// A schedule of reads and writes, in which every transaction ends after its last access.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct History {
    ops: Vec<Op>,
    pub(super) summaries: Vec<TxnSummary>,
    /// The letter that each item was written with.
    pub(super) letters: Vec<u8>,
}

impl History {
    /// The steps, in order.
    pub fn ops(&self) -> &[Op] {
        &self.ops
    }

    /// How many transactions there are.
    pub fn txns(&self) -> usize {
        self.summaries.len()
    }

    /// How many items there are.
    pub fn items(&self) -> usize {
        self.letters.len()
    }

    /// One step in the history's own notation.
    pub fn show(&self, op: Op) -> impl fmt::Display {
        fmt::from_fn(move |out| {
            let action = match op {
                Op::Read(..) => 'R',
                Op::Write(..) => 'W',
                Op::Commit(_) => 'C',
                Op::Abort(_) => 'A',
            };
            write!(out, "{action}{}", self.summaries[op.txn().index()].label)?;
            op.item().map_or(Ok(()), |item| write!(out, "{}", self.letters[item.index()] as char))
        })
    }

    pub(super) fn committers(&self) -> u64 {
        (0..).zip(&self.summaries).map(|(txn, summary)| u64::from(summary.commits) << txn).sum()
    }

    /// Replaces the history with `ops`, reusing its memory. The ids in `ops` may come in any order:
    /// they are renumbered, and `label` and `letter` tell how to show each of them.
    pub(super) fn assign(
        &mut self,
        ops: &[Op],
        label: impl Fn(TxnId) -> u64,
        letter: impl Fn(ItemId) -> u8,
    ) {
        self.ops.clear();
        self.summaries.clear();
        self.letters.clear();
        let mut txns = [None; super::MAX_TXNS];
        let mut items = [None; super::MAX_ITEMS];
        for &op in ops {
            let txn = *txns[op.txn().index()].get_or_insert_with(|| {
                self.summaries.push(TxnSummary {
                    label: label(op.txn()),
                    writes: 0,
                    commits: false,
                });
                TxnId(self.summaries.len() as u8 - 1)
            });
            let mut renumber = |item: ItemId| {
                *items[item.index()].get_or_insert_with(|| {
                    self.letters.push(letter(item));
                    ItemId(self.letters.len() as u8 - 1)
                })
            };
            let summary = &mut self.summaries[txn.index()];
            self.ops.push(match op {
                Op::Read(_, item) => Op::Read(txn, renumber(item)),
                Op::Write(_, item) => {
                    let item = renumber(item);
                    summary.writes |= item.bit();
                    Op::Write(txn, item)
                }
                Op::Commit(_) => {
                    summary.commits = true;
                    Op::Commit(txn)
                }
                Op::Abort(_) => Op::Abort(txn),
            });
        }
    }

    /// Replaces the history with a copy of `other`, reusing its memory.
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.ops.clone_from(&other.ops);
        self.summaries.clone_from(&other.summaries);
        self.letters.clone_from(&other.letters);
    }

    /// As [`assign`](Self::assign), where each id is shown as itself.
    pub(super) fn assign_plain(&mut self, ops: &[Op]) {
        self.assign(ops, |txn| txn.0.into(), |item| b'a' + item.0);
    }
}

impl fmt::Display for History {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, &op) in self.ops.iter().enumerate() {
            write!(out, "{}{}", if at == 0 { "" } else { " " }, self.show(op))?;
        }
        Ok(())
    }
}
