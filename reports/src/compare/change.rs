//! One point of a comparison, as it is shown.

use lockbench_harness::record::Check;
use serde::Serialize;

use super::pairs::{PairedPoint, SweepId};
use super::sample::{Measure, Repeat, mean, moving};
use super::verdict::{Criteria, Test, Verdict, overruled};
use crate::results::{condition, known_error};
use crate::stats::is_inside;
use crate::unit::{self, Unit};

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
    /// The simulator's known error in the new run. `None` if it was measured.
    pub known_error: Option<f64>,
    /// What was compared.
    pub measure: Measure,
    /// The trials that count, old and then new.
    pub repeats: [usize; 2],
    /// Those of them that completed nothing.
    pub stalled: [usize; 2],
    /// Those that the figures leave out, for having stalled or for lying far from the rest.
    pub outliers: [usize; 2],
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

impl Change {
    pub(super) fn new(
        pair: &PairedPoint,
        sides: [&[Repeat]; 2],
        test: Test,
        criteria: Criteria,
    ) -> Self {
        let measure = criteria.measure;
        let verdict = overruled(test.verdict(criteria), pair, sides, measure);
        // The speed of a stalled trial is only a bound, so no figure that is shown rests on it.
        let shown = test.sample.0.map(moving);
        let [old, new] = [0, 1].map(|at| match shown[at] {
            [] if sides[at].is_empty() || measure != Measure::Throughput => None,
            [] => Some(0.0),
            repeats => measure.figure(mean(repeats)),
        });
        let outliers = [0, 1].map(|at| {
            let used = if shown[at].is_empty() { test.sample.0[at] } else { shown[at] };
            sides[at].len() - used.len()
        });
        let is_exact = test.sample.0.iter().all(|side| side.iter().all(|repeat| !repeat.stalled));
        let interval = test.margin.filter(|_| is_exact).and_then(|margin| {
            let [one, other] = [-margin, margin].map(|by| measure.figure(test.sample.gain() + by));
            Some((one?.min(other?), one?.max(other?)))
        });
        let SweepId { experiment, sweep, subject, machine } = pair.sweep_id;
        let failed = pair.sides[1].iter().find(|record| record.check == Check::Failed);
        let record = failed.unwrap_or(&pair.sides[1][0]);
        Self {
            sweep: experiment.zip(sweep).map_or(subject.to_owned(), |(e, s)| format!("{e}/{s}")),
            subject: subject.to_owned(),
            variant: pair.variant.to_owned(),
            threads: record.threads,
            conditions: condition::describe(&pair.conditions),
            simulated_machine: machine.map(str::to_owned),
            known_error: known_error(record),
            measure,
            repeats: sides.map(<[_]>::len),
            stalled: sides.map(|side| side.len() - moving(side).len()),
            outliers,
            old,
            new,
            ratio: old.zip(new).map(|(old, new)| new / old).filter(|ratio| ratio.is_finite()),
            interval,
            verdict,
            replay: record.replay.clone(),
        }
    }

    /// The headings of [`row`](Self::row).
    pub const COLUMNS: [&str; 7] = ["variant", "at", "old", "new", "change", "interval", "verdict"];

    /// Its cells, as a row of a table.
    pub fn row(&self) -> Vec<String> {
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
            Some(self.verdict.name().to_owned() + &self.remarks()),
        ];
        cells.map(|cell| cell.unwrap_or_else(|| "–".to_owned())).into()
    }

    /// What limits the verdict, and what became of the repeats that the figures do not show.
    fn remarks(&self) -> String {
        let mut remarks = String::new();
        // The verdict stands, since the model did change. A real machine may not follow it.
        if matches!(self.verdict, Verdict::Faster | Verdict::Slower)
            && self.ratio.is_some_and(|ratio| is_inside(self.known_error, ratio))
        {
            remarks += "; inside the known error";
        }
        for (at, side) in ["old", "new"].into_iter().enumerate() {
            let (all, stalled) = (self.repeats[at], self.stalled[at]);
            if stalled > 0 {
                remarks += &format!("; {stalled} of {all} {side} completed nothing");
            }
            let is_idle = [self.old, self.new][at].is_none_or(|figure| figure == 0.0);
            let apart = self.outliers[at].saturating_sub(if is_idle { 0 } else { stalled });
            if apart > 0 {
                remarks += &format!("; {apart} of {all} {side} far from the figure");
            }
        }
        remarks
    }

    /// Whether its figures are at least twice as bad as they were, whatever the verdict.
    pub fn looks_much_slower(&self) -> bool {
        let is_bad =
            |ratio| if self.measure == Measure::Throughput { ratio <= 0.5 } else { ratio >= 2.0 };
        self.ratio.is_some_and(is_bad) || 2 * self.stalled[1] > self.repeats[1]
    }

    /// The heading of its table: its sweep, the measure and the source.
    pub fn heading(&self) -> String {
        let simulated = self.simulated_machine.as_ref().zip(self.known_error.map(unit::percent));
        let source =
            simulated.map(|(name, error)| format!("simulated on {name}, known error {error}"));
        format!(
            "{}: {}, {}",
            self.sweep,
            self.measure.name(),
            source.as_deref().unwrap_or("measured")
        )
    }
}
