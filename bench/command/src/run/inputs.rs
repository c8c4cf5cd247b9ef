//! The user's own files: where an experiment's paths lead, and what a record notes of their content.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use lockbench_harness::record::TRANSACTIONS;
use lockbench_input::names;
use lockbench_profiles::counters::{Encoding, Event};
use lockbench_profiles::experiment::{Experiment, Typed};
use lockbench_profiles::machine::Machine;
use lockbench_subjects::definition::Entry;

use crate::Console;
use crate::console::Failure;
use crate::paths::ends_in;

/// What identifies the inputs of a trial of `entry` that counts these `events`. A machine profile is
/// identified by the id of its machine, and an experiment file by the parameters that it sets.
pub(super) fn contents(entry: &Entry, events: &[Event]) -> BTreeMap<String, String> {
    let digest = entry.constructors.digest().map(|it| (TRANSACTIONS.to_owned(), it.to_owned()));
    let encoding = |event: &Event| {
        let Encoding { kind, config } = event.encoding.filter(|_| event.user_defined)?;
        Some((format!("counter {}", event.name), format!("{kind}:{config:#06x}")))
    };
    digest.into_iter().chain(events.iter().filter_map(encoding)).collect()
}

/// Rewrites each path in a user's `experiment` that leads nowhere from the working directory, but
/// does from beside the file. Replay commands then find it too.
pub(super) fn locate(
    experiment: &mut Experiment,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let Some(home) = experiment.file.as_deref().and_then(Path::parent) else { return Ok(()) };
    let machines = Machine::built_in().map_err(Failure::input)?;
    let mut finder = Finder { home, warnings: BTreeSet::new() };
    for sweep in &mut experiment.sweeps {
        let Typed { text, place } = &mut sweep.subject;
        if ends_in(text, "tx") {
            *text = finder.find(text, place);
        }
        if let Some(Typed { text, place }) = &mut sweep.options.simulate
            && machines.iter().all(|machine| !names::same(&machine.name, text))
        {
            *text = finder.find(text, place);
        }
        if let Some(Typed { text, place }) = &mut sweep.options.counters {
            let find = |word: &str| match word.contains(['/', '.']) {
                true => finder.find(word.trim(), place),
                false => word.to_owned(),
            };
            let words: Vec<_> = text.split(',').map(find).collect();
            if let Some(path) = words.iter().find(|word| word.contains(',')) {
                let problem = format_args!("a comma would split `{path}`; run from its folder");
                return Err(Failure::at(place, problem));
            }
            *text = words.join(",");
        }
    }
    finder.warnings.iter().for_each(|warning| console.warn(warning));
    Ok(())
}

/// Finds the files that one experiment names.
struct Finder<'a> {
    /// The experiment's folder.
    home: &'a Path,
    warnings: BTreeSet<String>,
}

impl Finder<'_> {
    /// A file that is in neither place keeps its name, since an option may yet replace it.
    fn find(&mut self, typed: &str, place: &str) -> String {
        let (here, beside) = (Path::new(typed), self.home.join(typed));
        if !beside.is_file() {
            return typed.to_owned();
        }
        if !here.exists() || here.is_dir() {
            return beside.to_string_lossy().into_owned();
        }
        if !is_copy(here, &beside) {
            self.warnings.insert(format!(
                "{place}: using {typed} of the working directory, which differs from {}; to use that \
                 one, run from its folder",
                beside.display()
            ));
        }
        typed.to_owned()
    }
}

fn is_copy(one: &Path, other: &Path) -> bool {
    /// No file that an experiment names may be larger.
    const LIMIT_BYTES: u64 = 1 << 20;
    let bytes = |path: &Path| {
        path.metadata().ok().filter(|it| it.is_file() && it.len() <= LIMIT_BYTES)?;
        fs::read(path).ok()
    };
    bytes(one) == bytes(other)
}
