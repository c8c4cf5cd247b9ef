//! The checker against a search over every serial order, which knows nothing of graphs.

use std::collections::BTreeMap;

use lockbench_checker::recorded::{ClientId, ClientLog, History, Item, Seen, TableId};
use lockbench_checker::{HistoryFile, Level, Verdict};
use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::{RngExt, SeedableRng};

use crate::any_order;

const KEYS: usize = 3;

/// What a transaction did, where `S` is the state of a key.
struct Txn<S> {
    /// Each observation of a key: what it saw, where `None` is "some state without a row".
    observations: Vec<(usize, Option<S>)>,
    /// Each key written, and the state that it must have replaced, if that is known.
    writes: Vec<(usize, Option<S>)>,
}

/// Whether some commit order explains every observation. `apply` gives a key's state after a
/// transaction.
///
/// A serializable transaction reads the state just before its commit. A snapshot is any earlier
/// state since which its keys were not written. Under read committed, each read picks its own
/// state.
fn explicable<S: Clone + PartialEq>(
    level: Level,
    txns: &[Txn<S>],
    loaded: &[S],
    apply: impl Fn(usize, usize, &S) -> S,
    is_absent: impl Fn(&S) -> bool,
) -> bool {
    any_order(txns.len(), &mut |order| {
        let mut moments = vec![loaded.to_vec()];
        order.iter().all(|&id| {
            let (txn, now) = (&txns[id], moments[moments.len() - 1].clone());
            let fits = |moment: &[S], (key, seen): &(usize, Option<S>)| {
                seen.as_ref().map_or_else(|| is_absent(&moment[*key]), |seen| *seen == moment[*key])
            };
            let all_fit =
                |moment: &[S]| txn.observations.iter().all(|observation| fits(moment, observation));
            let explained = match level {
                Level::Serializable => all_fit(&now),
                Level::Snapshot => moments.iter().any(|moment| {
                    all_fit(moment) && txn.writes.iter().all(|&(key, _)| moment[key] == now[key])
                }),
                Level::ReadCommitted => txn
                    .observations
                    .iter()
                    .all(|observation| moments.iter().any(|moment| fits(moment, observation))),
            };
            let in_order =
                txn.writes.iter().all(|(key, old)| old.iter().all(|old| *old == now[*key]));
            let mut next = now.clone();
            for &(key, _) in &txn.writes {
                next[key] = apply(id, key, &now[key]);
            }
            moments.push(next);
            explained && in_order
        })
    })
}

/// Compares verdicts, and makes sure that the cases fall on every side of every level.
#[derive(Default)]
struct VerdictCounts([u32; 4]);

impl VerdictCounts {
    fn compare(&mut self, text: &str, brute_force: impl Fn(Level) -> bool) {
        let history = HistoryFile::parse(text).unwrap();
        let verdicts = Level::ALL.map(|level| history.check(level));
        for verdict in &verdicts {
            assert_eq!(verdict.is_valid(), brute_force(verdict.level), "{verdict}\n{text}");
            assert_eq!(verdict.undecided, 0);
        }
        self.0[verdicts.iter().filter(|verdict| Verdict::is_valid(verdict)).count()] += 1;
    }

    fn assert_varied(&self) {
        assert!(self.0.iter().all(|&cases| cases >= 20), "{:?}", self.0);
    }
}

/// The moment whose state a read sees. It is mostly its transaction's snapshot, and at times any
/// other moment, even a later one.
fn moment_seen(rng: &mut Rng, snapshot: usize, moments: usize) -> usize {
    if rng.random_range(0..12) == 0 { rng.random_range(0..moments) } else { snapshot }
}

