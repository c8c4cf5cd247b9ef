//! What a process reserves, which is what most limits count, however little of it is touched.
//!
//! A thread maps a stack and a signal stack, each with a guard page. glibc's allocator also maps an
//! *arena* of 64 MiB for each thread, up to eight for each CPU. Left alone under `ulimit -v`, the
//! arenas take what the stacks and the tables need, so a trial is given only as many as fit.

use std::ops::Add;
use std::{env, thread};

use super::limits::{Ceiling, Limits};

/// Address space. Only the pages that are touched take memory.
pub(super) const STACK_BYTES: usize = 512 << 10;
/// The signal stack and the guard pages of a thread.
const STACK_EXTRA_BYTES: u64 = 32 << 10;
const ARENA_BYTES: u64 = 64 << 20;
const ARENAS_PER_CPU: u64 = 8;

/// An amount of each thing that [`Limits`] has a ceiling for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reservation {
    address_bytes: u64,
    writable_bytes: u64,
    mappings: u64,
    threads: u64,
}

/// What a ceiling counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    /// Bytes of address space.
    Bytes,
    /// Separate mappings.
    Mappings,
    /// Threads and processes.
    Threads,
}

/// A ceiling that a reservation does not fit under.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shortfall {
    /// What it counts.
    pub resource: Resource,
    /// The ceiling.
    pub ceiling: Ceiling,
    /// How much is needed, beside what is already taken.
    pub needed: u64,
}

impl Reservation {
    /// Memory that may be written.
    pub fn memory(bytes: u64) -> Self {
        Self { address_bytes: bytes, writable_bytes: bytes, ..Self::default() }
    }

    /// The threads of a trial.
    pub fn threads(count: u64) -> Self {
        let stacks = Self::memory(count * (STACK_BYTES as u64 + STACK_EXTRA_BYTES));
        Self { mappings: 4 * count, threads: count, ..stacks }
    }

    /// The stacks of virtual threads, each of `bytes` and a guard page.
    pub fn stacks(count: u64, bytes: usize) -> Self {
        Self { mappings: 2 * count, ..Self::memory(count * (bytes as u64 + (4 << 10))) }
    }

    /// A child process apart from its work. It starts one thread, which has an arena.
    pub fn process() -> Self {
        /// For the harness, for the record, and for the parent to grow as the run goes on.
        const SPARE_BYTES: u64 = 24 << 20;
        const SPARE_MAPPINGS: u64 = 256;
        Self {
            address_bytes: SPARE_BYTES + ARENA_BYTES,
            writable_bytes: SPARE_BYTES,
            mappings: SPARE_MAPPINGS,
            threads: 1,
        }
    }

    /// Arenas for this many threads, beside the one of [`process`](Self::process).
    pub fn arenas(count: u64) -> Self {
        /// glibc maps twice an arena's size for a moment, to align it.
        const ALIGNING: u64 = 2;
        let more = count.saturating_sub(1);
        let address_bytes = (more + more.min(ALIGNING)) * ARENA_BYTES;
        // An arena starts with a small part that is writable.
        Self { address_bytes, writable_bytes: count << 18, mappings: 2 * count, threads: 0 }
    }

    /// How many arenas this many threads get if nothing limits them.
    pub fn usual_arenas(threads: u64) -> u64 {
        let cpus = thread::available_parallelism().map_or(1, |cpus| cpus.get() as u64);
        let chosen = env::var("MALLOC_ARENA_MAX").ok().and_then(|most| most.parse().ok());
        // The count includes the arena of the main thread.
        threads.min(chosen.filter(|&most| most > 0).unwrap_or(ARENAS_PER_CPU * cpus) - 1)
    }

    /// Makes the threads that this process starts from now on share this many arenas.
    pub fn limit_arenas(count: u64) {
        let with_main = i32::try_from(count + 1).unwrap_or(i32::MAX);
        #[cfg(target_env = "gnu")]
        // SAFETY: the call takes only integers.
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, with_main)
        };
        let _ = with_main;
    }

    /// The first of `limits` that this does not fit under.
    pub fn shortfall(self, limits: &Limits) -> Option<Shortfall> {
        let wanted = [
            (Resource::Threads, limits.threads, self.threads),
            (Resource::Mappings, limits.mappings, self.mappings),
            (Resource::Bytes, limits.address_space, self.address_bytes),
            (Resource::Bytes, limits.writable, self.writable_bytes),
        ];
        wanted.into_iter().find_map(|(resource, ceiling, needed)| {
            let ceiling = ceiling.filter(|ceiling| needed > ceiling.room())?;
            Some(Shortfall { resource, ceiling, needed })
        })
    }
}

impl Add for Reservation {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            address_bytes: self.address_bytes.saturating_add(other.address_bytes),
            writable_bytes: self.writable_bytes.saturating_add(other.writable_bytes),
            mappings: self.mappings + other.mappings,
            threads: self.threads + other.threads,
        }
    }
}
