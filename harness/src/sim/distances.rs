//! How far a line's copies are from a core, and what each distance costs.

use lockbench_profiles::machine::{MOST_DOMAINS, Machine};

use super::cpus::VirtualCpu;
use super::directory::{CoreSet, DomainSet};
use super::time::Picos;

/// What a core has in common with the cache that it asks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Distance {
    /// The last-level cache.
    Domain,
    /// The socket, which has several domains.
    Socket,
    /// Nothing.
    Cross,
}

/// The layout of a machine, and its costs.
pub(super) struct Distances {
    /// For each domain, its socket. For each socket, its domains.
    sockets: [u8; MOST_DOMAINS],
    domains: Vec<DomainSet>,
    /// For each domain.
    cores: Vec<CoreSet>,
    /// Indexed by [`Distance`].
    transfer: [Picos; 3],
    move_service: [Picos; 3],
    pub(super) copy_service: Picos,
    pub(super) sibling: Picos,
    pub(super) shared_cache: Picos,
    /// Of the core's own socket, and of another.
    memory: [Picos; 2],
}

impl Distances {
    pub(super) fn new(machine: &Machine) -> Self {
        let mut cores = vec![CoreSet::default(); machine.domains()];
        let (mut sockets, mut domains) = ([0; MOST_DOMAINS], vec![0; machine.sockets]);
        for cpu in (0..machine.cores()).map(|id| VirtualCpu::of(machine, id)) {
            cores[usize::from(cpu.domain)].insert(cpu);
            sockets[usize::from(cpu.domain)] = cpu.socket;
            domains[usize::from(cpu.socket)] |= cpu.domain_bit();
        }
        let (socket, service) = (machine.socket_transfer_ns, machine.socket_service_ns);
        let divided = machine.domains_per_socket() > 1;
        let domain = if divided { machine.domain_transfer_ns.min(socket) } else { socket };
        Self {
            sockets,
            domains,
            cores,
            transfer: [domain, socket, machine.cross_transfer_ns].map(Picos::of),
            // Within a domain, the service time shrinks as the latency does.
            move_service: [service * domain / socket, service, machine.cross_service_ns]
                .map(Picos::of),
            copy_service: Picos::of(machine.copy_service_ns),
            sibling: Picos::of(machine.sibling_transfer_ns),
            shared_cache: Picos::of(machine.shared_cache_ns),
            memory: [machine.memory_ns, machine.remote_memory_ns].map(Picos::of),
        }
    }

    /// The distance to the copy that decides a miss, among those in `holders`, and its socket. A
    /// reader asks the nearest. A writer must also hear from the farthest.
    #[inline]
    pub(super) fn to_copy(
        &self,
        holders: DomainSet,
        cpu: VirtualCpu,
        write: bool,
    ) -> (Distance, u8) {
        let (domain, socket) = (cpu.domain_bit(), self.domains[usize::from(cpu.socket)]);
        let within =
            |near: DomainSet| if write { holders & !near == 0 } else { holders & near != 0 };
        if within(domain) {
            (Distance::Domain, cpu.socket)
        } else if within(socket) {
            (Distance::Socket, cpu.socket)
        } else {
            // Counting on from the core's own socket spreads the load over the links.
            let own = socket.trailing_zeros();
            let next = (holders & !socket).rotate_right(own).trailing_zeros();
            (Distance::Cross, self.sockets[((own + next) % DomainSet::BITS) as usize])
        }
    }

    /// The cores that share a last-level cache with `cpu`.
    #[inline]
    pub(super) fn neighbours(&self, cpu: VirtualCpu) -> &CoreSet {
        &self.cores[usize::from(cpu.domain)]
    }

    #[inline]
    pub(super) fn transfer(&self, distance: Distance) -> Picos {
        self.transfer[distance as usize]
    }

    /// How long a line serves nobody else while it changes owner.
    #[inline]
    pub(super) fn move_service(&self, distance: Distance) -> Picos {
        self.move_service[distance as usize]
    }

    #[inline]
    pub(super) fn memory(&self, home: u8, cpu: VirtualCpu) -> Picos {
        self.memory[usize::from(home != cpu.socket)]
    }
}
