//! Finds the mechanisms that never engaged, so that a flat curve is not taken for a verdict on them.
//!
//! It needs only the records: their statistics, abort causes and delays show what took place.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Check, ParamValue, Record, USER_ABORT};

use crate::page::Block;
use crate::results::ResultSet;
use crate::unit::counted;

/// The most sweeps that a sentence names.
const NAMED: usize = 3;

/// Something that did not take place in a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Idle {
    /// Where, and the remedy.
    pub sentence: String,
    /// It did take place at other thread counts, so this is a note and not a warning.
    pub partly: bool,
}

/// A mechanism that some parameters tune.
struct Mechanism {
    params: &'static [&'static str],
    /// Whether it engaged in a trial, if the record can tell.
    engaged: fn(&Record) -> Option<bool>,
    what: &'static str,
    remedy: &'static str,
}

const MORE_CONTENTION: &str = "use more threads, fewer rows or more skew";

const MECHANISMS: [Mechanism; 7] = [
    Mechanism {
        params: &["retry", "backoff", "backoff-max"],
        // The adaptive policy also reacts to waiters that are passed over.
        engaged: |record| {
            let aborted = record.aborts.iter().any(|(cause, &n)| cause != USER_ABORT && n > 0);
            Some(aborted || is_positive(record, "waits") == Some(true))
        },
        what: "no transaction was retried",
        remedy: "use more threads, fewer rows or more skew, under a protocol that aborts",
    },
    Mechanism {
        params: &["grant"],
        engaged: |record| is_positive(record, "lock waits").or(is_positive(record, "waits")),
        what: "no request waited for a lock",
        remedy: MORE_CONTENTION,
    },
    Mechanism {
        params: &["lock-timeout"],
        engaged: |record| Some(record.aborts.get("timeout").is_some_and(|&count| count > 0)),
        what: "no wait for a lock timed out",
        remedy: "try a timeout below the p99 latency, or more threads",
    },
    Mechanism {
        params: &["queue-timeout"],
        engaged: |record| is_positive(record, "queue timeouts"),
        what: "no wait in a hot row's queue timed out",
        remedy: "try a timeout below the p99 latency, or more threads",
    },
    Mechanism {
        params: &["commit", "flushes"],
        engaged: |record| match record.delays.get("commit") {
            _ if record.stats.contains_key("commits per flush") => Some(true),
            Some(delay) => Some(delay.achieved_ns.is_some()),
            None => None,
        },
        what: "the log was never flushed",
        remedy: "use a workload that writes, and a window longer than a flush",
    },
    Mechanism {
        params: &["replica-delay", "replica-ack", "connections"],
        engaged: |record| Some(record.delays.get("replica-delay")?.achieved_ns.is_some()),
        what: "no commit waited for the replica",
        remedy: "use a workload that writes, and a window longer than the round trip",
    },
    Mechanism {
        params: &["cross-shard", "shard-delay"],
        engaged: |record| is_positive(record, "cross-shard commits"),
        what: "no commit spanned shards",
        remedy: "raise `cross-shard`, or run for longer",
    },
];

fn is_positive(record: &Record, stat: &str) -> Option<bool> {
    record.stats.get(stat).map(|stat| stat.value > 0.0)
}

/// Whether a row was hot, if the variant treats hot rows apart.
fn had_a_hot_row(record: &Record) -> Option<bool> {
    is_positive(record, "hot updates")
}

/// The trials of one sweep, measured and simulated.
struct SweepTrials<'r> {
    name: String,
    experiment: Option<&'r str>,
    records: Vec<&'r Record>,
}

/// The report's warnings about all that makes a curve show less than its title says: the settings
/// that did not run as given, and the mechanisms that never engaged.
pub(crate) fn blocks(results: &ResultSet) -> Vec<Block> {
    let settings = results.folders.iter().flat_map(|folder| &folder.run.campaign.not_as_set);
    let prose = |sentence: &str| format!("{}.", sentence.replace('`', ""));
    let settings =
        BTreeSet::from_iter(settings).into_iter().map(|it| Block::warning(&prose(it), Vec::new()));
    let idle =
        idle_mechanisms(results.records()).into_iter().map(|Idle { mut sentence, partly }| {
            sentence[..1].make_ascii_uppercase();
            if partly {
                Block::Note(prose(&sentence))
            } else {
                Block::warning(&prose(&sentence), Vec::new())
            }
        });
    settings.chain(idle).collect()
}

/// One sentence for each kind of mechanism that never engaged in some sweep of `records`.
pub fn idle_mechanisms<'r>(records: impl IntoIterator<Item = &'r Record>) -> Vec<Idle> {
    let mut by_sweep = BTreeMap::<_, Vec<_>>::new();
    // A trial that completed nothing has a warning of its own.
    let telling = |record: &&Record| record.check == Check::Passed && record.completed > 0;
    for record in records.into_iter().filter(telling) {
        let key = (record.experiment.as_deref(), record.sweep.as_deref(), &*record.subject);
        by_sweep.entry(key).or_default().push(record);
    }
    let sweeps = by_sweep.into_iter().map(|((experiment, sweep, subject), records)| {
        let name = experiment.zip(sweep).map(|(experiment, sweep)| format!("{experiment}/{sweep}"));
        SweepTrials { name: name.unwrap_or_else(|| subject.to_owned()), experiment, records }
    });
    let sweeps = Vec::from_iter(sweeps);
    let tuned = MECHANISMS.iter().filter_map(|mechanism| tuned_in_vain(mechanism, &sweeps));
    let warnings = upgrades(&sweeps).into_iter().chain(never_hot(&sweeps)).chain(tuned);
    let warnings = warnings.map(|sentence| Idle { sentence, partly: false });
    warnings
        .chain(not_always_hot(&sweeps).map(|sentence| Idle { sentence, partly: true }))
        .collect()
}

