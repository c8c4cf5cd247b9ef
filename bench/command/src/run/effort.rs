//! `--effort`: how many steps a simulated trial takes, and how far it may run on to settle.

use std::fmt;
use std::iter::successors;
use std::str::FromStr;

use lockbench_input::units::{parse_count, show_count};

const FEWEST_STEPS: u64 = 1_000;
/// An unsteady trial is run again with this many times the steps. The shorter runs then add only a
/// third to the last.
const GROWTH: u64 = 4;
/// Where a range with no end stops, as a multiple of its start.
const USUAL_CAP: u64 = 16;

/// The steps of a trial's first run, and the most that a later one may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Effort {
    pub(super) first: u64,
    pub(super) most: u64,
}

impl Effort {
    pub(super) const USUAL: Self = Self::settling_from(2_000_000);
    /// Many short schedules find more bugs than a few long ones.
    pub(super) const PERTURBED: Self = Self::exactly(200_000);

    pub(super) const fn exactly(steps: u64) -> Self {
        Self { first: steps, most: steps }
    }

    const fn settling_from(first: u64) -> Self {
        Self { first, most: first.saturating_mul(USUAL_CAP) }
    }

    /// The steps of each run that a trial may get.
    pub(super) fn rising(self) -> impl Iterator<Item = u64> {
        let next = move |&steps: &u64| {
            (steps < self.most).then(|| steps.saturating_mul(GROWTH).min(self.most))
        };
        successors(Some(self.first), next)
    }
}

impl fmt::Display for Effort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&show_count(self.first))?;
        if self.most > self.first { write!(f, "..{}", show_count(self.most)) } else { Ok(()) }
    }
}

impl FromStr for Effort {
    type Err = String;

    fn from_str(typed: &str) -> Result<Self, String> {
        let steps = |text: &str| match parse_count(text) {
            Ok(steps @ FEWEST_STEPS..) => Ok(steps),
            _ => Err(format!(
                "`{typed}` is not a number of steps; use {FEWEST_STEPS} or more, as in 2M, or a \
                 range, as in 2M..32M"
            )),
        };
        let Some((from, to)) = typed.split_once("..") else {
            return steps(typed).map(Self::exactly);
        };
        if to.trim().is_empty() {
            return steps(from).map(Self::settling_from);
        }
        match (steps(from)?, steps(to.trim_start_matches('='))?) {
            (first, most) if first <= most => Ok(Self { first, most }),
            _ => Err(format!("the range `{typed}` runs backwards; write {to}..{from}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_grows_to_its_end_and_a_number_is_exact() {
        let runs = |typed: &str| typed.parse().map(|it: Effort| Vec::from_iter(it.rising()));
        assert_eq!(runs("2k").unwrap(), [2_000]);
        assert_eq!(runs("1K..").unwrap(), [1_000, 4_000, 16_000]);
        assert_eq!(runs("1k .. 5k").unwrap(), [1_000, 4_000, 5_000]);
        for typed in ["", "..", "..2M", "999", "2M..1M", "1M..x", "1M..2M..3M"] {
            assert!(runs(typed).is_err(), "{typed}");
        }
    }
}
