//! Delivery (clause 2.7): the oldest new order of each of a warehouse's districts, in one transaction.
//!
//! It goes table by table rather than district by district, so that each step has one table.

use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::{Abort, RowId, Transaction};
use rand::RngExt;

use super::profile::{Ledger, Profile};
use super::schema::*;
use super::terminal::Terminal;

const FIND_OLDEST: usize = 0;
const REMOVE_NEW_ORDERS: usize = 1;
const MOVE_ON: usize = 2;
const SET_CARRIERS: usize = 3;
const DATE_LINES: usize = 4;
const CHARGE_CUSTOMERS: usize = 5;

/// What is found in one district.
#[derive(Clone, Copy, Default)]
struct Parcel {
    district: u64,
    number: u64,
    /// If not, the district has nothing to deliver and is skipped.
    waiting: bool,
    customer: u64,
    lines: u64,
    amount: u64,
}

impl Parcel {
    fn rows(self, step: usize, scale: Scale) -> impl Iterator<Item = RowId> {
        let count = match step {
            FIND_OLDEST | REMOVE_NEW_ORDERS => 1,
            _ if !self.waiting => 0,
            DATE_LINES => self.lines,
            _ => 1,
        };
        let key = move || scale.order_key(self.district, self.number);
        (0..count).map(move |place| match step {
            FIND_OLDEST | MOVE_ON => OLDEST_NEW_ORDER.row(self.district),
            REMOVE_NEW_ORDERS => NEW_ORDER.row(key()),
            SET_CARRIERS => ORDER.row(key()),
            DATE_LINES => line_of(key(), place),
            _ => CUSTOMER.row(self.customer),
        })
    }
}

#[derive(Default)]
pub(super) struct Delivery {
    carrier: u64,
    date: u64,
    parcels: [Parcel; DISTRICTS as usize],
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
        for (district, parcel) in (terminal.warehouse * DISTRICTS..).zip(&mut self.parcels) {
            *parcel = Parcel { district, ..Parcel::default() };
        }
    }

    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>) {
        let kind = if step == REMOVE_NEW_ORDERS { Use::Delete } else { Use::Write };
        let rows = self.parcels.iter().flat_map(|parcel| parcel.rows(step, scale));
        targets.extend(rows.map(|row| Target { row, kind }));
    }

    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        for parcel in &mut self.parcels {
            match step {
                SET_CARRIERS => (parcel.customer, parcel.lines) = (0, 0),
                DATE_LINES => parcel.amount = 0,
                _ => {}
            }
            for row in parcel.rows(step, scale) {
                match step {
                    FIND_OLDEST => parcel.number = txn.read_for_update(row)?.map_or(0, |it| it[0]),
                    REMOVE_NEW_ORDERS => parcel.waiting = txn.delete(row)?,
                    _ => {
                        txn.update(row, &mut |fields| match step {
                            MOVE_ON => fields[0] += 1,
                            SET_CARRIERS => {
                                fields[order::CARRIER] = self.carrier;
                                parcel.customer = fields[order::CUSTOMER];
                                parcel.lines = fields[order::LINES];
                            }
                            DATE_LINES => {
                                fields[line::DELIVERED] = self.date;
                                parcel.amount += line::amount(fields);
                            }
                            CHARGE_CUSTOMERS => {
                                let balance = &mut fields[customer::BALANCE];
                                *balance = balance.wrapping_add(parcel.amount);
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

    fn committed(&mut self, ledger: &mut Ledger) {
        ledger.deliveries += self.parcels.iter().filter(|parcel| parcel.waiting).count() as u64;
    }
}
