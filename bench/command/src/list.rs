//! `lockbench list`.

use lockbench_input::names;
use lockbench_input::units::show_duration;
use lockbench_profiles::experiment::Experiment;
use lockbench_profiles::machine::Machine;
use lockbench_subjects::definition::{About, Kind, Variant};
use serde_json::{Value, json};

use crate::Console;
use crate::console::Failure;
use crate::invocation::Invocation;
use crate::text::columns;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Show only what has this name, or is of this kind: kernel, workload, protocol, experiment,
    /// machine
    name: Option<String>,
}

/// One thing that can be named, in both of its forms.
struct Item {
    kind: &'static str,
    name: String,
    summary: String,
    /// Lines for people.
    details: Vec<String>,
    /// An object for scripts, to which the three fields above are added.
    fields: Value,
}

pub(crate) fn main(
    Invocation { entries: catalogue, program, .. }: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let mut items: Vec<_> = catalogue.iter().map(|entry| subject(&entry.about)).collect();
    items.sort_by_key(|item| item.kind);
    let workloads = catalogue.iter().filter(|entry| entry.about.kind == Kind::Workload);
    for variant in workloads.flat_map(|entry| &entry.about.variants) {
        if !items.iter().any(|item| item.kind == "protocol" && item.name == variant.name) {
            items.push(protocol(variant));
        }
    }
    items.extend(
        Experiment::built_in().map_err(Failure::input)?.iter().map(|it| experiment(program, it)),
    );
    items
        .extend(Machine::built_in().map_err(Failure::input)?.iter().map(|it| machine(program, it)));

    if let Some(typed) = &args.name {
        let mut known: Vec<_> = items.iter().flat_map(|item| [item.kind, &item.name]).collect();
        known.sort_unstable();
        known.dedup();
        let name =
            names::find("name", typed, known, |name| *name).map_err(Failure::input)?.to_owned();
        items.retain(|item| item.kind == name || item.name == name);
    }
    for Item { kind, name, summary, details, mut fields } in items {
        if console.json {
            (fields["kind"], fields["name"], fields["summary"]) =
                (kind.into(), name.into(), summary.into());
            console.emit(&fields);
        } else {
            console.say(format_args!("{kind} {name}: {summary}"));
            details.iter().for_each(|line| console.say(format_args!("  {line}")));
            console.say("");
        }
    }
    Ok(())
}

fn subject(about: &About) -> Item {
    let names: Vec<_> = about.variants.iter().map(|variant| variant.name).collect();
    let mut details = vec![format!("Counts: {}", about.operation)];
    if about.kind == Kind::Workload {
        details.push(format!("Protocols: {}", names.join(", ")));
    } else {
        let row = |variant: &Variant| vec![variant.name.to_owned(), describe(variant)];
        section(&mut details, "Variants:", about.variants.iter().map(row).collect());
    }
    let rows = about.params.iter().map(|spec| {
        vec![
            format!("{}={}", spec.name, spec.default),
            format!("{} [{}]", spec.help, spec.accepts()),
        ]
    });
    section(&mut details, "Parameters:", rows.collect());

    let params = about.params.iter().map(|spec| {
        let default = spec.parse(spec.default).ok();
        json!({ "name": spec.name, "default": default, "accepts": spec.accepts(), "help": spec.help })
    });
    let variant_details =
        about.variants.iter().map(|variant| (variant.name.to_owned(), fields(variant)));
    let fields = json!({
        "operation": about.operation,
        "variants": names,
        "variant_details": variant_details.collect::<serde_json::Map<_, _>>(),
        "params": params.collect::<Vec<_>>(),
    });
    Item {
        kind: about.kind.name(),
        name: about.name.into(),
        summary: about.summary.into(),
        details,
        fields,
    }
}

fn protocol(variant: &Variant) -> Item {
    let details = variant.isolation.iter().map(|level| format!("Isolation: {level}")).collect();
    let mut fields = fields(variant);
    fields["isolation"] = variant.isolation.into();
    Item {
        kind: "protocol",
        name: variant.name.into(),
        summary: describe(variant),
        details,
        fields,
    }
}

fn experiment(program: &str, experiment: &Experiment) -> Item {
    let budget = experiment.budget.map(show_duration);
    let mut how = format!("Run with: {program} run experiment:{}", experiment.name);
    how.extend(budget.iter().map(|budget| format!(" (about {budget})")));
    how.extend(experiment.default.then_some("; `cargo bench` runs it"));
    let mut details = vec![how];
    let mut whole = experiment.sweeps.clone();
    whole.dedup_by(|part, first| part.is_part_of(first));
    let rows = whole.iter().map(|sweep| vec![sweep.name.clone(), sweep.title.clone()]);
    section(&mut details, "Sweeps:", rows.collect());
    let sweeps = whole.iter().map(
        |sweep| json!({ "name": sweep.name, "title": sweep.title, "subject": sweep.subject.text }),
    );
    let fields = json!({
        "question": experiment.question,
        "default": experiment.default,
        "budget": budget,
        "sweeps": sweeps.collect::<Vec<_>>(),
    });
    let (name, summary) = (experiment.name.clone(), experiment.title.clone());
    Item { kind: "experiment", name, summary, details, fields }
}

fn machine(program: &str, machine: &Machine) -> Item {
    let Machine { name, sockets, cores_per_socket, threads_per_core, .. } = machine;
    let details = vec![
        format!("{sockets} sockets x {cores_per_socket} cores x {threads_per_core} threads"),
        format!("Run with: {program} run SUBJECT --simulate {name}"),
    ];
    let constants = (machine.constants.iter())
        .map(|(key, c)| (key.clone(), json!({ "value": c.value, "source": c.source })));
    let fields = json!({
    "packages": sockets,
    "cores": machine.cores(),
    "threads": machine.threads(),
    "constants": constants.collect::<serde_json::Map<_, _>>(),
    });
    Item {
        kind: "machine",
        name: name.clone(),
        summary: machine.description.clone(),
        details,
        fields,
    }
}

fn describe(variant: &Variant) -> String {
    let mut text = variant.description.to_owned();
    text.extend(variant.aliases.iter().map(|alias| format!(" (also `{alias}`)")));
    text.extend((!variant.by_default).then_some(" (runs only when named)"));
    text.extend(variant.unsimulated.map(|reason| format!(" (not simulated: {reason})")));
    text
}

fn fields(variant: &Variant) -> Value {
    json!({
        "description": variant.description,
        "default": variant.by_default,
        "simulated": variant.unsimulated.is_none(),
        "aliases": variant.aliases,
    })
}

fn section(details: &mut Vec<String>, heading: &str, rows: Vec<Vec<String>>) {
    if !rows.is_empty() {
        details.push(heading.to_owned());
        details.extend(columns(&rows, |_| false).iter().map(|line| format!("  {line}")));
    }
}
