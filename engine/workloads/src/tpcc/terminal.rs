//! The random inputs of transactions, which the specification has a terminal generate.

use lockbench_core::keys::Random;
use rand::RngExt;

use super::schema::{DISTRICTS, NonUniform};
use super::state::Tpcc;

/// Where a transaction's inputs come from.
pub(super) struct Terminal<'a> {
    pub(super) tpcc: &'a Tpcc,
    pub(super) random: Random,
    /// The home warehouse.
    pub(super) warehouse: u64,
    /// Counts transactions, and stands in for the clock.
    pub(super) date: u64,
}

impl Terminal<'_> {
    #[inline]
    pub(super) fn percent(&mut self, share: u32) -> bool {
        self.random.random_range(0..100) < share
    }

    #[inline]
    pub(super) fn district_of(&mut self, warehouse: u64) -> u64 {
        warehouse * DISTRICTS + self.random.random_range(0..DISTRICTS)
    }

    /// Draws a warehouse other than the home one, `share` percent of the time, if there is one.
    #[inline(always)]
    pub(super) fn remote(&mut self, share: u32) -> Option<u64> {
        let warehouses = self.tpcc.scale.warehouses;
        (warehouses > 1 && self.percent(share))
            .then(|| (self.warehouse + self.random.random_range(1..warehouses)) % warehouses)
    }

    #[inline]
    pub(super) fn customer_by_number(&mut self, district: u64) -> u64 {
        let customers = self.tpcc.scale.customers;
        district * customers + NonUniform::CUSTOMER.draw(&mut self.random, customers)
    }

    /// Draws a customer of the district: by last name 60% of the time, and otherwise by number.
    #[inline]
    pub(super) fn customer(&mut self, district: u64) -> u64 {
        if !self.percent(60) {
            return self.customer_by_number(district);
        }
        let Tpcc { scale, by_name, .. } = self.tpcc;
        let name = NonUniform::NAME.draw(&mut self.random, scale.names());
        let index = by_name[district as usize].get().expect("every district is loaded");
        district * scale.customers + u64::from(index[name as usize])
    }
}
