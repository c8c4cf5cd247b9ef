//! Student's t, and the pooling of many points' variances. Degrees of freedom are whole numbers, so
//! every function here is a finite sum.

use std::f64::consts::{FRAC_PI_2, LN_2, PI};

const EULER: f64 = 0.577_215_664_901_532_9;
/// The most degrees of freedom that the prior may add, however alike the points' variances seem.
const MAX_PRIOR_FREEDOM: usize = 30;
/// Past this, more degrees of freedom barely narrow an interval.
const MAX_FREEDOM: usize = 500;

/// The chance that |t| stays below `sqrt(freedom) * tan(angle)`.
fn central_probability(angle: f64, freedom: usize) -> f64 {
    let (sin, cos) = angle.sin_cos();
    let odd = freedom % 2;
    let (mut term, mut sum) = (if odd == 1 { cos } else { 1.0 }, 0.0);
    for power in (odd..freedom.saturating_sub(1)).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    if odd == 1 { (angle + sin * sum) / FRAC_PI_2 } else { sin * sum }
}

/// The two-sided critical value: |t| exceeds it with probability `alpha`.
pub(super) fn critical_value(alpha: f64, freedom: usize) -> f64 {
    let freedom = freedom.min(MAX_FREEDOM);
    let (mut low, mut high) = (0.0f64, FRAC_PI_2);
    for _ in 0..60 {
        let middle = low.midpoint(high);
        *(if central_probability(middle, freedom) < 1.0 - alpha { &mut low } else { &mut high }) =
            middle;
    }
    (freedom as f64).sqrt() * high.tan()
}

/// The mean and the variance of the logarithm of a sample variance whose true value is 1.
fn log_moments(freedom: usize) -> (f64, f64) {
    let (first, digamma, trigamma) = match freedom % 2 {
        1 => (1, -EULER - 2.0 * LN_2, PI * PI / 2.0),
        _ => (2, -EULER, PI * PI / 6.0),
    };
    let steps = || (first..freedom).step_by(2).map(|twice| 2.0 / twice as f64);
    let mean = digamma + steps().sum::<f64>() - (freedom as f64 / 2.0).ln();
    (mean, trigamma - steps().map(|step| step * step).sum::<f64>())
}

/// A variance, and the degrees of freedom behind it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct VarianceEstimate {
    pub(super) variance: f64,
    pub(super) freedom: usize,
}

impl VarianceEstimate {
    /// The empirical Bayes prior of Smyth's moderated t-test, fitted to the variances of all
    /// `points`. It has many degrees of freedom if they differ only by chance, and few otherwise.
    pub(super) fn prior(points: impl Iterator<Item = Self>) -> Self {
        let points: Vec<_> = points.filter(|point| point.variance > 0.0).collect();
        if points.len() < 2 {
            return Self::default();
        }
        let count = points.len() as f64;
        let logs = || points.iter().map(|p| p.variance.ln() - log_moments(p.freedom).0);
        let mean = logs().sum::<f64>() / count;
        let by_chance = points.iter().map(|p| log_moments(p.freedom).1).sum::<f64>() / count;
        let excess =
            logs().map(|log| (log - mean).powi(2)).sum::<f64>() / (count - 1.0) - by_chance;
        let fewest = points.iter().map(|point| point.freedom).min().unwrap_or(0);
        let most = MAX_PRIOR_FREEDOM.min(fewest * (points.len() - 1));
        match (1..=most).rfind(|&freedom| log_moments(freedom).1 >= excess) {
            Some(freedom) => Self { variance: (mean + log_moments(freedom).0).exp(), freedom },
            None => Self::default(),
        }
    }

    /// This point's variance, pooled with the `prior`. Pooling never lowers it.
    pub(super) fn moderated(self, prior: Self) -> Self {
        let freedom = self.freedom + prior.freedom;
        let weighted =
            |estimate: Self| estimate.variance * estimate.freedom as f64 / freedom as f64;
        Self { variance: (weighted(self) + weighted(prior)).max(self.variance), freedom }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn critical_values_are_those_of_the_tables() {
        for (alpha, freedom, expected) in [
            (0.05, 1, 12.706),
            (0.05, 2, 4.303),
            (0.01, 5, 4.032),
            (0.05, 8, 2.306),
            (0.001, 30, 3.646),
            (0.05, 120, 1.980),
        ] {
            assert!((critical_value(alpha, freedom) - expected).abs() < 1e-3, "{alpha}, {freedom}");
        }
    }

    #[test]
    fn points_lend_their_noise_only_if_it_is_alike() {
        let prior = |variances: [f64; 4]| {
            VarianceEstimate::prior(
                variances.into_iter().map(|variance| VarianceEstimate { variance, freedom: 8 }),
            )
        };
        assert_eq!(prior([1.0, 1.2, 0.8, 1.1]).freedom, 24);
        assert_eq!(prior([1.0, 1e2, 1e4, 1e-2]).freedom, 0);
    }
}
