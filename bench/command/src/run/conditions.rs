//! What the points of a sweep share: the machine, the placement, the counters and the timing.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use lockbench_harness::host::{Host, Memory, is_reserved};
use lockbench_harness::record::Source;
use lockbench_harness::topology::Pin;
use lockbench_input::units::{parse_count, parse_duration, show_duration};
use lockbench_profiles::counters::{self, Event};
use lockbench_profiles::experiment::{Sweep, Typed};

use super::Options;
use super::effort::Effort;
use super::repetition::{Repetition, read};
use super::shard::Shard;
use super::target::TargetMachine;
use crate::console::Failure;

const DAY: Duration = Duration::from_secs(86_400);

const DEFAULT_SEED: u64 = 1;
const DEFAULT_COUNTERS: &str = "basic";
pub(super) const DEFAULT_PATIENCE: Duration = Duration::from_secs(10);
/// A budget never makes a window shorter than this, unless the file says so.
const SHORTEST_WINDOW: Duration = Duration::from_millis(20);
/// Nor longer than this.
pub(super) const LONGEST_WINDOW: Duration = Duration::from_secs(1);
const WINDOWS_PER_WARMUP: u32 = 5;
/// The window under `--precision`. The nearer in time the trials of a round are, the more of a
/// machine's drift cancels in their ratio.
const PAIRED_WINDOW: Duration = Duration::from_millis(250);

/// What the points of a sweep share.
pub(super) struct Conditions {
    /// What a replay command starts with.
    pub(super) program: String,
    /// The names of the experiment and the sweep.
    pub(super) origin: Option<(String, String)>,
    pub(super) target: Arc<TargetMachine>,
    pub(super) pin: Pin,
    /// How many CPUs the pin policy offers.
    pub(super) cpus: usize,
    pub(super) repetition: Repetition,
    pub(super) seed: u64,
    pub(super) window: Window,
    warmup: Option<Duration>,
    pub(super) verify: bool,
    pub(super) keep_history: bool,
    pub(super) patience: Duration,
    /// The steps that a simulated trial aims at, if no duration was given.
    pub(super) effort: Option<Effort>,
    pub(super) perturb: bool,
    pub(super) memory: Option<Memory>,
    pub(super) counters: Vec<Event>,
    /// How they were asked for, if they were.
    pub(super) counters_typed: Option<String>,
    pub(super) shard: Shard,
}

/// How long a trial is measured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Window {
    Fixed(Duration),
    /// What the budget allows, but no less than this.
    AtLeast(Duration),
}

impl Conditions {
    /// The variants of one repeat share a seed, and so meet the same inputs.
    pub(super) fn seed_of(&self, repeat: u32) -> u64 {
        self.seed.wrapping_add(repeat.into())
    }

    /// The warm-up and the window, if the budget allows a window of `allowed`.
    pub(super) fn spans(&self, allowed: Duration) -> (Duration, Duration) {
        let window = match self.window {
            Window::Fixed(window) => window,
            Window::AtLeast(floor) => allowed.max(floor),
        };
        (self.warmup.unwrap_or(window / WINDOWS_PER_WARMUP), window)
    }
}

