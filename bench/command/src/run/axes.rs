//! What a sweep ranges over, besides threads: parameters, variants and rates.

use lockbench_harness::record::Source;
use lockbench_input::params::{FromValue, Param, Params, Spec, Value};
use lockbench_input::{lists, names};
use lockbench_profiles::experiment::Typed;
use lockbench_subjects::definition::{About, Variant};

use crate::console::Failure;

const HIGHEST_RATE: u64 = 1_000_000_000_000;

/// A parameter and its distinct values. It has at least one.
pub(super) struct Axis<'t> {
    pub(super) spec: Spec,
    pub(super) typed: &'t Typed,
    pub(super) values: Vec<Value>,
}

impl<'t> Axis<'t> {
    pub(super) fn read(about: &About, (name, typed): &'t (String, Typed)) -> Result<Self, Failure> {
        let &spec = names::find("parameter", name, &about.params, |spec| spec.name)
            .map_err(|unknown| Failure::at(&typed.place, unknown))?;
        let values = lists::values(&spec, &typed.text).map_err(|e| Failure::at(&typed.place, e))?;
        Ok(Self { spec, typed, values })
    }
}

/// The `defaults` with every choice of one value from each axis.
pub(super) fn combinations(defaults: Params, axes: &[Axis<'_>]) -> Vec<Params> {
    axes.iter().fold(vec![defaults], |earlier, axis| {
        let with = |start: &Params, value| {
            let mut params = start.clone();
            params.set(axis.spec.name, value);
            params
        };
        earlier.iter().flat_map(|start| axis.values.iter().map(|&it| with(start, it))).collect()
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
    const RATE: Spec = Param::count("rate", "1", 1..=HIGHEST_RATE, "").spec();
    for item in lists::items(typed)? {
        let (from, to) = lists::ends(item).unwrap_or((item, item));
        if RATE.parse(from).and(RATE.parse(to)).is_err() {
            return Err(format!("`{item}` is not a rate; give 1 to 1000G a second, as in 50k"));
        }
    }
    Ok(lists::values(&RATE, typed)?.into_iter().map(u64::from_value).collect())
}
