//! A map from rows to values that lasts for one attempt.
//!
//! A general hash map pays for its largest size at every `clear`. This one goes back to a few cache
//! lines each time, keeps its memory, and lists its entries in the order that they came.

use crate::RowId;

const FIRST_SLOTS: usize = 128;
/// Sparse, since most look-ups are for rows that are not there.
const SLOTS_PER_ENTRY: usize = 4;

/// A map from rows to values, such as a read set, that is quick to clear after each attempt.
pub struct RowMap<T> {
    entries: Vec<(RowId, T)>,
    /// Open addressing, over a power of two. A slot is an entry's place plus one, or 0.
    slots: Vec<u32>,
}

impl<T> Default for RowMap<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), slots: vec![0; FIRST_SLOTS] }
    }
}

impl<T> RowMap<T> {
    /// The entries, in the order that they were added.
    #[inline]
    pub fn entries(&self) -> &[(RowId, T)] {
        &self.entries
    }

    #[inline]
    pub(crate) fn rows(&self) -> impl ExactSizeIterator<Item = RowId> {
        self.entries.iter().map(|&(row, _)| row)
    }

    /// The value of a row.
    #[inline]
    pub fn get(&self, row: RowId) -> Option<&T> {
        self.find(row).ok().map(|place| &self.entries[place].1)
    }

    /// Whether the row has a value.
    #[inline]
    pub fn contains(&self, row: RowId) -> bool {
        self.find(row).is_ok()
    }

    /// The row's value, which is `first` if it had none.
    #[inline(always)]
    pub fn get_or_insert(&mut self, row: RowId, first: T) -> &mut T {
        let place = self.find(row).unwrap_or_else(|slot| {
            self.entries.push((row, first));
            self.slots[slot] = self.entries.len() as u32;
            if self.entries.len() * SLOTS_PER_ENTRY > self.slots.len() {
                self.grow();
            }
            self.entries.len() - 1
        });
        &mut self.entries[place].1
    }

    /// Removes every entry, and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        if !self.entries.is_empty() {
            self.entries.clear();
            self.slots.truncate(FIRST_SLOTS);
            self.slots[..FIRST_SLOTS].fill(0);
        }
    }

    /// The place of the row's entry, or else the free slot for it.
    #[inline]
    fn find(&self, row: RowId) -> Result<usize, usize> {
        let mut slot = row.slot(self.slots.len());
        while let Some(place) = (self.slots[slot] as usize).checked_sub(1) {
            if self.entries[place].0 == row {
                return Ok(place);
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        Err(slot)
    }

    #[cold]
    fn grow(&mut self) {
        let slots = 4 * self.slots.len();
        self.slots.clear();
        self.slots.resize(slots, 0);
        for place in 0..self.entries.len() {
            if let Err(slot) = self.find(self.entries[place].0) {
                self.slots[slot] = place as u32 + 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::TableId;

    #[test]
    fn it_finds_thousands_of_rows_of_two_tables_and_then_forgets_them() {
        let mut map = RowMap::default();
        for keys in [5_000, 3, 200] {
            let rows = || (0..keys).flat_map(|key| [TableId(0).row(key), TableId(1).row(key)]);
            assert!(rows().all(|row| !map.contains(row)));
            rows().chain(rows()).for_each(|row| *map.get_or_insert(row, row.0) += 1);
            assert!(rows().all(|row| map.get(row) == Some(&(row.0 + 2))));
            assert!(map.rows().eq(rows()));
            map.clear();
        }
    }
}
