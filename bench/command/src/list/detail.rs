//! All that `list NAME` says of one thing.

use lockbench_input::params::Spec;
use lockbench_input::units::show_duration;
use lockbench_profiles::experiment::Experiment;
use lockbench_profiles::machine::Machine;
use lockbench_subjects::definition::{Kind, Variant};

use super::item::{Item, Listing, Subject, whole_sweeps};
use super::layout::{WIDEST, labelled, unbroken, wrapped};
use crate::readers::conditions;

pub(super) fn lines(listing: &Listing<'_>, item: &Item<'_>) -> Vec<String> {
    let (kind, name, program) = (item.kind(), item.name(), listing.program);
    let heading = match item {
        Item::Variant(Subject { about, .. }, _) if about.kind == Kind::Kernel => {
            format!("{kind} {name} of {}: ", about.name)
        }
        Item::Parameter(subject, spec) => format!("{kind} {name} of {}: ", subject.owner_of(spec)),
        Item::Engine => format!("{name}: "),
        _ => format!("{kind} {name}: "),
    };
    let mut page = Page(wrapped(&heading, &item.summary(), 4, WIDEST));
    match *item {
        Item::Subject(subject) => page.subject(program, subject),
        Item::Variant(subject, variant) => page.variant(program, subject, variant),
        Item::Experiment(experiment) => page.experiment(program, experiment),
        Item::Machine(Machine { sockets, cores_per_socket, threads_per_core, .. }) => {
            page.say(&format!(
                "{sockets} sockets x {cores_per_socket} cores x {threads_per_core} threads"
            ));
            page.say(&format!("Run with: {program} run SUBJECT --simulate {name}"));
        }
        Item::Engine => {
            let readers = |spec: &Spec| Some(listing.any_workload()?.readers.describe(spec.name));
            let (engine, protocols): (Vec<_>, _) =
                listing.shared.iter().partition(|it| is_engines(it));
            page.parameters("The engine's parameters:", &engine, |it| {
                readers(it).unwrap_or_default()
            });
            page.parameters("The protocols' parameters:", &protocols, |it| {
                readers(it).unwrap_or_default()
            });
        }
        Item::Parameter(subject, spec) => {
            page.say(&format!("Default: {}. It takes {}", spec.default, spec.accepts()));
            page.say(&capitalized(subject.readers.describe(spec.name)));
        }
    }
    page.0
}

/// Whether a parameter that all workloads share is the engine's, and not some protocols'.
fn is_engines(spec: &Spec) -> bool {
    lockbench_core::params().iter().any(|own| own.name == spec.name)
}

fn capitalized(mut text: String) -> String {
    text.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
    text
}

struct Page(Vec<String>);

impl Page {
    fn say(&mut self, text: &str) {
        if !text.is_empty() {
            self.0.extend(wrapped("  ", text, 4, WIDEST));
        }
    }

    fn section(&mut self, heading: &str, rows: &[(String, String)]) {
        if !rows.is_empty() {
            self.say(heading);
            self.0.extend(labelled(rows, 4, WIDEST));
        }
    }

    /// `readers` says who reads a parameter and when, or nothing if that needs no saying.
    fn parameters(&mut self, heading: &str, specs: &[Spec], readers: impl Fn(&Spec) -> String) {
        let row = |spec: &Spec| {
            let text = format!(
                "{} [{}]\n{}",
                spec.help,
                unbroken(&spec.accepts()),
                capitalized(readers(spec))
            );
            (format!("{}={}", spec.name, spec.default), text)
        };
        self.section(heading, &Vec::from_iter(specs.iter().map(row)));
    }

    fn subject(&mut self, program: &str, subject: &Subject<'_>) {
        let Subject { about, own_params, readers } = subject;
        self.say(&format!("Counts: {}", about.operation));
        if about.kind == Kind::Kernel {
            let row = |it: &Variant| (it.name.to_owned(), Item::Variant(subject, it).summary());
            self.section("Variants:", &Vec::from_iter(about.variants.iter().map(row)));
        }
        self.parameters("Parameters:", own_params, |spec| readers.describe(spec.name));
        if about.kind == Kind::Workload {
            self.say(&format!(
                "It runs under each of `{program} list protocol`, and also takes the parameters of \
                 `{program} list engine`."
            ));
        }
    }

    fn variant(&mut self, program: &str, subject: &Subject<'_>, variant: &Variant) {
        variant.isolation.iter().for_each(|level| self.say(&format!("Isolation: {level}")));
        let is_protocol = subject.about.kind == Kind::Workload;
        let (engine, own): (Vec<_>, _) =
            subject.read_by(variant).iter().partition(|spec| is_protocol && is_engines(spec));
        let values = subject.readers.variant(variant.name);
        self.parameters("It reads:", &own, |spec| {
            let when = values.map(|values| conditions(values, spec.name, |_| true));
            when.filter(|it| !it.is_empty()).map(|it| format!("only with {it}")).unwrap_or_default()
        });
        if is_protocol {
            let names = Vec::from_iter(engine.iter().map(|spec| spec.name)).join(", ");
            self.say(&format!("From `{program} list engine`: {names}"));
        }
    }

    fn experiment(&mut self, program: &str, experiment: &Experiment) {
        self.say(&experiment.question);
        let mut how = format!("Run with: {program} run experiment:{}", experiment.name);
        how.extend(experiment.budget.map(|budget| format!(" (about {})", show_duration(budget))));
        how.extend(experiment.default.then_some("; `cargo bench` runs it"));
        self.say(&how);
        let mut by_source: Vec<(String, Vec<_>)> = Vec::new();
        for sweep in whole_sweeps(experiment) {
            let heading = match &sweep.options.simulate {
                Some(machine) => format!("Sweeps simulated on {}:", machine.text),
                None => "Sweeps measured on this machine:".to_owned(),
            };
            let row = (sweep.name.clone(), sweep.title.clone());
            match by_source.iter_mut().find(|(known, _)| *known == heading) {
                Some((_, rows)) => rows.push(row),
                None => by_source.push((heading, vec![row])),
            }
        }
        by_source.iter().for_each(|(heading, rows)| self.section(heading, rows));
    }
}
