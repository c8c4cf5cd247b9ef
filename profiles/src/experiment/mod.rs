//! Experiments: named sets of sweeps.
//!
//! This module checks a file's shape. Its names and values are kept as typed, with their places,
//! for the planner to check against the catalogue and the machine.

mod options;
mod sweep;

use std::path::{Path, PathBuf};
use std::time::Duration;

use lockbench_input::units::{parse_count, parse_duration};

use crate::document::{Document, Node};
use crate::paper::Paper;
use crate::{Embedded, FileKind, ProfileError};
use options::OPTION_KEYS;
pub use options::{Options, Typed};
use sweep::EXPLAINED_BY;
pub use sweep::{STEP, Step, Sweep};

const FILES: Embedded = include!(concat!(env!("OUT_DIR"), "/experiments.rs"));
const EXPERIMENT_KEYS: [&str; 8] =
    ["anomalies", "title", "question", "default", "order", "budget", "shrink", "sweep"];
const MAX_SWEEPS: usize = 1000;

/// Sweeps that answer one question together.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Experiment {
    /// The file's name, without `.toml`.
    pub name: String,
    /// A heading.
    pub title: String,
    /// What it answers.
    pub question: String,
    /// Whether `cargo bench` runs it.
    pub default: bool,
    /// Whether its report also gets the matrix of named anomalies by protocol.
    pub anomalies: bool,
    /// Experiments run, and are reported, in rising order of this.
    pub order: u64,
    /// The wall time that it should take on any host, set-up included.
    pub budget: Option<Duration>,
    /// Whether points that this machine cannot hold are left out, rather than refused.
    pub shrink: bool,
    /// At least one.
    pub sweeps: Vec<Sweep>,
    /// The papers whose claims it was narrowed to. It is empty for a whole experiment.
    pub papers: Vec<Paper>,
    /// Whether it has been cut down to its [brief](Self::brief) form.
    #[doc(hidden)]
    pub is_brief: bool,
    /// The file that it was read from. A built-in one has none.
    pub file: Option<PathBuf>,
}

impl Experiment {
    /// The experiments that ship with lockbench, in order.
    pub fn built_in() -> Result<Vec<Self>, ProfileError> {
        let parse = |&(name, bytes): &(&str, _)| {
            let document = Document::embedded(format!("profiles/experiments/{name}.toml"), bytes)?;
            document.parse(|root| Self::from_node(name, root))
        };
        let mut experiments = FILES.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        experiments.sort_by_key(|experiment| experiment.order);
        Ok(experiments)
    }

    /// Reads a user's file, of at most 1 MiB.
    pub fn read(path: &Path) -> Result<Self, ProfileError> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let document = Document::read(path, FileKind::Experiment)?;
        let experiment = document.parse(|root| Self::from_node(&name, root))?;
        Ok(Self { file: Some(path.to_owned()), ..experiment })
    }

    /// Reads the text of a file called `name`.toml.
    pub fn parse(name: &str, text: &str) -> Result<Self, ProfileError> {
        Document::new(format!("{name}.toml"), text.to_owned())
            .parse(|root| Self::from_node(name, root))
    }

    /// The fewest points that answer its question, each with its shortest window, as `cargo bench`
    /// runs them. `None` if no sweep has a `brief` table.
    #[doc(hidden)]
    pub fn brief(&self) -> Option<Self> {
        let sweeps = Vec::from_iter(self.sweeps.iter().filter_map(|it| Some(*it.brief.clone()?)));
        (!sweeps.is_empty()).then(|| Self { sweeps, budget: None, is_brief: true, ..self.clone() })
    }

    fn from_node(name: &str, root: Node<'_>) -> Result<Self, ProfileError> {
        const LAST: u64 = 1000;
        let table = root.table(&[&EXPERIMENT_KEYS[..], &[EXPLAINED_BY], &OPTION_KEYS].concat())?;
        let mut sweeps: Vec<Sweep> = Vec::new();
        for node in table.required("sweep", "a [[sweep]] table with a `subject`")?.items()? {
            let parts = Sweep::parts(node, &table)?;
            let sweep = &parts[0];
            if sweeps.len() + parts.len() > MAX_SWEEPS {
                return Err(node.error(format!("a file holds at most {MAX_SWEEPS}; split it")));
            }
            if sweeps.iter().any(|earlier| earlier.is_part_of(sweep)) {
                return Err(
                    node.error(format!("two are named `{}`; give each a `name`", sweep.name))
                );
            }
            sweeps.extend(parts);
        }
        Ok(Self {
            name: name.to_owned(),
            title: table.optional("title", Node::text)?.unwrap_or_else(|| name.to_owned()),
            question: table.optional("question", Node::text)?.unwrap_or_default(),
            default: table.optional("default", Node::flag)?.unwrap_or(false),
            anomalies: table.optional("anomalies", Node::flag)?.unwrap_or(false),
            shrink: table.optional("shrink", Node::flag)?.unwrap_or(false),
            order: table.optional("order", |node| node.parsed(parse_count))?.unwrap_or(LAST),
            budget: table.optional("budget", |node| node.parsed(parse_duration))?,
            sweeps,
            papers: Vec::new(),
            is_brief: false,
            file: None,
        })
    }
}

#[cfg(test)]
mod tests;
