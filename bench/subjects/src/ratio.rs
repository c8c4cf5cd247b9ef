//! A share that may have no denominator.

/// `part` over `whole`, unless that is 0.
pub(super) fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
