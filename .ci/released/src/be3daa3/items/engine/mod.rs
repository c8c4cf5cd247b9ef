//! The items of `lockbench_engine`.

mod procedure;
mod protocols;
mod workloads;

use std::convert::identity;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use lockbench_checker::recorded::{History, HistoryError};
use lockbench_engine::keys::{Keys, Random};
use lockbench_engine::procedure::Procedure;
use lockbench_engine::protocols::About;
use lockbench_engine::workloads::Source;
use lockbench_engine::{
    Abort, Client, Database, Figure, ModelledDelay, Observer, OpenError, Outcome, RowId, Setup,
    TableId, Transaction, params, pause,
};
use lockbench_input::params::{ParamError, Params, Spec};
use lockbench_kernels::lock_table::{Denied, LockKey};
use lockbench_kernels::platform::{Nanos, Platform};
use rand::rngs::Xoshiro256PlusPlus;

use crate::be3daa3::items::{Least, Most};

fn pin_functions() {
    let _: fn() -> Vec<Spec> = params;
}

fn pin_random() {
    let _: fn(Random) -> Xoshiro256PlusPlus = identity;
}

fn pin_keys() {
    implements!(Keys: Clone + Debug + Send + Sync + Unpin);
    let _: fn(u64, f64) -> Keys = Keys::new;
    let _: fn(&Keys, &mut Random) -> u64 = Keys::draw;
    let _: fn(&Keys, &mut Random, usize, &mut Vec<u64>) = Keys::draw_distinct;
}

fn pin_client<S: Client + ?Sized>() {
    let _: Option<&dyn Client> = None;
    let _: fn(&mut S, &mut dyn Observer) -> Outcome = S::run_next;
}

impl Client for Least {
    stub!(fn run_next(&mut self, _: &mut dyn Observer) -> Outcome);
}

