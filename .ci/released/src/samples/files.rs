//! Histories, profiles and `.tx` files. Each is read here without lockbench too, for comparison.

use std::path::Path;

use lockbench_checker::recorded::History;
use lockbench_profiles::claims::Paper;
use lockbench_profiles::experiment::{Experiment, Sweep, Typed};
use lockbench_profiles::machine::Machine;
use toml::{Table, Value};

use super::unknown;
use crate::command;

pub fn history(folder: &Path, name: &str, text: &str) {
    let mut saved = Vec::new();
    History::parse(text).unwrap().save(&mut saved).unwrap();
    let saved = String::from_utf8(saved).unwrap();
    // The first line holds the format's version, which may rise.
    for (line, (stored, again)) in (1..).zip(text.lines().zip(saved.lines())).skip(1) {
        assert_eq!(again, stored, "line {line}, saved again");
    }
    assert_eq!(saved.lines().count(), text.lines().count(), "lines saved, against lines stored");

    // Every level that a protocol promises implies this one.
    let verdict = &command::json(folder, &["check", name, "--level", "read-committed"])[0];
    for ending in ["committed", "aborted"] {
        let stored = text.lines().filter(|line| line.starts_with(ending)).count();
        assert_eq!(verdict[ending], stored, "{ending} attempts judged, against those stored");
    }
}

pub fn transactions(folder: &Path, name: &str, text: &str) {
    let plan = &command::json(folder, &["plan", name])[0];
    assert_eq!(plan["check"], "passed");
    let planned = plan["transactions"].as_array().unwrap();
    let names: Vec<_> = planned.iter().map(|it| it["name"].as_str().unwrap()).collect();
    let headers = text.lines().filter_map(|line| line.strip_prefix("Transaction "));
    assert_eq!(names, headers.map(|it| it.split('(').next().unwrap()).collect::<Vec<_>>());

    let steps: String = planned.iter().map(|it| it["steps"].to_string()).collect();
    for (line, statement) in (1..).zip(text.lines()) {
        let code = statement.split("//").next().unwrap();
        if code.starts_with(char::is_whitespace) && code.contains('(') {
            let cites = |end| steps.contains(&format!("(line {line}{end}"));
            assert!(cites(')') || cites(','), "the plan leaves out `{code}`");
        }
    }
    assert!(!command::json(folder, &["run", name, "--dry-run"]).is_empty());
}

/// A machine, an experiment or a paper's claims.
pub fn profile(folder: &Path, name: &str, text: &str) {
    let stored: Table = text.parse().unwrap();
    if stored.contains_key("claim") {
        claims(folder, name, &stored);
    } else if stored.contains_key("sweep") {
        experiment(folder, name, &stored);
    } else if stored.contains_key("base") || stored.contains_key("sockets") {
        machine(folder, name, text, &stored);
    } else {
        unknown(name, "it is no machine, experiment or set of claims");
    }
}

const FAR_AND_NEAR: [(&str, &str); 2] =
    [("remote-memory-ns", "memory-ns"), ("cross-transfer-ns", "shared-cache-ns")];

fn machine(folder: &Path, name: &str, text: &str, stored: &Table) {
    let machine = Machine::parse("stored", text).unwrap();
    for (key, value) in stored {
        match key.as_str() {
            "description" => assert_eq!(machine.description, typed(value)),
            "base" => {
                for (key, inherited) in Machine::find(&typed(value)).unwrap().constants {
                    let read = machine.constants[&key].value;
                    // The first release let a far cost be inherited below a measured near one.
                    let corrected = FAR_AND_NEAR.iter().any(|&(far, near)| {
                        let near = machine.constants[near].value;
                        far == key && inherited.value < near && near <= read
                    });
                    let kept = read == inherited.value;
                    assert!(stored.contains_key(&key) || kept || corrected, "{key}");
                }
            }
            _ => {
                let read = machine.constants.get(key).unwrap_or_else(|| panic!("{key} is lost"));
                let number = typed(value.get("value").unwrap_or(value));
                assert_eq!(read.value, number.parse::<f64>().unwrap(), "{key}");
                if let Some(source) = value.get("source") {
                    assert_eq!(read.source, typed(source), "{key}");
                }
            }
        }
    }
    let run = "run latch --variant mcs --threads 2 --effort 5k --repeats 1 --simulate";
    let records = command::json(folder, &run.split(' ').chain([name]).collect::<Vec<_>>());
    assert_eq!(records[0]["check"], "passed");
}

fn experiment(folder: &Path, name: &str, stored: &Table) {
    let experiment = Experiment::read(&folder.join(name)).unwrap();
    let trials = command::json(folder, &["run", name, "--dry-run"]);
    for (key, value) in stored {
        match key.as_str() {
            "title" => assert_eq!(experiment.title, typed(value)),
            "question" => assert_eq!(experiment.question, typed(value)),
            "sweep" => {
                let sweeps = value.as_array().unwrap();
                assert_eq!(experiment.sweeps.len(), sweeps.len(), "sweeps read, against stored");
                for (read, stored) in experiment.sweeps.iter().zip(sweeps) {
                    sweep(name, read, stored.as_table().unwrap());
                    let planned = trials.iter().any(|trial| trial["sweep"] == *read.name);
                    assert!(planned, "no trial is planned for the sweep {}", read.name);
                }
            }
            _ => unknown(name, format_args!("it has the key `{key}`")),
        }
    }
}

fn sweep(name: &str, read: &Sweep, stored: &Table) {
    let text = |option: &Option<Typed>| option.as_ref().map(|it| it.text.clone());
    for (key, value) in stored {
        let read = match key.as_str() {
            "name" => Some(read.name.clone()),
            "title" => Some(read.title.clone()),
            "question" => Some(read.question.clone()),
            "subject" => Some(read.subject.text.clone()),
            "variants" | "protocols" => text(&read.variants),
            "x" => text(&read.x),
            "threads" => text(&read.options.threads),
            "repeats" => text(&read.options.repeats),
            "duration" => text(&read.options.duration),
            "warmup" => text(&read.options.warmup),
            "simulate" => text(&read.options.simulate),
            "effort" => text(&read.options.effort),
            "set" => {
                for (key, value) in value.as_table().unwrap() {
                    let read = read.set.iter().find(|(name, _)| name == key);
                    assert_eq!(read.map(|(_, it)| &it.text), Some(&typed(value)), "set.{key}");
                }
                continue;
            }
            _ => unknown(name, format_args!("a sweep has the key `{key}`")),
        };
        assert_eq!(read, Some(typed(value)), "{key}");
    }
}

fn claims(folder: &Path, name: &str, stored: &Table) {
    let paper = Paper::read(&folder.join(name), &mut Experiment::built_in().unwrap()).unwrap();
    let read: Vec<_> = paper.claims.iter().map(|it| [it.name.clone(), it.says.clone()]).collect();
    let claims = stored["claim"].as_array().unwrap().iter();
    assert_eq!(read, claims.map(|it| [typed(&it["name"]), typed(&it["says"])]).collect::<Vec<_>>());
    command::run(folder, &["run", &format!("reproduce:{name}"), "--dry-run"]);
}

/// A value as it would be typed on the command line.
fn typed(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(values) => values.iter().map(typed).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}
