//! IC3: transactions run as pipelines of pieces, and see each other's finished pieces.
//!
//! Procedures are chopped into pieces ahead of time. A piece runs optimistically and is
//! retried alone. When it validates, it joins the list of uncommitted accessors on each of its
//! rows, and its transaction comes to depend on those that it conflicts with. From then on each of
//! its pieces waits until they have got as far, and its commit waits for theirs. The order of
//! pieces makes dependencies acyclic, so unlike `bamboo` it never wounds: only a rollback cascades.
//!
//! Source: Wang, Mu, Cui, Yi, Chen and Li, "Scaling Multicore Databases via Constrained Parallel
//! Execution" (SIGMOD 2016). Departures:
//!
//! - Conflicts are between tables and rows, not columns, and commutative updates are not deferred.
//!   The paper uses both to speed up TPC-C; no other protocol here has them either.
//! - Steps are never reordered. A workload that mixes its tables in one step gets one piece, and is
//!   then plain optimistic concurrency control.
//! - A first piece that fails validation is retried as a new attempt, and counted as an abort.
//!
//! A piece's writes become visible when it finishes, whatever `release` says. Under `durable` a
//! transaction stays in the lists until it is durable, so its dependents commit one flush later.

mod dirty;
mod pieces;

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::{
    About, Attempt, Call, Change, Context, OpenContext, Opened, Protocol, ProtocolFactory, Purpose,
    RowMap, Storage, TxnManager, Worker, WriteBuffer,
};
use lockbench_core::waiting::{Awaited, WAITS, Waiter, Waiting};
use lockbench_core::{Abort, Figure, assemble, locks, log};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Atomic;

use crate::optimistic::frame::row_lists::RowLists;
use crate::optimistic::frame::version_word::{self, LATCHED, ONE_VERSION, VersionWord};
use dirty::{DirtyImage, ImagePool};
use pieces::{Chopping, Piece, Rank};

/// Opens `ic3`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "ic3",
        "Optimistic pieces in a fixed order; dependent transactions form a pipeline",
    )
    .with_params(&[locks::SPIN.spec()]);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let ic3 = Ic3::<P> {
            chopping: Chopping::new(open_cx.procedures, open_cx.tables.len()),
            accessors: RowLists::new(open_cx.setup.clients, "lists of accessors"),
            states: (0..open_cx.setup.clients).map(|_| CachePadded::new(TxnState::new())).collect(),
            waiting: Waiting::new(&open_cx.setup),
        };
        P::label(&*ic3.states, "pipeline progress");
        assemble(ic3, open_cx)
    }
}

const INVALID: Abort = Abort::because("validation");
const CASCADE: Abort = Abort::because("cascade");
const PIECE_RETRIES: &str = "piece retries";
const DEPENDENCIES: &str = "dependencies";

/// The progress of an attempt that has ended.
const END: Rank = Rank(u16::MAX);

/// A row, whose version word changes whenever its newest image does, whether or not that is
/// committed.
type Row<'a, P> = lockbench_core::protocol::Row<'a, VersionWord<P>>;

/// One attempt of one client.
#[derive(Clone, Copy, PartialEq)]
struct AttemptId {
    client: u32,
    /// Counts the client's attempts, wrapping.
    serial: u32,
}

impl AttemptId {
    fn progress(self, rank: Rank) -> u64 {
        u64::from(self.serial) << 32 | u64::from(rank.0)
    }
}

struct TxnState<P: Platform> {
    /// The attempt's serial number in the high half, and the rank of its last finished piece in the
    /// low. It is written only after the attempt's dependencies have got as far.
    progress: P::AtomicU64,
    /// Not zero if the attempt saw a write that was rolled back.
    doomed: P::AtomicU32,
}

impl<P: Platform> TxnState<P> {
    fn new() -> Self {
        Self { progress: Default::default(), doomed: Default::default() }
    }
}

/// A finished piece's access to a row. If it wrote the row, this holds the uncommitted image.
struct Accessor {
    attempt: AttemptId,
    image: DirtyImage,
}

struct Ic3<P: Platform> {
    chopping: Chopping,
    accessors: RowLists<P, Accessor>,
    states: Box<[CachePadded<TxnState<P>>]>,
    waiting: Waiting<P>,
}

impl<P: Platform> Protocol<P> for Ic3<P> {
    type Header = VersionWord<P>;
    type TxnManager<'a> = Ic3Txn<'a, P>;
    const RELEASE: log::Release = log::Release::Append;

