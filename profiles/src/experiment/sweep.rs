//! One `[[sweep]]` of an experiment file, with its steps and its brief form.

use std::collections::BTreeMap;

use lockbench_input::names;
use serde::{Deserialize, Serialize};

use super::options::{OPTION_KEYS, Options, Typed, list, single, typed};
use crate::document::{Node, Table};
use crate::{Place, ProfileError};

const SWEEP_KEYS: [&str; 11] = [
    "brief",
    "name",
    "title",
    "question",
    "subject",
    "variants",
    "protocols",
    "x",
    "series",
    "set",
    "steps",
];
/// Like the options, this key may stand at the top of a file, where it applies to all sweeps.
pub(super) const EXPLAINED_BY: &str = "explained-by";

/// The name of the axis of a sweep that has [`Step`]s.
pub const STEP: &str = "step";

/// One of a series of changes to parameters, each of which keeps those before it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Step {
    /// Its label on the axis.
    pub name: String,
    /// The value, at this step, of each parameter that any step sets.
    pub set: BTreeMap<String, String>,
}

impl Step {
    /// The steps of `node`, each with the place of its settings.
    fn list(node: Node<'_>) -> Result<Vec<(Self, Place)>, ProfileError> {
        const MAX_STEPS: usize = 100;
        let mut steps: Vec<(Self, Place)> = Vec::new();
        for node in node.items()? {
            let table = node.table(&["name", "set"])?;
            let name = table.required("name", "a label for the chart")?.text()?;
            let mut set = steps.last().map(|(last, _)| last.set.clone()).unwrap_or_default();
            for entry in table.required("set", "what the step changes")?.entries()? {
                let value = crate::normalized_value(&entry.text()?);
                if value.contains(',') || value.contains("..") {
                    return Err(entry.error("a step sets one value; make a step of each"));
                }
                if set.insert(crate::normalized(entry.key), value).is_none() && !steps.is_empty() {
                    return Err(entry.error("the first step does not set this; add it there"));
                }
            }
            if steps.iter().any(|(step, _)| step.set == set || names::same(&step.name, &name)) {
                return Err(node.error("an earlier step has this name or these values; drop one"));
            }
            if steps.len() == MAX_STEPS {
                return Err(node.error(format!("a sweep has at most {MAX_STEPS}; split it")));
            }
            steps.push((Self { name, set }, node.place()));
        }
        Ok(steps)
    }
}

/// One subject, over every combination of some variants, thread counts and parameter values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sweep {
    /// The default is the subject's name. Sweeps may share one only if their machines differ, and
    /// are then reported side by side.
    pub name: String,
    /// A heading.
    pub title: String,
    /// What it answers.
    pub question: String,
    /// The experiments whose curves explain this one's.
    pub explained_by: Option<Typed>,
    /// The kernel or workload.
    pub subject: Typed,
    /// `None` is the subject's default variants.
    pub variants: Option<Typed>,
    /// The x axis: `threads` or a parameter.
    pub x: Option<Typed>,
    /// The parameter of `set` whose values share one chart, as series.
    pub series: Option<Typed>,
    /// Each parameter's name and values, in the file's order.
    pub set: Vec<(String, Typed)>,
    /// The steps, if it has any. The file's sweep then becomes one `Sweep` for each step, with that
    /// step's values in `set`.
    pub steps: Vec<Step>,
    /// Its own options, with the gaps filled from the experiment's.
    pub options: Options,
    /// What a brief run makes of it. `None` if such a run leaves it out.
    pub(super) brief: Option<Box<Self>>,
}

impl Sweep {
    /// A sweep of `subject` in which everything has its default.
    pub fn of(subject: Typed) -> Self {
        let (name, title, question) = (subject.text.clone(), subject.text.clone(), String::new());
        let options = Options::default();
        Self {
            name,
            title,
            question,
            explained_by: None,
            subject,
            variants: None,
            x: None,
            series: None,
            set: Vec::new(),
            steps: Vec::new(),
            options,
            brief: None,
        }
    }

    /// Whether both come from one sweep of a file, which its steps or some claims have split.
    pub fn is_part_of(&self, other: &Self) -> bool {
        let machine = |sweep: &Self| sweep.options.simulate.as_ref().map(|name| name.text.clone());
        names::same(&self.name, &other.name) && machine(self) == machine(other)
    }

