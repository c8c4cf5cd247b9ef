//! The command that repeats one trial.

use lockbench_harness::record::default_has_changed;
use lockbench_harness::topology::Pin;
use lockbench_input::units::{show_count, show_duration};

use super::conditions::{Conditions, DEFAULT_PATIENCE};
use super::effort::Effort;
use super::schedule::Job;
use crate::text::shell_word;

/// Parameters at their defaults are left out, since the record holds them all. Those whose
/// default has changed between releases are kept, so that the command can mean only one thing.
pub(super) fn command(job: &Job<'_>, effort: Option<Effort>) -> String {
    let (point, how) = (job.point, &job.point.how);
    let about = &point.entry.about;
    let mut options =
        vec![("variant", point.variant.name.to_owned()), ("threads", point.threads.to_string())];
    for (spec, (name, value)) in about.params.iter().zip(point.params.iter()) {
        if spec.parse(spec.default) != Ok(value) || default_has_changed(name) {
            options.push(("set", format!("{name}={value}")));
        }
    }
    options.extend(how.target.profile.iter().map(|(_, found_by)| ("simulate", found_by.clone())));
    match effort {
        Some(effort) => options.push(("effort", effort.to_string())),
        None => options.extend([
            ("duration", show_duration(job.window)),
            ("warmup", show_duration(job.warmup)),
        ]),
    }
    options.extend([
        ("repeats", "1".to_owned()),
        ("seed", job.seed().to_string()),
        ("pin", pin(how).to_string()),
    ]);
    options.extend(how.memory.map(|memory| ("memory", memory.to_string())));
    options.extend(how.counters_typed.clone().map(|counters| ("counters", counters)));
    options.extend(point.rate.map(|rate| ("rate", show_count(rate))));
    if how.patience != DEFAULT_PATIENCE {
        options.push(("watchdog", show_duration(how.patience)));
    }
    let mut command = format!("{} run {}", how.program, shell_word(about.name));
    command.extend(options.iter().map(|(name, value)| format!(" --{name} {}", shell_word(value))));
    command.extend(how.verify.then_some(" --verify"));
    command.extend(how.perturb.then_some(" --perturb"));
    command
}

/// Under `taskset` a policy picks other CPUs than it would without, so they are spelled out.
fn pin(how: &Conditions) -> Pin {
    let topology = &how.target.topology;
    let confined = topology.cpus().iter().any(|cpu| !cpu.allowed && !cpu.isolated);
    match topology.order(&how.pin) {
        Ok(order) if confined && how.pin != Pin::None => {
            Pin::List(order.iter().map(|cpu| cpu.id).collect())
        }
        _ => how.pin.clone(),
    }
}
