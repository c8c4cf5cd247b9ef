//! Reads the text files of `/proc` and of cgroups.

use std::fs;
use std::path::Path;

/// The value of the first `name: value` line in one of `/proc`'s files.
pub(super) fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
}

/// A figure of `/proc/meminfo`, in bytes.
pub(super) fn kibibytes(meminfo: &str, name: &str) -> Option<u64> {
    field(meminfo, name)?.strip_suffix(" kB")?.parse::<u64>().ok()?.checked_mul(1024)
}

/// The text of a file of this process's cgroup and of each above it, under version 2 or 1.
pub(super) fn cgroup_files(root: &Path, controller: &str, [v2, v1]: [&str; 2]) -> Vec<String> {
    let of_hierarchy = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let file = match controllers {
            "" => v2,
            _ if controllers.split(',').any(|name| name == controller) => v1,
            _ => return None,
        };
        let mount = root.join("sys/fs/cgroup").join(controllers);
        let read = |group| fs::read_to_string(mount.join(group).join(file)).ok();
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        Some(groups.filter_map(read).collect::<Vec<_>>())
    };
    let cgroups = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    cgroups.lines().filter_map(of_hierarchy).flatten().collect()
}
