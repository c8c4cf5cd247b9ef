//! The items of `lockbench_kernels::purge_queue`.

use std::fmt::Debug;

use lockbench_kernels::platform::{Moment, Platform};
use lockbench_kernels::purge_queue::{Config, Coordinator, Handles, Producer, Purger, Variant};
use lockbench_kernels::trx_table::CommitNo;

fn pin_coordinator<P: Platform, T>() {
    implements!(Coordinator<P, T>: Drop + Unpin);
    let _: fn(&mut Coordinator<P, T>, CommitNo) -> usize = Coordinator::<P, T>::run_round;
}

fn pin_coordinator_2<P: Platform, T>()
where
    T: Send,
{
    implements!(Coordinator<P, T>: Send + Sync);
}

fn pin_handles<P: Platform, T>() {
    all_fields! { Handles<P, T> {
        producers: Vec<Producer<P, T>>, coordinator: Coordinator<P, T>, purgers: Vec<Purger<P, T>>,
    }}
    implements!(Handles<P, T>: Unpin);
}

fn pin_handles_2<P: Platform, T>()
where
    T: Send,
{
    implements!(Handles<P, T>: Send + Sync);
}

fn pin_producer<P: Platform, T>() {
    implements!(Producer<P, T>: Unpin);
    let _: fn(&mut Producer<P, T>, CommitNo, T) -> bool = Producer::<P, T>::append;
    let _: fn(&mut Producer<P, T>, Moment) -> bool = Producer::<P, T>::wait_for_room;
}

fn pin_producer_2<P: Platform, T>()
where
    T: Send,
{
    implements!(Producer<P, T>: Send + Sync);
}

fn pin_purger<P: Platform, T>() {
    implements!(Purger<P, T>: Unpin);
}

fn pin_purger_2<P: Platform, T>()
where
    T: Send,
{
    implements!(Purger<P, T>: Send + Sync);
}

fn pin_purger_purge_next<P: Platform, T>(
    it: &mut Purger<P, T>,
    purge: impl FnMut(CommitNo, T),
) -> bool {
    Purger::<P, T>::purge_next(it, purge)
}

fn pin_config() {
    fields!(Config { producers: usize, purgers: usize, batch: usize, backlog: usize });
    implements!(Config: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(usize, usize) -> Config = Config::new;
}

const fn pin_variant() {
    variants!(Variant { Global, Partitioned, Crossbeam });
    implements!(Variant: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: &[Variant] = const { Variant::ALL };
    let _: fn(Variant) -> &'static str = Variant::name;
    is_const!(Variant::name(_));
}

fn pin_variant_build<P: Platform, T: Send>() {
    let _: fn(Variant, Config) -> Handles<P, T> = Variant::build::<P, T>;
}
