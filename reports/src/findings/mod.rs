//! Findings in words: who wins where, where each curve peaks, and what limits it.

pub(crate) mod alerts;
mod choices;
mod tables;
mod verdict;

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::Flag;

use crate::page::Finding;
use crate::stats::REPEATS_TO_RANK;
use crate::study::level::{Level, THREADS, phrase};
use crate::study::{Panel, Point, Series, Sweep};
use crate::unit::{Unit, margin, percent};
pub(crate) use tables::tables;
pub(crate) use verdict::limit;
use verdict::{After, Entry, Peak, Ranking, Verdict};

/// The series of one panel that ran on the same machine and build under the same setting, and so
/// may be compared.
pub(crate) struct Contest<'s, 'a> {
    sweep: &'s Sweep<'a>,
    panel: &'s Panel<'a>,
    series: Vec<&'s Series<'a>>,
    /// Variants that failed a check in this sweep. A fast wrong answer wins nothing.
    failed: BTreeSet<&'a str>,
}

pub(crate) fn contests<'s, 'a>(sweep: &'s Sweep<'a>) -> Vec<Contest<'s, 'a>> {
    let mut contests = Vec::new();
    for panel in &sweep.panels {
        let mut rivals = BTreeMap::<_, Vec<_>>::new();
        for series in &panel.series {
            rivals.entry((series.origin, &series.setting)).or_default().push(series);
        }
        contests.extend(rivals.into_values().map(|series| {
            let failures = sweep.points().filter(|point| point.failed());
            let mut failed: BTreeSet<_> = failures.map(|point| &*point.record.variant).collect();
            failed.retain(|variant| series.iter().any(|series| series.variant == *variant));
            Contest { sweep, panel, series, failed }
        }));
    }
    contests
}

