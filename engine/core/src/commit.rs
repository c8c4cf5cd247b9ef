//! One client's way along the [`CommitPath`]: prepare, append, harden, acknowledge.
//!
//! ```text
//!             2PC, if any   append        flush, replica        acknowledge
//! writer  ──────────────────────┬──────────────────────────────┬──────>
//!                    release=append                   release=durable
//! reader  sees the write ───────┴── waits for that writer alone ┴──────>
//! ```

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;
use rand::RngExt;

use crate::commit_state::{Commit, Stage};
use crate::context::Context;
use crate::figures::{part, tally};
use crate::log::{Log, Lsn, Milestone, Release, Replica, prepare_record};
use crate::settings::pause;

impl<P: Platform> Context<'_, P> {
    /// Whether the attempt's commit has two phases.
    #[inline]
    #[doc(hidden)]
    pub fn is_cross_shard(&self) -> bool {
        self.commit.cross_shard
    }

    /// Whether [`await_release`](Self::await_release) makes a writer wait.
    #[inline]
    #[doc(hidden)]
    pub fn holds_until_durable(&self) -> bool {
        self.commit.path.release == Release::Durable && self.commit.path.delays_durability()
    }

    /// Waits until all whose writes the attempt has seen have their place in the log. Only a
    /// protocol that shows writes before then needs it, ahead of its own [`append`](Self::append).
    #[inline]
    pub fn follow_writers(&mut self) {
        self.await_writers(Milestone::Appended, part::WAITING);
    }

    /// Gives the attempt its place in the commit order, after its two-phase commit if it has one.
    /// The attempt must be certain to commit, and must hold nothing that all writers need.
    #[inline]
    pub fn append(&mut self) {
        if self.is_cross_shard() {
            self.run_two_phases();
        }
        let Commit { path, redo, wrote, stage, place, recorded, .. } = &mut self.commit;
        *place = path.log.as_ref().filter(|_| *wrote).map(|log| log.append(redo.seal()));
        *stage = Stage::Appended;
        if let Some((_, appended)) = recorded {
            *appended = P::now();
        }
        self.commit.announce(Milestone::Appended);
    }

    /// Waits until an appended commit may let go of what it holds: under `release=durable`, until
    /// it is durable.
    #[inline]
    pub fn await_release(&mut self) {
        if self.commit.path.release == Release::Durable {
            self.harden();
        }
    }

    /// Waits until the client may be told of its commit. A writer's record follows those of all
    /// whose writes it saw, so it waits for its own. A reader waits for theirs.
    #[inline]
    pub(crate) fn acknowledge(&mut self) {
        let Commit { path, stage, wrote, .. } = self.commit;
        debug_assert!(stage != Stage::Running, "no `append`");
        if wrote {
            self.harden();
        } else {
            self.await_durable_writers();
        }
        if self.history.is_some() {
            self.record_commit();
        }
        if let Some(thread) = path.ack_thread().filter(|_| wrote) {
            let (answers, waited) = thread.hand_over(self.commit.client);
            self.commit.answered_after = answers.latest - waited;
            self.spent(part::REPLICA, waited);
            self.tally(tally::ACKS, answers.count);
            self.tally(tally::ACK_NS, answers.total.0);
        }
        if path.cross_shard > 0.0 {
            self.tally(tally::CROSS_SHARD, self.is_cross_shard().into());
            self.commit.cross_shard = self.commit.random.random_bool(path.cross_shard);
        }
    }

    #[cold]
    fn record_commit(&mut self) {
        let Commit { path, place, recorded, wrote, .. } = self.commit;
        if let (Some(history), Some((attempt, appended))) = (&mut self.history, recorded) {
            history.commit(P::now().0);
            // A commit that takes no time has no durability to judge.
            if wrote && path.progress.is_some() {
                history
                    .durable(attempt, path.durable_at(appended, place).map_or(u64::MAX, |at| at.0));
            }
        }
    }

    /// The attempt has been undone, so nobody need wait for its writes.
    pub(crate) fn abandon(&mut self) {
        self.commit.announce(Milestone::Appended);
        self.commit.announce(Milestone::Durable);
    }

    /// Waits until the commits that the attempt has seen are durable, or with no log decided. An
    /// answer that rests on them must wait for that, even if it is a rollback.
    #[inline]
    pub(crate) fn await_durable_writers(&mut self) {
        let path = self.commit.path;
        if path.delays_durability() {
            let part = if path.log.is_some() { part::LOG } else { part::REPLICA };
            self.await_writers(Milestone::Durable, part);
        } else {
            self.await_writers(Milestone::Appended, part::TWO_PHASE);
        }
    }

    #[inline(always)]
    fn await_writers(&mut self, milestone: Milestone, part: &'static str) {
        let Commit { path, client, ref seen, .. } = self.commit;
        if let Some(progress) = &path.progress {
            self.spent(part, progress.await_writers(client, seen, milestone));
        }
    }

    /// Waits until the attempt's writes, if it has any, are in the log and on a synchronous replica.
    #[inline]
    fn harden(&mut self) {
        if self.commit.stage == Stage::Appended && self.commit.wrote {
            if let (Some(log), Some(place)) = (&self.commit.path.log, self.commit.place) {
                self.tally(tally::LOG_RECORDS, 1);
                self.await_log(log, place);
            }
            self.await_replica();
            self.commit.announce(Milestone::Durable);
            self.commit.stage = Stage::Durable;
        }
    }

    /// A round trip for the votes and, unless there is nothing to decide, a durable prepare record
    /// and a round trip for the decision.
    #[cold]
    fn run_two_phases(&mut self) {
        self.visit_shards();
        if self.commit.wrote {
            if let Some(log) = &self.commit.path.log {
                self.await_log(log, log.append(&prepare_record(self.commit.client)));
            }
            self.await_replica();
            self.visit_shards();
        }
    }

    fn visit_shards(&mut self) {
        let took = pause::<P>(self.commit.path.shard_round_trip);
        self.spent(part::TWO_PHASE, took);
        self.tally(tally::SHARD_TRIPS, 1);
        self.tally(tally::SHARD_TRIP_NS, took.0);
    }

    #[inline(always)]
    fn await_replica(&mut self) {
        if let Some(Replica::Sync(round_trip)) = self.commit.path.replica {
            let mut took = Nanos::ZERO;
            // A busy wait may end a little early.
            while took < round_trip {
                took += pause::<P>(round_trip - took);
            }
            self.spent(part::REPLICA, took);
            self.tally(tally::ACKS, 1);
            self.tally(tally::ACK_NS, took.0);
        }
    }

    fn await_log(&mut self, log: &Log<P>, place: Lsn) {
        let (start, client) = (P::now_less_latch_waits(), self.commit.client);
        log.harden(client, place, |took| {
            self.tally(tally::FLUSHES, 1);
            self.tally(tally::FLUSH_NS, took.0);
        });
        self.spent(part::LOG, P::now_less_latch_waits() - start);
    }
}
