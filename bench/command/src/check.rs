//! `lockbench check`.

use std::path::PathBuf;

use lockbench_checker::{Guarantees, HistoryFile, Level, Verdict};
use lockbench_input::text;

use crate::Console;
use crate::console::Failure;

const LIMIT_MIB: u64 = 4096;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A history that `run --verify` saved, or an Elle list-append history in JSON or EDN
    file: PathBuf,
    /// The isolation level to hold it to: strict-serializable, serializable, snapshot,
    /// snapshot-reads or read-committed
    #[arg(long, default_value_t = Guarantees::new(Level::Serializable))]
    level: Guarantees,
    /// Also require that each client sees its own earlier commits
    #[arg(long)]
    own_commits: bool,
    /// Also trust the clocks: what committed before a transaction began comes before it
    #[arg(long)]
    real_time: bool,
    /// Also require that nothing is acknowledged before it, and all that it depends on, is durable
    #[arg(long)]
    durability: bool,
}

impl Args {
    fn guarantees(&self) -> Guarantees {
        let mut guarantees = self.level;
        if self.own_commits {
            guarantees = guarantees.own_commits();
        }
        if self.real_time {
            guarantees = guarantees.real_time();
        }
        if self.durability {
            guarantees = guarantees.durability();
        }
        guarantees
    }
}

#[derive(serde::Serialize)]
struct Line<'a> {
    file: &'a str,
    valid: bool,
    #[serde(flatten)]
    verdict: &'a Verdict,
}

pub(crate) fn main(args: &Args, console: &mut Console<'_>) -> Result<(), Failure> {
    let file = args.file.to_string_lossy();
    let text = text::read(&args.file, LIMIT_MIB).map_err(Failure::input)?;
    let history = HistoryFile::parse(&text).map_err(|error| Failure::at(&file, error))?;
    drop(text);

    let guarantees = args.guarantees();
    let level = guarantees.level();
    let verdict = match &history {
        HistoryFile::Recorded(history) => history.check_guarantees(guarantees),
        _ if guarantees == Guarantees::new(level) => history.check(level),
        _ => {
            let problem = format!(
                "an Elle history cannot be held to {guarantees}; use `--level` alone, with \
                 serializable, snapshot or read-committed"
            );
            return Err(Failure::at(&file, problem));
        }
    };
    console.say(&verdict);
    console.emit(&Line { file: &file, valid: verdict.is_valid(), verdict: &verdict });
    if verdict.committed == 0 {
        console.warn("no transaction committed, so nothing was tested; record a longer run");
    }
    if verdict.is_valid() {
        return Ok(());
    }
    let names: Vec<_> = verdict.findings.iter().map(|finding| finding.anomaly.name()).collect();
    Err(Failure::verdict(format_args!("{file} holds an anomaly: {}", names.join(", "))))
}