fn pin_observer<S: Observer + ?Sized>() {
    let _: Option<&dyn Observer> = None;
    let _: fn(&mut S, usize) = S::started;
    let _: fn(&mut S, &'static str, Nanos) = S::aborted;
    let _: fn(&mut S, &'static str, Nanos) = S::spent;
    let _: fn(&mut S, Nanos) = S::answered_after;
    let _: fn(&mut S, &'static str, u64) = S::tally;
    let _: fn(&S) -> bool = S::stopping;
}

impl Observer for Least {
    stub!(fn started(&mut self, _: usize));
    stub!(fn aborted(&mut self, _: &'static str, _: Nanos));
    stub!(fn spent(&mut self, _: &'static str, _: Nanos));
    stub!(fn tally(&mut self, _: &'static str, _: u64));
    stub!(fn stopping(&self) -> bool);
}

impl Observer for Most {
    stub!(fn started(&mut self, _: usize));
    stub!(fn aborted(&mut self, _: &'static str, _: Nanos));
    stub!(fn spent(&mut self, _: &'static str, _: Nanos));
    stub!(fn answered_after(&mut self, _: Nanos));
    stub!(fn tally(&mut self, _: &'static str, _: u64));
    stub!(fn stopping(&self) -> bool);
}

fn pin_outcome() {
    all_variants!(Outcome { Committed, RolledBack, GivenUp });
    implements!(Outcome: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_database() {
    implements!(Database: Send + Sync + Unpin);
    let _: fn(&Database, &Path) -> Result<u64, OpenError> = Database::recover;
    let _: fn(&Database) -> &[Procedure] = Database::procedures;
    let _: fn(&Database) -> usize = Database::extra_clients;
    let _: fn(&Database, usize, u64) -> Box<dyn Client + '_> = Database::client;
    let _: fn(&Database) -> Vec<&'static str> = Database::background_threads;
    let _: fn(&Database, usize) = Database::background;
    let _: fn(&Database) = Database::stop_background;
    let _: fn(&Database) -> String = Database::waits;
    let _: fn(&Database) -> Vec<Figure> = Database::figures;
    let _: fn(&Database) -> &[ModelledDelay] = Database::delays;
    let _: fn(&Database) -> Result<(), String> = Database::check;
    let _: fn(&Database) -> Option<Result<History, HistoryError>> = Database::take_history;
}

fn pin_database_memory_bytes<'w>(
    workload: impl Into<Source<'w>>,
    protocol: &About,
    setup: &Setup<'_>,
) -> Result<u64, ParamError> {
    Database::memory_bytes(workload, protocol, setup)
}

fn pin_database_open<'w, P: Platform>(
    workload: impl Into<Source<'w>>,
    protocol: &About,
    setup: &Setup<'_>,
) -> Result<Database, OpenError> {
    Database::open::<P>(workload, protocol, setup)
}

fn pin_open_error() {
    let _: fn(ParamError) -> OpenError = OpenError::Param;
    let _: fn(io::Error) -> OpenError = OpenError::Memory;
    let _ = |path: PathBuf, cause: io::Error| OpenError::Log { path, cause };
    let _: fn(_) -> OpenError = OpenError::Plan;
    implements!(OpenError: Debug + Error + Display + From<ParamError> + Send + Sync + Unpin);
}

fn pin_figure() {
    fields! { Figure {
        name: &'static str, unit: &'static str, tally: &'static str, per: Option<&'static str>,
    }}
    implements!(Figure: Clone + Copy + Debug + Send + Sync + Unpin);
}

fn pin_modelled_delay() {
    fields! { ModelledDelay {
        name: &'static str, asked: Nanos, times: &'static str, total_ns: &'static str,
    }}
    implements!(ModelledDelay: Clone + Copy + Debug + Send + Sync + Unpin);
}

fn pin_setup<'a>() {
    fields! { Setup<'a> {
        params: &'a Params, clients: usize, cpus: usize, seed: u64, length: Duration,
        effort: Option<u64>, folder: &'a Path, record: bool,
    }}
    implements!(Setup<'a>: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(&'a Params, usize) -> Setup<'a> = Setup::new;
}

fn pin_pause<P: Platform>() {
    let _: fn(Nanos) -> Nanos = pause::<P>;
}

fn pin_abort() {
    implements!(Abort: Clone + Copy + Debug + PartialEq + Eq + From<Denied> + Send + Sync + Unpin);
    let _: Abort = const { Abort::USER };
    let _: fn(Abort) -> &'static str = Abort::cause;
}

const fn pin_row_id() {
    implements!(RowId: Clone + Copy + PartialEq + Eq + PartialOrd + Ord + Hash + Debug + Send);
    implements!(RowId: Sync + Unpin);
    implements!(LockKey: From<RowId>);
    let _: u64 = const { RowId::LAST_KEY };
    let _: fn(RowId) -> TableId = RowId::table;
    is_const!(RowId::table(_));
    let _: fn(RowId) -> u64 = RowId::key;
    is_const!(RowId::key(_));
}

const fn pin_table_id() {
    let _: fn(u8) -> TableId = TableId;
    implements!(TableId: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Send);
    implements!(TableId: Sync + Unpin);
    let _: fn(TableId, u64) -> RowId = TableId::row;
    is_const!(TableId::row(_, _));
}

fn pin_transaction<S: Transaction + ?Sized>() {
    let _: Option<&dyn Transaction> = None;
    let _: fn(&mut S, RowId) -> Result<Option<&[u64]>, Abort> = S::read;
    let _: fn(&mut S, RowId) -> Result<Option<&[u64]>, Abort> = S::read_for_update;
    let _: fn(&mut S, RowId, &mut dyn FnMut(&mut [u64])) -> Result<bool, Abort> = S::update;
    let _: fn(&mut S, RowId, &[u64]) -> Result<(), Abort> = S::write;
    let _: fn(&mut S, RowId, &[u64]) -> Result<bool, Abort> = S::insert;
    let _: fn(&mut S, RowId) -> Result<bool, Abort> = S::delete;
    let _: fn(
        &mut S,
        TableId,
        RangeInclusive<u64>,
        usize,
        &mut dyn FnMut(u64, &[u64]),
    ) -> Result<(), Abort> = S::scan;
}

impl Transaction for Least {
    stub!(fn read(&mut self, _: RowId) -> Result<Option<&[u64]>, Abort>);
    stub!(fn read_for_update(&mut self, _: RowId) -> Result<Option<&[u64]>, Abort>);
    stub!(fn update(&mut self, _: RowId, _: &mut dyn FnMut(&mut [u64])) -> Result<bool, Abort>);
    stub!(fn write(&mut self, _: RowId, _: &[u64]) -> Result<(), Abort>);
    stub!(fn insert(&mut self, _: RowId, _: &[u64]) -> Result<bool, Abort>);
    stub!(fn delete(&mut self, _: RowId) -> Result<bool, Abort>);
    stub! {
        fn scan(
            &mut self,
            _: TableId,
            _: RangeInclusive<u64>,
            _: usize,
            _: &mut dyn FnMut(u64, &[u64]),
        ) -> Result<(), Abort>
    }
}
