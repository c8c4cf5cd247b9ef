//! Steps the engine's own protocols through histories, on the deterministic platform.

use std::collections::BTreeMap;

use lockbench_checker::small::{CASES, Case, History, classify};
use lockbench_core::protocol::About;
use lockbench_harness::record::{AnomalyMatrix, AnomalyRow};
use lockbench_input::names;
use lockbench_input::params::Params;

use crate::console::Failure;
use crate::invocation::{Invocation, Protocols};

/// A few transactions would never make a row hot, and need no large table.
const DEFAULTS: [(&str, &str); 2] = [("hot-threshold", "0"), ("cells", "64")];
/// A script's delays would push its steps out of their slots.
const FIXED: [&str; 4] = ["commit", "op-delay", "replica-delay", "cross-shard"];

/// Some protocols, and the parameters to run them with.
pub(crate) struct Lab<'a> {
    engine: &'a dyn Protocols,
    protocols: Vec<About>,
    params: Params,
}

impl<'a> Lab<'a> {
    /// `names` may be `all`. Each setting is `NAME=VALUE`.
    pub(crate) fn new(
        engine: &'a dyn Protocols,
        names: &[String],
        settings: &[String],
    ) -> Result<Self, Failure> {
        let mut chosen = Vec::<About>::new();
        for name in names {
            for protocol in named(&engine.all(), name)? {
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
        let params = Params::new(&engine.params(), pairs);
        Ok(Self {
            engine,
            protocols: chosen,
            params: params.map_err(|error| Failure::at("--set", error))?,
        })
    }

    /// Every protocol on a case of each named anomaly.
    pub(crate) fn standard_matrix(invocation: &Invocation) -> Result<AnomalyMatrix, Failure> {
        let cases: Vec<_> = CASES.iter().map(Case::history).collect();
        let replay = format!("{} anomalies --protocol all", invocation.program);
        Lab::new(&*invocation.protocols, &["all".to_owned()], &[])?.matrix(&cases, &replay)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> {
        self.protocols.iter().map(|protocol| protocol.name)
    }

    pub(super) fn matrix(
        &self,
        histories: &[History],
        replay: &str,
    ) -> Result<AnomalyMatrix, Failure> {
        let describe = |about: &About| (about.name.to_owned(), about.isolation.name().to_owned());
        Ok(AnomalyMatrix {
            protocols: self.protocols.iter().map(describe).collect(),
            rows: histories.iter().map(|history| self.row(history)).collect::<Result<_, _>>()?,
            replay: replay.to_owned(),
        })
    }

    pub(crate) fn row(&self, history: &History) -> Result<AnomalyRow, Failure> {
        let mut protocols = BTreeMap::new();
        for protocol in &self.protocols {
            protocols.insert(
                protocol.name.to_owned(),
                self.engine.play(protocol.name, history, &self.params).map_err(Failure::input)?,
            );
        }
        let anomaly = classify(history).map(|anomaly| anomaly.to_string());
        Ok(AnomalyRow { history: history.to_string(), anomaly, protocols })
    }
}

fn named(known: &[About], name: &str) -> Result<Vec<About>, Failure> {
    let aliased = |it: &&About| it.aliases.iter().any(|alias| names::same(alias, name));
    match names::find("protocol", name, known, |it| it.name) {
        _ if names::same(name, "all") => Ok(known.to_vec()),
        Ok(&protocol) => Ok(vec![protocol]),
        Err(unknown) => match known.iter().find(aliased) {
            Some(&protocol) => Ok(vec![protocol]),
            None => Err(Failure::at("--protocol", format_args!("{unknown}, or all"))),
        },
    }
}
