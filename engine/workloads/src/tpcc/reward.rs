//! The bulk transaction of Wang and others, "Range Optimistic Concurrency Control" (ICDE 2018),
//! section V.B: find who has paid the most among a range of customers, and reward them.

use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::{Abort, RowId, Transaction};
use rand::RngExt;

use super::profile::{CommitCounts, Profile};
use super::schema::*;
use super::terminal::Terminal;

pub(super) const AMOUNT: u64 = 10_000;

const FIND_WINNER: usize = 0;
const CREDIT_CUSTOMER: usize = 1;
const CHARGE_DISTRICT: usize = 2;

#[derive(Default)]
pub(super) struct Reward {
    warehouse: u64,
    /// The customers to scan, all of the home warehouse.
    first: u64,
    last: u64,
    winner: u64,
}

impl Reward {
    fn row(&self, step: usize, scale: Scale) -> RowId {
        match step {
            FIND_WINNER => CUSTOMER.row(self.first),
            CREDIT_CUSTOMER => CUSTOMER.row(self.winner),
            CHARGE_DISTRICT => DISTRICT.row(self.winner / scale.customers),
            _ => WAREHOUSE.row(self.warehouse),
        }
    }
}

impl Profile for Reward {
    fn procedure(&self) -> Procedure {
        let steps = vec![
            Step::new(CUSTOMER, Use::Scan).repeats(true),
            Step::new(CUSTOMER, Use::Write).keys_from(FIND_WINNER),
            Step::new(DISTRICT, Use::Write).keys_from(FIND_WINNER),
            Step::new(WAREHOUSE, Use::Write),
        ];
        Procedure::new("reward", steps)
    }

    /// A scan that is longer than a district runs on into the next ones.
    fn draw(&mut self, terminal: &mut Terminal<'_>) {
        let (customers, scan) = (terminal.tpcc.scale.customers, terminal.tpcc.scan);
        self.warehouse = terminal.warehouse;
        let district = terminal.district_of(self.warehouse);
        let offset = terminal.random.random_range(0..=customers.saturating_sub(scan));
        let warehouse_end = (self.warehouse + 1) * DISTRICTS * customers;
        self.first = (district * customers + offset).min(warehouse_end - scan);
        (self.last, self.winner) = (self.first + scan - 1, self.first);
    }

    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>) {
        let kind = if step == FIND_WINNER { Use::Scan } else { Use::Write };
        targets.push(Target { row: self.row(step, scale), kind });
    }

    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        if step == FIND_WINNER {
            let mut most = 0;
            self.winner = self.first;
            return txn.scan(CUSTOMER, self.first..=self.last, usize::MAX, &mut |key, fields| {
                if fields[customer::YTD_PAYMENT] > most {
                    (most, self.winner) = (fields[customer::YTD_PAYMENT], key);
                }
            });
        }
        txn.update(self.row(step, scale), &mut |fields| {
            if step == CREDIT_CUSTOMER {
                fields[customer::BALANCE] = fields[customer::BALANCE].wrapping_sub(AMOUNT);
                fields[customer::REWARDS] += AMOUNT;
            } else {
                fields[site::REWARDS] += AMOUNT;
            }
        })
        .map(drop)
    }

    fn committed(&mut self, counts: &mut CommitCounts) {
        counts.rewards += 1;
    }
}
