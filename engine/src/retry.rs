//! When an aborted transaction tries again. One policy serves every protocol.
//!
//! # Why not exponential back-off
//!
//! A client that doubles its own pause after each abort is soon asleep, while one that has just
//! committed runs on with the hot rows in its cache. Throughput is then that of one or two clients,
//! and it rises the longer a trial lasts.
//!
//! # The adaptive policy
//!
//! All clients draw their pauses from one *window*, as stations do in Idle Sense (Heusse and others,
//! SIGCOMM 2005), so none is held back for its own bad luck.
//!
//! - Wasted time widens the window, and commits narrow it, until the two are in balance. Waiting
//!   counts as waste only once its client next aborts, so a protocol that never aborts is never slowed.
//! - While the window is wider than its floor, a client that keeps committing also pauses after a
//!   *turn* of a few commits. Otherwise it would keep the hot rows for good.
//! - A transaction's own pauses shorten as it ages, so a hard one gets more tries than an easy one.
//!
//! The constants were chosen on simulated YCSB at 48 threads, for all protocols at once.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use lockbench_input::params::{Param, Params, Spec};
use lockbench_kernels::platform::{Atomic, Moment, Nanos, Platform};
use rand::{RngExt, SeedableRng};

use crate::keys::Random;

const LONGEST_PAUSE: Duration = Duration::from_secs(1);

const RETRY: Param<&str> = Param::choice(
    "retry",
    &["adaptive", "exponential", "immediate"],
    "A retry's pause: from a window that all clients share, doubled after each abort, or none",
);
const BACKOFF: Param<Duration> = Param::duration(
    "backoff",
    "2us",
    Duration::ZERO..=LONGEST_PAUSE,
    "A retry waits a random time within a window, which starts this wide; 0 retries at once",
);
const BACKOFF_MAX: Param<Duration> = Param::duration(
    "backoff-max",
    "100ms",
    Duration::ZERO..=LONGEST_PAUSE,
    "The widest that the window gets; equal to backoff, it gives a fixed back-off",
);

pub(crate) const PARAMS: &[Spec] = &[RETRY.spec(), BACKOFF.spec(), BACKOFF_MAX.spec()];

/// A turn ends after this many commits.
const MOST_COMMITS_IN_A_TURN: u32 = 16;
/// It also ends after this long, so that slow commits take turns one by one.
const LONGEST_TURN: Nanos = Nanos::from_micros(50);
/// A transaction's pauses are down to a quarter of the window after this many aborts.
const ABORTS_TO_FULL_HASTE: u32 = 12;

/// Time wasted, in transactions.
#[derive(Clone, Copy)]
struct Waste(f64);

impl Waste {
    /// What one commit makes up for.
    const PER_COMMIT: f64 = 0.5;

    /// That of an abort which `lost` so much, where a commit takes a `usual` time.
    ///
    /// It also cost others their cache lines, so it counts for more than its own time. But one that
    /// is very short beside a commit, such as a refusal during a log flush, must stay cheap, or the
    /// row would lie idle while everyone paused.
    fn of_abort(lost: Nanos, usual: Nanos) -> Self {
        let share = lost.0 as f64 / usual.0.max(1) as f64;
        Self(share.max((8.0 * share).min(1.0)).clamp(1.0 / 16.0, 16.0))
    }

    fn less_commits(self, commits: u32) -> Self {
        Self(self.0 - Self::PER_COMMIT * f64::from(commits))
    }
}

/// How many times the shared window has doubled, plus [`SLACK`](Self::SLACK).
#[derive(Clone, Copy, Default, PartialEq)]
struct Pressure(f64);

impl Pressure {
    /// How far it may rise before the window follows, so that stray aborts change nothing.
    const SLACK: f64 = 1.0;

    fn window(self, floor: Nanos) -> Nanos {
        if self.0 <= Self::SLACK {
            floor
        } else {
            Nanos((floor.0 as f64 * (self.0 - Self::SLACK).exp2()) as u64)
        }
    }
}

