//! A validation as tables of text, which the page and the terminal share.

use std::collections::BTreeSet;

use super::point::{Figures, Metric, ValidatedPoint};
use super::reversals::{RANKED_LEAD, Rankings, Reversal};
use super::score::{Tally, Validation, WITHIN_2X};
use crate::unit::{Unit, counted, percent, times};

const NO_FIGURE: &str = "–";

/// A protocol, and its point on each workload.
type ProtocolRow<'v> = (&'v str, Vec<Option<&'v ValidatedPoint>>);

/// Rows of text under a title.
#[derive(Clone, Debug)]
pub struct TextTable {
    /// What it shows.
    pub title: &'static str,
    /// The headings of its columns.
    pub columns: Vec<String>,
    /// A cell for each column.
    pub rows: Vec<Vec<String>>,
}

impl TextTable {
    fn new(title: &'static str, columns: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Self {
        Self {
            title,
            columns: columns.iter().map(|&it| it.to_owned()).collect(),
            rows: rows.collect(),
        }
    }
}

impl Validation {
    /// The totals, each a name and a result.
    pub fn summary(&self) -> Vec<[String; 2]> {
        let lead = percent(RANKED_LEAD - 1.0);
        let lines = [
            ("Engine, one thread, p50", tally(self.engine_p50, "protocol-workload pair", "30%")),
            (
                "Engine, one thread, throughput",
                tally(self.engine_throughput, "protocol-workload pair", "30%"),
            ),
            ("Kernels, two threads", tally(self.kernels_at_two_threads, "variant", "2×")),
            ("All on one thread", tally(self.one_thread, "point", "2×")),
            ("All on several threads", tally(self.several_threads, "point", "2×")),
            (
                "Protocols by p50, one thread",
                (self.engine_p50.points > 0).then(|| rankings(&self.p50_rankings, &lead)),
            ),
            ("All rankings by throughput", Some(rankings(&self.throughput_rankings, &lead))),
            (
                "Known error",
                Some(match self.known_error {
                    Some(error) => {
                        format!(
                            "{}, up to {}",
                            percent(error),
                            counted(self.most_threads, "thread")
                        )
                    }
                    None => "none can be given, since too many points lack a figure".to_owned(),
                }),
            ),
        ];
        lines.into_iter().filter_map(|(name, result)| Some([name.to_owned(), result?])).collect()
    }

    /// The points of the engine on one thread, with a row for each protocol.
    pub fn engine_table(&self) -> TextTable {
        let (workloads, protocols) = self.engine_grid();
        let rows = protocols.into_iter().map(|(protocol, points)| {
            let cells = points.into_iter().map(|point| {
                point.map_or_else(String::new, |it| {
                    format!("{} {}{}", ratio(it.p50), ratio(it.throughput), unfair_mark(it))
                })
            });
            [protocol.to_owned()].into_iter().chain(cells).collect()
        });
        let title = "Engine on one thread, simulated over measured: p50, then throughput";
        TextTable::new(title, &[&["protocol"], &workloads[..]].concat(), rows)
    }

    /// The workloads, and a row for each protocol.
    pub(super) fn engine_grid(&self) -> (Vec<&str>, Vec<ProtocolRow<'_>>) {
        let points = || self.points.iter().filter(|point| point.is_lone_engine());
        let workloads = distinct(points().map(|point| &*point.setting));
        let rows = distinct(points().map(|point| &*point.variant)).into_iter().map(|protocol| {
            let on = |workload: &&str| {
                points().find(|it| it.variant == protocol && it.setting == *workload)
            };
            (protocol, workloads.iter().map(on).collect())
        });
        let rows = rows.collect();
        (workloads, rows)
    }

    /// Every other point, with a row for each curve and a column for each thread count.
    pub fn curve_table(&self) -> TextTable {
        let points = || self.points.iter().filter(|point| !point.is_lone_engine());
        let counts = BTreeSet::from_iter(points().map(|point| point.threads));
        let curves = distinct(points().map(|point| (&*point.setting, &*point.variant)));
        let rows = curves.into_iter().map(|(setting, variant)| {
            let curve = || points().filter(|it| it.setting == setting && it.variant == variant);
            let median = Tally::of(curve(), Metric::Throughput, WITHIN_2X).median_error;
            let cells = counts.iter().map(|&threads| {
                let point = curve().find(|point| point.threads == threads);
                point.map_or_else(String::new, |it| ratio(it.throughput) + unfair_mark(it))
            });
            [setting.to_owned(), variant.to_owned(), error(median)]
                .into_iter()
                .chain(cells)
                .collect()
        });
        let title = "Curves: the median error, then simulated over measured throughput by threads";
        let mut table = TextTable::new(title, &["sweep", "variant", "error"], rows);
        table.columns.extend(counts.iter().map(usize::to_string));
        table
    }

