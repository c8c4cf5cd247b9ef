//! A subject from outside, run through the command line and into a report.

use std::sync::atomic::Ordering::Relaxed;

use lockbench::catalogue::{About, Built, Definition, Entry, Kind, Needs, Setup, Variant};
use lockbench::{Console, Exit, cli};
use lockbench_harness::record::{Check, Folder, ParamValue, Source};
use lockbench_harness::{Findings, Meter, Subject, Totals};
use lockbench_input::params::{Param, ParamError};
use lockbench_kernels::platform::{Atomic, AtomicInt, Platform};

const STEP: Param<u64> = Param::count("step", "1", 1..=100, "What each operation adds");

struct Counting;

impl Definition for Counting {
    fn about(&self) -> About {
        About {
            name: "counter",
            kind: Kind::Kernel,
            summary: "One shared counter",
            operation: "One addition",
            variants: vec![
                Variant::new("exact", "Adds atomically"),
                Variant::new("wrong", "Starts from one, so its check fails").on_request(),
            ],
            params: vec![STEP.spec()],
            verifiable: false,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        match setup.params.get(STEP) {
            13 => Err(STEP.invalid("it is unlucky")),
            _ => Ok(Needs::memory(64)),
        }
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        let total = P::AtomicU64::new(u64::from(setup.variant == "wrong"));
        Ok(Box::new(Counter::<P> { total, step: setup.params.get(STEP) }))
    }
}

struct Counter<P: Platform> {
    total: P::AtomicU64,
    step: u64,
}

impl<P: Platform> Subject<P> for Counter<P> {
    fn client(&self, meter: &mut Meter<'_, P>) {
        meter.drive(|op| {
            self.total.fetch_add(self.step, Relaxed);
            op.complete(1);
        });
    }

    fn finish(&self, totals: &Totals) -> Findings {
        let exact = self.total.load(Relaxed) == totals.completed_ever() * self.step;
        let check = if exact { Ok(()) } else { Err("the counter is off".to_owned()) };
        Findings::new(check).stat("step", self.step as f64, "")
    }
}

pub fn through_the_command() {
    let scratch = tempfile::tempdir().unwrap();
    let run = |out: &str, options: &str, expected: Exit| {
        let (out, mut notes) = (scratch.path().join(out), Vec::new());
        let args = "mine run counter --threads 2 --repeats 2".split(' ').chain(options.split(' '));
        let exit = cli::main(
            &[Entry::new(Counting)],
            args.chain(["--out", out.to_str().unwrap()]),
            &mut Console::new(std::io::sink(), &mut notes),
        );
        assert_eq!(exit, expected, "{options}: {}", String::from_utf8_lossy(&notes));
        Folder::read(&out)
    };
    let simulated = "--simulate xeon-8275cl --effort 5k";

    let folders = [
        run("measured", "--set step=3 --duration 20ms", Exit::Fine).unwrap(),
        run("simulated", &format!("--set step=3 {simulated}"), Exit::Fine).unwrap(),
    ];
    for (folder, source) in folders.iter().zip([Source::Measured, Source::Simulated]) {
        assert_eq!(folder.records.len(), 2);
        for record in &folder.records {
            assert_eq!((&*record.subject, &*record.variant), ("counter", "exact"));
            assert_eq!((record.threads, record.source, record.check), (2, source, Check::Passed));
            assert_eq!(record.params["step"], ParamValue::Count(3));
            assert_eq!(record.stats["step"].value, 3.0);
            // A real window on a busy machine may hold nothing.
            assert!(record.completed > 0 || source == Source::Measured);
        }
        assert_eq!(lockbench_reports::points(folder).len(), 1);
    }
    let page = lockbench_reports::write(&folders, &scratch.path().join("both")).unwrap();
    assert!(std::fs::read_to_string(page).unwrap().contains("One shared counter"));

    let wrong = run("wrong", &format!("--variant wrong {simulated}"), Exit::Failed).unwrap();
    assert_eq!(wrong.records[0].check, Check::Failed);
    assert!(run("refused", "--set step=13", Exit::BadInput).is_err());
}
