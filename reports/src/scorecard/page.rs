//! The scorecard as a section of the report.

use askama::Template;
use lockbench_harness::record::Source;
use lockbench_profiles::claims::{Claim, Combine, Figure, Published, Settings, THREADS, VARIANT};

use super::format::{in_full, published, show, unit};
use super::quantity::{Quantity, read};
use super::verdict::{self, ToleranceBand, Verdict};
use super::{ClaimTest, JudgedClaim, Score, Scorecard, tally};
use crate::findings::bottleneck;
use crate::page::{Block, Component, Section, Table};
use crate::unit::{Unit, counted, percent};

/// The id of the section.
pub(crate) const SCORECARD: &str = "scorecard";

/// One claim: the published result, and ours beside it.
#[derive(Debug, Template)]
#[template(path = "card.html")]
struct Card {
    id: String,
    verdict: Verdict,
    section: String,
    says: String,
    quantity: String,
    published: String,
    band: String,
    results: Vec<ResultRow>,
    remarks: Vec<String>,
    miss: String,
    /// The id of the sweep's section, if it ran.
    curves: Option<String>,
    points: Option<Block>,
}

#[derive(Debug)]
struct ResultRow {
    source: &'static str,
    /// Empty if it is not testable.
    value: String,
    detail: String,
}

/// A row of marks for each paper, and one mark for each claim, which links to its card.
#[derive(Debug, Template)]
#[template(path = "overview.html")]
struct Overview {
    headline: String,
    basis: String,
    rows: Vec<(String, String, Vec<ClaimMark>)>,
}

#[derive(Debug)]
struct ClaimMark {
    target: String,
    verdict: Verdict,
    hint: String,
}

impl Component for Card {}

impl Component for Overview {}

impl Verdict {
    /// Its sign, and its class in the style sheet. Colour is never the only difference.
    fn appearance(self) -> (&'static str, &'static str) {
        match self {
            Self::Reproduced => ("✓", "yes"),
            Self::SameDirection => ("≈", "partly"),
            Self::NotReproduced => ("✕", "no"),
            Self::NotTestable => ("–", "untested"),
        }
    }
}

/// The ids of experiments have no underscore, so these cannot collide with them.
fn paper_id(paper: usize) -> String {
    format!("paper_{}", paper + 1)
}

fn claim_id(paper: usize, claim: usize) -> String {
    format!("claim_{}_{}", paper + 1, claim + 1)
}

impl Scorecard<'_, '_> {
    /// All the verdicts at a glance, for the top of the page.
    pub(crate) fn overview(&self) -> Option<Block> {
        let scores = self.scores();
        let from = |source| scores.iter().filter(|score| score.source == Some(source)).count();
        let rows = self.papers.iter().enumerate().map(|(number, (paper, all))| {
            let marks = all.iter().enumerate().map(|(at, judged)| {
                let Score { verdict, shown, .. } = judged.score(paper);
                let hint = format!("{}\n{verdict}: {shown}", judged.claim.says);
                ClaimMark { target: claim_id(number, at), verdict, hint }
            });
            (paper_id(number), paper.title.clone(), marks.collect())
        });
        (!scores.is_empty()).then_some(Block::Component(Box::new(Overview {
            headline: format!("{}: {}.", counted(scores.len(), "published claim"), tally(&scores)),
            basis: format!(
                "Judged on real threads: {}. On the simulator: {}.",
                from(Source::Measured),
                from(Source::Simulated)
            ),
            rows: rows.collect(),
        })))
    }

    /// Whether some claim rests on `experiment`.
    pub(crate) fn uses(&self, experiment: &str) -> bool {
        self.papers
            .iter()
            .flat_map(|(paper, _)| &paper.claims)
            .any(|it| it.experiment == experiment)
    }

