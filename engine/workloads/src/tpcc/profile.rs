//! The interface of a TPC-C transaction type, which the specification calls a profile.

use lockbench_core::procedure::{Procedure, Target};
use lockbench_core::{Abort, Transaction};

use super::schema::Scale;
use super::terminal::Terminal;

/// A transaction type: its steps, and the inputs and results of its current instance.
pub(super) trait Profile {
    fn procedure(&self) -> Procedure;
    fn draw(&mut self, terminal: &mut Terminal<'_>);
    fn targets(&self, step: usize, scale: Scale, targets: &mut Vec<Target>);
    fn run(&mut self, step: usize, scale: Scale, txn: &mut dyn Transaction) -> Result<(), Abort>;
    fn committed(&mut self, _: &mut CommitCounts) {}
}

/// What one client has committed, for the final consistency check.
#[derive(Default)]
pub(super) struct CommitCounts {
    pub(super) orders: u64,
    pub(super) payments: u64,
    pub(super) deliveries: u64,
    pub(super) rewards: u64,
}
