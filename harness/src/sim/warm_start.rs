//! Where a line lies when a simulation first meets it.
//!
//! A trial is far too short to fill the caches, so they start as if the threads had long been using
//! the data at random. A line's past is drawn when it is first needed, going back in time. Each
//! step is a visit by some domain, which left a copy there. The walk ends at a visit that wrote the
//! line, since that took away all earlier copies, or at the age at which copies are evicted. That
//! age is the one at which the asking domain's cache is just full.
//!
//! Which domains visit lines, and how often a visit writes, are taken from the lines that the
//! simulation has met so far. So data that is only read has copies in every domain, and each holds
//! no more than it would alone. Data that is written is spread over the domains, which together
//! hold more of it, but mostly far from the thread that wants it next.

use lockbench_profiles::machine::Machine;

use super::cpus::VirtualCpu;
use super::directory::DomainSet;
use super::line::LINE_BYTES;
use super::rng::SeededRng;

/// By this many visits nearly every domain has had its turn.
const MOST_VISITS: usize = 64;

/// A line's place in memory, and its copies.
#[derive(Clone, Copy, Default)]
pub(super) struct Past {
    pub(super) home: u8,
    pub(super) domains: DomainSet,
    /// Whether it has been written since it came from memory.
    pub(super) written: bool,
}

pub(super) struct WarmStart {
    /// The size of the data in lines, or `None` if the caches start empty.
    pub(super) footprint: Option<u64>,
    /// The sockets whose memory holds the data, in equal parts.
    homes: Vec<u8>,
    /// For each core, the past of the latest line that it was the first to visit.
    latest: Vec<Past>,
    /// How many lines each domain has been the first to visit, and their sum.
    visits: Vec<u64>,
    pub(super) all_visits: u64,
    visitors: DomainSet,
    /// How many of those visits went on to write the line.
    pub(super) writes: u64,
}

impl WarmStart {
    pub(super) fn new(machine: &Machine, homes: Vec<u8>, footprint_bytes: Option<u64>) -> Self {
        Self {
            footprint: footprint_bytes.map(|bytes| bytes / LINE_BYTES as u64),
            homes,
            latest: vec![Default::default(); machine.cores()],
            visits: vec![0; machine.domains()],
            all_visits: 0,
            visitors: 0,
            writes: 0,
        }
    }

    /// The past of a line that `cpu` is the first to visit. One that is of the `same_object` as its
    /// latest shares that one's. The domain of `cpu` holds `room` lines, and has used `used` so far,
    /// which have displaced as many of those that it started with.
    #[inline(never)]
    pub(super) fn recall(
        &mut self,
        cpu: VirtualCpu,
        same_object: bool,
        (room, used): (u64, u64),
        rng: &mut SeededRng,
    ) -> Past {
        self.visits[usize::from(cpu.domain)] += 1;
        self.all_visits += 1;
        self.visitors |= cpu.domain_bit();
        if !same_object {
            self.latest[usize::from(cpu.core)] = self.draw(cpu, room, used, rng);
        }
        self.latest[usize::from(cpu.core)]
    }

    fn draw(&self, cpu: VirtualCpu, room: u64, used: u64, rng: &mut SeededRng) -> Past {
        let mut past = Past { home: rng.pick(&self.homes), ..Past::default() };
        let Some(footprint) = self.footprint.filter(|_| used < room) else { return past };

        // These are rates, relative to `all_visits`. The domain has a copy if its own visit comes
        // before both another's write and eviction, so `own / (own + foreign_writes + eviction)`
        // must be the share of the data that it holds.
        let (own, all) = (self.visits[usize::from(cpu.domain)] as f64, self.all_visits as f64);
        let foreign_writes = self.writes as f64 * (all - own) / all;
        let data_per_room = footprint.saturating_sub(used) as f64 / (room - used) as f64;
        let eviction = (own * data_per_room - own - foreign_writes) as u64;
        for _ in 0..MOST_VISITS {
            let mut drawn = rng.below(self.all_visits.saturating_add(eviction));
            let visitor = self.visits.iter().position(|&visits| {
                let found = drawn < visits;
                drawn = drawn.wrapping_sub(visits);
                found
            });
            let Some(visitor) = visitor else { break };
            past.domains |= 1 << visitor;
            past.written = rng.below(self.all_visits) < self.writes;
            if past.written || past.domains == self.visitors {
                break;
            }
        }
        past
    }
}
