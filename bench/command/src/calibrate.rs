//! `lockbench calibrate`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use lockbench_harness::calibrate::{Calibration, Cost, Matrix};
use lockbench_harness::host::Host;
use lockbench_input::text;
use lockbench_profiles::machine::{MOST_CORES, Machine};
use lockbench_reports::Output;
use lockbench_reports::validation::CALIBRATED;
use serde_json::json;

use crate::Console;
use crate::console::Failure;
use crate::count::speed;
use crate::invocation::Invocation;
use crate::text::{columns, counted, shell_word};

/// The profile that supplies what cannot be measured. Such constants are marked as assumed.
pub(crate) const BASE: &str = "xeon-8275cl";
const USUAL_PAIRS: u32 = 10_000;
/// Each cost within a socket, and the same across sockets, which cannot be lower.
const LOCAL_AND_REMOTE: [(&str, &str); 2] =
    [("memory-ns", "remote-memory-ns"), ("socket-transfer-ns", "cross-transfer-ns")];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The profile to write. Its heat map goes beside it, with the extension .html
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The most pairs of CPUs to time. A machine with more is sampled
    #[arg(long, value_name = "N", default_value_t = USUAL_PAIRS)]
    #[arg(value_parser = clap::value_parser!(u32).range(3..))]
    pairs: u32,
    /// Replace the files of an earlier calibration
    #[arg(long)]
    force: bool,
}

impl Args {
    pub(crate) fn to(out: PathBuf) -> Self {
        Self { out, pairs: USUAL_PAIRS, force: false }
    }
}

/// Measures this machine, and writes its profile and its page. It also returns the warnings that it
/// showed.
pub(crate) fn write(
    invocation: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(Machine, Matrix, Vec<String>), Failure> {
    let (out, page) = (&args.out, &args.out.with_extension("html"));
    if out == page || out.is_dir() || out.file_name().is_none() {
        return Err(Failure::at("--out", "name a file for the profile, such as machine.toml"));
    }
    let is_taken = |path: &&PathBuf| path.metadata().is_ok_and(|it| it.len() > 0);
    if is_taken(&out) && !is_calibrated(out) {
        let problem =
            "it exists, and is not a profile that `calibrate` wrote; choose another --out";
        return Err(Failure::at(out.display(), problem));
    }
    if page.exists() {
        Output::Calibration.check(page).map_err(Failure::input)?;
    }
    if let Some(taken) = [out, page].into_iter().find(is_taken).filter(|_| !args.force) {
        return Err(Failure::at(
            taken.display(),
            "it exists; choose another --out, or add --force",
        ));
    }
    let unwritable = |error: io::Error| {
        Failure::at(out.display(), format_args!("cannot write it: {error}; choose another --out"))
    };
    let folder = out.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder)).map_err(unwritable)?;

    let host = Host::detect();
    let mut warnings = conditions(&host);
    let mut announce = |stage: &str| console.note(format_args!("Measuring {stage}"));
    let Calibration { matrix, costs, .. } =
        Calibration::measure(&host, args.pairs as usize, &mut announce);
    if matrix.rejected > 0 {
        let pairs = counted(matrix.rejected, "pair");
        warnings.push(format!("{pairs} of CPUs gave no possible figure; try an idle machine"));
    }
    let model = host.describe().model;
    let costs = costs.iter().map(|Cost { key, value, method, .. }| (*key, *value, *method));
    let others = profile(&model, costs.clone(), &mut Vec::new());
    console.note("Measuring the engine's instructions");
    let speed =
        speed::instruction_ns(invocation, &Machine::parse("", &others).map_err(Failure::input)?)?;
    let speed =
        speed.map(|ns| ("instruction-ns", ns, "the engine with no protocol, at its fastest"));
    let text = profile(&model, costs.chain(speed), &mut warnings);
    let machine = Machine::parse(&out.to_string_lossy(), &text).map_err(Failure::input)?;
    fs::write(out, text).map_err(unwritable)?;
    lockbench_reports::write_calibration(&model, &matrix, &machine, &warnings, page)
        .map_err(Failure::input)?;
    warnings.iter().for_each(|warning| console.warn(warning));
    Ok((machine, matrix, warnings))
}

pub(crate) fn main(
    invocation: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let (machine, matrix, warnings) = write(invocation, args, console)?;
    let (out, page) = (&args.out, &args.out.with_extension("html"));
    let id = |at: usize| matrix.cpus[at].id;
    let pairs: Vec<_> = matrix.pairs.iter().map(|&(a, b, time)| (id(a), id(b), time)).collect();
    let constants = (machine.constants.iter())
        .map(|(key, it)| (key.clone(), json!({ "value": it.value, "source": it.source })));
    console.emit(&json!({
        "profile": out.to_string_lossy(),
        "report": page.to_string_lossy(),
        "constants": constants.collect::<serde_json::Map<_, _>>(),
        "pairs_ns": pairs,
        "warnings": warnings,
    }));
    let rows = (machine.constants.iter())
        .map(|(key, it)| vec![key.clone(), it.value.to_string(), it.source.clone()]);
    columns(&rows.collect::<Vec<_>>(), |at| at == 1).iter().for_each(|line| console.say(line));
    let (program, word) = (&invocation.program, shell_word(&out.to_string_lossy()));
    console.say(format_args!("\nHeat map: {}", page.display()));
    console.say(format_args!("Use it with: {program} run SUBJECT --simulate {word}"));
    Ok(())
}

