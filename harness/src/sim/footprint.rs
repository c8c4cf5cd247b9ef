//! What a simulation itself takes of the host's memory.

use lockbench_profiles::machine::Machine;

use super::caches::ENTRY_BYTES;
use super::line::LINE_BYTES;

/// The address space of a virtual thread's stack.
pub const STACK_BYTES: usize = 512 << 10;

/// The peak size of the table of cache lines, if threads on this many sockets touch this much data.
pub fn line_table_bytes(machine: &Machine, sockets: usize, touched_bytes: u64) -> u64 {
    // Evicted lines are dropped each time that the shared caches have turned over.
    let cached_bytes = (machine.shared_cache_kib as u64 * sockets as u64) << 10;
    let lines = touched_bytes.min(2 * cached_bytes) / LINE_BYTES as u64;
    // The table doubles when it is seven eighths full, and for that moment the old one exists too.
    (lines * 8 / 7).next_power_of_two() * ENTRY_BYTES * 3 / 2
}
