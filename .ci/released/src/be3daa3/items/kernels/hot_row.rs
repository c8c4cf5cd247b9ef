//! The items of `lockbench_kernels::hot_row`.

use std::fmt::Debug;

use lockbench_kernels::hot_row::{Config, HotLocker, HotRows, Promotions, Strategy, Tally};
use lockbench_kernels::lock_table::{Age, Denied, LockTable, Mode, Resource, Waits};
use lockbench_kernels::platform::{Nanos, Platform};

fn pin_strategy() {
    variants!(Strategy { Plain, Queue, Group });
    implements!(Strategy: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_config() {
    fields! { Config {
        strategy: Strategy, threshold: usize, group_size: usize, queue_timeout: Nanos,
    }}
    implements!(Config: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(Strategy) -> Config = Config::new;
}

fn pin_tally() {
    fields!(Tally { waits: Waits, hot_updates: u64, groups: u64, fallbacks: u64 });
    implements!(Tally: Clone + Copy + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_promotions() {
    fields!(Promotions { promoted: u64, demoted: u64 });
    implements!(Promotions: Clone + Copy + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_hot_rows<P: Platform>() {
    implements!(HotRows<P>: Send + Sync + Unpin);
    let _: fn(lockbench_kernels::lock_table::Config, Config) -> HotRows<P> = HotRows::<P>::new;
    let _: fn(&HotRows<P>, usize) -> HotLocker<'_, P> = HotRows::<P>::locker;
    let _: fn(&HotRows<P>) -> &LockTable<P> = HotRows::<P>::table;
    let _: fn(&HotRows<P>) = HotRows::<P>::run_detector;
    let _: fn(&HotRows<P>) -> String = HotRows::<P>::describe_waits;
    let _: fn(&HotRows<P>) -> Promotions = HotRows::<P>::promotions;
}

fn pin_hot_locker<'a, P: Platform>() {
    implements!(HotLocker<'a, P>: Send + Sync + Unpin);
    let _: fn(&mut HotLocker<'a, P>, Age) = HotLocker::<P>::set_age;
    let _: fn(&mut HotLocker<'a, P>) = HotLocker::<P>::release_all;
    let _: fn(&mut HotLocker<'a, P>) -> Tally = HotLocker::<P>::take_tally;
}

fn pin_hot_locker_read<'a, P: Platform, R>(
    it: &mut HotLocker<'a, P>,
    row: Resource<'a, P>,
    mode: Mode,
    read: impl FnOnce() -> R,
) -> Result<R, Denied> {
    HotLocker::<P>::read::<R>(it, row, mode, read)
}

fn pin_hot_locker_update<'a, P: Platform, R>(
    it: &mut HotLocker<'a, P>,
    row: Resource<'a, P>,
    update: impl FnOnce() -> R,
) -> Result<R, Denied> {
    HotLocker::<P>::update::<R>(it, row, update)
}

fn pin_hot_locker_commit<'a, P: Platform, R>(
    it: &mut HotLocker<'a, P>,
    log: impl FnOnce() -> R,
) -> Result<R, Denied> {
    HotLocker::<P>::commit::<R>(it, log)
}

fn pin_hot_locker_roll_back<'a, P: Platform>(it: &mut HotLocker<'a, P>, undo: impl FnOnce()) {
    HotLocker::<P>::roll_back(it, undo)
}
