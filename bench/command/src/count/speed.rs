//! Measures the time that this machine takes for one counted instruction.
//!
//! A loop of our own would run more instructions a cycle than real code does. So the engine itself
//! is timed, on one thread with small tables, and the speed is the one at which a simulation of the
//! same transactions takes as long: the geometric mean over several workloads. They run under `none`, so no protocol is fitted to its own time.

use std::time::{Duration, Instant};

use lockbench_harness::trial::Quota;
use lockbench_profiles::machine::Machine;

use super::cases::Run;

use crate::console::Failure;
use crate::invocation::Invocation;

const PROTOCOL: &str = "none";
const WORKLOADS: [(&str, &str); 7] = [
    ("hotspot", "rows=1k"),
    ("bank", ""),
    ("churn", ""),
    ("ycsb", "rows=1k"),
    ("ycsb-scan", "rows=1k"),
    ("sysbench", "rows=1k"),
    ("store", "players=200 listings=200 hot=20"),
];
const QUOTA: Quota = Quota { warm_up: 1_000, counted: 2_000 };
/// A shared machine can be slow for seconds at a time, so the best of this long is taken.
const SPAN: Duration = Duration::from_secs(if cfg!(debug_assertions) { 0 } else { 4 });
/// The two speeds that are simulated. Time is nearly linear in the speed.
const TRIED_NS: [f64; 2] = [0.04, 0.12];

/// The `instruction-ns` that goes with the other costs of `machine`. It is `None` in a program that
/// lacks the built-in workloads.
pub(crate) fn instruction_ns(
    invocation: &Invocation,
    machine: &Machine,
) -> Result<Option<f64>, Failure> {
    let mut runs = Vec::new();
    for (name, settings) in WORKLOADS {
        let entry = invocation.entries.iter().filter(|entry| entry.about.name == name);
        let all = entry.flat_map(|entry| Run::all(entry, settings, false)).flatten();
        runs.extend(all.filter(|run| run.payer().variant == PROTOCOL));
    }
    if runs.is_empty() {
        return Ok(None);
    }
    let (began, mut best) = (Instant::now(), vec![Duration::MAX; runs.len()]);
    while best[0] == Duration::MAX || began.elapsed() < SPAN {
        for (run, best) in runs.iter().zip(&mut best) {
            let mut edges = Vec::with_capacity(2);
            run.natively(QUOTA, &mut |_| edges.push(Instant::now()))?;
            *best = (edges[1] - edges[0]).min(*best);
        }
    }
    let mut speeds = Vec::new();
    for (run, measured) in runs.iter().zip(best) {
        let prices = invocation.prices.of(run.payer());
        let [fast, slow] = TRIED_NS.map(|instruction_ns| {
            let mut machine = machine.clone();
            machine.instruction_ns = instruction_ns;
            run.simulated(QUOTA, &machine, &prices).map(|(_, time)| time.0 as f64)
        });
        let (fast, slow) = (fast?, slow?);
        let along = (measured.as_nanos() as f64 - fast) / (slow - fast);
        speeds.push(TRIED_NS[0] + along * (TRIED_NS[1] - TRIED_NS[0]));
    }
    let logarithms = speeds.iter().map(|speed| speed.ln());
    Ok(Some((logarithms.sum::<f64>() / speeds.len() as f64).exp()).filter(|it| it.is_normal()))
}
