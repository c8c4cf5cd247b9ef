//! Named parameters: how a subject declares them, and the checked values of one trial.
//!
//! ```
//! use lockbench_input::params::{Param, Params};
//!
//! const KEYS: Param<u64> = Param::count("keys", "1M", 1..=1 << 40, "Keys to draw from");
//! const THETA: Param<f64> = Param::number("theta", "0", 0.0..=10.0, "Zipf skew");
//!
//! let params = Params::new(&[KEYS.spec(), THETA.spec()], [("keys", "10k")])?;
//! assert_eq!((params.get(KEYS), params.get(THETA)), (10_000, 0.0));
//! # Ok::<(), lockbench_input::params::ParamError>(())
//! ```

use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::names::{self, UnknownName};
use crate::units::{parse_count, parse_duration, parse_number, show_count, show_duration};

/// Why a parameter was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParamError {
    /// The subject has no such parameter.
    #[error(transparent)]
    Unknown(#[from] UnknownName),
    /// The value is malformed, out of range, or at odds with another parameter.
    #[error("parameter `{name}`: {problem}")]
    Invalid {
        /// The parameter.
        name: &'static str,
        /// What is wrong, and what to do about it.
        problem: String,
    },
}

/// A checked value. In JSON, counts and numbers are numbers; durations and words are strings.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A whole number.
    Count(u64),
    /// A finite decimal number.
    Number(f64),
    /// A span of time.
    Duration(Duration),
    /// One of the parameter's own words.
    Word(&'static str),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Count(count) => f.write_str(&show_count(count)),
            Self::Number(number) => write!(f, "{number}"),
            Self::Duration(span) => f.write_str(&show_duration(span)),
            Self::Word(word) => f.write_str(word),
        }
    }
}

impl serde::Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Count(count) => serializer.serialize_u64(count),
            Self::Number(number) => serializer.serialize_f64(number),
            Self::Duration(_) | Self::Word(_) => serializer.collect_str(self),
        }
    }
}

/// The range of values that a parameter takes besides its words. Both ends are included.
#[derive(Clone, Copy, Debug)]
enum ValueRange {
    None,
    Counts(u64, u64),
    Numbers(f64, f64),
    Durations(Duration, Duration),
}

/// A parameter's declaration, without its Rust type.
#[derive(Clone, Copy, Debug)]
pub struct Spec {
    /// The name that `--set` takes.
    pub name: &'static str,
    /// The default, as a user would type it.
    pub default: &'static str,
    /// One line on what it does.
    pub help: &'static str,
    words: &'static [&'static str],
    range: ValueRange,
}

impl Spec {
    /// Reads and checks one value.
    pub fn parse(&self, typed: &str) -> Result<Value, ParamError> {
        let unknown = match names::find("value", typed, self.words, |&&word| word) {
            Ok(word) => return Ok(Value::Word(word)),
            Err(unknown) => unknown,
        };
        let checked = match self.range {
            ValueRange::None => return Err(self.invalid(unknown)),
            ValueRange::Counts(least, most) => parse_count(typed)
                .map(|count| (least..=most).contains(&count).then_some(Value::Count(count))),
            ValueRange::Numbers(least, most) => parse_number(typed)
                .map(|number| (least..=most).contains(&number).then_some(Value::Number(number))),
            ValueRange::Durations(least, most) => parse_duration(typed)
                .map(|span| (least..=most).contains(&span).then_some(Value::Duration(span))),
        };
        let problem = match checked {
            Ok(Some(value)) => return Ok(value),
            Ok(None) => format!("`{typed}` is out of range"),
            Err(malformed) => malformed.to_string(),
        };
        Err(self.invalid(format!("{problem}. It takes {}", self.accepts())))
    }

    /// The values that it takes, in words.
    pub fn accepts(&self) -> String {
        let ends = match self.range {
            ValueRange::None => None,
            ValueRange::Counts(least, most) => Some([least, most].map(Value::Count)),
            ValueRange::Numbers(least, most) => Some([least, most].map(Value::Number)),
            ValueRange::Durations(least, most) => Some([least, most].map(Value::Duration)),
        };
        let range = ends.map(|[least, most]| format!("{least} to {most}"));
        self.words.iter().copied().chain(range.as_deref()).collect::<Vec<_>>().join(" | ")
    }

    fn invalid(&self, problem: impl fmt::Display) -> ParamError {
        ParamError::Invalid { name: self.name, problem: problem.to_string() }
    }
}

/// A parameter whose values are read as `T`.
#[derive(Clone, Copy, Debug)]
pub struct Param<T> {
    spec: Spec,
    reads: PhantomData<T>,
}

impl<T: Copy> Param<T> {
    const fn new(
        name: &'static str,
        default: &'static str,
        words: &'static [&'static str],
        range: ValueRange,
        help: &'static str,
    ) -> Self {
        Self { spec: Spec { name, default, help, words, range }, reads: PhantomData }
    }

    /// The declaration, to list among a subject's parameters.
    pub const fn spec(self) -> Spec {
        self.spec
    }

    /// The same parameter with another default.
    pub const fn with_default(mut self, default: &'static str) -> Self {
        self.spec.default = default;
        self
    }

    /// Also takes these words, as in `commit=none`. It is then read as a [`Value`].
    pub const fn or_words(self, words: &'static [&'static str]) -> Param<Value> {
        Param { spec: Spec { words, ..self.spec }, reads: PhantomData }
    }

    /// An error about this parameter, for rules that span several. `problem` names the remedy.
    pub fn invalid(self, problem: impl fmt::Display) -> ParamError {
        self.spec.invalid(problem)
    }
}

