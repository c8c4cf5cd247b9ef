//! Finds the parameters and options that were set, though nothing in the run reads them.

use std::path::Path;
use std::time::Duration;

use lockbench_harness::record::{Source, default_has_changed};
use lockbench_input::in_force::InForce;
use lockbench_input::params::Value;
use lockbench_profiles::experiment::{Sweep, Typed};

use super::axes::Axis;
use super::conditions::Conditions;
use super::in_force::sweep_name;
use super::point::Point;
use crate::readers::{Readers, conditions};
use crate::text::listed;

/// The settings of the sweeps that have been planned so far.
#[derive(Default)]
pub(super) struct Settings {
    all: Vec<Setting>,
    /// The sweep in hand is what a command line or some claims have left of a file's sweep. What
    /// the file sets may then be meant for the rest.
    pub(super) narrowed: bool,
}

struct Setting {
    /// Settings with the same key are one, and it is enough that one of them is read.
    key: (String, &'static str),
    place: String,
    read: bool,
    /// The values that a parameter is given.
    values: Vec<Value>,
    /// It needs no warning unless it is swept.
    harmless: bool,
    /// Why nothing reads it, and the remedy.
    why: Option<String>,
}

fn is_option(typed: &Typed) -> bool {
    typed.place.starts_with("--")
}

impl Settings {
    fn setting(&mut self, key: (String, &'static str), place: &str) -> &mut Setting {
        let at = self.all.iter().rposition(|known| known.key == key).unwrap_or(self.all.len());
        if at == self.all.len() {
            let (place, values) = (place.to_owned(), Vec::new());
            self.all.push(Setting { key, place, read: false, values, harmless: true, why: None });
        }
        &mut self.all[at]
    }

    /// Notes whether the parameter of `axis` is read, by the `readings` of `point` and of the
    /// variants beside it.
    pub(super) fn parameter(&mut self, axis: &Axis<'_>, point: &Point<'_>, readings: &[InForce]) {
        let Axis { spec, typed, values } = axis;
        // An option applies to every sweep of a run. A file's sweep may come in several parts.
        let scope = if is_option(typed) { String::new() } else { sweep_name(point) };
        // A replay command spells out these defaults, whether or not its variant reads them.
        let spelled_out = default_has_changed(spec.name)
            && spec.parse(spec.default).is_ok_and(|it| it == values[0]);
        let harmless = spelled_out || self.narrowed && !is_option(typed);
        let setting = self.setting((scope, spec.name), &typed.place);
        setting.read |= readings.iter().any(|values| values.reads(spec.name));
        if setting.read {
            return;
        }
        setting.harmless &= harmless;
        for value in values.iter().take(2) {
            setting.values.extend((!setting.values.contains(value)).then_some(*value));
        }
        setting.why.get_or_insert_with(|| why_unread(spec.name, point, readings));
    }

    /// Notes whether a sweep uses those of its options that only some kinds of trial do.
    pub(super) fn options(&mut self, sweep: &Sweep, how: &Conditions) {
        let options = &sweep.options;
        let measured = how.target.source == Source::Measured;
        let timing = [&options.duration, &options.warmup, &options.simulate];
        // What a file says of its trials' length is right to give way to the command line.
        let overridden = timing.into_iter().flatten().any(is_option);
        let real_only = "it applies only to real threads; leave it out, or do not simulate";
        let effort = match (measured, &options.duration) {
            (true, _) => {
                "it sets the length of simulated trials only; add --simulate, or use --duration"
            }
            (false, Some(_)) => {
                "the duration sets the length of these trials; leave one of the two out"
            }
            (false, None) => {
                "the warm-up sets the length of these trials; leave one of the two out"
            }
        };
        let floor = if measured {
            "`duration` fixes the window; leave one of the two out"
        } else {
            real_only
        };
        for (name, typed, read, why) in [
            ("effort", &options.effort, how.effort.is_some(), effort),
            ("min-duration", &options.min_duration, measured && options.duration.is_none(), floor),
            ("memory", &options.memory, measured, real_only),
            ("counters", &options.counters, measured, real_only),
        ] {
            let Some(typed) = typed else { continue };
            let harmless = !is_option(typed) && (overridden || self.narrowed);
            let setting = self.setting((typed.place.clone(), name), &typed.place);
            setting.read |= read;
            setting.harmless &= harmless;
            setting.why.get_or_insert_with(|| why.to_owned());
        }
    }

    /// A sentence on each setting that nothing reads.
    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        self.all.iter().filter(|setting| !setting.read).filter_map(|setting| {
            let Setting { key: (_, name), place, values, harmless, why, .. } = setting;
            let effect = match values.len() {
                0 | 1 if *harmless => return None,
                0 | 1 => "it has no effect",
                _ => "any difference between its values is noise",
            };
            Some(format!("{place}: nothing reads `{name}` here, so {effect}: {}", why.as_ref()?))
        })
    }
}

/// Why none of `readings`, which are of `point` and the variants beside it, reads a parameter.
fn why_unread(name: &str, point: &Point<'_>, readings: &[InForce]) -> String {
    let mut unmet = Vec::new();
    for values in readings.iter().filter(|values| !values.ignores(name)) {
        let when = conditions(values, name, |holds| !holds);
        unmet.extend((!unmet.contains(&when)).then_some(when));
    }
    if !unmet.is_empty() {
        return format!("it is read only with {}; use that, or leave it out", listed(&unmet, "or"));
    }
    let setup = point.setup(point.how.seed, Duration::ZERO, Path::new(""));
    let readers = Readers::of(point.entry, setup).describe_here(name);
    format!("it is {readers}; run a variant that reads it, or leave it out")
}
