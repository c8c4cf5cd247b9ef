//! Per-thread performance counters, and their totals over the window.
//!
//! Each event is probed once, to learn whether this machine can count it and at which privilege
//! levels. Each thread then opens its own counters, which are read at both ends of the window. When
//! there are more events than hardware counters the kernel multiplexes them, and the counts are
//! scaled up to the whole window. An event that could not be counted is recorded as null with a
//! reason, never as 0.

use std::collections::BTreeMap;
use std::io;

use lockbench_kernels::platform::Nanos;

use super::os::{Task, ThreadUsage};
use super::perf::{
    Counter, CounterSource, Event, INVOLUNTARY_SWITCHES, Reading, SWITCHES, TASK_CLOCK, explain,
};
use crate::Edge;
use crate::record::{CounterNote, Scope, SocketCounters};

/// Descriptors left for the results, the subject's log and the like.
const RESERVED_FILES: usize = 64;
/// The share of thread time that may go wholly uncounted, and be made up for by scaling.
const MAX_UNCOUNTED_SHARE: f64 = 0.01;

/// A value, or the reason that it could not be counted.
type OrReason<T> = Result<T, String>;

/// The events, and what probing each of them found.
pub(super) struct Counters {
    source: Box<dyn CounterSource>,
    events: Vec<(Event, OrReason<Scope>)>,
    file_limit: usize,
}

impl Counters {
    /// Probes each event by opening it, with the kernel included if that is permitted.
    pub(super) fn probe(
        source: Box<dyn CounterSource>,
        events: Vec<Event>,
        file_limit: usize,
    ) -> Self {
        let probe = |event: Event| {
            let Some(encoding) = event.encoding else {
                return (event, Err(NO_ENCODING.to_owned()));
            };
            let open = |scope| source.open(encoding, scope).map(|_| scope);
            let scope = open(Scope::UserAndKernel).or_else(|error| match error.kind() {
                io::ErrorKind::PermissionDenied => open(Scope::User),
                _ => Err(error),
            });
            (event, scope.map_err(|error| explain(&error)))
        };
        Self { events: events.into_iter().map(probe).collect(), source, file_limit }
    }

    /// Starts counting for the calling thread, which is one of `threads`.
    pub(super) fn attach(&self, threads: usize) -> ThreadCounters {
        // Each counter takes a file descriptor. Every thread gets the same quota, so that an event
        // is counted on all threads or on none, and some descriptors remain for the subject.
        let mut affordable = self.file_limit.saturating_sub(RESERVED_FILES) / threads.max(1);
        let open = |(event, scope): &(Event, OrReason<Scope>)| {
            let scope = scope.clone()?;
            let encoding = event.encoding.ok_or(NO_ENCODING)?;
            let too_many = || explain(&io::Error::from_raw_os_error(libc::EMFILE));
            affordable = affordable.checked_sub(1).ok_or_else(too_many)?;
            self.source.open(encoding, scope).map_err(|error| explain(&error))
        };
        let counters = self.events.iter().map(open).collect();
        ThreadCounters { task: Task::current(), counters, opened: None, window: None }
    }

    /// Each event's name, with its scope or the reason that it cannot be opened.
    pub(super) fn probed(&self) -> impl Iterator<Item = (String, OrReason<Scope>)> {
        self.events.iter().map(|(event, scope)| (event.name.clone(), scope.clone()))
    }

    /// The totals of each socket, given the socket of each thread's window.
    pub(super) fn by_socket(&self, windows: &[(usize, CounterSnapshot)]) -> Vec<SocketCounters> {
        let mut sockets = BTreeMap::<usize, Vec<&CounterSnapshot>>::new();
        windows
            .iter()
            .for_each(|(socket, window)| sockets.entry(*socket).or_default().push(window));
        let total = |(socket, windows): (usize, Vec<_>)| SocketCounters {
            socket,
            clients: windows.len(),
            counters: self.total(&windows).counters,
        };
        sockets.into_iter().map(total).collect()
    }

    /// The totals over some threads' windows.
    pub(super) fn total(&self, windows: &[&CounterSnapshot]) -> CounterTotals {
        let mut totals = CounterTotals::default();
        let usage = |part: fn(&ThreadUsage) -> u64| -> OrReason<(u64, bool)> {
            let parts = windows.iter().map(|window| window.usage.clone().map(|usage| part(&usage)));
            let total = parts.sum::<OrReason<u64>>()?;
            if windows.is_empty() { Err(NOTHING_RAN.to_owned()) } else { Ok((total, false)) }
        };
        let on_cpu = usage(|usage| usage.on_cpu.0);
        totals.on_cpu = on_cpu.as_ref().ok().map(|&(total, _)| Nanos(total));
        for (at, (event, scope)) in self.events.iter().enumerate() {
            let total = scope.clone().and_then(|_| {
                let readings = windows.iter().map(|window| window.readings[at].clone());
                scale(event, &readings.collect::<OrReason<Vec<_>>>()?)
            });
            if event.name == TASK_CLOCK {
                // The task clock includes kernel time whatever scope it was opened with. If perf
                // cannot supply it, the scheduler's own count of CPU time is used.
                totals.put(&event.name, total.or(on_cpu.clone()), Some(Scope::UserAndKernel));
            } else {
                totals.put(&event.name, total, scope.clone().ok());
            }
        }
        let switches = usage(|usage| usage.voluntary_switches + usage.involuntary_switches);
        totals.put(SWITCHES, switches, None);
        totals.put(INVOLUNTARY_SWITCHES, usage(|usage| usage.involuntary_switches), None);
        totals
    }
}

