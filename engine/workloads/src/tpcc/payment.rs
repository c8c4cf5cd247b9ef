//! Payment (clause 2.5).

use std::ops::Range;

use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::{Abort, RowId, Transaction};
use rand::RngExt;

use super::profile::{CommitCounts, Profile};
use super::schema::*;
use super::terminal::Terminal;

const PAY_WAREHOUSE: usize = 0;
const PAY_DISTRICT: usize = 1;
const PAY_CUSTOMER: usize = 2;

#[derive(Default)]
pub(super) struct Payment {
    district: u64,
    customer: u64,
    amount: u64,
    date: u64,
    /// The client's unused history keys. The current transaction inserts the first.
    history_keys: Range<u64>,
    /// The names of the warehouse and of the district.
    names: [u64; 2],
}

impl Payment {
    fn row(&self, step: usize) -> RowId {
        match step {
            PAY_WAREHOUSE => WAREHOUSE.row(self.district / DISTRICTS),
            PAY_DISTRICT => DISTRICT.row(self.district),
            PAY_CUSTOMER => CUSTOMER.row(self.customer),
            _ => HISTORY.row(self.history_keys.start),
        }
    }
}

impl Profile for Payment {
    fn procedure(&self) -> Procedure {
        let mut steps =
            [WAREHOUSE, DISTRICT, CUSTOMER].map(|it| Step::new(it, Use::Write)).to_vec();
        steps.push(Step::new(HISTORY, Use::Insert));
        Procedure::new("payment", steps)
    }

    fn draw(&mut self, terminal: &mut Terminal<'_>) {
        self.district = terminal.district_of(terminal.warehouse);
        let theirs = terminal.remote(15).map_or(self.district, |other| terminal.district_of(other));
        self.customer = terminal.customer(theirs);
        (self.amount, self.date) = (terminal.random.random_range(100..=500_000), terminal.date);
        terminal.tpcc.history_keys.refill(&mut self.history_keys);
    }

    fn targets(&self, step: usize, _: Scale, targets: &mut Vec<Target>) {
        let kind = if step <= PAY_CUSTOMER { Use::Write } else { Use::Insert };
        targets.push(Target { row: self.row(step), kind });
    }

    fn run(&mut self, step: usize, _: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let Self { district, customer, amount, date, .. } = *self;
        let row = self.row(step);
        match step {
            PAY_WAREHOUSE | PAY_DISTRICT => txn.update(row, &mut |fields| {
                fields[site::YTD] += amount;
                self.names[step] = fields[site::NAME];
            }),
            PAY_CUSTOMER => txn.update(row, &mut |fields| {
                fields[customer::BALANCE] = fields[customer::BALANCE].wrapping_sub(amount);
                fields[customer::YTD_PAYMENT] += amount;
                fields[customer::PAYMENTS] += 1;
                if fields[customer::BAD_CREDIT] != 0 {
                    let (data, note) =
                        (&mut fields[customer::DATA..], [customer, district, amount]);
                    data.rotate_right(note.len());
                    data[..note.len()].copy_from_slice(&note);
                }
            }),
            _ => txn.insert(row, &[customer, district, amount, date, self.names[0], self.names[1]]),
        }
        .map(drop)
    }

    fn committed(&mut self, counts: &mut CommitCounts) {
        self.history_keys.start += 1;
        counts.payments += 1;
    }
}
