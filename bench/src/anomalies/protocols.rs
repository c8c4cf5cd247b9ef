//! Steps the engine's own protocols through histories, on the deterministic platform.

use std::collections::BTreeMap;

use lockbench_checker::small::{CASES, Case, History, classify};
use lockbench_engine::protocols::{self, About};
use lockbench_engine::script::{Played, Script};
use lockbench_harness::record::{AnomalyMatrix, AnomalyRow, Handled, Handling};
use lockbench_harness::sim::{Simulated, Simulation};
use lockbench_input::names;
use lockbench_input::params::Params;

use crate::console::Failure;

/// A few transactions would never make a row hot, and need no large table.
const DEFAULTS: [(&str, &str); 2] = [("hot-threshold", "0"), ("cells", "64")];
/// A script's delays would push its steps out of their slots.
const FIXED: [&str; 4] = ["commit", "op-delay", "replica-delay", "cross-shard"];

/// Some protocols, and the parameters to run them with.
pub(crate) struct Lab {
    protocols: Vec<&'static About>,
    params: Params,
}

impl Lab {
    /// `names` may be `all`. Each setting is `NAME=VALUE`.
    pub(super) fn new(names: &[String], settings: &[String]) -> Result<Self, Failure> {
        let mut chosen = Vec::<&About>::new();
        for name in names {
            for protocol in named(name)? {
                if chosen.iter().all(|earlier| earlier.name != protocol.name) {
                    chosen.push(protocol);
                }
            }
        }
        let mut pairs = DEFAULTS.to_vec();
        for setting in settings {
            let refuse = |problem| Failure::at(format_args!("--set {setting}"), problem);
            let pair = setting.split_once('=').ok_or_else(|| refuse("write NAME=VALUE"))?;
            if FIXED.iter().any(|fixed| names::same(fixed, pair.0)) {
                return Err(refuse("a history is played without delays; leave it out"));
            }
            pairs.push(pair);
        }
        let params = Params::new(&lockbench_engine::params(), pairs);
        Ok(Self { protocols: chosen, params: params.map_err(|error| Failure::at("--set", error))? })
    }

    /// Every protocol on a case of each named anomaly.
    pub(crate) fn standard_matrix() -> Result<AnomalyMatrix, Failure> {
        let cases: Vec<_> = CASES.iter().map(Case::history).collect();
        Self::new(&["all".to_owned()], &[])?.matrix(&cases, "lockbench anomalies --protocol all")
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> {
        self.protocols.iter().map(|protocol| protocol.name)
    }

    pub(super) fn matrix(
        &self,
        histories: &[History],
        replay: &str,
    ) -> Result<AnomalyMatrix, Failure> {
        let describe = |about: &&About| (about.name.to_owned(), about.isolation.name().to_owned());
        Ok(AnomalyMatrix {
            protocols: self.protocols.iter().map(describe).collect(),
            rows: histories.iter().map(|history| self.row(history)).collect::<Result<_, _>>()?,
            replay: replay.to_owned(),
        })
    }

    pub(super) fn row(&self, history: &History) -> Result<AnomalyRow, Failure> {
        let mut protocols = BTreeMap::new();
        for protocol in &self.protocols {
            protocols.insert(protocol.name.to_owned(), self.play(history, protocol)?);
        }
        let anomaly = classify(history).map(|anomaly| anomaly.to_string());
        Ok(AnomalyRow { history: history.to_string(), anomaly, protocols })
    }

    fn play(&self, history: &History, protocol: &About) -> Result<Handled, Failure> {
        let simulation = Simulation::steady();
        let script = Script::new::<Simulated>(
            history,
            protocol,
            protocols::COMPILED.iter().find(|it| it.about.name == protocol.name).unwrap().simulated,
            &self.params,
        )
        .map_err(Failure::input)?;
        let ran = simulation.run(|threads| {
            for (index, name) in script.threads().into_iter().enumerate() {
                let script = &script;
                threads.spawn(name, move || script.run(index));
            }
        });
        Ok(match ran {
            Ok(_) => handled(script.finish()),
            Err(failure) => {
                // Its threads were abandoned, and may hold anything that dropping it would need.
                std::mem::forget(script);
                Handled { outcome: Handling::Hung, detail: None, fault: Some(failure.to_string()) }
            }
        })
    }
}

fn named(name: &str) -> Result<Vec<&'static About>, Failure> {
    let aliased = |about: &&About| about.aliases.iter().any(|alias| names::same(alias, name));
    match names::find("protocol", name, protocols::ALL, |about| about.name) {
        _ if names::same(name, "all") => Ok(protocols::ALL.iter().collect()),
        Ok(protocol) => Ok(vec![protocol]),
        Err(unknown) => match protocols::ALL.iter().find(aliased) {
            Some(protocol) => Ok(vec![protocol]),
            None => Err(Failure::at("--protocol", format_args!("{unknown}, or all"))),
        },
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
