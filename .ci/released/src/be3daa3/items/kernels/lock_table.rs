//! The items of `lockbench_kernels::lock_table`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;

use lockbench_kernels::lock_table::{
    Age, Config, Denied, DetectorStats, GrantOrder, Latching, LockKey, LockTable, LockWord, Locker,
    MAX_LOCKERS, Mode, OnConflict, Resource, Verdict, Waits,
};
use lockbench_kernels::platform::{Nanos, Native, Platform};

const _: usize = MAX_LOCKERS;

fn pin_config() {
    fields! { Config {
        lockers: usize, cells: usize, latching: Latching, order: GrantOrder,
        on_conflict: OnConflict, timeout: Option<Nanos>, spin: Nanos,
    }}
    implements!(Config: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(usize) -> Config = Config::new;
}

fn pin_grant_order() {
    variants!(GrantOrder { Fifo, Cats, Oldest });
    implements!(GrantOrder: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_latching() {
    variants!(Latching { Global, Bucket });
    let _: fn(usize) -> Latching = Latching::Sharded;
    #[cfg(feature = "peers")]
    let _: fn(usize) -> Latching = Latching::DashMap;
    implements!(Latching: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_on_conflict() {
    variants!(OnConflict { Wait, Refuse });
    let _: fn(fn(Age, Age) -> Verdict) -> OnConflict = OnConflict::ByAge;
    implements!(OnConflict: Clone + Copy + Debug + Send + Sync + Unpin);
}

fn pin_verdict() {
    all_variants!(Verdict { Wait, Die, Wound });
    implements!(Verdict: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_detector_stats() {
    fields!(DetectorStats { passes: u64, deadlocks: u64, false_alarms: u64 });
    implements!(DetectorStats: Clone + Copy + Debug + Default + PartialEq + Eq + Send + Sync);
    implements!(DetectorStats: Unpin);
}

fn pin_locker<'a, P: Platform>() {
    implements!(Locker<'a, P>: Drop + Send + Sync + Unpin);
    let _: fn(&mut Locker<'a, P>, Age) = Locker::<P>::set_age;
    let _: fn(&mut Locker<'a, P>, Resource<'a, P>, Mode) -> Result<(), Denied> =
        Locker::<P>::acquire;
    let _: fn(&mut Locker<'a, P>, LockKey) -> bool = Locker::<P>::release;
    let _: fn(&mut Locker<'a, P>) = Locker::<P>::release_all;
    let _: fn(&mut Locker<'a, P>) -> Waits = Locker::<P>::take_waits;
}

fn pin_waits() {
    fields!(Waits { count: u64, time: Nanos });
    implements!(Waits: Clone + Copy + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_lock_word<P: Platform>() {
    implements!(LockWord<P>: Default + Send + Sync);
    implements!(LockWord<Native>: Unpin);
    let _: fn(&LockWord<P>) -> bool = LockWord::<P>::is_free;
}

fn pin_lock_key() {
    let _: fn(u64) -> LockKey = LockKey;
    implements!(LockKey: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(LockKey: Send + Sync + Unpin);
}

fn pin_mode() {
    all_variants!(Mode { Shared, Exclusive });
    implements!(Mode: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Send);
    implements!(Mode: Sync + Unpin);
}

fn pin_age() {
    let _: fn(u64) -> Age = Age;
    implements!(Age: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Send);
    implements!(Age: Sync + Unpin);
}

fn pin_resource<'a, P: Platform>() {
    implements!(Resource<'a, P>: From<LockKey> + Clone + Copy + Send + Sync + Unpin);
    let _: fn(LockKey, &'a LockWord<P>) -> Resource<'a, P> = Resource::<P>::embedded;
}

fn pin_denied() {
    variants!(Denied { Conflict, Timeout, Deadlock, Wounded, Cascade });
    implements!(Denied: Clone + Copy + Debug + PartialEq + Eq + Error + Display + Send + Sync);
    implements!(Denied: Unpin);
    let _: fn(Denied) -> &'static str = Denied::name;
}

fn pin_lock_table<P: Platform>() {
    implements!(LockTable<P>: Send + Sync + Unpin);
    let _: fn(Config) -> LockTable<P> = LockTable::<P>::new;
    let _: fn(&LockTable<P>, usize) -> Locker<'_, P> = LockTable::<P>::locker;
    let _: fn(&LockTable<P>, LockKey) = LockTable::<P>::prefetch;
    let _: fn(&LockTable<P>) = LockTable::<P>::run_detector;
    let _: fn(&LockTable<P>) = LockTable::<P>::stop_detector;
    let _: fn(&LockTable<P>) -> DetectorStats = LockTable::<P>::detector_stats;
    let _: fn(&LockTable<P>) -> String = LockTable::<P>::describe_waits;
    let _: fn(&LockTable<P>) -> usize = LockTable::<P>::entries;
}
