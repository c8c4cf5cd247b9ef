//! Reads hwloc's XML export of another machine, without letting a damaged file crash this process.

use std::iter;
use std::path::Path;
use std::time::Duration;

use lockbench_input::text;

use super::process::{Allowance, Children, ForkPolicy};
use crate::topology::hwloc::load;
use crate::topology::{Topology, TopologyError};

const XML_LIMIT_MIB: u64 = 16;

impl Topology {
    /// The machine that `lstopo FILE.xml` described, in a file of at most 16 MiB. A child
    /// process, forked under `policy`, tries the file first.
    pub fn from_xml(path: &Path, policy: ForkPolicy) -> Result<Self, TopologyError> {
        // The library's own file reader panics on a missing file.
        let xml = text::read(path, XML_LIMIT_MIB).map_err(|e| TopologyError(e.to_string()))?;
        let refused = |error| TopologyError(format!("cannot read {}: {error}", path.display()));
        policy.check().map_err(refused)?;
        let loaded = load_in_child(&xml, policy).and_then(|()| load(Some(&xml)));
        loaded.map_err(|cause| {
            let remedy = "export one with `lstopo FILE.xml`";
            TopologyError(format!("{}: not an hwloc topology ({cause}); {remedy}", path.display()))
        })
    }
}

/// hwloc can crash on a damaged file, so a child process reads it first.
fn load_in_child(xml: &str, policy: ForkPolicy) -> Result<(), String> {
    let timeout = Duration::from_secs(60);
    let mut children = Children::new(policy);
    let work = || load(Some(xml)).err().unwrap_or_default().into_bytes();
    let started = children.start((), Allowance { idle: timeout, total: timeout }, work);
    started.map_err(|error| error.to_string())?;
    match iter::repeat_with(|| children.wait()).find_map(|ended| ended) {
        Some(((), Ok(cause))) if cause.is_empty() => Ok(()),
        Some(((), Ok(cause))) => Err(String::from_utf8_lossy(&cause).into_owned()),
        _ => Err("hwloc gave up on it".to_owned()),
    }
}
