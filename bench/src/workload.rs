//! Any of the engine's workloads, with the protocols as its variants.

use std::error::Error;
use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use lockbench_checker::{Guarantees, Level};
use lockbench_engine as engine;
use lockbench_engine::demand::Demand;
use lockbench_engine::protocols::{self, Compiled, Isolation, Opener};
use lockbench_engine::tx::TxFile;
use lockbench_engine::workloads::{self, Source};
use lockbench_engine::{Database, Observer, OpenError, Outcome};
use lockbench_harness::sim::Simulated;
use lockbench_harness::{Findings, Meter, Op, Subject, Totals, Unwritten};
use lockbench_input::in_force::InForce;
use lockbench_input::params::ParamError;
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::MAX_LOCKERS;
use lockbench_kernels::platform::{Nanos, Native};
use lockbench_subjects::definition::{
    About, Built, Constructors, Entry, HISTORY_FILE, Kind, Needs, Setup, Variant,
};
use lockbench_subjects::usage::Usage;

const LOG: &str = "the log of commit=fsync";
const HISTORY: &str = "a trial's history";

/// A workload of this description, under each of these protocols.
pub(crate) fn of_code(about: workloads::About, protocols: &[Compiled]) -> Entry {
    entry((about.name, about.summary, about.transaction), Origin::Code(about), protocols)
}

/// The workload that was read from `path`.
pub(crate) fn of_file(path: &str, file: TxFile, protocols: &[Compiled]) -> Entry {
    let texts = (
        &*path.to_owned().leak(),
        "The transactions of a .tx file, on generated tables",
        "One commit of any of the file's transactions",
    );
    entry(texts, Origin::File(file.into()), protocols)
}

fn entry(
    (name, summary, operation): (&'static str, &'static str, &'static str),
    origin: Origin,
    protocols: &[Compiled],
) -> Entry {
    let workload = Workload { origin, protocols: protocols.to_vec() };
    let abouts = || protocols.iter().map(|protocol| &protocol.about);
    let about = About {
        name,
        kind: Kind::Workload,
        summary,
        operation,
        variants: abouts().map(variant).collect(),
        params: [workload.source().params(), &protocols::params_of(abouts())].concat(),
        verifiable: true,
    };
    Entry { about, constructors: Arc::new(workload) }
}

enum Origin {
    Code(workloads::About),
    File(Arc<TxFile>),
}

struct Workload {
    origin: Origin,
    protocols: Vec<Compiled>,
}

impl Workload {
    fn source(&self) -> Source<'_> {
        match &self.origin {
            Origin::Code(about) => Source::BuiltIn(about),
            Origin::File(file) => Source::File(file),
        }
    }

    fn protocol(&self, setup: &Setup<'_>) -> &Compiled {
        let named = self.protocols.iter().find(|protocol| protocol.about.name == setup.variant);
        named.expect("a workload's variants are the protocols")
    }

    /// `open` must be for `P`.
    fn build<P: Platform>(&self, open: Opener, setup: &Setup<'_>) -> Built<P> {
        let engine_setup = &engine_setup(setup);
        let database = Database::open_with(self.source().make(engine_setup)?, open, engine_setup);
        let database = database.map_err(|error| -> Box<dyn Error + Send + Sync> {
            match error {
                OpenError::Log { cause, .. } => unwritten(LOG, &cause).into(),
                error => error.into(),
            }
        })?;
        // A protocol that promises nothing is held to the strictest level, to show what it loses.
        let promised = self.protocol(setup).about.guarantees();
        let promised = promised.unwrap_or(Guarantees::new(Level::Serializable));
        let history_file = setup.scratch.join(HISTORY_FILE);
        let Setup { threads, keep_history, .. } = *setup;
        Ok(Box::new(WorkloadTrial { database, threads, promised, history_file, keep_history }))
    }
}

impl Constructors for Workload {
    fn needs(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let (protocol, setup) = (&self.protocol(setup).about, &engine_setup(setup));
        let demand = Demand::of(&*self.source().make(setup)?, protocol, setup)?;
        let usage = Usage {
            peak_bytes: Some(demand.peak_bytes),
            reserved_bytes: demand.reserved_bytes,
            heap_bytes: Some(demand.heap_bytes),
            extra_clients: demand.extra_clients,
            background_threads: demand.background_threads,
            parallel_setup: true,
            operation_rows: demand.size.usual_rows(),
            row_bytes: demand.row_bytes,
            delay: demand.delay,
            drain: demand.drain,
            check: demand.judging,
        };
        let max_threads = MAX_LOCKERS.saturating_sub(demand.extra_clients);
        Ok(Needs::memory(demand.sized_bytes).max_threads(max_threads).using(usage))
    }

    fn resolve(&self, setup: &Setup<'_>, values: &mut InForce) {
        let shared = protocols::params_of(self.protocols.iter().map(|protocol| &protocol.about));
        let protocol = &self.protocol(setup).about;
        engine::in_force(self.source(), protocol, &shared, &engine_setup(setup), values);
    }

    fn native(&self, setup: &Setup<'_>) -> Built<Native> {
        self.build(self.protocol(setup).native, setup)
    }

    fn simulated(&self, setup: &Setup<'_>) -> Built<Simulated> {
        self.build(self.protocol(setup).simulated, setup)
    }

    fn digest(&self) -> Option<&str> {
        match &self.origin {
            Origin::Code(_) => None,
            Origin::File(file) => Some(file.digest()),
        }
    }
}

