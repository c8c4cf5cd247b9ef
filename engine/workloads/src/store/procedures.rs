//! The store's transaction types, each described as the steps that the paper lists.

use lockbench_core::procedure::{Procedure, Step, Use};

use super::schema::{ITEMS, LISTINGS, PLAYERS};

// AddListing's steps.
pub(super) const CHECK_ITEM: usize = 0;
pub(super) const CHECK_PLAYER: usize = 1;

// BuyListing's steps.
pub(super) const FIND_LISTING: usize = 0;
pub(super) const FIND_BUYER: usize = 1;
pub(super) const FIND_ITEM: usize = 2;
pub(super) const FIND_SELLER: usize = 3;
pub(super) const DELIST: usize = 4;
pub(super) const TRANSFER: usize = 5;
pub(super) const CHARGE: usize = 6;
pub(super) const CREDIT: usize = 7;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TxnType {
    AddListing,
    BuyListing,
    ReadItems,
    Dynamic,
}

impl TxnType {
    pub(super) fn procedure(self) -> Procedure {
        let (read, write) = (|it| Step::new(it, Use::Read), |it| Step::new(it, Use::Write));
        match self {
            Self::AddListing => {
                let steps = vec![read(ITEMS), read(PLAYERS), Step::new(LISTINGS, Use::Insert)];
                Procedure::new("AddListing", steps)
            }
            Self::BuyListing => {
                let steps = vec![
                    write(LISTINGS).may_abort(true),
                    write(PLAYERS).may_abort(true),
                    write(ITEMS).keys_from(FIND_LISTING).runs_ahead(),
                    write(PLAYERS).keys_from(FIND_ITEM),
                    Step::new(LISTINGS, Use::Delete).revisits(FIND_LISTING),
                    write(ITEMS).keys_from(FIND_LISTING).revisits(FIND_ITEM),
                    write(PLAYERS).revisits(FIND_BUYER),
                    write(PLAYERS).keys_from(FIND_ITEM).revisits(FIND_SELLER),
                ];
                Procedure::new("BuyListing", steps)
            }
            Self::ReadItems => Procedure::new("ReadItems", vec![read(ITEMS).repeats(true)]),
            Self::Dynamic => {
                let updates = write(ITEMS).or(PLAYERS, Use::Write).repeats(true);
                Procedure::new("Dynamic", vec![updates]).ad_hoc()
            }
        }
    }
}
