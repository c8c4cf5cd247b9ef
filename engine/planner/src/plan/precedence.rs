//! Constraints on the order of locks: which tables must be locked before which.

use std::ops::BitOr;

use lockbench_core::TableId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct TableSet(u128);

impl TableSet {
    pub(super) fn contains(self, table: TableId) -> bool {
        self.0 >> table.0 & 1 != 0
    }

    pub(super) fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn with(self, table: TableId) -> Self {
        Self(self.0 | 1 << table.0)
    }

    pub(super) fn without(self, table: TableId) -> Self {
        Self(self.0 & !(1 << table.0))
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn iter(mut self) -> impl Iterator<Item = TableId> {
        std::iter::from_fn(move || {
            let table = (!self.is_empty()).then(|| TableId(self.0.trailing_zeros() as u8))?;
            self = self.without(table);
            Some(table)
        })
    }
}

impl BitOr for TableSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl FromIterator<TableId> for TableSet {
    fn from_iter<I: IntoIterator<Item = TableId>>(tables: I) -> Self {
        tables.into_iter().fold(Self::default(), Self::with)
    }
}

/// For each table, the tables that must be locked before it.
#[derive(Clone)]
pub(super) struct Precedence(Vec<TableSet>);

impl Precedence {
    pub(super) fn new(tables: usize) -> Self {
        Self(vec![TableSet::default(); tables])
    }

    pub(super) fn require(&mut self, earlier: TableSet, table: TableId) {
        self.0[table.index()] = self.before(table) | earlier;
    }

    pub(super) fn before(&self, table: TableId) -> TableSet {
        self.0[table.index()]
    }

    pub(super) fn pairs(&self) -> impl Iterator<Item = (TableId, TableId)> {
        let tables = self.0.iter().enumerate();
        tables.flat_map(|(id, earlier)| earlier.iter().map(move |it| (it, TableId(id as u8))))
    }

    /// The transitive closure of the union of both sets of constraints.
    pub(super) fn transitive_union(&self, other: &Self) -> Self {
        let mut all: Vec<_> = self.0.iter().zip(&other.0).map(|(&a, &b)| a | b).collect();
        for via in 0..all.len() {
            let earlier = all[via];
            let later = all.iter_mut().filter(|set| set.contains(TableId(via as u8)));
            later.for_each(|set| *set = *set | earlier);
        }
        Self(all)
    }

    pub(super) fn has_cycle(&self) -> bool {
        self.0.iter().enumerate().any(|(id, earlier)| earlier.contains(TableId(id as u8)))
    }
}
