//! Puts the rankings of a group of series into sentences.

use std::collections::BTreeMap;

use super::designs;
use super::group::{ComparisonGroup, peak};
use super::ranking::{AfterPeak, Ranking, RankingOutcome, bottleneck};
use crate::page::Finding;
use crate::results::condition::{ConditionValue, THREADS, phrase};
use crate::stats::REPEATS_TO_RANK;
use crate::unit::{listed, margin, percent};

impl ComparisonGroup<'_, '_> {
    /// The group's finding: who leads at the last x value, and how the rest of the sweep differs.
    pub(crate) fn finding(&self, link_text: &str) -> Option<Finding> {
        if let Some(finding) = designs::finding(self, link_text) {
            return Some(finding);
        }
        let x_values = 0..self.panel.x_values.len();
        let rankings: Vec<_> =
            x_values.clone().filter_map(|at| Some((at, self.ranking(at)?))).collect();
        let last_starved = x_values.rev().find(|&at| !self.starved(at).is_empty());
        let at = rankings.last().map(|&(at, _)| at).max(last_starved)?;
        let mut x_value = self.describe_x(at);
        let setting = &self.series[0].setting;
        x_value.extend((!setting.is_empty()).then(|| format!(" with {setting}")));
        let last = rankings.last().filter(|(ranked, _)| *ranked == at).map(|(_, ranking)| ranking);
        let mut sentences = self.other_leaders(&rankings, last);
        let (lead, detail) = match last {
            Some(ranking) => {
                let ends = ranking.entries[..1].iter().chain(ranking.entries[1..].last());
                sentences.extend(ends.filter_map(|entry| self.shape(entry.name)));
                self.verdict(ranking, &x_value)
            }
            None => (format!("No winner at {x_value}"), "every variant starved clients".to_owned()),
        };
        let starved = self.whereabouts(|at| self.starved(at));
        sentences.extend(starved.map(|who| format!("Not ranked, for starving clients: {who}.")));
        let unsteady = self.whereabouts(|at| self.unsteady(at));
        sentences.extend(unsteady.map(|who| format!("Unsteady, and so in doubt: {who}.")));
        if !self.failed.is_empty() {
            let names = listed(&Vec::from_iter(self.failed.iter().copied()));
            sentences.push(format!("Not ranked, for failing a check: {names}."));
        }
        Some(Finding {
            target: self.sweep.id.clone(),
            link_text: link_text.to_owned(),
            conditions: self.conditions(at),
            simulated: self.panel.simulated,
            lead: format!("{lead}:"),
            rest: format!("{detail}."),
            notes: sentences.join(" "),
        })
    }

    /// The outcome of `ranking` at `x_value` in a few words, and the numbers behind it.
    fn verdict(&self, ranking: &Ranking, x_value: &str) -> (String, String) {
        let first = ranking.entries[0];
        let (name, rate) = (first.name, self.rate(first.throughput.median));
        let leads = ranking.entries.iter().skip(1).map(|other| first.lead_over(other));
        let (next, slowest) = (leads.clone().next(), leads.skip(1).next_back());
        let leads = next.into_iter().chain(slowest).collect::<Vec<_>>().join(" and ");
        match ranking.outcome {
            RankingOutcome::Winner => {
                (format!("{name} wins at {x_value}"), format!("{rate}, {leads}"))
            }
            RankingOutcome::TooClose => {
                let beaten = ranking.entries.iter().find(|other| first.beats(other));
                let lead = beaten.map(|other| format!(", {}", first.lead_over(other)));
                let (tied, lead) = (listed(&ranking.contenders()), lead.unwrap_or_default());
                let why = if ranking.is_inside_error() {
                    "inside the known error"
                } else {
                    "too close to call"
                };
                let detail = format!("{tied} are {why}; {name} has {rate}{lead}");
                (format!("No clear winner at {x_value}"), detail)
            }
            RankingOutcome::Unproven => (
                format!("{name} is highest at {x_value}"),
                format!("{rate}, {leads} (a winner needs {REPEATS_TO_RANK} repeats)"),
            ),
            RankingOutcome::Unsteady => (
                format!("No winner at {x_value}"),
                format!("{name} is highest, with {rate}, but did not settle"),
            ),
            RankingOutcome::Alone => (format!("{name} at {x_value}"), rate),
            RankingOutcome::Idle => {
                (format!("Nothing completed at {x_value}"), "the medians are zero".to_owned())
            }
        }
    }

    /// The variants that `who` finds at any x value, and where.
    fn whereabouts<'n>(&self, who: impl Fn(usize) -> Vec<&'n str>) -> Option<String> {
        let mut by_variant = BTreeMap::<&str, Vec<&str>>::new();
        for (at, x_value) in self.panel.x_values.iter().enumerate() {
            for name in who(at) {
                by_variant.entry(name).or_default().push(&x_value.label);
            }
        }
        let mut by_x_values = BTreeMap::<String, Vec<&str>>::new();
        for (name, x_values) in by_variant {
            let x_values = phrase(&self.sweep.x, &ConditionValue::word(x_values.join(", ")));
            by_x_values.entry(x_values).or_default().push(name);
        }
        let clauses = by_x_values.iter().map(|(at, names)| format!("{} at {at}", names.join(", ")));
        clauses.reduce(|a, b| format!("{a}; {b}"))
    }

    /// Sentences on the x values at which the leader is not that of `last`, the final ranking.
    fn other_leaders(&self, rankings: &[(usize, Ranking)], last: Option<&Ranking>) -> Vec<String> {
        let said = last.map(|last| (last.outcome, last.entries[0].name));
        let mut x_values = BTreeMap::<_, (Vec<&str>, f64)>::new();
        for (at, ranking) in rankings {
            let name = ranking.entries[0].name;
            let verb = match ranking.outcome {
                verdict if said == Some((verdict, name)) => continue,
                RankingOutcome::Winner => "wins",
                RankingOutcome::Unproven => "is highest",
                _ => continue,
            };
            let (labels, widest) = x_values.entry((name, verb)).or_default();
            labels.push(&self.panel.x_values[*at].label);
            *widest = widest.max(ranking.entries[0].ratio_to(&ranking.entries[1]));
        }
        let sentence = |((name, verb), (x_values, widest)): ((&str, &str), (Vec<&str>, f64))| {
            let bound = if x_values.len() > 1 { "up to " } else { "" };
            let lead = widest.is_finite().then(|| format!(", {bound}{} the next", margin(widest)));
            let x_values = phrase(&self.sweep.x, &ConditionValue::word(x_values.join(", ")));
            format!("{name} {verb} at {x_values}{}.", lead.unwrap_or_default())
        };
        x_values.into_iter().map(sentence).collect()
    }

    /// Says where the curve of `variant` turns down, and what its bottleneck is, if either is
    /// known.
    fn shape(&self, variant: &str) -> Option<String> {
        let series = self.series.iter().find(|series| series.variant == variant)?;
        let fall =
            peak(series).filter(|_| self.sweep.x == THREADS).and_then(|peak| match peak.after {
                AfterPeak::Lower { kept, .. } if kept < 0.9 => Some(format!(
                    "{variant} peaks at {} and ends at {} of that",
                    self.describe_x(peak.at),
                    percent(kept)
                )),
                _ => None,
            });
        match (fall, bottleneck(series.last()?.1)) {
            (Some(fall), Some(bottleneck)) => Some(format!("{fall}; {bottleneck}.")),
            (Some(fall), None) => Some(format!("{fall}.")),
            (None, bottleneck) => Some(format!("For {variant}, {}.", bottleneck?)),
        }
    }
}
