//! An exact Zipf sampler that rarely computes a power.
//!
//! It is rejection sampling over a step function. Neighbouring ranks have nearly the same weight, so
//! they are grouped into *runs*: one that starts at rank `r` has at most `r / 32` ranks, or one. That
//! makes only a few hundred runs, however many keys there are. A draw has three steps:
//!
//! 1. Walker's alias method picks a run, as if each of its ranks weighed as much as its first.
//! 2. A rank in the run is picked uniformly.
//! 3. It is accepted with the ratio of its true weight to that of the run's first rank. The ratio for
//!    the run's last rank is stored, and a draw below that is accepted without computing a power.

use std::sync::Arc;

use rand::Rng;

use super::uniform::{Random, split};

const RUN_SHARE: u64 = 32;
/// Scales a probability to a threshold for a uniform `u64`.
const CERTAIN: f64 = u64::MAX as f64;

#[derive(Clone, Copy, Debug)]
struct Run {
    /// Counted from 1.
    first: u64,
    length: u64,
    /// Below this, any of its ranks is kept.
    surely_kept: u64,
    /// Below this, a draw of its column stays with it. Otherwise it goes to `alias`.
    stays: u64,
    alias: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Zipf {
    theta: f64,
    runs: Arc<[Run]>,
}

#[cold]
fn kept(first: u64, rank: u64, theta: f64) -> u64 {
    ((first as f64 / rank as f64).powf(theta) * CERTAIN) as u64
}

impl Zipf {
    pub(super) fn new(count: u64, theta: f64) -> Self {
        let (mut runs, mut first) = (Vec::new(), 1);
        while first <= count {
            let length = (first / RUN_SHARE).clamp(1, count - first + 1);
            let surely_kept = kept(first, first + length - 1, theta);
            runs.push(Run { first, length, surely_kept, stays: u64::MAX, alias: runs.len() });
            first += length;
        }
        let weight = |run: &Run| run.length as f64 * (run.first as f64).powf(-theta);
        let mean = runs.iter().map(weight).sum::<f64>() / runs.len() as f64;
        let mut heights: Vec<_> = runs.iter().map(|run| weight(run) / mean).collect();
        let (mut short, mut tall): (Vec<_>, Vec<_>) =
            (0..runs.len()).partition(|&run| heights[run] < 1.0);
        while let (Some(taker), Some(giver)) = (short.pop(), tall.pop()) {
            (runs[taker].stays, runs[taker].alias) = ((heights[taker] * CERTAIN) as u64, giver);
            heights[giver] -= 1.0 - heights[taker];
            if heights[giver] < 1.0 { &mut short } else { &mut tall }.push(giver);
        }
        Self { theta, runs: runs.into() }
    }

    /// A rank, counted from 0.
    #[inline(always)]
    pub(super) fn draw(&self, random: &mut Random) -> u64 {
        loop {
            let (column, coin) = split(random.next_u64(), self.runs.len() as u64);
            let Run { stays, alias, .. } = self.runs[column as usize];
            let run = std::hint::select_unpredictable(coin < stays, column as usize, alias);
            let Run { first, length, surely_kept, .. } = self.runs[run];
            let (offset, coin) = split(random.next_u64(), length);
            if coin <= surely_kept || coin <= kept(first, first + offset, self.theta) {
                return first + offset - 1;
            }
        }
    }
}