/// The policy that a database's clients share.
pub(crate) struct RetryPolicy<P: Platform> {
    floor: Nanos,
    ceiling: Nanos,
    /// Only under the adaptive policy, and only if the window has room to move.
    window: Option<SharedWindow<P>>,
}

struct SharedWindow<P: Platform> {
    /// The bits of a [`Pressure`]. Racing updates may be lost, which slows it and does not bias it.
    pressure: Box<CachePadded<P::AtomicU64>>,
    most: Pressure,
    /// What one transaction's worth of waste adds. One from every client doubles the window.
    step: f64,
}

impl<P: Platform> SharedWindow<P> {
    /// Adds the `waste` of a client whose last pause was drawn at the pressure `seen`.
    ///
    /// That says nothing about a much wider window, so it can at most double that one. A burst of
    /// aborts would otherwise put everyone to sleep for far too long.
    fn adapt(&self, Waste(waste): Waste, seen: Pressure) -> Pressure {
        let old = f64::from_bits(self.pressure.load(Relaxed));
        let most = old.max(seen.0.max(Pressure::SLACK) + 1.0).min(self.most.0);
        let new = (old + waste * self.step).clamp(0.0, most);
        if new != old {
            self.pressure.store(new.to_bits(), Relaxed);
        }
        Pressure(new)
    }
}

impl<P: Platform> RetryPolicy<P> {
    pub(crate) fn new(params: &Params, clients: usize) -> Self {
        let policy = params.get(RETRY);
        let ceiling =
            if policy == "immediate" { Nanos::ZERO } else { params.get(BACKOFF_MAX).into() };
        let floor = ceiling.min(params.get(BACKOFF).into());
        let adapts = policy == "adaptive" && Nanos::ZERO < floor && floor < ceiling;
        let window = adapts.then(|| {
            let pressure = Box::default();
            P::label(&*pressure, "retry window");
            let most = Pressure(Pressure::SLACK + (ceiling.0 as f64 / floor.0 as f64).log2());
            SharedWindow { pressure, most, step: 1.0 / clients.max(8) as f64 }
        });
        Self { floor, ceiling, window }
    }

    /// Its generator is apart from the workload's, so that every protocol is given the same
    /// transactions.
    pub(crate) fn client(&self, seed: u64) -> Retrier<'_, P> {
        Retrier {
            policy: self,
            random: Random::seed_from_u64(!seed),
            commits: 0,
            turn_began: Moment(0),
            usual_commit: None,
            waited: Nanos::ZERO,
            seen: Pressure::default(),
        }
    }
}

/// One client's side of the policy.
pub(crate) struct Retrier<'a, P: Platform> {
    policy: &'a RetryPolicy<P>,
    random: Random,
    /// In this turn.
    commits: u32,
    turn_began: Moment,
    /// About how long a retry that commits holds its rows, less its waits for others.
    usual_commit: Option<Nanos>,
    /// By the attempts that have committed since its last abort.
    waited: Nanos,
    seen: Pressure,
}

