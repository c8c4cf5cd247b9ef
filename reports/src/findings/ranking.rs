//! The rules that rank variants, and find a curve's peak and bottleneck. None claims more than the
//! confidence intervals support.

use std::collections::BTreeMap;

use lockbench_harness::record::{Flag, IDLE, USEFUL, USER_ABORT, WAITING, WASTED};

use crate::results::Point;
use crate::stats::{Estimate, Interval, REPEATS_TO_RANK};
use crate::unit::percent;

/// A part of the clients' time that is below this share is not called a bottleneck.
const BOTTLENECK_SHARE: f64 = 0.2;

/// A variant's name, and its throughput at one x value.
pub(super) type VariantThroughput<'a> = (&'a str, Estimate);

/// The throughput that `point` is ranked by. Variants that kept up with an open loop all got what
/// they asked for, so their intervals are stretched to its rate, and overlap.
pub(super) fn ranked_throughput(point: &Point) -> Option<Estimate> {
    let mut estimate = point.throughput()?;
    let kept_up = point.trials.iter().all(|record| !record.has(Flag::FellBehind));
    if let Some(rate) = point.record.rate.filter(|_| kept_up).map(|rate| rate as f64)
        && let Some(Interval { low, high, .. }) = &mut estimate.interval
    {
        (*low, *high) = (low.min(rate), high.max(rate));
    }
    Some(estimate)
}

/// How the variants compare at one x value.
#[derive(Debug, PartialEq)]
pub(super) struct Ranking<'a> {
    /// From the highest median down. Never empty.
    pub(super) entries: Vec<VariantThroughput<'a>>,
    pub(super) outcome: RankingOutcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RankingOutcome {
    /// The first entry is clearly above every other.
    Winner,
    /// The first entry is not clearly above some other.
    TooClose,
    /// There are too few repeats to say.
    Unproven,
    /// There is nothing to compare with.
    Alone,
    /// Even the highest median is zero.
    Idle,
}

impl<'a> Ranking<'a> {
    pub(super) fn of(mut entries: Vec<VariantThroughput<'a>>) -> Option<Self> {
        entries.sort_by(|(_, a), (_, b)| b.median.total_cmp(&a.median));
        let ((_, best), others) = entries.split_first()?;
        let outcome = if best.median <= 0.0 {
            RankingOutcome::Idle
        } else if others.is_empty() {
            RankingOutcome::Alone
        } else if entries.iter().any(|(_, estimate)| estimate.repeats < REPEATS_TO_RANK) {
            RankingOutcome::Unproven
        } else if others.iter().all(|(_, other)| best.clearly_above(other)) {
            RankingOutcome::Winner
        } else {
            RankingOutcome::TooClose
        };
        Some(Self { entries, outcome })
    }

    /// The first entry, and those that it is not clearly above.
    pub(super) fn contenders(&self) -> Vec<&'a str> {
        let (_, best) = self.entries[0];
        self.entries.iter().filter(|(_, e)| !best.clearly_above(e)).map(|&(name, _)| name).collect()
    }
}

/// The highest point of a curve, and what follows it.
#[derive(Debug, PartialEq)]
pub(super) struct Peak {
    /// The index of its x value.
    pub(super) at: usize,
    pub(super) throughput: f64,
    pub(super) after: AfterPeak,
}

/// What a curve does after its peak.
#[derive(Debug, PartialEq)]
pub(super) enum AfterPeak {
    /// The curve ends there.
    End,
    /// The last point's interval reaches the peak's.
    Plateau,
    /// The last point keeps this share of the peak. `proven` if the intervals are apart.
    Lower { kept: f64, proven: bool },
    /// The last point is starved.
    Starved,
}

impl Peak {
    /// The peak of `curve`, among the x values that are not `starved`. It is `None` if the curve
    /// has fewer than two points, or if every point is zero or starved.
    pub(super) fn of(curve: &[Option<Estimate>], starved: impl Fn(usize) -> bool) -> Option<Self> {
        let points: Vec<_> =
            curve.iter().enumerate().filter_map(|(at, e)| Some((at, (*e)?))).collect();
        let &(end, last) = points.last().filter(|_| points.len() > 1)?;
        let fair = points.iter().filter(|&&(at, _)| !starved(at));
        let &(at, peak) = fair.max_by(|(_, a), (_, b)| a.median.total_cmp(&b.median))?;
        let proven = peak.clearly_above(&last);
        let after = if at == end {
            AfterPeak::End
        } else if starved(end) {
            AfterPeak::Starved
        } else if !proven && peak.repeats.min(last.repeats) >= REPEATS_TO_RANK {
            AfterPeak::Plateau
        } else {
            AfterPeak::Lower { kept: last.median / peak.median, proven }
        };
        (peak.median > 0.0).then_some(Self { at, throughput: peak.median, after })
    }
}

