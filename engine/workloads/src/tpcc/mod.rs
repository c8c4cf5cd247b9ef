//! TPC-C (revision 5.11): a wholesaler's five transactions, without terminals or think times.
//!
//! Each transaction is a file, with its inputs, its description and its steps. Whatever a writer
//! acts on, it reads in an update or for update, so the consistency conditions also hold under
//! snapshot isolation and read committed. `docs/workloads.md` lists the deviations.

mod check;
mod delivery;
mod load;
mod new_order;
mod payment;
mod queries;
mod reward;
mod schema;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::Random;
use lockbench_core::procedure::{Procedure, Target};
use lockbench_core::workload::{About, Program, Rows, TableSpec, Workload};
use lockbench_core::{Abort, Setup, Transaction};
use lockbench_input::params::{Param, ParamError};
use rand::{RngExt, SeedableRng};

use crate::inputs::{FreshKeys, HOT_SHARE};
use schema::{DISTRICTS, MOST_LINES, NonUniform, Scale};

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
const SCAN: Param<u64> =
    Param::count("scan", "3k", 1..=10_000_000, "Customers that mix=bulk scans for a top shopper");

pub(super) const ABOUT: About = About::new(
    "tpcc",
    "TPC-C's order entry, with its consistency conditions checked",
    "One commit of any of the mix's transactions; this is not tpmC",
    &[
        WAREHOUSES.spec(),
        HOT.spec(),
        HOT_SHARE.spec(),
        MIX.spec(),
        ITEMS.spec(),
        CUSTOMERS.spec(),
        SCAN.spec(),
    ],
    |setup| Ok(Box::new(Tpcc::new(setup)?)),
);

/// One of the transactions: the inputs and results of the one in hand, and its steps.
trait Profile {
    fn procedure(&self) -> Procedure;
    fn draw(&mut self, terminal: &mut Terminal<'_>);
    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>);
    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort>;
    fn committed(&mut self, _: &mut Ledger) {}
}

/// A share in percent, and the transaction.
type Mix = Vec<(u32, Box<dyn Profile>)>;

fn mix(name: &str) -> Mix {
    let new_order = Box::new(new_order::NewOrder::default());
    let payment = Box::new(payment::Payment::default());
    match name {
        "new-order-payment" => vec![(50, new_order), (50, payment)],
        "bulk" => vec![
            (40, new_order),
            (40, payment),
            (4, Box::new(queries::OrderStatus::default())),
            (4, Box::new(delivery::Delivery::default())),
            (2, Box::new(queries::StockLevel::default())),
            (10, Box::new(reward::Reward::default())),
        ],
        _ => vec![
            (45, new_order),
            (43, payment),
            (4, Box::new(queries::OrderStatus::default())),
            (4, Box::new(delivery::Delivery::default())),
            (4, Box::new(queries::StockLevel::default())),
        ],
    }
}

/// What has committed.
#[derive(Default)]
struct Ledger {
    orders: u64,
    payments: u64,
    deliveries: u64,
    rewards: u64,
}

struct Tpcc {
    scale: Scale,
    /// The first this many warehouses are hot.
    hot: u64,
    hot_share: f64,
    mix: &'static str,
    /// The customers in a reward's scan: at most those of a warehouse.
    scan: u64,
    seed: u64,
    clients: u64,
    /// The most NewOrders that a trial is expected to commit, and the most Payments.
    growth: u64,
    /// By district, then by last name: the middle one, by first name, of the customers who bear it.
    /// Names never change, so this index needs no protocol.
    by_name: Box<[OnceLock<Box<[u32]>>]>,
    history_keys: FreshKeys,
    orders: AtomicU64,
    payments: AtomicU64,
    deliveries: AtomicU64,
    rewards: AtomicU64,
}

impl Tpcc {
    fn new(setup: &Setup<'_>) -> Result<Self, ParamError> {
        const PER_CPU_SECOND: f64 = 250e3;
        /// Beyond this many, more CPUs on one warehouse only get in each other's way.
        const CPUS_PER_WAREHOUSE: usize = 4;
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
        let order_room = customers + (HEADROOM * growth / (busiest * DISTRICTS)).max(1 << 16);
        let scale = Scale { warehouses, items: params.get(ITEMS), customers, order_room };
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
            history_keys: FreshKeys::starting_at(scale.all_customers()),
            orders: AtomicU64::new(0),
            payments: AtomicU64::new(0),
            deliveries: AtomicU64::new(0),
            rewards: AtomicU64::new(0),
        })
    }
}

