//! The rules that rank variants, and find a curve's peak and bottleneck. None claims more than the
//! confidence intervals support.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Flag, IDLE, USEFUL, USER_ABORT, WAITING, WASTED};

use crate::results::Point;
use crate::stats::{Estimate, FIRST_LOOK, Interval, MIN_LEAD, REPEATS_TO_RANK, is_inside};
use crate::unit::{margin, percent};

/// A part of the clients' time that is below this share is not called a bottleneck.
const BOTTLENECK_SHARE: f64 = 0.2;

/// A variant at one x value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry<'s, 'a> {
    pub(super) name: &'a str,
    pub(super) throughput: Estimate,
    pub(super) steady: bool,
    point: &'s Point<'a>,
}

impl<'s, 'a> Entry<'s, 'a> {
    /// Variants that kept up with an open loop all got what they asked for, so their intervals are
    /// stretched to its rate, and overlap.
    pub(super) fn of(point: &'s Point<'a>) -> Option<Self> {
        let mut throughput = point.throughput()?;
        if let Some(rate) = rate_kept(point)
            && let Some(Interval { low, high, .. }) = &mut throughput.interval
        {
            (*low, *high) = (low.min(rate), high.max(rate));
        }
        Some(Self { name: &point.record.variant, throughput, steady: !point.unsteady(), point })
    }

    /// The ratio round by round, where there are enough rounds to decide by it. A machine's drift
    /// widens the points' own intervals, and not this one.
    fn paired_ratio(&self, other: &Self) -> Option<Estimate> {
        let ratio = self.point.paired_ratio(other.point)?;
        (ratio.repeats >= FIRST_LOOK && rate_kept(other.point).is_none()).then_some(ratio)
    }

    /// Whether it is the faster, by more than both the noise and the simulator's known error.
    pub(super) fn beats(&self, other: &Self) -> bool {
        self.leads(other) && !self.is_inside_error_of(other)
    }

    fn is_inside_error_of(&self, other: &Self) -> bool {
        let errors = [self, other].into_iter().filter_map(|entry| entry.point.known_error);
        is_inside(errors.reduce(f64::max), self.ratio_to(other))
    }

    /// Whether the repeats show it to be the faster, by at least [`MIN_LEAD`].
    fn leads(&self, other: &Self) -> bool {
        match self.paired_ratio(other) {
            Some(ratio) => ratio.ends().0 > 1.0 && ratio.median >= MIN_LEAD,
            None => self.throughput.clearly_above(&other.throughput),
        }
    }

    /// How many times as fast as `other` it is. That is infinite if the other completed nothing.
    pub(super) fn ratio_to(&self, other: &Self) -> f64 {
        let paired = self.paired_ratio(other).filter(|_| other.throughput.median > 0.0);
        paired.map_or(self.throughput.median / other.throughput.median, |ratio| ratio.median)
    }

    /// That ratio in words.
    pub(super) fn lead_over(&self, other: &Self) -> String {
        match self.ratio_to(other) {
            ratio if ratio.is_finite() => format!("{} {}", margin(ratio), other.name),
            _ => format!("against none for {}", other.name),
        }
    }
}

/// The rate of the open loop that `point` kept up with.
fn rate_kept(point: &Point) -> Option<f64> {
    point.record.rate.filter(|_| !point.has(Flag::FellBehind)).map(|rate| rate as f64)
}

/// How the variants compare at one x value.
#[derive(Debug)]
pub(super) struct Ranking<'s, 'a> {
    /// From the highest median down. Never empty.
    pub(super) entries: Vec<Entry<'s, 'a>>,
    pub(super) outcome: RankingOutcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RankingOutcome {
    /// The first entry is clearly above every other.
    Winner,
    /// The first entry is not clearly above some other.
    TooClose,
    /// The first entry is unsteady. It cannot win, and nobody can be said to beat it.
    Unsteady,
    /// There are too few repeats to say.
    Unproven,
    /// There is nothing to compare with.
    Alone,
    /// Even the highest median is zero.
    Idle,
}

impl<'s, 'a> Ranking<'s, 'a> {
    pub(super) fn of(mut entries: Vec<Entry<'s, 'a>>) -> Option<Self> {
        entries.sort_by(|a, b| b.throughput.median.total_cmp(&a.throughput.median));
        // Under heavy drift the highest median may belong to the variant that loses most rounds.
        for at in 1..entries.len() {
            if entries[at].ratio_to(&entries[0]) > 1.0 {
                entries[..=at].rotate_right(1);
            }
        }
        let (best, others) = entries.split_first()?;
        let outcome = if best.throughput.median <= 0.0 {
            RankingOutcome::Idle
        } else if others.is_empty() {
            RankingOutcome::Alone
        } else if !best.steady {
            RankingOutcome::Unsteady
        } else if entries.iter().any(|entry| entry.throughput.repeats < REPEATS_TO_RANK) {
            RankingOutcome::Unproven
        } else if others.iter().all(|other| best.beats(other)) {
            RankingOutcome::Winner
        } else {
            RankingOutcome::TooClose
        };
        Some(Self { entries, outcome })
    }

