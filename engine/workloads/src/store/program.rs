//! The store's transactions, step for step as the paper lists them.
//!
//! BuyListing reads for update, so that no protocol is made to upgrade a lock.

use std::hint::black_box;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::Random;
use lockbench_core::procedure::{Target, Use};
use lockbench_core::workload::Program;
use lockbench_core::{Abort, RowId, Transaction};
use rand::{RngExt, SeedableRng};

use super::procedures::*;
use super::schema::*;
use super::state::Store;
use crate::fingerprint::fingerprint;

const DYNAMIC_UPDATES: usize = 10;

/// One client's transactions.
pub(super) struct StoreProgram<'a> {
    store: &'a Store,
    random: Random,
    only_reads: bool,
    /// The listings that this client may buy: first those of any items, then those of hot items.
    pools: [Vec<u64>; 2],
    unused_keys: Range<u64>,

    txn_type: TxnType,
    hot: bool,
    /// The index in its pool of the listing being bought.
    pool_index: usize,
    listing: u64,
    item: u64,
    price: u64,
    /// The player who lists or buys.
    player: u64,
    owner: u64,
    /// The rows of a ReadItems or of a dynamic transaction.
    rows: Vec<RowId>,

    /// This and the next two fields are the client's contribution to the store's expected totals.
    cash: u64,
    updates: u64,
    listings: u64,
}

impl<'a> StoreProgram<'a> {
    /// The loaded listings are assigned to the clients in turn, in pairs of one for each pool.
    pub(super) fn new(store: &'a Store, client: usize, seed: u64) -> Self {
        let only_reads = client >= store.clients;
        let end = if only_reads { 0 } else { store.listings };
        let pool = |first| (2 * client as u64 + first..end).step_by(2 * store.clients).collect();
        Self {
            store,
            random: Random::seed_from_u64(seed),
            only_reads,
            pools: [pool(1), pool(0)],
            unused_keys: 0..0,
            txn_type: TxnType::AddListing,
            hot: false,
            pool_index: 0,
            listing: 0,
            item: 0,
            price: 0,
            player: 0,
            owner: 0,
            rows: Vec::new(),
            cash: 0,
            updates: 0,
            listings: 0,
        }
    }

    /// Draws a hot key if `hot`, and otherwise any key below `all`.
    #[inline]
    fn key(&mut self, hot: bool, all: u64) -> u64 {
        self.random.random_range(0..if hot { self.store.hot } else { all })
    }

    fn draw_rows(&mut self, count: usize, with_players: bool) {
        self.rows.clear();
        for _ in 0..count {
            let hot = self.random.random_bool(self.store.hot_share);
            let row = if with_players && self.random.random() {
                PLAYERS.row(self.key(hot, self.store.players))
            } else {
                ITEMS.row(self.key(hot, self.store.items()))
            };
            self.rows.push(row);
        }
    }

    /// Draws an AddListing or a BuyListing. If the chosen pool has nothing to buy, it is an
    /// AddListing.
    fn draw_trade(&mut self) -> TxnType {
        self.hot = self.random.random_bool(self.store.hot_share);
        let pool = &self.pools[usize::from(self.hot)];
        if self.random.random() && !pool.is_empty() {
            self.pool_index = self.random.random_range(0..pool.len());
            self.listing = pool[self.pool_index];
            self.player = self.key(self.hot, self.store.players);
            return TxnType::BuyListing;
        }
        self.store.listing_keys.refill(&mut self.unused_keys);
        (self.listing, self.item) =
            (self.unused_keys.start, self.key(self.hot, self.store.items()));
        self.player = self.item % self.store.players;
        self.price = self.random.random_range(1..=HIGHEST_PRICE);
        TxnType::AddListing
    }

    /// The one row of a step of AddListing or BuyListing.
    #[inline]
    fn target(&self, step: usize) -> Target {
        let (row, kind) = match (self.txn_type, step) {
            (TxnType::AddListing, CHECK_ITEM) => (ITEMS.row(self.item), Use::Read),
            (TxnType::AddListing, CHECK_PLAYER) => (PLAYERS.row(self.player), Use::Read),
            (TxnType::AddListing, _) => (LISTINGS.row(self.listing), Use::Insert),
            (_, FIND_LISTING) => (LISTINGS.row(self.listing), Use::Write),
            (_, DELIST) => (LISTINGS.row(self.listing), Use::Delete),
            (_, FIND_BUYER | CHARGE) => (PLAYERS.row(self.player), Use::Write),
            (_, FIND_ITEM | TRANSFER) => (ITEMS.row(self.item), Use::Write),
            _ => (PLAYERS.row(self.owner), Use::Write),
        };
        Target { row, kind }
    }

