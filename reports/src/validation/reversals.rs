//! Finds the pairs of variants that the simulator ranks the wrong way round.

use serde::Serialize;

use super::point::{Metric, ValidatedPoint};

/// Two variants have a ranking if one is measured to be this many times as fast as the other.
pub(super) const RANKED_LEAD: f64 = 1.25;

/// Two variants that are measured in one order and simulated in the other.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Reversal {
    pub(super) setting: String,
    pub(super) threads: usize,
    pub(super) metric: Metric,
    /// The one that is measured to be faster.
    pub(super) faster: String,
    pub(super) slower: String,
    /// How many times as fast `faster` is, measured.
    pub(super) measured_lead: f64,
    /// How many times as fast `slower` is, simulated.
    pub(super) simulated_lead: f64,
    /// Whether the repeats tell the two apart. If not, it is listed but counted separately.
    pub(super) beyond_noise: bool,
    pub(super) unfair: Vec<String>,
}

/// The rankings by one metric.
#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct Rankings {
    /// The pairs that differ by [`RANKED_LEAD`], beyond their noise.
    pub(super) clear: usize,
    /// How many of those are reversed.
    pub(super) reversed: usize,
    /// Every reversed pair, the clear ones first and then by their measured lead.
    pub(super) reversals: Vec<Reversal>,
}

impl Rankings {
    /// Floors skip the work, so they are not ranked.
    pub(super) fn of(points: &[ValidatedPoint], metric: Metric) -> Self {
        let ranked = points.iter().filter(|point| !point.is_floor);
        let ranked = Vec::from_iter(ranked.filter_map(|it| Some((it, it.figures(metric)?))));
        let lead = |one: f64, other: f64| metric.speed(one) / metric.speed(other);
        let mut rankings = Self::default();
        for (faster, fast) in &ranked {
            let is_rival = |it: &ValidatedPoint| {
                (it.part, it.threads, &it.setting) == (faster.part, faster.threads, &faster.setting)
            };
            for (slower, slow) in ranked.iter().filter(|(point, _)| is_rival(point)) {
                let measured_lead = lead(fast.measured, slow.measured);
                if measured_lead < RANKED_LEAD {
                    continue;
                }
                // On a host whose speed flips, one variant may have met a fast spell and the other none.
                let beyond_noise = lead(fast.usual, slow.usual) >= RANKED_LEAD
                    && fast.noise.zip(slow.noise).is_some_and(|(a, b)| a.0 > b.1);
                let simulated_lead = lead(slow.simulated, fast.simulated);
                rankings.clear += usize::from(beyond_noise);
                if simulated_lead > 1.0 {
                    let mut unfair = [&faster.unfair[..], &slower.unfair].concat();
                    unfair.sort();
                    unfair.dedup();
                    rankings.reversed += usize::from(beyond_noise);
                    rankings.reversals.push(Reversal {
                        setting: faster.setting.clone(),
                        threads: faster.threads,
                        metric,
                        faster: faster.variant.clone(),
                        slower: slower.variant.clone(),
                        measured_lead,
                        simulated_lead,
                        beyond_noise,
                        unfair,
                    });
                }
            }
        }
        rankings.reversals.sort_by(|a, b| {
            b.beyond_noise.cmp(&a.beyond_noise).then(b.measured_lead.total_cmp(&a.measured_lead))
        });
        rankings
    }
}
