//! The online game store of the Brook-2PL paper (its section 4.1): players list items and buy them.
//!
//! A purchase finds its item through the listing and its seller through the item, so two of its
//! four keys are not among its inputs. Afterwards each player must hold the cash that the commits
//! left them, and as many items as name them as owner.
//!
//! The paper does not say where inputs come from. Here the first `hot` items are hot, and so are
//! their first owners. A client buys only listings that it added or was assigned at the start, so
//! purchases conflict on items and players and never fail for a listing that is gone. A client
//! cannot know who owns a hot item by now, so AddListing lets anyone list one, and records whether
//! it was the owner.

mod procedures;
mod program;
mod schema;
mod state;

use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::procedure::Procedure;
use lockbench_core::workload::{About, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_input::in_force::InForce;
use rand::RngExt;

use crate::fingerprint::fingerprint;
use crate::inputs::KeyAllocator;
use crate::loading::{in_parts, part_random};
use program::StoreProgram;
use schema::*;
use state::Store;

pub(super) const ABOUT: About = About::new(
    "store",
    "Brook-2PL's game store: players list and buy items, some of them hot",
    "One commit of AddListing or BuyListing, in equal shares, or of a dynamic one",
    state::PARAMS,
    |setup| Ok(Box::new(Store::new(setup)?)),
);

impl Store {
    fn check_players(&self, rows: &dyn Rows) -> Result<(), String> {
        let (mut buffer, mut owned) = (Vec::new(), vec![0u32; self.players as usize]);
        let (mut total, mut cash, mut updates) = (0u64, 0u64, 0u64);
        for row in (0..self.items()).map(|key| ITEMS.row(key)) {
            let item = rows.get(row, &mut buffer).ok_or("an item is gone")?;
            owned[item[OWNER] as usize] += 1;
            updates = updates.wrapping_add(item[UPDATES].wrapping_mul(fingerprint(row.0)));
        }
        for (key, owned) in (0..).zip(owned) {
            let row = PLAYERS.row(key);
            let player = rows.get(row, &mut buffer).ok_or("a player is gone")?;
            if player[OWNED] != u64::from(owned) {
                let counted = player[OWNED];
                return Err(format!("player {key} counts {counted} items, but owns {owned}"));
            }
            let gain = player[CASH].wrapping_sub(OPENING_CASH);
            total = total.wrapping_add(gain);
            cash = cash.wrapping_add(gain.wrapping_mul(fingerprint(row.0)));
            updates = updates.wrapping_add(player[UPDATES].wrapping_mul(fingerprint(row.0)));
        }
        if total != 0 {
            Err(format!("the players' cash has changed by {} in all", total as i64))
        } else if cash != self.expected.cash.load(Relaxed) {
            Err("the cash is not with the players that the purchases gave it to".to_owned())
        } else if updates != self.expected.updates.load(Relaxed) {
            Err("the rows do not hold the updates that dynamic transactions committed".to_owned())
        } else {
            Ok(())
        }
    }
}

impl Workload for Store {
    fn tables(&self) -> Vec<TableSpec> {
        let slack = self.clients as u64 * KeyAllocator::BLOCK;
        vec![
            TableSpec::array("Listings", LISTING_FIELDS, self.listings)
                .growing_by(self.growth + slack)
                .inserting(self.listings + slack, 0.5),
            TableSpec::array("Items", FIELDS, self.items()),
            TableSpec::array("Players", FIELDS, self.players),
        ]
    }

    fn transaction_size(&self) -> TransactionSize {
        // ReadItems holds its rows as a scan would, and only the readers run it.
        let readers = self.readers as f64 / (self.readers + self.clients) as f64;
        TransactionSize::new(4, 10).scanning(readers, self.read_items)
    }

    fn procedures(&self) -> Vec<Procedure> {
        self.txn_types.iter().map(|txn_type| txn_type.procedure()).collect()
    }

    fn extra_clients(&self) -> usize {
        self.readers
    }

    /// Listings with even keys are of hot items.
    fn in_force(&self, values: &mut InForce) {
        values.only_with(state::READ_ITEMS, "readers above 0", self.readers > 0);
    }

    fn load(&self, rows: &dyn Rows) {
        in_parts(rows, self.players, |keys| {
            keys.for_each(|key| {
                rows.load(PLAYERS.row(key), &[0, OPENING_CASH, ITEMS_EACH, key, 0])
            });
        });
        in_parts(rows, self.items(), |keys| {
            keys.for_each(|key| rows.load(ITEMS.row(key), &[0, key % self.players, 0, key, 0]));
        });
        in_parts(rows, self.listings, |keys| {
            let mut random = part_random(self.seed, keys.start);
            for key in keys {
                let item =
                    random.random_range(0..if key % 2 == 0 { self.hot } else { self.items() });
                rows.load(LISTINGS.row(key), &[item, random.random_range(1..=HIGHEST_PRICE), 1]);
            }
        });
    }

    fn program(&self, client: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(StoreProgram::new(self, client, seed))
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let mut buffer = Vec::new();
        let change = |key: u64| {
            let present = u64::from(rows.get(LISTINGS.row(key), &mut buffer).is_some());
            present.wrapping_sub((key < self.listings).into()).wrapping_mul(fingerprint(key))
        };
        let changes = (0..self.listing_keys.end()).map(change).fold(0, u64::wrapping_add);
        if changes != self.expected.listings.load(Relaxed) {
            return Err("the listings are not those that were added and never bought".to_owned());
        }
        self.check_players(rows)
    }
}
