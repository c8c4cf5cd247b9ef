//! One client's record of the commit in hand: what it wrote, what it saw and how far it has got.

use lockbench_checker::recorded::{AttemptId, Version};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Moment, Nanos};
use rand::{RngExt, SeedableRng};

use crate::RowId;
use crate::keys::Random;
use crate::log::{CommitPath, Lsn, Milestone, Redo};
use crate::storage::Tag;

/// How far the attempt's commit has got.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    Running,
    Appended,
    Durable,
}

/// The commit of the attempt in hand.
pub struct Commit<'a, P: Platform> {
    pub(crate) client: usize,
    pub(crate) path: &'a CommitPath<P>,
    pub(crate) redo: Redo,
    pub(crate) stage: Stage,
    /// Where its record ends. It has none if it wrote nothing, or there is no log.
    pub(crate) place: Option<Lsn>,
    /// In a recorded run, the attempt's name and when it was appended.
    pub(crate) recorded: Option<(AttemptId, Moment)>,
    pub(crate) wrote: bool,
    /// The highest tag that this client has put on an image.
    pub(crate) last_tag: Tag,
    /// Whether the path tracks who has seen whose writes.
    pub(crate) tracked: bool,
    /// If it does, the tags of the images that the attempt has seen, loaded ones aside.
    pub(crate) seen: Vec<Tag>,
    /// Drawn anew after each commit, so a transaction keeps it across its retries.
    pub(crate) cross_shard: bool,
    /// Draws `cross_shard`. It is not the workload's generator, so that the transactions are the same with and without shards.
    pub(crate) random: Random,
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
    pub fn mark(&self) -> Option<usize> {
        self.wrote.then(|| self.redo.len())
    }

    pub(crate) fn rewind(&mut self, mark: Option<usize>) {
        self.wrote = mark.is_some();
        self.redo.truncate(mark.unwrap_or(0));
    }

    /// The version of the next write. A recorded run takes it from the history, and any other counts
    /// the client's writes.
    #[inline]
    pub(crate) fn draw_version(&mut self, recorded: Option<Version>) -> Version {
        let version = recorded.unwrap_or(Version::from_bits(self.last_tag.0 + 1));
        self.last_tag.0 = self.last_tag.0.max(version.to_bits());
        version
    }

    /// Notes that the attempt depends on whoever wrote `image`.
    #[inline]
    pub fn observe(&mut self, image: &[u64]) {
        if self.tracked && Tag::of(image).version() != Version::LOADED {
            self.seen.push(Tag::of(image));
        }
    }

    /// A seeded bug: it will be acknowledged without waiting for its own record.
    pub fn forget_to_harden(&mut self) {
        self.announce(Milestone::Durable);
        self.stage = Stage::Durable;
    }

    /// A seeded bug: it will be acknowledged without waiting for those whose writes it saw.
    pub fn forget_seen(&mut self) {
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
    pub(crate) fn announce(&self, milestone: Milestone) {
        if let (Some(progress), true) = (&self.path.progress, self.wrote) {
            progress.announce(self.last_tag, milestone);
        }
    }
}
