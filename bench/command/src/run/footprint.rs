//! What a trial takes of this machine: the memory that it touches, and all that it reserves.

use lockbench_harness::host::{CLIENT_BYTES, Limits, Reservation, Shortfall};
use lockbench_harness::sim::footprint::{STACK_BYTES, line_table_bytes};
use lockbench_subjects::definition::Needs;
use lockbench_subjects::usage::Usage;

use super::conditions::Conditions;

/// The program itself, and what a trial's process inherits.
const PROCESS_BYTES: u64 = 24 << 20;
/// The default stack of a thread that loads data.
const LOADER_BYTES: u64 = 2 << 20;
/// A simulated step touches about a quarter of a new row, or of a new cache line if rows are small.
const STEPS_PER_NEW_ROW: u64 = 4;
const LINE_BYTES: u64 = 64;

/// How a point was fitted into this machine.
#[derive(Clone, Copy, Default)]
pub(super) struct Footprint {
    pub(super) usage: Usage,
    /// The memory that set-up fills.
    pub(super) setup_bytes: u64,
    /// Set if its tables must reserve less room than usual.
    pub(super) headroom: Option<u64>,
    /// Set if its threads may have only this many of the allocator's arenas.
    arenas: Option<u64>,
}

impl Footprint {
    /// Keeps the calling process, which is to run the trial, to what was planned.
    pub(super) fn enforce(&self) {
        self.arenas.into_iter().for_each(Reservation::limit_arenas);
    }
}

/// A trial of a subject with these needs.
pub(super) struct Demand<'a> {
    pub(super) needs: Needs,
    pub(super) clients: usize,
    pub(super) how: &'a Conditions,
    /// The steps that it takes, if it is simulated.
    pub(super) steps: u64,
}

impl Demand<'_> {
    /// Its likely peak memory.
    pub(super) fn memory_bytes(&self) -> u64 {
        let harness = PROCESS_BYTES + CLIENT_BYTES * self.threads();
        peak_bytes(&self.needs).saturating_add(harness + self.simulator_bytes(self.steps))
    }

    /// Fits it under `limits`, with as many arenas as there is room for.
    pub(super) fn fit(&self, limits: &Limits) -> Result<Footprint, Shortfall> {
        let (usage, threads) = (self.needs.usage, self.threads());
        // A vector may have reserved as much again as it holds, and operations vary.
        let heap = usage.heap_bytes.unwrap_or(peak_bytes(&self.needs));
        let heap = heap.saturating_add(CLIENT_BYTES * threads).saturating_mul(2);
        let own = Reservation::process()
            + Reservation::memory(usage.reserved_bytes)
            + Reservation::memory(heap);
        let footprint = Footprint { usage, ..Footprint::default() };
        if self.how.target.profile.is_some() {
            // The one more is the coordinator. A trial may take many more steps than it aims at.
            let stacks = Reservation::stacks(threads + 1, STACK_BYTES);
            let all = own + stacks + Reservation::memory(self.simulator_bytes(u64::MAX));
            return all.shortfall(limits).map_or(Ok(footprint), Err);
        }
        let cpus = self.how.cpus as u64;
        let loaders = if usage.parallel_setup { cpus } else { 0 };
        let own = own + Reservation::threads(threads) + Reservation::memory(loaders * LOADER_BYTES);
        let with = |arenas| (own + Reservation::arenas(arenas)).shortfall(limits);
        // With fewer arenas than running threads, the trial would measure the allocator's locks.
        let usual = Reservation::usual_arenas(threads);
        let fewest = usual.min(cpus);
        with(fewest).map_or(Ok(()), Err)?;
        let fitting = || (fewest..=usual).rfind(|&arenas| with(arenas).is_none());
        Ok(Footprint { arenas: limits.address_space.and_then(|_| fitting()), ..footprint })
    }

    /// Clients of both kinds, and background threads.
    fn threads(&self) -> u64 {
        let usage = self.needs.usage;
        (self.clients + usage.extra_clients + usage.background_threads) as u64
    }

    fn simulator_bytes(&self, steps: u64) -> u64 {
        let target = &self.how.target;
        let Some((machine, _)) = target.profile.as_ref().filter(|_| !self.how.perturb) else {
            return 0;
        };
        let row_bytes = self.needs.usage.row_bytes.max(LINE_BYTES);
        let touched = (steps / STEPS_PER_NEW_ROW).saturating_mul(row_bytes);
        line_table_bytes(machine, self.threads() as usize, touched.min(peak_bytes(&self.needs)))
    }
}

/// The memory that the subject itself is likely to touch.
pub(super) fn peak_bytes(needs: &Needs) -> u64 {
    needs.usage.peak_bytes.unwrap_or(needs.memory_bytes)
}
