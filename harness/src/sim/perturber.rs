//! Random delays that shake a schedule.
//!
//! No one distribution finds every bug: some need many small reorderings, others one thread frozen
//! at one point while the rest run on. So the seed first picks a temperament (how often a thread
//! stalls, for how long at most, and how unequal the threads' speeds are), and then the delays.
//! During half of the stalls nobody else stalls, so that the others get far ahead.

use super::event_queue::ThreadId;
use super::rng::SeededRng;
use super::time::Picos;

/// What a step takes when nothing is shaken.
const STEP: Picos = Picos::from_nanos(20);
/// One step in so many stalls, for up to two to this power steps. The longest is 1.3 ms.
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
    /// Each thread's longest ordinary step.
    max_steps: Vec<Picos>,
    /// No stall begins before this time.
    no_stalls_until: Picos,
}

impl Perturber {
    pub(super) fn new(seed: u64, threads: usize) -> Self {
        let mut rng = SeededRng::new(seed);
        let stall_profile = Some(rng.pick(&STALL_PROFILES));
        let speeds = rng.pick(&[1, 1, 3, 6]);
        let max_steps = (0..threads).map(|_| STEP.times(2 << rng.below(speeds))).collect();
        Self { rng, stall_profile, max_steps, no_stalls_until: Picos::ZERO }
    }

    pub(super) fn constant() -> Self {
        Self {
            rng: SeededRng::new(0),
            stall_profile: None,
            max_steps: Vec::new(),
            no_stalls_until: Picos::ZERO,
        }
    }

    /// The time that `thread` loses before its next step, from `now`.
    #[inline]
    pub(super) fn delay(&mut self, thread: ThreadId, now: Picos) -> Picos {
        let Some((one_in, scales)) = self.stall_profile else { return STEP };
        if now < self.no_stalls_until || self.rng.below(one_in) != 0 {
            return Picos(1) + self.rng.up_to(self.max_steps[thread.0]);
        }
        let longest = STEP.times(2 << self.rng.below(scales));
        let stall = Picos(1) + self.rng.up_to(longest);
        if self.rng.below(2) == 0 {
            self.no_stalls_until = now + stall;
        }
        stall
    }
}
