//! Upgrades the records of earlier releases as they are read.
//!
//! When a fixed behaviour of the engine becomes a parameter, earlier records lack that parameter.
//! They are read as having the value that was built in then, so they are never mistaken for trials
//! of a new default.

use super::{ParamValue, Record, Run};

/// This parameter identifies the records of workloads: every workload has had it since the first
/// release, and no built-in kernel has it.
const WORKLOAD_ONLY_PARAM: &str = "backoff";

/// A parameter that workloads gained after a release.
struct AddedParam {
    name: &'static str,
    /// The value that was built in, as `--set` takes it.
    built_in: &'static str,
    default: &'static str,
}

/// A release that adds a parameter to the engine adds a line here.
const ADDED: [AddedParam; 5] = [
    AddedParam { name: "retry", built_in: "exponential", default: "adaptive" },
    AddedParam { name: "release", built_in: "auto", default: "auto" },
    AddedParam { name: "flushes", built_in: "1", default: "1" },
    AddedParam { name: "row-layout", built_in: "tight", default: "same-stride" },
    AddedParam { name: "read-bias", built_in: "off", default: "on" },
];

/// What `release=auto` means for the protocols of the first release. For ssi and wsi it is neither.
const AUTO_RELEASE: [(&str, &str); 2] = [
    ("durable", "no-wait wait-die wound-wait detect queue group sorted brook mvcc mvrcc si innodb"),
    ("append", "bamboo ic3 timestamp occ bocc focc maat silo gwv rocc tictoc sundial calvin none"),
];

impl AddedParam {
    fn value(&self) -> ParamValue {
        let word = |_| ParamValue::Text(self.built_in.to_owned());
        self.built_in.parse().map_or_else(word, ParamValue::Count)
    }
}

/// Whether an earlier release behaved otherwise than the default of the parameter `name` does.
#[doc(hidden)]
pub fn default_has_changed(name: &str) -> bool {
    ADDED.iter().any(|added| added.name == name && added.built_in != added.default)
}

impl Record {
    /// The value that the parameter `name` stands for, if it is `auto` and that is known.
    #[doc(hidden)]
    pub fn meaning_of_auto(&self, name: &str) -> Option<&'static str> {
        let is_auto = matches!(self.params.get(name)?, ParamValue::Text(word) if word == "auto");
        let lists_it = |protocols: &str| protocols.split(' ').any(|it| it == self.variant);
        let (policy, _) = AUTO_RELEASE.iter().find(|(_, protocols)| lists_it(protocols))?;
        (name == "release" && is_auto).then_some(policy)
    }
}

/// Gives `records` and the subjects of `run` what a run of today would have stored.
pub(super) fn migrate(run: &mut Run, records: &mut [Record]) {
    super::takes::flag_retaken(records);
    let subjects = &mut run.subjects;
    for record in records {
        record.flag_starvation();
        record.flag_unsteadiness();
        let is_kernel = subjects.get(&record.subject).is_some_and(|about| about.kind == "kernel");
        if !is_kernel && record.params.contains_key(WORKLOAD_ONLY_PARAM) {
            add_parameters(record);
        }
    }
    for about in subjects.values_mut() {
        if about.kind != "kernel" && about.defaults.contains_key(WORKLOAD_ONLY_PARAM) {
            for added in &ADDED {
                about.defaults.entry(added.name.to_owned()).or_insert_with(|| added.value());
            }
        }
    }
}

fn add_parameters(record: &mut Record) {
    for added @ AddedParam { name, built_in, .. } in &ADDED {
        if record.params.contains_key(*name) {
            continue;
        }
        record.params.insert((*name).to_owned(), added.value());
        if default_has_changed(name) && !record.replay.is_empty() {
            record.replay += &format!(" --set {name}={built_in}");
        }
    }
}
