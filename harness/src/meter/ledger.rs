//! One client's private counts.

use std::collections::BTreeMap;

use lockbench_kernels::platform::Nanos;

use super::latency::Latencies;
use super::timeline::Slices;

/// A few sums by name. The names are literals, so comparing addresses nearly always finds them.
#[derive(Default)]
pub(crate) struct Sums(Vec<(&'static str, u64)>);

impl Sums {
    #[inline]
    pub(super) fn add(&mut self, name: &'static str, amount: u64) {
        match self.0.iter_mut().find(|(known, _)| std::ptr::eq(*known, name)) {
            Some((_, sum)) => *sum = sum.saturating_add(amount),
            // Equal names at two addresses get two entries, which `add_to` joins.
            None => self.0.push((name, amount)),
        }
    }

    pub(crate) fn add_to<K: Ord + From<&'static str>>(&self, totals: &mut BTreeMap<K, u64>) {
        for &(name, amount) in &self.0 {
            let total = totals.entry(name.into()).or_default();
            *total = total.saturating_add(amount);
        }
    }
}

/// The counts of one transaction type.
#[derive(Default)]
pub(crate) struct Account {
    pub(crate) completed: u64,
    pub(crate) aborts: Sums,
    pub(crate) latencies: Latencies,
}

/// What a client counted inside the window.
#[derive(Default)]
pub(crate) struct Ledger {
    pub(crate) completed: u64,
    /// Unlike the rest, this includes the warm-up and the drain.
    pub(crate) completed_ever: u64,
    /// `completed`, over time.
    pub(crate) slices: Slices,
    /// How far an open loop was behind its schedule when the window closed.
    pub(crate) backlog: Nanos,
    pub(crate) types: Vec<Account>,
    /// Aborts and latencies of operations that named no type.
    pub(crate) untyped: Account,
    pub(crate) time_ns: Sums,
    /// Time that the current operation has reported.
    pub(crate) unbooked: Sums,
    /// What the current operation adds to its latency.
    pub(crate) answered_after: Nanos,
    pub(crate) tallies: Sums,
    /// The age of the operation that the end of the window cut off.
    pub(crate) unfinished: Option<Nanos>,
    /// Whether the client completed nothing in the warm-up, but did inside the window.
    pub(crate) started_cold: bool,
    pub(crate) apart: Option<&'static str>,
}

impl Ledger {
    pub(super) fn new(types: usize) -> Self {
        Self { types: (0..types).map(|_| Account::default()).collect(), ..Self::default() }
    }

    fn account(&mut self, of_type: Option<usize>) -> &mut Account {
        of_type.map_or(&mut self.untyped, |index| &mut self.types[index])
    }

    pub(crate) fn accounts(&self) -> impl Iterator<Item = &Account> {
        self.types.iter().chain([&self.untyped])
    }

    pub(super) fn abort(&mut self, of_type: Option<usize>, cause: &'static str) {
        self.account(of_type).aborts.add(cause, 1);
    }

    pub(crate) fn latency(&mut self, of_type: Option<usize>) -> &mut Latencies {
        &mut self.account(of_type).latencies
    }

    pub(super) fn unbooked_time(&self) -> Nanos {
        self.unbooked.0.iter().fold(Nanos::ZERO, |sum, &(_, span)| sum + Nanos(span))
    }

    /// Books `share` of the current operation's time, and drops the rest.
    pub(super) fn book_time(&mut self, share: f64) {
        for (part, span) in self.unbooked.0.drain(..) {
            self.time_ns.add(part, (span as f64 * share) as u64);
        }
    }

    /// Clears the counts that are kept without looking at the phase.
    pub(super) fn forget_warm_up(&mut self) {
        for account in self.types.iter_mut().chain([&mut self.untyped]) {
            account.completed = 0;
            account.latencies.clear();
        }
    }
}
