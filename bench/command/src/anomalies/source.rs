//! Where the histories come from.

use std::path::{Path, PathBuf};

use clap::ArgGroup;
use lockbench_checker::small::{self, CASES, Case, Endings, History, Shape, Source};
use lockbench_input::text;
use lockbench_input::units::parse_count;

use crate::Console;
use crate::console::Failure;

const LIMIT_MIB: u64 = 64;
/// The most accesses in all the extensions together, which bounds their memory and time.
const MAX_EXTENDED_ACCESSES: u64 = 10_000_000;

#[derive(clap::Args)]
#[group(skip)]
#[command(group(ArgGroup::new("generated").args(["random", "enumerate"])))]
pub(super) struct Args {
    /// Histories like `R0a W1a C1 W0a C0`, one on each line [default: a case of each named anomaly]
    #[arg(conflicts_with_all = ["generated", "txns", "items", "ops", "aborts", "endings"])]
    file: Option<PathBuf>,
    /// Generate this many random histories
    #[arg(long, value_name = "N", value_parser = parse_count)]
    random: Option<u64>,
    /// Generate every history of a size, counting those that differ only by renaming once
    #[arg(long)]
    enumerate: bool,
    /// The seed of --random and --extend
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Transactions in each generated history
    #[arg(long, value_name = "N", default_value_t = 2, requires = "generated")]
    txns: usize,
    /// The most items in each
    #[arg(long, value_name = "N", default_value_t = 2, requires = "generated")]
    items: usize,
    /// Reads and writes in each [default: two for each transaction]
    #[arg(long, value_name = "N", requires = "generated")]
    ops: Option<usize>,
    /// Let generated transactions abort as well as commit
    #[arg(long, requires = "generated")]
    aborts: bool,
    /// Where they end: at the `tail`, or `anywhere` after their last access
    #[arg(long, value_name = "WHERE", default_value = "tail", requires = "generated")]
    endings: Endings,
    /// Replace each anomaly by N longer histories that still hold it
    #[arg(long, value_name = "N", value_parser = parse_count)]
    #[arg(conflicts_with_all = ["generated", "txns", "items", "ops", "aborts", "endings"])]
    extend: Option<u64>,
    /// The reads and writes that --extend adds
    #[arg(long, value_name = "N", default_value_t = 2, requires = "extend")]
    #[arg(conflicts_with = "generated", value_parser = clap::value_parser!(u16).range(1..=100))]
    by: u16,
}

pub(super) enum Histories {
    /// Few enough to report one by one.
    Listed(Vec<History>),
    Generated(Source),
}

impl Histories {
    pub(super) fn count(&self) -> u64 {
        match self {
            Self::Listed(listed) => listed.len() as u64,
            Self::Generated(source) => source.histories(),
        }
    }

    pub(super) fn try_for_each<E>(
        &self,
        visit: impl FnMut(&History) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            Self::Listed(listed) => listed.iter().try_for_each(visit),
            Self::Generated(source) => source.try_for_each(visit),
        }
    }
}

impl Args {
    pub(super) fn histories(&self, console: &mut Console<'_>) -> Result<Histories, Failure> {
        let &Self { txns, items, aborts, endings, .. } = self;
        let shape =
            Shape { txns, items, ops: self.ops.unwrap_or(txns.saturating_mul(2)), aborts, endings };
        if let Some(count) = self.random {
            let source = Source::random(shape, count, self.seed);
            return source
                .map(Histories::Generated)
                .map_err(|error| Failure::at("--random", error));
        }
        if self.enumerate {
            let source = Source::enumerate(shape);
            return source
                .map(Histories::Generated)
                .map_err(|error| Failure::at("--enumerate", error));
        }
        let listed = match &self.file {
            Some(path) => read(path)?,
            None => CASES.iter().map(Case::history).collect(),
        };
        match self.extend {
            Some(count) => self.extended(listed, count, console).map(Histories::Listed),
            None => Ok(Histories::Listed(listed)),
        }
    }

    fn extended(
        &self,
        mut listed: Vec<History>,
        count: u64,
        console: &mut Console<'_>,
    ) -> Result<Vec<History>, Failure> {
        let (given, by) = (listed.len(), usize::from(self.by));
        listed.retain(|history| small::classify(history).is_some());
        if listed.is_empty() {
            return Err(Failure::at("--extend", "no history holds an anomaly; give one that does"));
        }
        let accesses: usize =
            listed.iter().map(|short| short.ops().len() - short.txns() + by).sum();
        let most = MAX_EXTENDED_ACCESSES / accesses as u64;
        if !(1..=most).contains(&count) {
            let problem =
                format!("{count} is out of range for these histories; choose 1 to {most}");
            return Err(Failure::at("--extend", problem));
        }
        if listed.len() < given {
            let plain = given - listed.len();
            console.note(format_args!(
                "Left out {plain} of {given} histories, which hold no anomaly."
            ));
        }
        let mut longer = Vec::new();
        for short in &listed {
            let before = longer.len();
            longer.extend(small::extend(short, by, self.seed).take(count as usize));
            let found = longer.len() - before;
            if (found as u64) < count {
                console
                    .warn(format_args!("found only {found} extensions of `{short}`; change --by"));
            }
        }
        Ok(longer)
    }
}

fn read(path: &Path) -> Result<Vec<History>, Failure> {
    let text = text::read_typed(path, LIMIT_MIB).map_err(Failure::input)?;
    small::parse(&text).map_err(|error| Failure::at(path.display(), error))
}
