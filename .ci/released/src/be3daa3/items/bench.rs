//! The items of `lockbench`.

use std::convert::identity;
use std::error::Error;
use std::ffi::OsString;
use std::fmt::Debug;
use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use lockbench::catalogue::{
    About, Built, Constructors, Definition, Entry, HISTORY_FILE, Kind, Needs, Setup, Variant,
    built_in,
};
use lockbench::cli::main;
use lockbench::{Console, Exit};
use lockbench_harness::Subject;
use lockbench_harness::sim::Simulated;
use lockbench_input::names::UnknownName;
use lockbench_input::params::{ParamError, Params, Spec};
use lockbench_kernels::platform::{Native, Platform};

use crate::be3daa3::items::Least;

const _: &str = HISTORY_FILE;

fn pin_functions() {
    let _: fn() -> Vec<Entry> = built_in;
}

fn pin_built<P>() {
    let _: fn(Built<P>) -> Result<Box<dyn Subject<P>>, Box<dyn Error + Send + Sync>> = identity;
}

fn pin_definition<S: Definition>() {
    implements!(S: Send + Sync + 'static);
    let _: fn(&S) -> About = S::about;
    let _: fn(&S, &Setup<'_>) -> Result<Needs, ParamError> = S::validate;
}

fn pin_definition_build<S: Definition, P: Platform>() {
    let _: fn(&S, &Setup<'_>) -> Built<P> = S::build::<P>;
}

impl Definition for Least {
    stub!(fn about(&self) -> About);
    stub!(fn validate(&self, _: &Setup<'_>) -> Result<Needs, ParamError>);
    stub!(fn build<P: Platform>(&self, _: &Setup<'_>) -> Built<P>);
}

fn pin_kind() {
    all_variants!(Kind { Kernel, Workload });
    implements!(Kind: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_about() {
    all_fields! { About {
        name: &'static str, kind: Kind, summary: &'static str, operation: &'static str,
        variants: Vec<Variant>, params: Vec<Spec>, verifiable: bool,
    }}
    implements!(About: Clone + Debug + Send + Sync + Unpin);
    let _: for<'s> fn(&'s About, &str) -> Result<&'s Variant, UnknownName> = About::variant;
}

const fn pin_variant() {
    fields! { Variant {
        name: &'static str, description: &'static str, by_default: bool,
        unsimulated: Option<&'static str>, aliases: &'static [&'static str],
        isolation: Option<&'static str>, floor: bool,
    }}
    implements!(Variant: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(&'static str, &'static str) -> Variant = Variant::new;
    is_const!(Variant::new(_, _));
    let _: fn(Variant) -> Variant = Variant::floor;
    is_const!(Variant::floor(_));
    let _: fn(Variant) -> Variant = Variant::on_request;
    is_const!(Variant::on_request(_));
    let _: fn(Variant, &'static str) -> Variant = Variant::native_only;
    is_const!(Variant::native_only(_, _));
    let _: fn(Variant, &'static [&'static str]) -> Variant = Variant::aliases;
    is_const!(Variant::aliases(_, _));
    let _: fn(Variant, &'static str) -> Variant = Variant::isolation;
    is_const!(Variant::isolation(_, _));
}

fn pin_setup<'a>() {
    fields! { Setup<'a> {
        variant: &'static str, params: &'a Params, threads: usize, cpus: usize, sockets: usize,
        seed: u64, length: Duration, effort: Option<u64>, scratch: &'a Path, verify: bool,
        keep_history: bool,
    }}
    implements!(Setup<'a>: Clone + Copy + Debug + Send + Sync + Unpin);
}

const fn pin_needs() {
    fields!(Needs { memory_bytes: u64, max_threads: usize });
    implements!(Needs: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(u64) -> Needs = Needs::memory;
    is_const!(Needs::memory(_));
    let _: fn(Needs, usize) -> Needs = Needs::max_threads;
    is_const!(Needs::max_threads(_, _));
}

fn pin_constructors<S: Constructors + ?Sized>() {
    implements!(S: ?Sized + Send + Sync);
    let _: Option<&dyn Constructors> = None;
    let _: fn(&S, &Setup<'_>) -> Result<Needs, ParamError> = S::needs;
    let _: fn(&S, &Setup<'_>) -> Built<Native> = S::native;
    let _: fn(&S, &Setup<'_>) -> Built<Simulated> = S::simulated;
}

fn pin_constructors_2<D: Definition>() {
    implements!(D: Constructors);
}

struct Untyped;

impl Constructors for Untyped {
    stub!(fn needs(&self, _: &Setup<'_>) -> Result<Needs, ParamError>);
    stub!(fn native(&self, _: &Setup<'_>) -> Built<Native>);
    stub!(fn simulated(&self, _: &Setup<'_>) -> Built<Simulated>);
}

fn pin_entry() {
    all_fields!(Entry { about: About, constructors: Arc<dyn Constructors> });
    implements!(Entry: Clone + Send + Sync + Unpin);
}

fn pin_entry_new(definition: impl Definition) -> Entry {
    Entry::new(definition)
}

fn pin_main(
    catalogue: &[Entry],
    args: impl IntoIterator<Item = impl Into<OsString>>,
    console: &mut Console<'_>,
) -> Exit {
    main(catalogue, args, console)
}

fn pin_console<'a>() {
    implements!(Console<'a>: Unpin);
    let _: fn() -> Console<'a> = Console::standard;
}

fn pin_console_new<'a>(out: impl io::Write + 'a, err: impl io::Write + 'a) -> Console<'a> {
    Console::new(out, err)
}

fn pin_exit() {
    all_variants!(Exit { Fine, Failed, BadInput });
    const { assert!(Exit::Fine as isize == 0) };
    const { assert!(Exit::Failed as isize == 1) };
    const { assert!(Exit::BadInput as isize == 2) };
    implements!(Exit: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    implements!(ExitCode: From<Exit>);
}
