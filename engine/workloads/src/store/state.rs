//! The store's parameters, and the state that all its clients share.

use std::sync::atomic::AtomicU64;

use lockbench_core::Setup;
use lockbench_input::params::{Param, ParamError, Spec};
use lockbench_kernels::lock_table::MAX_LOCKERS;

use super::procedures::TxnType;
use super::schema::ITEMS_EACH;
use crate::inputs::{HOT_SHARE, KeyAllocator};

const PLAYER_COUNT: Param<u64> =
    Param::count("players", "500k", 1..=10_000_000_000, "Players, who start with five items each");
const LISTING_COUNT: Param<u64> =
    Param::count("listings", "100k", 0..=10_000_000_000, "Listings at the start");
const HOT: Param<u64> =
    Param::count("hot", "320", 1..=10_000_000_000, "Hot items, each with a hot player");
const READERS: Param<u64> =
    Param::count("readers", "0", 0..=10_000, "Extra clients that run ReadItems, reported apart");
pub(super) const READ_ITEMS: Param<u64> =
    Param::count("read-items", "20", 1..=10_000, "Items that one ReadItems reads");
const DYNAMIC: Param<f64> = Param::share(
    "dynamic",
    "0",
    "Share of transactions that are not known ahead: ten updates of items and players",
);

pub(super) const PARAMS: &[Spec] = &[
    PLAYER_COUNT.spec(),
    LISTING_COUNT.spec(),
    HOT.spec(),
    HOT_SHARE.spec(),
    READERS.spec(),
    READ_ITEMS.spec(),
    DYNAMIC.spec(),
];

/// The checksums that the tables should have after the commits. Each is a wrapping sum of changes,
/// multiplied by their rows' fingerprints.
#[derive(Default)]
pub(super) struct ExpectedTotals {
    pub(super) cash: AtomicU64,
    pub(super) updates: AtomicU64,
    pub(super) listings: AtomicU64,
}

pub(super) struct Store {
    pub(super) players: u64,
    pub(super) listings: u64,
    pub(super) hot: u64,
    pub(super) hot_share: f64,
    pub(super) readers: usize,
    pub(super) read_items: u64,
    pub(super) dynamic: f64,
    /// The number of clients, not counting the readers.
    pub(super) clients: usize,
    pub(super) seed: u64,
    pub(super) growth: u64,
    pub(super) txn_types: Vec<TxnType>,
    pub(super) listing_keys: KeyAllocator,
    /// What the commits changed.
    pub(super) expected: ExpectedTotals,
}

impl Store {
    pub(super) fn new(setup: &Setup<'_>) -> Result<Self, ParamError> {
        const LISTINGS_PER_CPU_SECOND: f64 = 3e6;
        let params = setup.params;
        let (players, listings) = (params.get(PLAYER_COUNT), params.get(LISTING_COUNT));
        let (readers, dynamic) = (params.get(READERS) as usize, params.get(DYNAMIC));
        if params.get(HOT) > players {
            return Err(HOT.invalid(format_args!("there are {players} players; lower it to that")));
        }
        if readers > 0 && setup.clients + readers > MAX_LOCKERS {
            return Err(
                READERS.invalid(format_args!("{MAX_LOCKERS} clients is the most; lower it"))
            );
        }
        let mut txn_types = vec![TxnType::AddListing, TxnType::BuyListing];
        txn_types.extend((readers > 0).then_some(TxnType::ReadItems));
        txn_types.extend((dynamic > 0.0).then_some(TxnType::Dynamic));
        Ok(Self {
            players,
            listings,
            hot: params.get(HOT),
            hot_share: params.get(HOT_SHARE),
            readers,
            read_items: params.get(READ_ITEMS),
            dynamic,
            clients: setup.clients,
            seed: setup.seed,
            growth: setup.most_transactions(LISTINGS_PER_CPU_SECOND),
            txn_types,
            listing_keys: KeyAllocator::starting_at(listings),
            expected: ExpectedTotals::default(),
        })
    }

    pub(super) fn items(&self) -> u64 {
        self.players * ITEMS_EACH
    }
}
