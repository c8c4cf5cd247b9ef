//! Refuses a point that breaks its subject's rules or does not fit this machine.

use std::path::Path;
use std::time::Duration;

use lockbench_harness::host::{CLIENT_BYTES, Limits, Memory};
use lockbench_harness::record::Source;

use super::conditions::LONGEST_WINDOW;
use super::point::Point;
use crate::text;

/// Why a point cannot run, with the remedy.
pub(super) enum Refusal {
    /// It could on a larger machine, or with fewer clients.
    TooLarge(String),
    Other(String),
}

/// Checks a point against its subject's rules and this machine's limits, and notes its size.
pub(super) fn admit(
    point: &mut Point<'_>,
    limits: &Limits,
    shrink_to_bytes: Option<u64>,
) -> Result<(), Refusal> {
    let (warmup, window) = point.how.spans(LONGEST_WINDOW);
    let setup = point.setup(point.how.seed, warmup + window, Path::new(""));
    let needs = point.entry.constructors.needs(&setup);
    let needs = needs.map_err(|error| Refusal::Other(error.to_string()))?;
    let mut unstarted = setup;
    unstarted.length = Duration::ZERO;
    let at_start = point.entry.constructors.needs(&unstarted);
    point.loaded_bytes = at_start.unwrap_or(needs).memory_bytes;
    let (name, threads) = (point.variant.name, point.threads);
    if threads > needs.max_threads {
        let most = needs.max_threads;
        return Err(Refusal::TooLarge(format!(
            "`{name}` serves at most {most} clients, not {threads}; lower --threads"
        )));
    }
    let real = point.how.target.source == Source::Measured;
    if let Some(most) = limits.threads.filter(|&most| real && threads as u64 >= most) {
        return Err(Refusal::TooLarge(format!(
            "{threads} clients do not fit in this process's limit of {most} threads; lower \
                 --threads, or raise `ulimit -u` or the cgroup's pids.max"
        )));
    }
    point.memory_bytes = needs.memory_bytes.saturating_add(CLIENT_BYTES * threads as u64);
    let within = |limit: Option<u64>| match limit {
        Some(available) if point.memory_bytes > available => Err(format!(
            "`{name}` with {} needs about {} of memory, and {} is available; lower the \
                 parameters that set its size, or free some memory",
            text::counted(threads, "client"),
            text::bytes(point.memory_bytes),
            text::bytes(available)
        )),
        _ => Ok(()),
    };
    within(point.how.memory.and_then(Memory::capacity_bytes)).map_err(Refusal::TooLarge)?;
    within(shrink_to_bytes).map_err(Refusal::TooLarge)?;
    // What is free today must not decide which trials a campaign holds.
    within(limits.memory_bytes).map_err(Refusal::Other)
}