fn variant(protocol: &protocols::About) -> Variant {
    let variant = Variant::new(protocol.name, protocol.summary)
        .aliases(protocol.aliases)
        .isolation(protocol.isolation.name());
    if protocol.isolation == Isolation::None { variant.on_request().floor() } else { variant }
}

fn engine_setup<'a>(setup: &Setup<'a>) -> engine::Setup<'a> {
    let mut engine = engine::Setup::new(setup.params, setup.threads);
    engine.cpus = setup.cpus;
    engine.seed = setup.seed;
    engine.length = setup.length;
    engine.effort = setup.effort;
    engine.folder = setup.scratch;
    engine.record = setup.verify;
    engine.headroom = setup.headroom;
    engine
}

struct WorkloadTrial {
    database: Database,
    /// Without the extra clients.
    threads: usize,
    promised: Guarantees,
    history_file: PathBuf,
    keep_history: bool,
}

impl WorkloadTrial {
    /// Figures by type would only repeat the totals of a workload with one procedure.
    fn has_types(&self) -> bool {
        self.database.procedures().len() > 1
    }

    /// Judges the history, if one was recorded, and saves it if it is invalid or wanted. Returns
    /// how many commits it holds, and whether a valid one could be saved.
    fn verify(&self) -> Result<Option<(u64, io::Result<()>)>, String> {
        let history =
            self.database.take_history().transpose().map_err(|error| error.to_string())?;
        let Some(history) = history else { return Ok(None) };
        let verdict = history.check_guarantees(self.promised);
        let proven = verdict.is_valid() && verdict.undecided == 0;
        let saved = if self.keep_history || !proven {
            // Part of a history must not be kept as if it were the whole.
            let saved = File::create(&self.history_file).and_then(|file| history.save(file));
            saved.inspect_err(|_| _ = fs::remove_file(&self.history_file))
        } else {
            Ok(())
        };
        match saved {
            _ if proven => Ok(Some((verdict.committed, saved))),
            Ok(()) => Err(verdict.to_string()),
            Err(error) => Err(format!(
                "{verdict}\nThe history could not be saved: {error}; make room, and replay the trial"
            )),
        }
    }
}

fn unwritten(what: &str, error: &io::Error) -> Unwritten {
    Unwritten(format!("cannot write {what}: {error}"))
}

impl<P: Platform> Subject<P> for WorkloadTrial {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let mut client = self.database.client(meter.id(), meter.seed());
        if meter.id() >= self.threads {
            meter.set_apart("readers");
        }
        let has_types = self.has_types();
        meter.drive(|op| match client.run_next(&mut Metered { op, has_types }) {
            Outcome::Committed => op.complete(1),
            Outcome::RolledBack => op.user_rollback(),
            Outcome::GivenUp => {}
        });
    }

    fn extra_clients(&self) -> usize {
        self.database.extra_clients()
    }

    fn transaction_types(&self) -> Vec<String> {
        let types = self.database.procedures().iter().filter(|_| self.has_types());
        types.map(|procedure| procedure.name.clone()).collect()
    }

    fn background_threads(&self) -> Vec<&'static str> {
        self.database.background_threads()
    }

    fn background(&self, index: usize) {
        self.database.background(index);
    }

    fn stop_background(&self) {
        self.database.stop_background();
    }

    fn waits(&self) -> String {
        self.database.waits()
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let (verified, invariants) = (self.verify(), self.database.check_invariants());
        let (commits, saved) = verified
            .as_ref()
            .ok()
            .and_then(Option::as_ref)
            .map(|(commits, saved)| (*commits as f64, saved))
            .unzip();
        let unsaved = saved.and_then(|saved| saved.as_ref().err()).map(|it| unwritten(HISTORY, it));
        let unlogged = self.database.log_failure().map(|error| unwritten(LOG, error));
        let failures: Vec<_> = verified.err().into_iter().chain(invariants.err()).collect();
        // A broken invariant is a finding, whatever became of the files.
        let findings = match unlogged.or(unsaved) {
            _ if !failures.is_empty() => Findings::new(Err(failures.join("\n"))),
            Some(problem) => Findings::unwritten(problem),
            None => Findings::new(Ok(())),
        };
        let mut findings = findings.stat("verified history", commits, "commits");
        for figure in self.database.figures() {
            let value = match figure.per {
                Some(below) => totals.ratio(figure.tally, below),
                None => totals.per_operation(figure.tally),
            };
            findings = findings.stat(figure.name, value, figure.unit);
        }
        for delay in self.database.delays() {
            let (total, times) = totals.delay(delay.total_ns, delay.times);
            findings = findings.delay(delay.name, delay.asked, total, times);
        }
        findings
    }
}

/// Passes what the engine observes on to the harness.
struct Metered<'a, 'b, P: Platform> {
    op: &'a mut Op<'b, P>,
    has_types: bool,
}

impl<P: Platform> Observer for Metered<'_, '_, P> {
    fn started(&mut self, procedure: usize) {
        if self.has_types {
            self.op.set_type(procedure);
        }
    }

    fn aborted(&mut self, cause: &'static str, wasted: Nanos) {
        self.op.abort(cause);
        self.op.wasted(wasted);
    }

    fn spent(&mut self, part: &'static str, span: Nanos) {
        self.op.spent(part, span);
    }

    fn answered_after(&mut self, span: Nanos) {
        self.op.answered_after(span);
    }

    fn tally(&mut self, name: &'static str, amount: u64) {
        self.op.tally(name, amount);
    }

    fn stopping(&self) -> bool {
        self.op.stopping()
    }
}