impl<'a> Contest<'_, 'a> {
    /// The verdict at the last level, then how the rest of the sweep differs.
    pub(crate) fn finding(&self, topic: &str) -> Option<Finding> {
        if let Some(choices) = self.choices(topic) {
            return Some(choices);
        }
        let levels = 0..self.panel.levels.len();
        let rankings: Vec<_> =
            levels.clone().filter_map(|at| Some((at, self.ranking(at)?))).collect();
        let last_starved = levels.rev().find(|&at| !self.starved(at).is_empty());
        let at = rankings.last().map(|&(at, _)| at).max(last_starved)?;
        let mut level = self.level(at);
        let setting = &self.series[0].setting;
        level.extend((!setting.is_empty()).then(|| format!(" with {setting}")));
        let last = rankings.last().filter(|(ranked, _)| *ranked == at).map(|(_, ranking)| ranking);
        let mut sentences = self.other_leaders(&rankings, last);
        let (lead, detail) = match last {
            Some(ranking) => {
                let ends = ranking.entries[..1].iter().chain(ranking.entries[1..].last());
                sentences.extend(ends.filter_map(|(name, _)| self.shape(name)));
                self.verdict(ranking, &level)
            }
            None => (format!("No winner at {level}"), "every variant starved clients".to_owned()),
        };
        sentences.extend(self.starvation());
        if !self.failed.is_empty() {
            let names = listed(&Vec::from_iter(self.failed.iter().copied()));
            sentences.push(format!("Not ranked, for failing a check: {names}."));
        }
        Some(Finding {
            target: self.sweep.id.clone(),
            topic: topic.to_owned(),
            conditions: self.conditions(at),
            simulated: self.panel.simulated,
            lead: format!("{lead}:"),
            rest: format!("{detail}."),
            notes: sentences.join(" "),
        })
    }

    /// The verdict of `ranking` at `level` in a few words, and the figures behind it.
    fn verdict(&self, ranking: &Ranking, level: &str) -> (String, String) {
        let first = ranking.entries[0];
        let (name, rate) = (first.0, self.rate(first.1.median));
        let leads = ranking.entries.iter().skip(1).map(|&other| lead_over(first, other));
        let (next, slowest) = (leads.clone().next(), leads.skip(1).next_back());
        let leads = next.into_iter().chain(slowest).collect::<Vec<_>>().join(" and ");
        match ranking.verdict {
            Verdict::Winner => (format!("{name} wins at {level}"), format!("{rate}, {leads}")),
            Verdict::TooClose => {
                let beaten = ranking.entries.iter().find(|(_, other)| first.1.clearly_above(other));
                let lead = beaten.map(|&other| format!(", {}", lead_over(first, other)));
                let (tied, lead) = (listed(&ranking.contenders()), lead.unwrap_or_default());
                let detail = format!("{tied} are too close to call; {name} has {rate}{lead}");
                (format!("No clear winner at {level}"), detail)
            }
            Verdict::Unproven => (
                format!("{name} is highest at {level}"),
                format!("{rate}, {leads} (a winner needs {REPEATS_TO_RANK} repeats)"),
            ),
            Verdict::Alone => (format!("{name} at {level}"), rate),
            Verdict::Idle => {
                (format!("Nothing completed at {level}"), "the medians are zero".to_owned())
            }
        }
    }

    /// The points at level `at` that compete, by variant: neither floors nor those that failed.
    fn entrants(&self, at: usize) -> impl Iterator<Item = (&'a str, &Point<'a>)> {
        let floors = self.sweep.about.map_or(&[][..], |about| &about.floors);
        let points =
            self.series.iter().filter_map(move |s| Some((s.variant, s.points[at].as_ref()?)));
        points.filter(|(name, _)| !self.failed.contains(name) && !floors.iter().any(|f| f == name))
    }

    /// How the entrants at level `at` compare. Speed that is bought by starving clients wins nothing.
    fn ranking(&self, at: usize) -> Option<Ranking<'a>> {
        let fair = self.entrants(at).filter(|(_, point)| !point.starved());
        let entry = |(name, point)| Some((name, verdict::ranked_throughput(point)?));
        Ranking::of(fair.filter_map(entry).collect())
    }

    /// The entrants that are not ranked at level `at`.
    fn starved(&self, at: usize) -> Vec<&'a str> {
        self.entrants(at).filter(|(_, point)| point.starved()).map(|(name, _)| name).collect()
    }

    /// Says who was not ranked for starving clients, and where.
    fn starvation(&self) -> Option<String> {
        let mut by_variant = BTreeMap::<&str, Vec<&str>>::new();
        for (at, level) in self.panel.levels.iter().enumerate() {
            for name in self.starved(at) {
                by_variant.entry(name).or_default().push(&level.label);
            }
        }
        let mut by_levels = BTreeMap::<String, Vec<&str>>::new();
        for (name, levels) in by_variant {
            let levels = phrase(&self.sweep.x, &Level::word(levels.join(", ")));
            by_levels.entry(levels).or_default().push(name);
        }
        let clauses = by_levels.iter().map(|(at, names)| format!("{} at {at}", names.join(", ")));
        let clauses = clauses.reduce(|a, b| format!("{a}; {b}"))?;
        Some(format!("Not ranked, for starving clients: {clauses}."))
    }

    /// The levels that go to someone other than the leader of `last`, the last level's ranking.
    fn other_leaders(&self, rankings: &[(usize, Ranking)], last: Option<&Ranking>) -> Vec<String> {
        let said = last.map(|last| (last.verdict, last.entries[0].0));
        let mut levels = BTreeMap::<_, (Vec<&str>, f64)>::new();
        for (at, ranking) in rankings {
            let name = ranking.entries[0].0;
            let verb = match ranking.verdict {
                verdict if said == Some((verdict, name)) => continue,
                Verdict::Winner => "wins",
                Verdict::Unproven => "is highest",
                Verdict::TooClose | Verdict::Alone | Verdict::Idle => continue,
            };
            let (labels, widest) = levels.entry((name, verb)).or_default();
            labels.push(&self.panel.levels[*at].label);
            *widest = widest.max(ranking.entries[0].1.median / ranking.entries[1].1.median);
        }
        let sentence = |((name, verb), (levels, widest)): ((&str, &str), (Vec<&str>, f64))| {
            let bound = if levels.len() > 1 { "up to " } else { "" };
            let lead = widest.is_finite().then(|| format!(", {bound}{} the next", margin(widest)));
            let levels = phrase(&self.sweep.x, &Level::word(levels.join(", ")));
            format!("{name} {verb} at {levels}{}.", lead.unwrap_or_default())
        };
        levels.into_iter().map(sentence).collect()
    }

    /// Where the curve of `variant` turns down, and what limits it, if either is known.
    fn shape(&self, variant: &str) -> Option<String> {
        let series = self.series.iter().find(|series| series.variant == variant)?;
        let fall =
            peak(series).filter(|_| self.sweep.x == THREADS).and_then(|peak| match peak.after {
                After::Lower { kept, .. } if kept < 0.9 => Some(format!(
                    "{variant} peaks at {} and ends at {} of that",
                    self.level(peak.at),
                    percent(kept)
                )),
                _ => None,
            });
        match (fall, limit(series.last()?.1)) {
            (Some(fall), Some(limit)) => Some(format!("{fall}; {limit}.")),
            (Some(fall), None) => Some(format!("{fall}.")),
            (None, limit) => Some(format!("For {variant}, {}.", limit?)),
        }
    }

    /// What a reader must know to quote the verdict at level `at`.
    fn conditions(&self, at: usize) -> String {
        let points = || self.series.iter().filter_map(|series| series.points[at].as_ref());
        let delays =
            points().flat_map(|p| &p.record.delays).filter(|(_, delay)| delay.asked_ns > 0);
        let mut delays: BTreeSet<_> =
            delays.map(|(name, delay)| (&**name, delay.asked_ns)).collect();
        let (conditions, unnamed) =
            self.panel.naming_delays(delays.iter().map(|it| it.0).collect());
        delays.retain(|(name, _)| unnamed.contains(name));
        let Series { setting, setup, .. } = self.series[0];
        let mut parts = vec![conditions, setting.clone(), setup.clone()];
        parts.extend(self.sweep.fixed.get(THREADS).map(|threads| phrase(THREADS, threads)));
        parts.extend(self.panel.simulated.then(|| self.panel.place.clone()));
        let modelled = |(name, ns)| format!("modelled {name} of {}", Unit::Nanos.show(ns as f64));
        parts.extend(delays.into_iter().map(modelled));
        if points().any(|point| point.has(Flag::Oversubscribed)) {
            parts.push("more threads than CPUs".to_owned());
        }
        parts.retain(|part| !part.is_empty());
        parts.join(" · ")
    }

    fn level(&self, at: usize) -> String {
        phrase(&self.sweep.x, &self.panel.levels[at])
    }

    fn rate(&self, throughput: f64) -> String {
        format!("{} {}/s", Unit::Plain.show(throughput), self.sweep.noun())
    }
}

fn peak(series: &Series) -> Option<Peak> {
    let curve = series.points.iter().map(|point| point.as_ref().and_then(Point::throughput));
    let starved = |at: usize| series.points[at].as_ref().is_some_and(Point::starved);
    Peak::of(&curve.collect::<Vec<_>>(), starved)
}

fn lead_over((_, best): Entry, (name, other): Entry) -> String {
    let ratio = best.median / other.median;
    if ratio.is_finite() {
        format!("{} {name}", margin(ratio))
    } else {
        format!("against none for {name}")
    }
}

/// `a, b and c`, cut short after a few.
pub(crate) fn listed(names: &[&str]) -> String {
    match names {
        [] => String::new(),
        [only] => (*only).to_owned(),
        [first @ .., last] if names.len() <= 4 => format!("{} and {last}", first.join(", ")),
        _ => format!("{} and {} others", names[..3].join(", "), names.len() - 3),
    }
}
