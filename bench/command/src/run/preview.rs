//! `--dry-run`.

use lockbench_harness::record::ParamValue;
use serde_json::json;

use super::plan::Batch;
use super::point::Point;
use super::probe::Prober;
use super::schedule::{Job, Schedule};
use super::{estimate, forecast, replay};
use crate::Console;
use crate::text::{bytes, columns, counted};

/// Shows each sweep's size, or under `--json` each trial.
pub(super) fn show(batches: &[Batch<'_>], mut prober: Prober<'_>, console: &mut Console<'_>) {
    let mut rows =
        vec![["sweep", "points", "trials", "memory", "threads"].map(String::from).to_vec()];
    let (mut trials, mut memory) = (0, 0);
    for batch in batches {
        let mut schedule = Schedule::new(batch);
        while let Some(jobs) = schedule.next_pass().filter(|_| console.json && console.is_heard()) {
            for job in &jobs {
                console.emit(&describe(job));
                schedule.finished(job, schedule.cost(job));
            }
        }
        let points: Vec<_> = batch.points().collect();
        memory = memory.max(side_by_side_bytes(&points));
        let together = |a: &&Point<'_>, b: &&Point<'_>| {
            (&a.how.origin, &a.how.target.machine.id) == (&b.how.origin, &b.how.target.machine.id)
        };
        for sweep in points.chunk_by(together) {
            let first = sweep[0];
            let name = match &first.how.origin {
                Some((experiment, sweep)) => format!("{experiment}/{sweep}"),
                None => first.entry.about.name.to_owned(),
            };
            let mut threads: Vec<_> = sweep.iter().map(|point| point.threads).collect();
            threads.sort_unstable();
            threads.dedup();
            let threads: Vec<_> = threads.iter().map(usize::to_string).collect();
            let count = sweep.iter().map(|point| point.due_from(0) as usize).sum::<usize>();
            let peak = sweep.iter().map(|point| point.memory_bytes).max().unwrap_or(0);
            rows.push(vec![
                name,
                sweep.len().to_string(),
                count.to_string(),
                bytes(peak),
                threads.join(","),
            ]);
            (trials, memory) = (trials + count, memory.max(peak));
        }
    }
    columns(&rows, |at| (1..4).contains(&at)).iter().for_each(|line| console.say(line));
    let (trials, memory) = (counted(trials, "trial"), bytes(memory));
    let (time, doubt) = forecast::time(batches, &mut prober);
    console.say(format_args!(
        "{trials} would take about {time}, and at most about {memory} of memory."
    ));
    doubt.into_iter().chain(forecast::running_on(batches)).for_each(|doubt| console.say(doubt));
}

/// The memory of the largest simulations that run at once.
fn side_by_side_bytes(points: &[&Point<'_>]) -> u64 {
    let simulated = points.iter().filter(|point| estimate::is_simulated(point));
    let mut sizes: Vec<_> = simulated.map(|point| point.memory_bytes).collect();
    sizes.sort_unstable();
    sizes.iter().rev().take(estimate::at_once(points)).sum()
}

fn describe(job: &Job<'_>) -> serde_json::Value {
    let point = job.point;
    let (experiment, sweep) = point.how.origin.clone().unzip();
    let params =
        point.params.iter().map(|(name, value)| (name.to_owned(), json!(ParamValue::from(value))));
    json!({
        "subject": point.entry.about.name,
        "variant": point.variant.name,
        "threads": point.threads,
        "params": params.collect::<serde_json::Map<_, _>>(),
        "repeat": job.repeat,
        "seed": job.seed(),
        "source": point.how.target.source,
        "experiment": experiment,
        "sweep": sweep,
        "duration_ns": job.window.as_nanos() as u64,
        "warmup_ns": job.warmup.as_nanos() as u64,
        "rate": point.rate,
        "memory_bytes": point.memory_bytes,
        "replay": replay::command(job, point.how.effort),
    })
}
