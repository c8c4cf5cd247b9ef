//! Conditions on parameters that protocols of several families share.

use lockbench_core::locks;
use lockbench_core::log::commit_takes_time;
use lockbench_core::procedure::Use;
use lockbench_core::protocol::OpenContext;
use lockbench_core::workload::TableSpec;
use lockbench_input::in_force::InForce;
use lockbench_input::params::Param;

/// `param` is about the rows that a transaction reads and does not write.
pub(crate) fn only_with_readers<T: Copy>(
    param: Param<T>,
    open_cx: &OpenContext<'_>,
    values: &mut InForce,
) {
    let steps = open_cx.procedures.iter().flat_map(|procedure| &procedure.steps);
    let mut uses = steps.flat_map(|step| &step.uses);
    // An insert reads the row before its gap.
    let reads = uses.any(|(_, kind)| matches!(kind, Use::Read | Use::Scan))
        || open_cx.tables.iter().any(TableSpec::guards_gaps);
    values.only_with(param, "a workload that reads", reads);
}

/// For a protocol that never waits for a lock. Its clients can still wait for another's commit.
pub(crate) fn never_waits(open_cx: &OpenContext<'_>, values: &mut InForce) {
    values.only_with(locks::SPIN, "a delayed commit", commit_takes_time(open_cx.setup.params));
}
