//! One TPC-C client: it picks a warehouse and a transaction type, and runs that type's [`Profile`].

use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::Random;
use lockbench_core::procedure::Target;
use lockbench_core::workload::Program;
use lockbench_core::{Abort, Transaction};
use rand::{RngExt, SeedableRng};

use super::profile::{CommitCounts, Profile};
use super::state::Tpcc;
use super::terminal::Terminal;
use super::{delivery, new_order, payment, queries, reward};

/// The transaction types, each with its share in percent.
pub(super) type Mix = Vec<(u32, Box<dyn Profile>)>;

pub(super) fn mix(name: &str) -> Mix {
    let new_order = Box::new(new_order::NewOrder::default());
    let payment = Box::new(payment::Payment::default());
    match name {
        "new-order-payment" => vec![(50, new_order), (50, payment)],
        "bulk" => vec![
            (40, new_order),
            (40, payment),
            (4, Box::new(queries::OrderStatus::default())),
            (4, Box::new(delivery::Delivery::default())),
            (2, Box::new(queries::StockLevel::default())),
            (10, Box::new(reward::Reward::default())),
        ],
        _ => vec![
            (45, new_order),
            (43, payment),
            (4, Box::new(queries::OrderStatus::default())),
            (4, Box::new(delivery::Delivery::default())),
            (4, Box::new(queries::StockLevel::default())),
        ],
    }
}

/// One client's transactions.
pub(super) struct TpccProgram<'a> {
    terminal: Terminal<'a>,
    /// The client's home warehouses. It has several if there are more warehouses than clients, so
    /// that all are used.
    homes: Vec<u64>,
    mix: Mix,
    current: usize,
    counts: CommitCounts,
}

impl<'a> TpccProgram<'a> {
    pub(super) fn new(tpcc: &'a Tpcc, client: usize, seed: u64) -> Self {
        let first_home = client as u64 % tpcc.scale.warehouses;
        Self {
            terminal: Terminal { tpcc, random: Random::seed_from_u64(seed), warehouse: 0, date: 1 },
            homes: (first_home..tpcc.scale.warehouses).step_by(tpcc.clients as usize).collect(),
            mix: mix(tpcc.mix),
            current: 0,
            counts: CommitCounts::default(),
        }
    }
}

impl Program for TpccProgram<'_> {
    fn draw(&mut self) -> usize {
        let terminal = &mut self.terminal;
        terminal.date += 1;
        terminal.warehouse = self.homes[terminal.random.random_range(0..self.homes.len())];
        let Tpcc { hot, hot_share, .. } = *terminal.tpcc;
        if hot > 0 && terminal.random.random_bool(hot_share) {
            terminal.warehouse = terminal.random.random_range(0..hot);
        }
        let mut percent = terminal.random.random_range(0..100u32);
        self.current = 0;
        while let Some(rest) = percent.checked_sub(self.mix[self.current].0) {
            (percent, self.current) = (rest, self.current + 1);
        }
        self.mix[self.current].1.draw(terminal);
        self.current
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        self.mix[self.current].1.targets(step, self.terminal.tpcc.scale, targets);
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        self.mix[self.current].1.run(step, self.terminal.tpcc.scale, txn)
    }

    fn committed(&mut self) {
        self.mix[self.current].1.committed(&mut self.counts);
    }
}

impl Drop for TpccProgram<'_> {
    fn drop(&mut self) {
        let tpcc = self.terminal.tpcc;
        tpcc.orders.fetch_add(self.counts.orders, Relaxed);
        tpcc.payments.fetch_add(self.counts.payments, Relaxed);
        tpcc.deliveries.fetch_add(self.counts.deliveries, Relaxed);
        tpcc.rewards.fetch_add(self.counts.rewards, Relaxed);
    }
}
