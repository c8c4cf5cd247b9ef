//! The findings of a run in a line each, for a terminal.

use lockbench_harness::record::Folder;

use crate::findings::{self, repeats};
use crate::report::result_set;

/// An experiment's question, and what each of its charts says where it ends.
#[derive(Clone, Debug)]
pub struct Answers {
    /// Its name.
    pub experiment: String,
    /// What it asks.
    pub question: String,
    /// In the order of the report's charts.
    pub lines: Vec<Answer>,
}

/// What one chart says at its last x value.
#[derive(Clone, Debug)]
pub struct Answer {
    /// Whether the chart is simulated rather than measured.
    pub simulated: bool,
    /// The sweep, and the conditions that tell this chart and x value from its others.
    pub setting: String,
    /// Who wins there, and by how much.
    pub outcome: String,
}

/// The answers of each experiment in `folders`.
pub fn answers(folders: &[Folder]) -> Vec<Answers> {
    let results = result_set(folders);
    let answers = results.experiments.iter().map(|experiment| {
        let groups = experiment.sweeps.iter().flat_map(findings::comparison_groups);
        let lines = groups.filter_map(|group| {
            let (simulated, setting, outcome) = group.in_a_line()?;
            Some(Answer { simulated, setting, outcome })
        });
        let question = experiment.question.to_owned();
        Answers { experiment: experiment.name.to_owned(), question, lines: lines.collect() }
    });
    answers.collect()
}

/// The name of each point that did not reach the precision that was asked, and how far it got.
pub fn shortfalls(folders: &[Folder]) -> Vec<(String, String)> {
    if folders.iter().flat_map(|folder| &folder.records).all(|record| record.precision.is_none()) {
        return Vec::new();
    }
    repeats::shortfalls(&result_set(folders))
}
