//! Decimal numbers that are typed with a unit, as papers and data sheets print them.

use lockbench_input::units::parse_number;

/// The spellings of one kind of unit, each with its size. Longer spellings come first.
pub(crate) type Units = &'static [(&'static str, f64)];

/// Times, in nanoseconds.
pub(crate) const NANOSECONDS: Units =
    &[("ns", 1.0), ("us", 1e3), ("µs", 1e3), ("μs", 1e3), ("ms", 1e6), ("s", 1e9)];
/// The sizes of caches, in kibibytes. Their makers mean powers of two, however they spell them.
pub(crate) const KIBIBYTES: Units =
    &[("kib", 1.0), ("kb", 1.0), ("k", 1.0), ("mib", 1024.0), ("mb", 1024.0), ("m", 1024.0)];
/// Ratios.
pub(crate) const TIMES: Units = &[("times", 1.0), ("x", 1.0), ("×", 1.0)];

/// The value of `typed`, if it is a number followed by one of `units`.
pub(crate) fn with_unit(typed: &str, units: Units) -> Option<f64> {
    let typed = typed.trim().to_lowercase();
    units.iter().find_map(|(unit, size)| {
        let digits = typed.strip_suffix(unit).filter(|digits| !digits.contains('%'))?;
        // Rounding makes 1.1us exactly the 1100 that could have been typed.
        Some((parse_number(digits).ok()? * size * 1e6).round() / 1e6).filter(|it| it.is_finite())
    })
}
