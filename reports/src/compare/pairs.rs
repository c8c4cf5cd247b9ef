//! Finds the points that two runs have in common, and says where the runs differ.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Check, Flag, Folder, Inputs, Record, Source, TRANSACTIONS};

use super::renames::Renames;
use crate::results::condition::{self, ConditionValue, Conditions, THREADS};
use crate::results::default_in;
use crate::unit::counted;

/// The condition that holds the digest of a `.tx` file.
const CONTENT: &str = "content";

/// Identifies a sweep across the two runs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SweepId<'a> {
    pub(super) experiment: Option<&'a str>,
    pub(super) sweep: Option<&'a str>,
    pub(super) subject: &'a str,
    /// The simulated machine, or `None` if the sweep was measured.
    pub(super) machine: Option<&'a str>,
}

/// The trials of one point, old and then new.
pub(super) struct PairedPoint<'a> {
    pub(super) sweep_id: SweepId<'a>,
    pub(super) variant: &'a str,
    /// The conditions that tell it from other points of its sweep.
    pub(super) conditions: Conditions,
    pub(super) sides: [Vec<&'a Record>; 2],
}

impl PairedPoint<'_> {
    pub(super) fn is_simulated(&self) -> bool {
        self.sweep_id.machine.is_some()
    }

    /// Whether both sides are simulations that gave the same `metric` for every seed. However much
    /// the seeds differ from one another, nothing has changed then.
    pub(super) fn is_repeated(&self, metric: impl Fn(&Record) -> Option<f64>) -> bool {
        let [old, new] = self.sides.each_ref().map(|side| {
            let outcome = |record: &&Record| Some((record.seed, metric(record)?.to_bits()));
            side.iter().map(outcome).collect::<Option<BTreeSet<_>>>()
        });
        self.is_simulated() && old.is_some() && old == new
    }
}

