//! Reads the topology from `/sys`.
//!
//! Kernels differ in which files they offer, package ids need not start at 0, and core ids repeat
//! even inside a package. So CPUs are grouped by their lists of siblings wherever those exist.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::{Cache, Cpu, Topology, TopologyError, caches, cpu_list};

/// Cores whose capacity is below this share of the largest are efficiency cores. Favoured cores of
/// one kind differ by a few percent.
const EFFICIENCY_CAPACITY: f64 = 0.85;
const CAPACITY_FILES: [&str; 2] = ["cpu_capacity", "acpi_cppc/nominal_perf"];

impl Topology {
    /// Reads the tree at `root/sys`. Every CPU is allowed, whatever this process's own affinity.
    pub fn read(root: &Path) -> Result<Self, TopologyError> {
        let devices = root.join("sys/devices");
        let base = devices.join("system/cpu");
        let file = |id: usize, name: &str| base.join(format!("cpu{id}/{name}"));
        let mut ids = list(&base.join("online")).unwrap_or_else(|| {
            let online = |&id: &usize| text(&file(id, "online")).is_none_or(|state| state != "0");
            numbered(&base, "cpu").into_iter().filter(online).collect()
        });
        ids.sort_unstable();
        ids.dedup();
        if ids.is_empty() {
            let remedy = "name a folder that holds a Linux `sys` tree";
            return Err(TopologyError(format!(
                "{}: found no online CPU; {remedy}",
                base.display()
            )));
        }

        let isolated = list(&base.join("isolated")).unwrap_or_default();
        let atoms = list(&devices.join("cpu_atom/cpus")).unwrap_or_default();
        let capacity = |id| {
            let mut figures =
                CAPACITY_FILES.iter().filter_map(|name| text(&file(id, name))?.parse().ok());
            figures.find(|&figure: &f64| figure > 0.0)
        };
        let largest = ids.iter().filter_map(|&id| capacity(id)).fold(0.0, f64::max);
        let (mut sockets, mut cores) = (BTreeMap::new(), BTreeMap::new());
        let cpu = |id| {
            let folder = file(id, "topology");
            let package =
                GroupKey::read(&folder, ["package_cpus", "core_siblings"], "physical_package_id");
            let next = sockets.len();
            let socket = *sockets.entry(package).or_insert(next);
            let core = GroupKey::read(&folder, ["core_cpus", "thread_siblings"], "core_id")
                .map_or(id, |core| *cores.entry((socket, core)).or_insert(id));
            let small = capacity(id).is_some_and(|own| own < largest * EFFICIENCY_CAPACITY);
            let efficiency = small || atoms.contains(&id);
            Cpu { id, socket, core, efficiency, isolated: isolated.contains(&id), allowed: true }
        };
        let cpus = ids.iter().copied().map(cpu).collect();

        let node_base = devices.join("system/node");
        let nodes = list(&node_base.join("online")).unwrap_or_else(|| numbered(&node_base, "node"));
        Ok(Self { cpus, nodes: nodes.len().max(1), caches: read_caches(&base, &ids) })
    }
}

/// Each CPU lists the caches that it uses, so one cache is known by the lowest CPU that shares it.
fn read_caches(base: &Path, ids: &[usize]) -> Vec<Cache> {
    let mut sizes = BTreeMap::new();
    for id in ids {
        let folder = base.join(format!("cpu{id}/cache"));
        let read = |index| {
            let file = |name| folder.join(format!("index{index}/{name}"));
            text(&file("type")).filter(|kind| kind != "Instruction")?;
            let sharers = list(&file("shared_cpu_list"))
                .or_else(|| cpu_list::parse_mask(&text(&file("shared_cpu_map"))?))?;
            let level: usize = text(&file("level"))?.parse().ok()?;
            let kib: u32 = text(&file("size"))?.strip_suffix('K')?.parse().ok()?;
            Some(((level, sharers.into_iter().min()), u64::from(kib) << 10))
        };
        sizes.extend(numbered(&folder, "index").into_iter().filter_map(read));
    }
    caches::count(sizes.into_iter().map(|((level, _), bytes)| (level, bytes)))
}

/// What the CPUs of one core or one package have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum GroupKey {
    LowestMember(usize),
    Id(u64),
}

impl GroupKey {
    fn read(folder: &Path, member_files: [&str; 2], id_file: &str) -> Option<Self> {
        let members = member_files.iter().find_map(|name| {
            list(&folder.join(format!("{name}_list")))
                .or_else(|| cpu_list::parse_mask(&text(&folder.join(name))?))
        });
        let lowest = members.and_then(|members| members.into_iter().min()).map(Self::LowestMember);
        lowest.or_else(|| text(&folder.join(id_file))?.parse().ok().map(Self::Id))
    }
}

/// Some kernels pad these files with zero bytes.
fn text(path: &Path) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    Some(text.trim_matches(|c: char| c.is_whitespace() || c == '\0').to_owned())
}

fn list(path: &Path) -> Option<Vec<usize>> {
    cpu_list::parse(&text(path)?).filter(|ids| !ids.is_empty())
}

/// The numbers of the entries of `folder` that are named `prefix` and a number.
fn numbered(folder: &Path, prefix: &str) -> Vec<usize> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.strip_prefix(prefix)?.parse().ok())
        .collect()
}
