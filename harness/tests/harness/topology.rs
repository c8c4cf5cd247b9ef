use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use lockbench_harness::host::{Limits, NoiseSource};
use lockbench_harness::record::{Boundaries, Flag, Record};
use lockbench_harness::topology::{Cpu, Pin, Placement, Topology};

use crate::put;

const CPUS: &str = "sys/devices/system/cpu";

fn order(topology: &Topology, pin: &str) -> Vec<usize> {
    topology.order(&pin.parse().unwrap()).unwrap().iter().map(|cpu| cpu.id).collect()
}

fn ids(cpus: &[Option<Cpu>]) -> Vec<Option<usize>> {
    cpus.iter().map(|cpu| cpu.map(|cpu| cpu.id)).collect()
}

/// Two sockets with odd ids, whose CPUs alternate. Only masks say who the siblings are, core ids
/// all repeat, and there is no list of online CPUs.
fn interleaved(root: &Path) -> Topology {
    for id in 0..8 {
        let file = |name| format!("{CPUS}/cpu{id}/topology/{name}");
        put(root, &file("physical_package_id"), ["36\n", "7\n"][id % 2]);
        put(root, &file("core_id"), "0\n");
        put(root, &file("thread_siblings"), format!("00,{:08x}\n\0", 0x11 << (id % 4)));
    }
    put(root, &format!("{CPUS}/cpu8/online"), "0\n");
    Topology::read(root).unwrap()
}

