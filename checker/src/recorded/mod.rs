//! Histories recorded from a running store: which version of which row each attempt read and
//! replaced.
//!
//! Each client fills a [`ClientLog`] of its own, and [`History::new`] joins them after the run.
//! A [`Version`] is a stamp that the store keeps inside the row, so it travels with the data
//! through undo logs, buffers and version chains, and a protocol cannot misreport it.

mod atomic_updates;
mod bit_set;
mod check;
mod durability;
mod ids;
mod index;
mod initial;
mod log;
mod own_commits;
mod own_writes;
mod real_time;
mod scans;
mod table_use;
mod text;
mod version_order;
mod write;

pub use ids::{AttemptId, ClientId, Item, Seen, TableId, Version};
pub use log::{ClientLog, Mark};
pub(crate) use text::MAGIC;

use crate::graph::Node;
use log::{Attempt, Op};

/// Logs that cannot be joined into a history.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HistoryError {
    /// Two logs have one client id, so their stamps collide.
    #[error("two logs belong to client {0}; give each client a number of its own")]
    DuplicateClient(u16),
    /// A limit on attempts, writes or operations was passed.
    #[error(
        "the history is too large: the limits are 2^28 attempts a client, 2^20 - 1 writes an \
         attempt and 2^29 operations and attempts in all; record a shorter run"
    )]
    TooLarge,
}

/// Everything that the clients of one run did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct History {
    tables: Vec<String>,
    /// In order of client id.
    logs: Vec<ClientLog>,
}

impl History {
    /// Joins the clients' logs without copying them. `tables` holds the tables' names, in order
    /// of [`TableId`]. An attempt that was never ended counts as aborted.
    pub fn new(tables: Vec<String>, mut logs: Vec<ClientLog>) -> Result<Self, HistoryError> {
        logs.sort_by_key(|log| log.client);
        if let Some(pair) = logs.windows(2).find(|pair| pair[0].client == pair[1].client) {
            return Err(HistoryError::DuplicateClient(pair[0].client.0));
        }
        let size: usize = logs.iter().map(|log| log.ops.len() + log.attempts.len()).sum();
        if size > 1 << 29 || logs.iter().any(|log| log.overflowed) {
            return Err(HistoryError::TooLarge);
        }
        Ok(Self { tables, logs })
    }

    /// Each attempt with its node in the dependency graph, and its operations.
    fn each_attempt(&self) -> impl Iterator<Item = (Node, &Attempt, &[Op])> {
        let attempts = self.logs.iter().flat_map(ClientLog::each_attempt);
        (0..).zip(attempts).map(|(node, (_, attempt, ops))| (node, attempt, ops))
    }

    /// How many attempts there were, aborted ones included.
    pub fn attempts(&self) -> usize {
        self.logs.iter().map(|log| log.attempts.len()).sum()
    }
}
