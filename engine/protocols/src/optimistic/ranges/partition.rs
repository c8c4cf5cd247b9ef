//! Which logical range each key belongs to.
//!
//! A table's loaded keys are cut into ranges of equally many rows. Keys past the last loaded one
//! wrap around to the same ranges, so a growing table loads all its ranges alike, and nothing is
//! ever repartitioned.

use std::ops::{Range, RangeInclusive};

use lockbench_core::workload::TableSpec;
use lockbench_core::{RowId, TableId};
use lockbench_kernels::range_registry::RangeId;

/// The ranges of all tables, numbered from 0.
#[derive(Default)]
pub(crate) struct Partition {
    /// `None` for a table whose writes do not register.
    tables: Vec<Option<TableRanges>>,
    len: usize,
}

/// One table's ranges.
#[derive(Clone, Copy)]
struct TableRanges {
    first: u32,
    ranges: u32,
    /// How many consecutive keys go to one range.
    width: u64,
    /// The table's keys are below this.
    key_end: u64,
}

impl TableRanges {
    #[inline]
    fn range_of(self, key: u64) -> u32 {
        let (run, ranges) = (key / self.width, u64::from(self.ranges));
        self.first + if run < ranges { run } else { run % ranges } as u32
    }
}

/// The next part of a scan's keys, and the ranges that hold it. That is nearly always one range.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ScanSegment {
    pub(crate) last_key: u64,
    ranges: Range<u32>,
}

impl ScanSegment {
    #[inline]
    pub(crate) fn ranges(&self) -> impl ExactSizeIterator<Item = RangeId> + use<> {
        self.ranges.clone().map(RangeId)
    }
}

impl Partition {
    /// Adds the next table, with this many `ranges`, or fewer if some could hold no key.
    pub(super) fn add_table(&mut self, table: &TableSpec, ranges: u64) {
        let ((rows, spacing), key_end) = (table.extent(), table.key_end().max(1));
        let width = rows.div_ceil(ranges).saturating_mul(spacing);
        let ranges = ranges.min(key_end.div_ceil(width)) as u32;
        self.tables.push(Some(TableRanges { first: self.len as u32, ranges, width, key_end }));
        self.len += ranges as usize;
    }

    /// Gives the next table no ranges.
    pub(super) fn skip_table(&mut self) {
        self.tables.push(None);
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The ranges of the table that has the most.
    pub(super) fn most_ranges(&self) -> Option<u64> {
        self.tables.iter().flatten().map(|table| table.ranges.into()).max()
    }

    /// The row's range, if its table has any.
    #[inline]
    pub(crate) fn range_of(&self, row: RowId) -> Option<RangeId> {
        self.tables[row.table().index()]
            .map(|table_ranges| RangeId(table_ranges.range_of(row.key())))
    }

    /// The leading part of `keys` that lies in one range. If a scan is past the loaded keys and
    /// would wrap around through every range, the segment is all of `keys`, in all the ranges.
    ///
    /// # Panics
    ///
    /// If the table has no ranges.
    #[inline]
    pub(crate) fn segment(&self, table: TableId, keys: &RangeInclusive<u64>) -> ScanSegment {
        let table_ranges = self.tables[table.index()].expect("a scan is declared in its procedure");
        let (first, last) = (*keys.start(), *keys.end());
        let (run, last_run) =
            (first / table_ranges.width, last.min(table_ranges.key_end - 1) / table_ranges.width);
        let ranges = u64::from(table_ranges.ranges);
        if ranges == 1 || run >= ranges && last_run >= run + ranges {
            return ScanSegment {
                last_key: last,
                ranges: table_ranges.first..table_ranges.first + table_ranges.ranges,
            };
        }
        let range = table_ranges.range_of(first);
        let last_key = if run < last_run { (run + 1) * table_ranges.width - 1 } else { last };
        ScanSegment { last_key, ranges: range..range + 1 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: TableId = TableId(1);

    /// Another table has the ranges 0 and 1.
    fn partition_of(table: &TableSpec, ranges: u64) -> Partition {
        let mut partition = Partition::default();
        partition.add_table(&TableSpec::array("other", 1, 2), 2);
        partition.add_table(table, ranges);
        partition
    }

    fn sizes(partition: &Partition, keys: impl Iterator<Item = u64>) -> Vec<u64> {
        let mut sizes = vec![0; partition.len()];
        keys.for_each(|key| sizes[partition.range_of(TABLE.row(key)).unwrap().0 as usize] += 1);
        sizes.split_off(2)
    }

    #[test]
    fn ranges_hold_equally_many_rows_as_a_table_grows() {
        let table = TableSpec::array("t", 1, 100);
        assert_eq!(sizes(&partition_of(&table, 4), 0..100), [25; 4]);
        assert_eq!(sizes(&partition_of(&table, 1_000), 0..100), [1; 100]);
        let growing = table.growing_by(200);
        assert_eq!(sizes(&partition_of(&growing, 4), 0..300), [75; 4]);
        assert_eq!(
            sizes(&partition_of(&growing.sparse_tree(20), 4), (0..100).map(|n| n << 20)),
            [25; 4]
        );
    }

    #[test]
    fn the_segments_of_a_scan_name_the_range_of_every_key() {
        let table = TableSpec::array("t", 1, 10);
        for table in [table.clone(), table.clone().growing_to(40), table.sparse_tree(1)] {
            for (ranges, start) in
                [1, 3, 10, 64].into_iter().flat_map(|n| (0..45).map(move |s| (n, s)))
            {
                let partition = partition_of(&table, ranges);
                for last in [start, start + 7, RowId::LAST_KEY] {
                    let mut first = start;
                    for segments in 0.. {
                        let segment = partition.segment(TABLE, &(first..=last));
                        assert!(segments <= ranges + 8 && segment.last_key >= first);
                        for key in (first..=segment.last_key).take(200) {
                            let range = partition.range_of(TABLE.row(key)).unwrap();
                            assert!(key >= table.key_end() || segment.ranges.contains(&range.0));
                        }
                        if segment.last_key == last {
                            break;
                        }
                        first = segment.last_key + 1;
                    }
                }
            }
        }
    }
}