    /// Whether the simulator's known error covers the first entry's lead over each contender.
    pub(super) fn is_inside_error(&self) -> bool {
        let (best, others) = (&self.entries[0], &self.entries[1..]);
        others.iter().all(|other| best.beats(other) || best.is_inside_error_of(other))
    }

    /// The first entry, and those that it does not beat.
    pub(super) fn contenders(&self) -> Vec<&'a str> {
        let close = self.entries.iter().filter(|entry| !self.entries[0].beats(entry));
        close.map(|entry| entry.name).collect()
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
    /// The last point's interval reaches the peak's, or the fall is inside the known error.
    Plateau,
    /// The last point keeps this share of the peak. `proven` if the intervals are apart.
    Lower { kept: f64, proven: bool },
    /// The last point is starved or unsteady.
    Doubtful,
}

impl Peak {
    /// The peak of `curve`, among the x values that are not `doubtful`. It is `None` if the curve
    /// has fewer than two points, or if every point is zero or doubtful.
    pub(super) fn of(
        curve: &[Option<Estimate>],
        known_error: Option<f64>,
        doubtful: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let points: Vec<_> =
            curve.iter().enumerate().filter_map(|(at, e)| Some((at, (*e)?))).collect();
        let &(end, last) = points.last().filter(|_| points.len() > 1)?;
        let fair = points.iter().filter(|&&(at, _)| !doubtful(at));
        let &(at, peak) = fair.max_by(|(_, a), (_, b)| a.median.total_cmp(&b.median))?;
        let proven = peak.clearly_above(&last);
        let after = if at == end {
            AfterPeak::End
        } else if doubtful(end) {
            AfterPeak::Doubtful
        } else if !proven && peak.repeats.min(last.repeats) >= REPEATS_TO_RANK
            || is_inside(known_error, last.median / peak.median)
        {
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
    let parts: BTreeSet<_> = point.trials.iter().flat_map(|record| record.time_ns.keys()).collect();
    let shares = parts
        .into_iter()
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
    use lockbench_harness::record::{Precision, Record};

    use super::*;

    fn of(values: &[f64]) -> Option<Estimate> {
        Estimate::of(values.iter().copied())
    }

    fn verdict(variants: &[&[f64]]) -> RankingOutcome {
        verdict_on(variants, |_, _| ())
    }

    /// The outcome, once `edit` has seen each record and its variant's position.
    fn verdict_on(variants: &[&[f64]], edit: impl Fn(usize, &mut Record)) -> RankingOutcome {
        let records = |(at, values): (usize, &&[f64])| {
            let record = |(seed, &throughput)| Record { seed, throughput, ..Record::default() };
            let mut records = Vec::from_iter((0..).zip(*values).map(record));
            records.iter_mut().for_each(|record| edit(at, record));
            records
        };
        let records = Vec::from_iter(variants.iter().enumerate().map(records));
        let point = |trials| Point::new(String::new(), Vec::from_iter(trials)).unwrap();
        let points = Vec::from_iter(records.iter().map(point));
        Ranking::of(points.iter().filter_map(Entry::of).collect()).unwrap().outcome
    }

    #[test]
    fn an_unsteady_leader_does_not_win_and_does_not_hand_the_win_to_another() {
        let variants = [&[9.0, 10.0, 11.0][..], &[4.0, 5.0, 6.0], &[1.0; 3]];
        let with_unsteady = |unsteady| {
            verdict_on(&variants, |at, r| {
                r.flags.extend((at == unsteady).then_some(Flag::Unsteady))
            })
        };
        assert_eq!(with_unsteady(0), RankingOutcome::Unsteady);
        assert_eq!(with_unsteady(1), RankingOutcome::Winner);
    }

    #[test]
    fn pairs_decide_what_drift_hides_from_the_points_own_intervals() {
        let slow = [10.0, 20.0, 11.0, 19.0, 12.0, 18.0, 13.0, 17.0];
        let precise = |_, record: &mut Record| record.precision = Some(Precision::default());
        let mut fast = slow.map(|speed| speed * 1.1);
        assert_eq!(verdict(&[&slow, &fast]), RankingOutcome::TooClose);
        assert_eq!(verdict_on(&[&slow, &fast], precise), RankingOutcome::Winner);
        assert_eq!(
            verdict_on(&[&slow[1..], &fast[1..]], |at, r| precise(at, r)),
            RankingOutcome::TooClose
        );
        fast[0] = 9.0;
        assert_eq!(verdict_on(&[&slow, &fast], precise), RankingOutcome::TooClose);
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
            Peak::of(&[of(&[1.0]), of(&[9.0, 10.0, 11.0]), of(last), None], None, |_| false)
                .unwrap()
                .after
        };
        assert_eq!(after(&[4.0, 5.0, 6.0]), AfterPeak::Lower { kept: 0.5, proven: true });
        assert_eq!(after(&[5.0]), AfterPeak::Lower { kept: 0.5, proven: false });
        assert_eq!(after(&[4.0, 5.0, 9.0]), AfterPeak::Plateau);
        assert_eq!(after(&[12.0]), AfterPeak::End);
        assert_eq!(Peak::of(&[of(&[3.0]), None], None, |_| false), None);
    }
}
