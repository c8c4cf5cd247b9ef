//! A loaded workload under one protocol.

use std::io;
use std::path::Path;

use lockbench_checker::recorded::{History, HistoryError, Version};
use lockbench_core::demand::{self, Demand};
use lockbench_core::engine::Engine;
use lockbench_core::figures::tally;
use lockbench_core::log::{self, LOG_FILE};
use lockbench_core::procedure::Procedure;
use lockbench_core::protocol::{OpenContext, Opened};
use lockbench_core::storage::Tag;
use lockbench_core::workload::{Rows, TableSpec, Workload};
use lockbench_core::{Client, Figure, ModelledDelay, OpenError, Setup, modelled_delays};
use lockbench_input::params::ParamError;
use lockbench_kernels::Platform;

use crate::protocols;
use crate::workloads::Source;

/// A workload's tables, loaded and ready for clients.
pub struct Database {
    workload: Box<dyn Workload>,
    tables: Vec<TableSpec>,
    procedures: Vec<Procedure>,
    engine: Box<dyn Engine>,
    delays: Vec<ModelledDelay>,
}

impl Database {
    /// Checks the parameters, and estimates the peak memory in bytes. It loads nothing.
    pub fn memory_bytes<'w>(
        workload: impl Into<Source<'w>>,
        protocol: &protocols::About,
        setup: &Setup<'_>,
    ) -> Result<u64, ParamError> {
        Ok(Demand::of(&*workload.into().make(setup)?, protocol, setup)?.peak_bytes)
    }

    /// Creates and loads the tables, under one of [`protocols::ALL`].
    ///
    /// # Panics
    ///
    /// If `protocol` is not built in.
    pub fn open<'w, P: Platform>(
        workload: impl Into<Source<'w>>,
        protocol: &protocols::About,
        setup: &Setup<'_>,
    ) -> Result<Self, OpenError> {
        let workload = workload.into().make(setup)?;
        Self::open_with(workload, protocols::opener::<P>(protocol), setup)
    }

    /// The same under any protocol, which `open` makes.
    #[doc(hidden)]
    pub fn open_with(
        workload: Box<dyn Workload>,
        open: impl FnOnce(&OpenContext<'_>) -> Opened,
        setup: &Setup<'_>,
    ) -> Result<Self, OpenError> {
        let (tables, procedures) = (demand::tables(&*workload, setup), workload.procedures());
        let all = demand::with_extra_clients(setup, &*workload);
        let engine = open(&OpenContext::new(all, &tables, &procedures))?;
        workload.load(&*engine);
        Ok(Self { workload, tables, procedures, engine, delays: modelled_delays(setup) })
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
        let unlogged =
            |error| Err(format!("the log could not be written: {error}; free some space"));
        self.check_invariants().and_then(|()| self.log_failure().map_or(Ok(()), unlogged))
    }

    /// As [`check`](Self::check), whether or not the log could be written.
    #[doc(hidden)]
    pub fn check_invariants(&self) -> Result<(), String> {
        self.engine.check().and_then(|()| self.workload.check(&*self.engine))
    }

    /// The first error that the log met.
    #[doc(hidden)]
    pub fn log_failure(&self) -> Option<&io::Error> {
        self.engine.log_failure()
    }

    #[doc(hidden)]
    pub fn workload(&self) -> &dyn Workload {
        &*self.workload
    }

    /// The rows, while no transaction runs.
    #[doc(hidden)]
    pub fn rows(&self) -> &dyn Rows {
        &*self.engine
    }

    /// What the clients did, if it was recorded. Take it once, after they are dropped.
    pub fn take_history(&self) -> Option<Result<History, HistoryError>> {
        let recording = self.engine.recording();
        let names = self.tables.iter().map(|table| table.name.to_owned());
        recording.enabled.then(|| History::new(names.collect(), recording.take()))
    }
}
