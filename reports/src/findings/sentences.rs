//! Puts the rankings of a group of series into sentences.

use std::collections::BTreeMap;

use super::choices;
use super::group::{Contest, lead_over, peak};
use super::verdict::{After, Ranking, Verdict, limit};
use crate::page::Finding;
use crate::stats::REPEATS_TO_RANK;
use crate::study::level::{Level, THREADS, phrase};
use crate::unit::{listed, margin, percent};

impl Contest<'_, '_> {
    /// The verdict at the last level, then how the rest of the sweep differs.
    pub(crate) fn finding(&self, topic: &str) -> Option<Finding> {
        if let Some(choices) = choices::finding(self, topic) {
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
}
