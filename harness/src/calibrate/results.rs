//! The constants that a calibration has measured.

use super::matrix::Matrix;

/// One constant of a profile.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// Its key in a profile.
    pub key: &'static str,
    /// Its value, in the key's unit.
    pub value: f64,
    /// How it was found.
    pub method: &'static str,
}

/// What was measured.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The core-to-core latencies.
    pub matrix: Matrix,
    /// The constants that could be measured here. A machine with one socket has no cross-socket
    /// cost, for example.
    pub costs: Vec<Cost>,
}

impl Calibration {
    /// Adds or replaces a constant, unless its value is missing, not finite or not positive.
    pub(super) fn add(&mut self, key: &'static str, value: Option<f64>, method: &'static str) {
        let value = value.filter(|value| value.is_finite() && *value > 0.0);
        self.costs.retain(|cost| cost.key != key || value.is_none());
        self.costs.extend(value.map(|value| Cost { key, value, method }));
    }

    /// The value of a constant that has been added.
    pub(super) fn value(&self, key: &str) -> Option<f64> {
        self.costs.iter().find(|cost| cost.key == key).map(|cost| cost.value)
    }
}
