//! The statistics of one client. No other thread touches them until the client has ended, so
//! updating them needs no synchronisation.

use std::collections::BTreeMap;

use lockbench_kernels::platform::Nanos;

use super::latency::LatencyHistogram;
use super::timeline::TimeSlices;

/// A few sums by name. The names are literals, so comparing addresses nearly always finds them.
#[derive(Clone, Default)]
pub(crate) struct NamedSums(Vec<(&'static str, u64)>);

impl NamedSums {
    #[inline]
    pub(super) fn add(&mut self, name: &'static str, amount: u64) {
        match self.0.iter_mut().find(|(known, _)| std::ptr::eq(*known, name)) {
            Some((_, sum)) => *sum = sum.saturating_add(amount),
            None => self.add_by_text(name, amount),
        }
    }

    /// Each crate may have its own copy of a literal. They share one entry, or the rounding of a sum
    /// would depend on how the program was linked.
    fn add_by_text(&mut self, name: &'static str, amount: u64) {
        match self.0.iter_mut().find(|(known, _)| *known == name) {
            Some((_, sum)) => *sum = sum.saturating_add(amount),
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
pub(crate) struct TypeStats {
    pub(crate) completed: u64,
    pub(crate) aborts: NamedSums,
    pub(crate) latencies: LatencyHistogram,
}

/// What a client counted inside the window.
#[derive(Default)]
pub(crate) struct ClientStats {
    pub(crate) completed: u64,
    /// Unlike the rest, this includes the warm-up and the drain.
    pub(crate) completed_ever: u64,
    /// `completed`, over time.
    pub(crate) slices: TimeSlices,
    /// How far an open loop was behind its schedule when the window closed.
    pub(crate) backlog: Nanos,
    /// The counts of each transaction type that the subject names.
    pub(crate) types: Vec<TypeStats>,
    /// Aborts and latencies of operations that named no type.
    pub(crate) untyped: TypeStats,
    /// The client's time by activity, such as waiting.
    pub(crate) time_ns: NamedSums,
    /// Time that the current operation has reported. It moves to `time_ns` when the operation ends,
    /// and it is known how much of it lay inside the window.
    pub(crate) pending_time: NamedSums,
    /// Latency of the current operation that lies outside its call: a late start in an open loop,
    /// or an asynchronous acknowledgement.
    pub(crate) answered_after: Nanos,
    pub(crate) tallies: NamedSums,
    /// The part of those that the operation in progress when the window opened has added.
    pub(crate) carried_in: NamedSums,
    /// How long the operation that was in progress when the window closed had been running.
    pub(crate) unfinished: Option<Nanos>,
    /// Whether the client completed nothing in the warm-up, but did inside the window.
    pub(crate) started_cold: bool,
    /// The group that this client is reported under, if it is left out of the main results.
    pub(crate) separate_group: Option<&'static str>,
}

impl ClientStats {
    pub(super) fn new(types: usize) -> Self {
        Self { types: (0..types).map(|_| TypeStats::default()).collect(), ..Self::default() }
    }

    #[inline]
    fn type_stats(&mut self, of_type: Option<usize>) -> &mut TypeStats {
        of_type.map_or(&mut self.untyped, |index| &mut self.types[index])
    }

    pub(crate) fn all_type_stats(&self) -> impl Iterator<Item = &TypeStats> {
        self.types.iter().chain([&self.untyped])
    }

    #[inline]
    pub(super) fn abort(&mut self, of_type: Option<usize>, cause: &'static str) {
        self.type_stats(of_type).aborts.add(cause, 1);
    }

    #[inline]
    pub(crate) fn latency(&mut self, of_type: Option<usize>) -> &mut LatencyHistogram {
        &mut self.type_stats(of_type).latencies
    }

    #[inline]
    pub(super) fn total_pending_time(&self) -> Nanos {
        self.pending_time.0.iter().fold(Nanos::ZERO, |sum, &(_, span)| sum + Nanos(span))
    }

    /// Adds the fraction `share` of the current operation's reported time to `time_ns`, and
    /// discards the rest.
    #[inline]
    pub(super) fn commit_pending_time(&mut self, share: f64) {
        for (part, span) in self.pending_time.0.drain(..) {
            self.time_ns.add(part, (span as f64 * share) as u64);
        }
    }

    /// Clears the counts that the loop updates in every phase, because testing the phase would slow
    /// it.
    pub(super) fn discard_warm_up(&mut self) {
        self.carried_in.clone_from(&self.tallies);
        for type_stats in self.types.iter_mut().chain([&mut self.untyped]) {
            type_stats.completed = 0;
            type_stats.latencies.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::NamedSums;

    #[test]
    fn a_name_at_two_addresses_has_one_sum() {
        let mut sums = NamedSums::default();
        sums.add("waiting", 1);
        sums.add(String::from("waiting").leak(), 2);
        assert_eq!(sums.0, [("waiting", 3)]);
    }
}