impl Conditions {
    /// The conditions of `sweep`. `host` is where it runs unless it is simulated.
    pub(super) fn new(
        sweep: &Sweep,
        (program, host): (&str, &Arc<TargetMachine>),
        command_line: &Options,
        origin: Option<(String, String)>,
        budgeted: bool,
    ) -> Result<Arc<Conditions>, Failure> {
        let options = &sweep.options;
        let target =
            options.simulate.as_ref().map_or_else(|| Ok(host.clone()), TargetMachine::simulated)?;
        let pin = read(&options.pin, |text| {
            text.parse::<Pin>().and_then(|pin| target.topology.order(&pin).map(|_| pin))
        })?
        .unwrap_or_default();
        let measured = target.source == Source::Measured;
        let mut repetition = Repetition::read(options)?;
        if let Some(Typed { place, .. }) = &options.precision {
            command_line.allows_precision().map_err(|problem| Failure::at(place, problem))?;
        }
        // Nothing disturbs a simulation, and a verified trial's speed is not used.
        if !measured || command_line.verify {
            repetition.retakes = 0;
        }
        let windows = Duration::from_micros(1)..=DAY;
        let floor = span(&options.min_duration, windows.clone())?.unwrap_or(SHORTEST_WINDOW);
        let window = match span(&options.duration, windows)? {
            Some(window) => Window::Fixed(window),
            None if measured && repetition.precision.is_some() => {
                Window::Fixed(PAIRED_WINDOW.max(floor))
            }
            None if measured && budgeted => Window::AtLeast(floor),
            None if measured => Window::Fixed(target.default_window.max(floor)),
            None => Window::Fixed(target.default_window),
        };

        let patience = span(&command_line.watchdog(), Duration::from_millis(1)..=DAY)?;
        let perturb = command_line.perturb;
        let usual = if perturb { Effort::PERTURBED } else { Effort::USUAL };
        let mut effort = read(&options.effort, str::parse)?.unwrap_or(usual);
        // Such trials are never judged unsteady, so they need no room to run on.
        if perturb || command_line.verify {
            effort = Effort::exactly(effort.first);
        }
        let open_ended = target.source == Source::Simulated && options.duration.is_none();
        let window = match window {
            // An open-ended trial takes its length from its warm-up, so a given one fixes it.
            Window::Fixed(_)
                if open_ended
                    && let Some(warmup) = span(&options.warmup, Duration::ZERO..=DAY)? =>
            {
                Window::Fixed((warmup * WINDOWS_PER_WARMUP).max(Duration::from_millis(1)))
            }
            window => window,
        };

        // A file's `memory` and `counters` are meant for its measured sweeps.
        let memory = read(&options.memory, |text| {
            let memory: Memory = text.parse()?;
            if measured { memory.check().map(|()| Some(memory)) } else { Ok(None) }
        })?;
        let counters = match read(&options.counters, events)? {
            Some(events) => events,
            None => events(DEFAULT_COUNTERS).map_err(Failure::input)?,
        };
        Ok(Arc::new(Conditions {
            program: program.to_owned(),
            memory: memory.flatten(),
            counters,
            counters_typed: options.counters.clone().filter(|_| measured).map(|typed| typed.text),
            shard: command_line.shard.unwrap_or_default(),
            effort: (open_ended && options.warmup.is_none()).then_some(effort),
            perturb,
            cpus: target.topology.order(&pin).map_err(Failure::input)?.len(),
            repetition,
            seed: read(&options.seed, parse_count)?.unwrap_or(DEFAULT_SEED),
            warmup: span(&options.warmup, Duration::ZERO..=DAY)?,
            verify: command_line.verify,
            keep_history: command_line.keep_history,
            patience: patience.unwrap_or(DEFAULT_PATIENCE),
            origin,
            target,
            pin,
            window,
        }))
    }
}

/// The events that a list of groups, files and raw events names on this processor.
pub(crate) fn events(typed: &str) -> Result<Vec<Event>, String> {
    let events = counters::select(typed, &Host::processor()).map_err(|error| error.to_string())?;
    match events.iter().find(|event| is_reserved(&event.name)) {
        Some(event) => Err(format!("`{}` is always counted; use another name", event.name)),
        None => Ok(events),
    }
}

pub(super) fn span(
    typed: &Option<Typed>,
    range: RangeInclusive<Duration>,
) -> Result<Option<Duration>, Failure> {
    let [least, most] = [*range.start(), *range.end()].map(show_duration);
    read(typed, |text| match parse_duration(text) {
        Ok(span) if range.contains(&span) => Ok(span),
        Ok(_) => Err(format!("`{text}` is out of range; use {least} to {most}")),
        Err(malformed) => Err(malformed.to_string()),
    })
}
