//! Counter groups: named sets of perf events, with each processor's encoding.
//!
//! ```
//! use lockbench_profiles::counters::{Processor, select};
//!
//! let skylake = Processor::new("GenuineIntel", 6, 0x55);
//! let events = select("coherence,stalls=r04a3", &skylake)?;
//! assert_eq!((&*events[0].name, events[0].encoding.unwrap().config), ("hitm", 0x04d2));
//! # Ok::<(), lockbench_profiles::ProfileError>(())
//! ```

use std::ops::RangeInclusive;
use std::path::Path;

use lockbench_input::names;

use crate::document::{Document, Node};
use crate::{Embedded, FileKind, ProfileError};

const FILES: Embedded = include!(concat!(env!("OUT_DIR"), "/counters.rs"));
/// The most events in one selection. Each takes a descriptor on every thread.
const MAX_EVENTS: usize = 64;
const RAW: u32 = 4;
/// The `type` numbers of perf_event_open(2).
const TYPES: [(&str, u32); 4] = [("hardware", 0), ("software", 1), ("cache", 3), ("raw", RAW)];

/// A processor, as CPUID names it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Processor {
    vendor: String,
    family: u32,
    model: u32,
}

impl Processor {
    /// From the `vendor_id`, `cpu family` and `model` of `/proc/cpuinfo`.
    pub fn new(vendor: &str, family: u32, model: u32) -> Self {
        Self { vendor: vendor.to_owned(), family, model }
    }
}

/// An event as perf_event_open(2) takes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding {
    /// Its `type`.
    pub kind: u32,
    /// Its `config`.
    pub config: u64,
}

/// Something to count.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// Its name in records.
    pub name: String,
    /// `None` if its group has no encoding for this processor. A guessed one would count some other
    /// event.
    pub encoding: Option<Encoding>,
    /// Whether the user gave its encoding, so that its name alone does not say what it counts.
    pub user_defined: bool,
}

/// A named set of events.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// The name that `--counters` takes.
    pub name: String,
    /// One line on what it shows.
    pub description: String,
    /// The events that apply to the processor or, if none does, one without an encoding.
    pub events: Vec<Event>,
}

impl Group {
    /// The groups that ship with lockbench, as they apply to `processor`.
    pub fn built_in(processor: &Processor) -> Result<Vec<Self>, ProfileError> {
        let parse = |&(name, bytes): &(&str, _)| {
            Document::embedded(format!("counters/{name}.toml"), bytes)?
                .parse(|file| Self::from_node(name, file, processor))
        };
        FILES.iter().map(parse).collect()
    }

    fn find(typed: &str, processor: &Processor) -> Result<Self, ProfileError> {
        let path = Path::new(typed);
        if typed.contains(['/', '.']) {
            let name = path.file_stem().unwrap_or_default().to_string_lossy();
            let document = Document::read(path, FileKind::Counters)?;
            let mut group = document.parse(|file| Self::from_node(&name, file, processor))?;
            group.events.iter_mut().for_each(|event| event.user_defined = true);
            return Ok(group);
        }
        names::find("counter group", typed, Self::built_in(processor)?, |group| group.name.clone())
            .map_err(|unknown| {
                ProfileError::Counters(format!(
                    "{unknown}, or give a raw event like r04d2 or hitm=r04d2, or a FILE.toml"
                ))
            })
    }

    fn from_node(name: &str, file: Node<'_>, processor: &Processor) -> Result<Self, ProfileError> {
        let table = file.table(&["description", "processors", "event"])?;
        let mut sets = Vec::new();
        for set in table.optional("processors", Node::entries)?.unwrap_or_default() {
            let members = set.items()?.into_iter().map(|item| item.parsed(ModelRange::parse));
            let members = members.collect::<Result<Vec<_>, _>>()?;
            sets.push((set.key, members.iter().any(|models| models.contains(processor))));
        }
        let mut events = Vec::new();
        for node in table.required("event", "an [[event]] table")?.items()? {
            let event = node.table(&["name", "type", "config", "on", "source"])?;
            let name = event.required("name", "one like name = \"hitm\"")?.text()?;
            let (_, kind) = (event.required("type", "one like type = \"raw\"")?)
                .parsed(|typed| names::find("type", typed, TYPES, |kind| kind.0))?;
            let config = event.required("config", "one like config = 0x04d2")?.parsed(|typed| {
                typed.parse().map_err(|_| format!("`{typed}` will not do; write one like 0x04d2"))
            })?;
            let on = event.optional("on", Node::items)?.unwrap_or_default();
            let mut applies = on.is_empty();
            for set in on {
                applies |= set.parsed(|typed| names::find("set", typed, &sets, |set| set.0))?.1;
            }
            let encoding = Some(Encoding { kind, config });
            events.extend(applies.then_some(Event { name, encoding, user_defined: false }));
        }
        if events.is_empty() {
            events.push(Event { name: name.to_owned(), encoding: None, user_defined: false });
        }
        let description = table.optional("description", Node::text)?.unwrap_or_default();
        Ok(Self { name: name.to_owned(), description, events })
    }
}