fn is_calibrated(path: &Path) -> bool {
    let describes = |line: &str| line.starts_with("description") && line.contains(CALIBRATED);
    text::read_typed(path, 1).is_ok_and(|text| text.lines().any(describes))
}

/// What would make the figures wrong.
fn conditions(host: &Host) -> Vec<String> {
    let mut warnings = Vec::new();
    if cfg!(debug_assertions) {
        warnings.push("this is a debug build, so its costs are too high; use --release".to_owned());
    }
    if host.topology().cpus().iter().any(|cpu| !cpu.allowed && !cpu.isolated) {
        warnings.push("only the allowed CPUs were measured; run it without taskset".to_owned());
    }
    for source in host.noise_sources() {
        let noisy = source.state.zip(source.remedy);
        warnings
            .extend(noisy.map(|(state, remedy)| format!("{} is {state}: {remedy}", source.name)));
    }
    warnings
}

/// A TOML string, which is written as a JSON one is.
pub(crate) fn quoted(text: &str) -> String {
    json!(text.replace(char::is_control, " ")).to_string()
}

/// The text of a profile with these keys, values and methods. What a profile cannot hold is left to
/// its base, with a warning.
fn profile<'a>(
    model: &str,
    costs: impl Iterator<Item = (&'a str, f64, &'a str)>,
    warnings: &mut Vec<String>,
) -> String {
    let description = quoted(&format!("{model}{CALIBRATED}"));
    let mut text = format!("description = {description}\nbase = \"{BASE}\"\n\n");
    let mut sockets = 1.0;
    let mut costs: Vec<_> = costs.collect();
    for (local, remote) in LOCAL_AND_REMOTE {
        let cost = |key| costs.iter().find(|cost| cost.0 == key).map(|cost| cost.1);
        if cost(local).zip(cost(remote)).is_some_and(|(local, remote)| remote < local) {
            warnings.push(format!(
                "{remote} came out below {local}, so it is assumed; try an idle machine"
            ));
            costs.retain(|cost| cost.0 != remote);
        }
    }
    for (key, mut value, method) in costs {
        let most = (MOST_CORES as f64 / sockets).floor();
        if key == "cores-per-socket" && value > most {
            warnings
                .push(format!("the simulator holds {MOST_CORES} cores, so each socket has {most}"));
            value = most;
        }
        let digits = if value < 1.0 { 1e4 } else { 100.0 };
        let (value, source) =
            ((value * digits).round() / digits, quoted(&format!("measured: {method}")));
        let line = format!("{key} = {{ value = {value}, source = {source} }}\n");
        // With one socket, or one core in each, no other count passes the limit on cores.
        let other = if key == "sockets" { "cores-per-socket" } else { "sockets" };
        if Machine::parse("", &format!("base = \"{BASE}\"\n{other} = 1\n{line}")).is_err() {
            warnings.push(format!("{key} came to {value}, which is out of range; it is as {BASE}"));
            sockets = if key == "sockets" { 2.0 } else { sockets };
            continue;
        }
        sockets = if key == "sockets" { value } else { sockets };
        text += &line;
    }
    // These are spelled out even if assumed, since they matter as soon as `sockets` is raised.
    let constants = Machine::parse("", &text).map(|machine| machine.constants).unwrap_or_default();
    for (_, key) in LOCAL_AND_REMOTE {
        if let Some(cost) = constants.get(key).filter(|it| !it.source.starts_with("measured")) {
            let (value, source) = (cost.value, quoted(&cost.source));
            text += &format!("{key} = {{ value = {value}, source = {source} }}\n");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_huge_machine_with_an_impossible_cost_still_gives_a_profile() {
        let costs =
            [("sockets", 4.0), ("cores-per-socket", 96.0), ("hit-ns", 5e6), ("memory-ns", 98.766)];
        let mut warnings = Vec::new();
        let text =
            profile("a \"b\"\n", costs.map(|(k, v)| (k, v, "so")).into_iter(), &mut warnings);
        let machine = Machine::parse("m", &text).unwrap();
        assert_eq!((machine.cores(), machine.memory_ns, warnings.len()), (256, 98.77, 2));
        assert!(machine.constants["hit-ns"].source.starts_with("assumed"));
        assert_eq!(machine.constants["memory-ns"].source, "measured: so");
    }

    #[test]
    fn no_remote_cost_is_below_the_measured_local_one() {
        let local = [("memory-ns", 233.85), ("socket-transfer-ns", 150.0)];
        for (remote, warned) in [(&[][..], 0), (&[("remote-memory-ns", 200.0)], 1)] {
            let (costs, mut warnings) = (local.iter().chain(remote), Vec::new());
            let text = profile("m", costs.map(|&(key, ns)| (key, ns, "so")), &mut warnings);
            assert!(
                text.contains("remote-memory-ns = { value = 288.85, source = \"assumed"),
                "{text}"
            );
            let machine = Machine::parse("m", &text).unwrap();
            assert_eq!((machine.cross_transfer_ns, warnings.len()), (237.4, warned));
        }
    }
}
