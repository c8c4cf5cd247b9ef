//! Reports what the protocols did with the histories.

use std::collections::BTreeMap;
use std::path::Path;

use lockbench_checker::small::{History, Source};
use lockbench_harness::record::{AnomalyMatrix, AnomalyRow, FORMAT, Folder, Handling, Run};
use serde_json::json;

use super::judge;
use super::protocols::Lab;
use crate::console::Failure;
use crate::store::Store;
use crate::text::{columns, counted};
use crate::{Console, report};

const OUTCOMES: [Handling; 5] =
    [Handling::Avoided, Handling::Blocked, Handling::Aborted, Handling::Occurred, Handling::Hung];
/// The most faults to spell out.
const FAULTS_SHOWN: usize = 5;

/// Outcomes by protocol, and the faults met on the way.
#[derive(Default)]
struct Totals {
    counts: BTreeMap<(String, Handling), u64>,
    faults: usize,
}

impl Totals {
    fn add(&mut self, row: &AnomalyRow, console: &mut Console<'_>) {
        for (protocol, handled) in &row.protocols {
            *self.counts.entry((protocol.clone(), handled.outcome)).or_default() += 1;
            if let Some(fault) = &handled.fault {
                self.faults += 1;
                if self.faults <= FAULTS_SHOWN {
                    let fault = fault.replace('\n', "\n  ");
                    console.note(format_args!("FAILED: {protocol} on {}\n  {fault}", row.history));
                }
            }
        }
    }

    fn count(&self, protocol: &str, outcome: Handling) -> u64 {
        self.counts.get(&(protocol.to_owned(), outcome)).copied().unwrap_or(0)
    }

    fn show(&self, lab: &Lab<'_>, console: &mut Console<'_>) {
        let line = |first: &str, cells: [String; 5]| [&[first.to_owned()][..], &cells].concat();
        let mut rows = vec![line("protocol", OUTCOMES.map(|outcome| outcome.name().to_owned()))];
        for name in lab.names() {
            rows.push(line(name, OUTCOMES.map(|outcome| self.count(name, outcome).to_string())));
        }
        columns(&rows, |column| column > 0).iter().for_each(|line| console.say(line));
    }

    fn verdict(&self) -> Result<(), Failure> {
        match self.faults {
            0 => Ok(()),
            faults => Err(Failure::verdict(format_args!(
                "a protocol hung or broke its declared level {}; see above",
                counted(faults, "time")
            ))),
        }
    }
}

/// Reports on each history. With `out`, also saves the matrix there and writes its report.
pub(super) fn each(
    lab: &Lab<'_>,
    histories: &[History],
    command: String,
    out: Option<&Path>,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let matrix = lab.matrix(histories, &command)?;
    let mut totals = Totals::default();
    for (history, row) in histories.iter().zip(&matrix.rows) {
        totals.add(row, console);
        console.emit(&judge::line(history, Some(&row.protocols)));
        let anomaly = row.anomaly.as_deref().unwrap_or("no anomaly");
        console.say(format_args!("{history}  ({anomaly})"));
        for outcome in OUTCOMES {
            let names: Vec<_> =
                lab.names().filter(|&name| row.protocols[name].outcome == outcome).collect();
            if !names.is_empty() {
                console.say(format_args!("  {}: {}", outcome.name(), names.join(", ")));
            }
        }
    }
    console.say("");
    totals.show(lab, console);
    if let Some(out) = out {
        save(matrix, command, out, console)?;
    }
    totals.verdict()
}

/// Reports only the totals.
pub(super) fn in_bulk(
    lab: &Lab<'_>,
    source: &Source,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let mut totals = Totals::default();
    source.try_for_each(|history| lab.row(history).map(|row| totals.add(&row, console)))?;
    let counts = |name| BTreeMap::from(OUTCOMES.map(|it| (it.name(), totals.count(name, it))));
    let protocols: BTreeMap<_, _> = lab.names().map(|name| (name, counts(name))).collect();
    console.emit(&json!({
        "histories": source.histories(),
        "protocols": protocols,
        "faults": totals.faults,
    }));
    totals.show(lab, console);
    totals.verdict()
}

fn save(
    matrix: AnomalyMatrix,
    command: String,
    out: &Path,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let run = Run { format: FORMAT, command, anomalies: Some(matrix), ..Run::default() };
    Store::create(out.to_owned(), &run)?;
    report::write(&[Folder { run, ..Folder::default() }], out, console).map(drop)
}
