//! The shape of a table, and the memory that follows from it.

use lockbench_input::params::{Param, Params};

use crate::RowId;

pub(super) const WORD_BYTES: usize = 8;
pub(super) const LINE_BYTES: usize = 64;
const LARGE_TABLE_ROWS: u64 = 1 << 16;

pub const ROW_LAYOUT: Param<&str> = Param::choice(
    "row-layout",
    &["same-stride", "same-lines", "tight"],
    "Rows are equally far apart under all protocols, also cover the same lines, or are just wide enough",
);

/// How much of a row's place in memory is left to its protocol's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowLayout {
    /// Each row has room for the widest header. What its own leaves over is after it, unused.
    SameStride,
    /// The same, with the rest before it, so that the image lies alike under every protocol.
    SameLines,
    /// The header takes only its own size, so the protocol also decides which rows share a line.
    Tight,
}

impl RowLayout {
    const WIDEST_HEADER_BYTES: usize = 32;

    pub fn new(params: &Params) -> Self {
        match params.get(ROW_LAYOUT) {
            "same-lines" => Self::SameLines,
            "tight" => Self::Tight,
            _ => Self::SameStride,
        }
    }

    /// The bytes that each row has for a header of this size.
    pub fn header_room(self, header_bytes: usize) -> usize {
        let least = if self == Self::Tight { 0 } else { Self::WIDEST_HEADER_BYTES };
        header_bytes.next_multiple_of(WORD_BYTES).max(least)
    }
}

/// How a key leads to its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Index {
    /// The key is the row's place.
    Array,
    /// A scan looks up every key of its range, so it suits dense keys only.
    Hash,
    /// Ordered.
    Tree,
}

impl Index {
    /// The values of an `index` parameter.
    pub const NAMES: &[&str] = &["array", "hash", "tree"];

    /// The index that a value of such a parameter names.
    pub fn named(name: &str) -> Self {
        match name {
            "hash" => Self::Hash,
            "tree" => Self::Tree,
            _ => Self::Array,
        }
    }
}

/// The shape of a table.
#[derive(Clone, Debug)]
pub struct TableSpec {
    /// Its name in reports and histories.
    pub name: &'static str,
    /// 64-bit fields in a row.
    pub fields: usize,
    /// The most rows, absent ones included. Only rows that are touched take memory.
    pub(crate) capacity: u64,
    /// The rows that a trial is expected to touch, loaded or inserted.
    pub expected_rows: u64,
    pub(crate) index: Index,
    /// This many keys, from 0, have a slot set aside, so that loaders share no counter and leave
    /// the rows in key order.
    pub(super) first_rows: u64,
    /// If set, any key may be used, and the first ones are this many bits apart.
    pub(super) spacing_bits: Option<u32>,
    scanned: bool,
    /// About how many rows a scan covers.
    pub usual_scan: u64,
    /// Whether its capacity is only a guess at how far it might grow.
    elastic: bool,
    inserts: Option<Inserts>,
    /// How many keys past its last row a scan may look up.
    pub(super) overhang: u64,
}

/// How a table's rows follow from the number of transactions.
#[derive(Clone, Copy, Debug)]
struct Inserts {
    rows_at_start: u64,
    per_transaction: f64,
}

impl TableSpec {
    /// The most rows that a hash or tree index can hold.
    pub(crate) const MOST_INDEXED_ROWS: u64 = 4_000_000_000;

    /// The most fields in a row.
    pub const MOST_FIELDS: usize = 1 << 20;

    /// A table whose keys are `0..rows`.
    pub fn array(name: &'static str, fields: usize, rows: u64) -> Self {
        Self {
            name,
            fields,
            capacity: rows,
            expected_rows: rows,
            index: Index::Array,
            first_rows: rows,
            spacing_bits: None,
            scanned: true,
            usual_scan: 100,
            elastic: false,
            inserts: None,
            overhang: 0,
        }
    }

    /// The same, with room for keys up to `capacity`.
    pub fn growing_to(self, capacity: u64) -> Self {
        Self { capacity, ..self }
    }

    /// The same, expecting a trial to add up to `rows`. Unless address space is limited, it
    /// leaves room for a much faster machine or an overlong trial.
    pub fn growing_by(self, rows: u64) -> Self {
        let room = rows.saturating_mul(16).max(1 << 24);
        Self {
            capacity: self.capacity.saturating_add(room).min(RowId::LAST_KEY),
            expected_rows: self.expected_rows.saturating_add(rows),
            elastic: true,
            ..self
        }
    }

