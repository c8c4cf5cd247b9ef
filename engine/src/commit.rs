//! One client's way along the [`CommitPath`]: prepare, append, harden, acknowledge.
//!
//! ```text
//!             2PC, if any   append        flush, replica        acknowledge
//! writer  ──────────────────────┬──────────────────────────────┬──────>
//!                    release=append                   release=durable
//! reader  sees the write ───────┴── waits for that writer alone ┴──────>
//! ```

use lockbench_checker::recorded::{AttemptId, Version};
use lockbench_kernels::platform::{Moment, Nanos, Platform};
use rand::{RngExt, SeedableRng};

use crate::RowId;
use crate::context::Context;
use crate::figures::{part, tally};
use crate::keys::Random;
use crate::log::{CommitPath, Log, Lsn, Milestone, Redo, Release, Replica, prepare_record};
use crate::settings::pause;
use crate::storage::Tag;

/// How far the attempt's commit has got.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Running,
    Appended,
    Durable,
}

/// The commit of the attempt in hand.
pub(crate) struct Commit<'a, P: Platform> {
    client: usize,
    path: &'a CommitPath<P>,
    redo: Redo,
    stage: Stage,
    /// Where its record ends. It has none if it wrote nothing, or there is no log.
    place: Option<Lsn>,
    /// In a recorded run, the attempt's name and when it was appended.
    recorded: Option<(AttemptId, Moment)>,
    wrote: bool,
    /// The highest tag that this client has put on an image.
    last_tag: Tag,
    /// Whether the path tracks who has seen whose writes.
    tracked: bool,
    /// If so, the tags of the images that the attempt has seen, loaded ones aside.
    seen: Vec<Tag>,
    /// Drawn anew after each commit, so a transaction keeps it across its retries.
    cross_shard: bool,
    /// Apart from the workload's, so that the transactions are the same with and without shards.
    random: Random,
    /// How long after the client thread moved on its connection is answered.
    pub(crate) answered_after: Nanos,
}

impl<'a, P: Platform> Commit<'a, P> {
    pub(crate) fn new(client: usize, path: &'a CommitPath<P>) -> Self {
        let mut random = Random::seed_from_u64(path.seed.rotate_left(32) ^ client as u64);
        Self {
            client,
            path,
            redo: Redo::default(),
            stage: Stage::Running,
            place: None,
            recorded: None,
            wrote: false,
            last_tag: Tag::before_all_of(client),
            tracked: path.progress.is_some(),
            seen: Vec::new(),
            cross_shard: random.random_bool(path.cross_shard),
            random,
            answered_after: Nanos::ZERO,
        }
    }

    #[inline]
    pub(crate) fn begin(&mut self, recorded: Option<AttemptId>) {
        self.recorded = recorded.map(|attempt| (attempt, Moment(0)));
        self.redo.clear();
        self.seen.clear();
        (self.stage, self.wrote) = (Stage::Running, false);
    }

    /// How much it has written, to [`rewind`](Self::rewind) to. `None` if nothing.
    #[inline]
    pub(crate) fn mark(&self) -> Option<usize> {
        self.wrote.then(|| self.redo.len())
    }

    pub(crate) fn rewind(&mut self, mark: Option<usize>) {
        self.wrote = mark.is_some();
        self.redo.truncate(mark.unwrap_or(0));
    }

    /// The version of the next write: the history's if it is `recorded`, and else a count.
    #[inline]
    pub(crate) fn draw_version(&mut self, recorded: Option<Version>) -> Version {
        let version = recorded.unwrap_or(Version::from_bits(self.last_tag.0 + 1));
        self.last_tag.0 = self.last_tag.0.max(version.to_bits());
        version
    }

    /// Notes that the attempt depends on whoever wrote `image`.
    #[inline]
    pub(crate) fn observe(&mut self, image: &[u64]) {
        if self.tracked && Tag::of(image).version() != Version::LOADED {
            self.seen.push(Tag::of(image));
        }
    }

    /// A seeded bug: it will be acknowledged without waiting for its own record.
    #[cfg(test)]
    pub(crate) fn forget_to_harden(&mut self) {
        self.announce(Milestone::Durable);
        self.stage = Stage::Durable;
    }

    /// A seeded bug: it will be acknowledged without waiting for those whose writes it saw.
    #[cfg(test)]
    pub(crate) fn forget_seen(&mut self) {
        self.seen.clear();
    }

    #[inline]
    pub(crate) fn note_write(&mut self, row: RowId, image: &[u64]) {
        self.wrote = true;
        if self.path.log.is_some() {
            self.redo.push(row, image);
        }
    }

    #[inline]
    fn announce(&self, milestone: Milestone) {
        if let (Some(progress), true) = (&self.path.progress, self.wrote) {
            progress.announce(self.last_tag, milestone);
        }
    }
}

impl<P: Platform> Context<'_, P> {
    /// Whether the attempt's commit has two phases.
    #[inline]
    pub(crate) fn is_cross_shard(&self) -> bool {
        self.commit.cross_shard
    }

    /// Whether [`await_release`](Self::await_release) makes a writer wait.
    #[inline]
    pub(crate) fn holds_until_durable(&self) -> bool {
        self.commit.path.release == Release::Durable && self.commit.path.delays_durability()
    }

    /// Waits until all whose writes the attempt has seen have their place in the log. Only a
    /// protocol that shows writes before then needs it, ahead of its own [`append`](Self::append).
    #[inline]
    pub(crate) fn follow_writers(&mut self) {
        self.await_writers(Milestone::Appended, part::WAITING);
    }

    /// Gives the attempt its place in the commit order, after its two-phase commit if it has one.
    /// The attempt must be certain to commit, and must hold nothing that all writers need.
    #[inline]
    pub(crate) fn append(&mut self) {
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
    pub(crate) fn await_release(&mut self) {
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

    #[inline]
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

    #[inline]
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
