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
//! - Wasted time widens the window, and commits narrow it, until the two are in balance.
//! - To wait for one commit is to queue, and is no waste. Longer waits are, but they count only once
//!   their client next aborts. So a protocol that never aborts is never slowed.
//! - One that wakes to find a row taken again has lost a race, and counts as a cheap abort.
//! - While the window is wider than its floor, a client that keeps committing also pauses after a
//!   *turn* of a few commits. Otherwise it would keep the hot rows for good.
//! - A transaction's own pauses shorten as it ages, so a hard one gets more tries than an easy one.
//!
//! The constants were chosen on simulated YCSB at 48 threads, for all protocols at once.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, Params, Spec, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, Moment, Nanos};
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

pub(crate) fn in_force(params: &Params, values: &mut InForce) {
    let (floor, ceiling) = (params.get(BACKOFF), params.get(BACKOFF_MAX));
    let pauses = params.get(RETRY) != "immediate";
    values.only_with(RETRY, "backoff above 0", !floor.is_zero());
    values.only_with(BACKOFF, "retry=adaptive or exponential", pauses);
    values.only_with(BACKOFF_MAX, "retry=adaptive or exponential", pauses);
    // A ceiling of zero is what has made the floor zero.
    values.only_with(BACKOFF_MAX, "backoff above 0", !floor.is_zero() || ceiling.is_zero());
    let why = "the window is never wider than `backoff-max`; raise that, or lower `backoff`";
    values.change(BACKOFF, Value::Duration(floor.min(ceiling)), why);
}

/// A turn ends after this many commits.
const MOST_COMMITS_IN_A_TURN: u32 = 16;
/// It also ends after this long, so that slow commits take turns one by one.
const LONGEST_TURN: Nanos = Nanos::from_micros(50);
/// A transaction's pauses are down to a quarter of the window after this many aborts.
const ABORTS_TO_FULL_HASTE: u32 = 12;

/// After this many, even the shortest abort counts as a whole transaction.
const ABORTS_OF_THE_STARVING: u32 = 32;

/// Time wasted, in transactions.
#[derive(Clone, Copy)]
struct Waste(f64);

impl Waste {
    /// What one commit makes up for.
    const PER_COMMIT: f64 = 0.5;
    const LEAST: Self = Self(1.0 / 16.0);

    /// That of an abort which `lost` so much, where a commit takes a `usual` time, if that is known.
    ///
    /// It also cost others their cache lines, so it counts for more than its own time. But one that
    /// is very short beside a commit, such as a refusal during a log flush, must stay cheap, or the
    /// row would lie idle while everyone paused.
    fn of_abort(lost: Nanos, usual: Nanos, Self(least): Self) -> Self {
        let share = if usual == Nanos::ZERO { 0.0 } else { lost.0 as f64 / usual.0 as f64 };
        Self(share.max((8.0 * share).min(1.0)).clamp(least, 16.0))
    }

