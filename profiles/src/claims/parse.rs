//! Reads a file of claims, and checks each against the sweep that it names.

use std::collections::BTreeSet;
use std::path::Path;

use lockbench_input::names;
use lockbench_input::units::parse_count;

use super::published::Stated;
use crate::document::{Document, Node, Table};
use crate::experiment::{Experiment, STEP, Sweep, Typed};
use crate::paper::{
    Claim, Combine, Figure, MAX_SPOTS, Paper, Published, Settings, THREADS, VARIANT,
};
use crate::{Embedded, FileKind, ProfileError};

const FILES: Embedded = include!(concat!(env!("OUT_DIR"), "/claims.rs"));
const PAPER_KEYS: [&str; 6] = ["title", "source", "conditions", "departures", "order", "claim"];
const CLAIM_KEYS: [&str; 17] = [
    "name",
    "section",
    "says",
    "published",
    "experiment",
    "sweep",
    "figure",
    "part",
    "at",
    "of",
    "against",
    "rivals",
    "cases",
    "cpus",
    "effort",
    "also",
    "miss",
];
const FIGURES: [(&str, Figure); 7] = [
    ("throughput", Figure::Throughput),
    ("time-per-operation", Figure::TimePerOperation),
    ("p50", Figure::P50),
    ("p95", Figure::P95),
    ("aborts", Figure::Aborts),
    ("time-share", Figure::TimeShare),
    ("statistic", Figure::Statistic),
];
const COMBINATIONS: [(&str, Combine); 3] =
    [("mean", Combine::Mean), ("highest", Combine::Highest), ("lowest", Combine::Lowest)];
const MAX_CLAIMS: usize = 200;

impl Paper {
    /// The papers that ship with lockbench, in order. `experiments` are those that they may name.
    pub fn built_in(experiments: &[Experiment]) -> Result<Vec<Self>, ProfileError> {
        let parse = |&(name, bytes): &(&str, _)| {
            let document = Document::embedded(format!("profiles/claims/{name}.toml"), bytes)?;
            document.parse(|root| Self::from_node(name, root, experiments))
        };
        let mut papers = FILES.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        papers.sort_by_key(|paper| paper.order);
        Ok(papers)
    }

    /// Reads a user's file, of at most 1 MiB. Where it names an experiment as `FILE.toml`, that file
    /// is read from beside it and joins `experiments`, in the place of any namesake.
    pub fn read(path: &Path, experiments: &mut Vec<Experiment>) -> Result<Self, ProfileError> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        Document::read(path, FileKind::Claims)?.parse(|root| {
            for claim in claims(&root.table(&PAPER_KEYS)?)? {
                let table = claim.table(&CLAIM_KEYS)?;
                let named = table.optional("experiment", |node| Ok((node, node.text()?)))?;
                if let Some((node, file)) = named.filter(|(_, named)| stem(named) != named) {
                    let own = Experiment::read(&path.parent().unwrap_or(path).join(file));
                    let own = own.map_err(|error| error.or_at(node))?;
                    experiments.retain(|other| !names::same(&other.name, &own.name));
                    experiments.push(own);
                }
            }
            Self::from_node(&name, root, experiments)
        })
    }

    /// Reads the text of a file called `name`.toml.
    pub fn parse(name: &str, text: &str, experiments: &[Experiment]) -> Result<Self, ProfileError> {
        Document::new(format!("{name}.toml"), text.to_owned())
            .parse(|root| Self::from_node(name, root, experiments))
    }

    fn from_node(name: &str, root: Node<'_>, known: &[Experiment]) -> Result<Self, ProfileError> {
        let table = root.table(&PAPER_KEYS)?;
        let mut paper = Self {
            name: name.to_owned(),
            title: table.optional("title", Node::text)?.unwrap_or_else(|| name.to_owned()),
            source: table.required("source", "the authors, title and venue")?.text()?,
            conditions: table.required("conditions", "the paper's system and machine")?.text()?,
            departures: table.optional("departures", Node::text)?.unwrap_or_default(),
            order: table.optional("order", |node| node.parsed(parse_count))?.unwrap_or(u64::MAX),
            claims: Vec::new(),
        };
        for node in claims(&table)? {
            let claim = Claim::from_node(node, known)?;
            if paper.claims.iter().any(|earlier| names::same(&earlier.name, &claim.name)) {
                return Err(node.error(format!("two are named `{}`; rename one", claim.name)));
            }
            if let Some(name) =
                paper.claims.iter().find_map(|earlier| claim.one_sided_setting(earlier))
            {
                let problem = format!("only some claims on this sweep set `{name}`; set it in all");
                return Err(node.error(problem));
            }
            paper.claims.push(claim);
        }
        Ok(paper)
    }
}

