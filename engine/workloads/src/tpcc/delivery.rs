//! Delivery (clause 2.7): the oldest new order of each of a warehouse's districts, in one
//! transaction.
//!
//! It goes table by table rather than district by district, so that each step has one table.

use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::{Abort, RowId, Transaction};
use rand::RngExt;

use super::profile::{CommitCounts, Profile};
use super::schema::*;
use super::terminal::Terminal;

const FIND_OLDEST: usize = 0;
const REMOVE_NEW_ORDERS: usize = 1;
const ADVANCE_OLDEST: usize = 2;
const SET_CARRIERS: usize = 3;
const DATE_LINES: usize = 4;
const CHARGE_CUSTOMERS: usize = 5;

/// The oldest undelivered order of one district, filled in as the steps find it.
#[derive(Clone, Copy, Default)]
struct OldestOrder {
    district: u64,
    number: u64,
    /// Whether there is such an order. If not, the district is skipped.
    waiting: bool,
    customer: u64,
    lines: u64,
    amount: u64,
}

impl OldestOrder {
    fn rows(self, step: usize, scale: Scale) -> impl Iterator<Item = RowId> {
        let count = match step {
            FIND_OLDEST | REMOVE_NEW_ORDERS => 1,
            _ if !self.waiting => 0,
            DATE_LINES => self.lines,
            _ => 1,
        };
        let key = move || scale.order_key(self.district, self.number);
        (0..count).map(move |line_number| match step {
            FIND_OLDEST | ADVANCE_OLDEST => OLDEST_NEW_ORDER.row(self.district),
            REMOVE_NEW_ORDERS => NEW_ORDER.row(key()),
            SET_CARRIERS => ORDER.row(key()),
            DATE_LINES => line_of(key(), line_number),
            _ => CUSTOMER.row(self.customer),
        })
    }
}

#[derive(Default)]
pub(super) struct Delivery {
    carrier: u64,
    date: u64,
    orders: [OldestOrder; DISTRICTS as usize],
}

impl Profile for Delivery {
    fn procedure(&self) -> Procedure {
        let each = |table, kind| Step::new(table, kind).repeats(true);
        let waiting = |table| each(table, Use::Write).conditional().keys_from(REMOVE_NEW_ORDERS);
        let steps = vec![
            each(OLDEST_NEW_ORDER, Use::Write),
            each(NEW_ORDER, Use::Delete).keys_from(FIND_OLDEST),
            waiting(OLDEST_NEW_ORDER).revisits(FIND_OLDEST),
            waiting(ORDER).keys_from(FIND_OLDEST),
            waiting(LINE).keys_from(FIND_OLDEST).keys_from(SET_CARRIERS),
            waiting(CUSTOMER).keys_from(SET_CARRIERS),
        ];
        Procedure::new("delivery", steps)
    }

    fn draw(&mut self, terminal: &mut Terminal<'_>) {
        (self.carrier, self.date) = (terminal.random.random_range(1..=10), terminal.date);
        for (district, oldest) in (terminal.warehouse * DISTRICTS..).zip(&mut self.orders) {
            *oldest = OldestOrder { district, ..OldestOrder::default() };
        }
    }

    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>) {
        let kind = if step == REMOVE_NEW_ORDERS { Use::Delete } else { Use::Write };
        let rows = self.orders.iter().flat_map(|oldest| oldest.rows(step, scale));
        targets.extend(rows.map(|row| Target { row, kind }));
    }

    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        for oldest in &mut self.orders {
            match step {
                SET_CARRIERS => (oldest.customer, oldest.lines) = (0, 0),
                DATE_LINES => oldest.amount = 0,
                _ => {}
            }
            for row in oldest.rows(step, scale) {
                match step {
                    FIND_OLDEST => oldest.number = txn.read_for_update(row)?.map_or(0, |it| it[0]),
                    REMOVE_NEW_ORDERS => oldest.waiting = txn.delete(row)?,
                    _ => {
                        txn.update(row, &mut |fields| match step {
                            ADVANCE_OLDEST => fields[0] += 1,
                            SET_CARRIERS => {
                                fields[order::CARRIER] = self.carrier;
                                oldest.customer = fields[order::CUSTOMER];
                                oldest.lines = fields[order::LINES];
                            }
                            DATE_LINES => {
                                fields[line::DELIVERED] = self.date;
                                oldest.amount += line::amount(fields);
                            }
                            CHARGE_CUSTOMERS => {
                                let balance = &mut fields[customer::BALANCE];
                                *balance = balance.wrapping_add(oldest.amount);
                                fields[customer::DELIVERIES] += 1;
                            }
                            _ => unreachable!("Delivery has no step {step}"),
                        })?;
                    }
                }
            }
        }
        Ok(())
    }

    fn committed(&mut self, counts: &mut CommitCounts) {
        counts.deliveries += self.orders.iter().filter(|oldest| oldest.waiting).count() as u64;
    }
}