    pub(crate) fn section(&self) -> Option<Section> {
        let lead = "Do the papers' results reproduce? Each published figure stands beside ours, and \
                    one rule gives the verdict. A claim is judged on real threads if this machine \
                    can test it, and otherwise on the simulator. Our engine is not the authors', so \
                    a miss says how far a result carries over, not that the paper is wrong.";
        let (conditions, band) = verdict::in_words();
        let mut table = Table::new(1, [""; 0]).prose();
        for (verdict, condition) in conditions {
            table.push("", vec![format!("{} {verdict}", verdict.appearance().0), condition]);
        }
        let blocks = vec![Block::Text(lead.to_owned()), Block::Table(table), Block::Note(band)];
        let mut section = Section::new(SCORECARD, "Scorecard", blocks);
        for (number, (paper, all)) in self.papers.iter().enumerate() {
            let mut about = Table::new(1, [""; 0]).prose();
            let facts = [
                ("Source", &paper.source),
                ("Theirs", &paper.conditions),
                ("Ours", &paper.departures),
            ];
            for (name, fact) in facts.into_iter().filter(|(_, fact)| !fact.is_empty()) {
                about.push("", vec![name.to_owned(), fact.clone()]);
            }
            let cards = all.iter().enumerate().map(|(at, it)| it.card(claim_id(number, at)));
            let blocks = about.block().into_iter().chain(cards).collect();
            section.parts.push(Section::new(&paper_id(number), &paper.title, blocks));
        }
        (!self.papers.is_empty()).then_some(section)
    }
}

impl JudgedClaim<'_, '_> {
    fn card(&self, id: String) -> Block {
        let (claim, decisive) = (self.claim, self.decisive());
        let band = ToleranceBand::of(claim.published, claim.is_ratio());
        let missed = |test: &ClaimTest| match (test.verdict, &test.quantity) {
            // The known error hides its verdict, but the reason for its figure still holds.
            (Verdict::NotTestable, Ok(quantity)) => !band.holds(quantity.estimate.median),
            (verdict, _) => matches!(verdict, Verdict::SameDirection | Verdict::NotReproduced),
        };
        let mut remarks = Vec::new();
        let mut table = Table::new(2, ["variant", "at", "figure", "what limits it"]).prose();
        for test in &self.tests {
            let Ok(quantity) = &test.quantity else { continue };
            let source = source_name(test.source);
            let (low, high) = quantity.estimate.ends();
            let within = band.holds(low) && band.holds(high);
            remarks.extend(quantity.doubts().map(|doubts| {
                let cost = if within && missed(test) {
                    ", so it does not count as reproduced, though it is in the band"
                } else {
                    ""
                };
                format!("The {source} result rests on points where {doubts}{cost}.")
            }));
            if band.judge_inside(&quantity.estimate, quantity.known_error()).is_some() {
                remarks.push(format!(
                    "The {source} ratio is inside the known error, so it shows no direction."
                ));
            }
            if !within && band.holds(quantity.estimate.median) {
                remarks
                    .push(format!("The {source} median is in the band, but its interval is not."));
            }
            remarks.extend(test.variation.as_ref().map(|varied| {
                let value = in_full(claim, varied);
                format!("With {} the {source} result is {value}.", listed(&claim.also))
            }));
            for quantity in [quantity].into_iter().chain(&test.variation) {
                add_points(&mut table, &format!("{source} on {}", test.place), claim, quantity);
            }
        }
        let fixed = claim.at.iter().filter(|(_, values)| values.len() == 1);
        let fixed = listed(&fixed.map(|(name, value)| (name.clone(), value.clone())).collect());
        let points = table.block().map(|table| Block::Fold {
            title: "Points".to_owned(),
            hint: fixed,
            blocks: vec![table],
        });
        Block::Component(Box::new(Card {
            id,
            verdict: decisive.verdict,
            section: claim.section.clone(),
            says: claim.says.clone(),
            quantity: quantity_in_words(claim),
            published: published(claim),
            band: match claim.published {
                Published::About(_) | Published::Alike => {
                    format!("band {} to {}", show(claim, band.low), show(claim, band.high))
                }
                _ => String::new(),
            },
            results: self.tests.iter().map(|test| result_row(claim, test)).collect(),
            remarks,
            miss: if self.tests.iter().any(missed) { claim.miss.clone() } else { String::new() },
            curves: self.sweep.map(|sweep| sweep.id.clone()),
            points,
        }))
    }
}

