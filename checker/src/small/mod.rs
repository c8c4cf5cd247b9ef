//! Small histories in the textbook notation, `R0a W1a C1 R0a C0`, and the judges of Tencent's 3TS.
//!
//! A *judge* is a definition of correctness, or a protocol's validation rule, that accepts or
//! rejects a history. The code that produces histories ([`parse()`], [`CASES`], [`Source`],
//! [`extend`]) is separate from the code that judges them ([`Judge`], [`classify()`], [`Survey`]), so
//! any history can go to any consumer.

mod cases;
mod classify;
mod enumerate;
mod history;
mod judges;
mod parse;
mod random;
mod shape;
mod source;
mod survey;

pub use cases::{CASES, Case};
pub use classify::{Anomaly, Class, Size, classify};
pub use history::{History, ItemId, Op, TxnId};
pub use judges::{Judge, Ruling};
pub use parse::parse;
pub use random::extend;
pub use shape::{Endings, Shape, ShapeError};
pub use source::Source;
pub use survey::{Survey, Tally};

/// The most transactions in a history: a set of them is one word.
pub const MAX_TXNS: usize = 64;
/// The most items in a history: each is a letter.
pub const MAX_ITEMS: usize = 26;
/// The most reads and writes in a history.
pub const MAX_ACCESSES: usize = 1024;

/// The members of a set that is held in the bits of a word, in ascending order.
fn members(set: impl Into<u64>) -> impl Iterator<Item = usize> {
    let mut set = set.into();
    std::iter::from_fn(move || {
        let member = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        member
    })
}
