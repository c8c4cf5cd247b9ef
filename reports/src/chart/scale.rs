//! Axes: which range to show, linear or logarithmic, and where the ticks go.

use crate::stats::Estimate;
use crate::unit::Unit;

/// Values spread wider than this get a logarithmic axis.
const LOG_SPREAD: f64 = 50.0;
/// The part of a logarithmic axis that is set aside to show zeros below its lowest tick.
const ZERO_BAND: f64 = 0.1;
/// Magnitudes outside this range are drawn at its ends, so no step of the layout overflows.
const DRAWABLE: (f64, f64) = (1e-100, 1e100);

/// The axis of a chart's values.
#[derive(Clone, Debug)]
pub(super) struct Scale {
    pub(super) log: bool,
    pub(super) ticks: Vec<f64>,
    low: f64,
    high: f64,
    zero_band: f64,
}

impl Scale {
    /// An axis that holds `estimates` and their intervals, whatever they are. The medians alone
    /// decide whether it is logarithmic. A linear one always includes zero.
    pub(super) fn fitting(estimates: impl Iterator<Item = Estimate> + Clone, unit: Unit) -> Self {
        let medians = Extent::of(estimates.clone().map(|estimate| estimate.median));
        let all = Extent::of(estimates.flat_map(|estimate| <[f64; 2]>::from(estimate.ends())));
        let wide = medians.most / medians.least_positive > LOG_SPREAD;
        if wide && unit != Unit::Share && all.least >= 0.0 {
            Self::logarithmic(all.least_positive, all.most, all.least < DRAWABLE.0)
        } else {
            Self::linear(all.least.min(0.0), all.most)
        }
    }

    fn linear(least: f64, most: f64) -> Self {
        let most = if most - least < DRAWABLE.0 { 1.0 } else { most };
        let rough = (most - least) / 5.0;
        let decade = 10f64.powf(rough.log10().floor());
        let multiple = [1.0, 2.0, 2.5, 5.0].into_iter().find(|m| m * decade >= rough * 0.999_999);
        let step = multiple.unwrap_or(10.0) * decade;
        let (first, last) = ((least / step).floor() as i32, (most / step - 1e-9).ceil() as i32);
        let ticks = (first..=last).map(|at| f64::from(at) * step).collect();
        let (low, high) = (f64::from(first) * step, f64::from(last) * step);
        Self { log: false, ticks, low, high, zero_band: 0.0 }
    }

    fn logarithmic(least: f64, most: f64, zeros: bool) -> Self {
        let (low, high) = (least.log10() - 0.15, most.log10() + 0.15);
        let multiples: &[f64] = if high - low < 3.0 { &[1.0, 3.0] } else { &[1.0] };
        let decades = (low.floor() as i32..=high.ceil() as i32)
            .step_by(((high - low) / 7.0).ceil() as usize)
            .flat_map(|power| multiples.iter().map(move |multiple| multiple * 10f64.powi(power)));
        let inside = decades.filter(|tick| (low..=high).contains(&tick.log10()));
        let ticks = zeros.then_some(0.0).into_iter().chain(inside).collect();
        Self { log: true, ticks, low, high, zero_band: if zeros { ZERO_BAND } else { 0.0 } }
    }

    /// Where `value` lies, from 0 at the start of the axis to 1 at its end.
    pub(super) fn place(&self, value: f64) -> f64 {
        if self.log && value < DRAWABLE.0 {
            return 0.0;
        }
        let along = if self.log { value.log10() } else { value };
        let share = ((along - self.low) / (self.high - self.low)).clamp(0.0, 1.0);
        self.zero_band + share * (1.0 - self.zero_band)
    }
}

struct Extent {
    least: f64,
    least_positive: f64,
    /// Never below zero.
    most: f64,
}

impl Extent {
    fn of(values: impl Iterator<Item = f64>) -> Self {
        let (mut least, mut least_positive, mut most) = (f64::INFINITY, f64::INFINITY, 0.0f64);
        for value in values.map(|value| value.clamp(-DRAWABLE.1, DRAWABLE.1)) {
            (least, most) = (least.min(value), most.max(value));
            if value >= DRAWABLE.0 {
                least_positive = least_positive.min(value);
            }
        }
        Self { least, least_positive, most }
    }
}

