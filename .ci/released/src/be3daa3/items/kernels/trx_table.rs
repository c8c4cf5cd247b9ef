//! The items of `lockbench_kernels::trx_table`.

use std::fmt::Debug;
use std::hash::Hash;

use lockbench_kernels::platform::Platform;
use lockbench_kernels::trx_table::{CommitNo, Status, Trx, TrxId, TrxTable, TrxWorker, Variant};

use crate::be3daa3::items::Least;

fn pin_trx_id() {
    let _: fn(u64) -> TrxId = TrxId;
    implements!(TrxId: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(TrxId: Send + Sync + Unpin);
}

fn pin_commit_no() {
    let _: fn(u64) -> CommitNo = CommitNo;
    implements!(CommitNo: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord);
    implements!(CommitNo: Hash + Send + Sync + Unpin);
}

fn pin_trx() {
    implements!(Trx: Debug + Send + Sync + Unpin);
    let _: fn(&Trx) -> TrxId = Trx::id;
}

fn pin_status() {
    variants!(Status { Running });
    let _ = |it: Status| match it {
        Status::Running | Status::Prepared(..) => (),
    };
    let _: fn(CommitNo) -> Status = Status::Prepared;
    implements!(Status: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_trx_table<S: TrxTable + ?Sized>() {
    implements!(S: ?Sized + Send + Sync);
    let _: Option<&dyn TrxTable> = None;
    let _: fn(&S) -> Box<dyn TrxWorker + '_> = S::worker;
}

impl TrxTable for Least {
    stub!(fn worker(&self) -> Box<dyn TrxWorker + '_>);
}

fn pin_trx_worker<S: TrxWorker + ?Sized>() {
    implements!(S: ?Sized + Send);
    let _: Option<&dyn TrxWorker> = None;
    let _: fn(&mut S) -> Trx = S::begin;
    let _: fn(&mut S, &Trx) -> CommitNo = S::prepare;
    let _: fn(&mut S, Trx) = S::finish;
    let _: fn(&mut S, TrxId) -> Option<Status> = S::look_up;
    let _: fn(&mut S) -> TrxId = S::min_id;
    let _: fn(&mut S, &mut Vec<TrxId>) -> TrxId = S::snapshot;
}

impl TrxWorker for Least {
    stub!(fn begin(&mut self) -> Trx);
    stub!(fn prepare(&mut self, _: &Trx) -> CommitNo);
    stub!(fn finish(&mut self, _: Trx));
    stub!(fn look_up(&mut self, _: TrxId) -> Option<Status>);
    stub!(fn min_id(&mut self) -> TrxId);
    stub!(fn snapshot(&mut self, _: &mut Vec<TrxId>) -> TrxId);
}

const fn pin_variant() {
    variants!(Variant { MutexArray, SplitOrdered, Slots });
    #[cfg(feature = "peers")]
    let _ = Variant::Papaya;
    implements!(Variant: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: &[Variant] = const { Variant::ALL };
    let _: fn(Variant) -> &'static str = Variant::name;
    is_const!(Variant::name(_));
}

fn pin_variant_build<P: Platform>() {
    let _: fn(Variant, usize) -> Box<dyn TrxTable> = Variant::build::<P>;
}
