//! The metrics of the work itself: latency, aborts, fairness, each transaction type, and the
//! subject's own statistics.

use lockbench_harness::record::{Flag, Group, Latency, Record, USER_ABORT};

use super::figure::{Metric, collect, per_operation};
use super::section::{ChartLimit, charts_and_table, hint, section};
use crate::page::Block;
use crate::results::{Sweep, unintended_aborts};
use crate::unit::Unit;

pub(super) fn latency(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let percentile = |name: &str, charted, pick: fn(Latency) -> u64| {
        let metric = Metric::new(name, Unit::Nanos, move |r| Some(pick(r.latency_ns?) as f64));
        let mut metric = metric.labelled(format!("{name} latency"), "latency");
        metric.charted = charted;
        metric
    };
    let metrics = vec![
        percentile("p50", limit.charts > 1, |latency| latency.p50),
        percentile("p95", false, |latency| latency.p95),
        percentile("p99", true, |latency| latency.p99),
        percentile("p99.9", false, |latency| latency.p999),
        percentile("max", false, |latency| latency.max),
    ];
    let guide = format!(
        "Lower is better: the time from first attempt to completion, retries included. A p99 far \
         above the p50 means that a few wait much longer than the rest.{}",
        sweep.counting_note()
    );
    let mut blocks = charts_and_table(sweep, limit, &guide, metrics)?;
    if sweep.points().any(|point| point.has(Flag::LatencyTruncated)) {
        let note = "Some trials were too short for their slowest operations, so their latency is understated.";
        blocks.insert(0, Block::warning(note, Vec::new()));
    }
    Ok(section("Latency", "p50 to p99.9", blocks))
}

pub(super) fn aborts(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let causes =
        collect(sweep, |r| r.aborts.iter().filter(|(_, n)| **n > 0).map(|(cause, _)| &**cause));
    let axis = format!("aborts per {}", sweep.singular_noun());
    let mut metrics = Vec::new();
    if causes.iter().filter(|&&cause| cause != USER_ABORT).count() > 1 {
        let all = Metric::new("all but user", Unit::Plain, |r| {
            per_operation(r, unintended_aborts(&r.aborts))
        });
        metrics.push(all.labelled("aborts of all causes but user", &axis));
    }
    // Intended rollbacks say least about a protocol, so they come last.
    let (intended, others): (Vec<&str>, Vec<_>) = causes.iter().partition(|&&c| c == USER_ABORT);
    for cause in others.into_iter().chain(intended) {
        let read =
            move |r: &Record| per_operation(r, r.aborts.get(cause).map_or(0.0, |&n| n as f64));
        metrics
            .push(Metric::new(cause, Unit::Plain, read).labelled(format!("{cause} aborts"), &axis));
    }
    let guide = format!(
        "Aborted attempts for each {}, by cause; at 1, half of all attempts fail. The cause \
         \u{201c}{USER_ABORT}\u{201d} counts rollbacks that the workload intended.",
        sweep.singular_noun()
    );
    Ok(section("Aborts", hint(&causes), charts_and_table(sweep, limit, &guide, metrics)?))
}

pub(super) fn fairness(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    if sweep.trials().all(|record| record.threads == 1) {
        return Ok(None);
    }
    let metric = Metric::new("fairness", Unit::Plain, |record| record.fairness);
    let guide = "Jain's index over the threads' completions: 1 when all complete equally many, and \
                 1/n when one of n threads does everything. Throughput can be bought by starving threads.";
    let blocks =
        charts_and_table(sweep, limit, guide, vec![metric.labelled("fairness", "Jain's index")])?;
    Ok(section("Fairness", "", blocks))
}

pub(super) fn statistics(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let names = collect(sweep, |r| r.stats.iter().map(|(name, figure)| (name, &figure.unit)));
    let metrics = names.iter().map(|&(name, unit)| {
        let read = move |r: &Record| Some(r.stats.get(name).filter(|s| s.unit == *unit)?.value);
        match &**unit {
            "ns" => Metric::new(name, Unit::Nanos, read).labelled(name, "time"),
            "share" => Metric::new(name, Unit::Share, read).labelled(name, "share"),
            "" => Metric::new(name, Unit::Plain, read),
            _ => Metric::new(&format!("{name} ({unit})"), Unit::Plain, read).labelled(name, unit),
        }
    });
    let guide = format!(
        "Figures that {} keeps about itself. A variant without a curve does not keep that figure.",
        sweep.subject
    );
    let blocks = charts_and_table(sweep, limit, &guide, metrics.collect())?;
    Ok(section("Own statistics", hint(names.iter().map(|(name, _)| name)), blocks))
}

pub(super) fn by_type(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let mut types = collect(sweep, |record| record.by_type.keys());
    // A lone type would only repeat the totals.
    if types.len() == 1 {
        types.clear();
    }
    let apart = collect(sweep, |record| record.apart.keys());
    let mut metrics = Vec::new();
    for &name in &types {
        metrics.extend(of_group(sweep, name, move |record| record.by_type.get(name)));
    }
    for &name in &apart {
        let label = format!("{name} (apart)");
        metrics.extend(of_group(sweep, &label, move |record| record.apart.get(name)));
    }
    let guide = "Each type's throughput shows whether a variant gains by starving one of them; the \
                 table adds latency and aborts. Clients marked \u{201c}apart\u{201d} are in no total.";
    let blocks = charts_and_table(sweep, limit, guide, metrics)?;
    Ok(section("By transaction type", hint(types.iter().chain(&apart)), blocks))
}

fn of_group<'a>(
    sweep: &Sweep,
    name: &str,
    group: impl Fn(&Record) -> Option<&Group> + Copy + 'a,
) -> [Metric<'a>; 4] {
    let rate = format!("{}/s", sweep.plural_noun());
    let throughput = Metric::new(&format!("{name} {rate}"), Unit::Plain, move |record| {
        Some(group(record)?.throughput)
    });
    let latency = move |record: &Record| group(record)?.latency_ns;
    let mut metrics = [
        throughput.labelled(format!("throughput of {name}"), rate),
        Metric::new(&format!("{name} p50"), Unit::Nanos, move |r| Some(latency(r)?.p50 as f64)),
        Metric::new(&format!("{name} p99"), Unit::Nanos, move |r| Some(latency(r)?.p99 as f64)),
        Metric::new(
            &format!("{name} aborts per {}", sweep.singular_noun()),
            Unit::Plain,
            move |record| {
                group(record).map(|group| unintended_aborts(&group.aborts) / group.completed as f64)
            },
        ),
    ];
    metrics[1..].iter_mut().for_each(|metric| metric.charted = false);
    metrics
}
