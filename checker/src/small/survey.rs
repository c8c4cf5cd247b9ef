//! Totals over many histories: rejections, rollbacks, time and anomalies.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::{Anomaly, History, Judge, Source, classify};

/// How many histories a judge takes between two readings of the clock, so that timing costs next to
/// nothing.
const BATCH: usize = 256;

/// One judge's totals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Histories that it did not accept.
    pub rejected: u64,
    /// Transactions that it rolled back in histories that `serial-si` rejects.
    pub true_rollbacks: u64,
    /// Transactions that it rolled back in the other histories.
    pub false_rollbacks: u64,
    /// The time that it took, summed over the threads.
    pub time: Duration,
}

/// The totals of every judge over some histories.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    histories: u64,
    commits: u64,
    tallies: [Tally; Judge::ALL.len()],
    anomalies: FxHashMap<Anomaly, u64>,
}

impl Survey {
    /// Judges the histories on this thread.
    pub fn of(histories: &[History]) -> Self {
        let mut survey = Self::default();
        histories.chunks(BATCH).for_each(|batch| survey.add(batch));
        survey
    }

    /// Judges generated histories on several threads. `progress` is told how many more are done.
    pub fn run(source: &Source, threads: NonZeroUsize, progress: impl Fn(u64) + Sync) -> Self {
        let next_part = AtomicU64::new(0);
        let work = || {
            let mut survey = Self::default();
            let (mut batch, mut filled) = (vec![History::default(); BATCH], 0);
            let parts = std::iter::repeat_with(|| next_part.fetch_add(1, Ordering::Relaxed));
            for part in parts.take_while(|&part| part < source.parts()) {
                let before = survey.histories;
                let Ok(()) = source.visit_part::<Infallible>(part, &mut |history| {
                    batch[filled].copy_from(history);
                    filled += 1;
                    if filled == BATCH {
                        survey.add(&batch[..std::mem::take(&mut filled)]);
                    }
                    Ok(())
                });
                progress(survey.histories - before);
            }
            survey.add(&batch[..filled]);
            progress(filled as u64);
            survey
        };
        std::thread::scope(|scope| {
            // A thread that cannot start only leaves more for the others.
            let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..threads.get()).filter_map(spawn).collect();
            let mut total = work();
            for helper in helpers {
                total.merge(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            total
        })
    }

    /// How many histories were judged.
    pub fn histories(&self) -> u64 {
        self.histories
    }

    /// How many transactions asked to commit: the base of a rollback rate.
    pub fn commits(&self) -> u64 {
        self.commits
    }

    /// One judge's totals.
    pub fn tally(&self, judge: Judge) -> Tally {
        self.tallies[judge as usize]
    }

    /// How many histories hold each anomaly.
    pub fn anomalies(&self) -> BTreeMap<Anomaly, u64> {
        self.anomalies.iter().map(|(&anomaly, &count)| (anomaly, count)).collect()
    }

    fn add(&mut self, batch: &[History]) {
        self.histories += batch.len() as u64;
        // `serial-si` comes before the judges whose rollbacks it sorts into true and false.
        let mut harmless = [false; BATCH];
        for &judge in Judge::ALL {
            let tally = &mut self.tallies[judge as usize];
            let start = Instant::now();
            for (history, harmless) in batch.iter().zip(&mut harmless) {
                let ruling = judge.rule(history);
                if judge == Judge::SerialSi {
                    *harmless = ruling.accepts;
                }
                tally.rejected += u64::from(!ruling.accepts);
                let rollbacks =
                    if *harmless { &mut tally.false_rollbacks } else { &mut tally.true_rollbacks };
                *rollbacks += u64::from(ruling.rollbacks);
            }
            tally.time += start.elapsed();
        }
        for history in batch {
            self.commits += u64::from(history.committers().count_ones());
            if let Some(anomaly) = classify(history) {
                *self.anomalies.entry(anomaly).or_default() += 1;
            }
        }
    }

    fn merge(&mut self, other: Self) {
        self.histories += other.histories;
        self.commits += other.commits;
        for (tally, more) in self.tallies.iter_mut().zip(other.tallies) {
            tally.rejected += more.rejected;
            tally.true_rollbacks += more.true_rollbacks;
            tally.false_rollbacks += more.false_rollbacks;
            tally.time += more.time;
        }
        for (anomaly, count) in other.anomalies {
            *self.anomalies.entry(anomaly).or_default() += count;
        }
    }
}
