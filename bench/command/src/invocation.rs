//! What a command is given by the program that it runs in.

use std::env;

use lockbench_checker::small::History;
use lockbench_core::{OpenError, protocol};
use lockbench_harness::host::ForkPolicy;
use lockbench_harness::record::{Build, Handled};
use lockbench_input::params::{Params, Spec};
use lockbench_planner::tx::TxFile;
use lockbench_subjects::definition::Entry;

use crate::prices::PriceList;
use crate::text::shell_word;

const SUITE: &str = "cargo bench --bench suite --";

pub struct Invocation {
    pub entries: Vec<Entry>,
    pub protocols: Box<dyn Protocols>,
    pub prices: PriceList,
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
        self.spelled(typed_words(), "cargo bench")
    }

    /// The same without `--out` and `--resume`, so that both can be added to it.
    pub(crate) fn command_to_resume(&self) -> String {
        let (mut words, mut kept) = (typed_words().into_iter(), Vec::new());
        while let Some(word) = words.next() {
            if word == "--out" {
                words.next();
            } else if word != "--resume" && !word.starts_with("--out=") {
                kept.push(word);
            }
        }
        self.spelled(kept, SUITE)
    }

    /// `bare` is what to call the suite if it has no arguments.
    fn spelled(&self, words: Vec<String>, bare: &str) -> String {
        let args = words.iter().map(|word| shell_word(word));
        let (marks, args): (Vec<_>, Vec<_>) = args.partition(|arg| arg == "--bench");
        match (marks.is_empty(), args.join(" ")) {
            (true, args) => format!("{} {args}", self.program),
            (false, args) if args.is_empty() => bare.to_owned(),
            (false, args) => format!("{SUITE} {args}"),
        }
    }
}

fn typed_words() -> Vec<String> {
    env::args_os().skip(1).map(|arg| arg.to_string_lossy().into_owned()).collect()
}
