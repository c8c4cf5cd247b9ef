//! Refuses a point that breaks its subject's rules or does not fit this machine.

use std::path::Path;
use std::time::Duration;

use lockbench_harness::host::{Limits, Memory, Resource, Shortfall};
use lockbench_subjects::definition::Needs;

use super::conditions::LONGEST_WINDOW;
use super::estimate::{self, Pace};
use super::footprint::{Demand, Footprint, peak_bytes};
use super::point::Point;
use crate::text;

/// If address space is short, tables reserve only this many times their likely growth.
const HEADROOMS: [u64; 3] = [16, 8, 4];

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
    let length = warmup + window;
    let usual = needs(point, length, None)?;
    let at_start = needs(point, Duration::ZERO, None).unwrap_or(usual);
    let (name, threads) = (point.variant.name, point.threads);
    if threads > usual.max_threads {
        let most = usual.max_threads;
        return Err(Refusal::TooLarge(format!(
            "`{name}` serves at most {most} clients, not {threads}; lower --threads"
        )));
    }
    let steps = estimate::steps(point, &usual.usage, length, Pace::Likely);
    let demand = |needs| Demand { needs, clients: threads, how: &point.how, steps };
    // Most trials settle in their first run. Address space is reserved for the longest.
    let mut first_run = point.setup(point.how.seed, length, Path::new(""));
    first_run.effort = point.how.effort.map(|effort| effort.first);
    let memory_bytes =
        demand(point.entry.constructors.needs(&first_run).unwrap_or(usual)).memory_bytes();
    let subject = format!("`{name}` with {}", text::counted(threads, "client"));
    let within = |limit: Option<u64>, remedy: &str| match limit {
        Some(available) if memory_bytes > available => Err(format!(
            "{subject} needs about {} of memory, and {} is available; lower the parameters that \
             set its size, or {remedy}",
            text::bytes(memory_bytes),
            text::bytes(available)
        )),
        _ => Ok(()),
    };
    let on_node = point.how.memory.and_then(Memory::capacity_bytes);
    within(on_node, "choose another --memory").map_err(Refusal::TooLarge)?;
    let remedy = match limits.memory_is_capped {
        true => "free some memory by raising the cgroup's memory.max",
        false => "free some memory",
    };
    within(shrink_to_bytes, remedy).map_err(Refusal::TooLarge)?;

    let mut fitted = demand(usual).fit(limits);
    for headroom in HEADROOMS.map(Some) {
        if fitted.is_err_and(|shortfall| shortfall.resource == Resource::Bytes) {
            let fit = demand(needs(point, length, headroom)?).fit(limits);
            fitted = fit.map(|mut footprint| {
                footprint.headroom = headroom;
                footprint
            });
        }
    }
    let mut footprint: Footprint = fitted.map_err(|shortfall| refuse(&subject, shortfall))?;
    // What is free today must not decide which trials a campaign holds.
    within(limits.memory_bytes, remedy).map_err(Refusal::Other)?;
    footprint.setup_bytes = peak_bytes(&at_start);
    (point.memory_bytes, point.loaded_bytes) = (memory_bytes, at_start.memory_bytes);
    point.footprint = footprint;
    Ok(())
}

fn needs(point: &Point<'_>, length: Duration, headroom: Option<u64>) -> Result<Needs, Refusal> {
    let mut setup = point.setup(point.how.seed, length, Path::new(""));
    setup.headroom = headroom;
    point.entry.constructors.needs(&setup).map_err(|error| Refusal::Other(error.to_string()))
}

fn refuse(subject: &str, Shortfall { resource, ceiling, needed }: Shortfall) -> Refusal {
    let show = |amount: u64| match resource {
        Resource::Bytes => text::bytes(amount),
        Resource::Mappings | Resource::Threads => amount.to_string(),
    };
    let (what, lower) = match resource {
        Resource::Bytes => (
            "of address space, for its data, its stacks and the allocator",
            "--threads, --duration or the parameters that set its size",
        ),
        Resource::Mappings => ("memory mappings, most of them for stacks", "--threads"),
        Resource::Threads => (
            "threads, with background threads and the command's own",
            "--threads or the parameters that add threads",
        ),
    };
    let in_all = needed.saturating_add(ceiling.own);
    let taken = match ceiling.others {
        0 => String::new(),
        others => format!(", of which other processes have {}", show(others)),
    };
    let problem = format!(
        "{subject} needs up to {} {what}, and the limit is {}{taken}; raise {}, or lower {lower}",
        show(in_all),
        show(ceiling.most),
        ceiling.name,
    );
    if in_all > ceiling.most { Refusal::TooLarge(problem) } else { Refusal::Other(problem) }
}
