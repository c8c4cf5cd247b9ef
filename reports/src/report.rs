//! Puts the report together: findings first, then each experiment, then where it all came from.

use std::collections::BTreeSet;
use std::iter::once;
use std::path::{Path, PathBuf};

use askama::Template;
use lockbench_harness::record::{AnomalyMatrix, Folder, Source};

use crate::anchors::Anchors;
use crate::findings::{self, alerts};
use crate::metrics::{self, ChartLimit};
use crate::output::{PAGE_FILE, WriteError, save};
use crate::page::{Block, Page, Section, Table};
use crate::results::condition::{self, ConditionValue};
use crate::results::{Experiment, ResultSet, Sweep};
use crate::scorecard::page::SCORECARD;
use crate::scorecard::{Score, Scorecard};
use crate::unit::{counted, listed};
use crate::validation::Validation;
use crate::validation::page::VALIDATION;
use crate::{anomalies, integrity, provenance, validation};

/// If the page is larger than this, supporting charts are left out and only their tables remain.
const BUDGET_BYTES: usize = 2_500_000;
/// The most findings that one experiment puts at the top of the page.
const HEADLINES: usize = 4;

const NARROWED: &str = "The scorecard rests on this experiment. A run of the claims has only the \
    points that they need, so a curve may lack its ends or its peak.";

const FINDINGS: &str = "findings";
const ANOMALIES: &str = "anomalies";
const MACHINE: &str = "machine";
const METHOD: &str = "method";

/// Writes the report of `folders` to `index.html` in `out_dir`, and returns that path.
///
/// Trials from the same machine and build are merged, and others are overlaid. The same records
/// always give the same bytes. An earlier report is replaced only once the new one is whole.
pub fn write(folders: &[Folder], out_dir: &Path) -> Result<PathBuf, WriteError> {
    let path = out_dir.join(PAGE_FILE);
    save(&path, render(folders)).map(|()| path)
}

/// A score for each claim that `folders` store, in the order of their report.
pub fn scores(folders: &[Folder]) -> Vec<Score> {
    if folders.iter().all(|folder| folder.run.papers.is_empty()) {
        return Vec::new();
    }
    Scorecard::new(&result_set(folders)).scores()
}

/// How well each profile in `folders` predicts the host that it stands for.
pub fn validations(folders: &[Folder]) -> Vec<Validation> {
    Validation::all(&result_set(folders))
}

/// Groups the records of `folders`. No experiment or sweep gets the id of a fixed section.
pub(crate) fn result_set(folders: &[Folder]) -> ResultSet<'_> {
    let fixed = [FINDINGS, SCORECARD, VALIDATION, ANOMALIES, MACHINE, METHOD, "tip"];
    let mut results = ResultSet::new(folders, &mut Anchors::reserving(&fixed));
    // The records of a validation were taken before its error was known.
    for Validation { profile, known_error, .. } in Validation::all(&results) {
        results.raise_known_error(&profile, known_error.unwrap_or(0.0));
    }
    results
}

/// Renders the report with fewer and fewer supporting charts, until it fits [`BUDGET_BYTES`].
fn render(folders: &[Folder]) -> askama::Result<String> {
    let results = result_set(folders);
    let mut html = String::new();
    let all = usize::MAX;
    for charts in [[all, all], [all, 1], [all, 0], [4, 0], [2, 0], [1, 0], [0, 0]] {
        let [limit, claims_limit] = charts.map(|charts| ChartLimit { charts });
        html = page(&results, limit, claims_limit)?.render()?;
        if html.len() <= BUDGET_BYTES {
            break;
        }
    }
    Ok(html)
}

