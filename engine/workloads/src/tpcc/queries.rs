//! The read-only transactions: OrderStatus (clause 2.6) and StockLevel (clause 2.8).

use std::hint::black_box;

use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::{Abort, RowId, Transaction};
use rand::RngExt;

use super::profile::Profile;
use super::schema::*;
use super::terminal::Terminal;

/// Calls `visit` with each line of the order whose first line is `first`.
fn scan_lines(
    first: RowId,
    txn: &mut dyn Transaction,
    mut visit: impl FnMut(&[u64]),
) -> Result<(), Abort> {
    let keys = first.key()..=first.key() + MOST_LINES - 1;
    txn.scan(LINE, keys, usize::MAX, &mut |_, fields| visit(fields))
}

#[derive(Default)]
pub(super) struct OrderStatus {
    district: u64,
    customer: u64,
    number: u64,
}

impl OrderStatus {
    const READ_CUSTOMER: usize = 0;
    const FIND_ORDER: usize = 1;
    const READ_ORDER: usize = 2;

    fn target(&self, step: usize, scale: Scale) -> Target {
        let key = || scale.order_key(self.district, self.number);
        let (row, kind) = match step {
            Self::READ_CUSTOMER => (CUSTOMER.row(self.customer), Use::Read),
            Self::FIND_ORDER => (LATEST_ORDER.row(self.customer), Use::Read),
            Self::READ_ORDER => (ORDER.row(key()), Use::Read),
            _ => (line_of(key(), 0), Use::Scan),
        };
        Target { row, kind }
    }
}

impl Profile for OrderStatus {
    fn procedure(&self) -> Procedure {
        let steps = vec![
            Step::new(CUSTOMER, Use::Read),
            Step::new(LATEST_ORDER, Use::Read),
            Step::new(ORDER, Use::Read).keys_from(Self::FIND_ORDER),
            Step::new(LINE, Use::Scan).repeats(true).keys_from(Self::FIND_ORDER),
        ];
        Procedure::new("order-status", steps)
    }

    fn draw(&mut self, terminal: &mut Terminal<'_>) {
        self.district = terminal.district_of(terminal.warehouse);
        self.customer = terminal.customer(self.district);
    }

    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>) {
        targets.push(self.target(step, scale));
    }

    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let Target { row, kind } = self.target(step, scale);
        if kind == Use::Scan {
            return scan_lines(row, txn, |fields| _ = black_box(fields));
        }
        let fields = txn.read(row)?;
        if step == Self::FIND_ORDER {
            self.number = fields.map_or(0, |fields| fields[0]);
        }
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct StockLevel {
    district: u64,
    threshold: u64,
    next_order: u64,
    /// The items of the scanned order lines, sorted and without repeats.
    items: Vec<u64>,
}

impl StockLevel {
    const READ_DISTRICT: usize = 0;
    const SCAN_LINES: usize = 1;

    /// The first line of each of the last 20 orders.
    fn first_lines(&self, scale: Scale) -> impl Iterator<Item = RowId> + use<> {
        let (district, numbers) =
            (self.district, self.next_order.saturating_sub(20)..self.next_order);
        numbers.map(move |number| line_of(scale.order_key(district, number), 0))
    }

    fn stock(&self, scale: Scale) -> impl Iterator<Item = RowId> {
        self.items.iter().map(move |&item| scale.stock(self.district / DISTRICTS, item))
    }
}

impl Profile for StockLevel {
    fn procedure(&self) -> Procedure {
        let steps = vec![
            Step::new(DISTRICT, Use::Read),
            Step::new(LINE, Use::Scan).repeats(true).keys_from(Self::READ_DISTRICT),
            Step::new(STOCK, Use::Read).repeats(true).keys_from(Self::SCAN_LINES),
        ];
        Procedure::new("stock-level", steps)
    }

    fn draw(&mut self, terminal: &mut Terminal<'_>) {
        self.district = terminal.district_of(terminal.warehouse);
        self.threshold = terminal.random.random_range(10..=20);
    }

    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>) {
        let mut add = |row, kind| targets.push(Target { row, kind });
        match step {
            Self::READ_DISTRICT => add(DISTRICT.row(self.district), Use::Read),
            Self::SCAN_LINES => self.first_lines(scale).for_each(|row| add(row, Use::Scan)),
            _ => self.stock(scale).for_each(|row| add(row, Use::Read)),
        }
    }

    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        match step {
            Self::READ_DISTRICT => {
                let row = txn.read(DISTRICT.row(self.district))?;
                self.next_order = row.map_or(0, |fields| fields[site::NEXT_ORDER]);
            }
            Self::SCAN_LINES => {
                self.items.clear();
                for first in self.first_lines(scale) {
                    scan_lines(first, txn, |it| self.items.push(it[line::STOCK] % scale.items))?;
                }
                self.items.sort_unstable();
                self.items.dedup();
            }
            _ => {
                let mut low = 0;
                for row in self.stock(scale) {
                    let is_low = |fields: &[u64]| fields[stock::QUANTITY] < self.threshold;
                    low += u32::from(txn.read(row)?.is_some_and(is_low));
                }
                black_box(low);
            }
        }
        Ok(())
    }
}
