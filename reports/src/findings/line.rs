//! Puts the ranking at the end of a group's curves into one short line.

use std::collections::BTreeMap;

use lockbench_harness::record::Flag;

use super::group::ComparisonGroup;
use super::ranking::{Entry, RankingOutcome};
use crate::results::condition::{THREADS, phrase};
use crate::unit::{Unit, listed};

impl ComparisonGroup<'_, '_> {
    /// Whether the group is simulated, its setting, and the outcome there.
    pub(crate) fn in_a_line(&self) -> Option<(bool, String, String)> {
        let at = self.panel.last()?;
        let threads = self.sweep.fixed.get(THREADS).map(|threads| phrase(THREADS, threads));
        let parts = [&self.describe_x(at), &self.panel.conditions, &self.series[0].setting];
        let parts = parts.into_iter().chain(&threads).filter(|part| !part.is_empty());
        let mut setting = Vec::from_iter(parts.cloned());
        let points = || self.series.iter().filter_map(|series| series.points[at].as_ref());
        if points().any(|point| point.has(Flag::Oversubscribed)) {
            let threads = setting.iter_mut().find(|part| part.ends_with(THREADS));
            threads.into_iter().for_each(|part| *part += " > CPUs");
        }
        let delays = points().flat_map(|point| &point.record.delays);
        let delays = BTreeMap::from_iter(delays.map(|(name, delay)| (name, delay.asked_ns as f64)));
        let delays =
            delays.into_iter().map(|(name, ns)| format!("{} {name}", Unit::Nanos.show(ns)));
        setting.extend(
            delays.reduce(|a, b| format!("{a} and {b}")).map(|it| format!("modelled {it}")),
        );
        if let Some(name) = self.sweep.name.filter(|&name| name != self.sweep.x) {
            setting.insert(0, name.to_owned());
        }
        let mut outcome = self.outcome(at);
        let starved = self.starved(at);
        outcome.extend((!starved.is_empty()).then(|| format!("; starved: {}", listed(&starved))));
        let failed = Vec::from_iter(self.failed.iter().copied());
        outcome.extend((!failed.is_empty()).then(|| format!("; FAILED: {}", listed(&failed))));
        Some((self.panel.simulated, setting.join(", "), outcome))
    }

    fn outcome(&self, at: usize) -> String {
        let Some(ranking) = self.ranking(at) else { return "no winner".to_owned() };
        let (best, others) = (&ranking.entries[0], &ranking.entries[1..]);
        let (name, rate) = (best.name, Unit::Plain.show(best.throughput.median));
        let lead = |other: &Entry| {
            format!(", {}{}", best.lead_over(other), if other.steady { "" } else { " (unsteady)" })
        };
        let slowest = others.last().filter(|last| best.beats(last)).map(lead).unwrap_or_default();
        match ranking.outcome {
            RankingOutcome::Winner => {
                let next = others.first().filter(|_| others.len() > 1).map(lead);
                format!("{name} wins: {rate}/s{}{slowest}", next.unwrap_or_default())
            }
            RankingOutcome::TooClose => {
                format!("{} are close: {rate}/s{slowest}", listed(&ranking.contenders()))
            }
            RankingOutcome::Unproven => format!("{name} is highest: {rate}/s, in too few repeats"),
            RankingOutcome::Unsteady => format!("no winner: {name} has {rate}/s, but is unsteady"),
            RankingOutcome::Alone => {
                let first = (0..at).find_map(|at| Some((at, self.ranking(at)?)));
                let start = first.map(|(at, first)| {
                    let rate = Unit::Plain.show(first.entries[0].throughput.median);
                    format!(", from {rate}/s at {}", self.describe_x(at))
                });
                let doubt = if best.steady { "" } else { " (unsteady)" };
                format!("{name}: {rate}/s{doubt}{}", start.unwrap_or_default())
            }
            RankingOutcome::Idle => "nothing completed".to_owned(),
        }
    }
}