    /// The sweep of `node`, or one for each of its steps. `top` is the file's own table.
    pub(super) fn parts(node: Node<'_>, top: &Table<'_>) -> Result<Vec<Self>, ProfileError> {
        let table = node.table(&[&SWEEP_KEYS[..], &[EXPLAINED_BY], &OPTION_KEYS].concat())?;
        let mut whole = Self::from_table(&table, top)?;
        whole.brief = table.optional("brief", |node| whole.abridged(node))?.map(Box::new);
        let Some(steps) = table.optional("steps", Step::list)? else { return Ok(vec![whole]) };
        if whole.brief.is_some() {
            return Err(node.error("a sweep with `steps` needs them all; leave out `brief`"));
        }
        let stepped =
            |(name, _): &&(String, _)| steps[0].0.set.contains_key(&crate::normalized(name));
        if let Some((name, _)) = whole.set.iter().find(stepped) {
            return Err(node.error(format!("`{name}` is in both `set` and `steps`; keep one")));
        }
        whole.steps = steps.iter().map(|(step, _)| step.clone()).collect();
        let part = |(step, place): (Step, Place)| {
            let mut part = whole.clone();
            part.set.extend(step.set.into_iter().map(|(name, to)| (name, typed(to, &place))));
            part
        };
        Ok(steps.into_iter().map(part).collect())
    }

    /// This sweep, under the options, variants and parameters of its `brief` table.
    fn abridged(&self, node: Node<'_>) -> Result<Self, ProfileError> {
        let table = node.table(&[&["variants", "protocols", "set"][..], &OPTION_KEYS].concat())?;
        let mut brief = self.clone();
        brief.variants = variants(&table)?.or(brief.variants);
        for (name, values) in settings(&table)? {
            brief.set.retain(|(earlier, _)| !names::same(earlier, &name));
            brief.set.push((name, values));
        }
        brief.options = Options::from_table(&table)?.or(&self.options);
        let shortest = brief.options.min_duration.take();
        if brief.options.simulate.is_none() {
            brief.options.duration = brief.options.duration.or(shortest);
        }
        Ok(brief)
    }

    fn from_table(table: &Table<'_>, top: &Table<'_>) -> Result<Self, ProfileError> {
        let subject = single(table.required("subject", "one like subject = \"lock-hash\"")?)?;
        let name = table.optional("name", Node::text)?.unwrap_or_else(|| subject.text.clone());
        let (variants, set) = (variants(table)?, settings(table)?);
        let x = table.optional("x", single)?;
        let series = |node: Node<'_>| {
            let name = node.text()?;
            if !set.iter().any(|(listed, _)| names::same(listed, &name)) {
                return Err(node.error(format!("`{name}` is not in `set`; list its values there")));
            }
            if x.as_ref().is_some_and(|x| names::same(&x.text, &name)) {
                return Err(node.error(format!("`{name}` is also `x`; keep one")));
            }
            single(node)
        };
        Ok(Self {
            title: table.optional("title", Node::text)?.unwrap_or_else(|| name.clone()),
            question: table.optional("question", Node::text)?.unwrap_or_default(),
            explained_by: table.optional(EXPLAINED_BY, list)?.or(top.optional(EXPLAINED_BY, list)?),
            series: table.optional("series", series)?,
            x,
            set,
            steps: Vec::new(),
            options: Options::from_table(table)?.or(&Options::from_table(top)?),
            brief: None,
            name,
            subject,
            variants,
        })
    }
}

fn variants(table: &Table<'_>) -> Result<Option<Typed>, ProfileError> {
    match (table.optional("variants", list)?, table.optional("protocols", list)?) {
        (Some(_), Some(_)) => {
            Err(table.place.clone().error("`variants` and `protocols` are one key; keep one"))
        }
        (variants, protocols) => Ok(variants.or(protocols)),
    }
}

fn settings(table: &Table<'_>) -> Result<Vec<(String, Typed)>, ProfileError> {
    let entries = table.optional("set", Node::entries)?.unwrap_or_default();
    entries.into_iter().map(|entry| Ok((entry.key.to_owned(), list(entry)?))).collect()
}
