//! The items of `lockbench_checker::small`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::num::NonZeroUsize;
use std::str::FromStr;
use std::time::Duration;

use lockbench_checker::ParseError;
use lockbench_checker::small::{
    Anomaly, CASES, Case, Class, Endings, History, ItemId, Judge, MAX_ACCESSES, MAX_ITEMS,
    MAX_TXNS, Op, Ruling, Shape, ShapeError, Size, Source, Survey, Tally, TxnId, classify, extend,
    parse,
};
use lockbench_input::names::UnknownName;
use serde::Serialize;

const _: &[Case] = CASES;
const _: usize = MAX_TXNS;
const _: usize = MAX_ITEMS;
const _: usize = MAX_ACCESSES;

fn pin_functions() {
    let _: fn(&History) -> Option<Anomaly> = classify;
    let _: fn(&str) -> Result<Vec<History>, ParseError> = parse;
}

fn pin_case() {
    fields!(Case { name: &'static str, summary: &'static str, schedule: &'static str });
    implements!(Case: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(&Case) -> History = Case::history;
}

fn pin_anomaly() {
    fields!(Anomaly { class: Class, size: Size, name: &'static str, committed: bool });
    implements!(Anomaly: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Display);
    implements!(Anomaly: Send + Sync + Unpin);
}

fn pin_class() {
    all_variants!(Class { Wat, Rat, Iat });
    implements!(Class: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize);
    implements!(Class: Send + Sync + Unpin);
}

fn pin_size() {
    all_variants!(Size { Sda, Dda, Mda });
    implements!(Size: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize);
    implements!(Size: Send + Sync + Unpin);
}

fn pin_history() {
    implements!(History: Clone + Debug + Default + PartialEq + Eq + Hash + Display);
    implements!(History: FromStr<Err = ParseError> + Send + Sync + Unpin);
    let _: fn(&History) -> &[Op] = History::ops;
    let _: fn(&History) -> usize = History::txns;
    let _: fn(&History) -> usize = History::items;
}

fn pin_history_show(it: &History, op: Op) -> impl Display {
    History::show(it, op)
}

fn pin_item_id() {
    implements!(ItemId: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Send);
    implements!(ItemId: Sync + Unpin);
    let _: fn(ItemId) -> usize = ItemId::index;
}

fn pin_op() {
    let _ = |it: Op| match it {
        Op::Read(..) | Op::Write(..) | Op::Commit(..) | Op::Abort(..) => (),
    };
    let _: fn(TxnId, ItemId) -> Op = Op::Read;
    let _: fn(TxnId, ItemId) -> Op = Op::Write;
    let _: fn(TxnId) -> Op = Op::Commit;
    let _: fn(TxnId) -> Op = Op::Abort;
    implements!(Op: Clone + Copy + Debug + PartialEq + Eq + Hash + Send + Sync + Unpin);
    let _: fn(Op) -> TxnId = Op::txn;
    let _: fn(Op) -> Option<ItemId> = Op::item;
}

fn pin_txn_id() {
    implements!(TxnId: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Send);
    implements!(TxnId: Sync + Unpin);
    let _: fn(TxnId) -> usize = TxnId::index;
}

fn pin_judge() {
    variants!(Judge { SerialRu, SerialRc, SerialSi, Conflict, Dli, Bocc, Wsi, Focc, Ssi });
    implements!(Judge: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Display);
    implements!(Judge: FromStr<Err = UnknownName> + Send + Sync + Unpin);
    let _: &[Judge] = const { Judge::ALL };
    let _: fn(Judge) -> &'static str = Judge::name;
    let _: fn(Judge) -> bool = Judge::rolls_back;
    let _: fn(Judge, &History) -> Ruling = Judge::rule;
}

fn pin_ruling() {
    fields!(Ruling { accepts: bool, rollbacks: u32 });
    implements!(Ruling: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_extend(history: &History, accesses: usize, seed: u64) -> impl Iterator<Item = History> {
    extend(history, accesses, seed)
}

fn pin_endings() {
    all_variants!(Endings { Tail, Anywhere });
    implements!(Endings: Clone + Copy + Debug + PartialEq + Eq + FromStr<Err = UnknownName> + Send);
    implements!(Endings: Sync + Unpin);
}

fn pin_shape() {
    all_fields!(Shape { txns: usize, items: usize, ops: usize, aborts: bool, endings: Endings });
    implements!(Shape: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_shape_error() {
    implements!(ShapeError: Clone + Debug + PartialEq + Eq + Error + Display + Send + Sync + Unpin);
}

fn pin_source() {
    implements!(Source: Clone + Debug + Send + Sync + Unpin);
    let _: fn(Shape) -> Result<Source, ShapeError> = Source::enumerate;
    let _: fn(Shape, u64, u64) -> Result<Source, ShapeError> = Source::random;
    let _: fn(&Source) -> u64 = Source::histories;
}

fn pin_source_try_for_each<E>(
    it: &Source,
    visit: impl FnMut(&History) -> Result<(), E>,
) -> Result<(), E> {
    Source::try_for_each::<E>(it, visit)
}

fn pin_survey() {
    implements!(Survey: Clone + Debug + Default + Send + Sync + Unpin);
    let _: fn(&[History]) -> Survey = Survey::of;
    let _: fn(&Survey) -> u64 = Survey::histories;
    let _: fn(&Survey) -> u64 = Survey::commits;
    let _: fn(&Survey, Judge) -> Tally = Survey::tally;
    let _: fn(&Survey) -> BTreeMap<Anomaly, u64> = Survey::anomalies;
}

fn pin_survey_run(source: &Source, threads: NonZeroUsize, progress: impl Fn(u64) + Sync) -> Survey {
    Survey::run(source, threads, progress)
}

fn pin_tally() {
    fields!(Tally { rejected: u64, true_rollbacks: u64, false_rollbacks: u64, time: Duration });
    implements!(Tally: Clone + Copy + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
}
