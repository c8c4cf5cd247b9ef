//! The repeats of one configuration.

use std::collections::BTreeMap;

use lockbench_harness::record::{
    Check, ContendedLine, Flag, Precision, Record, Source, USEFUL, USER_ABORT,
};

use super::condition::THREADS;
use crate::precision;
use crate::stats::Estimate;

/// The known error of a simulated record that has none: the median error, on Arm's published latch
/// results, of the simulator that made such records.
pub(crate) const UNRECORDED_ERROR: f64 = 0.17;

/// The simulator's known error for `record`. `None` if it was measured.
pub(crate) fn known_error(record: &Record) -> Option<f64> {
    (record.source == Source::Simulated).then(|| record.known_error.unwrap_or(UNRECORDED_ERROR))
}

/// Trials that differ only in their repeat and seed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Point<'a> {
    /// One of the trials, for what they have in common: subject, variant, threads, source.
    pub record: &'a Record,
    /// What else tells this point from others of its sweep, such as `theta=0.9`. It may be empty.
    pub conditions: String,
    /// The trials that count towards its medians.
    pub trials: Vec<&'a Record>,
    /// Trials that failed their check, were slowed by verification, or gave way to a quieter take.
    pub set_aside: Vec<&'a Record>,
    /// The simulator's known error. `None` if it was measured.
    pub(crate) known_error: Option<f64>,
}

impl<'a> Point<'a> {
    /// `None` if there are no `records`. A record that is given twice counts once.
    pub(crate) fn new(conditions: String, mut records: Vec<&'a Record>) -> Option<Self> {
        let order = |r: &&Record| {
            (r.repeat, r.seed, r.retake, r.completed, r.seconds.to_bits(), is_counted(r))
        };
        records.sort_by_key(order);
        records.dedup();
        let record = *records.first()?;
        let known_error = records.iter().copied().filter_map(known_error).reduce(f64::max);
        let (trials, set_aside) = records.into_iter().partition(|record| is_counted(record));
        Some(Self { record, conditions, trials, set_aside, known_error })
    }

    /// Operations or commits a second. `None` if every trial was set aside.
    pub fn throughput(&self) -> Option<Estimate> {
        self.estimate(|record| Some(record.throughput))
    }

    /// The median of any metric, over the trials that have it.
    pub fn estimate(&self, metric: impl Fn(&Record) -> Option<f64>) -> Option<Estimate> {
        let values = self.trials.iter().filter_map(|record| metric(record));
        if self.precision().is_some() { Estimate::sequential(values) } else { Estimate::of(values) }
    }

