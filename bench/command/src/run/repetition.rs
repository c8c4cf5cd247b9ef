//! How often a point is run: its planned repeats, those that `--precision` adds, and retakes.

use lockbench_input::units::{parse_count, parse_number};
use lockbench_profiles::experiment::{Options, Typed};
use lockbench_reports::precision::FIRST_LOOK;

use crate::console::Failure;

const MOST_REPEATS: u64 = 10_000;
const DEFAULT_REPEATS: u32 = 5;
const DEFAULT_MAX_REPEATS: u32 = 200;
/// More would wait for a quiet moment rather than measure the machine as it is.
const MOST_RETAKES: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Repetition {
    /// The repeats that every point gets.
    pub(super) planned: u32,
    /// The most that it can get.
    pub(super) most: u32,
    /// How near its median both ends of an interval should be, as a share.
    pub(super) precision: Option<f64>,
    /// How many times a disturbed round may be taken again.
    pub(super) retakes: u32,
    /// Whether retakes were asked for, and so are not limited by a time budget.
    pub(super) insists: bool,
}

impl Repetition {
    pub(super) fn read(options: &Options) -> Result<Self, Failure> {
        let repeats = |text: &str| match parse_count(text) {
            Ok(repeats @ 1..=MOST_REPEATS) => Ok(repeats as u32),
            _ => Err(format!("`{text}` is not a number of repeats; use 1 to {MOST_REPEATS}")),
        };
        let given = read(&options.repeats, repeats)?;
        let precision = read(&options.precision, share)?;
        let planned = given.unwrap_or(DEFAULT_REPEATS);
        let fewest = planned.max(FIRST_LOOK as u32);
        let most = read(&options.max_repeats, |text| match repeats(text)? {
            _ if precision.is_none() => {
                Err("it limits what --precision adds; give that too, or use --repeats".to_owned())
            }
            most if most < fewest => Err(format!(
                "`{text}` is too few; an interval needs {FIRST_LOOK} repeats, and every point gets \
                 {planned}, so use {fewest} or more"
            )),
            most => Ok(most),
        })?;
        let retakes = read(&options.retakes, |text| match parse_count(text).map(u32::try_from) {
            Ok(Ok(retakes @ ..=MOST_RETAKES)) => Ok(retakes),
            _ => Err(format!("`{text}` is not a number of retakes; use 0 to {MOST_RETAKES}")),
        })?;
        // A script that asks for a number of repeats gets just that many records.
        let exact = given.is_some() && precision.is_none();
        Ok(Self {
            planned,
            most: precision.map_or(planned, |_| most.unwrap_or(DEFAULT_MAX_REPEATS.max(planned))),
            precision,
            retakes: retakes.unwrap_or(if exact { 0 } else { MOST_RETAKES }),
            insists: retakes.is_some() || precision.is_some(),
        })
    }
}

/// The sign is required, since 0.5 could mean a half or half a percent.
fn share(text: &str) -> Result<f64, String> {
    let share = parse_number(text).ok().filter(|_| text.trim_end().ends_with('%'));
    share.filter(|&share| 0.0 < share && share < 1.0).ok_or_else(|| {
        format!("`{text}` is not a precision; write a percentage above 0 and below 100, as in 5%")
    })
}

/// What `parse` makes of an option, if it was given. An error names its place.
pub(super) fn read<T, E: std::fmt::Display>(
    typed: &Option<Typed>,
    parse: impl Fn(&str) -> Result<T, E>,
) -> Result<Option<T>, Failure> {
    typed
        .as_ref()
        .map(|Typed { text, place }| parse(text).map_err(|e| Failure::at(place, e)))
        .transpose()
}
