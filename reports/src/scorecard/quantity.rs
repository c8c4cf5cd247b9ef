//! Finds a claim's points among the records, and computes its quantity from them.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::Record;
use lockbench_profiles::claims::{Claim, Combine, Figure, Spot, THREADS, VARIANT};

use crate::results::condition::is_set_to;
use crate::results::{Origin, Point, ResultSet, Sweep, time_share, unintended_aborts};
use crate::stats::{Estimate, REPEATS_TO_RANK};
use crate::unit::{counted, listed};

/// A claim's quantity on one machine.
#[derive(Debug)]
pub(super) struct Quantity<'s, 'a> {
    pub(super) estimate: Estimate,
    /// For each case, the point of the claim and then its rivals.
    pub(super) cases: Vec<Vec<&'s Point<'a>>>,
}

/// The figures that a claim reads from the trials of one point.
struct Figures<'a> {
    variant: &'a str,
    by_seed: BTreeMap<u64, Vec<f64>>,
}

impl<'a> Figures<'a> {
    fn of(claim: &Claim, point: &Point<'a>) -> Self {
        let mut by_seed = BTreeMap::<_, Vec<_>>::new();
        for record in &point.trials {
            by_seed.entry(record.seed).or_default().extend(read(claim, record));
        }
        Self { variant: &point.record.variant, by_seed }
    }
}

impl<'s, 'a> Quantity<'s, 'a> {
    /// Computes the quantity once for each repeat, and takes the median. The error is a clause that
    /// says why the claim cannot be tested.
    pub(super) fn of(
        claim: &Claim,
        sweep: &'s Sweep<'a>,
        origin: Origin,
        results: &ResultSet,
    ) -> Result<Self, String> {
        let mut cases = Vec::new();
        for case in claim.each_case() {
            let points = case.spots().map(|spot| find(claim, sweep, origin, spot, results));
            cases.push(points.collect::<Result<Vec<_>, _>>()?);
        }
        // The variants of a repeat share its seed and its round, so they are compared in pairs.
        let seeds = |point: &&Point| BTreeSet::from_iter(point.trials.iter().map(|r| r.seed));
        let shared = cases.iter().flatten().map(seeds).reduce(|a, b| &a & &b).unwrap_or_default();
        if shared.len() < REPEATS_TO_RANK {
            let repeats = counted(shared.len(), "repeat");
            return Err(format!("its points share {repeats}, and it needs {REPEATS_TO_RANK}"));
        }
        let by_seed = |points: &Vec<_>| points.iter().map(|&it| Figures::of(claim, it)).collect();
        let figures: Vec<Vec<_>> = cases.iter().map(by_seed).collect();
        let repeats = shared.into_iter().map(|seed| {
            let values = figures.iter().map(|points| in_one_case(claim, points, seed));
            Ok(combine(claim.cases, &values.collect::<Result<Vec<_>, String>>()?))
        });
        let repeats = repeats.collect::<Result<Vec<_>, String>>()?;
        let stopped_early = cases.iter().flatten().any(|point| point.precision().is_some());
        let estimate =
            if stopped_early { Estimate::sequential(repeats) } else { Estimate::of(repeats) };
        Ok(Self { estimate: estimate.ok_or("its figures overflow")?, cases })
    }

    /// The simulator's known error. `None` if it was measured.
    pub(super) fn known_error(&self) -> Option<f64> {
        self.cases.iter().flatten().filter_map(|point| point.known_error).reduce(f64::max)
    }

    /// Says which variants starved clients or did not settle at its points, as a clause, if any did.
    pub(super) fn doubts(&self) -> Option<String> {
        let clause = |what: &str, test: fn(&Point) -> bool| {
            let points = self.cases.iter().flatten().filter(|point| test(point));
            let names: BTreeSet<_> = points.map(|point| &*point.record.variant).collect();
            (!names.is_empty()).then(|| format!("{} {what}", listed(&Vec::from_iter(names))))
        };
        let starved = clause("starved clients", |point| point.starved());
        let unsteady = clause("did not settle", |point| point.unsteady() && !point.starved());
        starved.into_iter().chain(unsteady).reduce(|a, b| format!("{a}, and {b}"))
    }
}

