//! Any of the engine's workloads, with the protocols as its variants.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use lockbench_checker::{Guarantees, Level};
use lockbench_engine::protocols::{self, Isolation};
use lockbench_engine::tx::TxFile;
use lockbench_engine::workloads::{self, Source};
use lockbench_engine::{self as engine, Database, Observer, Outcome};
use lockbench_harness::{Findings, Meter, Op, Subject, Totals};
use lockbench_input::params::ParamError;
use lockbench_kernels::lock_table::MAX_LOCKERS;
use lockbench_kernels::platform::{Nanos, Platform};

use crate::catalogue::{About, Built, Definition, HISTORY_FILE, Kind, Needs, Setup, Variant};

pub(super) enum Workload {
    BuiltIn(&'static workloads::About),
    /// It is named by its path, so that a replay command finds it.
    File(&'static str, Arc<TxFile>),
}

impl Workload {
    fn source(&self) -> Source<'_> {
        match self {
            Self::BuiltIn(about) => Source::BuiltIn(about),
            Self::File(_, file) => Source::File(file),
        }
    }
}

impl Definition for Workload {
    fn about(&self) -> About {
        let (name, summary, operation) = match *self {
            Self::BuiltIn(about) => (about.name, about.summary, about.transaction),
            Self::File(path, _) => (
                path,
                "The transactions of a .tx file, on generated tables",
                "One commit of any of the file's transactions",
            ),
        };
        About {
            name,
            kind: Kind::Workload,
            summary,
            operation,
            variants: protocols::ALL.iter().map(variant).collect(),
            params: [self.source().params(), &engine::params()].concat(),
            verifiable: true,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        let memory = Database::memory_bytes(self.source(), protocol(setup), &engine_setup(setup))?;
        Ok(Needs::memory(memory).max_threads(MAX_LOCKERS))
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let database = Database::open::<P>(self.source(), protocol(setup), &engine_setup(setup))?;
        // A protocol that promises nothing is held to the strictest level, to show what it loses.
        let promised = protocol(setup).guarantees().unwrap_or(Guarantees::new(Level::Serializable));
        let history_file = setup.scratch.join(HISTORY_FILE);
        let Setup { threads, keep_history, .. } = *setup;
        Ok(Box::new(Running { database, threads, promised, history_file, keep_history }))
    }
}

fn variant(protocol: &protocols::About) -> Variant {
    let variant = Variant::new(protocol.name, protocol.summary)
        .aliases(protocol.aliases)
        .isolation(protocol.isolation.name());
    if protocol.isolation == Isolation::None { variant.on_request().floor() } else { variant }
}

fn protocol(setup: &Setup<'_>) -> &'static protocols::About {
    let named = protocols::ALL.iter().find(|protocol| protocol.name == setup.variant);
    named.expect("a workload's variants are the protocols")
}

fn engine_setup<'a>(setup: &Setup<'a>) -> engine::Setup<'a> {
    let mut engine = engine::Setup::new(setup.params, setup.threads);
    engine.cpus = setup.cpus;
    engine.seed = setup.seed;
    engine.length = setup.length;
    engine.effort = setup.effort;
    engine.folder = setup.scratch;
    engine.record = setup.verify;
    engine
}

struct Running {
    database: Database,
    /// Without the extra clients.
    threads: usize,
    promised: Guarantees,
    history_file: PathBuf,
    keep_history: bool,
}

impl Running {
    /// Figures by type would only repeat the totals of a workload with one procedure.
    fn has_types(&self) -> bool {
        self.database.procedures().len() > 1
    }

    /// Judges the history, if one was recorded, and saves it if it is invalid or wanted. Returns
    /// how many commits it holds.
    fn verify(&self) -> Result<Option<u64>, String> {
        let history =
            self.database.take_history().transpose().map_err(|error| error.to_string())?;
        let Some(history) = history else { return Ok(None) };
        let verdict = history.check_guarantees(self.promised);
        let proven = verdict.is_valid() && verdict.undecided == 0;
        let saved = if self.keep_history || !proven {
            File::create(&self.history_file).and_then(|file| history.save(file))
        } else {
            Ok(())
        };
        if !proven {
            return Err(verdict.to_string());
        }
        saved.map_err(|error| format!("cannot save the history: {error}; free some space"))?;
        Ok(Some(verdict.committed))
    }
}

impl<P: Platform> Subject<P> for Running {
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
        let (verified, invariants) = (self.verify(), self.database.check());
        let commits = verified.clone().ok().flatten().map(|commits| commits as f64);
        let failures: Vec<_> = verified.err().into_iter().chain(invariants.err()).collect();
        let check = if failures.is_empty() { Ok(()) } else { Err(failures.join("\n")) };
        let mut findings = Findings::new(check).stat("verified history", commits, "commits");
        for figure in self.database.figures() {
            let value = match figure.per {
                Some(below) => totals.ratio(figure.tally, below),
                None => totals.per_operation(figure.tally),
            };
            findings = findings.stat(figure.name, value, figure.unit);
        }
        for delay in self.database.delays() {
            let (total, times) = (Nanos(totals.tally(delay.total_ns)), totals.tally(delay.times));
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
