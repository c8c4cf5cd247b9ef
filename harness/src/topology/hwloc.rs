//! Reads the topology through hwloc, from this machine or from an XML export of another.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use hwlocality::object::TopologyObject;
use hwlocality::object::attributes::ObjectAttributes;
use hwlocality::object::types::{CacheType, ObjectType};
use hwlocality::topology::builder::BuildFlags;

use super::{Cpu, Topology, TopologyError, caches};

impl Topology {
    /// This machine, with every CPU allowed.
    pub fn from_hwloc() -> Result<Self, TopologyError> {
        let mut topology = load(None).map_err(|cause| {
            TopologyError(format!("hwloc failed: {cause}; build without the feature `hwloc`"))
        })?;
        // hwloc knows nothing of isolcpus, and names core kinds only on x86.
        if let Ok(kernel) = Self::read(Path::new("/")) {
            for (cpu, same) in
                topology.cpus.iter_mut().filter_map(|c| kernel.cpu(c.id).map(|k| (c, k)))
            {
                cpu.isolated = same.isolated;
                cpu.efficiency |= same.efficiency;
            }
        }
        Ok(topology)
    }
}

/// Reads the given XML export, or else this machine. hwloc may crash on a damaged export.
pub(crate) fn load(xml: Option<&str>) -> Result<Topology, String> {
    fn cause(error: impl Display) -> String {
        error.to_string()
    }
    let builder = hwlocality::Topology::builder().with_flags(BuildFlags::INCLUDE_DISALLOWED);
    let mut builder = builder.map_err(cause)?;
    if let Some(xml) = xml {
        builder = builder.from_xml(xml).map_err(cause)?;
    }
    let machine = builder.build().map_err(cause)?;

    let atoms = (machine.cpu_kinds().into_iter().flatten())
        .filter(|kind| kind.infos.iter().any(|info| info.value() == c"IntelAtom"));
    let atoms: Vec<usize> = atoms
        .flat_map(|kind| kind.cpuset.iter_set().map(usize::from).collect::<Vec<_>>())
        .collect();
    let units = machine.objects_with_type(ObjectType::PU);
    let units: BTreeMap<_, _> = units.filter_map(|unit| Some((unit.os_index()?, unit))).collect();
    let (mut sockets, mut cores) = (BTreeMap::new(), BTreeMap::new());
    let cpu = |(id, unit): (usize, &TopologyObject)| {
        let within = |kind| {
            unit.ancestors().find(|above| above.object_type() == kind).map(|it| it.logical_index())
        };
        let next = sockets.len();
        let socket = *sockets.entry(within(ObjectType::Package)).or_insert(next);
        let core = within(ObjectType::Core).map_or(id, |core| *cores.entry(core).or_insert(id));
        Cpu { id, socket, core, efficiency: atoms.contains(&id), isolated: false, allowed: true }
    };
    let cpus: Vec<_> = units.into_iter().map(cpu).collect();
    if cpus.is_empty() {
        return Err("it has no CPU".to_owned());
    }
    let caches = machine.objects().filter(|object| object.object_type().is_cpu_cache());
    let caches = caches.filter_map(|object| match object.attributes()? {
        ObjectAttributes::Cache(cache) if cache.cache_type() != CacheType::Instruction => {
            Some((cache.depth(), cache.size()?.get()))
        }
        _ => None,
    });
    let nodes = machine.objects_with_type(ObjectType::NUMANode).len().max(1);
    Ok(Topology { cpus, nodes, caches: caches::count(caches) })
}
