//! The specification's twelve consistency conditions (clause 3.3.2), and four of our own: the
//! indexes match their tables, the stock matches the lines, the rewards given are those received,
//! and the tables match the commits.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::RowId;
use lockbench_core::workload::Rows;

use super::reward;
use super::schema::*;
use super::state::Tpcc;
use crate::fingerprint::fingerprint;

/// Fails with a message unless something holds.
macro_rules! require {
    ($holds:expr, $($message:tt)*) => {
        if !$holds {
            return Err(format!($($message)*));
        }
    };
}

/// The payments in the history table, added up.
struct HistoryTotals {
    rows: u64,
    by_district: Vec<u64>,
    by_customer: Vec<u64>,
}

/// One warehouse's contribution to the checks that span all warehouses.
#[derive(Default)]
struct WarehouseTotals {
    orders: u64,
    deliveries: u64,
    /// The money that customers have received.
    rewards: u64,
    /// A wrapping checksum of the stock that new order lines took, minus that of what the stock
    /// rows record. It is zero over all warehouses.
    stock: u64,
}

/// A summary of one customer's orders.
#[derive(Clone, Copy, Default)]
struct CustomerOrders {
    delivered: u64,
    latest_order: u64,
}

fn stock_checksum_term(stock_key: u64, orders: u64, quantity: u64) -> u64 {
    (orders << 32).wrapping_add(quantity).wrapping_mul(fingerprint(stock_key))
}

pub(super) fn consistency(tpcc: &Tpcc, rows: &dyn Rows) -> Result<(), String> {
    let scale = tpcc.scale;
    let paid = add_up_history(tpcc, rows)?;
    let results: Vec<_> = (0..scale.warehouses).map(|_| OnceLock::new()).collect();
    rows.in_parallel(scale.warehouses, &|warehouse| {
        let check = WarehouseCheck {
            scale,
            rows,
            paid: &paid,
            buffer: Vec::new(),
            totals: WarehouseTotals::default(),
        };
        results[warehouse as usize].get_or_init(|| check.warehouse(warehouse));
    });
    let mut all = WarehouseTotals::default();
    for totals in results.into_iter().filter_map(OnceLock::into_inner) {
        let totals = totals?;
        all.orders += totals.orders;
        all.deliveries += totals.deliveries;
        all.rewards += totals.rewards;
        all.stock = all.stock.wrapping_add(totals.stock);
    }
    require!(all.stock == 0, "the stock taken does not match the order lines");
    // With no deliveries, the first two amount to condition 11.
    for (what, found, committed) in [
        ("orders", all.orders, &tpcc.orders),
        ("deliveries", all.deliveries, &tpcc.deliveries),
        ("rewards", all.rewards / reward::AMOUNT, &tpcc.rewards),
        ("payments", paid.rows.wrapping_sub(scale.all_customers()), &tpcc.payments),
    ] {
        let committed = committed.load(Relaxed);
        require!(found == committed, "the tables show {found} {what}, but {committed} committed");
    }
    Ok(())
}

fn add_up_history(tpcc: &Tpcc, rows: &dyn Rows) -> Result<HistoryTotals, String> {
    let mut paid = HistoryTotals {
        rows: 0,
        by_district: vec![0; tpcc.scale.districts() as usize],
        by_customer: vec![0; tpcc.scale.all_customers() as usize],
    };
    let mut buffer = Vec::new();
    for key in 0..tpcc.history_keys.end() {
        let Some(fields) = rows.get(HISTORY.row(key), &mut buffer) else { continue };
        paid.rows += 1;
        for sum in [
            paid.by_district.get_mut(fields[history::DISTRICT] as usize),
            paid.by_customer.get_mut(fields[history::CUSTOMER] as usize),
        ] {
            *sum.ok_or_else(|| format!("history row {key} is damaged"))? += fields[history::AMOUNT];
        }
    }
    Ok(paid)
}

/// The check of one warehouse.
struct WarehouseCheck<'a> {
    scale: Scale,
    rows: &'a dyn Rows,
    paid: &'a HistoryTotals,
    buffer: Vec<u64>,
    totals: WarehouseTotals,
}

