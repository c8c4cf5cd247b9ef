//! Reads the result that a claim states.

use lockbench_input::units::parse_number;

use crate::paper::{Claim, Figure, Published};
use crate::quantity::{NANOSECONDS, TIMES, with_unit};

/// A result, and the unit that it was typed with.
pub(super) struct Stated {
    pub(super) result: Published,
    unit: Option<Unit>,
}

#[derive(Clone, Copy)]
enum Unit {
    Ratio,
    Time,
}

impl Stated {
    pub(super) fn parse(typed: &str) -> Result<Self, String> {
        let text = typed.trim().to_lowercase();
        let word = |result| Some(Self { result, unit: None });
        let stated = match &*text {
            "higher" => word(Published::Higher),
            "lower" => word(Published::Lower),
            "alike" => word(Published::Alike),
            _ if let Some(bound) = text.strip_prefix("at least ") => {
                Self::number(bound, Published::AtLeast)
            }
            _ if let Some(bound) = text.strip_prefix("at most ") => {
                Self::number(bound, Published::AtMost)
            }
            _ => Self::number(&text, Published::About)
                .filter(|stated| stated.result != Published::About(0.0)),
        };
        stated.ok_or_else(|| {
            format!(
                "`{typed}` is not a result; use a number above 0, such as 2.5, \"2.5x\" or \
                 \"300ns\", or \"at least N\", \"at most N\", \"higher\", \"lower\" or \"alike\""
            )
        })
    }

    fn number(text: &str, result: fn(f64) -> Published) -> Option<Self> {
        let (value, unit) = (parse_number(text).ok().map(|value| (value, None)))
            .or_else(|| Some((with_unit(text, TIMES)?, Some(Unit::Ratio))))
            .or_else(|| Some((with_unit(text, NANOSECONDS)?, Some(Unit::Time))))?;
        (value >= 0.0).then(|| Self { result: result(value), unit })
    }

    /// Refuses a unit that the quantity of `claim` does not have.
    pub(super) fn check_unit(&self, claim: &Claim) -> Result<(), &'static str> {
        let is_time = matches!(claim.figure, Figure::TimePerOperation | Figure::P50 | Figure::P95);
        match self.unit {
            Some(Unit::Ratio) if !claim.is_ratio() => Err("this is a ratio; add `against`"),
            Some(Unit::Time) if claim.is_ratio() => {
                Err("this is a time, but `against` makes the claim a ratio; keep one")
            }
            Some(Unit::Time) if !is_time => {
                Err("this is a time; set `figure` to time-per-operation, p50 or p95")
            }
            _ => Ok(()),
        }
    }
}