fn result_row(claim: &Claim, test: &ClaimTest) -> ResultRow {
    let (value, detail) = match &test.quantity {
        Ok(quantity @ Quantity { estimate, .. }) => {
            let error = quantity.known_error().map(|it| format!(", known error {}", percent(it)));
            let error = error.unwrap_or_default();
            let (low, high) = estimate.ends();
            let coverage = Unit::Share.show(estimate.interval.map_or(0.0, |it| it.coverage));
            let interval = format!("{} to {} ({coverage})", show(claim, low), show(claim, high));
            (
                show(claim, estimate.median),
                format!("{interval} on {}{error}: {}", test.place, test.verdict),
            )
        }
        Err(reason) => (String::new(), format!("not testable: {reason}")),
    };
    ResultRow { source: source_name(test.source), value, detail }
}

fn add_points(table: &mut Table, group: &str, claim: &Claim, quantity: &Quantity) {
    for point in quantity.cases.iter().flatten() {
        let figure = point.estimate(|record| read(claim, record));
        let at = [&format!("{THREADS}={}", point.record.threads), &point.conditions];
        let limits = [(point.starved(), "STARVED"), (point.unsteady(), "UNSTEADY")]
            .into_iter()
            .filter(|it| it.0)
            .map(|it| it.1.to_owned())
            .chain(bottleneck(point));
        let row = [
            point.record.variant.clone(),
            Vec::from_iter(at.into_iter().filter(|it| !it.is_empty()).cloned()).join(", "),
            figure.map(|figure| unit(claim).show(figure.median)).unwrap_or_default(),
            limits.collect::<Vec<_>>().join("; "),
        ];
        table.push(group, row.into());
    }
}

fn source_name(source: Source) -> &'static str {
    if source == Source::Simulated { "simulated" } else { "measured" }
}

/// `a, b at x=1, 2`: the variants by name, then the other settings.
fn listed(settings: &Settings) -> String {
    let others = settings.iter().filter(|(name, _)| *name != VARIANT);
    let others = others.map(|(name, values)| format!("{name}={}", values.join(",")));
    let variants = settings.get(VARIANT).map(|variants| variants.join(", "));
    variants.into_iter().chain(others).collect::<Vec<_>>().join(", ")
}

/// Spells out exactly what is compared, which the claim's own sentence may leave vague.
fn quantity_in_words(claim: &Claim) -> String {
    let word = |how| match how {
        Combine::Mean => "mean",
        Combine::Highest => "highest",
        Combine::Lowest => "lowest",
    };
    let part = if claim.part.is_empty() { String::new() } else { format!(" of {}", claim.part) };
    let mut words = match claim.figure {
        Figure::Throughput => format!("Throughput{part}"),
        Figure::TimePerOperation => format!("Time per operation{part}"),
        Figure::P50 => format!("Median latency{part}"),
        Figure::P95 => format!("p95 latency{part}"),
        Figure::Aborts => format!("Aborts per commit{part}"),
        Figure::TimeShare => format!("Share of {} time", claim.part),
        Figure::Statistic => format!("\u{201c}{}\u{201d}", claim.part),
    };
    if !claim.of.is_empty() {
        words += &format!(": {}", listed(&claim.of));
    }
    if claim.against.values().any(|values| values.len() > 1) {
        words += &format!(" ÷ the {} of {}", word(claim.rivals), listed(&claim.against));
    } else if claim.is_ratio() {
        words += &format!(" ÷ {}", listed(&claim.against));
    }
    let mut cases = claim.at.clone();
    cases.retain(|_, values| values.len() > 1);
    if !cases.is_empty() {
        words += &format!("; the {} over {}", word(claim.cases), listed(&cases));
    }
    words + "."
}
