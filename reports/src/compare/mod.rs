//! Compares two runs, point by point.
//!
//! A point's change is the ratio of its geometric means. Its confidence interval is Student's t
//! interval on the logarithms, widened by the Bonferroni correction so that all the intervals of a
//! comparison hold together with 95% confidence. Over hundreds of points, five repeats would then
//! give intervals too wide to be useful. So each point's variance is pooled with those of the other
//! points, to the extent that they are alike (Smyth's moderated t-test).

mod page;
mod pairs;
mod student;

use std::collections::BTreeMap;

use lockbench_harness::record::{Check, Folder, Record};
use serde::Serialize;

use crate::results::condition;
use pairs::{PairedPoint, SweepId};
use student::VarianceEstimate;

/// The chance that any interval of a comparison misses its true ratio.
const FAMILY_ERROR_RATE: f64 = 0.05;

/// What is compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Measure {
    /// Operations or commits a second.
    #[default]
    Throughput,
    /// Median latency.
    P50,
    /// The 99th percentile of latency.
    P99,
}

impl Measure {
    /// Every measure.
    pub const ALL: [Self; 3] = [Self::Throughput, Self::P50, Self::P99];

    /// Its name, as in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Throughput => "throughput",
            Self::P50 => "p50",
            Self::P99 => "p99",
        }
    }

    fn of(self, record: &Record) -> Option<f64> {
        let value = match self {
            // A trial that completed nothing counts as half an operation, so that it has a logarithm.
            Self::Throughput if record.throughput <= 0.0 => 0.5 / record.seconds,
            Self::Throughput => record.throughput,
            Self::P50 => record.latency_ns?.p50.max(1) as f64,
            Self::P99 => record.latency_ns?.p99.max(1) as f64,
        };
        (value.is_finite() && value > 0.0).then_some(value)
    }
}

/// How changes are judged. Both shares are losses of speed, from 0 to below 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Criteria {
    /// What is compared.
    pub measure: Measure,
    /// A smaller change than this is none, however certain.
    pub threshold: f64,
    /// A point is unchanged only if its interval rules out a change this large.
    pub resolution: f64,
}

impl Default for Criteria {
    fn default() -> Self {
        Self { measure: Measure::default(), threshold: 0.03, resolution: 0.2 }
    }
}

/// What became of a point, worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// Its check passed in the old run, and fails in the new.
    Broken,
    /// Its whole interval is on the slow side.
    Slower,
    /// Its whole interval is on the fast side.
    Faster,
    /// Its repeats are too few or too scattered.
    CannotTell,
    /// Any change is smaller than the resolution.
    Unchanged,
}

impl Verdict {
    /// Whether it should fail a build.
    pub fn is_regression(self) -> bool {
        matches!(self, Self::Broken | Self::Slower)
    }

    /// In words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Broken => "BROKEN",
            Self::Slower => "SLOWER",
            Self::Faster => "faster",
            Self::CannotTell => "cannot tell",
            Self::Unchanged => "unchanged",
        }
    }
}

/// One point of both runs.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// The experiment and sweep, or else the subject.
    pub sweep: String,
    /// The kernel or workload.
    pub subject: String,
    /// Its variant or protocol.
    pub variant: String,
    /// Clients.
    pub threads: usize,
    /// What tells it from the other points of its variant, threads included.
    pub conditions: String,
    /// `None` if it was measured.
    pub simulated_machine: Option<String>,
    /// What was compared.
    pub measure: Measure,
    /// The trials that count, old and then new.
    pub repeats: [usize; 2],
    /// The geometric mean of the old trials.
    pub old: Option<f64>,
    /// The geometric mean of the new trials.
    pub new: Option<f64>,
    /// New over old.
    pub ratio: Option<f64>,
    /// The confidence interval of the ratio. It needs two repeats on each side.
    pub interval: Option<(f64, f64)>,
    /// The judgement.
    pub verdict: Verdict,
    /// The command that repeats one of the new trials.
    pub replay: String,
}

/// Two runs, compared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// The points that both have, sweep by sweep.
    pub changes: Vec<Change>,
    /// How the runs differ, and what was left out.
    pub warnings: Vec<String>,
    criteria: Criteria,
}

/// The logarithms of one point's values in one run: their count, their mean, and the sum of their
/// squared deviations.
struct LogSample {
    count: usize,
    mean: f64,
    squares: f64,
}

impl LogSample {
    fn of(records: &[&Record], measure: Measure) -> Self {
        let passed = records.iter().filter(|record| record.check == Check::Passed);
        let logs: Vec<_> = passed.filter_map(|record| measure.of(record)).map(f64::ln).collect();
        let mean = logs.iter().sum::<f64>() / logs.len() as f64;
        Self { count: logs.len(), mean, squares: logs.iter().map(|log| (log - mean).powi(2)).sum() }
    }

    /// The variance of one trial, weighted as Welch's test weighs the two sides.
    fn variance_estimate([old, new]: &[Self; 2]) -> Option<VarianceEstimate> {
        let fewer = old.count.min(new.count).checked_sub(1).filter(|&fewer| fewer > 0)?;
        let of_mean = |side: &Self| side.squares / (side.count * (side.count - 1)) as f64;
        let variance = (of_mean(old) + of_mean(new)) / Self::weight(old, new);
        // Rounding leaves a trace of variance in repeats that are all equal.
        Some(VarianceEstimate {
            variance: if variance < 1e-20 { 0.0 } else { variance },
            freedom: 2 * fewer,
        })
    }

    fn weight(old: &Self, new: &Self) -> f64 {
        1.0 / old.count as f64 + 1.0 / new.count as f64
    }
}

