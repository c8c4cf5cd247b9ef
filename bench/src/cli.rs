//! The command line.

use std::ffi::OsString;
use std::process::ExitCode;

use lockbench_command::{Console, Exit, Invocation, dispatch};
use lockbench_harness::host::ForkPolicy;

use crate::catalogue::{Catalogue, Entry};

/// The whole body of a program's `main`: runs the process's own arguments over `catalogue`.
pub fn run(catalogue: &Catalogue) -> ExitCode {
    run_with(catalogue, std::env::args_os(), &mut Console::standard()).into()
}

/// Runs the command in `args`, whose first item is the program's name.
///
/// Each trial is a forked process, and a fork is sound only in a process with one thread. With more,
/// as in a test, `run` refuses to start. A test can run its program's binary, or call
/// [`conformance`](crate::conformance), which does not fork.
pub fn run_with(
    catalogue: &Catalogue,
    args: impl IntoIterator<Item = impl Into<OsString>>,
    console: &mut Console<'_>,
) -> Exit {
    start(catalogue, ForkPolicy::only_thread(), args, console)
}

/// As [`run_with`] over just these subjects, but it forks whatever other threads there are.
///
/// That is unsound if a subject borrows from another thread's stack, or uses what another thread is
/// changing at that moment.
#[deprecated(note = "it forks beside other threads, which is unsound; use `cli::run_with`")]
pub fn main(
    catalogue: &[Entry],
    args: impl IntoIterator<Item = impl Into<OsString>>,
    console: &mut Console<'_>,
) -> Exit {
    // SAFETY: nothing here can promise this, which is why the function is deprecated.
    let forks = unsafe { ForkPolicy::beside_threads() };
    start(&Catalogue::of_entries(catalogue.to_vec()), forks, args, console)
}

fn start(
    catalogue: &Catalogue,
    forks: ForkPolicy,
    args: impl IntoIterator<Item = impl Into<OsString>>,
    console: &mut Console<'_>,
) -> Exit {
    let args: Vec<_> = args.into_iter().map(Into::into).collect();
    match catalogue.invocation(args.first()) {
        Ok(invocation) => dispatch(&Invocation { forks, ..invocation }, args, console),
        Err(fault) => console.refuse(fault),
    }
}
