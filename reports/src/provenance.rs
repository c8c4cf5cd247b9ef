//! The closing sections: the machines and builds that ran the trials, and the statistical method.

use lockbench_harness::record::{Build, Machine};

use crate::page::{Block, Table};
use crate::results::{Described, ResultSet, UNRECORDED_ERROR};
use crate::stats::{MIN_LEAD, REPEATS_TO_RANK, trimming};
use crate::unit::{Unit, counted, percent};

pub(crate) fn machines(results: &ResultSet) -> Vec<Block> {
    let setups = &results.setups;
    let mut table = Table::new(1, [""; 0]).prose();
    let hosts = setups.hosts.iter().map(|host| (format!("Real: {}", host.name), host));
    let simulated = setups.simulated.iter().map(|m| (format!("Simulated: {}", m.name), m));
    for (title, machine) in hosts.chain(simulated) {
        add(&mut table, &title, machine, machine_properties);
    }
    for build in &setups.builds {
        add(&mut table, &format!("lockbench: {}", build.name), build, build_properties);
    }
    for run in
        results.folders.iter().map(|folder| &folder.run).filter(|run| !run.command.is_empty())
    {
        table.push("Runs", vec![run.started.clone(), run.command.clone()]);
    }
    table.block().into_iter().collect()
}

type Properties = Vec<(String, String)>;

fn add<T>(table: &mut Table, title: &str, known: &Described<T>, describe: fn(&T) -> Properties) {
    let unknown = || vec![("description".to_owned(), "not stored with these records".to_owned())];
    for (name, value) in known.description.map_or_else(unknown, describe) {
        if !value.is_empty() {
            table.push(title, vec![name, value]);
        }
    }
}

fn machine_properties(machine: &Machine) -> Properties {
    let shape = [
        counted(machine.packages, "socket"),
        counted(machine.nodes, "NUMA node"),
        counted(machine.cores, "core"),
        counted(machine.threads, "hardware thread"),
    ];
    let restricted = (1..machine.threads).contains(&machine.allowed_threads);
    let memory =
        machine.memory_bytes.map(|bytes| format!("{:.1} GiB", bytes as f64 / 2f64.powi(30)));
    let properties = [
        ("processor", machine.model.clone()),
        ("topology", shape.join(", ")),
        (
            "allowed",
            if restricted { counted(machine.allowed_threads, "thread") } else { String::new() },
        ),
        ("memory", memory.unwrap_or_default()),
    ];
    properties
        .map(|(name, value)| (name.to_owned(), value))
        .into_iter()
        .chain(machine.details.clone())
        .collect()
}

fn build_properties(build: &Build) -> Properties {
    let libraries = build.dependencies.iter().map(|(name, version)| format!("{name} {version}"));
    let properties = [
        ("version", build.version.clone()),
        ("id", build.id.clone()),
        ("profile", build.profile.clone()),
        ("compiler", build.rustc.clone()),
        ("target", build.target.clone()),
        ("flags", build.rustflags.clone()),
        ("libraries", libraries.collect::<Vec<_>>().join(", ")),
    ];
    properties.map(|(name, value)| (name.to_owned(), value)).into()
}

pub(crate) fn method() -> Vec<Block> {
    let coverage =
        |repeats| trimming(repeats).map_or_else(String::new, |(_, c)| Unit::Share.show(c));
    let intervals = format!(
        "A point is the median of its repeats. Its whisker is the sign-test interval, which assumes \
         only that repeats are independent. Up to eight repeats it spans the lowest to the highest: \
         three hold the true median with {} confidence, five with {}, and six or more with at \
         least 95%. One repeat gives no interval. Repeats of a simulation differ only in their \
         seed, so their interval says nothing about the model's error. Under --precision, repeats were \
         added until the figures were tight. The intervals are then wider ones, which hold with 95% \
         confidence wherever the run stops, and variants are compared round by round.",
        coverage(3),
        coverage(5),
    );
    let winners = format!(
        "A variant wins only if its interval lies wholly above every rival's, with at least \
         {REPEATS_TO_RANK} repeats each and a lead of {:.0}% or more. Two equal variants still pass that test one time in 10 \
         with three repeats, and one in 126 with five, so distrust a narrow win at a lone point. \
         Margins are ratios of medians. Floors, which skip the work, and variants that failed a \
         check in the sweep are drawn but not ranked. Nor is a starved point, which has a ring: in \
         half its repeats or more, a few clients did most of the work. An unsteady point also has a \
         ring, and cannot win: the halves of its window disagree, or an operation outlived it.",
        (MIN_LEAD - 1.0) * 100.0
    );
    let errors = format!(
        "A simulated figure comes with the known error of its machine: the median by which the \
         simulator missed real measurements, so half its figures are further off. A lead, a fall or a \
         claim's ratio that is inside it decides nothing. Records that store no error are given {}, \
         which is that on Arm's published latch results up to 88 threads. \u{201c}lockbench \
         validate\u{201d} finds it for your own machine.",
        percent(UNRECORDED_ERROR)
    );
    let paragraphs = [
        "Measured figures come from real threads on the named machine. Simulated figures come from \
         the same code on virtual cores, in virtual time; their charts are tinted and stamped, and \
         have hollow markers. No curve, median or ranking mixes the two.",
        &intervals,
        &winners,
        &errors,
        "Only trials with the same parameters, pinning, machine and build share a median. \
         To the right of a dashed line, threads also run on a second socket, or share cores with \
         their siblings. In a shaded region there are more threads than CPUs. Every chart has its \
         own axes, and a logarithmic one is marked \u{201c}log\u{201d}.",
        "Point at a chart for its values. Click a legend entry to hide its series, or double-click \
         to see it alone.",
    ];
    paragraphs.map(|text| Block::Text(text.to_owned())).into()
}