    /// Says how its rows follow from the number of transactions, for estimates of memory.
    #[doc(hidden)]
    pub fn inserting(self, rows_at_start: u64, per_transaction: f64) -> Self {
        Self { inserts: Some(Inserts { rows_at_start, per_transaction }), ..self }
    }

    /// Says that a scan may look up this many keys past its last row. Each is given a place.
    #[doc(hidden)]
    pub fn scanned_past_end(self, overhang: u64) -> Self {
        Self { overhang, ..self }
    }

    /// The rows that it has after this many transactions.
    pub(super) fn rows_after(&self, transactions: u64) -> u64 {
        self.inserts.map_or(self.expected_rows, |Inserts { rows_at_start, per_transaction }| {
            let inserted = (per_transaction * transactions as f64) as u64;
            rows_at_start.saturating_add(inserted).min(self.expected_rows)
        })
    }

    /// The same, with room for only `headroom` times what this many transactions add.
    pub(crate) fn with_headroom(self, headroom: u64, transactions: u64) -> Self {
        /// This holds over [`LARGE_TABLE_ROWS`] small rows, so they stay packed.
        const LEAST_ROOM_BYTES: usize = 8 << 20;
        if !self.elastic {
            return self;
        }
        let at_start = self.inserts.map_or(self.first_rows, |inserts| inserts.rows_at_start);
        let growth = self.rows_after(transactions).saturating_sub(at_start);
        let least = (LEAST_ROOM_BYTES / self.image_bytes().max(LINE_BYTES)) as u64;
        let room = growth.saturating_mul(headroom).max(least).saturating_add(self.overhang);
        Self { capacity: at_start.saturating_add(room).min(self.capacity), ..self }
    }

    /// The same, behind another index.
    pub fn indexed(self, index: Index) -> Self {
        Self { index, ..self }
    }

    /// The same behind a tree that takes any key below [`RowId::LAST_KEY`]. It loads fastest if
    /// row `n` has the key `n << spacing_bits`.
    pub fn sparse_tree(self, spacing_bits: u32) -> Self {
        Self { index: Index::Tree, spacing_bits: Some(spacing_bits), ..self }
    }

    /// Says whether transactions scan it. If they never do, its inserts need not guard gaps.
    pub fn scanned(self, scanned: bool) -> Self {
        Self { scanned, ..self }
    }

    /// Says about how many rows a scan covers, for protocols that cut the table into ranges.
    pub fn usual_scan(self, rows: u64) -> Self {
        Self { usual_scan: rows.max(1), ..self }
    }

    /// The rows that it starts with, and how many keys apart they are. If it starts empty, the rows
    /// that it is expected to get.
    #[doc(hidden)]
    pub fn extent(&self) -> (u64, u64) {
        let rows = if self.first_rows > 0 { self.first_rows } else { self.expected_rows };
        (rows.max(1), 1 << self.spacing_bits.unwrap_or(0))
    }

    pub(crate) fn is_scanned(&self) -> bool {
        self.scanned
    }

    /// Whether its scans and inserts also touch the row before their keys, to keep phantoms out.
    #[inline]
    #[doc(hidden)]
    pub fn guards_gaps(&self) -> bool {
        self.index == Index::Tree && self.scanned
    }

    /// Keys are below this.
    #[inline]
    #[doc(hidden)]
    pub fn key_end(&self) -> u64 {
        if self.spacing_bits.is_some() { RowId::LAST_KEY } else { self.capacity }
    }

    /// A row without its header: the tag and the fields.
    pub(crate) fn image_bytes(&self) -> usize {
        self.fields.saturating_add(1).saturating_mul(WORD_BYTES)
    }

    /// Rows take whole cache lines, so that none shares one with its neighbour. The exception is
    /// small rows in a large table, where neighbours are seldom in use together.
    pub(super) fn row_bytes(&self, header_bytes: usize) -> usize {
        let bytes = header_bytes.next_multiple_of(WORD_BYTES) + self.image_bytes();
        let packed = bytes < LINE_BYTES && self.capacity > LARGE_TABLE_ROWS;
        if packed { bytes } else { bytes.next_multiple_of(LINE_BYTES) }
    }
}
