//! A list-append history in memory: its transactions, their steps, and each key's longest read.

use std::fmt;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::graph::Node;
use crate::syntax::excerpt;

/// A list-append history.
#[derive(Clone, Debug, Default)]
pub struct History {
    pub(super) txns: Vec<Txn>,
    pub(super) steps: Vec<Step>,
    pub(super) appends: Vec<Append>,
    pub(super) append_of: FxHashMap<(KeyId, Atom), u32>,
    pub(super) keys: Vec<Key>,
    /// The reads that neither are a prefix of their key's longest read, nor extend it.
    pub(super) incompatible_reads: Vec<Vec<Atom>>,
    /// The spelling of each [`Atom::Name`].
    pub(super) names: Vec<String>,
}

impl History {
    pub(super) fn show(&self, atom: Atom) -> impl fmt::Display {
        fmt::from_fn(move |out| match atom {
            Atom::Number(number) => write!(out, "{number}"),
            Atom::Name(name) => out.write_str(&excerpt(&self.names[name as usize])),
        })
    }
}

/// A key, an element or a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Atom {
    Number(i64),
    Name(u32),
}

/// A key's place in [`History::keys`].
pub(super) type KeyId = u32;

#[derive(Clone, Debug)]
pub(super) struct Key {
    pub(super) name: Atom,
    /// The longest list that was read, and who read it.
    pub(super) longest: Vec<Atom>,
    pub(super) reader: Node,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TxnStatus {
    Committed,
    Failed,
    Unknown,
}

#[derive(Clone, Debug)]
pub(super) struct Txn {
    /// The number that reports call it by: the `index` of its last operation, or else that
    /// operation's position in the file.
    pub(super) label: i64,
    pub(super) status: TxnStatus,
    pub(super) steps: Range<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    /// A place in [`History::appends`].
    Append(u32),
    /// A read that returned the first `length` elements of the key's longest list.
    Read { key: KeyId, length: u32 },
    /// A read of a list in [`History::incompatible_reads`].
    IncompatibleRead { key: KeyId, list: u32 },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Append {
    pub(super) txn: Node,
    pub(super) key: KeyId,
    pub(super) element: Atom,
    /// The same transaction's append to this key before this one, or `NONE`.
    pub(super) previous: u32,
    /// Whether it is the transaction's last append to this key.
    pub(super) last: bool,
}