impl Comparison {
    /// Compares the points that `old` and `new` have in common.
    pub fn new(old: &Folder, new: &Folder, criteria: Criteria) -> Self {
        let mut warnings = Vec::new();
        let pairs = pairs::pair([old, new], &mut warnings);
        let open_loop = pairs.iter().any(|pair| pair.sides[1][0].rate.is_some());
        if open_loop && criteria.measure == Measure::Throughput {
            warnings.push("an open loop's throughput is its rate; compare --metric p99".to_owned());
        }
        let sample =
            |pair: &PairedPoint| pair.sides.each_ref().map(|s| LogSample::of(s, criteria.measure));
        let samples: Vec<_> = pairs.iter().map(sample).collect();
        // Measured and simulated points get separate priors, since their noise is unrelated.
        let prior = [false, true].map(|simulated| {
            let own = pairs
                .iter()
                .zip(&samples)
                .filter(|(p, _)| p.sweep_id.machine.is_some() == simulated);
            VarianceEstimate::prior(
                own.filter_map(|(_, sides)| LogSample::variance_estimate(sides)),
            )
        });
        let mut criticals = BTreeMap::new();
        let change = |(pair, sides): (&PairedPoint, &[LogSample; 2])| {
            let margin = LogSample::variance_estimate(sides).map(|own| {
                let moderated = own.moderated(prior[usize::from(pair.sweep_id.machine.is_some())]);
                let critical_value = criticals.entry(moderated.freedom).or_insert_with(|| {
                    student::critical_value(
                        FAMILY_ERROR_RATE / pairs.len() as f64,
                        moderated.freedom,
                    )
                });
                *critical_value
                    * (moderated.variance * LogSample::weight(&sides[0], &sides[1])).sqrt()
            });
            let repeated = pair.is_repeated(|record| criteria.measure.of(record));
            Change::new(pair, sides, if repeated { Some(0.0) } else { margin }, criteria)
        };
        Self { changes: pairs.iter().zip(&samples).map(change).collect(), warnings, criteria }
    }

    /// How many points got each verdict, in words.
    pub fn summary(&self) -> String {
        let mut counts = BTreeMap::<Verdict, usize>::new();
        self.changes.iter().for_each(|change| *counts.entry(change.verdict).or_default() += 1);
        let counts = counts.iter().map(|(verdict, count)| format!("{}: {count}", verdict.name()));
        let points = crate::unit::counted(self.changes.len(), "point");
        format!("{points}. {}", counts.collect::<Vec<_>>().join(", "))
    }
}

impl Change {
    fn new(
        pair: &PairedPoint,
        [old, new]: &[LogSample; 2],
        margin: Option<f64>,
        criteria: Criteria,
    ) -> Self {
        let shift = new.mean - old.mean;
        let gain = if criteria.measure == Measure::Throughput { shift } else { -shift };
        let [threshold, resolution] =
            [criteria.threshold, criteria.resolution].map(|loss| -(1.0 - loss).ln());
        let failed = pair.sides.each_ref().map(|s| s.iter().find(|r| r.check == Check::Failed));
        let verdict = match margin {
            _ if failed[0].is_none() && failed[1].is_some() => Verdict::Broken,
            Some(margin) if gain < -margin.max(threshold) => Verdict::Slower,
            Some(margin) if gain > margin.max(threshold) => Verdict::Faster,
            Some(margin) if gain.abs() + margin < resolution.max(threshold) => Verdict::Unchanged,
            _ => Verdict::CannotTell,
        };
        let finite = |log: f64| Some(log.exp()).filter(|value| value.is_finite());
        let SweepId { experiment, sweep, subject, machine } = pair.sweep_id;
        let record = failed[1].unwrap_or(&pair.sides[1][0]);
        Self {
            sweep: experiment.zip(sweep).map_or(subject.to_owned(), |(e, s)| format!("{e}/{s}")),
            subject: subject.to_owned(),
            variant: pair.variant.to_owned(),
            threads: record.threads,
            conditions: condition::describe(&pair.conditions),
            simulated_machine: machine.map(str::to_owned),
            measure: criteria.measure,
            repeats: [old.count, new.count],
            old: finite(old.mean),
            new: finite(new.mean),
            ratio: finite(shift),
            interval: margin.and_then(|margin| finite(shift - margin).zip(finite(shift + margin))),
            verdict,
            replay: record.replay.clone(),
        }
    }

    /// The headings of [`row`](Self::row).
    pub const COLUMNS: [&str; 7] = ["variant", "at", "old", "new", "change", "interval", "verdict"];

    /// Its cells, as a row of a table.
    pub fn row(&self) -> Vec<String> {
        use crate::unit::Unit;
        let unit = if self.measure == Measure::Throughput { Unit::Plain } else { Unit::Nanos };
        let percent = |ratio: f64| match ratio {
            ..10.0 => format!("{:+.1}%", (ratio - 1.0) * 100.0),
            _ => format!("{}×", Unit::Plain.show(ratio)),
        };
        let cells = [
            Some(self.variant.clone()),
            Some(self.conditions.clone()),
            self.old.map(|old| unit.show(old)),
            self.new.map(|new| unit.show(new)),
            self.ratio.map(percent),
            self.interval.map(|(low, high)| format!("{} to {}", percent(low), percent(high))),
            Some(self.verdict.name().to_owned()),
        ];
        cells.map(|cell| cell.unwrap_or_else(|| "–".to_owned())).into()
    }

    /// The heading of its table: its sweep, the measure and the source.
    pub fn heading(&self) -> String {
        let source = self.simulated_machine.as_ref().map(|name| format!("simulated on {name}"));
        format!(
            "{}: {}, {}",
            self.sweep,
            self.measure.name(),
            source.as_deref().unwrap_or("measured")
        )
    }
}