fn claims<'a>(paper: &Table<'a>) -> Result<Vec<Node<'a>>, ProfileError> {
    let claims = paper.required("claim", "a [[claim]] table")?.items()?;
    match claims.get(MAX_CLAIMS) {
        Some(extra) => Err(extra.error(format!("a file holds at most {MAX_CLAIMS}; split it"))),
        None => Ok(claims),
    }
}

/// The name of an experiment, given either that name or the path of its file.
fn stem(named: &str) -> &str {
    let path = Path::new(named);
    let is_file = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
    path.file_stem().and_then(|stem| stem.to_str()).filter(|_| is_file).unwrap_or(named)
}

impl Claim {
    fn from_node(node: Node<'_>, known: &[Experiment]) -> Result<Self, ProfileError> {
        let table = node.table(&CLAIM_KEYS)?;
        let experiment = table
            .required("experiment", "the name of the one that tests it")?
            .parsed(|named| names::find("experiment", stem(named), known, |e| &e.name))?;
        let mut sweep_names: Vec<_> = experiment.sweeps.iter().map(|sweep| &sweep.name).collect();
        sweep_names.sort();
        sweep_names.dedup();
        let sweep = table
            .required("sweep", "the name of the one that tests it")?
            .parsed(|named| names::find("sweep", named, sweep_names, |name| *name))?;
        let namesakes: Vec<_> =
            experiment.sweeps.iter().filter(|namesake| namesake.name == *sweep).collect();
        let text =
            |key| Ok::<_, ProfileError>(table.optional(key, Node::text)?.unwrap_or_default());
        let settings = |key| table.optional(key, |node| settings(node, namesakes[0]));
        let combine = |key| table.optional(key, |node| choice(node, "rule", &COMBINATIONS));
        let published = table.required("published", "one like published = 2.5")?;
        let stated = published.parsed(Stated::parse)?;
        let mut claim = Self {
            name: table.required("name", "a short one")?.text()?,
            section: text("section")?,
            says: table.required("says", "the result in a sentence")?.text()?,
            published: stated.result,
            experiment: experiment.name.clone(),
            sweep: sweep.clone(),
            figure: table
                .optional("figure", |n| choice(n, "figure", &FIGURES))?
                .unwrap_or_default(),
            part: text("part")?,
            at: settings("at")?.unwrap_or_default(),
            of: settings("of")?.unwrap_or_default(),
            against: settings("against")?.unwrap_or_default(),
            rivals: combine("rivals")?.unwrap_or_default(),
            cases: combine("cases")?.unwrap_or_default(),
            cpus: 0,
            effort: table.optional("effort", |node| node.parsed(parse_count))?,
            also: settings("also")?.unwrap_or_default(),
            miss: text("miss")?,
        };
        stated.check_unit(&claim).map_err(|problem| published.error(problem))?;
        claim.inherit(&namesakes);
        let max_threads = claim.check(&namesakes).map_err(|problem| node.error(problem))?;
        let cpus = table.optional("cpus", |node| node.parsed(parse_count))?.unwrap_or(max_threads);
        claim.cpus = usize::try_from(cpus).unwrap_or(usize::MAX);
        Ok(claim)
    }

    /// Adds the settings that the sweep fixes to `at`, so that records taken under other settings
    /// never count. `namesakes` are the sweeps of that name, one for each machine or step.
    fn inherit(&mut self, namesakes: &[&Sweep]) {
        for (name, value) in own_settings(namesakes[0]) {
            let everywhere =
                |namesake: &&Sweep| own_settings(namesake).contains(&(name.clone(), value));
            let overridden = self.of.contains_key(&name) && self.against.contains_key(&name);
            if !overridden && is_single(&name, value) && namesakes.iter().all(everywhere) {
                self.at.entry(name).or_insert_with(|| vec![value.to_owned()]);
            }
        }
    }

    /// Finds a setting that only one of two claims on the same sweep names. That is an error, since
    /// a point would then run twice: once with the default spelled out, and once without.
    fn one_sided_setting(&self, other: &Self) -> Option<String> {
        let named = |claim: &Self| -> BTreeSet<String> {
            [&claim.at, &claim.of, &claim.against]
                .into_iter()
                .flat_map(Settings::keys)
                .cloned()
                .collect()
        };
        let shared = (&self.experiment, &self.sweep) == (&other.experiment, &other.sweep);
        (&named(self) ^ &named(other)).pop_first().filter(|_| shared)
    }

