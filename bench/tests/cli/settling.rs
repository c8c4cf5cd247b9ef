//! `--precision`, retakes, and trials that run on until they settle.

use std::fs;

use lockbench::catalogue::{About, Built, Definition, Entry, Kind, Needs, Setup, Variant};
use lockbench::{Console, Exit};
use lockbench_harness::record::{Flag, Folder, Noise, RECORDS_FILE, Record};
use lockbench_harness::{Findings, Meter, Subject, Totals};
use lockbench_input::params::ParamError;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;
use tempfile::TempDir;

/// A subject whose operations only take time, each variant by a rule of its own.
struct Sleeper;

impl Definition for Sleeper {
    fn about(&self) -> About {
        let variants = ["even", "twice", "uneven", "erratic", "slow-start", "slowing", "wrong"];
        About {
            name: "sleeper",
            kind: Kind::Kernel,
            summary: "Sleeps",
            operation: "One nap",
            params: Vec::new(),
            verifiable: false,
            variants: variants.map(|name| Variant::new(name, "Sleeps")).into(),
        }
    }

    fn validate(&self, _: &Setup<'_>) -> Result<Needs, ParamError> {
        Ok(Needs::memory(0))
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        Ok(Box::new(Sleeping(setup.variant, setup.seed)))
    }
}

