//! Judges the histories and reports on them.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use indicatif::{ProgressBar, ProgressStyle};
use lockbench_checker::small::{Class, History, Judge, Size, Source, Survey, classify};
use lockbench_harness::record::Handled;
use serde::{Serialize, Serializer};

use crate::Console;
use crate::text::{columns, nanoseconds};

/// A value for each judge, written as a JSON object in the judges' own order.
struct ByJudge<F>(F);

impl<T: Serialize, F: Fn(Judge) -> T> Serialize for ByJudge<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(Judge::ALL.iter().map(|&judge| (judge.name(), self.0(judge))))
    }
}

#[derive(Serialize)]
struct HistoryLine<'a, A> {
    history: String,
    accepts: A,
    anomaly: Option<String>,
    class: Option<Class>,
    size: Option<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    protocols: Option<&'a BTreeMap<String, Handled>>,
}

#[derive(Serialize)]
struct TotalsLine<J> {
    histories: u64,
    commits: u64,
    judges: J,
    anomalies: serde_json::Map<String, serde_json::Value>,
}

/// The rollbacks are null for a judge that only looks on.
#[derive(Serialize)]
struct JudgeTotals {
    rejected: u64,
    true_rollbacks: Option<u64>,
    false_rollbacks: Option<u64>,
    seconds: f64,
}

/// A history's line of JSON, with what real protocols did if they ran.
pub(super) fn line<'a>(
    history: &'a History,
    protocols: Option<&'a BTreeMap<String, Handled>>,
) -> impl Serialize + 'a {
    let anomaly = classify(history);
    HistoryLine {
        history: history.to_string(),
        accepts: ByJudge(|judge: Judge| judge.rule(history).accepts),
        anomaly: anomaly.map(|anomaly| anomaly.to_string()),
        class: anomaly.map(|anomaly| anomaly.class),
        size: anomaly.map(|anomaly| anomaly.size),
        protocols,
    }
}

/// Reports on each history, and for people adds the totals.
pub(super) fn each(histories: &[History], console: &mut Console<'_>) {
    for history in histories {
        if !console.is_heard() {
            return;
        }
        if console.json {
            console.emit(&line(history, None));
            continue;
        }
        let rejecters = Judge::ALL.iter().filter(|judge| !judge.rule(history).accepts);
        let rejecters = match rejecters.map(|judge| judge.name()).collect::<Vec<_>>() {
            none if none.is_empty() => "accepted by every judge".to_owned(),
            all if all.len() == Judge::ALL.len() => "rejected by every judge".to_owned(),
            some => format!("rejected by {}", some.join(", ")),
        };
        let anomaly = classify(history).map_or("no anomaly".to_owned(), |found| found.to_string());
        console.say(format_args!("{history}\n  {anomaly}; {rejecters}"));
    }
    if !console.json {
        console.say("");
        show_judges(&Survey::of(histories), console);
    }
}

/// Reports only the totals, and uses every CPU.
pub(super) fn in_bulk(source: &Source, console: &mut Console<'_>) {
    let bar =
        if console.terminal { ProgressBar::new(source.histories()) } else { ProgressBar::hidden() };
    let style =
        ProgressStyle::with_template("{bar:30} {percent:>3}% of {human_len} histories, {eta} left");
    bar.set_style(style.expect("the template is valid"));
    let threads = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let survey = Survey::run(source, threads, |more| bar.inc(more));
    bar.finish_and_clear();

    let anomalies = survey.anomalies().into_iter();
    if console.json {
        return console.emit(&TotalsLine {
            histories: survey.histories(),
            commits: survey.commits(),
            judges: ByJudge(|judge: Judge| {
                let tally = survey.tally(judge);
                JudgeTotals {
                    rejected: tally.rejected,
                    true_rollbacks: judge.rolls_back().then_some(tally.true_rollbacks),
                    false_rollbacks: judge.rolls_back().then_some(tally.false_rollbacks),
                    seconds: tally.time.as_secs_f64(),
                }
            }),
            anomalies: anomalies
                .map(|(anomaly, count)| (anomaly.to_string(), count.into()))
                .collect(),
        });
    }
    show_judges(&survey, console);
    let mut rows = vec![["anomaly", "histories", "share"].map(String::from).to_vec()];
    rows.extend(anomalies.map(|(anomaly, count)| {
        vec![anomaly.to_string(), count.to_string(), percent(count, survey.histories())]
    }));
    if rows.len() > 1 {
        console.say(format_args!("\n{}", columns(&rows, |column| column > 0).join("\n")));
    }
}

fn show_judges(survey: &Survey, console: &mut Console<'_>) {
    let (histories, commits) = (survey.histories(), survey.commits());
    let header = ["judge", "rejected", "share", "rolled back", "true", "false", "time a history"];
    let mut rows = vec![header.map(String::from).to_vec()];
    for &judge in Judge::ALL {
        let tally = survey.tally(judge);
        let rate = |count| if judge.rolls_back() { percent(count, commits) } else { "-".into() };
        rows.push(vec![
            judge.to_string(),
            tally.rejected.to_string(),
            percent(tally.rejected, histories),
            rate(tally.true_rollbacks + tally.false_rollbacks),
            rate(tally.true_rollbacks),
            rate(tally.false_rollbacks),
            nanoseconds(tally.time.as_nanos() as f64 / histories.max(1) as f64),
        ]);
    }
    console.say(format_args!(
        "Histories: {histories}. Transactions that asked to commit: {commits}.\n"
    ));
    console.say(columns(&rows, |column| column > 0).join("\n"));
    console.say("\nRollbacks are shares of those transactions. One is false if serial-si accepts its history.");
}

fn percent(part: u64, whole: u64) -> String {
    if whole == 0 { "-".to_owned() } else { format!("{:.2}%", 100.0 * part as f64 / whole as f64) }
}