/// How the swept values are laid along the horizontal axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spacing {
    Linear,
    Log,
    /// Equal steps between the values. It is used for words, and for wide ranges that include zero.
    Even,
}

/// The spacing for ascending `amounts` (`None` for a word), and each one's place from 0 to 1.
pub(super) fn spread(amounts: &[Option<f64>]) -> (Spacing, Vec<f64>) {
    let numbers: Vec<f64> = amounts.iter().copied().collect::<Option<_>>().unwrap_or_default();
    let narrowest = |places: &[f64]| places.windows(2).map(|w| w[1] - w[0]).fold(1.0, f64::min);
    let linear = normalised(numbers.iter().copied());
    let log = normalised(numbers.iter().map(|number| number.log10()));
    match (linear, log) {
        (Some(linear), Some(log)) if narrowest(&log) > 1.5 * narrowest(&linear) => {
            (Spacing::Log, log)
        }
        (Some(linear), log) if log.is_some() || narrowest(&linear) >= 0.04 => {
            (Spacing::Linear, linear)
        }
        _ => {
            let steps = normalised((0..amounts.len()).map(|at| at as f64));
            (Spacing::Even, steps.unwrap_or_else(|| vec![0.5; amounts.len()]))
        }
    }
}

fn normalised(values: impl Iterator<Item = f64>) -> Option<Vec<f64>> {
    let values: Vec<f64> = values.collect();
    let (first, last) = (*values.first()?, *values.last()?);
    let places: Vec<f64> = values.iter().map(|value| (value - first) / (last - first)).collect();
    places.iter().all(|place| place.is_finite()).then_some(places)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitting(values: &[f64]) -> Scale {
        Scale::fitting(values.iter().filter_map(|&value| Estimate::of([value])), Unit::Plain)
    }

    #[test]
    fn any_values_give_a_usable_axis() {
        let awkward = [0.0, 1.0, -3.0, 0.07, 5e-324, 1e-20, 3e7, f64::MAX, f64::MIN, f64::NAN];
        for (a, b) in awkward.into_iter().flat_map(|a| awkward.map(|b| (a, b))) {
            for values in [&[a, b][..], &[a, b, 0.0], &[]] {
                let scale = fitting(values);
                assert!((2..=10).contains(&scale.ticks.len()), "{values:?}: {scale:?}");
                let places: Vec<_> = scale.ticks.iter().map(|&tick| scale.place(tick)).collect();
                assert!(places.windows(2).all(|w| w[1] - w[0] > 0.06), "{values:?}: {scale:?}");
                for &value in values.iter().filter(|value| value.is_finite()) {
                    assert!((0.0..=1.0).contains(&scale.place(value)), "{values:?}");
                }
            }
        }
    }

    #[test]
    fn wide_ranges_are_logarithmic_and_keep_their_zeros() {
        let narrow = fitting(&[30.0, 95.0]);
        assert_eq!(narrow.ticks, [0.0, 20.0, 40.0, 60.0, 80.0, 100.0]);
        assert_eq!(narrow.place(30.0), 0.3);
        let wide = fitting(&[0.0, 10.0, 1e5]);
        assert_eq!(wide.ticks, [0.0, 10.0, 100.0, 1e3, 1e4, 1e5]);
        assert_eq!(wide.place(0.0), 0.0);
        assert!((wide.place(1e3) - 0.55).abs() < 1e-9);
        let one_bad_repeat = Estimate::of([0.1, 90.0, 95.0]);
        assert!(!Scale::fitting(one_bad_repeat.into_iter(), Unit::Plain).log);
    }

    #[test]
    fn swept_values_get_the_spacing_that_separates_them() {
        let spacing = |values: &[f64]| spread(&values.iter().map(|&v| Some(v)).collect::<Vec<_>>());
        assert_eq!(spacing(&[1.0, 10.0, 100.0]), (Spacing::Log, vec![0.0, 0.5, 1.0]));
        assert_eq!(spacing(&[0.0, 0.25, 1.0]), (Spacing::Linear, vec![0.0, 0.25, 1.0]));
        assert_eq!(spacing(&[0.0, 1.0, 1e3]), (Spacing::Even, vec![0.0, 0.5, 1.0]));
        assert_eq!(spacing(&[4.0]), (Spacing::Even, vec![0.5]));
        assert_eq!(spread(&[None, Some(5.0)]), (Spacing::Even, vec![0.0, 1.0]));
    }
}
