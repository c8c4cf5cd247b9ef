//! The items of `lockbench_engine::procedure`.

use std::fmt::Debug;
use std::hash::Hash;

use lockbench_engine::TableId;
use lockbench_engine::procedure::{Arm, Procedure, Step, Use};

fn pin_procedure() {
    fields!(Procedure { name: String, steps: Vec<Step>, ad_hoc: bool });
    implements!(Procedure: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(Procedure) -> Procedure = Procedure::ad_hoc;
}

fn pin_procedure_new(name: impl Into<String>, steps: Vec<Step>) -> Procedure {
    Procedure::new(name, steps)
}

fn pin_use() {
    all_variants!(Use { Read, Scan, Write, Insert, Delete });
    implements!(Use: Clone + Copy + Debug + PartialEq + Eq + Hash + Send + Sync + Unpin);
    let _: fn(Use) -> bool = Use::writes;
}

fn pin_step() {
    fields! { Step {
        uses: Vec<(TableId, Use)>, keys_from: Vec<usize>, named_sooner: Vec<(TableId, Vec<usize>)>,
        repeats: bool, conditional: bool, may_abort: bool, revisits: Option<usize>,
        runs_ahead: bool, finds_keys: bool, arms: Vec<Arm>,
    }}
    implements!(Step: Clone + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(TableId, Use) -> Step = Step::new;
    let _: fn(Step, TableId, Use) -> Step = Step::or;
    let _: fn(Step, usize) -> Step = Step::keys_from;
    let _: fn(Step, bool) -> Step = Step::repeats;
    let _: fn(Step) -> Step = Step::conditional;
    let _: fn(Step, bool) -> Step = Step::may_abort;
    let _: fn(Step, usize) -> Step = Step::revisits;
    let _: fn(Step) -> Step = Step::runs_ahead;
}

fn pin_arm() {
    all_fields!(Arm { branch: usize, holds: bool });
    implements!(Arm: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}
