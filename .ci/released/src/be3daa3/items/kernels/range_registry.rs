//! The items of `lockbench_kernels::range_registry`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::RangeInclusive;

use lockbench_kernels::platform::Platform;
use lockbench_kernels::range_registry::{
    Config, Conflict, Outcome, RangeId, RangeRegistry, RangeWorker, Variant, WHOLE_RANGE, Write,
};

use crate::be3daa3::items::{Least, Most};

const _: RangeInclusive<u64> = WHOLE_RANGE;

fn pin_range_id() {
    let _: fn(u32) -> RangeId = RangeId;
    implements!(RangeId: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Send);
    implements!(RangeId: Sync + Unpin);
}

fn pin_write() {
    all_fields!(Write { range: RangeId, key: u64 });
    implements!(Write: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Send + Sync);
    implements!(Write: Unpin);
}

fn pin_outcome() {
    all_variants!(Outcome { Committed, Aborted });
    implements!(Outcome: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_conflict() {
    variants!(Conflict { Overlap, Overflow, Unknown });
    implements!(Conflict: Clone + Copy + Debug + PartialEq + Eq + Error + Display + Send + Sync);
    implements!(Conflict: Unpin);
}

fn pin_range_registry<S: RangeRegistry + ?Sized>() {
    implements!(S: ?Sized + Send + Sync);
    let _: Option<&dyn RangeRegistry> = None;
    let _: fn(&S) -> Box<dyn RangeWorker + '_> = S::worker;
}

impl RangeRegistry for Least {
    stub!(fn worker(&self) -> Box<dyn RangeWorker + '_>);
}

fn pin_range_worker<S: RangeWorker + ?Sized>() {
    implements!(S: ?Sized + Send);
    let _: Option<&dyn RangeWorker> = None;
    let _: fn(&mut S, RangeId, RangeInclusive<u64>) = S::observe;
    let _: fn(&mut S, RangeInclusive<u64>) = S::narrow;
    let _: fn(&S, RangeId) = S::prefetch;
    let _: fn(&mut S, &[Write]) = S::register;
    let _: fn(&mut S) -> Result<(), Conflict> = S::validate;
    let _: fn(&mut S, Outcome) = S::finish;
    let _: fn(&S) -> u64 = S::examined;
}

impl RangeWorker for Least {
    stub!(fn observe(&mut self, _: RangeId, _: RangeInclusive<u64>));
    stub!(fn narrow(&mut self, _: RangeInclusive<u64>));
    stub!(fn register(&mut self, _: &[Write]));
    stub!(fn validate(&mut self) -> Result<(), Conflict>);
    stub!(fn finish(&mut self, _: Outcome));
    stub!(fn examined(&self) -> u64);
}

impl RangeWorker for Most {
    stub!(fn observe(&mut self, _: RangeId, _: RangeInclusive<u64>));
    stub!(fn narrow(&mut self, _: RangeInclusive<u64>));
    stub!(fn prefetch(&self, _: RangeId));
    stub!(fn register(&mut self, _: &[Write]));
    stub!(fn validate(&mut self) -> Result<(), Conflict>);
    stub!(fn finish(&mut self, _: Outcome));
    stub!(fn examined(&self) -> u64);
}

fn pin_config() {
    fields! { Config {
        workers: usize, ranges: usize, ring: usize, keys_per_worker: usize, scans_meet_locks: bool,
    }}
    implements!(Config: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: usize = const { Config::MOST_RANGES };
    let _: usize = const { Config::MOST_RING };
    let _: fn(usize, usize, usize) -> Config = Config::new;
}

const fn pin_variant() {
    variants!(Variant { GlobalList, MutexRanges, Ring });
    implements!(Variant: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: &[Variant] = const { Variant::ALL };
    let _: fn(Variant) -> &'static str = Variant::name;
    is_const!(Variant::name(_));
    let _: fn(Variant, Config) -> u64 = Variant::bytes;
}

fn pin_variant_build<P: Platform>() {
    let _: fn(Variant, Config) -> Box<dyn RangeRegistry> = Variant::build::<P>;
}
