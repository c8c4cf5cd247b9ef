//! Where event counts come from: Linux's perf events, or a fake in tests.

use std::io;

use lockbench_profiles::counters::{self, Encoding};
use perf_event::Builder;

use crate::record::Scope;

/// Something that can be counted.
#[derive(Clone, Debug)]
pub(super) struct Event {
    /// Its name in records, which is also `perf stat`'s.
    pub(super) name: String,
    /// `None` if it is unknown on this processor.
    pub(super) encoding: Option<Encoding>,
    /// Whether running code always raises it, so that a total of zero means a dead counter.
    pub(super) never_zero: bool,
}

/// Nanoseconds on a CPU.
pub(super) const TASK_CLOCK: &str = "task-clock";
/// These two come from the scheduler, not from perf.
pub(super) const SWITCHES: &str = "context-switches";
pub(super) const INVOLUNTARY_SWITCHES: &str = "involuntary-switches";

pub(super) const INSTRUCTIONS: Encoding = Encoding { kind: 0, config: 1 };
/// Counted in every trial. They take none of the programmable counters of an Intel core.
const ALWAYS: [(&str, Encoding); 3] = [
    ("cycles", Encoding { kind: 0, config: 0 }),
    ("instructions", INSTRUCTIONS),
    (TASK_CLOCK, Encoding { kind: 1, config: 1 }),
];

/// Whether every trial has a counter of this name, so that no chosen event can take it.
pub fn is_reserved(name: &str) -> bool {
    ALWAYS.iter().any(|&(ours, _)| ours == name) || [SWITCHES, INVOLUNTARY_SWITCHES].contains(&name)
}

/// The events of every trial, and then the `chosen`.
pub(super) fn events(chosen: &[counters::Event]) -> Vec<Event> {
    let always = ALWAYS.map(|(name, encoding)| (name, Some(encoding), true));
    let chosen = chosen.iter().map(|event| (&*event.name, event.encoding, false));
    let event = |(name, encoding, never_zero): (&str, _, _)| Event {
        name: name.to_owned(),
        encoding,
        never_zero,
    };
    always.into_iter().chain(chosen).map(event).collect()
}

/// A counter's totals so far. It counts only while `running`, which is part of `enabled`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Reading {
    pub(super) count: u64,
    pub(super) enabled_ns: u64,
    pub(super) running_ns: u64,
}

/// Opens counters.
pub(super) trait CounterSource: Send + Sync {
    /// Starts counting `event` for the calling thread.
    fn open(&self, event: Encoding, scope: Scope) -> io::Result<Box<dyn Counter>>;
}

/// One event of one thread. Any thread may read it.
pub(super) trait Counter: Send {
    fn read(&mut self) -> io::Result<Reading>;
}

/// Linux's perf events. Each event is opened by itself, because a group that needs more hardware
/// counters than exist counts nothing at all.
pub(super) struct Perf;

impl CounterSource for Perf {
    fn open(&self, event: Encoding, scope: Scope) -> io::Result<Box<dyn Counter>> {
        let mut builder = Builder::new();
        let attributes = builder.attrs_mut();
        (attributes.type_, attributes.config) = (event.kind, event.config);
        builder.exclude_kernel(scope == Scope::User).enabled(true);
        Ok(Box::new(builder.build()?))
    }
}

impl Counter for perf_event::Counter {
    fn read(&mut self) -> io::Result<Reading> {
        let read = self.read_count_and_time()?;
        Ok(Reading {
            count: read.count,
            enabled_ns: read.time_enabled,
            running_ns: read.time_running,
        })
    }
}

/// Why an event could not be opened or read, and what to do about it.
pub(super) fn explain(error: &io::Error) -> String {
    match error.raw_os_error() {
        Some(libc::EACCES | libc::EPERM) => {
            "not permitted; run `sysctl kernel.perf_event_paranoid=1` as root or, in a container, \
             allow perf_event_open"
        }
        Some(libc::ENOENT | libc::ENODEV | libc::EOPNOTSUPP | libc::EINVAL) => {
            "this machine does not offer the event; use bare metal, or a virtual machine that \
             passes its PMU through"
        }
        Some(libc::ENOSYS) => "this kernel or sandbox has no perf events; use one that has",
        Some(libc::EMFILE | libc::ENFILE) => "too many open files; raise `ulimit -n`",
        _ => return format!("the system refused it ({error}); check that `perf stat` works"),
    }
    .to_owned()
}