#[test]
fn each_policy_follows_the_topology_and_not_the_numbering() {
    let root = tempfile::tempdir().unwrap();
    let topology = interleaved(root.path());
    assert_eq!((topology.sockets(), topology.cores(), topology.cpus().len()), (2, 4, 8));
    assert_eq!(order(&topology, "compact"), [0, 4, 2, 6, 1, 5, 3, 7]);
    assert_eq!(order(&topology, "Cores"), [0, 2, 1, 3, 4, 6, 5, 7]);
    assert_eq!(order(&topology, "spread"), [0, 1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(order(&topology, "5, 0-2"), [5, 0, 1, 2]);
}

#[test]
fn a_mask_yields_cpu_ids_and_not_positions() {
    let topology = Topology::uniform(2, 600, 2).restricted_to(&[3, 1203, 1900]);
    assert_eq!(order(&topology, "cores"), [3, 1900, 1203]);
}

#[test]
fn an_isolated_cpu_is_used_only_when_listed() {
    let root = tempfile::tempdir().unwrap();
    put(root.path(), &format!("{CPUS}/isolated"), "3\n");
    let topology = interleaved(root.path()).restricted_to(&[0, 1]);
    assert_eq!([order(&topology, "cores"), order(&topology, "3,0")], [[0, 1], [3, 0]]);
    let refusal = topology.order(&Pin::List(vec![2])).unwrap_err().to_string();
    assert!(refusal.contains("CPU 2") && refusal.ends_with("0-1,3"), "{refusal}");
}

#[test]
fn bad_policies_are_refused() {
    for typed in ["", "3-1", "0,0", "0,", "0-99999999999", "1x"] {
        assert!(typed.parse::<Pin>().is_err(), "{typed}");
    }
    assert!("compat".parse::<Pin>().unwrap_err().to_string().contains("did you mean `compact`"));
    assert!(Topology::read(tempfile::tempdir().unwrap().path()).is_err());
}

#[test]
fn boundaries_depend_on_the_policy() {
    let at = |pin| Topology::uniform(2, 24, 2).boundaries(&pin).unwrap();
    assert_eq!(at(Pin::Cores), Boundaries { socket: Some(24), sibling: Some(48), cpus: 96 });
    assert_eq!(at(Pin::Compact), Boundaries { socket: Some(48), sibling: Some(1), cpus: 96 });
    assert_eq!(at(Pin::None), Boundaries { socket: None, sibling: None, cpus: 96 });
}

#[test]
fn background_threads_take_idle_cores_first_and_then_float() {
    let topology = Topology::uniform(1, 2, 2);
    let placement = Placement::new(&topology, &Pin::Compact, 1, 4).unwrap();
    assert_eq!(ids(&placement.background), [Some(1), Some(2), Some(3), None]);
    let crowded = Placement::new(&topology, &Pin::Compact, 5, 1).unwrap();
    assert!(crowded.oversubscribed());
    assert_eq!((ids(&crowded.clients), ids(&crowded.background)), (vec![None; 5], vec![None]));
}

#[test]
fn core_kinds_are_never_mixed_silently() {
    let root = tempfile::tempdir().unwrap();
    put(root.path(), &format!("{CPUS}/online"), "0-2\n");
    put(root.path(), "sys/devices/cpu_atom/cpus", "2\n");
    let topology = Topology::read(root.path()).unwrap();
    let mixed = [2, 3].map(|clients| {
        let mut record = Record::default();
        Placement::new(&topology, &Pin::Cores, clients, 0).unwrap().describe(&mut record);
        record.has(Flag::MixedCores)
    });
    assert_eq!(mixed, [false, true]);
}

#[test]
fn the_tightest_limit_wins() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path();
    assert_eq!(Limits::read(root), Limits::default());
    put(root, "proc/meminfo", "MemTotal: 900 kB\nMemAvailable:   500 kB\n");
    assert_eq!(Limits::read(root).memory_bytes, Some(512_000));
    put(root, "proc/self/cgroup", "3:pids:/job\n0::/job/step\n");
    put(root, "sys/fs/cgroup/job/step/memory.max", "max\n");
    put(root, "sys/fs/cgroup/job/memory.max", "4096\n");
    put(root, "sys/fs/cgroup/pids/job/pids.max", "100\n");
    put(root, "proc/self/limits", "Max processes   200   300   processes\n");
    assert_eq!(
        (Limits::read(root).memory_bytes, Limits::read(root).threads.map(|it| it.most)),
        (Some(4096), Some(100))
    );
}

#[cfg(feature = "hwloc")]
fn from_xml(file: &Path) -> Result<Topology, lockbench_harness::topology::TopologyError> {
    // SAFETY: the child only parses text that this thread owns, into a topology of its own.
    Topology::from_xml(file, unsafe { lockbench_harness::host::ForkPolicy::beside_threads() })
}

/// An archive of `/sys`, or an XML export if this build can read one.
fn recorded(file: &Path) -> Option<Topology> {
    let Some(name) = file.file_name()?.to_str()?.strip_suffix(".tar.bz2") else {
        #[cfg(feature = "hwloc")]
        return Some(from_xml(file).unwrap());
        #[cfg(not(feature = "hwloc"))]
        return None;
    };
    let root = tempfile::tempdir().unwrap();
    let untar = Command::new("tar").arg("xjf").arg(file).current_dir(&root).status();
    assert!(untar.unwrap().success());
    Some(Topology::read(&root.path().join(name)).unwrap())
}

#[test]
#[cfg(feature = "hwloc")]
fn both_readers_agree_on_this_machine() {
    assert_eq!(Topology::from_hwloc().unwrap(), Topology::read(Path::new("/")).unwrap());
}

#[test]
#[cfg(feature = "hwloc")]
#[ignore = "needs LOCKBENCH_REFERENCE"]
fn both_readers_agree_on_a_recorded_server() {
    let folder = PathBuf::from(std::env::var_os("LOCKBENCH_REFERENCE").unwrap()).join("topologies");
    let read = |form| recorded(&folder.join(format!("memorysidecaches.{form}"))).unwrap();
    let (xml, sys) = (read("xml"), read("tar.bz2"));
    // This export was made without the first level of cache.
    assert_eq!(
        (xml.cpus(), xml.nodes(), xml.caches()),
        (sys.cpus(), sys.nodes(), &sys.caches()[1..])
    );
}

#[test]
#[cfg(feature = "hwloc")]
fn a_missing_or_broken_export_is_refused() {
    let root = tempfile::tempdir().unwrap();
    put(root.path(), "cut.xml", "<?xml version=\"1.0\"?>\n<topology version=\"2.0\"><object ty");
    put(root.path(), "odd.xml", "<topology><nonsense/></topology>");
    put(root.path(), "bare.xml", "<topology version=\"2.0\"><object type=\"Machine\"/></topology>");
    for name in ["absent.xml", "cut.xml", "odd.xml", "bare.xml"] {
        assert!(from_xml(&root.path().join(name)).unwrap_err().to_string().contains(name));
    }
}

#[test]
fn each_noisy_setting_gets_a_remedy_and_a_quiet_one_none() {
    let governor = format!("{CPUS}/cpu5/cpufreq/scaling_governor");
    let no_turbo = format!("{CPUS}/intel_pstate/no_turbo");
    let huge_pages = "sys/kernel/mm/transparent_hugepage/enabled";
    for (name, file, quiet, noisy) in [
        ("governor", &*governor, "performance\n", "powersave\n"),
        ("turbo", &no_turbo, "1\n", "0\n"),
        ("huge pages", huge_pages, "always [madvise] never", "[always] madvise never"),
        ("cgroup quota", "sys/fs/cgroup/cpu.max", "max 100000\n", "150000 100000\n"),
    ] {
        let root = tempfile::tempdir().unwrap();
        put(root.path(), "proc/self/cgroup", "0::/job\n");
        let remedied = [quiet, noisy].map(|state| {
            put(root.path(), file, state);
            let mut sources = NoiseSource::settings(root.path(), &Topology::uniform(1, 8, 1));
            sources.retain(|source| source.remedy.is_some());
            sources.iter().map(|source| source.name).collect::<Vec<_>>()
        });
        assert_eq!(remedied, [vec![], vec![name]]);
    }
}

#[test]
#[ignore = "needs LOCKBENCH_REFERENCE"]
fn recorded_machines_match_hwloc() {
    let folder = PathBuf::from(std::env::var_os("LOCKBENCH_REFERENCE").unwrap()).join("topologies");
    let expected = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let mut checked = 0;
    for row in expected.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>()) {
        let name = row[0];
        let Some(topology) = recorded(&folder.join(name)) else { continue };
        let (sockets, cores, threads) =
            (topology.sockets(), topology.cores(), topology.cpus().len());
        assert_eq!(
            [sockets, topology.nodes(), cores, threads].map(|n| n.to_string()),
            row[1..5],
            "{name}"
        );

        let distinct = |cpus: &[Cpu], key: fn(&Cpu) -> usize| {
            cpus.iter().map(key).collect::<BTreeSet<_>>().len()
        };
        let [compact, by_core, spread] =
            [Pin::Compact, Pin::Cores, Pin::Spread].map(|pin| topology.order(&pin).unwrap());
        for order in [&compact, &by_core, &spread] {
            assert_eq!((order.len(), distinct(order, |cpu| cpu.id)), (threads, threads), "{name}");
        }
        assert_eq!(compact.chunk_by(|a, b| a.core == b.core).count(), cores, "{name}");
        assert!(compact.is_sorted_by_key(|cpu| cpu.socket), "{name}");
        assert!(by_core[..cores].is_sorted_by_key(|cpu| cpu.socket), "{name}");
        assert_eq!(distinct(&by_core[..cores], |cpu| cpu.core), cores, "{name}");
        assert_eq!(distinct(&spread[..cores], |cpu| cpu.core), cores, "{name}");
        assert_eq!(distinct(&spread[..sockets], |cpu| cpu.socket), sockets, "{name}");
        let small = topology.cpus().iter().filter(|cpu| cpu.efficiency).count();
        assert_eq!(small, if name.contains("hybrid") { 8 } else { 0 }, "{name}");
        checked += 1;
    }
    assert!(checked >= if cfg!(feature = "hwloc") { 7 } else { 5 });
}
