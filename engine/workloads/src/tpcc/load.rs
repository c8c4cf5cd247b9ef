//! The initial population (clause 4.3.3.1), a district at a time.

use std::ops::Range;

use lockbench_core::keys::Random;
use lockbench_core::workload::Rows;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::schema::*;
use super::state::Tpcc;
use crate::loading::{fill, part_random};

/// Every customer has made one payment of this.
const FIRST_PAYMENT: u64 = 1_000;
const LOAD_DATE: u64 = 1;

/// Loads a district, with a tenth of its warehouse's stock and, in the first warehouse, of the
/// items.
pub(super) fn district(tpcc: &Tpcc, district: u64, rows: &dyn Rows) {
    let (scale, random) = (tpcc.scale, part_random(tpcc.seed, district));
    let mut loader = Loader { scale, district, rows, random };
    let (warehouse, tenth) = (district / DISTRICTS, district % DISTRICTS);
    let items = scale.items * tenth / DISTRICTS..scale.items * (tenth + 1) / DISTRICTS;
    if warehouse == 0 {
        loader.items(items.clone());
    }
    if tenth == 0 {
        rows.load(WAREHOUSE.row(warehouse), &loader.site(DISTRICTS));
    }
    rows.load(DISTRICT.row(district), &loader.site(1));
    loader.stock(warehouse, items);
    let by_name = loader.customers();
    tpcc.by_name[district as usize].get_or_init(|| by_name);
    loader.orders();
}

struct Loader<'a> {
    scale: Scale,
    district: u64,
    rows: &'a dyn Rows,
    random: Random,
}

impl Loader<'_> {
    fn text<const FIELDS: usize>(&mut self) -> [u64; FIELDS] {
        let mut fields = [0; FIELDS];
        fill(&mut fields, &mut self.random);
        fields
    }

    fn site(&mut self, districts: u64) -> [u64; site::FIELDS] {
        let mut fields = self.text();
        fields[site::YTD] = districts * self.scale.customers * FIRST_PAYMENT;
        fields[site::TAX] = self.random.random_range(0..=WHOLE_RATE / 5);
        fields[site::REWARDS] = 0;
        fields[site::NEXT_ORDER] = self.scale.customers;
        fields
    }

    fn items(&mut self, items: Range<u64>) {
        for number in items {
            let mut fields: [u64; item::FIELDS] = self.text();
            fields[item::PRICE] = self.random.random_range(100..=10_000);
            self.rows.load(ITEM.row(number), &fields);
        }
    }

    fn stock(&mut self, warehouse: u64, items: Range<u64>) {
        for item in items {
            let mut fields: [u64; stock::FIELDS] = self.text();
            fields[..stock::DISTRICT_INFO].fill(0);
            fields[stock::QUANTITY] = self.random.random_range(10..=100);
            self.rows.load(self.scale.stock(warehouse, item), &fields);
        }
    }

    /// Loads the district's customers and their history rows. Returns the index by last name.
    fn customers(&mut self) -> Box<[u32]> {
        let (names, mut by_name) = (self.scale.names(), Vec::new());
        for number in 0..self.scale.customers {
            let mut fields: [u64; customer::FIELDS] = self.text();
            let random = &mut self.random;
            fields[customer::BALANCE] = FIRST_PAYMENT.wrapping_neg();
            fields[customer::YTD_PAYMENT] = FIRST_PAYMENT;
            fields[customer::PAYMENTS] = 1;
            fields[customer::DELIVERIES] = 0;
            fields[customer::REWARDS] = 0;
            fields[customer::DISCOUNT] = random.random_range(0..=WHOLE_RATE / 2);
            fields[customer::BAD_CREDIT] = random.random_ratio(1, 10).into();
            fields[customer::LAST_NAME] =
                if number < names { number } else { NonUniform::NAME_AT_LOAD.draw(random, names) };
            by_name.push((fields[customer::LAST_NAME], fields[customer::FIRST_NAME], number));

            let key = self.district * self.scale.customers + number;
            self.rows.load(CUSTOMER.row(key), &fields);
            self.rows.load(HISTORY.row(key), &[key, self.district, FIRST_PAYMENT, LOAD_DATE, 0, 0]);
        }
        by_name.sort_unstable();
        let namesakes = by_name.chunk_by(|a, b| a.0 == b.0);
        namesakes.map(|namesakes| namesakes[(namesakes.len() - 1) / 2].2 as u32).collect()
    }

    fn orders(&mut self) {
        let Self { scale, district, rows, .. } = *self;
        let mut buyers: Vec<_> =
            (district * scale.customers..(district + 1) * scale.customers).collect();
        buyers.shuffle(&mut self.random);
        rows.load(OLDEST_NEW_ORDER.row(district), &[scale.first_new_order()]);
        for (number, buyer) in (0..).zip(buyers) {
            let key = scale.order_key(district, number);
            let delivered = number < scale.first_new_order();
            let carrier = if delivered { self.random.random_range(1..=10) } else { 0 };
            let lines = self.random.random_range(5..=MOST_LINES);
            rows.load(ORDER.row(key), &[buyer, carrier, lines, true.into(), LOAD_DATE, number]);
            rows.load(LATEST_ORDER.row(buyer), &[number]);
            if !delivered {
                rows.load(NEW_ORDER.row(key), &[number]);
            }
            for line_number in 0..lines {
                let mut fields: [u64; line::FIELDS] = self.text();
                let item = self.random.random_range(0..scale.items);
                let amount = if delivered { 0 } else { self.random.random_range(1..=999_999) };
                fields[line::STOCK] = scale.stock(district / DISTRICTS, item).key();
                fields[line::SALE] = line::sale(5, amount);
                fields[line::DELIVERED] = if delivered { LOAD_DATE } else { 0 };
                rows.load(line_of(key, line_number), &fields);
            }
        }
    }
}
