//! Compares what the simulator charges with what was counted.

use std::collections::BTreeMap;

use lockbench_kernels::platform::{Section, Work};
use lockbench_profiles::prices::Selector;
use lockbench_subjects::definition::Kind;
use serde_json::json;

use super::fit::MOST_MISPREDICTED;
use super::sample::Sample;
use crate::Console;
use crate::console::Failure;
use crate::prices::PriceList;
use crate::text::{columns, counted};

/// How far the mean error of a protocol's, a workload's or a variant's fitted runs may be from zero.
const MOST_BIAS: f64 = 0.05;
/// How far the charge of any one run may be from its count, fitted or held out.
const MOST_ERROR: f64 = 0.30;
/// An error of no more than this is let pass. The compiler's choice of how far to unroll a loop moves
/// a latch's count by nearly as much, and `purge-queue`'s moves with the timing of its other threads and
/// of its clock reads.
const FEW_INSTRUCTIONS: f64 = 20.0;
/// How far a run's mispredictions may be from its rate of them, for each instruction. Their count moves
/// with the layout of the binary, so this finds only a gross error.
const MOST_MISPREDICTION_ERROR: f64 = 0.007;
/// The most runs that a failure names.
const NAMED: usize = 5;

/// Shows the errors of `list`, and fails if it has drifted from the counts. A table's mean error is judged
/// only if the samples are `all_of` its runs.
pub(super) fn judge(
    samples: &[Sample<'_>],
    list: &PriceList,
    all_of: impl Fn(&Selector) -> bool,
    remedy: &str,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let mut by_table = BTreeMap::<_, Vec<_>>::new();
    let (mut errors, mut faults) = ([Vec::new(), Vec::new()], Vec::new());
    for Sample { run, done, counted } in samples {
        let counts = &counted.instructions;
        let (payer, operations) = (run.payer(), f64::from(run.quota().counted));
        let prices = list.of(payer);
        let sections = Section::ALL.iter().filter(|&&section| counts[section] > 0);
        let pair = |&section: &Section| {
            [counts[section] as f64, prices.charge(done, section)].map(|it| it / operations)
        };
        let [count, charge] = [0, 1].map(|at| sections.clone().map(|it| pair(it)[at]).sum::<f64>());
        let error = charge / count - 1.0;
        let sections = sections.map(|section| {
            let [count, charge] = pair(section);
            (section.name(), json!({ "counted": count, "charged": charge }))
        });
        console.emit(&json!({
            "subject": payer.subject(),
            "variant": payer.variant,
            "settings": run.settings,
            "held_out": run.held_out,
            "counted": count,
            "charged": charge,
            "sections": BTreeMap::from_iter(sections),
        }));
        errors[usize::from(run.held_out)].push(error.abs());
        for table in payer.own_tables() {
            by_table.entry(table).or_default().push((run.held_out, count, error));
        }
        let [wrong, assumed] = Section::ALL.iter().fold([0.0; 2], |[wrong, assumed], &section| {
            let rate = prices[(section, Work::Misprediction)] / 1e3;
            let share = counts[section] as f64 / counts.total() as f64;
            [
                wrong + counted.mispredictions[section] as f64 / counts.total() as f64,
                assumed + rate * share,
            ]
        });
        // One loop can move a kernel's small operation over the whole range that is believed.
        let slack = if run.kind() == Kind::Kernel { MOST_MISPREDICTED } else { 0.0 };
        if (wrong.min(MOST_MISPREDICTED) - assumed).abs() > MOST_MISPREDICTION_ERROR + slack {
            let [wrong, assumed] = [wrong, assumed].map(|share| 1e3 * share);
            faults.push(format!(
                "{} mispredicts {wrong:.1} in a thousand instructions, and is charged {assumed:.1}",
                run.name()
            ));
        }
        if error.abs() > MOST_ERROR && (charge - count).abs() > FEW_INSTRUCTIONS {
            faults.push(format!(
                "{} runs {count:.0} instructions, and is charged {charge:.0}",
                run.name()
            ));
        }
    }

    let heading = ["Prices", "Runs", "Median instructions", "Mean error", "Worst error"];
    let (mut rows, mut biased) = (vec![heading.map(str::to_owned).to_vec()], Vec::new());
    for (table, runs) in by_table {
        let fitted = Vec::from_iter(runs.iter().filter(|run| !run.0).map(|run| run.2));
        let bias = fitted.iter().sum::<f64>() / fitted.len().max(1) as f64;
        let usual = quantile(runs.iter().map(|run| run.1).collect(), 0.5);
        let worst = runs.iter().map(|run| run.2).max_by(|a, b| a.abs().total_cmp(&b.abs()));
        if list.0.iter().all(|it| it.selector != table) {
            biased.push(format!("{table} has no prices"));
        } else if bias.abs() > MOST_BIAS.max(FEW_INSTRUCTIONS / usual) && all_of(&table) {
            biased.push(format!("{table} is off by {} on average", percent(bias)));
        }
        rows.push(vec![
            table.to_string(),
            runs.len().to_string(),
            format!("{usual:.0}"),
            percent(bias),
            percent(worst.unwrap_or(0.0)),
        ]);
    }
    columns(&rows, |at| at > 0).iter().for_each(|line| console.say(line));
    console.say("");
    for (errors, kind) in errors.into_iter().zip(["fitted run", "held-out run"]) {
        if !errors.is_empty() {
            let [median, most, worst] =
                [0.5, 0.95, 1.0].map(|at| 100.0 * quantile(errors.clone(), at));
            console.say(format_args!(
                "{}: the median error is {median:.1}%, 19 in 20 are within {most:.1}%, and the worst \
                 is {worst:.1}%",
                counted(errors.len(), kind)
            ));
        }
    }
    biased.extend(faults);
    if biased.is_empty() {
        return Ok(());
    }
    let more = biased.len().checked_sub(NAMED).filter(|&more| more > 0);
    biased.truncate(NAMED);
    biased.extend(more.map(|more| format!("and {more} more")));
    Err(Failure::verdict(format_args!(
        "the charges and the counts differ; {remedy}\n  {}",
        biased.join("\n  ")
    )))
}

fn percent(share: f64) -> String {
    format!("{:+.1}%", 100.0 * share)
}

/// `values` must not be empty.
fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}
