//! The one rule that gives every claim its verdict.
//!
//! A verdict rests on the whole confidence interval and never on the median alone, so a noisy
//! result does not count as reproduced just because its median is close.

use std::fmt;

use lockbench_profiles::claims::Published;
use serde::Serialize;

use crate::stats::{Estimate, REPEATS_TO_RANK, is_inside};

/// Our effect may be this many times larger or smaller than the published one.
const TOLERANCE: f64 = 1.5;
/// Two values are alike if neither is more than this many times the other.
const SIMILARITY_FACTOR: f64 = 1.1;

/// How our result compares with a published one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// The interval lies within the claim's band, and no point is starved or unsteady.
    Reproduced,
    /// It is not reproduced, but the interval lies wholly on the paper's side of "no difference".
    SameDirection,
    /// It is neither reproduced nor in the same direction.
    NotReproduced,
    /// The records cannot test it.
    NotTestable,
}

impl Verdict {
    pub(super) const ALL: [Self; 4] =
        [Self::Reproduced, Self::SameDirection, Self::NotReproduced, Self::NotTestable];
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Reproduced => "reproduced",
            Self::SameDirection => "same direction",
            Self::NotReproduced => "not reproduced",
            Self::NotTestable => "not testable on this machine",
        })
    }
}

/// The values that count as reproducing a claim.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ToleranceBand {
    pub(super) low: f64,
    pub(super) high: f64,
    /// Whether the paper's ratio is above 1, if it claims a difference.
    rises: Option<bool>,
}

impl ToleranceBand {
    pub(super) fn of(published: Published, is_ratio: bool) -> Self {
        let gain = |ratio: f64| [1.0 / TOLERANCE, TOLERANCE].map(|k| 1.0 + (ratio - 1.0) * k);
        let ([low, high], rises) = match published {
            Published::About(value) if !is_ratio => ([value / TOLERANCE, value * TOLERANCE], None),
            Published::About(ratio) if ratio > 1.0 => (gain(ratio), Some(true)),
            Published::About(ratio) if ratio < 1.0 => {
                let [least, most] = gain(1.0 / ratio);
                ([1.0 / most, 1.0 / least], Some(false))
            }
            Published::About(_) | Published::Alike => {
                ([1.0 / SIMILARITY_FACTOR, SIMILARITY_FACTOR], None)
            }
            Published::AtLeast(low) => ([low, f64::INFINITY], (low > 1.0).then_some(true)),
            Published::AtMost(high) => ([0.0, high], (high < 1.0).then_some(false)),
            Published::Higher => ([1f64.next_up(), f64::INFINITY], Some(true)),
            Published::Lower => ([0.0, 1f64.next_down()], Some(false)),
        };
        Self { low, high, rises: rises.filter(|_| is_ratio) }
    }

