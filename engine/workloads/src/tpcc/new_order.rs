//! NewOrder (clause 2.4). Items are read first, so that the 1% roll back before any write.

use std::hint::black_box;

use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::{Abort, Transaction};
use rand::RngExt;

use super::profile::{CommitCounts, Profile};
use super::schema::*;
use super::terminal::Terminal;

const READ_ITEMS: usize = 0;
const READ_WAREHOUSE: usize = 1;
const TAKE_NUMBER: usize = 2;
const READ_CUSTOMER: usize = 3;
const ADD_ORDER: usize = 4;
const ADD_NEW_ORDER: usize = 5;
const INDEX_ORDER: usize = 6;
const TAKE_STOCK: usize = 7;
const ADD_LINES: usize = 8;

struct Line {
    item: u64,
    supplier: u64,
    quantity: u64,
    price: u64,
    district_info: [u64; 3],
}

#[derive(Default)]
pub(super) struct NewOrder {
    warehouse: u64,
    district: u64,
    customer: u64,
    date: u64,
    lines: Vec<Line>,
    number: u64,
    /// The tax rates of the warehouse and of the district.
    taxes: [u64; 2],
    discount: u64,
}

impl NewOrder {
    fn take_stock(&mut self, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let info = stock::DISTRICT_INFO + 3 * (self.district % DISTRICTS) as usize;
        for line in &mut self.lines {
            txn.update(scale.stock(line.supplier, line.item), &mut |fields| {
                let restocked = if fields[stock::QUANTITY] < line.quantity + 10 { 91 } else { 0 };
                fields[stock::QUANTITY] = fields[stock::QUANTITY] + restocked - line.quantity;
                fields[stock::YTD] += line.quantity;
                fields[stock::ORDERS] += 1;
                fields[stock::REMOTE_ORDERS] += u64::from(line.supplier != self.warehouse);
                line.district_info.copy_from_slice(&fields[info..info + 3]);
            })?;
        }
        Ok(())
    }

    fn add_lines(&self, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let (key, mut total) = (scale.order_key(self.district, self.number), 0);
        for (line_number, line) in (0..).zip(&self.lines) {
            let (mut fields, amount) = ([0; line::FIELDS], line.quantity * line.price);
            fields[line::STOCK] = scale.stock(line.supplier, line.item).key();
            fields[line::SALE] = line::sale(line.quantity, amount);
            fields[line::DISTRICT_INFO..].copy_from_slice(&line.district_info);
            txn.insert(line_of(key, line_number), &fields)?;
            total += amount;
        }
        let rate = (WHOLE_RATE - self.discount) * (WHOLE_RATE + self.taxes[0] + self.taxes[1]);
        black_box(total * rate / (WHOLE_RATE * WHOLE_RATE));
        Ok(())
    }
}

impl Profile for NewOrder {
    fn procedure(&self) -> Procedure {
        let insert = |table| Step::new(table, Use::Insert).keys_from(TAKE_NUMBER);
        let steps = vec![
            Step::new(ITEM, Use::Read).repeats(true).may_abort(true),
            Step::new(WAREHOUSE, Use::Read),
            Step::new(DISTRICT, Use::Write),
            Step::new(CUSTOMER, Use::Read),
            insert(ORDER),
            insert(NEW_ORDER),
            Step::new(LATEST_ORDER, Use::Write),
            Step::new(STOCK, Use::Write).repeats(true),
            insert(LINE).repeats(true),
        ];
        Procedure::new("new-order", steps)
    }

    fn draw(&mut self, terminal: &mut Terminal<'_>) {
        let items = terminal.tpcc.scale.items;
        (self.warehouse, self.date) = (terminal.warehouse, terminal.date);
        self.district = terminal.district_of(self.warehouse);
        self.customer = terminal.customer_by_number(self.district);
        self.lines.clear();
        for _ in 0..terminal.random.random_range(5..=MOST_LINES) {
            self.lines.push(Line {
                item: NonUniform::ITEM.draw(&mut terminal.random, items),
                supplier: terminal.remote(1).unwrap_or(self.warehouse),
                quantity: terminal.random.random_range(1..=10),
                price: 0,
                district_info: [0; 3],
            });
        }
        if let Some(last) = self.lines.last_mut().filter(|_| terminal.percent(1)) {
            last.item = items;
        }
    }

    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>) {
        let mut add = |row, kind| targets.push(Target { row, kind });
        let key = || scale.order_key(self.district, self.number);
        match step {
            READ_ITEMS => self.lines.iter().for_each(|line| add(ITEM.row(line.item), Use::Read)),
            READ_WAREHOUSE => add(WAREHOUSE.row(self.warehouse), Use::Read),
            TAKE_NUMBER => add(DISTRICT.row(self.district), Use::Write),
            READ_CUSTOMER => add(CUSTOMER.row(self.customer), Use::Read),
            ADD_ORDER => add(ORDER.row(key()), Use::Insert),
            ADD_NEW_ORDER => add(NEW_ORDER.row(key()), Use::Insert),
            INDEX_ORDER => add(LATEST_ORDER.row(self.customer), Use::Write),
            TAKE_STOCK => {
                for line in self.lines.iter().filter(|line| line.item < scale.items) {
                    add(scale.stock(line.supplier, line.item), Use::Write);
                }
            }
            _ => (0..self.lines.len() as u64).for_each(|at| add(line_of(key(), at), Use::Insert)),
        }
    }

    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort> {
        match step {
            READ_ITEMS => {
                for line in &mut self.lines {
                    line.price = txn.read(ITEM.row(line.item))?.ok_or(Abort::USER)?[item::PRICE];
                }
            }
            READ_WAREHOUSE => {
                let row = txn.read(WAREHOUSE.row(self.warehouse))?;
                self.taxes[0] = row.map_or(0, |fields| fields[site::TAX]);
            }
            TAKE_NUMBER => {
                txn.update(DISTRICT.row(self.district), &mut |fields| {
                    (self.number, self.taxes[1]) = (fields[site::NEXT_ORDER], fields[site::TAX]);
                    fields[site::NEXT_ORDER] += 1;
                })?;
            }
            READ_CUSTOMER => {
                let row = txn.read(CUSTOMER.row(self.customer))?;
                self.discount = row.map_or(0, |fields| fields[customer::DISCOUNT]);
            }
            ADD_ORDER => {
                let local = self.lines.iter().all(|line| line.supplier == self.warehouse);
                let lines = self.lines.len() as u64;
                let fields = [self.customer, 0, lines, local.into(), self.date, self.number];
                txn.insert(ORDER.row(scale.order_key(self.district, self.number)), &fields)?;
            }
            ADD_NEW_ORDER => {
                let key = scale.order_key(self.district, self.number);
                txn.insert(NEW_ORDER.row(key), &[self.number])?;
            }
            INDEX_ORDER => {
                txn.update(LATEST_ORDER.row(self.customer), &mut |row| row[0] = self.number)?;
            }
            TAKE_STOCK => self.take_stock(scale, txn)?,
            ADD_LINES => self.add_lines(scale, txn)?,
            _ => unreachable!("NewOrder has no step {step}"),
        }
        Ok(())
    }

    fn committed(&mut self, counts: &mut CommitCounts) {
        counts.orders += 1;
    }
}
