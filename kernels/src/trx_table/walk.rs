//! The minimum and the snapshot, for the variants that do not keep their ids in order.

use super::TrxId;
use crate::Platform;
use crate::cost::search_steps;

/// A table whose ids are found by visiting them all, in no order.
pub(super) trait WalkIds<P: Platform> {
    /// Returns a limit, having visited every active id below it. It may visit an id twice, and may
    /// also visit numbers past the limit.
    fn walk(&mut self, visit: impl FnMut(u64)) -> u64;

    fn min_by_walking(&mut self) -> TrxId {
        let mut least = u64::MAX;
        let limit = self.walk(|id| least = least.min(id));
        TrxId(least.min(limit))
    }

    fn snapshot_by_walking(&mut self, active: &mut Vec<TrxId>) -> TrxId {
        active.clear();
        let limit = TrxId(self.walk(|id| active.push(TrxId(id))));
        P::compute(active.len() * search_steps(active.len()));
        active.sort_unstable();
        active.truncate(active.partition_point(|&id| id < limit));
        active.dedup();
        limit
    }
}
