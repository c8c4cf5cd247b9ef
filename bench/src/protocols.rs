//! Gives the commands the protocols of a catalogue.

use lockbench_checker::small::History;
use lockbench_command::invocation::Protocols;
use lockbench_engine::OpenError;
use lockbench_engine::protocols::{self, About, Compiled};
use lockbench_engine::script::{Played, Script};
use lockbench_engine::tx::TxFile;
use lockbench_harness::record::{Handled, Handling};
use lockbench_harness::sim::Simulation;
use lockbench_input::params::{Params, Spec};
use lockbench_subjects::definition::Entry;

use crate::workload;

pub(crate) struct CompiledProtocols(pub(crate) Vec<Compiled>);

impl Protocols for CompiledProtocols {
    fn all(&self) -> Vec<About> {
        self.0.iter().map(|protocol| protocol.about).collect()
    }

    fn params(&self) -> Vec<Spec> {
        protocols::params_of(&self.all())
    }

    fn workload_of_file(&self, path: &str, file: TxFile) -> Entry {
        workload::of_file(path, file, &self.0)
    }

    fn play(&self, name: &str, history: &History, params: &Params) -> Result<Handled, OpenError> {
        let protocol = self.0.iter().find(|it| it.about.name == name).expect("one of `all`");
        let simulation = Simulation::steady();
        Ok(match Script::new(history, protocol, params)?.play(&simulation) {
            Ok(played) => handled(played),
            Err(failure) => {
                Handled { outcome: Handling::Hung, detail: None, fault: Some(failure.to_string()) }
            }
        })
    }
}

fn handled(Played { blocked, abort, verdict, fault, .. }: Played) -> Handled {
    let found: Vec<_> = verdict.findings.iter().map(|finding| finding.anomaly.name()).collect();
    let (outcome, detail) = match abort {
        _ if !found.is_empty() => (Handling::Occurred, Some(found.join(", "))),
        Some(cause) => (Handling::Aborted, Some(cause.to_owned())),
        None if blocked => (Handling::Blocked, None),
        None => (Handling::Avoided, None),
    };
    Handled { outcome, detail, fault }
}
