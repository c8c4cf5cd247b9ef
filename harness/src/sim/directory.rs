//! The directory entry of a cache line: who has a copy, and until when the line is busy.

use lockbench_profiles::machine::{MOST_CORES, MOST_DOMAINS};

use super::cpus::VirtualCpu;
use super::time::Picos;
use super::traffic::NameId;

/// No CPU.
pub(super) const NOBODY: u16 = u16::MAX;

/// What a line takes in the hash table: its number, its state and a control byte.
pub(super) const ENTRY_BYTES: u64 = size_of::<(usize, LineState)>() as u64 + 1;

/// A bit for each [domain](VirtualCpu::domain).
pub(super) type DomainSet = u32;

const _: () = assert!(MOST_DOMAINS <= DomainSet::BITS as usize && MOST_CORES <= 1 << u8::BITS);

/// The numbers of the domains in `set`.
pub(super) fn domains_in(mut set: DomainSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

/// A bit for each core.
#[derive(Clone, Copy, Default)]
pub(super) struct CoreSet([u64; MOST_CORES / 64]);

impl CoreSet {
    #[inline]
    pub(super) fn contains(&self, cpu: VirtualCpu) -> bool {
        self.0[usize::from(cpu.core / 64)] >> (cpu.core % 64) & 1 == 1
    }

    #[inline]
    pub(super) fn insert(&mut self, cpu: VirtualCpu) {
        self.0[usize::from(cpu.core / 64)] |= 1 << (cpu.core % 64);
    }

    #[inline]
    pub(super) fn intersects(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0).fold(0, |both, (one, other)| both | one & other) != 0
    }
}

/// All that the model knows of one line.
#[derive(Clone, Copy, Default)]
pub(super) struct LineState {
    /// The cores with a copy in their private caches.
    pub(super) cores: CoreSet,
    /// When the latest miss or write ends. The next miss queues behind it.
    pub(super) busy_until: Picos,
    /// When the latest write ends. No other thread can read the line sooner.
    pub(super) write_ends: Picos,
    /// The domains with a copy: those that have used the line in this
    /// [generation](super::capacity), and those that had it in the one before.
    pub(super) recent: DomainSet,
    pub(super) older: DomainSet,
    /// The clock of `last_core` when it used the line. The line's age is measured from this.
    pub(super) used_at: u32,
    /// The core that last used the line, and the one that last missed on it.
    pub(super) last_core: u8,
    pub(super) last_fetcher: u8,
    /// The CPU that last wrote the line, or `NOBODY` once another CPU has read that write.
    pub(super) writer: u16,
    pub(super) name: Option<NameId>,
    /// The socket whose memory the line belongs to.
    pub(super) home: u8,
    pub(super) exclusive: bool,
    /// Whether it has been written since it came from memory.
    pub(super) written: bool,
    /// Whether it has been neither written nor missed on since the simulation first met it.
    pub(super) fresh: bool,
    /// Whether a thread is spinning on the line, and must be woken by the next write.
    pub(super) watched: bool,
}

impl LineState {
    /// The domains with a copy.
    #[inline]
    pub(super) fn domains(&self) -> DomainSet {
        self.recent | self.older
    }

    /// Gives the core of `cpu` a copy. It is the only one if `exclusive`.
    #[inline]
    pub(super) fn fetch_into(&mut self, cpu: VirtualCpu, exclusive: bool) {
        if exclusive {
            self.cores = CoreSet::default();
        }
        self.cores.insert(cpu);
        (self.exclusive, self.last_fetcher, self.writer) = (exclusive, cpu.core, NOBODY);
    }
}