/// Matches the points of the old run with those of the new. It adds a warning for each way in which
/// the runs differ, and one for the points that only one of them has. Whatever could hide a
/// regression is also added to `doubts`.
pub(super) fn pair<'a>(
    folders: [&'a Folder; 2],
    warnings: &mut Vec<String>,
    doubts: &mut Vec<String>,
) -> Vec<PairedPoint<'a>> {
    let renames = Renames::between(folders);
    let mut sweeps = BTreeMap::<SweepId, Vec<(usize, &Record, Conditions)>>::new();
    for (side, folder) in folders.into_iter().enumerate() {
        // A take that gave way to a quieter one has no say on speed, but its failure still counts.
        let timed = |record: &&Record| {
            let gave_way = record.has(Flag::Retaken) && record.failure.is_none();
            !record.has(Flag::Verified) && !record.has(Flag::Perturbed) && !gave_way
        };
        for record in folder.records.iter().filter(timed) {
            let machine = record.simulated_machine.as_deref().unwrap_or("an unnamed machine");
            let machine = (record.source == Source::Simulated).then_some(machine);
            let sweep_id = SweepId {
                experiment: record.experiment.as_deref(),
                sweep: record.sweep.as_deref(),
                subject: renames.subject(&record.subject),
                machine: machine.map(|id| renames.machine(id)),
            };
            let mut conditions = condition::chosen(record);
            let content = Inputs::of(record).get(TRANSACTIONS).map(ConditionValue::word);
            conditions.extend(content.map(|digest| (CONTENT.to_owned(), digest)));
            sweeps.entry(sweep_id).or_default().push((side, record, conditions));
        }
    }
    let (mut pairs, mut lone, mut differences) = (Vec::new(), [0; 2], BTreeSet::new());
    let (mut defaults, mut edits) = (BTreeSet::new(), BTreeSet::new());
    for (sweep_id, mut trials) in sweeps {
        spell_out_auto(&mut trials);
        let fixed = fixed_conditions(&trials);
        let show =
            |value: Option<&ConditionValue>| value.map_or("unset".to_owned(), |l| l.label.clone());
        for (name, [old, new]) in fixed.iter().filter(|(_, [old, new])| old != new) {
            let by_default = folders.into_iter().zip([old, new]).all(|(folder, value)| {
                value.is_some()
                    && default_in(folder, sweep_id.subject, name).map(ConditionValue::from).as_ref()
                        == *value
            });
            let [old, new] = [*old, *new].map(show);
            if *name == CONTENT && Inputs::of(trials[0].1).get(TRANSACTIONS).is_some() {
                let unknown = trials.iter().any(|trial| Inputs::of(trial.1).is_unrecorded());
                edits.insert(format!(
                    "{} {}: its content was {old} and is now {new}; to judge a build, give both \
                     runs the same file",
                    sweep_id.subject,
                    if unknown { "may have changed" } else { "changed" }
                ));
            } else if by_default {
                defaults.insert((name.to_string(), old, new));
            } else {
                differences
                    .insert(format!("the parameters differ: {name} was {old} and is now {new}"));
            }
        }
        let mut points = BTreeMap::<_, [Vec<&Record>; 2]>::new();
        for (side, record, conditions) in &trials {
            let mut conditions = conditions.clone();
            conditions.retain(|name, _| !fixed.contains_key(&**name));
            points.entry((&*record.variant, conditions)).or_default()[*side].push(record);
        }
        for ((variant, conditions), sides) in points {
            let sides = sides.map(distinct);
            if let Some(lacking) = sides.iter().position(Vec::is_empty) {
                lone[1 - lacking] += 1;
            } else {
                pairs.push(PairedPoint { sweep_id, variant, conditions, sides });
            }
        }
    }
    warnings.extend(setup_warnings(folders, &pairs));
    warnings.extend(edits.into_iter().chain(renames.warnings()));
    warnings.extend(changed_defaults(&defaults));
    warnings.extend(differences.into_iter().map(|what| what + "; run both with the same options"));
    for (at, name) in ["old", "new"].into_iter().enumerate() {
        if lone[at] > 0 {
            let points = format!("{} that only the {name} run has", counted(lone[at], "point"));
            warnings.push(format!("left out {points}; run both with the same options"));
            doubts.push(points);
        }
        // These include the trials that no point shows, such as those of --verify.
        let failed = folders[at].records.iter().filter(|record| record.check == Check::Failed);
        if let count @ 1.. = failed.count() {
            let trials = counted(count, &format!("failed {name} trial"));
            warnings.push(format!("left out the figures of {trials}; the run's report says why"));
            doubts.push(trials);
        }
    }
    pairs
}

/// A duplicated record is not an independent repeat, so it counts once.
fn distinct(mut records: Vec<&Record>) -> Vec<&Record> {
    let mut alike = BTreeMap::<_, Vec<&Record>>::new();
    records.retain(|&record| {
        let key =
            (record.repeat, record.seed, record.seconds.to_bits(), record.throughput.to_bits());
        let earlier = alike.entry(key).or_default();
        let is_new = !earlier.contains(&record);
        earlier.extend(is_new.then_some(record));
        is_new
    });
    records
}

/// Where one run left a parameter at `auto` and the other sweeps it, replaces `auto` by the value
/// that it stood for, so that the points can be matched.
fn spell_out_auto(trials: &mut [(usize, &Record, Conditions)]) {
    let mut values = BTreeMap::<(usize, String), BTreeSet<String>>::new();
    for (side, _, conditions) in &*trials {
        for (name, value) in conditions {
            values.entry((*side, name.clone())).or_default().insert(value.label.clone());
        }
    }
    for (side, record, conditions) in trials {
        for (name, value) in conditions {
            let Some(meaning) = record.meaning_of_auto(name) else { continue };
            let [own, other] = [*side, 1 - *side].map(|side| values.get(&(side, name.clone())));
            let swept = other.is_some_and(|other| other.len() > 1 && !other.contains(&value.label));
            if swept && own.is_some_and(|own| own.len() == 1) {
                *value = ConditionValue::word(meaning);
            }
        }
    }
}

