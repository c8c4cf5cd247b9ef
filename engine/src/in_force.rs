//! What a workload, a protocol and the engine together make of a point's parameters.

use lockbench_core::protocol::{About, OpenContext};
use lockbench_core::{Setup, locks};
use lockbench_input::in_force::InForce;
use lockbench_input::params::Spec;

use crate::workloads::Source;

/// Fills `values` for `workload` under `protocol`. `shared` holds the parameters of the engine and
/// of every protocol that the program has.
pub fn in_force(
    workload: Source<'_>,
    protocol: &About,
    shared: &[Spec],
    setup: &Setup<'_>,
    values: &mut InForce,
) {
    // `Waiting` reads `spin` on behalf of any protocol, whether or not that declares it.
    let read = [&lockbench_core::params(), protocol.params, &[locks::SPIN.spec()]].concat();
    let is_unread = |spec: &&Spec| read.iter().all(|own| own.name != spec.name);
    values.ignore(&Vec::from_iter(shared.iter().filter(is_unread).copied()));
    lockbench_core::in_force(setup.params, values);
    // Parameters that the workload refuses are reported when the point is checked.
    let Ok(workload) = workload.make(setup) else { return };
    workload.in_force(values);
    let (tables, procedures) = (workload.tables(), workload.procedures());
    (protocol.in_force)(&OpenContext::new(*setup, &tables, &procedures), values);
}
