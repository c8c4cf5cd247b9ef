//! The objects of `list --json`.

use lockbench_input::params::Spec;
use lockbench_input::units::show_duration;
use lockbench_subjects::definition::{Kind, Variant};
use serde_json::{Map, Value, json};

use super::item::{Item, Listing, Subject, whole_sweeps};

pub(super) fn object(listing: &Listing<'_>, item: &Item<'_>) -> Value {
    let mut fields = match *item {
        Item::Subject(subject @ Subject { about, .. }) => {
            let details = about.variants.iter().map(|it| (it.name.into(), variant(subject, it)));
            json!({
                "operation": about.operation,
                "variants": Vec::from_iter(about.variants.iter().map(|variant| variant.name)),
                "variant_details": Map::from_iter(details),
                "params": Vec::from_iter(about.params.iter().map(parameter)),
            })
        }
        Item::Variant(subject, own) => {
            let mut fields = variant(subject, own);
            match subject.about.kind {
                Kind::Workload => fields["isolation"] = own.isolation.into(),
                Kind::Kernel => fields["of"] = subject.about.name.into(),
            }
            fields
        }
        Item::Experiment(experiment) => {
            let sweeps = whole_sweeps(experiment).into_iter().map(|sweep| {
                json!({
                    "name": sweep.name,
                    "title": sweep.title,
                    "subject": sweep.subject.text,
                    "simulate": sweep.options.simulate.as_ref().map(|machine| &machine.text),
                })
            });
            json!({
                "question": experiment.question,
                "default": experiment.default,
                "budget": experiment.budget.map(show_duration),
                "sweeps": Vec::from_iter(sweeps),
            })
        }
        Item::Machine(machine) => {
            let constants = (machine.constants.iter())
                .map(|(key, c)| (key.clone(), json!({ "value": c.value, "source": c.source })));
            json!({
                "packages": machine.sockets,
                "cores": machine.cores(),
                "threads": machine.threads(),
                "constants": Map::from_iter(constants),
            })
        }
        Item::Engine => json!({ "params": Vec::from_iter(listing.shared.iter().map(parameter)) }),
        Item::Parameter(subject, spec) => {
            let mut fields = parameter(spec);
            fields["of"] = subject.owner_of(spec).into();
            fields
        }
    };
    (fields["kind"], fields["name"], fields["summary"]) =
        (item.kind().into(), item.name().into(), item.summary().into());
    fields
}

fn parameter(spec: &Spec) -> Value {
    let default = spec.parse(spec.default).ok();
    json!({ "name": spec.name, "default": default, "accepts": spec.accepts(), "help": spec.help })
}

fn variant(subject: &Subject<'_>, variant: &Variant) -> Value {
    json!({
        "description": variant.description,
        "default": variant.by_default,
        "simulated": variant.unsimulated.is_none(),
        "aliases": variant.aliases,
        "reads": Vec::from_iter(subject.read_by(variant).iter().map(|spec| spec.name)),
    })
}