/// Builds the page. The experiments that test claims get `claims_limit` in place of `limit`. They
/// run few points, so their supporting charts are the first to be left out.
pub(crate) fn page(
    results: &ResultSet,
    limit: ChartLimit,
    claims_limit: ChartLimit,
) -> askama::Result<Page> {
    let scorecard = Scorecard::new(results);
    let opening = Some(opening(results, &scorecard)).filter(|blocks| !blocks.is_empty());
    let mut sections = Vec::from_iter(opening.map(|it| Section::new(FINDINGS, "Findings", it)));
    // A validation comes first, unless the findings say that a check failed or trials are missing.
    let has_failed = results.sweeps().flat_map(Sweep::points).any(|point| point.failed());
    let at = usize::from(has_failed || !integrity::incomplete_runs(results.folders).is_empty());
    sections.splice(at..at, validation::page::section(&Validation::all(results)));
    sections.extend(scorecard.section());
    for experiment in &results.experiments {
        let mut section = Section::new(&experiment.id, experiment.title, introduction(experiment));
        let mut limit = limit;
        if scorecard.uses(experiment.name) {
            limit = claims_limit;
            section.blocks.push(Block::Note(NARROWED.to_owned()));
        }
        for sweep in &experiment.sweeps {
            section.parts.push(Section::new(&sweep.id, &sweep.title, body(results, sweep, limit)?));
        }
        sections.push(section);
    }
    let matrices: Vec<_> = matrices(results).into_iter().flat_map(anomalies::blocks).collect();
    if !matrices.is_empty() {
        sections.push(Section::new(ANOMALIES, "Anomalies by protocol", matrices));
    }
    let mut method = provenance::method();
    if claims_limit.charts < usize::MAX {
        let note = "To keep this page small, some supporting figures appear only as tables. \
                    A report of fewer experiments charts them too.";
        method.push(Block::Text(note.to_owned()));
    }
    if !results.experiments.is_empty() {
        sections.push(Section::new(MACHINE, "Machine and build", provenance::machines(results)));
        sections.push(Section::new(METHOD, "Method", method));
    }
    let title = match &results.experiments[..] {
        [only] => format!("lockbench: {}", only.name),
        _ => "lockbench report".to_owned(),
    };
    Ok(Page { title, summary: summary(results), styles: results.styles.all(), sections })
}

/// The distinct anomaly matrices. The shards of a campaign each hold the same one.
fn matrices<'a>(results: &ResultSet<'a>) -> Vec<&'a AnomalyMatrix> {
    let mut matrices = Vec::<&AnomalyMatrix>::new();
    for matrix in results.folders.iter().filter_map(|folder| folder.run.anomalies.as_ref()) {
        if matrices.iter().all(|earlier| earlier.rows != matrix.rows) {
            matrices.push(matrix);
        }
    }
    matrices
}

/// How many trials ran where, and when.
pub(crate) fn summary(results: &ResultSet) -> String {
    let setups = &results.setups;
    let places: [BTreeSet<_>; 2] = [
        setups.hosts.iter().map(|host| host.model()).collect(),
        setups.simulated.iter().map(|machine| &*machine.name).collect(),
    ];
    let sources = [(Source::Measured, "measured"), (Source::Simulated, "simulated")];
    let mut parts = Vec::new();
    for ((source, verb), places) in sources.into_iter().zip(places) {
        if let count @ 1.. = results.count(source) {
            let places = listed(&Vec::from_iter(places));
            parts.push(format!("{} {verb} on {places}", counted(count, "trial")));
        }
    }
    let days = results.folders.iter().filter_map(|folder| folder.run.started.get(..10));
    parts.extend(days.collect::<BTreeSet<_>>().into_iter().map(str::to_owned));
    parts.join(" · ")
}

/// The section at the top of the page: failures, warnings, and each experiment's main findings.
fn opening(results: &ResultSet, scorecard: &Scorecard) -> Vec<Block> {
    let mut blocks = integrity::incomplete_runs(results.folders);
    blocks.extend(alerts::failures(results.sweeps()));
    let matrices = matrices(results);
    blocks.extend(matrices.iter().copied().filter_map(anomalies::faults));
    if results.experiments.is_empty() && matrices.is_empty() {
        blocks.push(Block::warning("There are no finished trials in these results.", Vec::new()));
    } else if blocks.is_empty() && !results.experiments.is_empty() {
        blocks.push(Block::Note("Every trial passed its check.".to_owned()));
    }
    let changed = integrity::changed_inputs(results.folders);
    blocks.extend(changed.iter().map(|warning| Block::warning(warning, Vec::new())));
    blocks.extend(alerts::warnings(results));
    blocks.extend(scorecard.overview());
    let (mut headlines, mut folds) = (Vec::new(), Vec::new());
    for experiment in &results.experiments {
        let sweeps: Vec<_> = experiment.sweeps.iter().map(findings::comparison_groups).collect();
        // An experiment's headlines come from its first measured and its first simulated sweep.
        let found = sweeps.iter().flatten().filter_map(|group| group.finding(experiment.name));
        let (measured, simulated): (Vec<_>, Vec<_>) = found.partition(|finding| !finding.simulated);
        let each =
            if measured.is_empty() || simulated.is_empty() { HEADLINES } else { HEADLINES / 2 };
        // The experiments that test claims get no headlines, since the scorecard sums them up.
        for mut found in
            [measured, simulated].into_iter().filter(|_| !scorecard.uses(experiment.name))
        {
            let first = found.first().map(|finding| finding.target.clone());
            found.retain(|finding| Some(&finding.target) == first.as_ref());
            // The last panels have the highest settings, which is usually the most contention.
            headlines.extend(found.split_off(found.len().saturating_sub(each)));
        }
        let tables = findings::tables(&sweeps.into_iter().flatten().collect::<Vec<_>>());
        if !tables.is_empty() {
            let hint = "the winner at every level; each curve's peak and limit".to_owned();
            folds.push(Block::Fold { title: experiment.name.to_owned(), hint, blocks: tables });
        }
    }
    blocks.extend((!headlines.is_empty()).then_some(Block::Findings(headlines)));
    blocks.extend(folds);
    blocks.extend(alerts::truncated_latency(results));
    blocks
}