struct Sleeping(&'static str, u64);

impl<P: Platform> Subject<P> for Sleeping {
    fn client(&self, meter: &mut Meter<'_, P>) {
        let (&Self(variant, seed), mut naps) = (self, 0);
        // The seed sets a speed that all the variants share, as a machine's drift would.
        let usual = 4_000 + seed * 7 % 10 * 400;
        meter.drive(|op| {
            naps += 1;
            P::busy(Nanos(match variant {
                "twice" => usual / 2,
                "uneven" if seed == 3 => usual * 2,
                "erratic" => usual * (1 + seed % 4),
                "slow-start" if naps < 700 => usual * 4,
                "slowing" => 100 + naps,
                _ => usual,
            }));
            op.complete(1);
        });
    }

    fn finish(&self, _: &Totals) -> Findings {
        Findings::new(if self.0 == "wrong" { Err("seeded".to_owned()) } else { Ok(()) })
    }
}

const SIMULATED: &str = "--simulate xeon-6230 --duration 2ms";

struct Results(TempDir);

impl Results {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Runs the subject into the folder, and returns how that ended and all that it printed.
    fn run(&self, options: &str) -> (Exit, String) {
        let threads = if options.contains("--threads") { "" } else { " --threads 1" };
        let command = format!("lockbench run sleeper{threads} --resume {options} --out");
        let args = command.split(' ').chain(self.0.path().to_str());
        let (mut out, mut err) = (Vec::new(), Vec::new());
        let exit = crate::command::main(
            &[Entry::new(Sleeper)],
            args,
            &mut Console::new(&mut out, &mut err),
        );
        (exit, String::from_utf8([out, err].concat()).unwrap())
    }

    fn of(&self, variant: &str) -> Vec<Record> {
        let records = Folder::read(self.0.path()).unwrap().records;
        records.into_iter().filter(|record| record.variant == variant).collect()
    }

    fn page(&self) -> String {
        fs::read_to_string(self.0.path().join("index.html")).unwrap()
    }

    /// Rewrites the records, and keeps those for which `edit` says so.
    fn edit(&self, edit: impl Fn(&mut Record) -> bool) {
        let path = self.0.path().join(RECORDS_FILE);
        let text = fs::read_to_string(&path).unwrap();
        let mut records = Vec::from_iter(text.lines().map(|it| serde_json::from_str(it).unwrap()));
        records.retain_mut(edit);
        let lines = records.iter().map(|record| serde_json::to_string(record).unwrap() + "\n");
        fs::write(path, String::from_iter(lines)).unwrap();
    }
}

#[test]
fn a_ratio_that_drift_does_not_touch_is_known_at_the_first_look() {
    let results = Results::new();
    let (exit, said) = results.run(&format!("--variant even,twice --precision 5% {SIMULATED}"));
    assert_eq!((exit, results.of("even").len(), results.of("twice").len()), (Exit::Fine, 8, 8));
    assert!(said.contains("ratio interval") && !said.contains("converge"), "{said}");
    assert!(results.page().contains("twice wins"));
}

#[test]
fn an_outlier_costs_every_variant_of_its_point_more_repeats() {
    let results = Results::new();
    results.run(&format!("--variant even,twice,uneven --precision 5% {SIMULATED}"));
    // Twelve is the first number of repeats whose interval leaves out the extremes.
    assert_eq!(["even", "twice", "uneven"].map(|it| results.of(it).len()), [12; 3]);
}

#[test]
fn a_point_that_does_not_converge_says_so_and_can_be_resumed() {
    let (results, options) = (Results::new(), format!("--variant even,erratic {SIMULATED}"));
    let (exit, said) = results.run(&format!("{options} --precision 5% --max-repeats 9"));
    assert_eq!((exit, results.of("erratic").len()), (Exit::Fine, 9));
    assert!(
        said.contains("DID NOT CONVERGE") && said.contains("1 point did not converge"),
        "{said}"
    );
    assert!(said.contains("stops at 9 repeats") && results.page().contains("did not converge"));
    results.run(&format!("{options} --precision 5% --max-repeats 11"));
    let repeats = results.of("erratic").into_iter().map(|record| record.repeat);
    assert_eq!(Vec::from_iter(repeats), Vec::from_iter(0..11));
}

#[test]
fn a_resume_may_not_change_what_the_precision_means() {
    let results = Results::new();
    results.run(&format!("--variant even,twice --precision 5% {SIMULATED}"));
    for (options, words) in [
        ("--variant even,twice --precision 1%", "its --precision"),
        ("--variant even,twice --repeats 9", "its --precision"),
        ("--variant twice,even --precision 5%", "the first variant"),
        ("--variant even,twice,uneven --precision 5%", "`uneven` was in none"),
    ] {
        let (exit, said) = results.run(&format!("{options} {SIMULATED}"));
        assert!(exit == Exit::BadInput && said.contains(words), "{options}: {said}");
    }
}

#[test]
fn merged_runs_that_cannot_be_paired_are_not_called_converged() {
    let folders = [2, 3].map(|millis| {
        let results = Results::new();
        let options = "--variant even,twice --precision 5% --simulate xeon-6230";
        results.run(&format!("{options} --duration {millis}ms"));
        results
    });
    let merged = Results::new();
    let [first, second, out] =
        [&folders[0], &folders[1], &merged].map(|it| it.0.path().to_str().unwrap());
    let args = ["lockbench", "report", first, second, "--out", out];
    crate::command::main(&[], args, &mut Console::new(std::io::sink(), std::io::sink()));
    assert!(merged.page().contains("cannot be paired"));
}

#[test]
fn added_repeats_stop_with_the_time_allowed_and_with_a_failed_check() {
    let (results, options) = (Results::new(), format!("--precision 1% {SIMULATED}"));
    let (_, said) = results.run(&format!("--variant even,erratic {options} --max-time 0s"));
    assert!(said.contains("only 5 of the 8 repeats"), "{said}");
    let results = Results::new();
    let (exit, _) = results.run(&format!("--variant even,wrong {options}"));
    assert_eq!((exit, results.of("wrong").len()), (Exit::Failed, 5));
}

#[test]
fn options_that_cannot_be_kept_are_refused() {
    for (options, words) in [
        ("--precision 5", "write a percentage"),
        ("--precision 0%", "write a percentage"),
        ("--precision 5% --max-repeats 7", "use 8 or more"),
        ("--max-repeats 20", "limits what --precision adds"),
        ("--precision 5% --shard 0/2", "use --repeats with --shard"),
        ("--precision 5% --perturb", "use --repeats with them"),
        ("--retakes 3", "use 0 to 2"),
        ("--brief", "no sweep here has a `brief` table"),
    ] {
        let (exit, said) = Results::new().run(options);
        assert!(exit == Exit::BadInput && said.contains(words), "{options}: {said}");
    }
}

/// Makes `record` quiet, or disturbed by `steal`.
fn disturb(record: &mut Record, steal: f64) {
    record.noise = Some(Noise { steal, ..Noise::default() });
    record.flags.retain(|&flag| flag != Flag::Noisy);
    record.flags.extend((steal > 0.0).then_some(Flag::Noisy));
}

#[test]
fn a_disturbed_round_is_taken_again_whole_at_most_twice() {
    let (results, options) = (Results::new(), "--variant even,twice --duration 1ms --repeats 3");
    results.run(&format!("{options} --threads 2"));
    let takes = |variant| Vec::from_iter(results.of(variant).iter().map(|r| (r.repeat, r.retake)));
    // Whatever else this machine is doing, only `twice` is disturbed, and only in its second repeat.
    for (last, steal) in [(0, [0.5, 0.0, 0.0]), (1, [0.5, 0.2, 0.0]), (2, [0.5, 0.2, 0.3])] {
        results.edit(|record| {
            let hit = record.repeat == 1 && record.variant == "twice";
            disturb(record, if hit { steal[record.retake as usize] } else { 0.0 });
            record.retake <= last
        });
        assert_eq!(results.run(&format!("{options} --threads 2 --retakes 2")).0, Exit::Fine);
    }
    assert_eq!(takes("even"), [(0, 0), (1, 0), (2, 0), (1, 1), (1, 2)]);
    assert_eq!(takes("twice"), takes("even"));
    let counted = results.of("even").into_iter().filter(|record| !record.has(Flag::Retaken));
    assert_eq!(Vec::from_iter(counted.map(|r| (r.repeat, r.retake))), [(0, 0), (2, 0), (1, 1)]);
    let page = results.page();
    assert!(page.contains("4 trials took disturbed rounds again") && page.contains("median of 3"));

    // A point that is added in front changes nothing about which take counts.
    results.run(&format!("{options} --threads 1,2"));
    let counted =
        results.of("even").into_iter().filter(|r| r.threads == 2 && !r.has(Flag::Retaken));
    assert_eq!(Vec::from_iter(counted.map(|r| (r.repeat, r.retake))), [(0, 0), (2, 0), (1, 1)]);
}

#[test]
fn a_number_of_repeats_is_exact_unless_retakes_are_asked_for() {
    for (repeats, planned, retaken) in [(" --repeats 5", 5, false), ("", 5, true)] {
        let (results, options) =
            (Results::new(), format!("--variant even --duration 1ms{repeats}"));
        results.run(&options);
        results.edit(|record| {
            disturb(record, 0.5);
            record.retake == 0
        });
        results.run(&options);
        assert_eq!(results.of("even").len() > planned, retaken);
    }
}

#[test]
fn a_simulated_trial_runs_on_until_it_settles_and_its_replay_gives_the_same_figure() {
    let trial = |variant: &str, effort: &str| {
        let results = Results::new();
        results.run(&format!(
            "--variant {variant} --simulate xeon-6230 --repeats 1 --effort {effort}"
        ));
        let record = results.of(variant).remove(0);
        (record.effort.unwrap(), record.has(Flag::Unsteady), record)
    };
    let (short, settled, even) =
        (trial("slow-start", "4k"), trial("slow-start", "4k.."), trial("even", "4k.."));
    assert_eq!([(short.0, short.1), (even.0, even.1)], [(4_000, true), (4_000, false)]);
    assert!(settled.0 > 4_000 && !settled.1);
    assert!((settled.2.throughput / even.2.throughput - 1.0).abs() < 0.05);
    assert!(short.2.throughput < 0.6 * even.2.throughput);
    let steps = settled.2.replay.split(' ').skip_while(|word| *word != "--effort").nth(1).unwrap();
    assert_eq!(trial("slow-start", steps).2, settled.2);
    let (steps, unsteady, _) = trial("slowing", "2k..5k");
    assert_eq!((steps, unsteady), (5_000, true));
}

#[test]
fn a_dry_run_says_how_long_running_on_could_take() {
    for (effort, warned) in [("100M..", true), ("100M", false)] {
        let (_, said) =
            Results::new().run(&format!("--simulate xeon-6230 --effort {effort} --dry-run"));
        assert_eq!(said.contains("If none settles early"), warned, "{said}");
    }
}

#[test]
fn an_unsteady_point_wins_nothing() {
    let results = Results::new();
    let (_, said) = results.run(&format!("--variant even,slowing --repeats 3 {SIMULATED}"));
    assert!(
        said.contains("UNSTEADY") && said.contains("3 of 6 simulated trials were unsteady"),
        "{said}"
    );
    let page = results.page();
    assert!(page.contains("slowing is highest") && page.contains("but did not settle"));
    assert!(!page.contains("slowing wins") && !page.contains("even wins"));
}
