//! Decides which take of a round counts.
//!
//! A *round* is one repeat of all the variants at a point. One that something else disturbed is
//! taken again, and every take stays on disk. The quietest whole take counts. Only the recorded
//! noise is looked at, never a result.

use std::collections::{BTreeMap, HashMap};

use super::{Flag, Record};

/// How much other work got in a trial's way. A greater value is worse.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Disturbance {
    /// Whether the trial is flagged as noisy.
    pub noisy: bool,
    /// The share of its CPUs' time that it lost, in thousandths.
    lost: u32,
}

impl Disturbance {
    /// That of `record`.
    pub fn of(record: &Record) -> Self {
        let lost = record.noise.map_or(0.0, |noise| {
            let length = (record.warmup_ns as f64 + record.duration_ns as f64).max(1.0);
            noise.others + noise.steal + noise.throttled_ns as f64 / length
        });
        Self { noisy: record.has(Flag::Noisy), lost: (lost * 1e3).round() as u32 }
    }
}

/// The takes of one round, by their number: how many trials each has, and its worst disturbance.
#[derive(Clone, Debug, Default)]
pub struct Takes(BTreeMap<u32, (usize, Disturbance)>);

impl Takes {
    /// Adds a trial to the take `retake`.
    pub fn add(&mut self, retake: u32, disturbance: Disturbance) {
        let (trials, worst) = self.0.entry(retake).or_default();
        (*trials, *worst) = (*trials + 1, disturbance.max(*worst));
    }

    /// The take that counts, and its disturbance. A take that was cut short loses to a whole one,
    /// and of two that are equally quiet the earlier counts.
    pub fn counted(&self) -> (u32, Disturbance) {
        let whole = self.0.values().map(|&(trials, _)| trials).max();
        let whole = self.0.iter().filter(|(_, (trials, _))| Some(*trials) == whole);
        whole.map(|(&take, &(_, worst))| (take, worst)).min_by_key(|it| it.1).unwrap_or_default()
    }

    /// The number of the latest take.
    pub fn latest(&self) -> u32 {
        self.0.keys().next_back().copied().unwrap_or(0)
    }
}

/// What the trials of one round have in common, and no others.
fn round_of(record: &Record) -> String {
    let Record { machine_id, build_id, experiment, sweep, subject, inputs, .. } = record;
    let Record { threads, params, pin, memory, rate, repeat, seed, .. } = record;
    let origin = (machine_id, build_id, experiment, sweep, subject, inputs);
    format!("{origin:?} {:?}", (threads, params, pin, memory, rate, repeat, seed))
}

/// Flags as [retaken](Flag::Retaken) the trials of every take that does not count.
pub(super) fn flag_retaken(records: &mut [Record]) {
    if records.iter().all(|record| record.retake == 0) {
        return;
    }
    let names = Vec::from_iter(records.iter().map(round_of));
    let mut rounds = HashMap::<_, Takes>::new();
    for (name, record) in names.iter().zip(&*records) {
        rounds.entry(name).or_default().add(record.retake, Disturbance::of(record));
    }
    for (name, record) in names.iter().zip(records) {
        if rounds[name].counted().0 != record.retake {
            record.flag(Flag::Retaken);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::Noise;
    use super::*;

    /// Which takes of one round count, given the share of time that each trial of each lost.
    fn counted(takes: &[&[f64]]) -> Vec<u32> {
        let mut records = Vec::new();
        for (retake, trials) in (0..).zip(takes) {
            records.extend(trials.iter().map(|&steal| Record {
                retake,
                // The noisier the faster, so that choosing by the result would go wrong.
                throughput: steal,
                noise: Some(Noise { steal, ..Noise::default() }),
                flags: Vec::from_iter((steal > 0.1).then_some(Flag::Noisy)),
                ..Record::default()
            }));
        }
        // A trial at another point, which no retake may displace.
        records.push(Record { threads: 2, flags: vec![Flag::Noisy], ..Record::default() });
        flag_retaken(&mut records);
        assert!(!records.pop().unwrap().has(Flag::Retaken));
        records.iter().filter(|r| !r.has(Flag::Retaken)).map(|r| r.retake).collect()
    }

    #[test]
    fn the_quietest_whole_take_counts() {
        assert_eq!(counted(&[&[0.0, 0.5]]), [0, 0]);
        assert_eq!(counted(&[&[0.0, 0.5], &[0.05, 0.05]]), [1, 1]);
        assert_eq!(counted(&[&[0.0, 0.5], &[0.2, 0.3], &[0.4, 0.0]]), [1, 1]);
        assert_eq!(counted(&[&[0.0, 0.5], &[0.0]]), [0, 0]);
    }
}
