//! The published claims, as `run reproduce` and `report --claims` name them.

use std::path::Path;
use std::thread;

use lockbench_harness::record::Folder;
use lockbench_input::names;
use lockbench_profiles::claims::{self, Paper};
use lockbench_profiles::experiment::Experiment;
use lockbench_reports::{Score, scores, tally};

use crate::Console;
use crate::console::Failure;
use crate::paths::is_file;
use crate::text::{columns, counted};

/// What `run` calls the tests of all claims. `reproduce:WHICH` picks one paper or file.
pub(crate) const REPRODUCE: &str = "reproduce";
const ALL: &str = "all";

/// The papers that `typed` picks, if it starts with [`REPRODUCE`].
pub(crate) fn selector(typed: &str) -> Option<&str> {
    let (word, which) = typed.split_once(':').unwrap_or((typed, ALL));
    names::same(word, REPRODUCE).then_some(which)
}

/// The papers that `which` names, and the experiments that they may refer to.
pub(crate) fn papers(which: &str) -> Result<(Vec<Paper>, Vec<Experiment>), Failure> {
    let mut experiments = Experiment::built_in().map_err(Failure::input)?;
    if is_file(which) {
        let paper = Paper::read(Path::new(which), &mut experiments).map_err(Failure::input)?;
        return Ok((vec![paper], experiments));
    }
    let mut papers = Paper::built_in(&experiments).map_err(Failure::input)?;
    let known = papers.iter().map(|paper| paper.name.clone()).chain([ALL.to_owned()]);
    let name = names::find("paper", which, known, String::clone)
        .map_err(|unknown| Failure::input(format_args!("{unknown}, or name a FILE.toml")))?;
    papers.retain(|paper| name == ALL || paper.name == name);
    Ok((papers, experiments))
}

/// The points that the claims of `which` need on this host.
pub(crate) fn needed(which: &str) -> Result<Vec<Experiment>, Failure> {
    let (papers, experiments) = papers(which)?;
    let cpus = thread::available_parallelism().map_or(1, usize::from);
    let needed = claims::experiments(&papers, &experiments, cpus);
    if needed.is_empty() {
        let problem = format_args!(
            "every claim needs more than this host's {}; give its experiment a simulated sweep",
            counted(cpus, "CPU")
        );
        return Err(Failure::at(which, problem));
    }
    Ok(needed)
}

/// The papers that `experiments` were narrowed to, each once.
pub(crate) fn tested_by(experiments: &[Experiment]) -> Vec<Paper> {
    let mut papers: Vec<_> = experiments.iter().flat_map(|e| e.papers.clone()).collect();
    papers.sort_by(|a, b| (a.order, &a.name).cmp(&(b.order, &b.name)));
    papers.dedup();
    papers
}

/// Shows the verdicts on the claims that `folders` store, if they store any.
pub(crate) fn show(folders: &[Folder], console: &mut Console<'_>) {
    let scores = scores(folders);
    if scores.is_empty() {
        return;
    }
    let row = |Score { paper, claim, verdict, published, shown, source, .. }: &Score| {
        let source = source.map(|source| format!("{source:?}").to_lowercase()).unwrap_or_default();
        vec![
            format!("{paper}/{claim}"),
            verdict.to_string(),
            published.clone(),
            source,
            shown.clone(),
        ]
    };
    let header = ["claim", "verdict", "published", "source", "ours"].map(String::from).to_vec();
    let rows: Vec<_> = [header].into_iter().chain(scores.iter().map(row)).collect();
    columns(&rows, |_| false).iter().for_each(|line| console.say(line));
    console.say(format_args!("{}: {}", counted(scores.len(), "claim"), tally(&scores)));
}
