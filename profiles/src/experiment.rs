//! Experiments: named sets of sweeps.
//!
//! This module checks a file's shape. Its names and values are kept as typed, with their places,
//! for the planner to check against the catalogue and the machine.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use lockbench_input::names;
use lockbench_input::units::{parse_count, parse_duration};
use serde::{Deserialize, Serialize};

use crate::document::{Document, Node, Table};
use crate::paper::Paper;
use crate::{Embedded, FileKind, Place, ProfileError};

const FILES: Embedded = include!(concat!(env!("OUT_DIR"), "/experiments.rs"));
const OPTION_KEYS: [&str; 15] = [
    "precision",
    "max-repeats",
    "retakes",
    "threads",
    "pin",
    "repeats",
    "duration",
    "min-duration",
    "warmup",
    "seed",
    "simulate",
    "effort",
    "memory",
    "counters",
    "rate",
];
const EXPERIMENT_KEYS: [&str; 8] =
    ["anomalies", "title", "question", "default", "order", "budget", "shrink", "sweep"];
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
const EXPLAINED_BY: &str = "explained-by";
const MAX_SWEEPS: usize = 1000;

/// The name of the axis of a sweep that has [`Step`]s.
pub const STEP: &str = "step";

/// Text as it was typed, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Typed {
    /// The text. A list is joined by commas, as on the command line.
    pub text: String,
    /// The file and line, or the option, to name in an error.
    pub place: String,
}

/// How to run a sweep. Each is the `run` option of the same name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Thread counts, such as `1..cpus`.
    pub threads: Option<Typed>,
    /// The pin policy.
    pub pin: Option<Typed>,
    /// Repeats of each point.
    pub repeats: Option<Typed>,
    /// The length of the measurement window. Without it, the length follows from the budget.
    pub duration: Option<Typed>,
    /// The shortest window that the budget may give. Only files have it.
    pub min_duration: Option<Typed>,
    /// The warm-up.
    pub warmup: Option<Typed>,
    /// The seed of the first repeat.
    pub seed: Option<Typed>,
    /// The machine to simulate.
    pub simulate: Option<Typed>,
    /// About how many steps a simulated trial takes, or a range within which it may grow.
    pub effort: Option<Typed>,
    /// The NUMA placement.
    pub memory: Option<Typed>,
    /// Counter groups and raw events.
    pub counters: Option<Typed>,
    /// Operations a second, for an open loop.
    pub rate: Option<Typed>,
    /// How tight each ratio should be, such as `5%`.
    pub precision: Option<Typed>,
    /// The most repeats that may be spent on that.
    pub max_repeats: Option<Typed>,
    /// How many times a disturbed round may be taken again.
    pub retakes: Option<Typed>,
}

impl Options {
    /// These options, with the gaps filled from `defaults`.
    #[must_use]
    pub fn or(self, defaults: &Self) -> Self {
        let defaults = defaults.clone();
        Self {
            threads: self.threads.or(defaults.threads),
            pin: self.pin.or(defaults.pin),
            repeats: self.repeats.or(defaults.repeats),
            duration: self.duration.or(defaults.duration),
            min_duration: self.min_duration.or(defaults.min_duration),
            warmup: self.warmup.or(defaults.warmup),
            seed: self.seed.or(defaults.seed),
            simulate: self.simulate.or(defaults.simulate),
            effort: self.effort.or(defaults.effort),
            memory: self.memory.or(defaults.memory),
            counters: self.counters.or(defaults.counters),
            rate: self.rate.or(defaults.rate),
            precision: self.precision.or(defaults.precision),
            max_repeats: self.max_repeats.or(defaults.max_repeats),
            retakes: self.retakes.or(defaults.retakes),
        }
    }