    pub(super) fn holds(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    /// The verdict on a simulated ratio whose direction the `known_error` hides. It is `None` for any
    /// other result, and for a claim with no direction. A band beyond the error's reach is still missed.
    pub(super) fn judge_inside(
        &self,
        ours: &Estimate,
        known_error: Option<f64>,
    ) -> Option<Verdict> {
        let nearest = ours.median.max(self.low).min(self.high);
        let is_reached = is_inside(known_error, nearest / ours.median);
        (self.rises.is_some() && is_inside(known_error, ours.median)).then_some(if is_reached {
            Verdict::NotTestable
        } else {
            Verdict::NotReproduced
        })
    }

    /// The verdict on our result. One that rests on a starved or unsteady point is not `sound`, and
    /// never counts as reproduced.
    pub(super) fn judge(&self, ours: &Estimate, sound: bool) -> Verdict {
        let (low, high) = ours.ends();
        match self.rises {
            _ if ours.repeats < REPEATS_TO_RANK => Verdict::NotTestable,
            _ if sound && self.holds(low) && self.holds(high) => Verdict::Reproduced,
            Some(true) if low > 1.0 => Verdict::SameDirection,
            Some(false) if high < 1.0 => Verdict::SameDirection,
            _ => Verdict::NotReproduced,
        }
    }
}

/// The rule, for the page: each verdict with its condition, then how the band is found.
pub(super) fn in_words() -> ([(Verdict, String); 4], String) {
    let conditions = [
        "Our whole interval lies within the claim's band, and no point is starved or unsteady. A kernel's own \
         figure is the exception, since the published one includes its unfairness."
            .to_owned(),
        "That is not so, but the interval lies wholly on the paper's side of 1×. For both these \
         verdicts, a simulated gain or loss must be larger than the simulator's known error."
            .to_owned(),
        "Neither is so.".to_owned(),
        format!(
            "The host has fewer CPUs than the claim needs, a point is missing or failed its check, \
             or there are fewer than {REPEATS_TO_RANK} repeats. Or a simulated ratio is within the known \
             error of both 1× and the band."
        ),
    ];
    let example = ToleranceBand::of(Published::About(1.3), true);
    let band = format!(
        "The band around a published figure allows an effect up to {TOLERANCE} times larger or \
         smaller: for a gain of 30%, it is {:.0}% to {:.0}%. A published bound or direction is its \
         own band, and \u{201c}alike\u{201d} means within {:.0}%. Our figure is computed once for \
         each repeat; the median and interval are those of the repeats, with the confidence in brackets.",
        (example.low - 1.0) * 100.0,
        (example.high - 1.0) * 100.0,
        (SIMILARITY_FACTOR - 1.0) * 100.0,
    );
    let mut conditions = conditions.into_iter();
    (Verdict::ALL.map(|verdict| (verdict, conditions.next().unwrap_or_default())), band)
}

#[cfg(test)]
mod tests {
    use super::Verdict::{NotReproduced, NotTestable, Reproduced, SameDirection};
    use super::*;

    fn judge(published: Published, is_ratio: bool, repeats: &[f64]) -> Verdict {
        ToleranceBand::of(published, is_ratio)
            .judge(&Estimate::of(repeats.iter().copied()).unwrap(), true)
    }

    #[test]
    fn the_whole_interval_decides() {
        for (published, repeats, expected) in [
            (Published::About(1.3), &[1.21, 1.3, 1.44][..], Reproduced),
            (Published::About(1.3), &[1.19, 1.3, 1.3], SameDirection),
            (Published::About(1.3), &[1.3, 1.3, 1.46], SameDirection),
            (Published::About(1.3), &[50.0; 3], SameDirection),
            (Published::About(1.3), &[1.0, 1.3, 1.3], NotReproduced),
            (Published::About(1.3), &[0.7; 3], NotReproduced),
            (Published::About(1.3), &[1.3; 2], NotTestable),
            (Published::Alike, &[0.91, 1.0, 1.1], Reproduced),
            (Published::Alike, &[1.0, 1.0, 1.11], NotReproduced),
            (Published::AtLeast(0.95), &[0.95, 1.0, 3.0], Reproduced),
            (Published::AtLeast(0.95), &[0.94; 3], NotReproduced),
            (Published::AtLeast(2.0), &[1.5; 3], SameDirection),
            (Published::AtMost(0.5), &[0.9; 3], SameDirection),
            (Published::Higher, &[1.01; 3], Reproduced),
            (Published::Higher, &[1.0, 2.0, 2.0], NotReproduced),
            (Published::Lower, &[1.0; 3], NotReproduced),
        ] {
            assert_eq!(judge(published, true, repeats), expected, "{published:?} {repeats:?}");
        }
    }

    #[test]
    fn swapping_the_sides_of_a_ratio_changes_no_verdict() {
        for published in [1.05, 1.3, 19.0] {
            for ours in (1..400).map(|step| 0.5 * 1.011f64.powi(step)) {
                let swapped = judge(Published::About(1.0 / published), true, &[1.0 / ours; 3]);
                assert_eq!(judge(Published::About(published), true, &[ours; 3]), swapped);
            }
        }
    }

    #[test]
    fn a_figure_that_is_no_ratio_has_no_direction() {
        let verdicts =
            [199.0, 201.0, 450.0, 451.0].map(|ns| judge(Published::About(300.0), false, &[ns; 3]));
        assert_eq!(verdicts, [NotReproduced, Reproduced, Reproduced, NotReproduced]);
        assert_eq!(judge(Published::AtMost(0.0), false, &[0.0; 3]), Reproduced);
        assert_eq!(judge(Published::AtMost(0.0), false, &[0.1; 3]), NotReproduced);
    }
}