    /// That of waiting for a commit and then losing the row. It happens to each client at most once
    /// for each commit, and if it happens to all of them the window must widen.
    fn of_lost_race(clients: usize) -> Self {
        Self(Self::LEAST.0.max(1.0 / (clients.max(2) - 1) as f64))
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

/// Racing updates may be lost, which slows the policy and does not bias it.
struct Words<P: Platform> {
    /// The bits of a [`Pressure`].
    pressure: P::AtomicU64,
    /// About how many nanoseconds a retry that commits holds its rows, less its waits for others.
    /// It is 0 until one has.
    usual_commit: P::AtomicU64,
}

struct SharedWindow<P: Platform> {
    words: Box<CachePadded<Words<P>>>,
    most: Pressure,
    lost_race: Waste,
    /// What one transaction's worth of waste adds. One from every client doubles the window.
    step: f64,
}

impl<P: Platform> SharedWindow<P> {
    /// Adds the `waste` of a client whose last pause was drawn at the pressure `seen`.
    ///
    /// That says nothing about a much wider window, so it can at most double that one. A burst of
    /// aborts would otherwise put everyone to sleep for far too long.
    fn adapt(&self, Waste(waste): Waste, seen: Pressure) -> Pressure {
        let old = f64::from_bits(self.words.pressure.load(Relaxed));
        let most = old.max(seen.0.max(Pressure::SLACK) + 1.0).min(self.most.0);
        let new = (old + waste * self.step).clamp(0.0, most);
        if new != old {
            self.words.pressure.store(new.to_bits(), Relaxed);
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
            let words = Words { pressure: Atomic::new(0), usual_commit: Atomic::new(0) };
            let words = Box::new(CachePadded::new(words));
            P::label(&*words, "retry window");
            let most = Pressure(Pressure::SLACK + (ceiling.0 as f64 / floor.0 as f64).log2());
            SharedWindow {
                words,
                most,
                lost_race: Waste::of_lost_race(clients),
                step: 1.0 / clients.max(8) as f64,
            }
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
            passed_over: 0,
            turn_began: Moment(0),
            usual_commit: Nanos::ZERO,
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
    passed_over: u32,
    turn_began: Moment,
    /// As it was at this client's last abort.
    usual_commit: Nanos,
    /// In excess, by the attempts that have committed since then.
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

    /// An attempt has committed, having `waited` for others and woken some who were `passed_over`.
    #[inline]
    pub(crate) fn committed(&mut self, waited: Nanos, passed_over: u32) {
        self.commits += 1;
        self.passed_over += passed_over;
        self.waited += waited - self.usual_commit;
    }

    /// A retry has committed after this much work. Waste is measured against that.
    pub(crate) fn retry_took(&mut self, span: Nanos) {
        if let Some(SharedWindow { words, .. }) = &self.policy.window {
            let usual = words.usual_commit.load(Relaxed);
            words
                .usual_commit
                .store(if usual == 0 { span.0 } else { (7 * usual + span.0) / 8 }, Relaxed);
        }
    }

    /// The pause after a transaction's abort number `aborts`. The attempt `took` so long, of which
    /// it `waited` a part.
    pub(crate) fn after_abort(&mut self, aborts: u32, took: Nanos, waited: Nanos) -> Nanos {
        let RetryPolicy { floor, ceiling, .. } = *self.policy;
        let Some(shared) = &self.policy.window else {
            let doubled = floor.0.saturating_mul(2u64.saturating_pow(aborts - 1));
            return self.within(ceiling.min(Nanos(doubled)));
        };
        self.usual_commit = Nanos(shared.words.usual_commit.load(Relaxed));
        let lost = took - waited.min(self.usual_commit) + std::mem::take(&mut self.waited);
        let least = match waited.0 > self.usual_commit.0 / 2 {
            _ if aborts > ABORTS_OF_THE_STARVING => Waste(1.0),
            true => shared.lost_race,
            false => Waste::LEAST,
        };
        self.report_turn(shared, Waste::of_abort(lost, self.usual_commit, least));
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
        let Some(shared) = &self.policy.window else {
            (self.commits, self.passed_over) = (0, 0);
            return None;
        };
        self.report_turn(shared, Waste(0.0));
        let window = self.seen.window(self.policy.floor);
        (window > self.policy.floor).then(|| self.within(window))
    }

    /// Moves the window by what this turn has seen, and by the `abort` that ends it.
    fn report_turn(&mut self, shared: &SharedWindow<P>, abort: Waste) {
        let races = shared.lost_race.0 * f64::from(std::mem::take(&mut self.passed_over));
        let made_up = Waste::PER_COMMIT * f64::from(std::mem::take(&mut self.commits));
        self.seen = shared.adapt(Waste(abort.0 + races - made_up), self.seen);
    }

    fn within(&mut self, window: Nanos) -> Nanos {
        Nanos(self.random.random_range(0..=window.0))
    }
}

#[cfg(test)]
mod tests {
    use lockbench_kernels::platform::Native;

    use super::*;

    const WORK: Nanos = Nanos::from_micros(1);

    fn policy(settings: &str) -> RetryPolicy<Native> {
        let settings = settings.split_whitespace().filter_map(|set| set.split_once('='));
        RetryPolicy::new(&Params::new(&crate::params(), settings).unwrap(), 8)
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
        unlucky.retry_took(WORK);
        let mut pauses_in = |commits| {
            let pauses = (0..commits).filter_map(|_| {
                lucky.committed(Nanos::from_millis(5), 0);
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
        policy.client(0).retry_took(WORK);
        let pause = |seed| policy.client(seed).after_abort(1, Nanos::from_millis(1), Nanos::ZERO);
        let longest = (0..100).map(pause).max().unwrap();
        assert!((3_000..=4_000).contains(&longest.0), "{longest:?}");
    }
}
