//! The policies for pinning threads to CPUs, and the placement that one gives a trial's threads.
//! They work on the operating system's CPU ids, never on positions in a list.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use lockbench_input::names::{self, UnknownName};

use super::{Cpu, Topology, cpu_list};
use crate::record::{Boundaries, Flag, Record};

/// The order in which clients are put on CPUs. Ties go to the lower CPU id.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pin {
    /// Both siblings of a core, socket by socket.
    Compact,
    /// A socket's cores, the next socket's, and then the siblings.
    #[default]
    Cores,
    /// The sockets in turn, cores before siblings.
    Spread,
    /// The scheduler decides.
    None,
    /// These CPUs, in this order.
    List(Vec<usize>),
}

const POLICIES: [(&str, Pin); 4] = [
    ("compact", Pin::Compact),
    ("cores", Pin::Cores),
    ("spread", Pin::Spread),
    ("none", Pin::None),
];

/// A pin policy that cannot be read, or cannot be followed on this machine.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PinError {
    /// No policy has this name.
    #[error("{0}, or list CPUs like 0,2,4-7")]
    Unknown(#[from] UnknownName),
    /// The list is malformed.
    #[error("`{0}` is not a list of CPUs; write one like 0,2,4-7")]
    Malformed(String),
    /// The list names a CPU twice.
    #[error("CPU {0} is listed twice; list each once, and ask for more threads to share them")]
    Repeated(usize),
    /// A listed CPU is offline, or outside the process's affinity.
    #[error("CPU {id} is offline or not allowed to this process; pin to some of {usable}")]
    Unusable {
        /// The CPU.
        id: usize,
        /// The CPUs that may be listed.
        usable: String,
    },
}

impl FromStr for Pin {
    type Err = PinError;

    fn from_str(typed: &str) -> Result<Self, PinError> {
        if !typed.trim_start().starts_with(|c: char| c.is_ascii_digit()) {
            return Ok(names::find("pin policy", typed, POLICIES, |policy| policy.0)?.1);
        }
        let ids = cpu_list::parse(typed).ok_or_else(|| PinError::Malformed(typed.to_owned()))?;
        let mut seen = BTreeSet::new();
        match ids.iter().find(|&&id| !seen.insert(id)) {
            Some(&id) => Err(PinError::Repeated(id)),
            None => Ok(Self::List(ids)),
        }
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::List(ids) => f.write_str(&cpu_list::show(ids)),
            _ => POLICIES.iter().filter(|(_, pin)| pin == self).try_for_each(|p| f.write_str(p.0)),
        }
    }
}

impl Topology {
    /// The CPUs that `pin` uses, in its order. [`Pin::None`] gives the allowed CPUs by id.
    pub fn order(&self, pin: &Pin) -> Result<Vec<Cpu>, PinError> {
        if let Pin::List(ids) = pin {
            return ids.iter().map(|&id| self.listed(id)).collect();
        }
        // A CPU's `rank` is its position among the hardware threads of its core. Its `turn` is its
        // position among the CPUs of that rank on its socket.
        let (mut ranks, mut turns) = (BTreeMap::new(), BTreeMap::new());
        let mut order = Vec::new();
        for cpu in self.cpus.iter().filter(|cpu| cpu.allowed) {
            let rank = *ranks.entry(cpu.core).and_modify(|rank| *rank += 1).or_insert(0);
            let turn = *turns.entry((cpu.socket, rank)).and_modify(|turn| *turn += 1).or_insert(0);
            let key = match pin {
                Pin::Compact => [cpu.socket, cpu.core, 0],
                Pin::Cores => [rank, cpu.socket, 0],
                Pin::Spread => [rank, turn, cpu.socket],
                Pin::None | Pin::List(_) => [0; 3],
            };
            order.push((key, *cpu));
        }
        order.sort_by_key(|&(key, _)| key);
        Ok(order.into_iter().map(|(_, cpu)| cpu).collect())
    }

