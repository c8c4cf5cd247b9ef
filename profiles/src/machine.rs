//! Machine profiles: the shape and the costs of a server, for the simulator.
//!
//! A profile is a TOML file. It gives each constant with its source, or takes it from a `base`:
//!
//! ```
//! use lockbench_profiles::machine::Machine;
//!
//! let text = r#"
//!     base = "xeon-8275cl"
//!     cores-per-socket = { value = 8, source = "lscpu" }
//!     memory-ns = 110    # A bare number is marked as assumed.
//! "#;
//! let machine = Machine::parse("ours", text)?;
//! assert_eq!((machine.threads(), machine.memory_ns), (32, 110.0));
//! # Ok::<(), lockbench_profiles::ProfileError>(())
//! ```

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use lockbench_input::{names, units};

use crate::document::{Document, Node};
use crate::quantity::{KIBIBYTES, NANOSECONDS, TIMES, Units, with_unit};
use crate::{Embedded, FileKind, ProfileError};

/// The most cores that a profile may have, over all its sockets.
pub const MOST_CORES: usize = 256;
/// The most last-level caches that a profile may have, over all its sockets.
#[doc(hidden)]
pub const MOST_DOMAINS: usize = 32;
/// The key of the simulator's error on a machine. Unlike the others, it changes no simulated figure.
#[doc(hidden)]
pub const KNOWN_ERROR: &str = "known-error";
/// The known error of a profile that was never validated, and what that figure rests on.
#[doc(hidden)]
pub const USUAL_ERROR: (f64, &str) =
    (0.3, "assumed: about the median error that validate found on two threads of an AMD EPYC");
const FILES: Embedded = include!(concat!(env!("OUT_DIR"), "/machines.rs"));
const ASSUMED: &str = "assumed";
/// The most files in a chain of profiles, each the base of the one before.
const MOST_FILES: usize = 16;
/// Pairs of costs of which the first cannot exceed the second, nearest first.
const NEAR_AND_FAR: [(&str, &str); 6] = [
    ("sibling-transfer-ns", "socket-transfer-ns"),
    ("shared-cache-ns", "memory-ns"),
    ("memory-ns", "remote-memory-ns"),
    ("socket-transfer-ns", "cross-transfer-ns"),
    // A line in another socket's shared cache costs a transfer.
    ("shared-cache-ns", "cross-transfer-ns"),
    ("socket-service-ns", "cross-service-ns"),
];

/// The keys that the first release lacked, each with its value in a profile that has no base.
const OPTIONAL_KEYS: &[(&str, f64)] = &[
    ("instruction-ns", 0.11),
    ("cache-domains", 1.0),
    ("interleaved-sockets", 1.0),
    ("sibling-miss-slowdown", 1.35),
    ("domain-transfer-ns", 23.0),
    ("keep-ns", 0.15),
    ("memory-gb-per-s", 113.0),
    ("link-gb-per-s", 34.0),
];

/// One constant of a profile.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constant {
    /// Its value.
    pub value: f64,
    /// Where the value comes from. It starts with `assumed` if there is no source.
    pub source: String,
}

/// The values that one key of a profile accepts.
struct KeySpec {
    field: &'static str,
    whole: bool,
    range: RangeInclusive<f64>,
}

impl KeySpec {
    fn key(&self) -> String {
        self.field.replace('_', "-")
    }

    /// The units that a value may be typed with.
    fn units(&self) -> Units {
        match self.field.rsplit('_').next() {
            Some("ns") => NANOSECONDS,
            Some("kib") => KIBIBYTES,
            Some("slowdown") => TIMES,
            _ => &[],
        }
    }
}

