//! The services that one client's protocol works with: changing images, and accounting.
//! Its commit path is in [`commit`](crate::commit).

use lockbench_checker::recorded::{self, ClientLog, Item, Version};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;

use crate::RowId;
use crate::access::{Change, Purpose};
use crate::client::Observer;
use crate::commit_state::Commit;
use crate::figures::part;
use crate::log::CommitPath;
use crate::storage::{Row, Tag};
use crate::waiting::{WAITS, WaitCounts, Waiter};

/// What the engine offers one client's protocol: changing images, the commit path, and statistics.
pub struct Context<'a, P: Platform> {
    #[doc(hidden)]
    pub commit: Commit<'a, P>,
    /// Counts calls of [`begin`](Self::begin). An attempt that starts with reconnaissance makes two
    /// passes, and the first is thrown away.
    pub(crate) pass: u64,
    /// Present in a recorded run.
    pub(crate) history: Option<ClientLog>,
    /// How many of the clients that this one woke had already lost their row to another once. The
    /// retry policy takes it as a sign of unfairness, and resets it.
    pub(crate) passed_over: u32,
    parts: Vec<(&'static str, Nanos)>,
    tallies: Vec<(&'static str, u64)>,
}

impl<'a, P: Platform> Context<'a, P> {
    #[doc(hidden)]
    pub fn new(client: usize, path: &'a CommitPath<P>, record: bool) -> Self {
        Self {
            commit: Commit::new(client, path),
            pass: 0,
            history: record.then(|| ClientLog::new(recorded::ClientId(client as u16))),
            passed_over: 0,
            parts: Vec::new(),
            tallies: Vec::new(),
        }
    }

    #[inline]
    #[doc(hidden)]
    pub fn begin(&mut self) {
        self.pass += 1;
        self.commit.begin(self.history.as_mut().map(|history| history.begin(P::now().0)));
    }

    /// Turns a row's old image into its new one. Returns false, and leaves it alone, if the change
    /// does not apply: an insert of a present row, or an update or delete of an absent one.
    #[inline(always)]
    pub fn apply(&mut self, row: RowId, change: Change<'_>, image: &mut [u64]) -> bool {
        if !matches!(change, Change::Write(_) | Change::Touch) {
            self.note_read(row, Purpose::Update, image);
        }
        let (was_present, present) =
            (Tag::of(image).is_present(), !matches!(change, Change::Delete));
        match (change, was_present) {
            (Change::Update(update), true) => update(&mut image[1..]),
            (Change::Write(fields), _) | (Change::Insert(fields), false) => {
                image[1..].copy_from_slice(fields);
            }
            (Change::Delete, true) => {}
            (Change::Touch, _) => return true,
            (Change::Update(_) | Change::Delete, false) | (Change::Insert(_), true) => {
                return false;
            }
        }
        let version = self.history.as_mut().map(|history| record_write(history, row, present));
        image[0] = Tag::new(self.commit.draw_version(version), present).0;
        self.commit.note_write(row, image);
        true
    }

    /// Writes an image from [`apply`](Self::apply) into its row.
    #[inline(always)]
    pub fn install<H>(&mut self, row: Row<'_, H>, image: &[u64]) {
        if self.history.is_some() {
            self.install_recorded(row, image);
        } else {
            row.store::<P>(image);
        }
    }

    #[cold]
    fn install_recorded<H>(&mut self, row: Row<'_, H>, image: &[u64]) {
        self.note_installed(Tag::of(image), row.replace::<P>(image));
    }

    /// Records that the image tagged `new` became its row's newest, after the one tagged `old`.
    fn note_installed(&mut self, new: Tag, old: Tag) {
        // A touch leaves the tag as it was, and is no part of the history.
        if let Some(history) = self.history.as_mut().filter(|_| new != old) {
            history.installed(new.seen().version, old.seen());
        }
    }

    #[inline]
    pub(crate) fn note_read(&mut self, row: RowId, purpose: Purpose, image: &[u64]) {
        self.commit.observe(image);
        if let Some(history) = &mut self.history {
            record_read(history, row, purpose, image);
        }
    }

    /// Reports time that was not the transaction's own work. `part` is its name in the report's
    /// breakdown of time. Use `"waiting"` for waits on other transactions, which the retry policy reads.
    #[inline]
    pub fn spent(&mut self, part: &'static str, span: Nanos) {
        if span > Nanos::ZERO {
            self.parts.push((part, span));
        }
    }

    /// Accounts for what `waiter` has waited since the last call. Call it as an attempt ends.
    #[inline]
    pub fn add_waits(&mut self, waiter: &mut Waiter<'_, P>) {
        let WaitCounts { waits, waited, passed_over } = waiter.take_counts();
        self.passed_over += passed_over;
        if waits > 0 {
            self.tally(WAITS, waits);
            self.spent(part::WAITING, waited);
        }
    }

    /// What the attempt has [`spent`](Self::spent) so far on waiting for others.
    #[inline]
    pub(crate) fn waited(&self) -> Nanos {
        let spans = self.parts.iter().filter(|(name, _)| *name == part::WAITING);
        spans.fold(Nanos::ZERO, |total, &(_, span)| total + span)
    }

    /// Adds to a named sum, from which [`Figure`](crate::Figure)s are computed.
    #[inline]
    pub fn tally(&mut self, name: &'static str, amount: u64) {
        if amount > 0 {
            self.tallies.push((name, amount));
        }
    }

    /// Passes the attempt's times and tallies on to the observer, and clears them. Returns the sum of
    /// those times.
    #[inline]
    pub(crate) fn report(&mut self, observer: &mut dyn Observer) -> Nanos {
        if self.commit.answered_after > Nanos::ZERO {
            observer.answered_after(std::mem::take(&mut self.commit.answered_after));
        }
        self.tallies.drain(..).for_each(|(name, amount)| observer.tally(name, amount));
        self.parts.drain(..).fold(Nanos::ZERO, |total, (part, span)| {
            observer.spent(part, span);
            total + span
        })
    }
}

#[cold]
fn record_read(history: &mut ClientLog, row: RowId, purpose: Purpose, image: &[u64]) {
    let record =
        if purpose == Purpose::Update { ClientLog::read_for_update } else { ClientLog::read };
    record(history, item(row), Tag::of(image).seen());
}

#[cold]
fn record_write(history: &mut ClientLog, row: RowId, present: bool) -> Version {
    history.write(item(row), present)
}

fn item(row: RowId) -> Item {
    Item { table: recorded::TableId(row.table().0.into()), key: row.key() }
}
