//! A comparison as a page: what changed first, then every point.

use std::collections::BTreeSet;
use std::path::Path;

use askama::Template;

use super::{Change, Comparison, FAMILY_ERROR_RATE, Verdict};
use crate::anchors::Anchors;
use crate::chart::{Bar, BarChart, Heading, Styles};
use crate::output::{WriteError, save};
use crate::page::{Block, Figure, Page, Section, Severity, Table};
use crate::stats::{Estimate, Interval};
use crate::unit::{Unit, counted, percent};

/// The most points charted for one sweep. The table has them all.
const CHARTED: usize = 24;

impl Comparison {
    /// Writes it as one self-contained page. `names` are what to call the old and the new run.
    pub fn write(&self, names: [&str; 2], path: &Path) -> Result<(), WriteError> {
        save(path, render(self, names))
    }
}

fn render(comparison: &Comparison, [old, new]: [&str; 2]) -> askama::Result<String> {
    let changes = &comparison.changes;
    let variants: BTreeSet<_> = changes.iter().map(|change| &*change.variant).collect();
    let styles = Styles::assign(&[variants], 1);
    let mut anchors = Anchors::reserving(&["findings", "tip"]);
    let mut sections = vec![Section::new("findings", "Findings", findings(comparison))];
    for sweep in changes.chunk_by(|a, b| a.heading() == b.heading()) {
        let title = sweep[0].heading();
        sections.push(Section::new(
            &anchors.allocate(&title),
            &title,
            vec![figure(sweep, &styles)?],
        ));
    }
    let summary = format!("{old}, and then {new} · {}", comparison.summary());
    Page { title: "lockbench: comparison".to_owned(), summary, styles: styles.all(), sections }
        .render()
}

fn table<'a>(changes: impl IntoIterator<Item = &'a Change>, grouped: bool) -> Table {
    let mut table = Table::new(2, Change::COLUMNS);
    for change in changes {
        table.push(&if grouped { change.heading() } else { String::new() }, change.row());
    }
    table
}

fn findings(comparison: &Comparison) -> Vec<Block> {
    let with = |test: fn(Verdict) -> bool| {
        let found: Vec<_> = comparison.changes.iter().filter(|c| test(c.verdict)).collect();
        table(found.iter().copied(), true)
            .block()
            .map(|table| (counted(found.len(), "point"), table))
    };
    let mut blocks = vec![match with(Verdict::is_regression) {
        Some((points, table)) => Block::Alert {
            severity: Severity::Failure,
            title: format!("Regression at {points}."),
            blocks: vec![table],
        },
        None if comparison.doubts.is_empty() => Block::Text("No regression was found.".to_owned()),
        None => Block::Text(format!(
            "No regression was found, but one could be hidden by: {}.",
            comparison.doubts.join("; ")
        )),
    }];
    if let Some((points, table)) = with(|verdict| verdict == Verdict::CannotTell) {
        let title = format!("Cannot tell at {points}. Use more --repeats, or a quieter machine.");
        blocks.push(Block::warning(&title, vec![Block::fold("Which", vec![table])]));
    }
    blocks.extend(comparison.warnings.iter().map(|warning| Block::warning(warning, Vec::new())));
    if let Some((points, table)) = with(|verdict| verdict == Verdict::Faster) {
        blocks.push(Block::fold(&format!("Faster at {points}"), vec![table]));
    }
    blocks.push(Block::Note(format!(
        "A change is the ratio of geometric means. All the intervals hold together with {} \
         confidence, so they widen with the number of points. A change under {} is not reported, \
         and a point is unchanged only if its interval rules out a change of {}.",
        percent(1.0 - FAMILY_ERROR_RATE),
        percent(comparison.criteria.threshold),
        percent(comparison.criteria.resolution),
    )));
    blocks
}

fn figure(sweep: &[Change], styles: &Styles) -> askama::Result<Block> {
    let mut charted: Vec<_> = sweep.iter().filter_map(|c| Some((c, c.ratio?))).collect();
    charted.sort_by(|(a, x), (b, y)| {
        a.verdict.cmp(&b.verdict).then(y.ln().abs().total_cmp(&x.ln().abs()))
    });
    charted.truncate(CHARTED);
    charted.sort_by_key(|(change, _)| &change.variant);
    let charts = charted.chunk_by(|(a, _), (b, _)| a.variant == b.variant);
    let charts = charts.map(|points| chart(points, styles)).collect::<Result<Vec<_>, _>>()?;
    let data = table(sweep, false);
    if charts.is_empty() {
        return Ok(Block::Table(data));
    }
    let regressions = sweep.iter().filter(|change| change.verdict.is_regression());
    Ok(Block::Figure(Figure {
        guide: format!("1 is no change. The charts hold the {CHARTED} clearest changes at most."),
        legend: Vec::new(),
        charts,
        data,
        replay: regressions.map(|change| change.replay.clone()).collect(),
    }))
}

/// The ratios of some points of one variant.
fn chart(points: &[(&Change, f64)], styles: &Styles) -> askama::Result<String> {
    let bars = points.iter().map(|&(change, median)| {
        let interval = change.interval.map(|(low, high)| Interval {
            low,
            high,
            coverage: 1.0 - FAMILY_ERROR_RATE,
        });
        let value = Estimate { median, interval, repeats: change.repeats[1] };
        Bar { name: &change.conditions, style: styles.of(&change.variant, 0), value, ringed: false }
    });
    let Change { variant, measure, simulated_machine, .. } = points[0].0;
    let heading = Heading {
        simulated: simulated_machine.is_some(),
        place: simulated_machine.as_deref().unwrap_or("the machines of both runs").to_owned(),
        title: format!("{variant}: change in {}", measure.name()),
    };
    BarChart {
        heading,
        label: "new over old",
        unit: Unit::Plain,
        bars: bars.collect(),
        ring_key: None,
    }
    .svg()
}