    /// What its run last aimed at, if that added repeats until its figures were tight.
    pub(crate) fn precision(&self) -> Option<&'a Precision> {
        self.trials.iter().rev().find_map(|record| record.precision.as_ref())
    }

    /// Its throughput over that of `other`, round by round, if both were held to a precision.
    pub(crate) fn paired_ratio(&self, other: &Self) -> Option<Estimate> {
        let by_seed = |point: &Self| {
            point.precision()?;
            precision::throughputs(point.trials.iter().map(|r| (r.seed, r.throughput)))
        };
        precision::ratio(&by_seed(self)?, &by_seed(other)?)
    }

    /// All that tells it from the other points of a report.
    pub(crate) fn name(&self) -> String {
        let record = self.record;
        let parts: [&str; 6] = [
            &record.subject,
            record.sweep.as_deref().unwrap_or_default(),
            &record.variant,
            &format!("{THREADS}={}", record.threads),
            &self.conditions,
            if record.source == Source::Simulated { "simulated" } else { "measured" },
        ];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<&str>>().join(", ")
    }

    pub(crate) fn records(&self) -> impl Iterator<Item = &'a Record> {
        self.trials.iter().chain(&self.set_aside).copied()
    }

    pub(crate) fn failed(&self) -> bool {
        self.set_aside.iter().any(|record| record.check == Check::Failed)
    }

    pub(crate) fn has(&self, flag: Flag) -> bool {
        self.trials.iter().any(|record| record.has(flag))
    }

    /// How many of the trials that count carry `flag`.
    pub(crate) fn flagged(&self, flag: Flag) -> usize {
        self.trials.iter().filter(|record| record.has(flag)).count()
    }

    /// Whether half its trials or more carry `flag`, which is enough to set its median.
    fn mostly(&self, flag: Flag) -> bool {
        self.flagged(flag) >= self.trials.len().div_ceil(2).max(1)
    }

    pub(crate) fn starved(&self) -> bool {
        self.mostly(Flag::Starved)
    }

    pub(crate) fn unsteady(&self) -> bool {
        self.mostly(Flag::Unsteady)
    }

    /// Whether it can win nothing, for being starved or unsteady. Charts put a ring around it.
    pub(crate) fn doubtful(&self) -> bool {
        self.starved() || self.unsteady()
    }

    /// The share of the clients' time that went to `part`, in the repeat whose useful share is the
    /// median. Unlike a median of each part, these add up to 1.
    pub(crate) fn part_share(&self, part: &str) -> Option<f64> {
        let shares =
            |record: &&Record| Some((time_share(record, USEFUL)?, time_share(record, part)?));
        let mut repeats: Vec<_> = self.trials.iter().filter_map(shares).collect();
        repeats.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        let (_, upper) = repeats.get(repeats.len() / 2)?;
        Some(upper.midpoint(repeats[(repeats.len() - 1) / 2].1))
    }

    /// The simulator's contended cache lines, summed over all repeats. Those whose transfers took
    /// longest come first.
    pub(crate) fn contended_lines(&self) -> Vec<LineTraffic<'a>> {
        let mut by_name = BTreeMap::<&str, Vec<&ContendedLine>>::new();
        for line in self.trials.iter().flat_map(|record| &record.contended_lines) {
            by_name.entry(&line.name).or_default().push(line);
        }
        let traffic = by_name.into_iter().map(|(name, repeats)| {
            let total = |count: fn(&ContendedLine) -> u64| -> f64 {
                repeats.iter().map(|line| count(line) as f64).sum()
            };
            let transfers = total(|line| line.transfers);
            LineTraffic {
                name,
                lines: repeats.iter().map(|line| line.lines).max().unwrap_or(0),
                transfers_per_operation: transfers / self.sum(|record| record.completed as f64),
                cross_socket_share: total(|line| line.cross_socket_transfers) / transfers,
                transfer_share: total(|line| line.stall_ns)
                    / self.sum(|record| record.seconds * 1e9 * record.threads as f64),
            }
        });
        let mut traffic: Vec<_> = traffic.collect();
        traffic.sort_by(|a, b| b.transfer_share.total_cmp(&a.transfer_share));
        traffic
    }

    fn sum(&self, amount: impl Fn(&Record) -> f64) -> f64 {
        self.trials.iter().map(|record| amount(record)).sum()
    }
}

/// The simulated traffic of the cache lines that share a name.
#[derive(Debug)]
pub(crate) struct LineTraffic<'a> {
    pub(crate) name: &'a str,
    pub(crate) lines: u64,
    pub(crate) transfers_per_operation: f64,
    pub(crate) cross_socket_share: f64,
    /// The time that their transfers took, as a share of the clients' time. Prefetches and stores
    /// overlap, so it can exceed 1.
    pub(crate) transfer_share: f64,
}

/// The share of one trial's time that went to `part`.
pub(crate) fn time_share(record: &Record, part: &str) -> Option<f64> {
    let whole: f64 = record.time_ns.values().map(|&nanos| nanos as f64).sum();
    (whole > 0.0).then(|| record.time_ns.get(part).map_or(0.0, |&nanos| nanos as f64 / whole))
}

/// The aborts that the workload did not intend.
pub(crate) fn unintended_aborts(aborts: &BTreeMap<String, u64>) -> f64 {
    aborts.iter().filter(|(cause, _)| *cause != USER_ABORT).map(|(_, &count)| count as f64).sum()
}

fn is_counted(record: &Record) -> bool {
    let left_out = [Flag::Verified, Flag::Perturbed, Flag::Retaken];
    record.check == Check::Passed && !left_out.into_iter().any(|flag| record.has(flag))
}