    fn from_table(table: &Table<'_>) -> Result<Self, ProfileError> {
        Ok(Self {
            threads: table.optional("threads", list)?,
            pin: table.optional("pin", list)?,
            repeats: table.optional("repeats", single)?,
            duration: table.optional("duration", single)?,
            min_duration: table.optional("min-duration", single)?,
            warmup: table.optional("warmup", single)?,
            seed: table.optional("seed", single)?,
            simulate: table.optional("simulate", single)?,
            effort: table.optional("effort", single)?,
            memory: table.optional("memory", single)?,
            counters: table.optional("counters", list)?,
            rate: table.optional("rate", list)?,
            precision: table.optional("precision", single)?,
            max_repeats: table.optional("max-repeats", single)?,
            retakes: table.optional("retakes", single)?,
        })
    }
}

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
    brief: Option<Box<Self>>,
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
    fn parts(node: Node<'_>, top: &Table<'_>) -> Result<Vec<Self>, ProfileError> {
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

fn typed(text: String, place: &Place) -> Typed {
    Typed { text, place: place.to_string() }
}

fn single(node: Node<'_>) -> Result<Typed, ProfileError> {
    Ok(typed(node.text()?, &node.place()))
}

fn list(node: Node<'_>) -> Result<Typed, ProfileError> {
    let items = node.items()?.into_iter().map(Node::text).collect::<Result<Vec<_>, _>>()?;
    Ok(typed(items.join(","), &node.place()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOOD: &str = r#"
Title = "Skew"
budget = "20s"
threads = "1..cpus"
pin = "spread"

[[sweep]]
subject = "lock-hash"
variants = ["global", "bucket"]
threads = [1, 0x10]
set = { theta = [0, 0.9], keys = 1_000, detect = true }
"#;

    fn error(text: &str) -> String {
        Experiment::parse("e", text).unwrap_err().to_string()
    }

    #[test]
    fn a_sweep_inherits_what_it_does_not_set() {
        let experiment = Experiment::parse("e", GOOD).unwrap();
        assert_eq!(
            (&*experiment.title, experiment.budget),
            ("Skew", Some(Duration::from_secs(20)))
        );
        let Sweep { options, set, .. } = &experiment.sweeps[0];
        assert_eq!(options.threads, Some(Typed { text: "1,16".into(), place: "e.toml:10".into() }));
        assert_eq!(options.pin.as_ref().unwrap().text, "spread");
        let set: Vec<_> =
            set.iter().map(|(name, values)| format!("{name}={}", values.text)).collect();
        assert_eq!(set, ["theta=0,0.9", "keys=1000", "detect=on"]);
    }

    #[test]
    fn errors_name_the_line_and_the_remedy() {
        for (from, to, expected) in [
            ("variants", "varients", "e.toml:9: unknown key `varients`; did you mean `variants`?"),
            ("\"20s\"", "20", "e.toml:3: `budget`: `20` is not a duration"),
            ("\"20s\"", "20s", "e.toml:3: not valid TOML"),
            ("[0, 0.9]", "[]", "e.toml:11: `theta`: the list is empty"),
            ("[0, 0.9]", "[[0]]", "e.toml:11: `theta`: expected one number"),
            ("subject = \"lock-hash\"", "", "e.toml:7: `subject` is missing"),
            ("pin = \"spread\"", "title = \"again\"", "e.toml:5: `title`: this key is given twice"),
        ] {
            let message = error(&GOOD.replace(from, to));
            assert!(message.starts_with(expected), "{message}");
        }
        assert!(error("").contains("add a [[sweep]] table"));
        assert!(
            error(&format!("{GOOD}[[sweep]]\nsubject = \"lock-hash\"")).contains("two are named")
        );
    }

    #[test]
    fn a_series_is_a_parameter_that_is_set_and_is_not_the_axis() {
        let sweeps = Experiment::parse("e", &format!("{GOOD}series = 'Theta'")).unwrap().sweeps;
        assert_eq!(sweeps[0].series.as_ref().unwrap().text, "Theta");
        for (keys, expected) in [
            ("series = 'skew'", "e.toml:12: `series`: `skew` is not in `set`"),
            ("series = 'theta'\nx = 'theta'", "e.toml:12: `series`: `theta` is also `x`"),
        ] {
            let message = error(&format!("{GOOD}{keys}"));
            assert!(message.starts_with(expected), "{message}");
        }
    }

    #[test]
    fn each_step_keeps_those_before_it() {
        let steps = "steps = [{ name = 'a', set = { p = 1, q = 1 } }, { name = 'b', set.P = 2 }]";
        let parts = Experiment::parse("e", &format!("{GOOD}{steps}")).unwrap().sweeps;
        let values = |part: &Sweep| [3, 4].map(|at| part.set[at].1.text.clone());
        assert_eq!(parts.iter().map(values).collect::<Vec<_>>(), [["1", "1"], ["2", "1"]]);
        for (from, to, expected) in [
            ("set.P", "set.r", "e.toml:12: `r`: the first step does not set this"),
            ("P = 2", "p = 1", "e.toml:12: `steps`: an earlier step has this name or these values"),
            ("P = 2", "p = '2,3'", "e.toml:12: `p`: a step sets one value"),
            ("q = 1", "keys = 1", "e.toml:7: `sweep`: `keys` is in both `set` and `steps`"),
        ] {
            let message = error(&format!("{GOOD}{}", steps.replace(from, to)));
            assert!(message.starts_with(expected), "{message}");
        }
    }

    #[test]
    fn a_brief_form_has_only_the_marked_sweeps_and_fixes_their_windows() {
        assert_eq!(Experiment::parse("e", GOOD).unwrap().brief(), None);
        let more = "min-duration = '1s'\nbrief = { threads = 2, set.Theta = 1 }\n\
                    [[sweep]]\nsubject = 'latch'";
        let brief = Experiment::parse("e", &format!("{GOOD}{more}")).unwrap().brief().unwrap();
        let [Sweep { options, set, .. }] = &brief.sweeps[..] else { panic!("not one sweep") };
        let texts = [&options.threads, &options.duration, &options.pin];
        assert_eq!(texts.map(|it| &*it.as_ref().unwrap().text), ["2", "1s", "spread"]);
        assert_eq!(Vec::from_iter(set.iter().map(|(_, it)| &*it.text)), ["1000", "on", "1"]);
        assert_eq!(brief.budget, None);
    }

    #[test]
    fn no_truncation_or_deep_nesting_panics() {
        let refused = (0..GOOD.len()).filter(|&end| Experiment::parse("e", &GOOD[..end]).is_err());
        assert!(refused.count() > GOOD.len() / 2);
        assert!(error(&format!("title = {}", "[".repeat(100_000))).contains("not valid TOML"));
    }
}
