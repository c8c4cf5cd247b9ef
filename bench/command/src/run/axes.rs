//! What a sweep ranges over, besides threads: parameters, variants and rates.

use lockbench_harness::record::Source;
use lockbench_input::names;
use lockbench_input::params::Value;
use lockbench_input::units::parse_count;
use lockbench_profiles::experiment::Typed;
use lockbench_subjects::definition::{About, Variant};

use crate::console::Failure;

const MOST_VALUES: usize = 1000;
const HIGHEST_RATE: u64 = 1_000_000_000_000;

/// A parameter and its distinct values, as typed.
pub(super) struct Axis<'t> {
    pub(super) name: &'static str,
    pub(super) values: Vec<(Value, &'t str)>,
}

impl<'t> Axis<'t> {
    pub(super) fn read(about: &About, (name, typed): &'t (String, Typed)) -> Result<Self, Failure> {
        let spec = names::find("parameter", name, &about.params, |spec| spec.name)
            .map_err(|unknown| Failure::at(&typed.place, unknown))?;
        let mut values = Vec::new();
        for text in typed.text.split(',') {
            let value = spec.parse(text).map_err(|error| Failure::at(&typed.place, error))?;
            if values.len() == MOST_VALUES {
                return Err(Failure::at(
                    &typed.place,
                    format_args!("list at most {MOST_VALUES} values"),
                ));
            }
            if values.iter().all(|&(earlier, _)| earlier != value) {
                values.push((value, text));
            }
        }
        Ok(Self { name: spec.name, values })
    }
}

/// Every choice of one value from each axis.
pub(super) fn combinations<'t>(axes: &[Axis<'t>]) -> Vec<Vec<(&'t str, &'t str)>> {
    axes.iter().fold(vec![Vec::new()], |earlier, axis| {
        let extend = |start: &Vec<_>| {
            axis.values
                .iter()
                .map(|&(_, text)| [&start[..], &[(axis.name, text)]].concat())
                .collect::<Vec<_>>()
        };
        earlier.iter().flat_map(extend).collect()
    })
}

pub(super) fn variants<'a>(
    about: &'a About,
    typed: Option<&Typed>,
    source: Source,
) -> Result<Vec<&'a Variant>, Failure> {
    let obstacle = |variant: &Variant| variant.unsimulated.filter(|_| source == Source::Simulated);
    let Some(Typed { text, place }) = typed else {
        let chosen: Vec<_> =
            about.variants.iter().filter(|v| v.by_default && obstacle(v).is_none()).collect();
        let none =
            || Failure::at(about.name, "no variant runs here by default; name one with --variant");
        return if chosen.is_empty() { Err(none()) } else { Ok(chosen) };
    };
    let mut chosen: Vec<&Variant> = Vec::new();
    for name in text.split(',') {
        let variant = about.variant(name).map_err(|unknown| Failure::at(place, unknown))?;
        if let Some(reason) = obstacle(variant) {
            let problem =
                format_args!("`{}` cannot be simulated: {reason}; leave it out", variant.name);
            return Err(Failure::at(place, problem));
        }
        if chosen.iter().all(|earlier| earlier.name != variant.name) {
            chosen.push(variant);
        }
    }
    Ok(chosen)
}

/// The distinct rates of an open loop, in operations a second.
pub(super) fn rates(typed: &str) -> Result<Vec<Option<u64>>, String> {
    let mut rates = Vec::new();
    for text in typed.split(',') {
        let Ok(rate @ 1..=HIGHEST_RATE) = parse_count(text) else {
            return Err(format!("`{text}` is not a rate; give 1 to 1000G a second, as in 50k"));
        };
        if rates.len() == MOST_VALUES {
            return Err(format!("list at most {MOST_VALUES} rates"));
        }
        rates.extend((!rates.contains(&Some(rate))).then_some(Some(rate)));
    }
    Ok(rates)
}