impl Param<u64> {
    /// A whole number within `range`.
    pub const fn count(
        name: &'static str,
        default: &'static str,
        range: RangeInclusive<u64>,
        help: &'static str,
    ) -> Self {
        Self::new(name, default, &[], ValueRange::Counts(*range.start(), *range.end()), help)
    }
}

impl Param<f64> {
    /// A decimal number within `range`.
    pub const fn number(
        name: &'static str,
        default: &'static str,
        range: RangeInclusive<f64>,
        help: &'static str,
    ) -> Self {
        Self::new(name, default, &[], ValueRange::Numbers(*range.start(), *range.end()), help)
    }

    /// A share, from 0 to 1.
    pub const fn share(name: &'static str, default: &'static str, help: &'static str) -> Self {
        Self::number(name, default, 0.0..=1.0, help)
    }
}

impl Param<Duration> {
    /// A duration within `range`.
    pub const fn duration(
        name: &'static str,
        default: &'static str,
        range: RangeInclusive<Duration>,
        help: &'static str,
    ) -> Self {
        Self::new(name, default, &[], ValueRange::Durations(*range.start(), *range.end()), help)
    }
}

impl Param<&'static str> {
    /// One of `words`. The first is the default.
    pub const fn choice(
        name: &'static str,
        words: &'static [&'static str],
        help: &'static str,
    ) -> Self {
        Self::new(name, words[0], words, ValueRange::None, help)
    }
}

impl Param<bool> {
    /// `on` or `off`.
    pub const fn switch(name: &'static str, default: bool, help: &'static str) -> Self {
        Self::new(name, if default { "on" } else { "off" }, &["on", "off"], ValueRange::None, help)
    }
}

/// A Rust type that a [`Value`] is read as.
pub trait FromValue: Copy {
    /// The value as this type, if it is of the matching kind.
    fn from_value(value: Value) -> Option<Self>;
}

macro_rules! from_value {
    ($($kind:ty: $pattern:pat => $read:expr),* $(,)?) => {$(
        impl FromValue for $kind {
            fn from_value(value: Value) -> Option<Self> {
                if let $pattern = value { Some($read) } else { None }
            }
        }
    )*};
}

from_value! {
    u64: Value::Count(count) => count,
    f64: Value::Number(number) => number,
    Duration: Value::Duration(span) => span,
    &'static str: Value::Word(word) => word,
    bool: Value::Word(word) => word == "on",
}

impl FromValue for Value {
    fn from_value(value: Value) -> Option<Self> {
        Some(value)
    }
}

/// A checked value for every parameter of a subject, in the order of declaration.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Params(Vec<(&'static str, Value)>);

impl Params {
    /// The defaults of `specs`, overridden by `settings` of a name and a typed value.
    pub fn new<'a>(
        specs: &[Spec],
        settings: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, ParamError> {
        let defaults = specs.iter().map(|spec| Ok((spec.name, spec.parse(spec.default)?)));
        let mut values = defaults.collect::<Result<Vec<_>, ParamError>>()?;
        for (name, typed) in settings {
            let (at, spec) =
                names::find("parameter", name, specs.iter().enumerate(), |(_, spec)| spec.name)?;
            values[at].1 = spec.parse(typed)?;
        }
        Ok(Self(values))
    }

    /// The value of `param`.
    ///
    /// # Panics
    ///
    /// If `param` was not among the specs. That is a bug in the subject, never bad input.
    pub fn get<T: FromValue>(&self, param: Param<T>) -> T {
        let name = param.spec.name;
        self.value(name)
            .and_then(T::from_value)
            .unwrap_or_else(|| panic!("parameter `{name}` is read but not declared"))
    }

    /// The value of the parameter with exactly this name.
    #[doc(hidden)]
    pub fn value(&self, name: &str) -> Option<Value> {
        self.iter().find(|&(declared, _)| declared == name).map(|(_, value)| value)
    }

    /// Replaces the value of the parameter with exactly this name by one that is already checked.
    #[doc(hidden)]
    pub fn set(&mut self, name: &str, value: Value) {
        self.0.iter_mut().filter(|(declared, _)| *declared == name).for_each(|own| own.1 = value);
    }

    /// Every name with its value.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, Value)> + '_ {
        self.0.iter().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOCKS: Param<u64> = Param::count("locks", "10", 1..=1_000, "");
    const COMMIT: Param<Value> =
        Param::duration("commit", "none", Duration::from_micros(1)..=Duration::from_secs(1), "")
            .or_words(&["none", "fsync"]);

    fn set(name: &str, typed: &str) -> Result<Params, String> {
        Params::new(&[LOCKS.spec(), COMMIT.spec()], [(name, typed)]).map_err(|e| e.to_string())
    }

    #[test]
    fn a_parameter_may_take_words_and_amounts() {
        assert_eq!(set("Commit", "FSYNC").unwrap().get(COMMIT), Value::Word("fsync"));
        let params = set("commit", "1000us").unwrap();
        let values: Vec<_> = params.iter().map(|(_, value)| value).collect();
        assert_eq!(serde_json::to_string(&values).unwrap(), r#"[10,"1ms"]"#);
    }

    #[test]
    fn errors_name_the_parameter_and_the_remedy() {
        assert_eq!(
            set("locks", "0").unwrap_err(),
            "parameter `locks`: `0` is out of range. It takes 1 to 1k"
        );
        assert!(set("lcoks", "1").unwrap_err().contains("did you mean `locks`?"));
        assert!(set("commit", "5").unwrap_err().ends_with("It takes none | fsync | 1us to 1s"));
    }
}