impl Workload for Tpcc {
    fn tables(&self) -> Vec<TableSpec> {
        use schema::{customer, history, item, line, order, site, stock};
        /// A warehouse's orders end part of the way through a huge page.
        const SLACK_ROWS: u64 = 1 << 15;
        let Scale { warehouses, items, order_room, .. } = self.scale;
        let (districts, customers) = (self.scale.districts(), self.scale.all_customers());
        let by_order = |name, fields, each: u64| {
            let rows = (customers + self.growth) * each + warehouses * SLACK_ROWS;
            TableSpec::array(name, fields, rows).growing_to(districts * order_room * each)
        };
        vec![
            TableSpec::array("warehouse", site::FIELDS, warehouses),
            TableSpec::array("district", site::FIELDS, districts),
            TableSpec::array("customer", customer::FIELDS, customers).usual_scan(self.scan),
            TableSpec::array("history", history::FIELDS, customers)
                .growing_by(self.growth + self.clients * FreshKeys::BLOCK),
            by_order("new order", 1, 1),
            by_order("order", order::FIELDS, 1),
            by_order("order line", line::FIELDS, MOST_LINES).usual_scan(MOST_LINES),
            // The last is the unused item number that makes a NewOrder roll back.
            TableSpec::array("item", item::FIELDS, items + 1),
            TableSpec::array("stock", stock::FIELDS, warehouses * items),
            TableSpec::array("latest order", 1, customers),
            TableSpec::array("oldest new order", 1, districts),
        ]
    }

    fn procedures(&self) -> Vec<Procedure> {
        mix(self.mix).iter().map(|(_, profile)| profile.procedure()).collect()
    }

    fn load(&self, rows: &dyn Rows) {
        rows.in_parallel(self.scale.districts(), &|district| load::district(self, district, rows));
    }

    fn program(&self, client: usize, seed: u64) -> Box<dyn Program + '_> {
        let first_home = client as u64 % self.scale.warehouses;
        let terminal =
            Terminal { tpcc: self, random: Random::seed_from_u64(seed), warehouse: 0, date: 1 };
        Box::new(Clerk {
            terminal,
            homes: (first_home..self.scale.warehouses).step_by(self.clients as usize).collect(),
            mix: mix(self.mix),
            current: 0,
            ledger: Ledger::default(),
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        check::consistency(self, rows)
    }
}

/// Where a transaction's inputs come from.
struct Terminal<'a> {
    tpcc: &'a Tpcc,
    random: Random,
    /// The home warehouse.
    warehouse: u64,
    /// Counts transactions, and stands in for the clock.
    date: u64,
}

impl Terminal<'_> {
    #[inline]
    fn percent(&mut self, share: u32) -> bool {
        self.random.random_range(0..100) < share
    }

    #[inline]
    fn district_of(&mut self, warehouse: u64) -> u64 {
        warehouse * DISTRICTS + self.random.random_range(0..DISTRICTS)
    }

    /// Another warehouse, `share` percent of the time, if there is one.
    #[inline]
    fn remote(&mut self, share: u32) -> Option<u64> {
        let warehouses = self.tpcc.scale.warehouses;
        (warehouses > 1 && self.percent(share))
            .then(|| (self.warehouse + self.random.random_range(1..warehouses)) % warehouses)
    }

    #[inline]
    fn customer_by_number(&mut self, district: u64) -> u64 {
        let customers = self.tpcc.scale.customers;
        district * customers + NonUniform::CUSTOMER.draw(&mut self.random, customers)
    }

    /// By last name 60% of the time, and otherwise by number.
    #[inline]
    fn customer(&mut self, district: u64) -> u64 {
        if !self.percent(60) {
            return self.customer_by_number(district);
        }
        let Tpcc { scale, by_name, .. } = self.tpcc;
        let name = NonUniform::NAME.draw(&mut self.random, scale.names());
        let index = by_name[district as usize].get().expect("every district is loaded");
        district * scale.customers + u64::from(index[name as usize])
    }
}

/// One client's transactions.
struct Clerk<'a> {
    terminal: Terminal<'a>,
    /// Several if there are more warehouses than clients, so that all are used.
    homes: Vec<u64>,
    mix: Mix,
    current: usize,
    ledger: Ledger,
}

impl Program for Clerk<'_> {
    fn draw(&mut self) -> usize {
        let terminal = &mut self.terminal;
        terminal.date += 1;
        terminal.warehouse = self.homes[terminal.random.random_range(0..self.homes.len())];
        let Tpcc { hot, hot_share, .. } = *terminal.tpcc;
        if hot > 0 && terminal.random.random_bool(hot_share) {
            terminal.warehouse = terminal.random.random_range(0..hot);
        }
        let mut percent = terminal.random.random_range(0..100u32);
        self.current = 0;
        while let Some(rest) = percent.checked_sub(self.mix[self.current].0) {
            (percent, self.current) = (rest, self.current + 1);
        }
        self.mix[self.current].1.draw(terminal);
        self.current
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        self.mix[self.current].1.targets(step, self.terminal.tpcc.scale, targets);
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        self.mix[self.current].1.run(step, self.terminal.tpcc.scale, txn)
    }

    fn committed(&mut self) {
        self.mix[self.current].1.committed(&mut self.ledger);
    }
}

impl Drop for Clerk<'_> {
    fn drop(&mut self) {
        let tpcc = self.terminal.tpcc;
        tpcc.orders.fetch_add(self.ledger.orders, Relaxed);
        tpcc.payments.fetch_add(self.ledger.payments, Relaxed);
        tpcc.deliveries.fetch_add(self.ledger.deliveries, Relaxed);
        tpcc.rewards.fetch_add(self.ledger.rewards, Relaxed);
    }
}
