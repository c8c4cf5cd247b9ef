//! What can be run: the built-in kernels, workloads and protocols, and any that a program adds.

use std::ffi::OsString;
use std::path::Path;

use lockbench_command::{Invocation, PriceList, shell_word};
use lockbench_engine::protocols::{self, Compiled, ProtocolFactory};
use lockbench_engine::workloads;
use lockbench_harness::host::ForkPolicy;
use lockbench_input::names;
use lockbench_input::params::Spec;
use lockbench_subjects::KernelVariant;

use crate::protocols::CompiledProtocols;
use crate::{build_facts, workload};

#[doc(inline)]
pub use lockbench_subjects::definition::{
    About, Built, Constructors, Definition, Entry, HISTORY_FILE, Kind, Needs, Setup, Variant,
};

/// The subjects that ship with lockbench.
pub fn built_in() -> Vec<Entry> {
    Catalogue::built_in().entries()
}

/// The subjects and protocols that a program offers. Pass it to [`cli::run`](crate::cli::run).
///
/// Every workload runs under every protocol, in whatever order they were added. A name that is taken
/// or cannot be typed is reported when a command starts, as bad input.
#[derive(Clone)]
#[must_use]
pub struct Catalogue {
    /// The kernels, and any other subject that brings its own variants.
    subjects: Vec<Entry>,
    workloads: Vec<workloads::About>,
    protocols: Vec<Compiled>,
    /// The texts of the files of prices that were added.
    prices: Vec<&'static str>,
    /// Whether it has more than the `lockbench` command does.
    extended: bool,
    /// What went wrong with the first addition that could not be made.
    fault: Option<String>,
}

impl Catalogue {
    /// All that ships with lockbench.
    pub fn built_in() -> Self {
        Self {
            workloads: workloads::ALL.to_vec(),
            ..Self::of_entries(lockbench_subjects::kernels())
        }
    }

    /// Adds a protocol to every workload, to `.tx` files and to the anomaly lab.
    pub fn with_protocol<F: ProtocolFactory>(mut self) -> Self {
        self.protocols.push(Compiled::of::<F>());
        Self { extended: true, ..self }
    }

    /// Adds a workload.
    pub fn with_workload(mut self, workload: workloads::About) -> Self {
        self.workloads.push(workload);
        Self { extended: true, ..self }
    }

    /// Adds a variant to a kernel that is already in the catalogue.
    pub fn with_variant<V: KernelVariant>(mut self) -> Self {
        let place =
            names::find("kernel", V::KERNEL, self.subjects.iter().enumerate(), |(_, it)| {
                it.about.name
            });
        match place.map(|(place, _)| place) {
            Ok(place) => lockbench_subjects::add_variant::<V>(&mut self.subjects[place]),
            Err(unknown) => {
                self.fault.get_or_insert(format!("the variant `{}`: {unknown}", V::VARIANT.name));
            }
        }
        Self { extended: true, ..self }
    }

    /// Adds a whole new kernel, with its own variants.
    pub fn with_kernel(mut self, kernel: impl Definition) -> Self {
        self.subjects.push(Entry::new(kernel));
        Self { extended: true, ..self }
    }

    /// Adds the prices at which the simulator charges the additions' instructions. `prices` is the
    /// text of a file that the program's `count` command wrote. An addition that has none pays the
    /// average of its kind, and its simulated trials are flagged `uncounted`.
    pub fn with_prices(mut self, prices: &'static str) -> Self {
        self.prices.push(prices);
        Self { extended: true, ..self }
    }

    /// Just these subjects. The built-in protocols are there for `.tx` files and the anomaly lab.
    pub(crate) fn of_entries(subjects: Vec<Entry>) -> Self {
        let protocols = protocols::COMPILED.to_vec();
        let (workloads, prices) = (Vec::new(), Vec::new());
        Self { subjects, workloads, protocols, prices, extended: false, fault: None }
    }

    fn entries(&self) -> Vec<Entry> {
        let workloads =
            self.workloads.iter().map(|&about| workload::of_code(about, &self.protocols));
        self.subjects.iter().cloned().chain(workloads).collect()
    }

    /// What the commands need, or why an addition does not fit. A catalogue with additions is not
    /// the `lockbench` command, so replay commands name the `program` that has it.
    pub(crate) fn invocation(&self, program: Option<&OsString>) -> Result<Invocation, String> {
        if self.extended {
            self.validate().map_err(|fault| format!("the program's catalogue: {fault}"))?;
        }
        let name = program.filter(|_| self.extended).and_then(|path| Path::new(path).file_name());
        let mut prices = PriceList::default();
        for text in [include_str!("prices.toml")].iter().chain(&self.prices) {
            prices.include("the program's prices", text).map_err(|error| error.to_string())?;
        }
        Ok(Invocation {
            prices,
            entries: self.entries(),
            protocols: Box::new(CompiledProtocols(self.protocols.clone())),
            program: name.map_or("lockbench".into(), |name| shell_word(&name.to_string_lossy())),
            build: build_facts::build,
            forks: ForkPolicy::only_thread(),
        })
    }

    /// Checks that every name can be typed, and means one thing.
    fn validate(&self) -> Result<(), String> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        let entries = self.entries();
        distinct("subject", "", entries.iter().map(|entry| entry.about.name).chain(RESERVED))?;
        for Entry { about, .. } in &entries {
            let place = &format!(" of `{}`", about.name);
            let variants = about.variants.iter().flat_map(|it| [&[it.name], it.aliases].concat());
            match about.kind {
                Kind::Kernel => distinct("variant", place, variants)?,
                Kind::Workload => distinct("protocol", "", variants.chain(["all"]))?,
            }
            distinct("parameter", place, about.params.iter().map(|spec| spec.name))?;
            for spec in &about.params {
                spec.parse(spec.default).map_err(|error| format!("a default{place}: {error}"))?;
            }
        }
        self.validate_shared_params()
    }

    /// Protocols may share a parameter, and then the first one's description stands for all.
    fn validate_shared_params(&self) -> Result<(), String> {
        let kept = protocols::params_of(self.protocols.iter().map(|protocol| &protocol.about));
        let meaning = |spec: &Spec| (spec.name, spec.default, spec.accepts(), spec.help);
        for Compiled { about, .. } in &self.protocols {
            let differs = |own: &&Spec| kept.iter().all(|spec| meaning(spec) != meaning(own));
            if let Some(Spec { name, .. }) = about.params.iter().find(differs) {
                let protocol = about.name;
                return Err(format!(
                    "the parameter `{name}` of `{protocol}` already means something else; rename it"
                ));
            }
        }
        Ok(())
    }
}

/// What `run` takes to mean a set of experiments.
const RESERVED: [&str; 3] = ["default", "full", "reproduce"];

fn distinct(
    kind: &str,
    place: &str,
    all: impl Iterator<Item = &'static str>,
) -> Result<(), String> {
    let mut earlier = Vec::new();
    for name in all {
        let plain = |letter: char| matches!(letter, 'a'..='z' | '0'..='9' | '-');
        if name.is_empty() || name.starts_with('-') || !name.chars().all(plain) {
            return Err(format!(
                "the {kind} `{name}`{place} cannot be typed as an option; name it with a-z, 0-9 and \
                 inner hyphens"
            ));
        }
        if earlier.iter().any(|&taken| names::same(taken, name)) {
            return Err(format!("the name of the {kind} `{name}`{place} is taken; choose another"));
        }
        earlier.push(name);
    }
    Ok(())
}