    /// How many clients `pin` places before it reaches a second socket, shares a core and runs out
    /// of CPUs.
    pub fn boundaries(&self, pin: &Pin) -> Result<Boundaries, PinError> {
        let order = self.order(pin)?;
        let mut cores = BTreeSet::new();
        let pinned = *pin != Pin::None;
        Ok(Boundaries {
            socket: order.iter().position(|cpu| pinned && cpu.socket != order[0].socket),
            sibling: order.iter().position(|cpu| pinned && !cores.insert(cpu.core)),
            cpus: order.len(),
        })
    }

    fn listed(&self, id: usize) -> Result<Cpu, PinError> {
        let usable = |cpu: &&Cpu| cpu.allowed || cpu.isolated;
        self.cpu(id).filter(usable).copied().ok_or_else(|| {
            let ids: Vec<_> = self.cpus.iter().filter(usable).map(|cpu| cpu.id).collect();
            PinError::Unusable { id, usable: cpu_list::show(&ids) }
        })
    }
}

/// Where each thread of one trial runs. `None` is a thread that *floats*: it is not pinned, and the
/// scheduler moves it among a set of CPUs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Placement {
    /// The CPU of each client. With more clients than CPUs, all float.
    pub clients: Vec<Option<Cpu>>,
    /// The CPU of each background thread, while there are spare ones.
    pub background: Vec<Option<Cpu>>,
    /// Every CPU of the policy, in its order. It is never empty.
    pub pool: Vec<Cpu>,
    pin: Pin,
    boundaries: Boundaries,
}

impl Placement {
    /// Places `clients` clients and `background` background threads.
    pub fn new(
        topology: &Topology,
        pin: &Pin,
        clients: usize,
        background: usize,
    ) -> Result<Self, PinError> {
        let pool = topology.order(pin)?;
        if pool.is_empty() {
            return Err(PinError::Malformed(String::new()));
        }
        let pinned = *pin != Pin::None && clients <= pool.len();
        let (taken, spare) = if pinned { pool.split_at(clients) } else { (&[][..], &[][..]) };
        // A background thread slows a client whose core it shares, so idle cores go first.
        let mut busy: BTreeSet<_> = taken.iter().map(|cpu| cpu.core).collect();
        let (idle, shared): (Vec<Cpu>, Vec<Cpu>) =
            spare.iter().partition(|cpu| busy.insert(cpu.core));
        let mut spare = idle.into_iter().chain(shared);
        Ok(Self {
            clients: (0..clients).map(|id| taken.get(id).copied()).collect(),
            background: (0..background).map(|_| spare.next()).collect(),
            pool,
            pin: pin.clone(),
            boundaries: topology.boundaries(pin)?,
        })
    }

    /// Whether there are more clients than CPUs.
    pub fn oversubscribed(&self) -> bool {
        self.clients.len() > self.pool.len()
    }

    /// The CPUs that background threads share when they have none of their own. These exclude the
    /// clients' CPUs, if any CPU is spare.
    pub(crate) fn background_pool(&self) -> Vec<Cpu> {
        let spare: Vec<_> = self.background.iter().flatten().copied().collect();
        if spare.is_empty() { self.pool.clone() } else { spare }
    }

    /// The CPU of each client in turn or, if they float, the CPUs that they share.
    pub(crate) fn used(&self) -> Vec<Cpu> {
        self.clients.iter().copied().collect::<Option<_>>().unwrap_or_else(|| self.pool.clone())
    }

    /// Writes the policy, the CPUs, the boundaries and the flags that follow from them.
    pub fn describe(&self, record: &mut Record) {
        let used = self.used();
        record.pin = self.pin.to_string();
        record.cpus = used.iter().map(|cpu| cpu.id).collect();
        record.boundaries = self.boundaries;
        if self.oversubscribed() {
            record.flag(Flag::Oversubscribed);
        }
        if used.iter().any(|cpu| cpu.efficiency != used[0].efficiency) {
            record.flag(Flag::MixedCores);
        }
    }
}
