//! What a program adds to the catalogue. The crate in `examples/extension` tests the happy path.

use std::marker::PhantomData;

use lockbench::catalogue::{Built, Setup, Variant};
use lockbench::kernels::{self, KernelVariant};
use lockbench::{Catalogue, Console, Exit, cli, conformance};
use lockbench_engine::protocols::{self, About, OpenContext, Opened, ProtocolFactory};
use lockbench_engine::workloads;
use lockbench_input::params::Param;
use lockbench_kernels::Platform;
use lockbench_kernels::latch::Empty;

/// Runs a command, and returns how it ended and all that it said.
fn run(catalogue: &Catalogue, command: &str) -> (Exit, String) {
    let (mut out, mut err) = (Vec::new(), Vec::new());
    let args = ["bin/mine"].into_iter().chain(command.split(' '));
    let exit = cli::run_with(catalogue, args, &mut Console::new(&mut out, &mut err));
    (exit, String::from_utf8([out, err].concat()).unwrap())
}

trait Described: 'static {
    const ABOUT: About;
}

/// A built-in protocol's code under another description.
struct Relabelled<D>(PhantomData<D>);

impl<D: Described> ProtocolFactory for Relabelled<D> {
    const ABOUT: About = D::ABOUT;

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let si = protocols::COMPILED.iter().find(|it| it.about.name == "si").unwrap();
        if P::VIRTUAL { (si.simulated)(open_cx) } else { (si.native)(open_cx) }
    }
}

macro_rules! with_protocol {
    ($about:expr) => {{
        struct Own;
        impl Described for Own {
            const ABOUT: About = $about;
        }
        Catalogue::built_in().with_protocol::<Relabelled<Own>>()
    }};
}

macro_rules! with_latch {
    ($kernel:literal, $name:literal) => {{
        struct Own;
        impl KernelVariant for Own {
            const KERNEL: &str = $kernel;
            const VARIANT: Variant = Variant::new($name, "");

            fn build<P: Platform>(setup: &Setup<'_>) -> Built<P> {
                Ok(kernels::latch(Empty, setup))
            }
        }
        Catalogue::built_in().with_variant::<Own>()
    }};
}

#[test]
fn conformance_catches_a_protocol_that_promises_too_much() {
    let boastful = with_protocol!(About::new("boast", ""));
    let said = conformance::check(&boastful, "boast").unwrap_err().to_string();
    assert!(said.contains("`boast` failed on the history") && said.contains("Replay:"), "{said}");
    let said = conformance::check(&boastful, "baost").unwrap_err().to_string();
    assert!(said.contains("did you mean `boast`"), "{said}");
}

#[test]
fn an_addition_that_does_not_fit_is_refused_by_name() {
    const ROWS: Param<u64> = Param::count("rows", "1", 1..=9, "");
    const SPIN: Param<u64> = Param::count("spin", "1", 1..=9, "");
    const OUT_OF_RANGE: Param<u64> = Param::count("mine", "0", 1..=9, "");
    for (catalogue, expected) in [
        (with_protocol!(About::new("silo", "")), "protocol `silo` is taken"),
        (with_protocol!(About::new("mine", "").with_aliases(&["lrv"])), "protocol `lrv` is taken"),
        (with_protocol!(About::new("all", "")), "protocol `all` is taken"),
        (with_protocol!(About::new("a,b", "")), "`a,b` cannot be typed"),
        (with_protocol!(About::new("mine", "").with_params(&[ROWS.spec()])), "parameter `rows`"),
        (with_protocol!(About::new("mine", "").with_params(&[SPIN.spec()])), "`spin` of `mine`"),
        (with_protocol!(About::new("mine", "").with_params(&[OUT_OF_RANGE.spec()])), "a default"),
        (Catalogue::built_in().with_workload(workloads::ALL[0]), "subject `hotspot` is taken"),
        (with_latch!("latch", "mcs"), "variant `mcs` of `latch` is taken"),
        (with_latch!("lach", "mine"), "did you mean `latch`"),
    ] {
        let (exit, said) = run(&catalogue, "list");
        assert!(exit == Exit::BadInput && said.contains(expected), "{expected}: {said}");
    }
}

#[test]
fn a_replay_names_the_program_that_has_the_addition() {
    let command = "run latch --variant mine --threads 1 --repeats 1 --dry-run --json";
    let (exit, said) = run(&with_latch!("latch", "mine"), command);
    assert!(exit == Exit::Fine && said.contains("\"mine run latch --variant mine"), "{said}");
}

#[test]
fn trials_are_not_forked_beside_other_threads() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out");
    let command = format!("run latch --threads 1 --out {}", out.display());
    let (exit, said) =
        std::thread::spawn(move || run(&Catalogue::built_in(), &command)).join().unwrap();
    assert!(exit == Exit::BadInput && said.contains("a fork is safe only with one"), "{said}");
    assert!(!out.exists());
}
