//! Protecting scans by logical ranges of keys, instead of row by row.

mod partition;
#[cfg(test)]
mod tests;
pub(crate) mod validation;

use lockbench_core::procedure::Use;
use lockbench_core::protocol::OpenContext;
use lockbench_core::workload::TableSpec;
use lockbench_core::{Figure, TableId};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError, Value};
use lockbench_kernels::range_registry::Config;

use super::frame::buffered::SCANS_VALIDATED;

pub(crate) use partition::{Partition, ScanSegment};

pub(crate) const RANGES: Param<Value> = Param::count(
    "ranges",
    "auto",
    1..=Config::MOST_RANGES as u64,
    "Logical ranges in each table; auto makes a range as long as the workload's usual scan",
)
.or_words(&["auto"]);

pub(crate) const REGISTRATION: Param<&str> = Param::choice(
    "registration",
    &["on", "scanned", "off"],
    "Which writes register with a range: all, those to tables that are scanned, or none",
);

/// The name of the counter of ranges that scans entered.
pub(crate) const ENTERED: &str = "ranges entered";
/// The name of the counter of other transactions that scans were checked against.
pub(crate) const EXAMINED: &str = "writers examined";

pub(crate) const FIGURES: [Figure; 2] = [
    Figure::ratio("ranges per scanning attempt", ENTERED, SCANS_VALIDATED, "ranges"),
    Figure::ratio("writers examined per scanning attempt", EXAMINED, SCANS_VALIDATED, "writers"),
];

/// `param` is about the tables whose writes register.
pub(crate) fn only_with_registration<T: Copy>(
    param: Param<T>,
    open_cx: &OpenContext<'_>,
    values: &mut InForce,
) {
    let registers = partition_with(open_cx, |_, _| 1).map_or(true, |partition| partition.len() > 0);
    values.only_with(param, "a table that `registration` covers", registers);
}

/// What becomes of [`RANGES`]. A table's ranges are equally wide, so it may get fewer than asked.
pub(crate) fn in_force(open_cx: &OpenContext<'_>, values: &mut InForce) {
    /// Published counts, such as 16,384 over 10M rows, fall short by less than one part in this
    /// many. They keep their names.
    const TOLERANCE: u64 = 20;
    only_with_registration(RANGES, open_cx, values);
    let Value::Count(asked) = open_cx.setup.params.get(RANGES) else { return };
    let most = partition_with(open_cx, |_, _| asked).ok().and_then(|it| it.most_ranges());
    // The room of a table that grows depends on the trial's length, which a record's value must not.
    let fixed = open_cx.tables.iter().all(|table| table.key_end() == table.extent().0);
    if let Some(most) = most.filter(|&most| fixed && asked - most > asked / TOLERANCE) {
        let why = "ranges hold equal numbers of whole keys; give a divisor of the table's rows";
        values.change(RANGES, Value::Count(most), why);
    }
}

/// Partitions the tables into ranges, as [`RANGES`] and [`REGISTRATION`] say.
pub(crate) fn partition(open_cx: &OpenContext<'_>) -> Result<Partition, ParamError> {
    /// Beyond this many, the lists' memory costs more than their precision saves.
    const MOST_AUTO: u64 = 1 << 16;
    /// The number of ranges for a table that nobody scans: enough that writers of different rows
    /// seldom share one.
    const UNSCANNED: u64 = 1 << 10;
    let partition =
        partition_with(open_cx, |table, scanned| match open_cx.setup.params.get(RANGES) {
            Value::Count(ranges) => ranges,
            _ if scanned => table.extent().0.div_ceil(table.usual_scan).min(MOST_AUTO),
            _ => UNSCANNED,
        })?;
    if partition.len() > Config::MOST_RANGES {
        return Err(RANGES.invalid(format_args!(
            "the tables would have {} in all, and the limit is {}; lower it",
            partition.len(),
            Config::MOST_RANGES
        )));
    }
    Ok(partition)
}

/// Partitions each table whose writes register. `ranges` is given the table and whether it is
/// scanned, and returns the number of ranges.
pub(crate) fn partition_with(
    open_cx: &OpenContext<'_>,
    ranges: impl Fn(&TableSpec, bool) -> u64,
) -> Result<Partition, ParamError> {
    let mut partition = Partition::default();
    for (id, table) in (0..=u8::MAX).zip(open_cx.tables) {
        let mut steps = open_cx.procedures.iter().flat_map(|procedure| &procedure.steps);
        let scanned = steps.any(|step| step.uses.contains(&(TableId(id), Use::Scan)));
        match (open_cx.setup.params.get(REGISTRATION), scanned) {
            ("off", true) => {
                return Err(REGISTRATION.invalid(format_args!(
                    "the workload scans the table `{}`, so `off` would not be serializable; use \
                     `scanned`, or a workload without scans",
                    table.name
                )));
            }
            ("off" | "scanned", false) => partition.skip_table(),
            _ => partition.add_table(table, ranges(table, scanned)),
        }
    }
    Ok(partition)
}