    /// The reversed rankings, those beyond the noise first.
    pub fn reversal_table(&self) -> TextTable {
        let mut all = Vec::from_iter(
            self.p50_rankings.reversals.iter().chain(&self.throughput_rankings.reversals),
        );
        all.sort_by_key(|reversal| !reversal.beyond_noise);
        let row = |it: &Reversal| {
            let noise = (!it.beyond_noise).then(|| "within the noise".to_owned());
            vec![
                it.setting.clone(),
                it.threads.to_string(),
                if it.metric == Metric::P50 { "p50" } else { "throughput" }.to_owned(),
                format!("{} by {}", it.faster, times(it.measured_lead)),
                format!("{} by {}", it.slower, times(it.simulated_lead)),
                Vec::from_iter(noise.into_iter().chain(it.unfair.clone())).join("; "),
            ]
        };
        let columns =
            ["sweep", "threads", "by", "faster, measured", "faster, simulated", "remarks"];
        TextTable::new("Reversed rankings", &columns, all.into_iter().map(row))
    }

    /// The points whose comparison is unfair, with a row for each sweep, thread count and reason.
    pub fn unfair_table(&self) -> TextTable {
        let each = || self.points.iter().flat_map(|it| it.unfair.iter().map(move |why| (it, why)));
        let groups = distinct(each().map(|(point, why)| (&point.setting, point.threads, why)));
        let rows = groups.into_iter().map(|group| {
            let points = each().filter(|&(it, why)| (&it.setting, it.threads, why) == group);
            let variants = Vec::from_iter(points.map(|(point, _)| &*point.variant));
            vec![group.0.clone(), group.1.to_string(), group.2.clone(), variants.join(", ")]
        });
        let title = "Unfair comparisons, which are marked * and count like any other";
        TextTable::new(title, &["sweep", "threads", "why", "variants"], rows)
    }

    /// The figures behind every ratio.
    pub(super) fn point_table(&self) -> TextTable {
        let cells = |figures: Option<Figures>, unit: Unit| match figures {
            Some(it) => [unit.show(it.measured), unit.show(it.simulated)],
            None => [NO_FIGURE; 2].map(str::to_owned),
        };
        let rows = self.points.iter().map(|it| {
            let name = [it.setting.clone(), it.variant.clone() + unfair_mark(it)];
            let place = [it.threads.to_string(), error(Some(it.error(Metric::Throughput)))];
            [name, place, cells(it.throughput, Unit::Plain), cells(it.p50, Unit::Nanos)].concat()
        });
        let columns = [
            "sweep",
            "variant",
            "threads",
            "error",
            "measured/s",
            "simulated/s",
            "measured p50",
            "simulated p50",
        ];
        TextTable::new("Every point", &columns, rows)
    }
}

fn tally(tally: Tally, noun: &str, tolerance: &str) -> Option<String> {
    let Tally { points, within, unfair, median_error } = tally;
    let unfair = if unfair > 0 { format!("; {unfair} unfair") } else { String::new() };
    (points > 0).then(|| {
        // Rounding up could turn a missed target into a met one.
        let (share, all) = (within * 100 / points, counted(points, noun));
        let median = error(median_error);
        format!("{within} of {all} within {tolerance} ({share}%); median error {median}{unfair}")
    })
}

fn rankings(rankings: &Rankings, lead: &str) -> String {
    let Rankings { clear, reversed, reversals } = rankings;
    let noisy = match reversals.len() - reversed {
        0 => String::new(),
        more => format!(", and {more} more within the noise"),
    };
    let pairs = counted(*clear, "pair");
    format!("{reversed} reversed of {pairs} at least {lead} apart{noisy}")
}

fn error(error: Option<f64>) -> String {
    error
        .filter(|it| it.is_finite())
        .map_or(NO_FIGURE.to_owned(), |it| format!("{:.0}%", it * 100.0))
}

pub(super) fn ratio(figures: Option<Figures>) -> String {
    figures.map_or(NO_FIGURE.to_owned(), |it| format!("{:.2}", it.ratio))
}

fn unfair_mark(point: &ValidatedPoint) -> &'static str {
    if point.unfair.is_empty() { "" } else { "*" }
}

/// In order of first appearance.
fn distinct<T: Ord + Copy>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = BTreeSet::new();
    items.filter(|&item| seen.insert(item)).collect()
}
