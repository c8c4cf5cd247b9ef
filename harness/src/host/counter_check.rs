//! Checks the instruction counter against a loop whose length is known.

use serde::Serialize;

use super::perf::{CounterSource, INSTRUCTIONS};
use crate::record::Scope;

const ITERATIONS: u64 = 10_000_000;
const INSTRUCTIONS_PER_ITERATION: u64 = 2;
/// Reading the counter and taking interrupts add a few hundred.
const TOLERANCE: f64 = 0.005;
/// Another profiler may have the counter for a while.
const ATTEMPTS: usize = 5;

/// The result of counting the instructions of a loop whose length is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CounterProof {
    /// The instructions in the loop.
    pub expected: u64,
    /// The instructions counted in user code.
    pub counted: u64,
    /// Whether they agree to half a percent.
    pub passed: bool,
}

/// Counts the loop. `None` if there is no instruction counter, if it was multiplexed in every
/// attempt, or if the loop is not written for this architecture.
pub(super) fn check_instruction_counter(source: &dyn CounterSource) -> Option<CounterProof> {
    let mut counter = source.open(INSTRUCTIONS, Scope::User).ok()?;
    let attempt = |_| {
        let before = counter.read().ok()?;
        count_down(ITERATIONS)?;
        let after = counter.read().ok()?;
        let ran = after.running_ns - before.running_ns;
        (ran > 0 && ran == after.enabled_ns - before.enabled_ns).then(|| after.count - before.count)
    };
    let (counted, expected) =
        ((0..ATTEMPTS).find_map(attempt)?, ITERATIONS * INSTRUCTIONS_PER_ITERATION);
    let passed = counted.abs_diff(expected) as f64 <= expected as f64 * TOLERANCE;
    Some(CounterProof { expected, counted, passed })
}

/// Runs two instructions `iterations` times.
fn count_down(iterations: u64) -> Option<()> {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the loop changes only its own register and the flags.
    unsafe {
        std::arch::asm!("2:", "sub {0}, 1", "jnz 2b", inout(reg) iterations => _, options(nostack));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the loop changes only its own register and the flags.
    unsafe {
        std::arch::asm!("2:", "subs {0}, {0}, 1", "b.ne 2b", inout(reg) iterations => _, options(nostack));
    }
    (iterations > 0 && cfg!(any(target_arch = "x86_64", target_arch = "aarch64"))).then_some(())
}