/// Says what takes the most time at `point` besides useful work, if anything reaches
/// [`BOTTLENECK_SHARE`].
pub(crate) fn bottleneck(point: &Point) -> Option<String> {
    let parts = point.trials.iter().flat_map(|record| record.time_ns.keys());
    let shares = parts
        .filter(|part| *part != USEFUL && *part != IDLE)
        .filter_map(|p| Some((p, point.part_share(p)?)));
    let part =
        shares.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, share)| *share >= BOTTLENECK_SHARE);
    let part = part.map(|(part, share)| {
        let cause = main_abort_cause(point).filter(|_| part == WASTED);
        let cause = cause.map(|cause| format!(" (mostly {cause} aborts)")).unwrap_or_default();
        let verb = if part == WAITING || part == WASTED { "is" } else { "goes to" };
        format!("{} of the time {verb} {part}{cause}", percent(share))
    });
    let line = point.contended_lines().into_iter().next();
    let line = line.filter(|line| line.transfer_share >= BOTTLENECK_SHARE).map(|line| {
        let (name, share) = (line.name, percent(line.transfer_share));
        let overlap = if line.transfer_share > 1.0 { ", since they overlap" } else { "" };
        format!("transfers of \u{201c}{name}\u{201d} add up to {share} of the time{overlap}")
    });
    part.into_iter().chain(line).reduce(|part, line| format!("{part}, and {line}"))
}

/// The cause of more than half of the aborts that the workload did not intend.
fn main_abort_cause<'a>(point: &Point<'a>) -> Option<&'a str> {
    let mut totals = BTreeMap::<&str, f64>::new();
    for (cause, &count) in point.trials.iter().flat_map(|record| &record.aborts) {
        *totals.entry(cause).or_default() += count as f64;
    }
    let all: f64 = totals.values().sum();
    totals.remove(USER_ABORT);
    totals.into_iter().find(|&(_, count)| count * 2.0 > all).map(|(cause, _)| cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(values: &[f64]) -> Option<Estimate> {
        Estimate::of(values.iter().copied())
    }

    fn verdict(variants: &[&[f64]]) -> RankingOutcome {
        Ranking::of(variants.iter().map(|values| ("", of(values).unwrap())).collect())
            .unwrap()
            .outcome
    }

    #[test]
    fn a_winner_must_be_clear_of_every_rival() {
        let (fast, slow) = (&[9.0, 10.0, 11.0][..], &[4.0, 5.0, 6.0][..]);
        assert_eq!(verdict(&[slow, fast]), RankingOutcome::Winner);
        assert_eq!(verdict(&[slow, fast, &[1.0, 2.0, 9.5]]), RankingOutcome::TooClose);
        assert_eq!(verdict(&[slow, &[100.0]]), RankingOutcome::Unproven);
        assert_eq!(verdict(&[fast]), RankingOutcome::Alone);
        assert_eq!(verdict(&[&[0.0; 3], &[0.0; 3]]), RankingOutcome::Idle);
    }

    #[test]
    fn a_fall_is_proven_only_by_separate_intervals() {
        let after = |last: &[f64]| {
            Peak::of(&[of(&[1.0]), of(&[9.0, 10.0, 11.0]), of(last), None], |_| false)
                .unwrap()
                .after
        };
        assert_eq!(after(&[4.0, 5.0, 6.0]), AfterPeak::Lower { kept: 0.5, proven: true });
        assert_eq!(after(&[5.0]), AfterPeak::Lower { kept: 0.5, proven: false });
        assert_eq!(after(&[4.0, 5.0, 9.0]), AfterPeak::Plateau);
        assert_eq!(after(&[12.0]), AfterPeak::End);
        assert_eq!(Peak::of(&[of(&[3.0]), None], |_| false), None);
    }
}
