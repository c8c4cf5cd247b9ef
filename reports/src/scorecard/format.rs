//! Shows a claim's published value and ours as text, for the page and for the terminal.

use lockbench_profiles::claims::{Claim, Figure, Published};

use super::quantity::Quantity;
use crate::unit::{Unit, percent, times};

pub(super) fn unit(claim: &Claim) -> Unit {
    match claim.figure {
        Figure::TimePerOperation | Figure::P50 | Figure::P95 => Unit::Nanos,
        Figure::TimeShare => Unit::Share,
        Figure::Throughput | Figure::Aborts | Figure::Statistic => Unit::Plain,
    }
}

pub(super) fn show(claim: &Claim, value: f64) -> String {
    if claim.is_ratio() { times(value) } else { unit(claim).show(value) }
}

/// `quantity` with its interval, and any starved or unsteady points that it rests on.
pub(super) fn in_full(claim: &Claim, quantity: &Quantity) -> String {
    let (low, high) = quantity.estimate.ends();
    let [median, low, high] = [quantity.estimate.median, low, high].map(|value| show(claim, value));
    let doubts = quantity.doubts().map(|clause| format!("; {clause}")).unwrap_or_default();
    let error = quantity.known_error().map(|error| format!("; known error {}", percent(error)));
    format!("{median} ({low} to {high}){}{doubts}", error.unwrap_or_default())
}

pub(super) fn published(claim: &Claim) -> String {
    match claim.published {
        Published::About(value) => show(claim, value),
        Published::AtLeast(value) => format!("≥ {}", show(claim, value)),
        Published::AtMost(value) => format!("≤ {}", show(claim, value)),
        Published::Higher => "> 1×".to_owned(),
        Published::Lower => "< 1×".to_owned(),
        Published::Alike => "alike".to_owned(),
    }
}