/// The events of a list of groups, files and raw events, such as `cache,tlb,hitm=r04d2`.
pub fn select(typed: &str, processor: &Processor) -> Result<Vec<Event>, ProfileError> {
    let mut events: Vec<Event> = Vec::new();
    for word in typed.split(',').map(str::trim) {
        let found = match raw(word) {
            Some(event) => vec![event],
            None => Group::find(word, processor)?.events,
        };
        for event in found {
            let problem = match events.iter().find(|earlier| earlier.name == event.name) {
                Some(earlier) if earlier.encoding == event.encoding => continue,
                Some(_) => format!("two events are named `{}`; rename one", event.name),
                None if events.len() == MAX_EVENTS => format!("list at most {MAX_EVENTS} events"),
                None => {
                    events.push(event);
                    continue;
                }
            };
            return Err(ProfileError::Counters(problem));
        }
    }
    Ok(events)
}

/// Reads perf's notation, `r04d2`, which may follow a name and `=`.
fn raw(word: &str) -> Option<Event> {
    let code = word.rsplit_once('=').map_or(word, |(_, code)| code).trim().to_lowercase();
    let digits = code.strip_prefix('r')?;
    let config = u64::from_str_radix(digits.strip_prefix("0x").unwrap_or(digits), 16).ok()?;
    let name = word.rsplit_once('=').map_or(&*code, |(name, _)| name.trim()).to_owned();
    let encoding = Some(Encoding { kind: RAW, config });
    (!name.is_empty()).then_some(Event { name, encoding, user_defined: true })
}

/// Some models of one family, as in `AuthenticAMD-23-30..FF`. Only the models are hexadecimal.
struct ModelRange {
    vendor: String,
    family: u32,
    models: RangeInclusive<u32>,
}

impl ModelRange {
    fn parse(typed: &str) -> Result<Self, String> {
        let read = || {
            let (vendor, rest) = typed.split_once('-')?;
            let (family, models) = rest.split_once('-')?;
            let (first, last) = models.split_once("..").unwrap_or((models, models));
            let [first, last] = [first, last].map(|model| u32::from_str_radix(model, 16).ok());
            let (vendor, family) = (vendor.to_owned(), family.parse().ok()?);
            Some(Self { vendor, family, models: first?..=last? })
        };
        read().ok_or_else(|| format!("`{typed}` will not do; write one like GenuineIntel-6-55"))
    }

    fn contains(&self, processor: &Processor) -> bool {
        names::same(&self.vendor, &processor.vendor)
            && self.family == processor.family
            && self.models.contains(&processor.model)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(typed: &str, vendor: &str, family: u32, model: u32) -> String {
        let events = select(typed, &Processor::new(vendor, family, model)).unwrap();
        let show = |event: &Event| match event.encoding {
            Some(encoding) => format!("{}={:04x}", event.name, encoding.config),
            None => format!("{}=?", event.name),
        };
        events.iter().map(show).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn each_processor_gets_its_own_encodings_and_a_stranger_gets_none() {
        assert_eq!(
            shown("coherence", "GenuineIntel", 6, 0x8f),
            "hitm=04d2 remote-hitm=04d3 local-dram=01d3 remote-dram=02d3"
        );
        assert_eq!(shown("coherence", "GenuineIntel", 6, 0x9e), "hitm=04d2");
        assert_eq!(
            shown("Coherence", "AuthenticAMD", 25, 0x11),
            "near-cache-fills=0443 far-cache-fills=1043 local-dram=0843 remote-dram=4043"
        );
        // Broadwell, and an AMD family that shares a Xeon's model number.
        assert_eq!(shown("coherence", "GenuineIntel", 6, 0x4f), "coherence=?");
        assert_eq!(shown("coherence", "AuthenticAMD", 21, 0x55), "coherence=?");
    }

    #[test]
    fn groups_and_raw_events_join_without_repeats() {
        assert_eq!(
            shown("basic, branch,R01D2,stalls=r0x4a3", "", 0, 0),
            "cache-misses=0003 branch-misses=0005 branches=0004 r01d2=01d2 stalls=04a3"
        );
        let refusal = |typed| select(typed, &Processor::default()).unwrap_err().to_string();
        assert!(refusal("cahce").contains("did you mean `cache`?"));
        assert!(refusal("rxyz").contains("raw event like r04d2"));
        assert!(refusal("a=r1,a=r2").contains("two events are named `a`"));
    }
}