fn recorded_case(rng: &mut Rng, counts: &mut VerdictCounts) {
    let item = |key: usize| Item { table: TableId(0), key: key as u64 };
    let count = rng.random_range(2..=6);
    // The writes are generated first, so that a read can see a later write.
    let mut moments =
        vec![[(); KEYS].map(|()| if rng.random() { Seen::LOADED } else { Seen::NOTHING })];
    let mut plans = Vec::new();
    for id in 0..count {
        let mut stamps = ClientLog::new(ClientId(id as u16));
        stamps.begin(0);
        let mut next = moments[id];
        let plan: Vec<_> = (0..rng.random_range(1..=4))
            .map(|_| {
                let (key, writes) = (rng.random_range(0..KEYS), rng.random_range(0..5) < 2);
                let present = next[key].present == (rng.random_range(0..4) == 0);
                if writes {
                    next[key] = Seen { version: stamps.write(item(key), present), present };
                }
                (key, writes.then_some(present))
            })
            .collect();
        moments.push(next);
        plans.push(plan);
    }

    let (mut logs, mut txns) = (Vec::new(), Vec::new());
    for (id, plan) in plans.iter().enumerate() {
        let mut log = ClientLog::new(ClientId(id as u16));
        log.begin(rng.random_range(0..9));
        let snapshot = id.saturating_sub(rng.random_range(0..3));
        let (mut own, mut observations) = (BTreeMap::new(), Vec::new());
        for &(key, write) in plan {
            if let Some(present) = write {
                own.insert(key, Seen { version: log.write(item(key), present), present });
                continue;
            }
            let scans = rng.random_range(0..3) > 0;
            let keys = if scans {
                rng.random_range(0..=key)..=rng.random_range(key..KEYS)
            } else {
                key..=key
            };
            let mut rows = Vec::new();
            for key in keys.clone() {
                let stored = moments[moment_seen(rng, snapshot, moments.len())][key];
                let seen = own.get(&key).copied().unwrap_or(stored);
                let listed = !scans || seen.present || rng.random_range(0..8) == 0;
                rows.extend(listed.then_some((key as u64, seen)));
                observations
                    .extend((!own.contains_key(&key)).then_some((key, listed.then_some(seen))));
            }
            match scans {
                true => log.scan(TableId(0), *keys.start() as u64..=*keys.end() as u64, rows),
                false => log.read(item(key), rows[0].1),
            }
        }
        own.iter().for_each(|(&key, seen)| log.installed(seen.version, moments[id][key]));
        log.commit(rng.random_range(0..9));
        logs.push(log);
        txns.push(Txn {
            observations,
            writes: own.keys().map(|&key| (key, Some(moments[id][key]))).collect(),
        });
    }
    // That a scan returned no row for a key can be checked only if some operation shows how the key
    // was loaded.
    let mut witness = ClientLog::new(ClientId(count as u16));
    for (key, &seen) in moments[0].iter().enumerate() {
        witness.begin(0);
        witness.read(item(key), seen);
        witness.commit(0);
    }
    logs.push(witness);

    let history = History::new(vec!["t".into()], logs).unwrap();
    let mut saved = Vec::new();
    history.save(&mut saved).unwrap();
    let text = String::from_utf8(saved).unwrap();
    assert_eq!(History::parse(&text).unwrap(), history);
    counts.compare(&text, |level| {
        explicable(
            level,
            &txns,
            &moments[0],
            |id, key, _| moments[id + 1][key],
            |seen| !seen.present,
        )
    });
}

#[test]
fn recorded_histories_with_scans_inserts_and_deletes() {
    let mut counts = VerdictCounts::default();
    for seed in 0..cases(5000) {
        recorded_case(&mut Rng::seed_from_u64(seed), &mut counts);
    }
    counts.assert_varied();
}

fn list_append_case(rng: &mut Rng, counts: &mut VerdictCounts) {
    let count = rng.random_range(2..=5);
    let mut moments = vec![[(); KEYS].map(|()| Vec::new())];
    let (mut plans, mut element) = (Vec::new(), 0);
    for id in 0..count {
        let mut next = moments[id].clone();
        let plan: Vec<_> = (0..rng.random_range(1..=4))
            .map(|_| {
                element += 1;
                let (key, append) =
                    (rng.random_range(0..KEYS), rng.random::<bool>().then_some(element));
                next[key].extend(append);
                (key, append)
            })
            .collect();
        moments.push(next);
        plans.push(plan);
    }

    let (mut lines, mut txns) = (Vec::new(), Vec::new());
    for (id, plan) in plans.iter().enumerate() {
        let snapshot = id.saturating_sub(rng.random_range(0..3));
        let mut txn = Txn { observations: Vec::new(), writes: Vec::new() };
        let (mut own, mut steps) = ([(); KEYS].map(|()| Vec::new()), String::new());
        let mut bases = [(); KEYS].map(|()| Vec::new());
        for &(key, append) in plan {
            if let Some(element) = append {
                own[key].push(element);
                steps += &format!("[:append {key} {element}]");
                continue;
            }
            let seen = &moments[moment_seen(rng, snapshot, moments.len())][key];
            steps += &format!("[:r {key} {:?}]", [&seen[..], &own[key]].concat());
            txn.observations.push((key, Some(seen.clone())));
            // A list that ends in the reader's own appends shows what those went on top of.
            bases[key].extend((!own[key].is_empty()).then(|| seen.clone()));
        }
        for key in (0..KEYS).filter(|&key| !own[key].is_empty()) {
            txn.writes.push((key, None));
            txn.writes.extend(bases[key].iter().map(|base| (key, Some(base.clone()))));
        }
        let line = format!("{{:type :ok :process {id} :value [{steps}]}}");
        lines.insert(rng.random_range(0..=id), line);
        txns.push(txn);
    }
    let apply = |id: usize, key: usize, list: &Vec<i32>| {
        [list, &moments[id + 1][key][moments[id][key].len()..]].concat()
    };
    counts.compare(&lines.join("\n"), |level| {
        explicable(level, &txns, &moments[0], apply, |_| false)
    });
}

#[test]
fn list_append_histories_with_unread_appends() {
    let mut counts = VerdictCounts::default();
    for seed in 0..cases(4000) {
        list_append_case(&mut Rng::seed_from_u64(seed), &mut counts);
    }
    counts.assert_varied();
}

/// `LOCKBENCH_SOAK=100` tries a hundred times as many seeds.
pub(crate) fn cases(usually: u64) -> u64 {
    usually * std::env::var("LOCKBENCH_SOAK").map_or(1, |factor| factor.parse().unwrap())
}
