//! The parameters that choose the kernels for the table of active transactions and for read views.

use lockbench_core::Setup;
use lockbench_input::params::{Param, ParamError, Spec};
use lockbench_kernels::trx_table::Variant as Table;
use lockbench_kernels::visibility::{Config, Variant};

use crate::multiversion::versions::{self, UNDO_BYTES};

const TRX_TABLE: Param<&str> = Param::choice(
    "trx-table",
    &["auto", "mutex-array", "split-ordered", "slots"],
    "The table of active transactions; auto is the one that goes with visibility",
);

const VISIBILITY: Param<&str> = Param::choice(
    "visibility",
    &["auto", "copy", "hash-walk", "copy-free", "sequence"],
    "The read view; auto is copy with mutex-array, hash-walk with another table, else copy-free",
);

/// These come on top of the parameters of locking.
pub(crate) const PARAMS: [Spec; 3] = [TRX_TABLE.spec(), VISIBILITY.spec(), UNDO_BYTES.spec()];

/// Checks that the chosen kernels are compatible, and returns the memory needed in addition to the
/// rows.
pub(super) fn needs(setup: &Setup<'_>) -> Result<u64, ParamError> {
    visibility(setup).and_then(|_| versions::memory_bytes(setup))
}

/// The chosen kind of read view, and its configuration. A view is built on a particular table of
/// transactions, so some pairs are refused.
pub(super) fn visibility(setup: &Setup<'_>) -> Result<(Variant, Config), ParamError> {
    let (table, view) = (setup.params.get(TRX_TABLE), setup.params.get(VISIBILITY));
    let table = Table::ALL.iter().copied().find(|known| known.name() == table);
    let view = Variant::ALL.iter().copied().find(|known| known.name() == view);
    let view = view.unwrap_or(match table {
        None => Variant::CopyFree,
        Some(Table::MutexArray) => Variant::Copy,
        Some(_) => Variant::HashWalk,
    });
    let own = if view == Variant::Copy { Table::MutexArray } else { Table::SplitOrdered };
    let table = table.unwrap_or(own);
    if table != own && view != Variant::HashWalk {
        let (view, own, table) = (view.name(), own.name(), table.name());
        return Err(TRX_TABLE.invalid(format!(
            "visibility={view} is built on `{own}`, not `{table}`; \
             leave one of the two at auto, or use visibility=hash-walk, which takes any table"
        )));
    }
    // The extra worker is the cleaner thread.
    let mut config = Config::new(setup.clients + 1);
    config.table = table;
    Ok((view, config))
}