    /// Checks that each spot picks one point, and returns the most threads of any.
    fn check(&self, namesakes: &[&Sweep]) -> Result<u64, String> {
        if let Some((name, _)) = self.of.iter().find(|(_, values)| values.len() > 1) {
            return Err(format!("`of` is one point, but lists several of `{name}`; use `at`"));
        }
        let relative =
            matches!(self.published, Published::Higher | Published::Lower | Published::Alike);
        if relative && !self.is_ratio() {
            return Err("this `published` is about a ratio; add `against`".to_owned());
        }
        if self.part.is_empty() && matches!(self.figure, Figure::TimeShare | Figure::Statistic) {
            return Err("this `figure` needs a name; add one like part = \"waiting\"".to_owned());
        }
        if let Some(name) = self.also.keys().find(|name| !self.at.contains_key(*name)) {
            return Err(format!("`also` changes `{name}`, which `at` does not set; add it there"));
        }
        let sizes = [&self.at, &self.against, &self.also].into_iter().flat_map(Settings::values);
        if sizes.map(Vec::len).fold(1, usize::saturating_mul) > MAX_SPOTS {
            return Err(format!("it names over {MAX_SPOTS} points; list fewer values"));
        }
        let swept = namesakes.iter().flat_map(|namesake| {
            let steps = namesake.steps.iter().flat_map(|step| step.set.keys().cloned());
            let lists =
                own_settings(namesake).into_iter().filter(|(_, values)| values.contains(','));
            lists.map(|(name, _)| name).chain(steps)
        });
        let needed: Vec<_> = swept.chain([VARIANT, THREADS].map(str::to_owned)).collect();
        let mut max_threads = 0;
        let varied = self.variation();
        for case in [self].into_iter().chain(&varied).flat_map(Self::each_case) {
            if case.against.contains(&case.of) {
                return Err("`against` includes the point of `of`; leave that out".to_owned());
            }
            for spot in case.spots() {
                if let Some(open) = needed.iter().find(|name| !spot.contains_key(*name)) {
                    return Err(format!(
                        "the sweep varies `{open}`; give it in `at`, or in `of` and `against`"
                    ));
                }
                let threads = parse_count(&spot[THREADS]).map_err(|e| format!("`threads`: {e}"))?;
                max_threads = max_threads.max(threads);
            }
        }
        Ok(max_threads)
    }
}

/// What a sweep sets, under the names that claims use.
fn own_settings(sweep: &Sweep) -> Vec<(String, &str)> {
    let special = [(VARIANT, &sweep.variants), (THREADS, &sweep.options.threads)];
    let special = special.into_iter().filter_map(|(name, typed)| Some((name, typed.as_ref()?)));
    let all = special.chain(sweep.set.iter().map(|(name, typed)| (&**name, typed)));
    all.map(|(name, Typed { text, .. })| (crate::normalized(name), &**text)).collect()
}

fn is_single(name: &str, values: &str) -> bool {
    if name == THREADS { parse_count(values).is_ok() } else { !values.contains(',') }
}

/// A table of settings. A `step` stands for what that step of `sweep` sets.
fn settings(node: Node<'_>, sweep: &Sweep) -> Result<Settings, ProfileError> {
    let mut settings = Settings::new();
    for entry in node.entries()? {
        let name = crate::normalized(entry.key);
        if name == STEP {
            let step = entry.parsed(|named| names::find(STEP, named, &sweep.steps, |s| &s.name))?;
            settings.extend(step.set.iter().map(|(name, to)| (name.clone(), vec![to.clone()])));
            continue;
        }
        let items = entry.items()?.into_iter().map(Node::text).collect::<Result<Vec<_>, _>>()?;
        let values = items.iter().flat_map(|item| item.split(',')).map(crate::normalized_value);
        let name = if name == "protocol" { VARIANT.to_owned() } else { name };
        settings.insert(name, values.collect());
    }
    Ok(settings)
}

fn choice<T: Copy>(
    node: Node<'_>,
    kind: &'static str,
    choices: &[(&str, T)],
) -> Result<T, ProfileError> {
    node.parsed(|named| names::find(kind, named, choices, |choice| choice.0).map(|choice| choice.1))
}