macro_rules! machine {
    ($(#[doc = $doc:literal] $field:ident: $type:ident in $least:literal ..= $most:literal,)*) => {
        /// A server that can be simulated. Each field's key is its name, with `-` for `_`.
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub struct Machine {
            /// A built-in profile's name, or a file's without its extension.
            pub name: String,
            /// One line on what it is.
            pub description: String,
            /// Each constant as it was read, by key.
            pub constants: BTreeMap<String, Constant>,
            $(#[doc = $doc] pub $field: $type,)*
        }

        const KEY_SPECS: &[KeySpec] = &[$(KeySpec {
            field: stringify!($field),
            whole: 0.5 as $type == 0 as $type,
            range: $least as f64..=$most as f64,
        }),*];

        impl Machine {
            /// Fails with the first key that `constants` lacks.
            fn new(
                name: String,
                description: String,
                constants: BTreeMap<String, Constant>,
            ) -> Result<Self, String> {
                let value = |field: &str| {
                    let key = field.replace('_', "-");
                    constants.get(&key).map(|constant| constant.value).ok_or(key)
                };
                Ok(Self { $($field: value(stringify!($field))? as $type,)* name, description, constants })
            }
        }
    };
}

machine! {
    /// Sockets, each with its own memory.
    sockets: usize in 1..=8,
    /// Cores in a socket.
    cores_per_socket: usize in 1..=256,
    /// Hardware threads in a core.
    threads_per_core: usize in 1..=8,
    /// The cache of one core.
    private_cache_kib: usize in 1..=65_536,
    /// The last-level caches of a socket, together.
    shared_cache_kib: usize in 64..=2_097_152,
    /// How many those are. Each is shared by an equal part of the cores, its domain.
    cache_domains: usize in 1..=32,
    /// The data is spread over the memory of this many sockets, and of any other that has threads.
    interleaved_sockets: usize in 1..=8,
    /// One counted instruction of the subject's code, on average.
    instruction_ns: f64 in 0.001..=100,
    /// A small step of private work, such as a comparison or a move.
    step_ns: f64 in 0.01..=1e3,
    /// A load or a store that hits, with the few instructions around it.
    hit_ns: f64 in 0.01..=1e3,
    /// An atomic read-modify-write that hits, or a full fence.
    atomic_ns: f64 in 0.01..=1e3,
    /// Reading the clock.
    clock_ns: f64 in 0.01..=1e4,
    /// One turn of a spin loop.
    pause_ns: f64 in 0.01..=1e3,
    /// A call into a library structure that bypasses the platform.
    library_call_ns: f64 in 0.01..=1e5,
    /// How many times longer private work takes while a sibling works too.
    sibling_slowdown: f64 in 1..=8,
    /// How many times longer a cache miss stalls a thread while a sibling works too.
    sibling_miss_slowdown: f64 in 1..=8,
    /// Seeing what a sibling wrote.
    sibling_transfer_ns: f64 in 0..=1e4,
    /// Getting a line from another core of the domain, if a socket has several domains.
    domain_transfer_ns: f64 in 1..=1e4,
    /// Getting a line from any other core of the socket.
    socket_transfer_ns: f64 in 1..=1e4,
    /// Getting a line from another socket.
    cross_transfer_ns: f64 in 1..=1e4,
    /// How long a line serves nobody else while it changes owner within a socket.
    socket_service_ns: f64 in 0..=1e4,
    /// The same, across sockets.
    cross_service_ns: f64 in 0..=1e4,
    /// The same, while one more reader copies it.
    copy_service_ns: f64 in 0..=1e4,
    /// How long, on average, a core keeps a contended line after a transfer within the socket.
    keep_ns: f64 in 0.01..=1e4,
    /// Getting a line from the domain's shared cache.
    shared_cache_ns: f64 in 1..=1e4,
    /// Getting a line from the socket's memory.
    memory_ns: f64 in 1..=1e5,
    /// Getting a line from another socket's memory.
    remote_memory_ns: f64 in 1..=1e5,
    /// The bandwidth of a socket's memory, in gigabytes a second.
    memory_gb_per_s: f64 in 0.1..=1e5,
    /// The bandwidth from one socket to another, in gigabytes a second.
    link_gb_per_s: f64 in 0.1..=1e5,
    /// How many misses a thread can have in flight.
    parallel_misses: usize in 1..=256,
    /// The system call that offers the CPU to another thread.
    yield_ns: f64 in 1..=1e6,
    /// The system call that wakes a sleeper, for the caller.
    wake_call_ns: f64 in 0..=1e6,
    /// From that call until the sleeper runs on an idle CPU.
    wake_latency_ns: f64 in 0..=1e7,
    /// Handing a CPU to a queued thread.
    switch_ns: f64 in 0..=1e6,
    /// How much a sleep or a timeout overshoots.
    timer_slack_ns: f64 in 0..=1e8,
    /// How long a thread keeps a CPU that others are queued for.
    time_slice_ns: f64 in 1e4..=1e9,
    /// How far a simulated figure typically is from a measured one: 0.17 for 17%.
    known_error: f64 in 0..=10,
}

impl Machine {
    /// The profiles that ship with lockbench.
    pub fn built_in() -> Result<Vec<Self>, ProfileError> {
        FILES.iter().map(|&(name, _)| Self::named(name)).collect()
    }

    /// The built-in profile of this name, or else the profile in this file, of at most 1 MiB.
    pub fn find(typed: &str) -> Result<Self, ProfileError> {
        Self::find_as_base(typed, &[])
    }

    /// `heirs` are the files that are being read, each naming the next as its base. A path is looked
    /// for beside the last of them, and then in the working directory.
    fn find_as_base(typed: &str, heirs: &[PathBuf]) -> Result<Self, ProfileError> {
        let beside = heirs.last().and_then(|heir| Some(heir.parent()?.join(typed)));
        let path = beside.filter(|path| path.exists()).unwrap_or_else(|| typed.into());
        match Self::named(typed) {
            Err(ProfileError::Unknown(_)) if path.exists() || typed.contains(['/', '.']) => {
                let name = path.file_stem().unwrap_or_default().to_string_lossy();
                let files = [heirs, std::slice::from_ref(&path)].concat();
                Document::read(&path, FileKind::Machine)?.parse(|file| read(&name, file, &files))
            }
            found => found,
        }
    }

    /// Reads the text of a profile.
    pub fn parse(name: &str, text: &str) -> Result<Self, ProfileError> {
        Document::new(name.to_owned(), text.to_owned()).parse(|file| read(name, file, &[]))
    }

    fn named(typed: &str) -> Result<Self, ProfileError> {
        let found = names::find("machine", typed, FILES, |&&(name, _)| name);
        let &(name, bytes) = found.map_err(ProfileError::Unknown)?;
        Document::embedded(format!("machines/{name}.toml"), bytes)?
            .parse(|file| read(name, file, &[]))
    }

    /// Cores in all.
    pub fn cores(&self) -> usize {
        self.sockets * self.cores_per_socket
    }

    /// The last-level caches of a socket. Each has at least one core.
    #[doc(hidden)]
    pub fn domains_per_socket(&self) -> usize {
        self.cache_domains.min(self.cores_per_socket)
    }

    /// Last-level caches in all.
    #[doc(hidden)]
    pub fn domains(&self) -> usize {
        self.sockets * self.domains_per_socket()
    }

    /// Hardware threads in all.
    pub fn threads(&self) -> usize {
        self.cores() * self.threads_per_core
    }
}

/// `files` ends with the path of this one, if it has one, after those that it is the base of.
fn read(name: &str, file: Node<'_>, files: &[PathBuf]) -> Result<Machine, ProfileError> {
    let (mut description, mut constants, mut base) = (String::new(), BTreeMap::new(), None);
    for entry in file.entries()? {
        let keys = ["base", "description"].map(|key| (key.to_owned(), None));
        let keys = keys.into_iter().chain(KEY_SPECS.iter().map(|spec| (spec.key(), Some(spec))));
        let found = names::find("key", entry.key, keys, |(key, _)| key.clone());
        match found.map_err(|unknown| entry.place().error(unknown))? {
            (key, Some(spec)) => _ = constants.insert(key, constant(spec, entry)?),
            (key, None) if key == "base" => base = Some(read_base(entry, files)?),
            (_, None) => description = entry.text()?,
        }
    }
    assume_known_error(base.as_ref(), &mut constants);
    if let Some(base) = base {
        inherit(&base, &mut constants);
    }
    for &(key, value) in OPTIONAL_KEYS {
        constants.entry(key.to_owned()).or_insert(Constant { value, source: ASSUMED.to_owned() });
    }
    let machine = Machine::new(name.to_owned(), description, constants).map_err(|key| {
        file.place().error(format!("`{key}` is missing; give it, or add base = \"xeon-8275cl\""))
    })?;
    for (count, what, most, key) in [
        (machine.cores(), "cores", MOST_CORES, "cores-per-socket"),
        (machine.domains(), "cache domains", MOST_DOMAINS, "cache-domains"),
    ] {
        if count > most {
            let problem = format!("{count} {what} are over the limit of {most}");
            return Err(file.place().error(format!("{problem}; lower `sockets` or `{key}`")));
        }
    }
    Ok(machine)
}

/// Gives the usual error to a profile whose `own` constants have none, unless its base's holds. A
/// small error on one machine says nothing of another, but a large one is a warning for both.
fn assume_known_error(base: Option<&Machine>, own: &mut BTreeMap<String, Constant>) {
    let (value, source) = USUAL_ERROR;
    if base.is_none_or(|base| !own.is_empty() && base.known_error < value) {
        own.entry(KNOWN_ERROR.to_owned()).or_insert(Constant { value, source: source.to_owned() });
    }
}

/// The profile that `base` names, in the last of `files`.
fn read_base(base: Node<'_>, files: &[PathBuf]) -> Result<Machine, ProfileError> {
    let real = |path: &PathBuf| path.canonicalize().ok();
    if let Some((own, heirs)) = files.split_last()
        && heirs.iter().any(|heir| real(heir) == real(own))
    {
        return Err(base.error("this leads back to the same file; end with a built-in machine"));
    }
    if files.len() > MOST_FILES {
        return Err(
            base.error(format!("this makes a chain of over {MOST_FILES} files; merge some"))
        );
    }
    Machine::find_as_base(&base.text()?, files).map_err(|error| error.or_at(base))
}

/// Fills the gaps in `constants` from `base`. Where that would make something far cheaper than
/// something near, the inherited cost gives way.
fn inherit(base: &Machine, constants: &mut BTreeMap<String, Constant>) {
    let (name, own) = (&base.name, constants.clone());
    for (key, mut constant) in base.constants.clone() {
        // A fact about the base is only a guess about another machine.
        if !constant.source.starts_with(ASSUMED) {
            constant.source = format!("{ASSUMED}: as {name}");
        }
        constants.entry(key).or_insert(constant);
    }
    for (near, far) in NEAR_AND_FAR.into_iter().filter(|(_, far)| !own.contains_key(*far)) {
        if constants[near].value > constants[far].value {
            let gap = (base.constants[far].value - base.constants[near].value).max(0.0);
            let value = ((constants[near].value + gap) * 100.0).round() / 100.0;
            let value = value.max(constants[near].value);
            let spec = KEY_SPECS.iter().find(|spec| spec.key() == far);
            let value = spec.map_or(value, |spec| value.min(*spec.range.end()));
            let source = format!("{ASSUMED}: above {near} by as much as in {name}");
            constants.insert(far.to_owned(), Constant { value, source });
        }
    }
    for (near, far) in NEAR_AND_FAR.into_iter().rev().filter(|(near, _)| !own.contains_key(*near)) {
        if constants[near].value > constants[far].value {
            let (value, source) = (constants[far].value, format!("{ASSUMED}: no more than {far}"));
            constants.insert(near.to_owned(), Constant { value, source });
        }
    }
}

fn constant(spec: &KeySpec, entry: Node<'_>) -> Result<Constant, ProfileError> {
    let (mut number, mut source) = (entry, None);
    if entry.is_table() {
        let table = entry.table(&["value", "source"])?;
        number = table.required("value", "value = NUMBER")?;
        number.key = entry.key;
        source = table.optional("source", Node::text)?;
    }
    let typed = number.text()?;
    let fits = |value: &f64| spec.range.contains(value) && !(spec.whole && value.fract() != 0.0);
    let value = units::parse_number(&typed).ok().or_else(|| with_unit(&typed, spec.units()));
    let value = value.filter(fits).ok_or_else(|| {
        let (least, most) = (spec.range.start(), spec.range.end());
        let kind = if spec.whole { "whole number" } else { "number" };
        let unit = spec.units().first().map(|(unit, _)| format!(" {unit}")).unwrap_or_default();
        number.error(format!("`{typed}` will not do; give a {kind} from {least} to {most}{unit}"))
    })?;
    Ok(Constant { value, source: source.unwrap_or_else(|| ASSUMED.to_owned()) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_machines_have_their_threads_and_domains() {
        let machines = Machine::built_in().unwrap();
        let mut found: Vec<_> =
            machines.iter().map(|m| (m.threads(), m.domains(), &*m.name)).collect();
        found.sort_unstable();
        let expected = [
            (40, 2, "xeon-e5-2630v4"),
            (64, 2, "xeon-6242"),
            (80, 2, "xeon-6230"),
            (88, 2, "lockhammer-88"),
            (96, 2, "xeon-8275cl"),
            (112, 2, "xeon-8180"),
            (192, 12, "epyc-7r13"),
            (224, 2, "xeon-8480"),
            (224, 4, "ccbench-224"),
        ];
        assert_eq!(found, expected);
    }

    #[test]
    fn a_profile_with_only_the_first_releases_keys_opens() {
        let machine = Machine::find("epyc-7r13").unwrap();
        let is_old = |key: &String| OPTIONAL_KEYS.iter().all(|(optional, _)| optional != key);
        let old = machine.constants.iter().filter(|(key, _)| is_old(key));
        let text: String = old.map(|(key, it)| format!("{key} = {}\n", it.value)).collect();
        let opened = Machine::parse("m", &text).unwrap();
        assert_eq!((opened.threads(), opened.domains()), (192, 2));
        assert_eq!(opened.constants["link-gb-per-s"].source, "assumed");
    }

    #[test]
    fn what_is_inherited_or_bare_is_marked_as_assumed() {
        let machine = Machine::parse("m", "BASE = 'Xeon_8275CL'\nMemory_NS = 99").unwrap();
        assert_eq!(machine.constants["memory-ns"].source, "assumed");
        assert_eq!(machine.constants["cross-transfer-ns"].source, "assumed: as xeon-8275cl");
        assert_eq!((machine.memory_ns, machine.cross_transfer_ns), (99.0, 134.0));
    }

    fn with(lines: &str) -> Machine {
        Machine::parse("m", &format!("base = 'xeon-8275cl'\n{lines}")).unwrap()
    }

    #[test]
    fn units_and_odd_spaces_read_like_plain_numbers() {
        let typed = "memory-ns\u{A0}=\u{202F}'110 NS'\n\u{200B}switch-ns = '1.1µs'\n\
                     shared-cache-kib = '35.75 MiB'\nsibling-slowdown = '1.5x'";
        let plain = "memory-ns = 110\nswitch-ns = 1100\n\
                     shared-cache-kib = 36608\nsibling-slowdown = 1.5";
        assert_eq!(with(typed), with(plain));
    }

    #[test]
    fn an_inherited_cost_never_makes_far_cheaper_than_near() {
        assert_eq!(with("memory-ns = 110").remote_memory_ns, 140.0);
        assert_eq!(with("memory-ns = 233.85").remote_memory_ns, 288.85);
        assert_eq!(with("remote-memory-ns = 70").memory_ns, 70.0);
        assert_eq!(with("memory-ns = 200\nremote-memory-ns = 70").remote_memory_ns, 70.0);
        for key in NEAR_AND_FAR.into_iter().flat_map(<[_; 2]>::from) {
            for value in [2, 150, 10_000] {
                let constants = with(&format!("{key} = {value}")).constants;
                assert_eq!(constants[key].value, f64::from(value));
                for (near, far) in NEAR_AND_FAR {
                    assert!(constants[near].value <= constants[far].value, "{key}={value}: {far}");
                }
            }
        }
    }

    #[test]
    fn errors_name_the_line_and_the_remedy() {
        for (line, expected) in [
            ("socket = 2", "m:2: unknown key `socket`; did you mean `sockets`?"),
            ("sockets = 1.5", "m:2: `sockets`: `1.5` will not do; give a whole number from 1 to 8"),
            ("hit-ns = nan", "m:2: `hit-ns`: `nan` will not do"),
            ("hit-ns = { value = '1MiB' }", "m:2: `hit-ns`: `1MiB` will not do; give a number"),
            (
                "hit-ns = '1ms'",
                "m:2: `hit-ns`: `1ms` will not do; give a number from 0.01 to 1000 ns",
            ),
            ("hit-ns = “1”", "m:2: not valid TOML"),
            ("hit-ns = { source = 'x' }", "m:2: `value` is missing"),
            ("hit-ns = 1\nhit_ns = 2", "m:3: `hit_ns`: this key is given twice"),
            ("hit-ns 1", "m:2: not valid TOML"),
            ("cache-domains = 17", "m:1: 34 cache domains are over the limit of 32; lower"),
            ("link-gb-per-s = 0", "m:2: `link-gb-per-s`: `0` will not do; give a number from 0.1"),
            ("cores-per-socket = 200", "m:1: 400 cores are over the limit of 256"),
        ] {
            let error = Machine::parse("m", &format!("base = 'xeon-6230'\n{line}")).unwrap_err();
            assert!(error.to_string().starts_with(expected), "{error}");
        }
        let refusal = |result: Result<Machine, ProfileError>| result.unwrap_err().to_string();
        assert!(refusal(Machine::parse("m", "")).starts_with("m:1: `sockets` is missing"));
        assert!(refusal(Machine::find("xeon-8275")).contains("did you mean `xeon-8275cl`?"));
        assert!(refusal(Machine::find("absent.toml")).starts_with("absent.toml: "));
    }
}
