//! Guarantees against their definitions, spelled out with no graph: a search over every commit
//! order, and a look at every pair of transactions.

use std::collections::BTreeMap;

use lockbench_checker::recorded::{ClientId, ClientLog, History, Item, Seen, TableId};
use lockbench_checker::{Anomaly, Guarantees, Level};
use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::{RngExt, SeedableRng};

use crate::any_order;
use crate::brute_force::cases;

const KEYS: usize = 3;
const CLIENTS: usize = 3;

/// A read or scan of a key that the transaction had not written.
struct Observation {
    key: usize,
    /// It is `None` if a scan covered the key and recorded nothing for it.
    seen: Option<Seen>,
    locking: bool,
}

impl Observation {
    fn fits(&self, state: &[Seen; KEYS]) -> bool {
        self.seen.map_or(!state[self.key].present, |seen| seen == state[self.key])
    }
}

struct Txn {
    client: usize,
    began: u64,
    ended: u64,
    durable: Option<u64>,
    observations: Vec<Observation>,
    writes: Vec<usize>,
}

struct Case {
    /// In the order of their writes.
    txns: Vec<Txn>,
    /// The store as loaded, and after each transaction.
    states: Vec<[Seen; KEYS]>,
    history: History,
}

fn item(key: usize) -> Item {
    Item { table: TableId(0), key: key as u64 }
}

fn random_case(rng: &mut Rng) -> Case {
    let mut logs: Vec<_> = (0..=CLIENTS).map(|id| ClientLog::new(ClientId(id as u16))).collect();
    let mut states =
        vec![[(); KEYS].map(|()| if rng.random() { Seen::LOADED } else { Seen::NOTHING })];
    // That a scan returned no row for a key can be checked only if some operation shows how the key
    // was loaded.
    logs[CLIENTS].begin(0);
    (0..KEYS).for_each(|key| logs[CLIENTS].read(item(key), states[0][key]));
    logs[CLIENTS].commit(0);

    let (mut txns, mut attempts) = (Vec::new(), Vec::new());
    for id in 0..rng.random_range(2..=5usize) {
        let client = rng.random_range(0..CLIENTS);
        let log = &mut logs[client];
        let began = id as u64 + rng.random_range(0..4);
        let ended = began + rng.random_range(0..4);
        attempts.push(log.begin(began));
        let snapshot = id.saturating_sub(rng.random_range(0..3));
        let (mut own, mut observations) = (BTreeMap::<usize, Seen>::new(), Vec::new());
        for _ in 0..rng.random_range(1..=4) {
            let (key, kind) = (rng.random_range(0..KEYS), rng.random_range(0..7));
            let (locking, scans, writes) =
                (kind < 2, kind > 4, kind == 1 || kind == 2 || kind == 3);
            let keys = match kind {
                2 => 0..0,
                _ if scans => rng.random_range(0..=key)..rng.random_range(key..KEYS) + 1,
                _ => key..key + 1,
            };
            let mut rows = Vec::new();
            for key in keys.clone() {
                let usual = if locking { id } else { snapshot };
                let moment = if rng.random_ratio(1, 8) { rng.random_range(0..=id) } else { usual };
                let seen = own.get(&key).copied().unwrap_or(states[moment][key]);
                let listed = !scans || seen.present || rng.random_ratio(1, 8);
                rows.extend(listed.then_some((key as u64, seen)));
                if !own.contains_key(&key) {
                    observations.push(Observation { key, seen: listed.then_some(seen), locking });
                }
            }
            match rows.first() {
                _ if scans => log.scan(TableId(0), keys.start as u64..=keys.end as u64 - 1, rows),
                Some(row) if locking => log.read_for_update(item(key), row.1),
                Some(row) => log.read(item(key), row.1),
                None => {}
            }
            if writes {
                let present = states[id][key].present == rng.random_ratio(1, 3);
                own.insert(key, Seen { version: log.write(item(key), present), present });
            }
        }
        let mut next = states[id];
        for (&key, &seen) in &own {
            log.installed(seen.version, std::mem::replace(&mut next[key], seen));
        }
        log.commit(ended);
        states.push(next);
        let durable = rng.random_ratio(3, 4).then(|| rng.random_range(began..=ended));
        let durable = durable.map(|clock| clock + u64::from(rng.random_ratio(1, 20)));
        txns.push(Txn {
            client,
            began,
            ended,
            durable,
            observations,
            writes: own.into_keys().collect(),
        });
    }
    for (txn, attempt) in txns.iter().zip(attempts).rev() {
        txn.durable.into_iter().for_each(|clock| logs[txn.client].durable(attempt, clock));
    }
    // A client with no attempt leaves no trace in a saved history.
    logs.retain(|log| log.bytes() > 0);
    Case { txns, states, history: History::new(vec!["t".into()], logs).unwrap() }
}

impl Case {
    /// Whether some commit order explains every observation. A `level` of `None` stands for
    /// snapshot reads.
    fn is_explicable(&self, level: Option<Level>, real_time: bool) -> bool {
        any_order(self.txns.len(), &mut |order| {
            let mut states = vec![self.states[0]];
            order.iter().enumerate().all(|(place, &id)| {
                let (txn, now) = (&self.txns[id], states[place]);
                let precedes = |&other: &usize| real_time && self.txns[other].ended < txn.began;
                let earliest = order.iter().rposition(precedes).map_or(0, |last| last + 1);
                let Some(snapshots) = states.get(earliest..).filter(|rest| !rest.is_empty()) else {
                    return false;
                };
                let all_fit =
                    |state| txn.observations.iter().all(|observation| observation.fits(state));
                let ever_fits =
                    |observation: &Observation| states.iter().any(|state| observation.fits(state));
                let explained = match level {
                    Some(Level::Serializable) => all_fit(&now),
                    Some(Level::Snapshot) => snapshots.iter().any(|state| {
                        all_fit(state) && txn.writes.iter().all(|&key| state[key] == now[key])
                    }),
                    Some(Level::ReadCommitted) => txn.observations.iter().all(ever_fits),
                    None => snapshots.iter().any(|state| {
                        txn.observations.iter().all(|observation| match observation.locking {
                            false => observation.fits(state),
                            true if txn.writes.contains(&observation.key) => observation.fits(&now),
                            true => ever_fits(observation),
                        })
                    }),
                };
                let mut next = now;
                txn.writes.iter().for_each(|&key| next[key] = self.states[id + 1][key]);
                states.push(next);
                explained && txn.writes.iter().all(|&key| now[key] == self.states[id][key])
            })
        })
    }

