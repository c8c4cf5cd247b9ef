//! The items of `lockbench_kernels::latch`.

use std::fmt::Debug;

use lockbench_kernels::latch::{
    Cohort, CohortWorker, Empty, FetchAdd, Latch, Mcs, McsWorker, Parking, Std, Swap, Ticket, Ttas,
    Waiting,
};
use lockbench_kernels::platform::{Native, Platform};

use crate::be3daa3::items::{Least, Most};

fn pin_cohort<P: Platform>() {
    implements!(Cohort<P>: Send + Sync);
    implements!(Cohort<Native>: Unpin);
    let _: fn(usize, u16, Waiting) -> Cohort<P> = Cohort::<P>::new;
}

fn pin_cohort_latch<P: Platform>(it: Cohort<P>) -> impl Latch<Worker = CohortWorker<P>> {
    it
}

fn pin_cohort_worker<P: Platform>() {
    implements!(CohortWorker<P>: Send + Sync + Unpin);
}

fn pin_empty() {
    let _: Empty = Empty;
    implements!(Empty: Debug + Default + Latch<Worker = ()> + Send + Sync + Unpin);
}

fn pin_fetch_add<P: Platform>() {
    implements!(FetchAdd<P>: Default + Latch<Worker = ()> + Send + Sync);
    implements!(FetchAdd<Native>: Unpin);
}

fn pin_mcs<P: Platform>() {
    implements!(Mcs<P>: Send + Sync);
    implements!(Mcs<Native>: Unpin);
    let _: fn(Waiting) -> Mcs<P> = Mcs::<P>::new;
}

fn pin_mcs_latch<P: Platform>(it: Mcs<P>) -> impl Latch<Worker = McsWorker<P>> {
    it
}

fn pin_mcs_worker<P: Platform>() {
    implements!(McsWorker<P>: Send + Sync + Unpin);
}

fn pin_parking<P: Platform>() {
    implements!(Parking<P>: Default + Latch<Worker = ()> + Send + Sync);
    implements!(Parking<Native>: Unpin);
}

fn pin_std() {
    implements!(Std: Debug + Default + Latch<Worker = ()> + Send + Sync + Unpin);
}

fn pin_swap<P: Platform>() {
    implements!(Swap<P>: Latch<Worker = ()> + Send + Sync);
    implements!(Swap<Native>: Unpin);
    let _: fn(Waiting) -> Swap<P> = Swap::<P>::new;
}

fn pin_ticket<P: Platform>() {
    implements!(Ticket<P>: Latch<Worker = ()> + Send + Sync);
    implements!(Ticket<Native>: Unpin);
    let _: fn(Waiting) -> Ticket<P> = Ticket::<P>::new;
}

fn pin_ttas<P: Platform>() {
    implements!(Ttas<P>: Latch<Worker = ()> + Send + Sync);
    implements!(Ttas<Native>: Unpin);
    let _: fn(Waiting) -> Ttas<P> = Ttas::<P>::new;
}

fn pin_latch<S: Latch>() {
    implements!(S: Send + Sync);
    implements!(S::Worker: Sized);
    let _: bool = S::EXCLUDES;
    let _: fn(&S, usize) -> S::Worker = S::worker;
}

fn pin_latch_with<S: Latch, R>(it: &S, worker: &mut S::Worker, section: impl FnOnce() -> R) -> R {
    S::with::<R>(it, worker, section)
}

impl Latch for Least {
    type Worker = Least;
    stub!(fn worker(&self, _: usize) -> Self::Worker);
    stub!(fn with<R>(&self, _: &mut Self::Worker, _: impl FnOnce() -> R) -> R);
}

impl Latch for Most {
    type Worker = Least;
    const EXCLUDES: bool = true;
    stub!(fn worker(&self, _: usize) -> Self::Worker);
    stub!(fn with<R>(&self, _: &mut Self::Worker, _: impl FnOnce() -> R) -> R);
}

fn pin_waiting() {
    all_variants!(Waiting { Spin, Yield });
    implements!(Waiting: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}
