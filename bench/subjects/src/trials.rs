//! Short trials on simulated, perturbed threads, for the subjects' own tests.

use std::cell::Cell;
use std::path::Path;
use std::time::Duration;

use lockbench_harness::Subject;
use lockbench_harness::record::Record;
use lockbench_harness::sim::{Simulated, Simulation};
use lockbench_harness::trial::{Plan, Trial};
use lockbench_input::params::Params;
use lockbench_kernels::platform::Nanos;

use crate::definition::{Definition, Setup};

const THREADS: usize = 4;

/// Runs what `build` makes of these settings, and returns the record.
pub(crate) fn run(
    definition: &impl Definition,
    (variant, seed): (&'static str, u64),
    settings: &[(&str, &str)],
    build: impl FnOnce(&Setup<'_>) -> Box<dyn Subject<Simulated>>,
) -> Record {
    let params = Params::new(&definition.about().params, settings.iter().copied());
    let setup = Setup {
        variant,
        params: &params.expect("valid settings"),
        threads: THREADS,
        cpus: THREADS,
        sockets: 1,
        seed,
        length: Duration::from_millis(2),
        scratch: Path::new(""),
        verify: false,
        keep_history: false,
        headroom: None,
        effort: None,
    };
    definition.validate(&setup).expect("valid settings");
    let (duration, patience) = (Nanos::from(setup.length), Nanos::from_millis(10_000));
    let plan = Plan { threads: THREADS, seed, warmup: Nanos::ZERO, duration, patience, rate: None };
    let simulation = Simulation::perturbed(seed);
    let shared = (Trial::new(build(&setup), plan), Cell::new(Ok(())));
    let ran = simulation.run_with(shared, |(trial, outcome), threads| {
        for id in 0..trial.clients() {
            threads.spawn("client", move || _ = trial.client(id, 0, &mut |_| ()));
        }
        for index in 0..trial.background_threads().len() {
            threads.spawn("background", move || trial.background(index));
        }
        threads.spawn("coordinator", || outcome.set(trial.coordinate(&mut |_| ())));
    });
    let ((trial, outcome), _) =
        ran.unwrap_or_else(|failure| panic!("{variant}, seed {seed}: {failure}"));
    let mut record = Record::default();
    trial.conclude(outcome.into_inner(), &mut record);
    record
}

/// Asserts that every variant passes its check on a few schedules. Returns the records.
pub(crate) fn all_pass(definition: &impl Definition, settings: &[(&str, &str)]) -> Vec<Record> {
    let variants = definition.about().variants;
    let cases = variants.iter().flat_map(|variant| (0..4).map(|seed| (variant.name, seed)));
    let passing = |case| {
        let build = |setup: &Setup<'_>| definition.build(setup).expect("it builds");
        let record = run(definition, case, settings, build);
        assert_eq!(record.failure, None, "{case:?}");
        assert!(record.completed > 0, "{case:?} completed nothing");
        record
    };
    cases.map(passing).collect()
}

/// Asserts that the check fails, saying `expected`, on the broken subject that `build` makes.
pub(crate) fn is_caught<S: Subject<Simulated> + 'static>(
    definition: &impl Definition,
    settings: &[(&str, &str)],
    expected: &str,
    build: impl FnOnce(&Setup<'_>) -> S,
) {
    let case = (definition.about().variants[0].name, 0);
    let said = run(definition, case, settings, |setup| Box::new(build(setup))).failure;
    assert!(said.iter().any(|said| said.contains(expected)), "{said:?}");
}
