//! Random histories, and random extensions of an anomaly.

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashSet;

use super::{
    Endings, History, ItemId, MAX_ACCESSES, MAX_ITEMS, MAX_TXNS, Op, Shape, TxnId, classify,
};

/// Shows `visit` the histories with these numbers. Each depends on its seed and number alone.
pub(super) fn visit<E>(
    shape: Shape,
    seed: u64,
    mut numbers: Range<u64>,
    visit: &mut impl FnMut(&History) -> Result<(), E>,
) -> Result<(), E> {
    // The seed is scrambled first, so that neighbouring seeds do not share histories.
    let base: u64 = Xoshiro256PlusPlus::seed_from_u64(seed).random();
    let (mut history, mut ops, mut txns) = (History::default(), Vec::new(), Vec::new());
    numbers.try_for_each(|number| {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(base.wrapping_add(number));
        txns.clear();
        txns.extend(0..shape.txns);
        txns.resize_with(shape.ops, || rng.random_range(0..shape.txns));
        txns.shuffle(rng);
        ops.clear();
        while let Some(&txn) = txns.get(ops.len()) {
            let op = Op::access(rng.random(), txn, rng.random_range(0..shape.items));
            if ops.last() != Some(&op) {
                ops.push(op);
            }
        }
        for txn in 0..shape.txns {
            let last = ops.iter().rposition(|op| op.txn().index() == txn).unwrap_or(0);
            let earliest = if shape.endings == Endings::Tail { shape.ops } else { last + 1 };
            let ending = Op::ending(shape.aborts && rng.random(), txn);
            ops.insert(rng.random_range(earliest..=ops.len()), ending);
        }
        // The first pass renumbers, and the second takes the new numbers as names.
        history.assign_plain(&ops);
        ops.copy_from_slice(history.ops());
        history.assign_plain(&ops);
        visit(&history)
    })
}

/// Distinct histories that hold the steps of `history` in order, `accesses` more reads and writes,
/// and the same anomaly. The new steps may bring new items and transactions.
///
/// It ends when new ones become too rare to find, and at once if there is no anomaly or no room.
pub fn extend(history: &History, accesses: usize, seed: u64) -> impl Iterator<Item = History> {
    const MAX_TRIES: usize = 1000;
    let room = MAX_ACCESSES - (history.ops().len() - history.txns());
    let anomaly = classify(history).filter(|_| (1..=room).contains(&accesses));
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut found = FxHashSet::default();
    std::iter::from_fn(move || {
        anomaly?;
        for _ in 0..MAX_TRIES {
            let mut longer = history.clone();
            for _ in 0..accesses {
                let mut tries = (0..MAX_TRIES).filter_map(|_| with_one_more(&longer, &mut rng));
                longer = tries.find(|next| classify(next) == anomaly)?;
            }
            if found.insert(longer.clone()) {
                return Some(longer);
            }
        }
        None
    })
}

/// Inserts a random access, unless it would repeat its neighbour.
fn with_one_more(history: &History, rng: &mut Xoshiro256PlusPlus) -> Option<History> {
    let txn = rng.random_range(0..MAX_TXNS.min(history.txns() + 1));
    let item = rng.random_range(0..MAX_ITEMS.min(history.items() + 1));
    let access = Op::access(rng.random(), txn, item);
    let mut ops = history.ops().to_vec();
    let ending = ops.iter().rposition(|op| op.txn().index() == txn).unwrap_or_else(|| {
        let at = rng.random_range(0..=ops.len());
        ops.insert(at, Op::ending(false, txn));
        at
    });
    let at = rng.random_range(0..=ending);
    if ops[at.saturating_sub(1)..=at].contains(&access) {
        return None;
    }
    ops.insert(at, access);

    let is_free = |label: &u64| history.summaries.iter().all(|txn| txn.label != *label);
    let new_label = (0..).map(|step| history.summaries[0].label.wrapping_add(step)).find(is_free);
    let new_letter = (b'a'..=b'z').find(|letter| !history.letters.contains(letter));
    let label = |txn: TxnId| history.summaries.get(txn.index()).map(|txn| txn.label).or(new_label);
    let letter = |item: ItemId| history.letters.get(item.index()).copied().or(new_letter);
    let mut longer = History::default();
    longer.assign(&ops, |txn| label(txn).unwrap_or(0), |item| letter(item).unwrap_or(b'a'));
    Some(longer)
}
