//! The profile that a validation keeps in its results folder.

use std::fs;
use std::path::{Path, PathBuf};

use lockbench_harness::topology::Topology;
use lockbench_profiles::machine::{KNOWN_ERROR, MOST_CORES, Machine, USUAL_ERROR};
use lockbench_reports::validation::Validation;
use tempfile::NamedTempFile;

use crate::calibrate::{BASE, quoted};
use crate::console::Failure;
use crate::store;
use crate::text::counted;

pub(super) const FILE: &str = "host.toml";
/// The largest known error that a profile accepts.
const LARGEST_ERROR: f64 = 10.0;

/// The profile of the validation that `out` holds, if that is to be resumed. Otherwise the folder
/// must be free.
pub(super) fn kept(
    out: &Path,
    resume: bool,
    given: Option<&Machine>,
) -> Result<Option<PathBuf>, Failure> {
    let path = out.join(FILE);
    if !resume || !path.exists() {
        if resume && store::holds_records(out) {
            let problem =
                format_args!("it has no {FILE}, so it is no validation; choose another --out");
            return Err(Failure::at(out.display(), problem));
        }
        store::check_free(out)?;
        if path.exists() {
            return Err(Failure::at(
                path.display(),
                "it exists; choose another --out, or add --resume",
            ));
        }
        return Ok(None);
    }
    let own = Machine::find(&path.to_string_lossy()).map_err(Failure::input)?;
    let costs = |machine: &Machine| {
        let costs = machine.constants.iter().filter(|(key, _)| *key != KNOWN_ERROR);
        Vec::from_iter(costs.map(|(_, constant)| constant.value))
    };
    if given.is_some_and(|given| costs(given) != costs(&own)) {
        let problem =
            format!("it differs from {}; leave it out, or use a new --out", path.display());
        return Err(Failure::at("--machine", problem));
    }
    Ok(Some(path))
}

/// A file to plan with: the `given` profile, or one with the shape of the `host`.
pub(super) fn stand_in(given: Option<&Machine>, host: &Topology) -> Result<NamedTempFile, Failure> {
    let file = tempfile::Builder::new().prefix("lockbench-").suffix(".toml").tempfile();
    let file =
        file.map_err(|error| Failure::at("cannot make a temporary file; set TMPDIR", error))?;
    let sockets = host.sockets().min(8);
    let cores = host.cores().div_ceil(sockets).min(MOST_CORES / sockets);
    let siblings = host.cpus().len().div_ceil(host.cores()).min(8);
    let shape = format!(
        "base = \"{BASE}\"\nsockets = {sockets}\ncores-per-socket = {cores}\n\
         threads-per-core = {siblings}\n"
    );
    save(file.path(), &given.map_or(shape, spelled_out)).map(|()| file)
}

/// Writes `machine` with every constant, so that the folder needs none of its bases.
pub(super) fn copy(machine: &Machine, path: &Path) -> Result<(), Failure> {
    save(path, &spelled_out(machine))
}

fn spelled_out(machine: &Machine) -> String {
    let lines = machine.constants.iter().map(|(key, it)| line(key, it.value, &it.source));
    format!("description = {}\n\n{}", quoted(&machine.description), String::from_iter(lines))
}

fn line(key: &str, value: f64, source: &str) -> String {
    format!("{key} = {{ value = {value}, source = {} }}\n", quoted(source))
}

/// Gives the profile at `path` the error that `validation` found, and returns the error that it then
/// has. Unless the validation was `whole`, that is never lower than before, since a few chosen
/// points say nothing of the others.
pub(super) fn store_error(
    path: &Path,
    validation: &Validation,
    whole: bool,
) -> Result<Option<f64>, Failure> {
    let Some(found) = validation.known_error else { return Ok(None) };
    let text = fs::read_to_string(path).map_err(|error| Failure::at(path.display(), error))?;
    let before = Machine::parse(FILE, &text).map_or(USUAL_ERROR.0, |machine| machine.known_error);
    let error = found.min(LARGEST_ERROR);
    if !whole && error <= before {
        return Ok(Some(before));
    }
    let source = format!(
        "measured: the median error of {} against real threads on {}, up to {}",
        if whole { "validate" } else { "a narrowed validate" },
        validation.host,
        counted(validation.most_threads, "thread"),
    );
    let others = text.lines().filter(|line| !line.starts_with(KNOWN_ERROR));
    let others = String::from_iter(others.map(|line| format!("{line}\n")));
    save(path, &(others + &line(KNOWN_ERROR, error, &source))).map(|()| Some(error))
}

fn save(path: &Path, text: &str) -> Result<(), Failure> {
    let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
    folder.and_then(|()| fs::write(path, text)).map_err(|error| {
        Failure::at(path.display(), format_args!("cannot write it: {error}; choose another --out"))
    })
}