    /// The transactions that wrote a key, each with what it left there.
    fn versions(&self, key: usize) -> impl Iterator<Item = (usize, Seen)> {
        let writers = (0..self.txns.len()).filter(move |&id| self.txns[id].writes.contains(&key));
        writers.map(move |id| (id, self.states[id + 1][key]))
    }

    fn misses_an_own_commit(&self) -> bool {
        self.txns.iter().enumerate().any(|(id, txn)| {
            let is_own = |other: usize| self.txns[other].client == txn.client;
            txn.observations.iter().any(|observation| {
                let earlier = self.versions(observation.key).filter(|v| v.0 < id && is_own(v.0));
                earlier.last().is_some_and(|(newest, _)| {
                    !self.versions(observation.key).any(|(writer, _)| {
                        let is_to_come = writer >= id && is_own(writer);
                        writer >= newest
                            && !is_to_come
                            && observation.fits(&self.states[writer + 1])
                    })
                })
            })
        })
    }

    /// Whether anybody is acknowledged too early, and whether any writer is durable too early.
    fn breaks_durability(&self) -> [bool; 2] {
        let mut broken = [false; 2];
        for (id, txn) in self.txns.iter().enumerate() {
            let read = txn.observations.iter().filter_map(|observation| match observation.seen {
                Some(seen) => self.versions(observation.key).find(|version| version.1 == seen),
                None if !self.states[0][observation.key].present => None,
                // A later write of the key depends on that delete through the writes between them.
                None if txn.writes.contains(&observation.key) => None,
                None => self.versions(observation.key).find(|version| !version.1.present),
            });
            let replaced = |&key: &usize| self.versions(key).filter(|v| v.0 < id).last();
            let sources = read.chain(txn.writes.iter().filter_map(replaced));
            let needed = sources.filter_map(|(source, _)| self.txns[source].durable).max();
            broken[0] |= Some(txn.ended) < needed.max(txn.durable);
            broken[1] |= !txn.writes.is_empty() && txn.durable.is_some() && txn.durable < needed;
        }
        broken
    }
}

/// Counts the cases on either side of each question, to make sure that both sides are tried.
#[derive(Default)]
struct OutcomeCounts(BTreeMap<String, [u32; 2]>);

impl OutcomeCounts {
    fn note(&mut self, question: impl ToString, answer: bool) {
        self.0.entry(question.to_string()).or_default()[usize::from(answer)] += 1;
    }

    fn assert_varied(&self) {
        assert!(self.0.values().flatten().all(|&cases| cases >= 20), "{:?}", self.0);
    }
}

fn each_case(mut test: impl FnMut(&Case, &str, &mut OutcomeCounts)) {
    let mut counts = OutcomeCounts::default();
    for seed in 0..cases(4000) {
        let case = random_case(&mut Rng::seed_from_u64(seed));
        let mut saved = Vec::new();
        case.history.save(&mut saved).unwrap();
        let text = String::from_utf8(saved).unwrap();
        assert_eq!(History::parse(&text).unwrap(), case.history);
        test(&case, &format!("seed {seed}:\n{text}"), &mut counts);
    }
    counts.assert_varied();
}

#[test]
fn snapshot_reads_and_real_time_at_every_level() {
    each_case(|case, text, counts| {
        for level in Level::ALL.map(Some).into_iter().chain([None]) {
            let snapshot_reads = Guarantees::new(Level::ReadCommitted).snapshot_reads();
            let untimed = level.map_or(snapshot_reads, Guarantees::new);
            let valid =
                [(untimed, false), (untimed.real_time(), true)].map(|(judged, real_time)| {
                    let verdict = case.history.check_guarantees(judged);
                    let expected = (case.is_explicable(level, real_time), 0);
                    assert_eq!(
                        (verdict.is_valid(), verdict.undecided),
                        expected,
                        "{verdict}\n{text}"
                    );
                    verdict.is_valid()
                });
            counts.note(format!("the clocks decide {untimed}"), valid[0] != valid[1]);
            if level.is_none() {
                counts.note(untimed, valid[0]);
            }
        }
    });
}

#[test]
fn own_commits_and_durability() {
    each_case(|case, text, counts| {
        let guarantees = Guarantees::new(Level::ReadCommitted).own_commits().durability();
        let verdict = case.history.check_guarantees(guarantees);
        let [early, out_of_order] = case.breaks_durability();
        for (anomaly, expected) in [
            (Anomaly::MissedOwnCommit, case.misses_an_own_commit()),
            (Anomaly::EarlyAcknowledgement, early),
            (Anomaly::DurableOutOfOrder, out_of_order),
        ] {
            let found = verdict.findings.iter().any(|finding| finding.anomaly == anomaly);
            assert_eq!(found, expected, "{anomaly}\n{verdict}\n{text}");
            counts.note(anomaly, found);
        }
    });
}
