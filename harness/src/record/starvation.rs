//! Detects starvation: trials in which a few clients did the work while the others waited.
//!
//! The rule reads only the record, so records from before [`Flag::Starved`] are judged like new ones.

use super::{Flag, ParamValue, Record};

/// Jain's index is a half when half the clients share all the work equally.
const MIN_FAIRNESS: f64 = 0.5;
/// With fewer operations or time slices than this for each client, chance alone can make the shares
/// unequal.
const MIN_TURNS: u64 = 4;
/// How long a scheduler lets a thread run while others queue for its CPU: Linux's base slice.
const TIME_SLICE_SECONDS: f64 = 0.003;
/// The part of the clients' time spent pausing before a retry.
const BACK_OFF: &str = "back-off";
/// Clients that would keep less than this share of the CPUs busy do not queue for them.
const BUSY_SHARE: f64 = 0.75;

impl Record {
    /// If the trial is [starved](Flag::Starved), the remedy, worded to be part of a sentence.
    pub fn starvation_remedy(&self) -> Option<&'static str> {
        self.has(Flag::Starved).then(|| match self.params.get("retry") {
            Some(ParamValue::Text(retry)) if retry != "adaptive" => "run with --set retry=adaptive",
            _ => "use fewer threads, or a fairer variant",
        })
    }

    /// Flags the trial if its clients' shares were unequal though each had time for several turns.
    pub(crate) fn flag_starvation(&mut self) {
        let unfair = self.fairness.is_some_and(|index| index < MIN_FAIRNESS);
        let had_turns = self.completed / MIN_TURNS >= self.threads as u64;
        if unfair && had_turns && !self.has(Flag::Perturbed) && !self.scheduler_may_explain_it() {
            self.flag(Flag::Starved);
        }
    }

    /// Whether clients queued for CPUs, in a window too short to give each several time slices.
    fn scheduler_may_explain_it(&self) -> bool {
        let cpus = self.boundaries.cpus.max(1);
        let backing_off = self.time_ns.get(BACK_OFF).map_or(0.0, |&ns| ns as f64 / 1e9);
        let wanting_a_cpu = self.threads as f64 - backing_off / self.seconds;
        let round_seconds = self.threads.div_ceil(cpus) as f64 * TIME_SLICE_SECONDS;
        self.has(Flag::Oversubscribed)
            && wanting_a_cpu >= BUSY_SHARE * cpus as f64
            && self.seconds < MIN_TURNS as f64 * round_seconds
    }
}
