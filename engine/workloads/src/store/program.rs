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
pub(super) struct Shopper<'a> {
    store: &'a Store,
    random: Random,
    only_reads: bool,
    /// The listings that it may buy: of any items, and of hot ones.
    pools: [Vec<u64>; 2],
    unused_keys: Range<u64>,

    kind: Kind,
    hot: bool,
    /// The place in its pool of the listing being bought.
    pick: usize,
    listing: u64,
    item: u64,
    price: u64,
    /// Who lists, or buys.
    player: u64,
    owner: u64,
    /// Of ReadItems, or of a dynamic transaction.
    rows: Vec<RowId>,

    /// Its part of the store's ledger.
    cash: u64,
    visits: u64,
    listings: u64,
}

impl<'a> Shopper<'a> {
    /// The loaded listings are dealt out in pairs, one of each pool.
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
            kind: Kind::AddListing,
            hot: false,
            pick: 0,
            listing: 0,
            item: 0,
            price: 0,
            player: 0,
            owner: 0,
            rows: Vec::new(),
            cash: 0,
            visits: 0,
            listings: 0,
        }
    }

    /// A hot key, or any of `all`.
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

    /// With nothing of the kind to buy, it lists something.
    fn draw_trade(&mut self) -> Kind {
        self.hot = self.random.random_bool(self.store.hot_share);
        let pool = &self.pools[usize::from(self.hot)];
        if self.random.random() && !pool.is_empty() {
            self.pick = self.random.random_range(0..pool.len());
            self.listing = pool[self.pick];
            self.player = self.key(self.hot, self.store.players);
            return Kind::BuyListing;
        }
        self.store.fresh.top_up(&mut self.unused_keys);
        (self.listing, self.item) =
            (self.unused_keys.start, self.key(self.hot, self.store.items()));
        self.player = self.item % self.store.players;
        self.price = self.random.random_range(1..=HIGHEST_PRICE);
        Kind::AddListing
    }

    /// The one row of a step of AddListing or BuyListing.
    #[inline]
    fn target(&self, step: usize) -> Target {
        let (row, kind) = match (self.kind, step) {
            (Kind::AddListing, CHECK_ITEM) => (ITEMS.row(self.item), Use::Read),
            (Kind::AddListing, CHECK_PLAYER) => (PLAYERS.row(self.player), Use::Read),
            (Kind::AddListing, _) => (LISTINGS.row(self.listing), Use::Insert),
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

impl Program for Shopper<'_> {
    fn draw(&mut self) -> usize {
        self.kind = if self.only_reads {
            self.draw_rows(self.store.read_items as usize, false);
            Kind::ReadItems
        } else if self.random.random_bool(self.store.dynamic) {
            self.draw_rows(DYNAMIC_UPDATES, true);
            Kind::Dynamic
        } else {
            self.draw_trade()
        };
        let place = self.store.kinds.iter().position(|&kind| kind == self.kind);
        place.expect("every kind that can be drawn is listed")
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        let kind = match self.kind {
            Kind::AddListing | Kind::BuyListing => return targets.push(self.target(step)),
            Kind::ReadItems => Use::Read,
            Kind::Dynamic => Use::Write,
        };
        targets.extend(self.rows.iter().map(|&row| Target { row, kind }));
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let mut rows = self.rows.iter();
        match self.kind {
            Kind::AddListing => self.add_listing(step, txn),
            Kind::BuyListing => self.buy_listing(step, txn),
            Kind::ReadItems => rows.try_for_each(|&row| txn.read(row).map(|it| _ = black_box(it))),
            Kind::Dynamic => {
                rows.try_for_each(|&row| txn.update(row, &mut |it| it[VISITS] += 1).map(drop))
            }
        }
    }

    fn committed(&mut self) {
        let pool = &mut self.pools[usize::from(self.hot)];
        match self.kind {
            Kind::AddListing => {
                pool.push(self.listing);
                self.unused_keys.start += 1;
                self.listings = self.listings.wrapping_add(fingerprint(self.listing));
            }
            Kind::BuyListing => {
                pool.swap_remove(self.pick);
                self.listings = self.listings.wrapping_sub(fingerprint(self.listing));
                let [seller, buyer] =
                    [self.owner, self.player].map(|it| fingerprint(PLAYERS.row(it).0));
                self.cash =
                    self.cash.wrapping_add(seller.wrapping_sub(buyer).wrapping_mul(self.price));
            }
            Kind::ReadItems => {}
            Kind::Dynamic => {
                let visits = self.rows.iter().map(|row| fingerprint(row.0));
                self.visits = visits.fold(self.visits, u64::wrapping_add);
            }
        }
    }
}

impl Drop for Shopper<'_> {
    fn drop(&mut self) {
        let ledger = &self.store.ledger;
        ledger.cash.fetch_add(self.cash, Relaxed);
        ledger.visits.fetch_add(self.visits, Relaxed);
        ledger.listings.fetch_add(self.listings, Relaxed);
    }
}
