//! A loaded workload under one protocol.

use std::io;
use std::path::{Path, PathBuf};

use lockbench_checker::recorded::{History, HistoryError, Version};
use lockbench_input::params::{ParamError, Value};
use lockbench_kernels::platform::Platform;

use crate::client::Client;
use crate::engine::{Blueprint, Engine, LOG_FILE, Opened, Recording};
use crate::figures::{Figure, ModelledDelay, tally};
use crate::plan::Flaw;
use crate::procedure::Procedure;
use crate::settings::{COMMIT, OP_DELAY, Setup};
use crate::storage::{RowLayout, TableSpec, Tag};
use crate::workloads::{Source, Workload};
use crate::{locks, log, protocols};

/// Why a database could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The parameters do not go together.
    #[error(transparent)]
    Param(#[from] ParamError),
    /// The tables could not be mapped.
    #[error("cannot reserve memory for the tables: {0}; use fewer rows or a shorter duration")]
    Memory(io::Error),
    /// The log could not be created or read.
    #[error("cannot use the log {}: {cause}; check the folder and its free space", path.display())]
    Log {
        /// The log's file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The lock plan failed its check.
    #[error("the lock plan is unsafe, which is a bug in lockbench: {0}")]
    Plan(#[from] Flaw),
}

/// A workload's tables, loaded and ready for clients.
pub struct Database {
    pub(crate) workload: Box<dyn Workload>,
    tables: Vec<TableSpec>,
    procedures: Vec<Procedure>,
    pub(crate) engine: Box<dyn Engine>,
    delays: Vec<ModelledDelay>,
}

impl Database {
    /// Checks the parameters, and estimates the peak memory in bytes. It loads nothing.
    pub fn memory_bytes<'w>(
        workload: impl Into<Source<'w>>,
        protocol: &protocols::About,
        setup: &Setup<'_>,
    ) -> Result<u64, ParamError> {
        /// Judging a history takes a few times the memory of recording it.
        const JUDGING: u64 = 6 * Recording::BUDGET_BYTES as u64;
        let workload = workload.into().make(setup)?;
        let (tables, setup) = (workload.tables(), &with_extra_clients(setup, &*workload));
        let header_bytes = RowLayout::new(setup.params).header_room(protocol.row_overhead_bytes);
        let rows = tables.iter().map(|table| table.memory_bytes(header_bytes));
        let rest = locks::memory_bytes(setup.params) + if setup.record { JUDGING } else { 0 };
        let plan = Blueprint { setup: *setup, tables: &tables, procedures: &workload.procedures() };
        Ok(rows.chain([(protocol.needs)(&plan)?]).fold(rest, u64::saturating_add))
    }

    /// Creates and loads the tables.
    pub fn open<'w, P: Platform>(
        workload: impl Into<Source<'w>>,
        protocol: &protocols::About,
        setup: &Setup<'_>,
    ) -> Result<Self, OpenError> {
        let workload = workload.into().make(setup)?;
        Self::open_with(workload, |plan| protocols::open::<P>(protocol, plan), setup)
    }

    pub(crate) fn open_with(
        workload: Box<dyn Workload>,
        open: impl FnOnce(&Blueprint<'_>) -> Opened,
        setup: &Setup<'_>,
    ) -> Result<Self, OpenError> {
        let (tables, procedures) = (workload.tables(), workload.procedures());
        let all = with_extra_clients(setup, &*workload);
        let engine = open(&Blueprint { setup: all, tables: &tables, procedures: &procedures })?;
        workload.load(&*engine);
        Ok(Self { workload, tables, procedures, engine, delays: delays(setup) })
    }

    /// Replays the log that an earlier database of the same workload left in `folder`, before any
    /// client starts. A torn tail is dropped. Returns how many transactions it restored.
    pub fn recover(&self, folder: &Path) -> Result<u64, OpenError> {
        let path = folder.join(LOG_FILE);
        let bytes = std::fs::read(&path).map_err(|cause| OpenError::Log { path, cause })?;
        Ok(log::replay(&bytes, |row, image| {
            // Its writer belongs to the earlier run, and nobody here should wait for it.
            let tag = Tag::new(Version::LOADED, Tag::of(image).is_present());
            self.engine.restore(row, &[&[tag.0], &image[1..]].concat());
        }))
    }

    /// The workload's transaction types.
    pub fn procedures(&self) -> &[Procedure] {
        &self.procedures
    }

    /// How many clients it takes beyond those of the setup. Their numbers follow the others', and
    /// their transactions are no part of the mix.
    pub fn extra_clients(&self) -> usize {
        self.workload.extra_clients()
    }

    /// The connection of client number `id`, whose transactions follow from `seed`. Take it once,
    /// on the client's own thread.
    pub fn client(&self, id: usize, seed: u64) -> Box<dyn Client + '_> {
        self.engine.client(id, seed, &self.procedures, self.workload.program(id, seed))
    }

    /// The name of each thread that must run beside the clients.
    pub fn background_threads(&self) -> Vec<&'static str> {
        self.engine.background_threads()
    }

    /// The whole body of the thread at `index` in that list.
    pub fn background(&self, index: usize) {
        self.engine.background(index);
    }

    /// Makes the background threads return, once the clients have ended.
    pub fn stop_background(&self) {
        self.engine.stop_background();
    }

    /// Who waits for what, a line each.
    pub fn waits(&self) -> String {
        self.engine.waits()
    }

    /// What to report from the clients' tallies.
    pub fn figures(&self) -> Vec<Figure> {
        let mut figures = vec![
            Figure::ratio("commits per flush", tally::LOG_RECORDS, tally::FLUSHES, "commits"),
            Figure::ratio("flush time", tally::FLUSH_NS, tally::FLUSHES, "ns"),
        ];
        if self.delays.iter().any(|delay| delay.times == tally::SHARD_TRIPS) {
            figures.push(Figure::per_commit(tally::CROSS_SHARD));
        }
        figures.extend(self.engine.figures());
        figures
    }

    /// The modelled delays. One of zero length is off.
    pub fn delays(&self) -> &[ModelledDelay] {
        &self.delays
    }

    /// Checks the protocol's and the workload's invariants, once every client is dropped and every
    /// background thread has returned.
    pub fn check(&self) -> Result<(), String> {
        self.engine.check().and_then(|()| self.workload.check(&*self.engine))
    }

    /// What the clients did, if it was recorded. Take it once, after they are dropped.
    pub fn take_history(&self) -> Option<Result<History, HistoryError>> {
        let recording = self.engine.recording();
        let names = self.tables.iter().map(|table| table.name.to_owned());
        recording.enabled.then(|| History::new(names.collect(), recording.take()))
    }
}

fn with_extra_clients<'a>(setup: &Setup<'a>, workload: &dyn Workload) -> Setup<'a> {
    Setup { clients: setup.clients + workload.extra_clients(), ..*setup }
}

fn delays(setup: &Setup<'_>) -> Vec<ModelledDelay> {
    let mut delays = vec![ModelledDelay {
        name: OP_DELAY.spec().name,
        asked: setup.params.get(OP_DELAY).into(),
        times: tally::OP_DELAYS,
        total_ns: tally::OP_DELAY_NS,
    }];
    if let Value::Duration(flush) = setup.params.get(COMMIT) {
        let (times, total_ns) = (tally::FLUSHES, tally::FLUSH_NS);
        delays.push(ModelledDelay {
            name: COMMIT.spec().name,
            asked: flush.into(),
            times,
            total_ns,
        });
    }
    delays.extend(log::round_trips(setup.params));
    delays
}