fn introduction(experiment: &Experiment) -> Vec<Block> {
    let mut blocks = Vec::from_iter(text(experiment.question).map(Block::Text));
    let mut subjects = BTreeSet::new();
    for sweep in experiment.sweeps.iter().filter(|sweep| subjects.insert(sweep.subject)) {
        let Some(about) = sweep.about else { continue };
        let sweeps = experiment.sweeps.iter().filter(|other| other.subject == sweep.subject);
        let ran: BTreeSet<_> = sweeps.flat_map(Sweep::points).map(|p| &p.record.variant).collect();
        let mut table = Table::new(1, [""; 0]).prose();
        let facts = [("what it is", &about.summary), ("what is counted", &about.operation)];
        for (name, fact) in facts.into_iter().filter(|(_, fact)| !fact.is_empty()) {
            table.push("", vec![name.to_owned(), fact.clone()]);
        }
        for (name, description) in about.variants.iter().filter(|(name, _)| ran.contains(name)) {
            table.push("Variants", vec![name.clone(), description.clone()]);
        }
        for (name, help) in &about.params {
            let default = about.defaults.get(name).map(|value| format!("={value}"));
            let setting = format!("{name}{}", default.unwrap_or_default());
            table.push("Parameters, with their defaults", vec![setting, help.clone()]);
        }
        blocks.extend(table.block().map(|table| Block::Fold {
            title: format!("About {}", sweep.subject),
            hint: about.summary.clone(),
            blocks: vec![table],
        }));
    }
    blocks
}

fn body(results: &ResultSet, sweep: &Sweep, limit: ChartLimit) -> askama::Result<Vec<Block>> {
    let mut blocks =
        Vec::from_iter(sweep.plan.and_then(|plan| text(&plan.question)).map(Block::Text));
    let changed = sweep.fixed.iter().filter(|(name, value)| {
        let default = sweep.about.and_then(|about| about.defaults.get(*name));
        default.is_none_or(|default| ConditionValue::from(default) != **value)
    });
    let settings = text(&condition::describe(changed));
    blocks.extend(settings.map(|settings| Block::Note(format!("Run with {settings}."))));
    blocks.extend(alerts::failures(once(sweep)));
    blocks.push(metrics::main_figure(sweep)?);
    // A lone sweep's findings are already just above, at the top of the page.
    let groups = findings::comparison_groups(sweep);
    if results.sweeps().count() > 1 || groups.len() > HEADLINES / 2 {
        let found: Vec<_> = groups.iter().filter_map(|group| group.finding("")).collect();
        blocks.extend((!found.is_empty()).then_some(Block::Findings(found)));
    }
    blocks.extend(explanations(results, sweep));
    blocks.extend(metrics::folds(sweep, limit)?);
    Ok(blocks)
}

/// Links to the experiments that explain `sweep`, and the way to get those that were not run.
fn explanations(results: &ResultSet, sweep: &Sweep) -> Vec<Block> {
    let (mut links, mut absent) = (Vec::new(), Vec::new());
    for name in sweep.plan.iter().flat_map(|plan| &plan.explained_by) {
        match results.experiments.iter().find(|experiment| experiment.name == name) {
            Some(experiment) => links.push((experiment.id.clone(), experiment.title.to_owned())),
            None => absent.push(format!("experiment:{name}")),
        }
    }
    let lead = "The kernel curves that explain this one:";
    let mut blocks = Vec::from_iter((!links.is_empty()).then_some(Block::Links { lead, links }));
    blocks.extend((!absent.is_empty()).then(|| {
        let names = absent.join(", ");
        Block::Note(format!("To explain it, also run {names}, and report the folders together."))
    }));
    blocks
}

fn text(words: &str) -> Option<String> {
    (!words.is_empty()).then(|| words.to_owned())
}
