//! The command that repeats a whole chart, put together from those of its trials.

use std::collections::{BTreeMap, BTreeSet};

use crate::results::condition::{RATE, THREADS};
use crate::results::{Panel, Point};

/// One command for each group of `panel`'s points that differ only in variant and along `x`.
pub(crate) fn commands(panel: &Panel, x: &str) -> Vec<String> {
    let mut groups = BTreeMap::<String, Vec<&Point>>::new();
    for point in panel.points().filter(|point| !point.record.replay.is_empty()) {
        let record = point.trials.first().unwrap_or(&point.record);
        groups.entry(shared_part(&record.replay, x)).or_default().push(point);
    }
    groups.into_iter().map(|(shared, points)| merged(shared, &points, x)).collect()
}

fn merged(mut command: String, points: &[&Point], x: &str) -> String {
    let mut add = |option: &str, prefix: &str, value: &dyn Fn(&Point) -> Option<String>| {
        let mut values: Vec<_> = points.iter().filter_map(|point| value(point)).collect();
        let mut seen = BTreeSet::new();
        values.retain(|value| seen.insert(value.clone()));
        if !values.is_empty() {
            command += &format!(" {option} {}", quoted(&format!("{prefix}{}", values.join(","))));
        }
    };
    add("--variant", "", &|point| Some(point.record.variant.clone()));
    add("--threads", "", &|point| Some(point.record.threads.to_string()));
    if x == RATE {
        add(RATE, "", &|point| Some(point.record.rate?.to_string()));
    } else if x != THREADS {
        add("--set", &format!("{x}="), &|point| Some(point.record.params.get(x)?.to_string()));
    }
    let repeats = points.iter().map(|point| point.trials.len()).max().unwrap_or(0).max(1);
    format!("{command} --repeats {repeats} --seed {}", points[0].record.seed)
}

/// `command` without the options that differ from point to point.
fn shared_part(command: &str, x: &str) -> String {
    const PER_POINT: [&str; 5] = ["--variant", "--protocol", "--threads", "--repeats", "--seed"];
    let sets_x = |setting: &str| {
        setting.trim_start_matches('\'').split_once('=').is_some_and(|(name, _)| name == x)
    };
    let mut kept = Vec::new();
    let mut words = words(command).peekable();
    while let Some(word) = words.next() {
        let is_x = word == x && x == RATE;
        if is_x
            || PER_POINT.contains(&word)
            || word == "--set" && words.peek().is_some_and(|s| sets_x(s))
        {
            words.next();
        } else {
            kept.push(word);
        }
    }
    kept.join(" ")
}

/// Splits at the spaces that a shell would split at. The words keep their quotes.
fn words(command: &str) -> impl Iterator<Item = &str> {
    let (mut quote, mut escaped) = (None, false);
    let splits = move |c: char| {
        match (std::mem::take(&mut escaped), quote, c) {
            (true, ..) => {}
            (_, None, ' ') => return true,
            (_, None, '\'' | '"') => quote = Some(c),
            (_, None | Some('"'), '\\') => escaped = true,
            (_, Some(open), _) if open == c => quote = None,
            _ => {}
        }
        false
    };
    command.split(splits).filter(|word| !word.is_empty())
}

/// One word of a shell command.
pub(crate) fn quoted(word: &str) -> String {
    if word.chars().all(|c| c.is_ascii_alphanumeric() || "-_.,=:/+".contains(c)) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_words_are_left_whole() {
        let command = r"lockbench run 'a --seed b'\''s.tx' --variant 'x y' --set k=1 --set kk=2";
        assert_eq!(shared_part(command, "k"), r"lockbench run 'a --seed b'\''s.tx' --set kk=2");
        assert_eq!(shared_part("run a --rate 1k --pin none", RATE), "run a --pin none");
        assert_eq!(quoted("it's $(x)"), r"'it'\''s $(x)'");
    }
}