/// For the sweeps over a parameter of `mechanism` in which it never engaged.
fn tuned_in_vain(mechanism: &Mechanism, sweeps: &[SweepTrials]) -> Option<String> {
    let (mut places, mut swept) = (Vec::new(), BTreeSet::new());
    for SweepTrials { name, records, .. } in sweeps {
        let varies = |param: &&&str| {
            records
                .iter()
                .any(|record| record.params.get(**param) != records[0].params.get(**param))
        };
        let own = Vec::from_iter(mechanism.params.iter().filter(varies));
        if !own.is_empty()
            && records.iter().filter_map(|it| (mechanism.engaged)(it)).max() == Some(false)
        {
            places.push(name.clone());
            swept.extend(own.iter().map(|param| format!("`{param}`")));
        }
    }
    let Mechanism { what, remedy, .. } = mechanism;
    let swept = Vec::from_iter(swept).join(" and ");
    Some(format!("{what} in {}, so the sweep of {swept} shows nothing; {remedy}", some_of(places)?))
}

/// Whether a trial's transactions, which are a user's own, deadlock more often than they commit.
fn deadlocks_often(record: &Record) -> bool {
    record.subject.to_lowercase().ends_with(".tx")
        && record.aborts.get("deadlock").is_some_and(|&count| count > record.completed)
}

/// Readers of one row that all go on to write it deadlock, before they can queue up as writers.
fn upgrades(sweeps: &[SweepTrials]) -> Option<String> {
    let affected = |sweep: &SweepTrials| {
        let often = sweep.records.iter().filter(|record| deadlocks_often(record));
        let variants = BTreeSet::from_iter(often.clone().map(|record| &*record.variant));
        let each =
            often.map(|it| it.aborts["deadlock"] as f64 / it.completed as f64).reduce(f64::max)?;
        let variants = Vec::from_iter(variants).join(", ");
        Some(format!("{} ({variants}: up to {each:.0} a commit)", sweep.name))
    };
    Some(format!(
        "deadlocks outnumber commits in {}. If a transaction reads a row and then writes it, its \
         readers deadlock on the upgrade, and `queue` and `group` gain nothing; spell that Read as \
         a Write, as in `row = Write(Table, key)`, which reads for update",
        some_of(sweeps.iter().filter_map(affected).collect())?
    ))
}

/// For the variants with no hot row in a whole sweep. An experiment may hold an uncontended sweep
/// on purpose, so it is enough that the variant had one somewhere in the experiment.
fn never_hot(sweeps: &[SweepTrials]) -> Option<String> {
    let (mut places, mut thresholds) = (Vec::new(), BTreeSet::new());
    for sweep in sweeps {
        let kin = sweeps.iter().filter(|other| match sweep.experiment {
            Some(_) => other.experiment == sweep.experiment,
            None => other.name == sweep.name,
        });
        // Where deadlocks are the cause, a lower threshold is not the remedy.
        let explained =
            |record: &&&Record| had_a_hot_row(record) == Some(true) || deadlocks_often(record);
        let explained = kin.flat_map(|other| &other.records).filter(explained);
        let explained = BTreeSet::from_iter(explained.map(|record| &record.variant));
        let cold = sweep.records.iter().filter(|record| {
            had_a_hot_row(record) == Some(false) && !explained.contains(&record.variant)
        });
        let Some(threads) = cold.clone().map(|record| record.threads).max() else { continue };
        thresholds.extend(cold.clone().copied().filter_map(threshold));
        let variants = Vec::from_iter(BTreeSet::from_iter(cold.map(|record| &*record.variant)));
        let threads = counted(threads, "thread");
        places.push(format!("{} ({}, at up to {threads})", sweep.name, variants.join(", ")));
    }
    let remedy = match thresholds.first() {
        Some(0) | None => "that takes a row that is written; use a workload that writes".to_owned(),
        Some(least) => format!(
            "that takes more than hot-threshold={least} waiters on one row; use at least {} threads \
             on few rows, or lower it, as in --set hot-threshold=0",
            least + 2
        ),
    };
    Some(format!(
        "no row became hot in {}, so the plain lock table did all the work: {remedy}",
        some_of(places)?
    ))
}

/// For a sweep of the command line that had a hot row at some thread counts only.
fn not_always_hot(sweeps: &[SweepTrials]) -> Option<String> {
    let place = |sweep: &SweepTrials| {
        let at =
            |hot| sweep.records.iter().filter(move |record| had_a_hot_row(record) == Some(hot));
        let first_hot = at(true).map(|record| record.threads).min()?;
        let last_cold =
            at(false).filter(|it| it.threads < first_hot).max_by_key(|it| it.threads)?;
        let threads = counted(last_cold.threads, "thread");
        Some(format!("{} at up to {threads} (hot-threshold={})", sweep.name, threshold(last_cold)?))
    };
    let places = sweeps.iter().filter(|sweep| sweep.experiment.is_none()).filter_map(place);
    let places = some_of(places.collect())?;
    Some(format!(
        "no row became hot in {places}; lower `hot-threshold` to queue or group there too"
    ))
}

fn threshold(record: &Record) -> Option<u64> {
    match record.params.get("hot-threshold")? {
        ParamValue::Count(waiters) => Some(*waiters),
        _ => None,
    }
}

/// The first few of `places`, or `None` if there are none.
fn some_of(mut places: Vec<String>) -> Option<String> {
    if places.len() > NAMED + 1 {
        let rest = places.drain(NAMED..).count();
        places.push(format!("{rest} more sweeps"));
    }
    let last = places.pop()?;
    Some(if places.is_empty() { last } else { format!("{} and {last}", places.join(", ")) })
}