    fn add_listing(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let row = self.target(step).row;
        match step {
            CHECK_ITEM => self.owner = txn.read(row)?.map_or(0, |item| item[OWNER]),
            CHECK_PLAYER => _ = black_box(txn.read(row)?),
            _ => {
                _ = txn.insert(row, &[self.item, self.price, (self.owner == self.player).into()])?
            }
        }
        Ok(())
    }

    fn buy_listing(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let (row, price) = (self.target(step).row, self.price);
        match step {
            FIND_LISTING => {
                let listing = txn.read_for_update(row)?.ok_or(Abort::USER)?;
                (self.item, self.price) = (listing[0], listing[1]);
            }
            FIND_BUYER => {
                let solvent = txn.read_for_update(row)?.filter(|buyer| buyer[CASH] >= price);
                solvent.ok_or(Abort::USER)?;
            }
            FIND_ITEM => self.owner = txn.read_for_update(row)?.map_or(0, |item| item[OWNER]),
            FIND_SELLER => _ = black_box(txn.read_for_update(row)?),
            DELIST => _ = txn.delete(row)?,
            TRANSFER => _ = txn.update(row, &mut |item| item[OWNER] = self.player)?,
            _ => {
                let sign = if step == CREDIT { 1 } else { u64::MAX };
                txn.update(row, &mut |player| {
                    player[CASH] = player[CASH].wrapping_add(price.wrapping_mul(sign));
                    player[OWNED] = player[OWNED].wrapping_sub(sign);
                })?;
            }
        }
        Ok(())
    }
}

impl Program for StoreProgram<'_> {
    fn draw(&mut self) -> usize {
        self.txn_type = if self.only_reads {
            self.draw_rows(self.store.read_items as usize, false);
            TxnType::ReadItems
        } else if self.random.random_bool(self.store.dynamic) {
            self.draw_rows(DYNAMIC_UPDATES, true);
            TxnType::Dynamic
        } else {
            self.draw_trade()
        };
        let index = self.store.txn_types.iter().position(|&it| it == self.txn_type);
        index.expect("every kind that can be drawn is listed")
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        let kind = match self.txn_type {
            TxnType::AddListing | TxnType::BuyListing => return targets.push(self.target(step)),
            TxnType::ReadItems => Use::Read,
            TxnType::Dynamic => Use::Write,
        };
        targets.extend(self.rows.iter().map(|&row| Target { row, kind }));
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let mut rows = self.rows.iter();
        match self.txn_type {
            TxnType::AddListing => self.add_listing(step, txn),
            TxnType::BuyListing => self.buy_listing(step, txn),
            TxnType::ReadItems => {
                rows.try_for_each(|&row| txn.read(row).map(|it| _ = black_box(it)))
            }
            TxnType::Dynamic => {
                rows.try_for_each(|&row| txn.update(row, &mut |it| it[UPDATES] += 1).map(drop))
            }
        }
    }

    fn committed(&mut self) {
        let pool = &mut self.pools[usize::from(self.hot)];
        match self.txn_type {
            TxnType::AddListing => {
                pool.push(self.listing);
                self.unused_keys.start += 1;
                self.listings = self.listings.wrapping_add(fingerprint(self.listing));
            }
            TxnType::BuyListing => {
                pool.swap_remove(self.pool_index);
                self.listings = self.listings.wrapping_sub(fingerprint(self.listing));
                let [seller, buyer] =
                    [self.owner, self.player].map(|it| fingerprint(PLAYERS.row(it).0));
                self.cash =
                    self.cash.wrapping_add(seller.wrapping_sub(buyer).wrapping_mul(self.price));
            }
            TxnType::ReadItems => {}
            TxnType::Dynamic => {
                let updates = self.rows.iter().map(|row| fingerprint(row.0));
                self.updates = updates.fold(self.updates, u64::wrapping_add);
            }
        }
    }
}

impl Drop for StoreProgram<'_> {
    fn drop(&mut self) {
        let expected = &self.store.expected;
        expected.cash.fetch_add(self.cash, Relaxed);
        expected.updates.fetch_add(self.updates, Relaxed);
        expected.listings.fetch_add(self.listings, Relaxed);
    }
}