impl<P: Platform> Retrier<'_, P> {
    /// The pause, if any, before the first attempt of a transaction that starts `now`.
    #[inline]
    pub(crate) fn before_first_attempt(&mut self, now: Moment) -> Option<Nanos> {
        let over = self.commits >= MOST_COMMITS_IN_A_TURN || now - self.turn_began >= LONGEST_TURN;
        if over { self.end_turn(now) } else { None }
    }

    /// An attempt has committed, having `waited` for others.
    #[inline]
    pub(crate) fn committed(&mut self, waited: Nanos) {
        self.commits += 1;
        self.waited += waited;
    }

    /// A retry has committed after this much work. Waste is measured against that.
    pub(crate) fn retry_took(&mut self, span: Nanos) {
        let usual = self.usual_commit.unwrap_or(span);
        self.usual_commit = Some(Nanos((3 * usual.0 + span.0) / 4));
    }

    /// The pause after a transaction's abort number `aborts`. The attempt `took` so long, of which
    /// it `waited` a part.
    pub(crate) fn after_abort(&mut self, aborts: u32, took: Nanos, waited: Nanos) -> Nanos {
        let RetryPolicy { floor, ceiling, .. } = *self.policy;
        let Some(shared) = &self.policy.window else {
            let doubled = floor.0.saturating_mul(2u64.saturating_pow(aborts - 1));
            return self.within(ceiling.min(Nanos(doubled)));
        };
        let usual = self.usual_commit.unwrap_or(took - waited);
        let waste = Waste::of_abort(took + std::mem::take(&mut self.waited), usual);
        self.seen = shared.adapt(waste.less_commits(std::mem::take(&mut self.commits)), self.seen);
        let quarters = 4 + u64::from((aborts - 1).min(ABORTS_TO_FULL_HASTE));
        self.within(floor.max(Nanos(self.seen.window(floor).0 * 4 / quarters)))
    }

    /// A pause has ended `now`.
    #[inline]
    pub(crate) fn begin_turn(&mut self, now: Moment) {
        self.turn_began = now;
    }

    #[inline(never)]
    fn end_turn(&mut self, now: Moment) -> Option<Nanos> {
        self.turn_began = now;
        let waste = Waste(0.0).less_commits(std::mem::take(&mut self.commits));
        self.seen = self.policy.window.as_ref()?.adapt(waste, self.seen);
        let window = self.seen.window(self.policy.floor);
        (window > self.policy.floor).then(|| self.within(window))
    }

    fn within(&mut self, window: Nanos) -> Nanos {
        Nanos(self.random.random_range(0..=window.0))
    }
}

#[cfg(test)]
mod tests {
    use lockbench_kernels::platform::Native;

    use super::*;
    use crate::tests::{params, workload};

    const WORK: Nanos = Nanos::from_micros(1);

    fn policy(settings: &str) -> RetryPolicy<Native> {
        RetryPolicy::new(&params(workload("ycsb"), settings), 8)
    }

    /// The longest of many pauses after a transaction's abort number `aborts`, in microseconds.
    fn longest_pause(settings: &str, aborts: u32) -> u64 {
        let policy = policy(settings);
        let mut client = policy.client(1);
        let pauses = (0..500).map(|_| client.after_abort(aborts, WORK, Nanos::ZERO).0);
        pauses.max().unwrap().div_ceil(1_000)
    }

    #[test]
    fn the_other_policies_keep_no_state() {
        assert_eq!(
            [1, 2, 4, 999].map(|n| longest_pause("retry=exponential backoff-max=50us", n)),
            [2, 4, 16, 50]
        );
        assert_eq!(longest_pause("retry=immediate", 5), 0);
        assert_eq!(longest_pause("backoff=0", 5), 0);
        assert_eq!([1, 99].map(|n| longest_pause("backoff=30us backoff-max=30us", n)), [30, 30]);
    }

    #[test]
    fn one_clients_aborts_make_another_take_turns_until_commits_have_made_up_for_them() {
        let policy = policy("");
        let (mut unlucky, mut lucky) = (policy.client(1), policy.client(2));
        let mut pauses_in = |commits| {
            let pauses = (0..commits).filter_map(|_| {
                lucky.committed(Nanos::from_millis(5));
                lucky.before_first_attempt(Moment(0))
            });
            pauses.count()
        };
        assert_eq!(pauses_in(1_600), 0, "waiting alone slows nobody");
        (0..80).for_each(|_| _ = unlucky.after_abort(1, WORK, Nanos::ZERO));
        assert_eq!(pauses_in(64), 4);
        pauses_in(160);
        assert_eq!(pauses_in(1_600), 0);
    }

    #[test]
    fn a_burst_of_aborts_at_one_window_at_most_doubles_it() {
        let policy = policy("");
        let pause =
            |seed| policy.client(seed).after_abort(1, Nanos::from_millis(1), Nanos(999_000));
        let longest = (0..100).map(pause).max().unwrap();
        assert!((3_000..=4_000).contains(&longest.0), "{longest:?}");
    }
}
