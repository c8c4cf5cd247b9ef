//! The store's three tables, their fields and their initial values.

use lockbench_core::TableId;

pub(super) const LISTINGS: TableId = TableId(0);
pub(super) const ITEMS: TableId = TableId(1);
pub(super) const PLAYERS: TableId = TableId(2);

/// The field of an item or a player that counts its updates by dynamic transactions.
pub(super) const UPDATES: usize = 0;
/// The number of fields in an item or a player. The last two stand in for its name.
pub(super) const FIELDS: usize = 5;
pub(super) const OWNER: usize = 1;
pub(super) const CASH: usize = 1;
pub(super) const OWNED: usize = 2;
/// A listing's fields are its item, its price, and whether the owner listed it.
pub(super) const LISTING_FIELDS: usize = 3;

pub(super) const ITEMS_EACH: u64 = 5;
pub(super) const OPENING_CASH: u64 = 1_000_000_000;
pub(super) const HIGHEST_PRICE: u64 = 1_000;