impl WarehouseCheck<'_> {
    fn find(&mut self, row: RowId) -> Option<&[u64]> {
        self.rows.get(row, &mut self.buffer)
    }

    fn get(&mut self, row: RowId) -> Result<&[u64], String> {
        self.find(row).ok_or_else(|| format!("{row:?} is missing"))
    }

    fn warehouse(mut self, warehouse: u64) -> Result<WarehouseTotals, String> {
        let ytd = self.get(WAREHOUSE.row(warehouse))?[site::YTD];
        let districts = warehouse * DISTRICTS..(warehouse + 1) * DISTRICTS;
        let sum = districts.map(|district| self.district(district)).sum::<Result<u64, _>>()?;
        require!(
            ytd == sum,
            "conditions 1 and 8: warehouse {warehouse} has taken {ytd}, but its districts and \
             their history show {sum}"
        );
        self.rewards(WAREHOUSE.row(warehouse), self.totals.rewards)?;
        for item in 0..self.scale.items {
            let row = self.scale.stock(warehouse, item);
            let fields = self.get(row)?;
            let taken = stock_checksum_term(row.key(), fields[stock::ORDERS], fields[stock::YTD]);
            self.totals.stock = self.totals.stock.wrapping_sub(taken);
        }
        Ok(self.totals)
    }

    /// Checks a district, and returns its year-to-date payments.
    fn district(&mut self, district: u64) -> Result<u64, String> {
        let scale = self.scale;
        let fields = self.get(DISTRICT.row(district))?;
        let (ytd, next) = (fields[site::YTD], fields[site::NEXT_ORDER]);
        let paid = self.paid.by_district[district as usize];
        require!(ytd == paid, "condition 9: district {district} has taken {ytd}, not {paid}");
        let beyond = scale.order_key(district, next);
        require!(
            self.find(ORDER.row(beyond)).is_none() && self.find(NEW_ORDER.row(beyond)).is_none(),
            "condition 2: district {district} has an order {next}, which is its next number"
        );
        let oldest = self.get(OLDEST_NEW_ORDER.row(district))?[0];
        self.totals.orders += next.saturating_sub(scale.customers);
        self.totals.deliveries += oldest.saturating_sub(scale.first_new_order());

        let first_customer = district * scale.customers;
        let mut by_customer = vec![CustomerOrders::default(); scale.customers as usize];
        for number in 0..next {
            let (customer, delivered) = self
                .order(district, number, number >= oldest)
                .map_err(|fault| format!("{fault} (order {number} of district {district})"))?;
            let orders = by_customer.get_mut(customer.wrapping_sub(first_customer) as usize);
            let orders = orders.ok_or_else(|| format!("customer {customer} ordered elsewhere"))?;
            *orders =
                CustomerOrders { delivered: orders.delivered + delivered, latest_order: number };
        }
        let before = self.totals.rewards;
        (first_customer..).zip(by_customer).try_for_each(|(key, it)| self.customer(key, it))?;
        self.rewards(DISTRICT.row(district), self.totals.rewards - before)?;
        Ok(ytd)
    }

    fn rewards(&mut self, site: RowId, received: u64) -> Result<(), String> {
        let given = self.get(site)?[site::REWARDS];
        require!(given == received, "{site:?} gave {given} in rewards, but {received} arrived");
        Ok(())
    }

    /// Checks an order, and returns its customer and the amount of its delivered lines.
    fn order(&mut self, district: u64, number: u64, new: bool) -> Result<(u64, u64), String> {
        let key = self.scale.order_key(district, number);
        let fields = self.find(ORDER.row(key)).ok_or("condition 2: an order is missing")?;
        let (customer, lines) = (fields[order::CUSTOMER], fields[order::LINES]);
        let carried = fields[order::CARRIER] != 0;
        let listed = self.find(NEW_ORDER.row(key)).is_some();
        require!(listed != carried, "condition 5: an order must be new or have a carrier");
        require!(listed == new, "condition 3: the new orders do not run on from the oldest");
        let mut delivered = 0;
        for line_number in 0..MOST_LINES {
            let found = self.rows.get(line_of(key, line_number), &mut self.buffer);
            require!(
                found.is_some() == (line_number < lines),
                "conditions 4 and 6: an order does not have its {lines} lines"
            );
            let Some(fields) = found else { continue };
            require!(
                (fields[line::DELIVERED] != 0) == carried,
                "condition 7: a line must have a delivery date just if its order has a carrier"
            );
            delivered += if carried { line::amount(fields) } else { 0 };
            if number >= self.scale.customers {
                let taken = stock_checksum_term(fields[line::STOCK], 1, line::quantity(fields));
                self.totals.stock = self.totals.stock.wrapping_add(taken);
            }
        }
        Ok((customer, delivered))
    }

    fn customer(&mut self, key: u64, orders: CustomerOrders) -> Result<(), String> {
        let (delivered, paid) =
            (orders.delivered as i64, self.paid.by_customer[key as usize] as i64);
        let fields = self.get(CUSTOMER.row(key))?;
        let (rewards, ytd) = (fields[customer::REWARDS], fields[customer::YTD_PAYMENT] as i64);
        // The specification's conditions do not allow for rewards, so take those out of the
        // balance.
        let balance = fields[customer::BALANCE].wrapping_add(rewards) as i64;
        self.totals.rewards += rewards;
        require!(
            balance == delivered - paid,
            "condition 10: customer {key} owes {balance}, having received {delivered} and paid {paid}"
        );
        require!(
            balance + ytd == delivered,
            "condition 12: customer {key} owes {balance} and has paid {ytd}, but received {delivered}"
        );
        let (indexed, latest) = (self.get(LATEST_ORDER.row(key))?[0], orders.latest_order);
        require!(indexed == latest, "customer {key}'s latest order is {latest}, not {indexed}");
        Ok(())
    }
}