/// One warning for all `defaults`, each a parameter's name with its old and its new value.
fn changed_defaults(defaults: &BTreeSet<(String, String, String)>) -> Option<String> {
    let changes =
        defaults.iter().map(|(name, old, new)| format!("{name} was {old} and is now {new}"));
    let changes = changes.reduce(|a, b| format!("{a}, {b}"))?;
    let options: String =
        defaults.iter().map(|(name, old, _)| format!(" --set {name}={old}")).collect();
    Some(format!("the defaults differ: {changes}; to make the new run like the old, add{options}"))
}

/// The conditions that have one value, or none, throughout each side.
fn fixed_conditions<'t>(
    trials: &'t [(usize, &Record, Conditions)],
) -> BTreeMap<&'t str, [Option<&'t ConditionValue>; 2]> {
    let names: BTreeSet<_> = trials.iter().flat_map(|trial| trial.2.keys()).collect();
    let fixed = |name: &'t String| {
        let [old, new] = [0, 1].map(|side| {
            let mut values = trials.iter().filter(|trial| trial.0 == side).map(|t| t.2.get(name));
            let first = values.next()?;
            values.all(|value| value == first).then_some(first)
        });
        Some((&**name, [old?, new?]))
    };
    names.into_iter().filter(|name| *name != THREADS).filter_map(fixed).collect()
}

/// Warnings on whatever else may explain a change: another machine or build, noise or starvation.
fn setup_warnings(folders: [&Folder; 2], pairs: &[PairedPoint]) -> Vec<String> {
    let mut warnings = Vec::new();
    let side = |side: usize| pairs.iter().flat_map(move |pair| &pair.sides[side]);
    let measured = |at| side(at).filter(|record| record.source == Source::Measured);
    let hosts = [0, 1].map(|at| measured(at).map(|r| &r.machine_id).collect::<BTreeSet<_>>());
    let [old, new] = folders.map(|folder| &folder.run);
    if hosts[0] != hosts[1] || (!hosts[0].is_empty() && old.machine.id != new.machine.id) {
        let [old, new] = [old, new]
            .map(|run| format!("{} ({} threads)", run.machine.model, run.machine.threads));
        warnings.push(format!(
            "the machines differ: {old}, and now {new}; to judge a build, run both on one"
        ));
    } else if !hosts[0].is_empty() {
        for (name, was) in &old.machine.details {
            let now = new.machine.details.get(name).filter(|now| *now != was);
            warnings.extend(now.map(|now| {
                format!("the machines differ: {name} was {was} and is now {now}; set it alike")
            }));
        }
        if pairs.iter().any(|pair| pair.sides[0][0].cpus != pair.sides[1][0].cpus) {
            warnings
                .push("some points ran on other CPUs; give both runs the same --pin".to_owned());
        }
    }
    let builds = [old, new].map(|run| [&run.build.profile, &run.build.rustc, &run.build.rustflags]);
    for ((name, was), now) in ["profile", "compiler", "flags"].iter().zip(builds[0]).zip(builds[1])
    {
        if was != now {
            warnings.push(format!("the builds differ in their {name}: `{was}`, and now `{now}`"));
        }
    }
    for (at, name) in ["old", "new"].into_iter().enumerate() {
        let setups: BTreeSet<_> = measured(at).map(|r| (&r.machine_id, &r.build_id)).collect();
        if setups.len() > 1 {
            warnings
                .push(format!("the {name} run mixes machines or builds; compare one at a time"));
        }
        if let count @ 1.. = side(at).filter(|record| record.has(Flag::Noisy)).count() {
            let trials = counted(count, &format!("{name} trial"));
            warnings
                .push(format!("{trials} competed for CPUs; `lockbench machine` says with what"));
        }
        let remedies: Vec<_> = side(at).filter_map(|record| record.starvation_remedy()).collect();
        for remedy in BTreeSet::from_iter(&remedies) {
            let count = remedies.iter().filter(|other| *other == remedy).count();
            let trials = counted(count, &format!("{name} trial"));
            warnings.push(format!(
                "{trials} starved some clients, which can flatter throughput; {remedy}"
            ));
        }
    }
    warnings
}
