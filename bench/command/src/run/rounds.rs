//! What the rounds of one group have shown so far, and so whether it needs another.
//!
//! A group is the points that differ only in their variant, and its first is the baseline.

use std::collections::BTreeMap;

use lockbench_harness::record::{Disturbance, Takes};
use lockbench_reports::precision::{self, Throughputs};

use super::point::{Outcome, Point};

/// One repeat of a group, in all its takes.
#[derive(Default)]
struct Round {
    takes: Takes,
    /// Each trial, with its point's position in the group.
    trials: Vec<(usize, Outcome)>,
}

/// A take that a group is due, beyond its planned ones.
pub(super) struct FollowUp {
    pub(super) repeat: u32,
    pub(super) retake: u32,
    /// The positions of the points that it lacks.
    pub(super) members: Vec<usize>,
    /// How disturbed the round is without it.
    pub(super) disturbance: Disturbance,
}

pub(super) struct Rounds<'a> {
    group: &'a [Point<'a>],
    by_repeat: BTreeMap<u32, Round>,
}

impl<'a> Rounds<'a> {
    /// The rounds that an earlier run of `group` left.
    pub(super) fn new(group: &'a [Point<'a>]) -> Self {
        let mut rounds = Self { group, by_repeat: BTreeMap::new() };
        for (member, point) in group.iter().enumerate() {
            point.earlier.iter().for_each(|&outcome| rounds.add(member, outcome));
        }
        rounds
    }

    pub(super) fn add(&mut self, member: usize, outcome: Outcome) {
        let round = self.by_repeat.entry(outcome.repeat).or_default();
        round.takes.add(outcome.retake, outcome.disturbance);
        round.trials.push((member, outcome));
    }

    /// The takes that were cut short, and a new one for each round that is still disturbed.
    pub(super) fn retakes(&self) -> Vec<FollowUp> {
        let allowed = self.group[0].how.repetition.retakes;
        let due = |(&repeat, round): (&u32, &Round)| {
            let (latest, (_, disturbance)) = (round.takes.latest(), round.takes.counted());
            for retake in 0..=latest {
                let has =
                    |member| round.trials.iter().any(|t| t.0 == member && t.1.retake == retake);
                let members = Vec::from_iter((0..self.group.len()).filter(|&member| !has(member)));
                if !members.is_empty() {
                    return Some(FollowUp { repeat, retake, members, disturbance });
                }
            }
            (disturbance.noisy && latest < allowed)
                .then(|| FollowUp { disturbance, ..self.whole(repeat, latest + 1) })
        };
        self.by_repeat.iter().filter_map(due).collect()
    }

    /// One more repeat, if some figure is not yet as tight as was asked and there is room for one.
    /// All the variants get it, so that their medians cover the same stretch of time.
    pub(super) fn extra(&self) -> Option<FollowUp> {
        let repetition = self.group[0].how.repetition;
        let target = repetition.precision?;
        let repeat = (0..repetition.most).find(|repeat| !self.by_repeat.contains_key(repeat))?;
        let falls_short = |own: &Throughputs, baseline| {
            precision::aimed_at(own, baseline)
                .is_some_and(|it| precision::shortfall(&it, target).is_some())
        };
        // A variant that fails its check has no figure worth refining.
        let all = Vec::from_iter((0..self.group.len()).map(|member| self.throughputs(member)));
        let wanted = match &all[..] {
            [Some(alone)] => falls_short(alone, None),
            [Some(baseline), rivals @ ..] => {
                rivals.iter().flatten().any(|own| falls_short(own, Some(baseline)))
            }
            _ => false,
        };
        wanted.then(|| self.whole(repeat, 0))
    }

    fn whole(&self, repeat: u32, retake: u32) -> FollowUp {
        let members = (0..self.group.len()).collect();
        FollowUp { repeat, retake, members, disturbance: Disturbance::default() }
    }

    /// Those of the takes that count. `None` if any of them failed.
    fn throughputs(&self, member: usize) -> Option<Throughputs> {
        let counted = self.by_repeat.values().filter_map(|round| {
            let (take, _) = round.takes.counted();
            round.trials.iter().find(|(at, outcome)| *at == member && outcome.retake == take)
        });
        counted.map(|(_, outcome)| Some((outcome.repeat.into(), outcome.throughput?))).collect()
    }
}
