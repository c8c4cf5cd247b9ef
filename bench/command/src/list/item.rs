//! The things that can be listed.

use lockbench_input::names;
use lockbench_input::params::{Params, Spec};
use lockbench_profiles::experiment::{Experiment, Sweep};
use lockbench_profiles::machine::Machine;
use lockbench_subjects::definition::{About, Kind, Setup, Variant};

use crate::console::Failure;
use crate::invocation::Invocation;
use crate::readers::Readers;

/// All that a program can run.
pub(super) struct Listing<'a> {
    pub(super) program: &'a str,
    /// The kernels, then the workloads.
    subjects: Vec<Subject<'a>>,
    /// The parameters of the engine and the protocols, which every workload takes.
    pub(super) shared: Vec<Spec>,
    experiments: &'a [Experiment],
    machines: &'a [Machine],
}

/// A kernel or a workload.
pub(super) struct Subject<'a> {
    pub(super) about: &'a About,
    /// Its parameters, less those that all workloads share.
    pub(super) own_params: Vec<Spec>,
    /// What its variants make of its defaults.
    pub(super) readers: Readers,
}

/// One thing that can be named.
#[derive(Clone, Copy)]
pub(super) enum Item<'a> {
    Subject(&'a Subject<'a>),
    /// A kernel's variant, or a protocol with a workload that runs under it.
    Variant(&'a Subject<'a>, &'a Variant),
    Experiment(&'a Experiment),
    Machine(&'a Machine),
    /// The parameters that all workloads share.
    Engine,
    /// A parameter, and a subject that takes it.
    Parameter(&'a Subject<'a>, &'a Spec),
}

impl<'a> Listing<'a> {
    pub(super) fn new(
        invocation: &'a Invocation,
        experiments: &'a [Experiment],
        machines: &'a [Machine],
    ) -> Result<Self, Failure> {
        let shared = invocation.protocols.params();
        let mut subjects = Vec::new();
        for entry in &invocation.entries {
            let about = &entry.about;
            let defaults =
                Params::new(&about.params, []).map_err(|e| Failure::at(about.name, e))?;
            let mut own_params = about.params.clone();
            if about.kind == Kind::Workload {
                own_params.retain(|own| shared.iter().all(|spec| spec.name != own.name));
            }
            let readers = Readers::of(entry, Setup::new("", &defaults));
            subjects.push(Subject { about, own_params, readers });
        }
        subjects.sort_by_key(|subject| subject.about.kind.name());
        Ok(Self { program: &invocation.program, subjects, shared, experiments, machines })
    }

    /// A workload that can speak for all of them about the shared parameters.
    pub(super) fn any_workload(&self) -> Option<&Subject<'a>> {
        self.subjects.iter().find(|subject| subject.about.kind == Kind::Workload)
    }

    /// The kernels, workloads, protocols, experiments and machines, in that order.
    pub(super) fn main_items(&self) -> Vec<Item<'_>> {
        let mut items = Vec::from_iter(self.subjects.iter().map(Item::Subject));
        for protocol in self.variants(Kind::Workload) {
            if !items.iter().any(|it| (it.kind(), it.name()) == (protocol.kind(), protocol.name()))
            {
                items.push(protocol);
            }
        }
        items.extend(self.experiments.iter().map(Item::Experiment));
        items.extend(self.machines.iter().map(Item::Machine));
        items
    }

    /// What is listed only when it is named: the kernels' variants, the engine and the parameters.
    pub(super) fn parts(&self) -> Vec<Item<'_>> {
        let mut items = Vec::from_iter(self.variants(Kind::Kernel).chain([Item::Engine]));
        for subject in &self.subjects {
            items.extend(subject.own_params.iter().map(|spec| Item::Parameter(subject, spec)));
        }
        if let Some(workload) = self.any_workload() {
            items.extend(self.shared.iter().map(|spec| Item::Parameter(workload, spec)));
        }
        items
    }

    fn variants(&self, kind: Kind) -> impl Iterator<Item = Item<'_>> {
        let subjects = self.subjects.iter().filter(move |subject| subject.about.kind == kind);
        subjects
            .flat_map(|it| it.about.variants.iter().map(move |variant| Item::Variant(it, variant)))
    }
}

impl Subject<'_> {
    /// The name of whoever declares this parameter of the subject.
    pub(super) fn owner_of(&self, spec: &Spec) -> &'static str {
        let is_own = self.own_params.iter().any(|own| own.name == spec.name);
        if is_own { self.about.name } else { ENGINE }
    }

    /// The parameters that a variant can read. For a protocol, the workload's own are left out.
    pub(super) fn read_by(&self, variant: &Variant) -> Vec<Spec> {
        let values = self.readers.variant(variant.name);
        let mut specs = self.about.params.clone();
        specs.retain(|spec| self.about.kind == Kind::Kernel || self.owner_of(spec) == ENGINE);
        specs.retain(|spec| values.is_none_or(|values| !values.ignores(spec.name)));
        specs
    }
}

const ENGINE: &str = "engine";

impl<'a> Item<'a> {
    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Subject(subject) => subject.about.kind.name(),
            Self::Variant(subject, _) if subject.about.kind == Kind::Workload => "protocol",
            Self::Variant(..) => "variant",
            Self::Experiment(_) => "experiment",
            Self::Machine(_) => "machine",
            Self::Engine => ENGINE,
            Self::Parameter(..) => "parameter",
        }
    }

    pub(super) fn name(&self) -> &'a str {
        match *self {
            Self::Subject(subject) => subject.about.name,
            Self::Variant(_, variant) => variant.name,
            Self::Experiment(experiment) => &experiment.name,
            Self::Machine(machine) => &machine.name,
            Self::Engine => ENGINE,
            Self::Parameter(_, spec) => spec.name,
        }
    }

    pub(super) fn answers_to(&self, typed: &str) -> bool {
        let aliases = if let Self::Variant(_, variant) = self { variant.aliases } else { &[] };
        [self.name()].iter().chain(aliases).any(|name| names::same(name, typed))
    }

    pub(super) fn summary(&self) -> String {
        match self {
            Self::Subject(subject) => subject.about.summary.to_owned(),
            Self::Variant(_, variant) => {
                let mut text = variant.description.to_owned();
                text.extend(variant.aliases.iter().map(|alias| format!(" (also `{alias}`)")));
                text.extend((!variant.by_default).then_some(" (runs only when named)"));
                text.extend(
                    variant.unsimulated.map(|reason| format!(" (not simulated: {reason})")),
                );
                text
            }
            Self::Experiment(experiment) => experiment.title.clone(),
            Self::Machine(machine) => machine.description.clone(),
            Self::Engine => "What every workload takes, beside its own parameters".to_owned(),
            Self::Parameter(_, spec) => spec.help.to_owned(),
        }
    }
}

/// The sweeps of an experiment as its file has them, not split by their steps.
pub(super) fn whole_sweeps(experiment: &Experiment) -> Vec<&Sweep> {
    let mut whole = Vec::from_iter(&experiment.sweeps);
    whole.dedup_by(|part, first| part.is_part_of(first));
    whole
}
