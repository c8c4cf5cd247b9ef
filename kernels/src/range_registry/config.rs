//! The sizes that every variant of the range registry is built with.

/// The sizes of a [`RangeRegistry`](super::RangeRegistry).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The most handles alive at a time: 1 to 16,384.
    pub workers: usize,
    /// The number of logical ranges: 1 to [`MOST_RANGES`](Self::MOST_RANGES).
    pub ranges: usize,
    /// The registrations that each range remembers: 1 to [`MOST_RING`](Self::MOST_RING).
    pub ring: usize,
    /// The written keys that each worker remembers: a power of two, and at most 2^24 over all
    /// workers. A transaction with more conflicts with every scan of its ranges.
    pub keys_per_worker: usize,
    /// A promise that every written key, an inserted one too, has a locked row from before its
    /// registration until it is installed, and that no scan reads past such a row. Then a scan
    /// ignores the writers that registered before it, and finishing writes to no list.
    pub scans_meet_locks: bool,
}

impl Config {
    /// The limit on [`ranges`](Self::ranges).
    pub const MOST_RANGES: usize = 1 << 24;
    /// The limit on [`ring`](Self::ring).
    pub const MOST_RING: usize = 1 << 24;

    /// These sizes, with 1,024 to 16,384 keys for each worker: fewer as there are more workers.
    pub fn new(workers: usize, ranges: usize, ring: usize) -> Self {
        let keys_per_worker = ((1 << 20) / workers.next_power_of_two()).clamp(1 << 10, 1 << 14);
        Self { workers, ranges, ring, keys_per_worker, scans_meet_locks: false }
    }
}
