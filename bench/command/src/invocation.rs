//! What a command is given by the program that it runs in.

use std::env;

use lockbench_checker::small::History;
use lockbench_core::{OpenError, protocol};
use lockbench_harness::host::ForkPolicy;
use lockbench_harness::record::{Build, Handled};
use lockbench_input::params::{Params, Spec};
use lockbench_planner::tx::TxFile;
use lockbench_subjects::definition::Entry;

use crate::text::shell_word;

pub struct Invocation {
    pub entries: Vec<Entry>,
    pub protocols: Box<dyn Protocols>,
    /// The name that replay commands start with.
    pub program: String,
    pub build: fn() -> Build,
    pub forks: ForkPolicy,
}

/// The program's protocols. The commands reach them only through this, so that a change to a
/// protocol does not rebuild this crate.
pub trait Protocols {
    fn all(&self) -> Vec<protocol::About>;

    /// Their parameters, and the engine's.
    fn params(&self) -> Vec<Spec>;

    /// The workload of a `.tx` file, under each of them. Its name is `path`, so that a replay
    /// command finds it.
    fn workload_of_file(&self, path: &str, file: TxFile) -> Entry;

    /// Steps one of them through a small history.
    fn play(
        &self,
        protocol: &str,
        history: &History,
        params: &Params,
    ) -> Result<Handled, OpenError>;
}

impl Invocation {
    /// The command as it was typed, without the path of the binary.
    pub(crate) fn command(&self) -> String {
        let args = env::args_os().skip(1).map(|arg| shell_word(&arg.to_string_lossy()));
        let (marks, args): (Vec<_>, Vec<_>) = args.partition(|arg| arg == "--bench");
        match (marks.is_empty(), args.join(" ")) {
            (true, args) => format!("{} {args}", self.program),
            (false, args) if args.is_empty() => "cargo bench".to_owned(),
            (false, args) => format!("cargo bench --bench suite -- {args}"),
        }
    }
}
