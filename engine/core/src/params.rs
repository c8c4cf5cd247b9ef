//! The engine's own parameters, and the delays that they model.

use lockbench_input::in_force::InForce;
use lockbench_input::params::{Params, Spec, Value};

use crate::execution::retry;
use crate::figures::{ModelledDelay, tally};
use crate::settings::{COMMIT, OP_DELAY, PREFETCH, Setup};
use crate::{log, storage};

/// The parameters that apply under every protocol and workload.
pub fn params() -> Vec<Spec> {
    let mut specs = vec![COMMIT.spec(), OP_DELAY.spec()];
    specs.extend(retry::PARAMS);
    specs.extend([PREFETCH.spec(), storage::ROW_LAYOUT.spec()]);
    specs.extend(log::PARAMS);
    specs
}

/// What the engine makes of its own parameters.
pub fn in_force(params: &Params, values: &mut InForce) {
    retry::in_force(params, values);
    log::in_force(params, values);
}

/// The delays that a trial's parameters model. One of zero length is off.
pub fn modelled_delays(setup: &Setup<'_>) -> Vec<ModelledDelay> {
    let mut delays = vec![ModelledDelay {
        name: OP_DELAY.spec().name,
        asked: setup.params.get(OP_DELAY).into(),
        times: tally::OP_DELAYS,
        total_ns: tally::OP_DELAY_NS,
    }];
    if let Value::Duration(flush) = setup.params.get(COMMIT) {
        let (times, total_ns) = (tally::FLUSHES, tally::FLUSH_NS);
        delays.push(ModelledDelay {
            name: COMMIT.spec().name,
            asked: flush.into(),
            times,
            total_ns,
        });
    }
    delays.extend(log::round_trips(setup.params));
    delays
}
