//! TPC-C's parameters, and the state that all its clients share.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use lockbench_core::Setup;
use lockbench_input::params::{Param, ParamError, Spec};

use super::schema::{DISTRICTS, Scale};
use crate::inputs::{HOT_SHARE, KeyAllocator};

const WAREHOUSES: Param<u64> = Param::count("warehouses", "1", 1..=10_000, "Warehouses");
const HOT: Param<u64> = Param::count(
    "hot",
    "0",
    0..=10_000,
    "Hot warehouses, which all clients visit for hot-share of their transactions; 0 means none",
);
const MIX: Param<&str> = Param::choice(
    "mix",
    &["full", "new-order-payment", "bulk"],
    "All five transactions as 45/43/4/4/4; NewOrder and Payment in equal shares; or all five as \
     40/40/4/4/2, and 10% that scan for a top shopper",
);
const ITEMS: Param<u64> =
    Param::count("items", "100k", 1..=1_000_000, "Items; the specification has 100k");
const CUSTOMERS: Param<u64> = Param::count(
    "customers",
    "3k",
    1..=1_000_000,
    "Customers, and orders loaded, in each district; the specification has 3k",
);
pub(super) const SCAN: Param<u64> =
    Param::count("scan", "3k", 1..=10_000_000, "Customers that mix=bulk scans for a top shopper");

pub(super) const PARAMS: &[Spec] = &[
    WAREHOUSES.spec(),
    HOT.spec(),
    HOT_SHARE.spec(),
    MIX.spec(),
    ITEMS.spec(),
    CUSTOMERS.spec(),
    SCAN.spec(),
];

pub(super) struct Tpcc {
    pub(super) scale: Scale,
    /// The first this many warehouses are hot.
    pub(super) hot: u64,
    pub(super) hot_share: f64,
    pub(super) mix: &'static str,
    /// The customers in a reward's scan: at most those of a warehouse.
    pub(super) scan: u64,
    pub(super) seed: u64,
    pub(super) clients: u64,
    /// The most NewOrders that a trial is expected to commit, and the most Payments.
    pub(super) growth: u64,
    /// The index by last name. For each district and last name, it holds the middle one, by first
    /// name, of the customers with that name. Names never change, so it needs no concurrency
    /// control.
    pub(super) by_name: Box<[OnceLock<Box<[u32]>>]>,
    pub(super) history_keys: KeyAllocator,
    pub(super) orders: AtomicU64,
    pub(super) payments: AtomicU64,
    pub(super) deliveries: AtomicU64,
    pub(super) rewards: AtomicU64,
}

/// Beyond this many, more CPUs on one warehouse only get in each other's way.
pub(super) const CPUS_PER_WAREHOUSE: usize = 4;

impl Tpcc {
    pub(super) fn new(setup: &Setup<'_>) -> Result<Self, ParamError> {
        const PER_CPU_SECOND: f64 = 250e3;
        const HEADROOM: u64 = 32;
        let params = setup.params;
        let (warehouses, customers) = (params.get(WAREHOUSES), params.get(CUSTOMERS));
        let hot = params.get(HOT);
        if hot > warehouses {
            return Err(HOT.invalid(format_args!("there are {warehouses} warehouses; add more")));
        }
        let busiest = if hot > 0 { hot } else { warehouses };
        let cpus = setup.cpus.min(CPUS_PER_WAREHOUSE * warehouses as usize);
        let growth = setup.with(|it| it.cpus = cpus).most_transactions(PER_CPU_SECOND).min(1 << 40);
        let room = (HEADROOM * growth / (busiest * DISTRICTS)).max(1 << 16);
        // With fewer clients than warehouses, only the clients' own get orders.
        let districts = busiest.min(setup.clients as u64) * DISTRICTS;
        let scant = |headroom: u64| (headroom * growth / districts).max(1 << 13).min(room);
        let order_capacity = customers + setup.headroom.map_or(room, scant);
        let scale = Scale { warehouses, items: params.get(ITEMS), customers, order_capacity };
        Ok(Self {
            scale,
            hot,
            hot_share: params.get(HOT_SHARE),
            mix: params.get(MIX),
            scan: params.get(SCAN).min(DISTRICTS * customers),
            seed: setup.seed,
            clients: setup.clients as u64,
            growth,
            by_name: (0..scale.districts()).map(|_| OnceLock::new()).collect(),
            history_keys: KeyAllocator::starting_at(scale.all_customers()),
            orders: AtomicU64::new(0),
            payments: AtomicU64::new(0),
            deliveries: AtomicU64::new(0),
            rewards: AtomicU64::new(0),
        })
    }
}
