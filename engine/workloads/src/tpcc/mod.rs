//! TPC-C (revision 5.11): a wholesaler's five transactions, without terminals or think times.
//!
//! Each transaction type implements [`Profile`](profile::Profile), with its inputs, its description
//! and its steps. A writer reads every value that it acts on in an update or a read for update, so
//! the consistency conditions also hold under snapshot isolation and read committed.
//! `docs/workloads.md` lists the deviations.

mod check;
mod delivery;
mod load;
mod new_order;
mod payment;
mod profile;
mod program;
mod queries;
mod reward;
mod schema;
mod state;
mod terminal;
#[cfg(test)]
mod tests;

use lockbench_core::procedure::Procedure;
use lockbench_core::workload::{About, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_input::in_force::InForce;
use lockbench_input::params::Value;

use crate::inputs::{HOT_SHARE, KeyAllocator};
use program::TpccProgram;
use schema::{MOST_LINES, Scale};
use state::Tpcc;

pub(super) const ABOUT: About = About::new(
    "tpcc",
    "TPC-C's order entry, with its consistency conditions checked",
    "One commit of any of the mix's transactions; this is not tpmC",
    state::PARAMS,
    |setup| Ok(Box::new(Tpcc::new(setup)?)),
);

impl Workload for Tpcc {
    fn tables(&self) -> Vec<TableSpec> {
        use schema::{customer, history, item, line, order, site, stock};
        /// Extra rows for each warehouse, whose orders end part of the way through a huge page.
        const SLACK_ROWS: u64 = 1 << 15;
        /// No mix has a larger share of NewOrders, or of Payments.
        const LARGEST_SHARE: f64 = 0.5;
        let Scale { warehouses, items, order_capacity, .. } = self.scale;
        let (districts, customers) = (self.scale.districts(), self.scale.all_customers());
        let by_order = |name, fields, each: u64| {
            let loaded = customers * each + warehouses * SLACK_ROWS;
            TableSpec::array(name, fields, loaded + self.growth * each)
                .growing_to(districts * order_capacity * each)
                .inserting(loaded, LARGEST_SHARE * each as f64)
        };
        vec![
            TableSpec::array("warehouse", site::FIELDS, warehouses),
            TableSpec::array("district", site::FIELDS, districts),
            TableSpec::array("customer", customer::FIELDS, customers).usual_scan(self.scan),
            TableSpec::array("history", history::FIELDS, customers)
                .growing_by(self.growth + self.clients * KeyAllocator::BLOCK)
                .inserting(customers + self.clients * KeyAllocator::BLOCK, LARGEST_SHARE),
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

    fn transaction_size(&self) -> TransactionSize {
        /// The rows that the full mix touches on average, and the writes of a Delivery.
        const STATEMENTS: u64 = 50;
        const MOST_WRITES: u64 = 150;
        let rewards = if self.mix == "bulk" { 0.1 } else { 0.0 };
        let cpus = state::CPUS_PER_WAREHOUSE * self.scale.warehouses as usize;
        TransactionSize::new(STATEMENTS, MOST_WRITES).scanning(rewards, self.scan).on_at_most(cpus)
    }

    fn procedures(&self) -> Vec<Procedure> {
        program::mix(self.mix).iter().map(|(_, profile)| profile.procedure()).collect()
    }

    fn in_force(&self, values: &mut InForce) {
        values.only_with(HOT_SHARE, "hot above 0", self.hot > 0);
        values.only_with(state::SCAN, "mix=bulk", self.mix == "bulk");
        let why =
            "a scan stays within the ten districts of a warehouse; lower it, or raise `customers`";
        values.change(state::SCAN, Value::Count(self.scan), why);
    }

    fn load(&self, rows: &dyn Rows) {
        rows.in_parallel(self.scale.districts(), &|district| load::district(self, district, rows));
    }

    fn program(&self, client: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(TpccProgram::new(self, client, seed))
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        check::consistency(self, rows)
    }
}
