//! TPC-C's tables: their fields, and dense keys that let every one be an array.
//!
//! Everything is numbered from 0. Districts and customers are numbered across all warehouses. Money
//! is in cents, wrapping below zero, and rates are in hundredths of a percent. Fields that have no
//! name here stand in for text, so that rows have about the specification's lengths.

use lockbench_core::keys::Random;
use lockbench_core::{RowId, TableId};
use rand::RngExt;

pub(super) const WAREHOUSE: TableId = TableId(0);
pub(super) const DISTRICT: TableId = TableId(1);
pub(super) const CUSTOMER: TableId = TableId(2);
pub(super) const HISTORY: TableId = TableId(3);
pub(super) const NEW_ORDER: TableId = TableId(4);
pub(super) const ORDER: TableId = TableId(5);
pub(super) const LINE: TableId = TableId(6);
pub(super) const ITEM: TableId = TableId(7);
pub(super) const STOCK: TableId = TableId(8);
/// A secondary index. By customer, one field: the number of their latest order.
pub(super) const LATEST_ORDER: TableId = TableId(9);
/// A secondary index. By district, one field: the number of its oldest undelivered order. It spares
/// Delivery a scan over the tombstones of all the orders before.
pub(super) const OLDEST_NEW_ORDER: TableId = TableId(10);

pub(super) const DISTRICTS: u64 = 10;
pub(super) const MOST_LINES: u64 = 15;
pub(super) const WHOLE_RATE: u64 = 10_000;

/// The fields of a warehouse or a district, which share one layout.
pub(super) mod site {
    pub(crate) const YTD: usize = 0;
    pub(crate) const TAX: usize = 1;
    /// Only districts use this field.
    pub(crate) const NEXT_ORDER: usize = 2;
    pub(crate) const NAME: usize = 3;
    /// The total of the rewards that it has given to its top shoppers.
    pub(crate) const REWARDS: usize = 4;
    pub(crate) const FIELDS: usize = 12;
}

pub(super) mod customer {
    pub(crate) const BALANCE: usize = 0;
    pub(crate) const YTD_PAYMENT: usize = 1;
    pub(crate) const PAYMENTS: usize = 2;
    pub(crate) const DELIVERIES: usize = 3;
    pub(crate) const DISCOUNT: usize = 4;
    pub(crate) const BAD_CREDIT: usize = 5;
    /// The number that the three syllables spell.
    pub(crate) const LAST_NAME: usize = 6;
    pub(crate) const FIRST_NAME: usize = 7;
    /// The total of the rewards that the customer has received as a top shopper.
    pub(crate) const REWARDS: usize = 8;
    /// The customer's data runs from this field to the end of the row.
    pub(crate) const DATA: usize = 19;
    pub(crate) const FIELDS: usize = 82;
}

pub(super) mod history {
    pub(crate) const CUSTOMER: usize = 0;
    /// The district in which the payment was made.
    pub(crate) const DISTRICT: usize = 1;
    pub(crate) const AMOUNT: usize = 2;
    /// The remaining fields are the date, and the names of the warehouse and the district.
    pub(crate) const FIELDS: usize = 6;
}

pub(super) mod order {
    pub(crate) const CUSTOMER: usize = 0;
    /// Zero until it is delivered.
    pub(crate) const CARRIER: usize = 1;
    pub(crate) const LINES: usize = 2;
    /// The remaining fields are whether all lines are local, the date, and the order's number.
    pub(crate) const FIELDS: usize = 6;
}

pub(super) mod line {
    /// The key of the stock that supplied it, which gives the item and the warehouse.
    pub(crate) const STOCK: usize = 0;
    /// The quantity in the high half, and the amount in the low.
    pub(crate) const SALE: usize = 1;
    /// The date of delivery, or zero before it.
    pub(crate) const DELIVERED: usize = 2;
    pub(crate) const DISTRICT_INFO: usize = 3;
    pub(crate) const FIELDS: usize = 6;

    pub(crate) fn sale(quantity: u64, amount: u64) -> u64 {
        quantity << 32 | amount
    }

    pub(crate) fn quantity(fields: &[u64]) -> u64 {
        fields[SALE] >> 32
    }

    pub(crate) fn amount(fields: &[u64]) -> u64 {
        (fields[SALE] as u32).into()
    }
}

pub(super) mod item {
    pub(crate) const PRICE: usize = 0;
    pub(crate) const FIELDS: usize = 11;
}

pub(super) mod stock {
    pub(crate) const QUANTITY: usize = 0;
    pub(crate) const YTD: usize = 1;
    pub(crate) const ORDERS: usize = 2;
    pub(crate) const REMOTE_ORDERS: usize = 3;
    /// Three fields for each district.
    pub(crate) const DISTRICT_INFO: usize = 4;
    pub(crate) const FIELDS: usize = 38;
}

/// The sizes of the tables, from which their keys follow.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub(super) warehouses: u64,
    pub(super) items: u64,
    /// The customers in each district. The same number of orders is loaded there.
    pub(super) customers: u64,
    /// The orders that each district has room for.
    pub(super) order_capacity: u64,
}

impl Scale {
    pub(super) fn districts(self) -> u64 {
        self.warehouses * DISTRICTS
    }

    pub(super) fn all_customers(self) -> u64 {
        self.districts() * self.customers
    }

    /// How many last names there are.
    pub(super) fn names(self) -> u64 {
        self.customers.min(1_000)
    }

    /// The loaded orders below this are delivered.
    pub(super) fn first_new_order(self) -> u64 {
        self.customers * 7 / 10
    }

    #[inline]
    pub(super) fn stock(self, warehouse: u64, item: u64) -> RowId {
        STOCK.row(warehouse * self.items + item)
    }

    /// The key of an order and of its new-order row. A warehouse's districts gain orders at the
    /// same rate, so their keys are interleaved, and the warehouse's pages fill from one end.
    #[inline]
    pub(super) fn order_key(self, district: u64, number: u64) -> u64 {
        assert!(number < self.order_capacity, "the table `order` is full; use a shorter duration");
        (district / DISTRICTS * self.order_capacity + number) * DISTRICTS + district % DISTRICTS
    }
}

#[inline]
pub(super) fn line_of(order_key: u64, number: u64) -> RowId {
    LINE.row(order_key * MOST_LINES + number)
}

/// One of the specification's non-uniform distributions (clause 2.1.6).
#[derive(Clone, Copy)]
pub(super) struct NonUniform {
    a: u64,
    c: u64,
    /// The specification's lowest value.
    first: u64,
}

impl NonUniform {
    pub(super) const NAME_AT_LOAD: Self = Self { a: 255, c: 157, first: 0 };
    /// Its constant must exceed that of the load by 65 to 119, but not by 96 or 112.
    pub(super) const NAME: Self = Self { a: 255, c: 223, first: 0 };
    pub(super) const CUSTOMER: Self = Self { a: 1_023, c: 259, first: 1 };
    pub(super) const ITEM: Self = Self { a: 8_191, c: 7_911, first: 1 };

    /// A number below `count`.
    #[inline(always)]
    pub(super) fn draw(self, random: &mut Random, count: u64) -> u64 {
        let uniform = self.first + random.random_range(0..count);
        ((random.random_range(0..=self.a) | uniform) + self.c) % count
    }
}