const NO_ENCODING: &str = "the group has no encoding for this processor; give its raw events, as in --counters hitm=r04d2";
const NOTHING_RAN: &str = "no thread ran inside the window; use a longer --duration";

/// The estimated total of an event that may have been multiplexed, and whether it was.
fn scale(event: &Event, threads: &[Reading]) -> OrReason<(u64, bool)> {
    let enabled_ns: u64 = threads.iter().map(|thread| thread.enabled_ns).sum();
    let counted = || threads.iter().filter(|thread| thread.running_ns > 0);
    let covered_ns: u64 = counted().map(|thread| thread.enabled_ns).sum();
    if enabled_ns == 0 {
        return Err(NOTHING_RAN.to_owned());
    }
    if (covered_ns as f64) < enabled_ns as f64 * (1.0 - MAX_UNCOUNTED_SHARE) {
        return Err("it never got a hardware counter on some threads; stop other profilers, or \
                    pin to performance cores only"
            .to_owned());
    }
    let stretch = |count: u64, whole: u64, part: u64| {
        u64::try_from(u128::from(count) * u128::from(whole) / u128::from(part.max(1)))
            .unwrap_or(u64::MAX)
    };
    let estimates = counted().map(|t| stretch(t.count, t.enabled_ns, t.running_ns));
    let total = stretch(estimates.fold(0, u64::saturating_add), enabled_ns, covered_ns);
    if total == 0 && event.never_zero {
        return Err(
            "it opened but never advanced, as under some hypervisors; use bare metal".into()
        );
    }
    Ok((total, threads.iter().any(|thread| thread.running_ns < thread.enabled_ns)))
}

/// Totals, as a record stores them.
#[derive(Default)]
pub(super) struct CounterTotals {
    pub(super) counters: BTreeMap<String, Option<u64>>,
    pub(super) notes: BTreeMap<String, CounterNote>,
    pub(super) on_cpu: Option<Nanos>,
}

impl CounterTotals {
    fn put(&mut self, name: &str, total: OrReason<(u64, bool)>, scope: Option<Scope>) {
        let (value, note) = match total {
            Ok((value, scaled)) => (Some(value), CounterNote { reason: None, scope, scaled }),
            Err(reason) => (None, CounterNote { reason: Some(reason), ..CounterNote::default() }),
        };
        self.counters.insert(name.to_owned(), value);
        if note != CounterNote::default() {
            self.notes.insert(name.to_owned(), note);
        }
    }
}

/// One thread's counts at a moment, or between two.
pub(super) struct CounterSnapshot {
    readings: Vec<OrReason<Reading>>,
    usage: OrReason<ThreadUsage>,
}

impl CounterSnapshot {
    fn since(self, earlier: Self) -> Self {
        let reading = |(now, then): (OrReason<Reading>, OrReason<Reading>)| {
            let (now, then) = (now?, then?);
            Ok(Reading {
                count: now.count.saturating_sub(then.count),
                enabled_ns: now.enabled_ns.saturating_sub(then.enabled_ns),
                running_ns: now.running_ns.saturating_sub(then.running_ns),
            })
        };
        let usage = self.usage.and_then(|now| {
            let then = earlier.usage?;
            Ok(ThreadUsage {
                on_cpu: now.on_cpu - then.on_cpu,
                voluntary_switches: now.voluntary_switches - then.voluntary_switches,
                involuntary_switches: now.involuntary_switches - then.involuntary_switches,
            })
        });
        Self {
            readings: self.readings.into_iter().zip(earlier.readings).map(reading).collect(),
            usage,
        }
    }
}

/// The open counters of one thread.
pub(super) struct ThreadCounters {
    task: Task,
    counters: Vec<OrReason<Box<dyn Counter>>>,
    opened: Option<CounterSnapshot>,
    window: Option<CounterSnapshot>,
}

impl ThreadCounters {
    /// Reads the counters at one end of the window.
    pub(super) fn mark(&mut self, edge: Edge) {
        let read = |counter: &mut OrReason<Box<dyn Counter>>| match counter {
            Ok(counter) => counter.read().map_err(|error| explain(&error)),
            Err(reason) => Err(reason.clone()),
        };
        let usage = self.task.usage().map_err(|error| format!("the thread had ended ({error})"));
        let now = CounterSnapshot { readings: self.counters.iter_mut().map(read).collect(), usage };
        match edge {
            Edge::Open => self.opened = Some(now),
            Edge::Close => self.window = self.opened.take().map(|opened| now.since(opened)),
        }
    }

    /// The counts between the two marks, if there were two.
    pub(super) fn window(self) -> Option<CounterSnapshot> {
        self.window
    }
}

#[cfg(test)]
mod tests;
