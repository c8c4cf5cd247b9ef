//! Why a simulation did not end, and who was waiting for what.

use std::fmt::{self, Write};

use lockbench_kernels::platform::Nanos;

use super::event_queue::ThreadId;
use super::scheduler::{Scheduler, ThreadState};
use super::scope::with_labels;

/// A report lists at most this many waiting threads, since more would add nothing.
const MAX_LISTED_THREADS: usize = 24;

/// What stopped a simulation.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// Every thread that has not ended waits for another, with no deadline.
    Deadlock,
    /// The threads made no progress for the number of steps set by
    /// [`patience`](super::Simulation::patience).
    Livelock,
    /// A thread panicked.
    Panic {
        /// Its name.
        thread: String,
        /// The panic's message.
        message: String,
    },
    /// The harness stopped it.
    Halted,
    /// The host could not give each thread a stack, for this reason.
    NoStack(String),
}

/// A simulation that did not run to its end. The same seed gives the same failure.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// What stopped it.
    pub cause: Cause,
    /// Its seed.
    pub seed: u64,
    /// The virtual time that had passed.
    pub elapsed: Nanos,
    /// What each thread that had not ended was doing.
    pub waits: Vec<String>,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cause {
            Cause::Deadlock => write!(f, "deadlock")?,
            Cause::Livelock => write!(f, "livelock")?,
            Cause::Panic { thread, message } => write!(f, "{thread} panicked ({message})")?,
            Cause::Halted => write!(f, "halted")?,
            Cause::NoStack(reason) => write!(
                f,
                "no room for the stacks ({reason}); use fewer threads, or raise `ulimit -v`"
            )?,
        }
        write!(f, " with seed {}, after {} of virtual time", self.seed, self.elapsed)?;
        self.waits.iter().take(MAX_LISTED_THREADS).try_for_each(|wait| write!(f, "\n  {wait}"))?;
        match self.waits.len().saturating_sub(MAX_LISTED_THREADS) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}

/// As `Display`, so that `unwrap` prints a readable report.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}

/// Describes what each unfinished thread is doing, a line for each. The lines contain no addresses,
/// so the same seed gives the same text.
pub(super) fn waits(scheduler: &Scheduler, names: &[String]) -> Vec<String> {
    let named = |address: usize, otherwise: &str| {
        let name = with_labels(|labels| labels.find(address..address + 1)).flatten();
        name.map_or_else(|| otherwise.to_owned(), |name| format!("\"{name}\""))
    };
    let describe = |index: usize| {
        let thread = &scheduler.threads[index];
        let doing = match thread.state {
            ThreadState::Ended => return None,
            ThreadState::Running if thread.wait_location.is_none() => "is running".to_owned(),
            ThreadState::Running => "is running, and last waited".to_owned(),
            ThreadState::Sleeping => "sleeps".to_owned(),
            ThreadState::Parked(address) => format!("is parked on {}", named(address, "a parker")),
            ThreadState::Spinning(address) => format!("spins on {}", named(address, "a word")),
            ThreadState::Locking(address) => {
                let holder = scheduler
                    .threads
                    .iter()
                    .position(|other| other.held_mutexes.contains(&address));
                let holder = holder.map_or("nobody", |holder| &names[holder]);
                format!("waits for {}, held by {holder},", named(address, "a mutex"))
            }
        };
        let mut line = format!("{} {doing}", names[index]);
        if scheduler.has_deadline(ThreadId(index)) {
            line.push_str(" with a deadline");
        }
        if let Some(wait_location) = thread.wait_location {
            write!(line, " at {}:{}", wait_location.file(), wait_location.line())
                .expect("a string takes any text");
        }
        Some(line)
    };
    (0..names.len()).filter_map(describe).collect()
}
