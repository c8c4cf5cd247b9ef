//! The runs that are counted: each case of a file, under each variant that can be simulated.

use std::path::Path;
use std::time::Duration;

use lockbench_harness::Edge;
use lockbench_harness::sim::{Prices, Simulation, WorkDone};
use lockbench_harness::trial::Quota;
use lockbench_input::names;
use lockbench_input::params::Params;
use lockbench_kernels::platform::Nanos;
use lockbench_planner::tx::TxFile;
use lockbench_profiles::machine::Machine;
use lockbench_profiles::prices::{Cases, Source};
use lockbench_subjects::definition::{Entry, Kind, Setup};

use crate::console::Failure;
use crate::invocation::Invocation;
use crate::prices::{Payer, TX_FILE};

/// The cases that ship with lockbench.
pub(super) fn built_in() -> Result<Cases, Failure> {
    let source = Source::embedded("cases.toml", include_str!("cases.toml"));
    source.and_then(|it| it.cases()).map_err(Failure::input)
}

/// One variant of one subject, at some settings, for a fixed number of operations on one thread.
pub(super) struct Run {
    entry: Entry,
    variant: &'static str,
    params: Params,
    pub(super) settings: String,
    pub(super) held_out: bool,
}

/// The runs of `cases`. A subject that has no case to fit runs at its defaults. Cases of subjects that
/// the program lacks are an error only if `strict`.
pub(super) fn runs(
    invocation: &Invocation,
    cases: &Cases,
    strict: bool,
) -> Result<Vec<Run>, Failure> {
    let mut entries = invocation.entries.clone();
    if let Some((text, place)) = &cases.transactions {
        let file = TxFile::parse(text).map_err(|remark| Failure::at(place, remark))?;
        entries.push(invocation.protocols.workload_of_file(TX_FILE, file));
    }
    let mut runs = Vec::new();
    for case in &cases.cases {
        match names::find("subject", &case.subject, &entries, |entry| entry.about.name) {
            Ok(entry) => runs.extend(
                Run::all(entry, &case.settings, case.held_out)
                    .map_err(|problem| Failure::at(&case.place, problem))?,
            ),
            Err(unknown) if strict => return Err(Failure::at(&case.place, unknown)),
            Err(_) => {}
        }
    }
    for entry in &entries {
        let name = entry.about.name;
        if runs.iter().all(|run| run.entry.about.name != name || run.held_out) {
            runs.extend(Run::all(entry, "", false).map_err(|problem| Failure::at(name, problem))?);
        }
    }
    Ok(runs)
}

impl Run {
    /// A run for each variant that takes these settings, of which there must be one.
    pub(super) fn all(entry: &Entry, settings: &str, held_out: bool) -> Result<Vec<Self>, String> {
        let pairs = settings.split_whitespace().map(|word| {
            word.split_once('=').ok_or(format!("`{word}` has no value; write NAME=VALUE"))
        });
        let params = Params::new(&entry.about.params, pairs.collect::<Result<Vec<_>, _>>()?);
        let params = params.map_err(|error| error.to_string())?;
        let (mut runs, mut refusal) = (Vec::new(), None);
        for variant in entry.about.variants.iter().filter(|it| it.unsimulated.is_none()) {
            let (entry, params, settings) = (entry.clone(), params.clone(), settings.to_owned());
            let mut run = Self { entry, variant: variant.name, params, settings, held_out };
            for change in run.entry.resolve(&run.setup(Path::new(""))).changes() {
                run.params.set(change.name, change.value);
            }
            match run.entry.constructors.needs(&run.setup(Path::new(""))) {
                Ok(_) => runs.push(run),
                Err(error) => refusal = Some(error.to_string()),
            }
        }
        refusal.filter(|_| runs.is_empty()).map_or(Ok(runs), Err)
    }

    pub(super) fn payer(&self) -> Payer<'_> {
        Payer { entry: &self.entry, variant: self.variant, params: &self.params }
    }

    pub(super) fn kind(&self) -> Kind {
        self.entry.about.kind
    }

    pub(super) fn name(&self) -> String {
        format!("{}/{} {}", self.entry.about.name, self.variant, self.settings).trim_end().into()
    }

    /// Enough operations for buffers to reach their size, and for rare ones to occur.
    pub(super) fn quota(&self) -> Quota {
        match self.kind() {
            Kind::Workload => Quota { warm_up: 150, counted: 300 },
            Kind::Kernel => Quota { warm_up: 1_000, counted: 3_000 },
        }
    }

    fn setup<'a>(&'a self, scratch: &'a Path) -> Setup<'a> {
        let mut setup = Setup::new(self.variant, &self.params);
        // Background threads get a CPU, as on any machine that is worth simulating. The length only
        // sizes the tables that grow.
        (setup.cpus, setup.length, setup.scratch) = (2, Duration::from_millis(20), scratch);
        setup
    }

    /// Runs it on the calling thread.
    pub(super) fn natively(
        &self,
        quota: Quota,
        on_edge: &mut dyn FnMut(Edge),
    ) -> Result<(), Failure> {
        self.in_scratch(|setup| {
            quota.run(self.entry.constructors.native(setup).map_err(|it| it.to_string())?, on_edge)
        })
    }

    /// Simulates it, and returns the work and the time of the counted operations.
    pub(super) fn simulated(
        &self,
        quota: Quota,
        machine: &Machine,
        prices: &Prices,
    ) -> Result<(WorkDone, Nanos), Failure> {
        self.in_scratch(|setup| {
            let simulation = Simulation::priced(machine, prices, setup.seed);
            let subject = self.entry.constructors.simulated(setup).map_err(|it| it.to_string())?;
            simulation.run_quota(subject, quota)
        })
    }

    fn in_scratch<T>(
        &self,
        run: impl FnOnce(&Setup<'_>) -> Result<T, String>,
    ) -> Result<T, Failure> {
        let scratch = tempfile::tempdir().map_err(|error| Failure::at("TMPDIR", error))?;
        run(&self.setup(scratch.path()))
            .map_err(|fault| Failure::verdict(format_args!("{} failed: {fault}", self.name())))
    }
}
