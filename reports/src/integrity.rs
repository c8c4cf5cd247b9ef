//! What a reader must know about the folders themselves: a run that did not reach its end, and
//! inputs that changed from one run to the next.

use std::collections::BTreeMap;

use lockbench_harness::record::Folder;

use crate::page::{Block, Severity};
use crate::replay::quoted;
use crate::results::Versions;

/// The alerts that open a report on runs that lack trials.
pub(crate) fn incomplete_runs(folders: &[Folder]) -> Vec<Block> {
    let alert = |folder: &Folder| {
        let title = format!(
            "This run is incomplete: {}. Points may be missing, or have too few repeats. To finish \
             it, resume it:",
            folder.shortfall()?
        );
        let command = resume_command(folder, &folder.run.campaign.folder);
        let blocks = vec![Block::Commands(vec![command])];
        Some(Block::Alert { severity: Severity::Failure, title, blocks })
    };
    folders.iter().filter_map(alert).collect()
}

/// The same for a terminal. `path` is where the folder is now.
pub fn incomplete_run(folder: &Folder, path: &str) -> Option<String> {
    let (shortfall, command) = (folder.shortfall()?, resume_command(folder, path));
    Some(format!("the run in {path} is incomplete: {shortfall}; finish it with `{command}`"))
}

fn resume_command(folder: &Folder, path: &str) -> String {
    let out = if path.is_empty() { "DIR".to_owned() } else { quoted(path) };
    format!("{} --resume --out {out}", folder.run.campaign.latest_command)
}

/// A warning for each `.tx` file, event and file of claims that is not the same in all `folders`.
pub fn changed_inputs(folders: &[Folder]) -> Vec<String> {
    let mut warnings = Versions::of(folders.iter().flat_map(|folder| &folder.records)).warnings();
    let mut first = BTreeMap::new();
    for paper in folders.iter().flat_map(|folder| &folder.run.papers) {
        let warning = format!(
            "The claims of {} changed between these runs, and the first folder's are judged. To \
             judge others, use --claims.",
            paper.name
        );
        if *first.entry(&paper.name).or_insert(paper) != paper && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    warnings
}