fn in_one_case(claim: &Claim, points: &[Figures], seed: u64) -> Result<f64, String> {
    let figure = |point: &Figures| {
        let repeat = Estimate::of(point.by_seed.get(&seed).into_iter().flatten().copied());
        let lacking = || format!("a trial of {} lacks the figure", point.variant);
        repeat.map(|repeat| repeat.median).ok_or_else(lacking)
    };
    let figures = points.iter().map(figure).collect::<Result<Vec<_>, _>>()?;
    let ratio = match &figures[..] {
        [alone] => *alone,
        _ => figures[0] / combine(claim.rivals, &figures[1..]),
    };
    // An infinite ratio is refused here, because taking the lowest of several cases would hide it.
    if ratio.is_finite() { Ok(ratio) } else { Err("the divisor is zero in some repeat".to_owned()) }
}

fn combine(how: Combine, values: &[f64]) -> f64 {
    match how {
        Combine::Mean => values.iter().sum::<f64>() / values.len() as f64,
        Combine::Highest => values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        Combine::Lowest => values.iter().copied().fold(f64::INFINITY, f64::min),
    }
}

/// The one point of `origin` that `spot` picks. Of several, that is the one whose other parameters
/// are nearest the defaults of its run.
fn find<'s, 'a>(
    claim: &Claim,
    sweep: &'s Sweep<'a>,
    origin: Origin,
    spot: &Spot,
    results: &ResultSet,
) -> Result<&'s Point<'a>, String> {
    let series = sweep.panels.iter().flat_map(|panel| &panel.series).filter(|s| s.origin == origin);
    let points = series.flat_map(|series| series.points.iter().flatten());
    let cpus = points.clone().map(|point| point.record.boundaries.cpus).max();
    let mut found: Vec<_> = points.filter(|point| is_at(point.record, spot)).collect();
    let changed = |point: &&Point| results.changed_parameters(point.record);
    let fewest = found.iter().map(changed).min();
    found.retain(|point| Some(changed(point)) == fewest);
    let name = || {
        let settings: Vec<_> = spot.iter().map(|(name, value)| format!("{name}={value}")).collect();
        settings.join(", ")
    };
    match (&found[..], cpus) {
        (_, Some(cpus)) if cpus < claim.cpus => Err(too_small(claim, cpus)),
        ([point], _) if point.failed() => Err(format!("{} failed its check", name())),
        ([point], _) => Ok(point),
        ([], _) => Err(format!("there is no trial of {}", name())),
        _ => Err(format!("several points have {}", name())),
    }
}

/// Why a machine of `cpus` cannot test `claim`.
pub(super) fn too_small(claim: &Claim, cpus: usize) -> String {
    format!("it needs {}, and this host has {cpus}", counted(claim.cpus, "CPU"))
}

fn is_at(record: &Record, spot: &Spot) -> bool {
    spot.iter().all(|(name, typed)| match &**name {
        VARIANT => record.variant == *typed,
        THREADS => lockbench_input::units::parse_count(typed) == Ok(record.threads as u64),
        _ => is_set_to(record, name, typed),
    })
}

/// The value, in one trial, of the metric that `claim` is about.
pub(super) fn read(claim: &Claim, record: &Record) -> Option<f64> {
    let part = &*claim.part;
    let (completed, throughput, aborts, latency) = match claim.figure {
        Figure::TimeShare => return time_share(record, part),
        Figure::Statistic => return Some(record.stats.get(part)?.value),
        _ if part.is_empty() => {
            (record.completed, record.throughput, &record.aborts, record.latency_ns)
        }
        _ => {
            let group = record.by_type.get(part).or_else(|| record.apart.get(part))?;
            (group.completed, group.throughput, &group.aborts, group.latency_ns)
        }
    };
    match claim.figure {
        Figure::TimePerOperation => Some(1e9 / throughput),
        Figure::P50 => Some(latency?.p50 as f64),
        Figure::P95 => Some(latency?.p95 as f64),
        Figure::Aborts => Some(unintended_aborts(aborts) / completed as f64),
        Figure::Throughput | Figure::TimeShare | Figure::Statistic => Some(throughput),
    }
}
