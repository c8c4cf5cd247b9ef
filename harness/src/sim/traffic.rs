//! Counts of what moved between the caches.

use std::collections::BTreeMap;
use std::num::NonZeroU16;

use lockbench_kernels::platform::Nanos;

use super::line::LINE_BYTES;
use super::scope::with_labels;
use super::time::Picos;

/// The name of the lines that nobody labelled.
const UNNAMED: &str = "unnamed";

/// What a timed simulation counted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Accesses to a shared line, hits included.
    pub accesses: u64,
    /// Accesses that went to memory.
    pub memory_reads: u64,
    /// The transfers between cores, by the name of the line.
    pub lines: BTreeMap<&'static str, Transfers>,
}

/// Accesses that had to fetch a line from another core, or take away its copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfers {
    /// How many lines of this name have been transferred, since the simulation began.
    pub lines: u64,
    /// How many transfers there were.
    pub count: u64,
    /// Those that involved another socket.
    pub cross_socket: u64,
    /// The time that they took, queueing included.
    pub time: Nanos,
}

impl Traffic {
    /// The transfers of all lines.
    pub fn transfers(&self) -> Transfers {
        self.lines.values().fold(Transfers::default(), |sum, line| Transfers {
            lines: sum.lines + line.lines,
            count: sum.count + line.count,
            cross_socket: sum.cross_socket + line.cross_socket,
            time: sum.time + line.time,
        })
    }
}

/// The place of a label in a [`TrafficCounter`], from 1.
#[derive(Clone, Copy)]
pub(super) struct NameId(NonZeroU16);

/// The running counts from which a [`Traffic`] is taken.
#[derive(Default)]
pub(super) struct TrafficCounter {
    pub(super) accesses: u64,
    pub(super) memory_reads: u64,
    names: Vec<(&'static str, Transfers)>,
}

impl TrafficCounter {
    /// Finds the label of a line at its first transfer, and counts one more line under that label.
    #[cold]
    pub(super) fn name_of(&mut self, address: usize) -> NameId {
        let line = address - address % LINE_BYTES;
        let found = with_labels(|labels| {
            labels.find(address..address + 1).or_else(|| labels.find(line..line + LINE_BYTES))
        });
        let name = found.flatten().unwrap_or(UNNAMED);
        let index = self.names.iter().position(|&(known, _)| known == name).unwrap_or_else(|| {
            self.names.push((name, Transfers::default()));
            self.names.len() - 1
        });
        self.names[index].1.lines += 1;
        NameId(NonZeroU16::MIN.saturating_add(index as u16))
    }

    #[inline]
    pub(super) fn transfer(&mut self, name: NameId, cross_socket: bool, time: Picos) {
        let transfers = &mut self.names[usize::from(name.0.get() - 1)].1;
        transfers.count += 1;
        transfers.cross_socket += u64::from(cross_socket);
        transfers.time += time.nanos();
    }

    /// Returns the counts so far, and resets all but the number of lines under each label.
    pub(super) fn take(&mut self) -> Traffic {
        use std::mem::{replace, take};
        let lines = self.names.iter_mut().map(|(name, transfers)| {
            let fresh = Transfers { lines: transfers.lines, ..Transfers::default() };
            (*name, replace(transfers, fresh))
        });
        Traffic {
            accesses: take(&mut self.accesses),
            memory_reads: take(&mut self.memory_reads),
            lines: lines.filter(|(_, transfers)| transfers.count > 0).collect(),
        }
    }
}
