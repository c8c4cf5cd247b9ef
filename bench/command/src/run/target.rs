//! The machine that a point runs on.

use std::sync::Arc;
use std::time::Duration;

use lockbench_harness::host::Host;
use lockbench_harness::record::{Machine, Source};
use lockbench_harness::sim;
use lockbench_harness::topology::Topology;
use lockbench_profiles::experiment::Typed;
use lockbench_profiles::machine::{KNOWN_ERROR, Machine as Profile};

use crate::console::Failure;

/// This host, or a simulated machine.
pub(super) struct TargetMachine {
    pub(super) source: Source,
    pub(super) topology: Topology,
    pub(super) machine: Machine,
    /// The window of a trial when nothing else sets it. Effort usually ends a simulated one sooner.
    pub(super) default_window: Duration,
    /// What is simulated, and the name or path that finds it again.
    pub(super) profile: Option<(Profile, String)>,
}

impl TargetMachine {
    pub(super) fn of_host(host: &Host) -> Arc<Self> {
        Arc::new(Self {
            source: Source::Measured,
            topology: host.topology().clone(),
            machine: host.describe(),
            default_window: Duration::from_millis(500),
            profile: None,
        })
    }

    /// The machine that `--simulate` or a sweep's `simulate` names.
    pub(super) fn simulated(typed: &Typed) -> Result<Arc<Self>, Failure> {
        let profile = Profile::find(&typed.text).map_err(|e| Failure::at(&typed.place, e))?;
        let topology = sim::topology(&profile);
        let constants = profile.constants.iter();
        let details =
            constants.map(|(key, c)| (key.clone(), format!("{} ({})", c.value, c.source)));
        let mut machine = Machine {
            id: profile.name.clone(),
            model: profile.description.clone(),
            details: details.collect(),
            ..topology.describe()
        };
        let mut found_by = profile.name.clone();
        if !Profile::built_in().map_err(Failure::input)?.contains(&profile) {
            // Two versions of one file are two machines, and must never share a median.
            let costs = profile.constants.iter().filter(|(key, _)| *key != KNOWN_ERROR);
            let values: Vec<_> = costs.map(|(_, c)| c.value.to_le_bytes()).collect();
            machine.id = format!("{}-{:08x}", profile.name, crc32fast::hash(values.as_flattened()));
            found_by.clone_from(&typed.text);
        }
        Ok(Arc::new(Self {
            source: Source::Simulated,
            topology,
            machine,
            default_window: Duration::from_secs(1),
            profile: Some((profile, found_by)),
        }))
    }
}
