//! Shows numbers to three significant digits, in the unit that suits them.

/// What a number measures, which decides how it is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    /// A count, a rate or a ratio: `12.5M`.
    Plain,
    /// A time in nanoseconds: `1.25 ms`.
    Nanos,
    /// A share from 0 to 1: `12.5%`.
    Share,
}

const COUNTS: [(f64, &str); 5] = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, "")];
const TIMES: [(f64, &str); 4] = [(1e9, " s"), (1e6, " ms"), (1e3, " µs"), (1.0, " ns")];

impl Unit {
    pub(crate) fn show(self, value: f64) -> String {
        match self {
            Self::Plain => scaled(value, &COUNTS),
            Self::Nanos => scaled(value, &TIMES),
            Self::Share => scaled(value * 100.0, &[(1.0, "%")]),
        }
    }
}

/// A ratio of two throughputs: `3.2×`, or `12% above` when it is small.
pub(crate) fn margin(ratio: f64) -> String {
    if ratio < 1.5 { format!("{}% above", rounded((ratio - 1.0) * 100.0, 2)) } else { times(ratio) }
}

/// A ratio: `3.2×`, `4960×`.
pub(crate) fn times(ratio: f64) -> String {
    scaled(ratio, &[(1.0, "×")])
}

/// A share as it reads in a sentence, to two digits.
pub(crate) fn percent(share: f64) -> String {
    Unit::Share.show(rounded(share, if share < 0.99 { 2 } else { 3 }))
}

/// A count with its noun: `1 trial`, `3 trials`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `a, b and c`, cut short after a few.
pub(crate) fn listed(names: &[&str]) -> String {
    match names {
        [] => String::new(),
        [only] => (*only).to_owned(),
        [first @ .., last] if names.len() <= 4 => format!("{} and {last}", first.join(", ")),
        _ => format!("{} and {} others", names[..3].join(", "), names.len() - 3),
    }
}

fn scaled(value: f64, units: &[(f64, &str)]) -> String {
    if !value.is_finite() {
        return "–".to_owned();
    }
    // Rounding comes first, so that 999,900 is 1M and not 1000k.
    let value = rounded(value, 3);
    let &(scale, name) =
        units.iter().find(|(scale, _)| value.abs() >= *scale).unwrap_or(&units[units.len() - 1]);
    let amount = rounded(value / scale, 3);
    if amount != 0.0 && !(1e-4..1e6).contains(&amount.abs()) {
        let (_, base) = units[units.len() - 1];
        format!("{value:e}{base}")
    } else {
        format!("{amount}{name}")
    }
}

fn rounded(value: f64, digits: usize) -> f64 {
    let rounded = format!("{value:.*e}", digits - 1).parse::<f64>().ok();
    // Adding zero turns -0 into 0.
    rounded.filter(|rounded| rounded.is_finite()).unwrap_or(value) + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let plain = [0.0, 0.001_234, 7.0, 1_234.0, 999_900.0, 2.5e9, 1.5e-7, 1e300, f64::NAN];
        assert_eq!(
            plain.map(|value| Unit::Plain.show(value)),
            ["0", "0.00123", "7", "1.23k", "1M", "2.5G", "1.5e-7", "1e300", "–"]
        );
        assert_eq!(Unit::Nanos.show(1_052_000.0), "1.05 ms");
        assert_eq!(Unit::Share.show(0.07), "7%");
        assert_eq!([1.004, 1.126, 13.44].map(margin), ["0.4% above", "13% above", "13.4×"]);
    }
}
