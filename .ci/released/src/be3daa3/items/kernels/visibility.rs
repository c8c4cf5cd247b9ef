//! The items of `lockbench_kernels::visibility`.

use std::fmt::Debug;

use lockbench_kernels::platform::{Nanos, Platform};
use lockbench_kernels::trx_table::{CommitNo, Trx, TrxId};
use lockbench_kernels::visibility::{
    CLEANING_INTERVAL, Config, Tally, Variant, ViewWorker, Visibility,
};

use crate::be3daa3::items::{Least, Most};

const _: Nanos = CLEANING_INTERVAL;

fn pin_visibility<S: Visibility + ?Sized>() {
    implements!(S: ?Sized + Send + Sync);
    let _: Option<&dyn Visibility> = None;
    let _: fn(&S) -> Box<dyn ViewWorker + '_> = S::worker;
    let _: fn(&S) -> CommitNo = S::horizon;
}

impl Visibility for Least {
    stub!(fn worker(&self) -> Box<dyn ViewWorker + '_>);
    stub!(fn horizon(&self) -> CommitNo);
}

fn pin_view_worker<S: ViewWorker + ?Sized>() {
    implements!(S: ?Sized + Send);
    let _: Option<&dyn ViewWorker> = None;
    let _: fn(&mut S) -> Trx = S::begin;
    let _: fn(&mut S, &Trx) = S::prepare;
    let _: fn(&mut S, Trx) -> CommitNo = S::finish;
    let _: fn(&mut S) -> CommitNo = S::open_view;
    let _: fn(&mut S, TrxId) -> bool = S::sees;
    let _: fn(&mut S) = S::close_view;
    let _: fn(&mut S) = S::clean;
    let _: fn(&S) -> Tally = S::tally;
}

impl ViewWorker for Least {
    stub!(fn begin(&mut self) -> Trx);
    stub!(fn finish(&mut self, _: Trx) -> CommitNo);
    stub!(fn open_view(&mut self) -> CommitNo);
    stub!(fn sees(&mut self, _: TrxId) -> bool);
    stub!(fn close_view(&mut self));
    stub!(fn tally(&self) -> Tally);
}

impl ViewWorker for Most {
    stub!(fn begin(&mut self) -> Trx);
    stub!(fn prepare(&mut self, _: &Trx));
    stub!(fn finish(&mut self, _: Trx) -> CommitNo);
    stub!(fn open_view(&mut self) -> CommitNo);
    stub!(fn sees(&mut self, _: TrxId) -> bool);
    stub!(fn close_view(&mut self));
    stub!(fn clean(&mut self));
    stub!(fn tally(&self) -> Tally);
}

fn pin_tally() {
    fields!(Tally { ids_copied: u64, searches: u64, waits: u64, waited: Nanos, conversions: u64 });
    implements!(Tally: Clone + Copy + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_config() {
    fields! { Config {
        workers: usize, table: lockbench_kernels::trx_table::Variant, backlog: usize,
    }}
    implements!(Config: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(usize) -> Config = Config::new;
}

const fn pin_variant() {
    variants!(Variant { Copy, HashWalk, CopyFree, Sequence });
    implements!(Variant: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: &[Variant] = const { Variant::ALL };
    let _: fn(Variant) -> &'static str = Variant::name;
    is_const!(Variant::name(_));
    let _: fn(Variant) -> bool = Variant::has_cleaner;
    is_const!(Variant::has_cleaner(_));
}

fn pin_variant_build<P: Platform>() {
    let _: fn(Variant, Config) -> Box<dyn Visibility> = Variant::build::<P>;
}
