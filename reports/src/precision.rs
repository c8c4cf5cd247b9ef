//! How tightly the points of a run with `--precision` are known.
//!
//! The run and its report must agree on this, so both ask here.

use std::collections::BTreeMap;

use crate::stats::Estimate;
pub use crate::stats::FIRST_LOOK;
use crate::unit::percent;

/// The throughput of each counted trial of a point, by its seed. The variants of a round share one.
pub type Throughputs = BTreeMap<u64, f64>;

/// Collects pairs of a seed and a throughput. `None` if two share a seed, as in merged runs, since
/// nothing then shows which trials were in one round.
pub fn throughputs(trials: impl ExactSizeIterator<Item = (u64, f64)>) -> Option<Throughputs> {
    let (count, by_seed) = (trials.len(), Throughputs::from_iter(trials));
    (by_seed.len() == count).then_some(by_seed)
}

/// The median, over the rounds that have both, of `own` divided by `baseline`. A machine's drift
/// falls on both trials of a round, and cancels. A ratio to nothing is `f64::MAX`, and a round in
/// which neither completed anything has none.
pub fn ratio(own: &Throughputs, baseline: &Throughputs) -> Option<Estimate> {
    let ratio = |(seed, &own): (&u64, &f64)| {
        let baseline = *baseline.get(seed)?;
        (own > 0.0 || baseline > 0.0).then(|| (own / baseline).min(f64::MAX))
    };
    Estimate::sequential(own.iter().filter_map(ratio))
}

/// What `--precision` holds to its target: the ratio to the baseline or, for a variant that runs
/// alone, its throughput.
pub fn aimed_at(own: &Throughputs, baseline: Option<&Throughputs>) -> Option<Estimate> {
    match baseline {
        Some(baseline) => ratio(own, baseline),
        None => Estimate::sequential(own.values().copied()),
    }
}

/// The least share by which the median must grow and shrink to cover its interval. `None` until
/// there are enough repeats for an interval of 95%.
fn reached(estimate: &Estimate) -> Option<f64> {
    let (low, high) = estimate.ends();
    let apart = |larger: f64, smaller: f64| if larger == smaller { 1.0 } else { larger / smaller };
    let factor = apart(high, estimate.median).max(apart(estimate.median, low));
    (estimate.repeats >= FIRST_LOOK).then_some(factor - 1.0)
}

/// Says how `estimate` falls short of `target`, if it does.
pub fn shortfall(estimate: &Estimate, target: f64) -> Option<String> {
    let repeats = estimate.repeats;
    match reached(estimate) {
        Some(reached) if reached <= target => None,
        // Rounding up keeps a near miss from reading as the target itself.
        Some(reached) if reached < 1.0 => {
            Some(format!("within {:.1}% after {repeats} repeats", (reached * 1e3).ceil() / 10.0))
        }
        Some(_) => Some(format!("not within {} after {repeats} repeats", percent(1.0))),
        None => Some(format!("only {repeats} of the {FIRST_LOOK} repeats that an interval needs")),
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const TRUTH: f64 = 1.3;
    const RUNS: u64 = 1000;

    /// The share of runs whose last interval holds the truth. Each adds rounds until `estimate`
    /// satisfies `stop`, on a machine that drifts and on which one trial in eight is stalled.
    fn coverage(
        jitter: f64,
        estimate: impl Fn(&Throughputs, &Throughputs) -> Estimate,
        stop: impl Fn(&Estimate) -> bool,
    ) -> f64 {
        let covers = |&run: &u64| {
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(run);
            let (mut own, mut baseline) = (Throughputs::new(), Throughputs::new());
            let mut rounds = (0..60).map(|seed| {
                let speed = rng.random_range(1.0..2.0);
                for (side, rate) in [(&mut own, TRUTH), (&mut baseline, 1.0)] {
                    let stall = if rng.random_bool(0.125) { rng.random() } else { 1.0 };
                    let noise = 1.0 + jitter * rng.random_range(-1.0..1.0);
                    side.insert(seed, rate * speed * stall * noise);
                }
                (seed, estimate(&own, &baseline))
            });
            let (_, last) = rounds.find(|(seed, it)| *seed == 59 || stop(it)).unwrap();
            (last.ends().0..=last.ends().1).contains(&TRUTH)
        };
        (0..RUNS).filter(covers).count() as f64 / RUNS as f64
    }

    fn sequential(own: &Throughputs, baseline: &Throughputs) -> Estimate {
        ratio(own, baseline).unwrap()
    }

    #[test]
    fn stopping_once_it_is_tight_keeps_the_coverage() {
        for jitter in [0.02, 0.06, 0.2] {
            let share = coverage(jitter, sequential, |it| shortfall(it, 0.05).is_none());
            assert!(share >= 0.95, "{jitter}: {share}");
        }
    }

    #[test]
    fn even_stopping_at_the_first_miss_keeps_it_and_a_fixed_interval_would_not() {
        let misses = |it: &Estimate| {
            it.repeats >= FIRST_LOOK && !(it.ends().0..=it.ends().1).contains(&TRUTH)
        };
        let fixed = |own: &Throughputs, baseline: &Throughputs| {
            Estimate::of(own.values().zip(baseline.values()).map(|(a, b)| a / b)).unwrap()
        };
        assert!(coverage(0.1, sequential, misses) >= 0.95);
        assert!(coverage(0.1, fixed, misses) < 0.9);
    }

    #[test]
    fn a_shortfall_says_how_far_it_got() {
        let judge = |values: &[f64]| {
            let own = Throughputs::from_iter((0..).zip(values.iter().copied()));
            shortfall(&aimed_at(&own, None).unwrap(), 0.05)
        };
        assert_eq!(judge(&[9.0; 8]), None);
        assert_eq!(judge(&[0.0; 8]), None);
        assert!(judge(&[9.0; 7]).unwrap().starts_with("only 7 of the 8"));
        let one_slow = |slow| judge(&[[1000.0; 7].as_slice(), &[slow]].concat()).unwrap();
        assert_eq!(one_slow(952.0), "within 5.1% after 8 repeats");
        assert_eq!(one_slow(0.0), "not within 100% after 8 repeats");
    }
}
