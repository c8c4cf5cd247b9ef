//! Random delays that perturb the thread schedule, to expose concurrency bugs.
//!
//! No single distribution of delays finds every bug. Some bugs need many small reorderings, and
//! others need one thread to be stopped at one point while the rest run on. So each seed first
//! chooses the distribution: how often a thread stalls, how long a stall can be, and how much the
//! threads' speeds differ. The individual delays are then drawn from it. During half of the stalls
//! no other thread may stall, so that the others get far ahead of the stalled one.

use super::event_queue::ThreadId;
use super::rng::SeededRng;
use super::time::Picos;

/// The time that a step takes when the schedule is not perturbed.
const STEP: Picos = Picos::from_nanos(20);
/// The distributions of stalls. With `(n, k)`, one step in `n` stalls, for at most `2^k` times
/// [`STEP`]. The longest possible stall is 1.3 ms.
const STALL_PROFILES: [(u64, u64); 10] = [
    (2, 3),
    (4, 7),
    (8, 10),
    (16, 5),
    (16, 16),
    (32, 12),
    (64, 8),
    (128, 16),
    (256, 11),
    (1_024, 16),
];

pub(super) struct Perturber {
    rng: SeededRng,
    /// `None` if every step takes the same time.
    stall_profile: Option<(u64, u64)>,
    /// For each thread, the longest that a step takes when it does not stall.
    longest_step: Vec<Picos>,
    /// No stall begins before this time.
    no_stalls_until: Picos,
}

impl Perturber {
    pub(super) fn new(seed: u64, threads: usize) -> Self {
        let mut rng = SeededRng::new(seed);
        let stall_profile = Some(rng.pick(&STALL_PROFILES));
        let speeds = rng.pick(&[1, 1, 3, 6]);
        let longest_step = (0..threads).map(|_| STEP.times(2 << rng.below(speeds))).collect();
        Self { rng, stall_profile, longest_step, no_stalls_until: Picos::ZERO }
    }

    /// Adds no randomness: every step takes exactly [`STEP`].
    pub(super) fn constant() -> Self {
        Self {
            rng: SeededRng::new(0),
            stall_profile: None,
            longest_step: Vec::new(),
            no_stalls_until: Picos::ZERO,
        }
    }

    /// The time that `thread` loses before its next step, from `now`.
    #[inline]
    pub(super) fn delay(&mut self, thread: ThreadId, now: Picos) -> Picos {
        let Some((one_in, scales)) = self.stall_profile else { return STEP };
        if now < self.no_stalls_until || self.rng.below(one_in) != 0 {
            return Picos(1) + self.rng.up_to(self.longest_step[thread.0]);
        }
        let longest = STEP.times(2 << self.rng.below(scales));
        let stall = Picos(1) + self.rng.up_to(longest);
        if self.rng.below(2) == 0 {
            self.no_stalls_until = now + stall;
        }
        stall
    }
}