    fn txn_manager<'a>(&'a self, _: &'a Storage<VersionWord<P>>, client: usize) -> Ic3Txn<'a, P> {
        Ic3Txn {
            protocol: self,
            me: AttemptId { client: client as u32, serial: 0 },
            waiter: self.waiting.waiter(client),
            image_pool: ImagePool::default(),
            dependencies: Vec::new(),
            seen: RowMap::default(),
            latched: Vec::new(),
            piece_writes: WriteBuffer::default(),
            joined: Vec::new(),
            writes: WriteBuffer::default(),
        }
    }

    fn waits(&self) -> String {
        self.waiting.describe()
    }

    fn figures(&self) -> Vec<Figure> {
        [WAITS, PIECE_RETRIES, DEPENDENCIES].map(Figure::per_commit).into()
    }

    fn check(&self) -> Result<(), String> {
        self.accessors.check_empty()
    }
}

struct Ic3Txn<'a, P: Platform> {
    protocol: &'a Ic3<P>,
    me: AttemptId,
    waiter: Waiter<'a, P>,
    image_pool: ImagePool,
    dependencies: Vec<AttemptId>,
    /// The rows of conflicting tables that the current piece has accessed, each with the version
    /// word that it first found.
    seen: RowMap<(Row<'a, P>, u64)>,
    /// Scratch: the entries of `seen`, sorted for latching.
    latched: Vec<(Row<'a, P>, u64)>,
    piece_writes: WriteBuffer<'a, VersionWord<P>>,
    /// The rows whose lists of accessors the finished pieces have joined. `writes` holds what those
    /// pieces wrote.
    joined: Vec<Row<'a, P>>,
    writes: WriteBuffer<'a, VersionWord<P>>,
}

impl<'a, P: Platform> Ic3Txn<'a, P> {
    fn state_of(&self, attempt: AttemptId) -> &'a TxnState<P> {
        &self.protocol.states[attempt.client as usize]
    }

    fn run_piece(
        worker: &mut Worker<'a, P, Self>,
        call: &mut Call<'_>,
        piece: &Piece,
    ) -> Result<(), Abort> {
        worker.manager.await_dependencies(piece.rank.unwrap_or(END))?;
        let start = worker.savepoint();
        loop {
            let ran = piece.steps.clone().try_for_each(|step| call.program.run(step, worker));
            // A decision to roll back must also rest on valid reads, so the piece is validated as a
            // read-only one.
            if ran.is_err() {
                worker.manager.piece_writes.clear();
            }
            if worker.manager.finish_piece() {
                ran?;
                piece.rank.into_iter().for_each(|rank| worker.manager.publish_progress(rank));
                return Ok(());
            }
            if piece.steps.start == 0 {
                return Err(INVALID);
            }
            worker.manager.check_not_doomed()?;
            worker.rewind(&start);
            worker.cx.tally(PIECE_RETRIES, 1);
        }
    }

    /// Waits until each dependency has finished a piece of at least this rank.
    fn await_dependencies(&mut self, rank: Rank) -> Result<(), Abort> {
        for &attempt in &self.dependencies {
            let behind =
                |progress| (attempt.progress(Rank(0))..attempt.progress(rank)).contains(&progress);
            let progress = &self.protocol.states[attempt.client as usize].progress;
            self.waiter.wait_while(Awaited::Client(attempt.client as usize), progress, behind);
        }
        self.check_not_doomed()
    }

    /// Fails if this attempt must abort in a cascade. A dependency that rolls back marks its
    /// dependents before it publishes its end, so this is reliable after a wait.
    fn check_not_doomed(&self) -> Result<(), Abort> {
        if self.state_of(self.me).doomed.load(Acquire) == 0 { Ok(()) } else { Err(CASCADE) }
    }

    fn publish_progress(&mut self, rank: Rank) {
        self.state_of(self.me).progress.store(self.me.progress(rank), Release);
        self.waiter.wake([Awaited::Client(self.me.client as usize)]);
    }

    fn latch(&mut self, row: Row<'a, P>) {
        if !row.header.try_latch() {
            version_word::latch(row, &mut self.waiter);
        }
    }

    /// Validates the current piece and, if it is valid, publishes its accesses. Returns whether it
    /// was valid.
    fn finish_piece(&mut self) -> bool {
        let mut rows = std::mem::take(&mut self.latched);
        rows.extend(self.seen.entries().iter().map(|&(_, seen)| seen));
        rows.sort_unstable_by_key(|(row, _)| row.id);
        rows.iter().for_each(|&(row, _)| self.latch(row));
        let valid = rows.iter().all(|&(row, word)| row.header.load() == word | LATCHED);
        if valid {
            rows.iter().for_each(|&(row, _)| self.join(row));
            self.piece_writes.images().for_each(|(row, image)| self.writes.put(row, image));
        }
        for &(row, _) in &rows {
            let changed = valid && self.piece_writes.contains(row.id);
            row.header.release(|word| if changed { word + ONE_VERSION } else { word });
        }
        self.waiter.wake(rows.drain(..).map(|(row, _)| row.id));
        self.latched = rows;
        self.seen.clear();
        self.piece_writes.clear();
        valid
    }

    /// Joins a latched row's list of accessors. The attempt comes to depend on the row's last
    /// writer and, if it writes the row itself, on the readers since then.
    fn join(&mut self, row: Row<'a, P>) {
        let image =
            self.piece_writes.image(row.id).and_then(|image| self.image_pool.share::<P>(image));
        let mut accessors = self.protocol.accessors.lock(row.id);
        for (_, earlier) in accessors.iter().rev().filter(|(id, _)| *id == row.id) {
            let conflicts = image.is_some() || earlier.image.is_some();
            if conflicts && !self.dependencies.contains(&earlier.attempt) {
                self.dependencies.push(earlier.attempt);
            }
            if earlier.image.is_some() {
                break;
            }
        }
        accessors.push((row.id, Accessor { attempt: self.me, image }));
        self.joined.push(row);
    }

    /// Leaves a row's list, after calling `install` under its latch. If it `cascades`, all later
    /// accessors are removed too, and must abort.
    fn leave(&mut self, row: Row<'a, P>, cascades: bool, install: impl FnOnce(&Self)) {
        let mut accessors = self.protocol.accessors.lock(row.id);
        install(self);
        let own = accessors.iter().position(|(id, it)| *id == row.id && it.attempt == self.me);
        let Some(own) = own else { return };
        for at in (own..if cascades { accessors.len() } else { own + 1 }).rev() {
            if accessors[at].0 == row.id {
                let (_, Accessor { attempt, image }) = accessors.remove(at);
                if at > own {
                    self.state_of(attempt).doomed.store(1, Release);
                }
                self.image_pool.recycle(image);
            }
        }
    }

    fn end(&mut self, cx: &mut Context<'_, P>) {
        self.publish_progress(END);
        cx.tally(DEPENDENCIES, self.dependencies.len() as u64);
        self.dependencies.clear();
        self.writes.clear();
        cx.add_waits(&mut self.waiter);
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for Ic3Txn<'a, P> {
    type Header = VersionWord<P>;

    #[inline]
    fn begin(&mut self, _: Attempt, _: &mut Context<'_, P>) {
        self.me.serial = self.me.serial.wrapping_add(1);
        self.state_of(self.me).doomed.store(0, Relaxed);
        self.state_of(self.me).progress.store(self.me.progress(Rank(0)), Release);
    }

    fn execute(worker: &mut Worker<'a, P, Self>, call: &mut Call<'_>) -> Result<(), Abort> {
        let pieces = &worker.manager.protocol.chopping.pieces[call.place];
        pieces.iter().try_for_each(|piece| Self::run_piece(worker, call, piece))
    }

    #[inline]
    fn read(
        &mut self,
        row: Row<'a, P>,
        _: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        if self.piece_writes.read(row.id, image) {
            return Ok(());
        }
        if !self.protocol.chopping.conflicts(row.id.table()) {
            if !self.writes.read(row.id, image) {
                row.load::<P>(image);
            }
            return Ok(());
        }
        // Read the word before the image. If the image is then newer than the word, validation
        // fails, which is safe.
        let word = version_word::unlatched(row, &mut self.waiter);
        self.seen.get_or_insert(row.id, (row, word));
        let accessors = self.protocol.accessors.lock(row.id);
        let mut newest_first = accessors.iter().rev().filter(|(id, _)| *id == row.id);
        dirty::load::<P, _>(row, newest_first.find_map(|(_, it)| it.image.as_deref()), image);
        Ok(())
    }

    #[inline]
    fn modify(
        &mut self,
        row: Row<'a, P>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.read(row, Purpose::Update, image, cx)?;
        Ok(self.piece_writes.apply(row, change, image, cx))
    }

    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.await_dependencies(END)?;
        cx.append();
        cx.await_release();
        for (row, image) in self.writes.images() {
            if !self.protocol.chopping.conflicts(row.id.table()) {
                cx.install(row, image);
            }
        }
        while let Some(row) = self.joined.pop() {
            self.leave(row, false, |this| {
                this.writes.image(row.id).into_iter().for_each(|image| cx.install(row, image));
            });
        }
        self.end(cx);
        Ok(())
    }

    fn confirm_reads(&mut self, _: &mut Context<'_, P>) -> Result<(), Abort> {
        self.await_dependencies(END)
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        while let Some(row) = self.joined.pop() {
            if self.writes.contains(row.id) {
                self.latch(row);
                self.leave(row, true, |_| ());
                row.header.release(|word| word + ONE_VERSION);
                self.waiter.wake([row.id]);
            } else {
                self.leave(row, false, |_| ());
            }
        }
        self.end(cx);
    }
}
