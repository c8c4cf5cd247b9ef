//! What a simulation itself takes of the host's memory.

use lockbench_profiles::machine::Machine;

use super::capacity::generation_of;
use super::directory::ENTRY_BYTES;
use super::line::LINE_BYTES;

/// The address space of a virtual thread's stack.
pub const STACK_BYTES: usize = 512 << 10;

/// The peak size of the table of cache lines, if this many threads touch this much data.
pub fn line_table_bytes(machine: &Machine, threads: usize, touched_bytes: u64) -> u64 {
    let cores = machine.cores().min(threads);
    let sockets = machine.sockets.min(threads);
    let cached_kib = machine.shared_cache_kib * sockets + machine.private_cache_kib * cores;
    // The table has the lines of two generations.
    let lines = touched_bytes.min(2 * generation_of((cached_kib as u64) << 10)) / LINE_BYTES as u64;
    // The table doubles when it is seven eighths full, and for that moment the old one exists too.
    (lines * 8 / 7).next_power_of_two() * ENTRY_BYTES * 3 / 2
}
