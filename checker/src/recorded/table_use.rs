//! Records which tables were scanned, and in which a lookup found no row.
//!
//! Only those tables need the extra work of checking when each of their keys had a row.

use super::log::OpKind;
use super::{History, Item};

/// Whether any transaction may have observed that a key of a table had no row, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Absence {
    Never,
    ByKey,
    ByScan,
}

/// The [`Absence`] of each table, by its id.
pub(super) struct TableUse(Vec<Absence>);

impl TableUse {
    pub(super) fn of(history: &History) -> Self {
        let mut tables = Vec::new();
        for op in history.logs.iter().flat_map(|log| &log.ops) {
            let absence = match op.kind {
                OpKind::Scan => Absence::ByScan,
                OpKind::Read | OpKind::LockingRead if !op.found => Absence::ByKey,
                _ => continue,
            };
            let table = usize::from(op.table.0);
            tables.resize(tables.len().max(table + 1), Absence::Never);
            tables[table] = tables[table].max(absence);
        }
        Self(tables)
    }

    #[inline]
    pub(super) fn absence(&self, item: Item) -> Absence {
        self.0.get(usize::from(item.table.0)).copied().unwrap_or(Absence::Never)
    }

    pub(super) fn is_scanned(&self, item: Item) -> bool {
        self.absence(item) == Absence::ByScan
    }

    pub(super) fn any_scanned(&self) -> bool {
        self.0.contains(&Absence::ByScan)
    }
}
